import math

import pandas as pd
import pytest

from jaxtag.report.render.document import Section
from jaxtag.report.render.text import document, table
from jaxtag.util.wording import number, printable


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0.229512, "0.2295"),
        (1.0, "1.000"),
        (-1954.8312, "-1954.83"),
        (1.85e-5, "1.850e-05"),
        (-0.0, "0"),
        (math.inf, "inf"),
        (math.nan, "-"),
    ],
)
def test_numbers_have_four_figures(value, shown):
    assert number(value) == shown


@pytest.mark.parametrize("label", ["<b>", "=1+1", "$x$", "[red]", "{0}", "%s", "日本", "a\\n"])
def test_a_label_is_shown_as_typed(label):
    frame = pd.DataFrame({label: [label]}, index=[label])
    assert document([Section(label, [label, [label], frame])]).count(label) == 6


def test_a_label_cannot_command_the_terminal_or_turn_a_row_round():
    assert printable("a\x1b[2J\rb\u202ec") == "a\\x1b[2J\\rb\\u202ec"


def test_wide_characters_keep_the_columns_aligned():
    assert table(pd.DataFrame({"n": [1, 20]}, index=["日本", "NSW"])).split("\n")[1:] == [
        "日本   1",
        "NSW   20",
    ]


def test_a_wide_table_continues_below_with_its_labels():
    frame = pd.DataFrame([range(12)], ["NSW"], [f"catchability_{at}" for at in range(12)])
    lines = table(frame).split("\n")
    assert max(map(len, lines)) <= 100
    rows = [line.split() for line in lines if line.startswith("NSW")]
    assert len(rows) > 1
    assert [int(cell) for row in rows for cell in row[1:]] == list(range(12))
