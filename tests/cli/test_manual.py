"""The manual's commands run, and print what it shows."""

import re
from pathlib import Path

import pytest

import jaxtag
from jaxtag.cli.commands import jaxtag as commands
from jaxtag.datasets import practice

DOCS = Path(__file__).parents[2] / "docs"


def follow(page, run, monkeypatch):
    """Run a page's blocks in order. A block of text is part of the output of the command before it."""
    names, ran = {}, None
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M):
        if language == "python":
            exec(block, names)
        elif language == "text":
            for excerpt in block.split("...\n"):
                assert " ".join(excerpt.split()) in ran.words
        else:
            for line in block.replace("\\\n", "").splitlines():
                program, _, arguments = line.partition(" ")
                if program == "cd":
                    monkeypatch.chdir(arguments)
                else:
                    ran = run(arguments)
                    assert (program, ran.status) == ("jaxtag", 2 if " check " in line else 0), ran.err
    return names


@pytest.mark.slow
def test_the_tutorial_leads_from_the_workbook_to_a_report(run, monkeypatch):
    fit = follow("tutorial.md", run, monkeypatch)["fit"]
    limits = fit.confint()
    truth = [*practice.RATES.values(), practice.INITIAL_RETENTION]
    assert ((limits["lower"] < truth) & (limits["upper"] > truth)).all()
    assert jaxtag.load("trial.json").params.to_dict() == pytest.approx(fit.params.to_dict())
    page = Path("trial.html").read_text("utf-8")
    assert all(text in page for text in ("rate[South]", "unknown tag", "jaxtag shedding trial.xlsx"))
    for picture in (DOCS / "images").iterdir():
        assert Path(picture.name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("bluefin")
def test_the_examples_of_the_reference_run(run, monkeypatch):
    Path("sbt.csv").rename("double_tags.csv")
    follow("command-line.md", run, monkeypatch)


def test_the_reference_has_every_flag_and_no_other():
    every = [*commands.commands.values(), *commands.commands["classic"].commands.values()]
    options = [option for command in every for option in command.params]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-"}
    written = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", (DOCS / "command-line.md").read_text("utf-8")))
    assert written == flags | {"--help"}
