import csv

import numpy as np
import pandas as pd
import pytest

from jaxtag.util.spreadsheet import write_csv


def cells(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\t=1+1", "＝1+1", "-1+1"])
@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_a_formula_is_text_as_a_cell_a_heading_and_an_index(tmp_path, text, dtype):
    frame = pd.DataFrame({text: [text]}, pd.Index([text], name=text)).astype(dtype)
    write_csv(frame, tmp_path / "out.csv")
    found = np.ravel(cells(tmp_path / "out.csv"))
    assert len(found) == 4
    assert all(cell.startswith("'") and cell.replace("'", "") == text for cell in found)


def test_a_formula_does_not_appear_where_semicolons_separate(tmp_path):
    write_csv(pd.DataFrame({"label": ["a;=1+1"]}), tmp_path / "out.csv", index=False)
    assert cells(tmp_path / "out.csv", ";")[1] == ["a", "'=1+1"]


def test_numbers_keep_their_sign_and_every_digit(tmp_path):
    frame = pd.DataFrame({"x": [-1 / 3, 1e-300, np.nan, -np.inf], "label": ["-1", "<b>", None, "a-b"]})
    write_csv(frame, tmp_path / "out.csv", index=False)
    numbers, labels = np.transpose(cells(tmp_path / "out.csv")[1:])
    np.testing.assert_array_equal([float(cell or "nan") for cell in numbers], frame["x"])
    assert list(labels) == ["-1", "<b>", "", "a-b"]


def test_the_mark_that_excel_needs_is_there_only_when_it_does(tmp_path):
    for label, marked in (("NSW", False), ("Ørsta", True)):
        write_csv(pd.DataFrame({"area": [label]}), tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf") == marked
