"""Reading the successive sightings of animals."""

import io

import pandas as pd
import pytest

from jaxtag import DataError, FitWarning, SheddingModel, classic, read_recaptures
from jaxtag.tables import COUNTS


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), keep_default_na=False)


def spans(tidy):
    """Each row's tags before, new tags, ages of the tags and outcome."""
    columns = tidy[["tags_before", "tags_new", "tag_a_age", "tag_b_age"]].assign(
        left=tidy[list(COUNTS)].idxmax(axis=1)
    )
    return list(columns.itertuples(index=False, name=None))


REPLACED = [
    ("both", "both", 0, 0, "b_only"),
    ("both", "a_only", 0, 1, "both"),
    ("both", "none", 2, 3, "a_only"),
]


@pytest.mark.parametrize(
    "text",
    [
        "id,years,tag_a,tag_b x,0,T11,T12 x,1,T13,T12 x,3,T13,T12 x,4,T13,",
        "id,years,tag_a,tag_b x,4,,T13 x,0,T11,T12 x,1,T12,T13 x,3,T12,T13",
        "id,years,tag_a,tag_b x,0,T11,T12 x,1,,T12 x,1,T13,T12 x,3,T13,T12 x,4,T13,",
        "id,years,tags,replaced x,1,B,A x,3,both, x,4,A,",
    ],
    ids=["a new number", "in any order of rows and columns", "a row after retagging", "a column"],
)
def test_a_replaced_tag_has_its_own_age(text):
    tidy = read_recaptures(table(text), fish="id").sort_values("years")
    assert spans(tidy) == REPLACED
    assert spans(read_recaptures(tidy[1:], fish="id")) == REPLACED[1:]


def test_with_only_dates_the_first_row_is_the_tagging_and_gives_the_covariates():
    text = (
        "id,date,tags,sex x,2001-01-01,2,F x,2002-01-01,1, y,2003-01-01,1,M y,2004-01-01,1,M z,2003-01-01,2,M"
    )
    tidy = read_recaptures(table(text), fish="id")
    assert tidy[["years", "one", "sex"]].to_numpy().tolist() == [[365 / 365.25, 1, "F"]]
    assert "had not had two tags: row 3" in tidy.attrs["jaxtag"]["set_aside"][0]


def test_a_release_sheet_is_joined_on_the_animal():
    releases = table("id,release_date,sex x,2001-01-01,F")
    tidy = read_recaptures(
        table("id,recapture_date,tags x,2002-01-01,1 x,2003-01-01,A"), releases=releases, fish="id"
    )
    assert spans(tidy) == [
        ("both", "both", 0, 0, "a_only"),
        ("a_only", "none", 365 / 365.25, 365 / 365.25, "a_only"),
    ]


@pytest.mark.parametrize(
    ("text", "message", "left"),
    [
        ("id,years,tags x,1,1 x,2,2 x,3,1", "row 1 .*a tag reappears", [0, 2]),
        ("id,years,tags x,1,A x,2,B x,3,A", "row 1 .*a tag reappears", [0, 2]),
        (
            "id,years,tag_a,tag_b x,1,T1,T2 x,2,,T2 x,3,T1,T2",
            "row 1 .*seen again in row 2.*reappears",
            [0, 2],
        ),
    ],
)
def test_a_tag_that_reappears_is_a_bad_row(text, message, left):
    with pytest.raises(DataError, match=message):
        read_recaptures(table(text), fish="id")
    with pytest.warns(FitWarning, match="too high"):
        assert read_recaptures(table(text), fish="id", on_bad="drop").index.tolist() == left


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,years,tags x,1,2 x,1,1", "row 1 .*same time"),
        ("id,years,tags x,1,2 ,2,1", "row 1 .*no id"),
        ("id,years,tags,replaced x,1,1,A x,2,2,", "do not say which tag was left"),
        ("id,years,tag_a,tag_b x,0,T1##,T2 x,1,T101,T2", "row 0 .*partly unread"),
        (
            "id,release_date,recapture_date,tags x,2001-01-01,2002-01-01,2 x,2002-01-01,2003-01-01,2",
            "row 1 .*another release",
        ),
    ],
)
def test_histories_that_cannot_be_followed_are_refused(text, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(table(text), fish="id")


def test_sightings_are_never_taken_for_independent_fish_in_silence():
    sightings = pd.DataFrame({"fish": ["T1", "T2", "T3", "T4"] * 5, "days": range(50, 1050, 50), "tags": 2})
    with pytest.warns(FitWarning, match="give fish='fish'"):
        read_recaptures(sightings)
    for method in (SheddingModel, classic.chapman):
        with pytest.raises(DataError, match="successive sightings"):
            method(read_recaptures(sightings, fish="fish"))
