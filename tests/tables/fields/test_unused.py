"""Counts and tags put on under other headings, and rows that are not fish, do not pass in silence."""

import numpy as np
import pandas as pd
import pytest
from advice import followed, said

from jaxtag.errors import FitWarning
from jaxtag.tables import COUNTS, read_recaptures

TALLY = pd.DataFrame({"days": np.repeat([180, 550, 900, 1300], 2), "tags": [2, 1] * 4})
FISH = [200, 30, 120, 50, 60, 45, 25, 30]


def fish_in(table):
    return table[list(COUNTS)].to_numpy().sum()


@pytest.mark.parametrize(
    "name",
    [
        "Number",
        "No. of fish",
        "fish",
        "recaptures",
        "total",
        "n",
        "Freq",
        "NumFish",
        "Anzahl",
        "N obs",
        "sample size",
        "weight",
    ],
)
def test_counts_under_any_heading_are_pointed_out(name):
    assert fish_in(followed(read_recaptures, TALLY.assign(**{name: FISH}))) == 560


@pytest.mark.parametrize("name", ["Number", "n_recaptured", "fish"])
def test_counts_are_pointed_out_where_each_row_has_its_own_mean_time(name):
    frame = TALLY.assign(days=TALLY["days"] + np.arange(8), **{name: FISH})
    assert fish_in(followed(read_recaptures, frame)) == 560


def test_a_tally_by_group_is_recognised():
    frame = pd.concat([TALLY.assign(sex=sex, Antal=FISH) for sex in "MF"])
    assert fish_in(followed(read_recaptures, frame)) == 1120


@pytest.mark.parametrize("size", [8, 30, 400])
def test_ordinary_columns_of_fish_raise_no_doubt(size):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        columns = {
            "days": rng.integers(1, 1500, size),
            "tags": rng.choice([2, 2, 1], size),
            "fish": np.sort(rng.choice(5000, size, replace=False)),
            "Tag No": rng.choice(90_000, size, replace=False),
            "Number": np.arange(size),
            "length": rng.integers(300, 900, size),
            "sex": rng.integers(1, 3, size),
            "trip": rng.integers(100, 140, size),
            "n": 1,
        }
        assert not said(read_recaptures, pd.DataFrame(columns))


@pytest.fixture
def tagged():
    """Fish 0 to 11 had two tags, and two of them lost one. The other eight had one."""
    releases = pd.DataFrame({"fish": range(20), "release_date": "2021-03-01", "put": [2] * 12 + [1] * 8})
    return releases, pd.DataFrame({"fish": range(20), "days": range(100, 120), "tags": [2] * 10 + [1] * 10})


@pytest.mark.parametrize("name", ["Num tagged", "tags applied", "NTags", "Marken"])
@pytest.mark.parametrize("joined", [True, False])
def test_the_number_of_tags_put_on_is_pointed_out(tagged, name, joined):
    releases, back = tagged
    if joined:
        table = followed(read_recaptures, back, releases=releases.rename(columns={"put": name}), on="fish")
    else:
        table = followed(read_recaptures, back.assign(**{name: releases["put"]}))
    assert table[["both", "one"]].sum().tolist() == [10, 2]


def test_each_sheet_may_have_its_own_name_for_tags(tagged):
    releases, back = tagged
    columns = {"tags": "seen", "releases.tags": "put"}
    table = read_recaptures(
        back.rename(columns={"tags": "seen"}), releases=releases, on="fish", columns=columns
    )
    assert len(table) == 12


@pytest.mark.parametrize(
    ("name", "two", "one"),
    [("Double tagged", "yes", "no"), ("single_tagged", "no", "yes"), ("Second tag", "K7", "")],
)
def test_another_mark_of_single_tagged_fish_is_queried(tagged, name, two, one):
    releases, back = tagged
    releases[name] = releases.pop("put").map({2: two, 1: one})
    with pytest.warns(FitWarning, match=f"none of the 8 with .* in column '{name}'"):
        read_recaptures(back, releases=releases, on="fish")


def test_a_copy_of_the_outcome_is_not_taken_for_the_tags_put_on(tagged):
    _, back = tagged
    assert not said(read_recaptures, back.assign(n_tags=back["tags"]))


@pytest.mark.parametrize(
    ("name", "ids"), [("tag_id", range(500, 510)), ("PIT", [f"3D9{i}" for i in range(10)])]
)
@pytest.mark.parametrize("copies", [2, 10])
def test_exact_copies_of_a_fish_with_an_id_are_queried(name, ids, copies):
    frame = pd.DataFrame({"days": range(100, 110), "tags": 2, name: ids})
    with pytest.warns(FitWarning, match=f"in {copies} rows there is an exact copy .*: rows 10 "):
        read_recaptures(pd.concat([frame, frame[:copies]], ignore_index=True))


def test_an_id_that_comes_back_twice_is_queried():
    with pytest.warns(FitWarning, match="the id of an earlier row: row 9"):
        read_recaptures(pd.DataFrame({"days": range(100, 110), "tags": 2, "fish_id": [*range(9), 3]}))


def test_an_unlabelled_sum_is_set_aside_or_queried_at_any_size(write):
    rows = "days,both,one\n100,20,3\n400,15,6\n"
    assert fish_in(read_recaptures(write(rows + "800,8,7\n1300,43,16\n"))) == 59
    for text in (rows + "500,35,9\n", rows + "250,35,9\n", "days,both,one\n500,35,9\n100,20,3\n400,15,6\n"):
        assert "is the sum of all the other rows" in said(read_recaptures, write(text))


def test_rows_for_all_groups_together_are_queried(write):
    text = "years,sex,both,one\n1,M,5,1\n1,F,4,1\n1,Combined,9,2\n2,M,1,1\n"
    assert "totals of other rows" in said(read_recaptures, write(text))
