"""Tags lost, NA and percentages give the right fish, and dropping rows never hides a bias."""

import pandas as pd
import pytest
from advice import cures, followed, said

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import COUNTS, read_recaptures


def totals(table):
    return table[list(COUNTS)].sum().tolist()


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize("name", ["tags_lost", "Tags shed", "No. of tags lost", "lost tags", "nlost", "Shed"])
def test_tags_lost_are_the_opposite_of_tags(name):
    frame = pd.DataFrame({"days": range(1, 7), name: [0, 0, 0, 1, 1, 2]})
    assert totals(followed(read_recaptures, frame)) == [3, 0, 0, 2, 1]


def test_the_tag_that_was_lost_leaves_the_other():
    frame = pd.DataFrame({"days": 5, "tag lost": ["A", "A", "B", "none", "no", "yes"]})
    assert totals(read_recaptures(frame)) == [2, 1, 2, 1, 0]


def test_tags_lost_that_are_named_as_tags_are_queried():
    frame = pd.DataFrame({"days": 5, "tags lost": [0, 0, 1]})
    assert cures(said(read_recaptures, frame, columns={"tags": "tags lost"})) == [
        {"columns": {"tags_lost": "tags lost"}}
    ]


def test_a_single_tagged_fish_that_lost_no_tag_is_set_aside():
    back = pd.DataFrame({"fish": [1, 2], "days": 5, "tags_lost": 0})
    table = read_recaptures(back, releases=pd.DataFrame({"fish": [1, 2], "tags": [1, 2]}), on="fish")
    assert table["fish"].tolist() == [2]


@pytest.mark.parametrize(
    "columns",
    [
        {"tagger": [1, 2]},
        {"tag_type": ["A", "B"]},
        {"tag": [5101, 5103]},
        {"tags applied": [2, 2]},
        {"tag1_lost": [0, 1], "tag2_lost": [0, 0]},
        {"both": [4, 5], "zone": [1, 2]},
    ],
)
def test_no_column_is_offered_as_an_outcome_that_it_is_not(columns):
    message = said(read_recaptures, pd.DataFrame(columns).assign(days=5))
    assert "has no column" in message and not cures(message)


@pytest.mark.parametrize("word", ["NA", "n/a", "NULL", "."])
def test_na_for_a_lost_tag_is_asked_about_and_not_dropped_in_silence(write, word):
    path = write(
        csv(
            "days,tag_a,tag_b",
            [(i + 1, word if i == 0 else 2 * i + 10, word if i % 3 == 1 else 2 * i + 11) for i in range(12)],
        )
    )
    assert cures(said(read_recaptures, path)) == [{"na": "lost"}] * 2
    assert totals(followed(read_recaptures, path)) == [7, 4, 1, 0, 0]
    with pytest.warns(FitWarning, match="tags of 5 fish cannot be read, and only 0 other"):
        read_recaptures(path, on_bad="drop")


@pytest.mark.parametrize("code", ["9999", "-99", "000"])
def test_a_code_for_no_tag_is_not_a_tags_number(write, code):
    path = write(f"days,tag_a,tag_b\n10,101,{code}\n20,103,104\n40,107,108\n50,109,{code}\n60,111,112\n")
    assert totals(followed(read_recaptures, path)) == [3, 2, 0, 0, 0]


def test_unknown_is_never_a_lost_tag(write):
    with pytest.raises(DataError, match="row 3.*not known"):
        read_recaptures(write("days,tag_a,tag_b\n5,11,NA\n6,13,UNK\n7,15,16\n"), na="lost")
    with pytest.raises(DataError, match="Did you mean 'lost'"):
        read_recaptures(write("days,tags\n5,2\n"), na="lots")


@pytest.mark.parametrize(
    "text",
    [
        csv("days,tags", [(i + 1, 2) for i in range(20)] + [("", 1)] * 5 + [(30, 1)]),
        csv("days,tags_lost", [(i + 1, 1 if i % 4 else "") for i in range(12)]),
        csv("days,both,one", [(100, 30, ""), (200, 20, "-"), (300, 10, 5)]),
    ],
)
def test_dropping_that_depends_on_the_outcome_is_not_offered_and_warns(write, text):
    message = said(read_recaptures, write(text))
    assert "cannot be used" in message and not cures(message)
    with pytest.warns(FitWarning, match="bias.* the rate of shedding"):
        read_recaptures(write(text), on_bad="drop")


def test_dropping_a_few_rows_like_the_others_is_offered(write):
    rows = [(i + 1, 1 + i % 2) for i in range(40)] + [("", 1), ("", 2), (5, "?")]
    assert totals(followed(read_recaptures, write(csv("days,tags", rows)))) == [20, 0, 0, 20, 0]


@pytest.mark.parametrize(
    "text",
    [
        "years,both,one,count\n1,80%,20%,40\n2,62.5%,37.5%,16\n",
        "years,both,one,n\n1,80,20,40\n2,62.5,37.5,16\n",
        "years,both,one,Total\n1,0.8,0.2,40\n2,0.625,0.375,16\n",
        "years,both,one,count\n1,80,20,40\n2,63,37,16\n",
        "years,both (%),one (%),count\n1,80,20,40\n2,63,37,16\n",
    ],
)
def test_percentages_are_not_taken_for_fish(write, text):
    assert totals(followed(read_recaptures, write(text))) == [42, 0, 0, 14, 0]


def test_a_hundred_fish_in_each_row_are_fish(write):
    assert totals(read_recaptures(write("years,both,one,n\n1,80,20,100\n2,60,40,100\n"))) == [
        140,
        0,
        0,
        60,
        0,
    ]


def test_one_number_in_both_columns_is_a_bad_row_unless_tags_come_in_such_pairs(write):
    with pytest.raises(DataError, match="row 3.*same number as in column 'tag_a'"):
        read_recaptures(write("days,tag_a,tag_b\n100,5101,5102\n200,5103,5103\n300,5105,\n"))
    pairs = write("days,tag_a,tag_b\n100,5101,5101\n200,5103,5103\n300,5105,\n")
    assert totals(read_recaptures(pairs)) == [2, 1, 0, 0, 0]


def test_a_pair_of_numbers_in_the_other_order_is_the_same_fish(write):
    with pytest.raises(DataError, match="row 4.*repeat recapture"):
        read_recaptures(write("days,tag_a,tag_b\n100,5101,5102\n200,5103,5104\n300,5102,5101\n"))


def test_lone_numbers_that_are_all_in_the_first_column_are_queried(write):
    rows = [(i + 1, 6000 + 2 * i, 6001 + 2 * i if i % 2 else "") for i in range(12)]
    with pytest.warns(FitWarning, match="All 6 fish with one tag .* first column, 'Tag 1'"):
        read_recaptures(write(csv("days,Tag 1,Tag 2", rows)))
    releases = write(csv("released_a,released_b", [(6000 + 2 * i, 6001 + 2 * i) for i in range(12)]))
    assert totals(read_recaptures(write(csv("days,Tag 1,Tag 2", rows)), releases=releases)) == [6, 6, 0, 0, 0]
