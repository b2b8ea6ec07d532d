"""The R example and the conversions run in one session of R, where R and reticulate are installed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def run_r(folder, *scripts):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    code = "if (!tryCatch(reticulate::py_available(TRUE), error = function(e) FALSE)) quit(status = 77); "
    code += "for (each in commandArgs(TRUE)) source(each)"
    done = subprocess.run(
        ["Rscript", "-e", code, *scripts],
        cwd=folder,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    if done.returncode == 77:
        pytest.skip("reticulate is not installed, or cannot start this Python")
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_example_finds_the_true_values_and_every_kind_of_value_crosses(tmp_path):
    done = run_r(tmp_path, ROOT / "examples" / "from_r.R", HERE / "conversions.R")
    truth = {"rate[Mere]": 0.1, "rate[Ana]": 0.3, "mortality": 0.2, "catchability[bay]": 0.3}
    for name, value in truth.items():
        estimate, se = map(float, re.search(rf"{re.escape(name)} +([\d.]+) +([\d.]+)", done.stdout).groups())
        assert abs(estimate - value) < 3 * se < 0.2 * value
    assert "2 rows cannot be used" in done.stdout
    assert done.stderr.count("reticulate has made any NA in the logical column 'tag_a' or 'tag_b'") == 1


@pytest.mark.slow
def test_the_code_in_the_manual_runs(tmp_path):
    page = (ROOT / "docs" / "r.md").read_text(encoding="utf-8")
    blocks = re.findall(r"(?ms)(?<!<!-- not run -->\n)^```r\n(.*?)^```", page)
    (tmp_path / "page.R").write_text("\n".join(blocks), encoding="utf-8")
    assert "mortality" in run_r(tmp_path, tmp_path / "page.R").stdout
