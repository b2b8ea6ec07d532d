"""Reports as a real browser lays them out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from saved_fits import bluefin

from jaxtag.report import outputs

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)
DESKTOP, PHONE = (1280, 720), (375, 667)
# A report runs no script, so the page around its frames measures it.
MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    ...Object.fromEntries(
      Object.entries({warning: "li", upper: "tbody td:nth-of-type(3)", plot: "img"}).map(
        ([name, selector]) => [name, page.querySelector(selector).getBoundingClientRect()]))
  })))</script>"""


def measured(page, folder):
    frames = (
        f'<iframe width="{width}" height="{height}" srcdoc="{html.escape(page)}"></iframe>'
        for width, height in (DESKTOP, PHONE)
    )
    (folder / "frames.html").write_text(f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}"]
    shown = subprocess.run(
        [*command, (folder / "frames.html").as_uri()], capture_output=True, check=True, timeout=300, text=True
    )
    return json.loads(re.search(r"<body>(.*)</body>", shown.stdout)[1])


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_answer_is_on_the_first_screen_and_a_phone_does_not_scroll_sideways(tmp_path):
    cautions = [f"Doubt {at}: {'a_long_name_with_no_space' * 3}{' and more words' * 12}." for at in range(9)]
    outputs.report(bluefin(7)._record, tmp_path / "report.html", cautions=cautions)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in cautions)
    desktop, phone = measured(page, tmp_path)
    for name in ("warning", "upper", "plot"):
        box = desktop[name]
        assert 0 < box["top"] < box["bottom"] <= DESKTOP[1]
        assert 0 <= box["left"] < box["right"] <= DESKTOP[0]
    assert desktop["plot"]["width"] > 450
    assert desktop["overflow"] == phone["overflow"] == 0
    assert phone["upper"]["right"] <= PHONE[0]
