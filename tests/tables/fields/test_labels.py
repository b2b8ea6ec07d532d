"""Labels match across tables as people mean them, and near matches are queried."""

import pandas as pd
import pytest
from advice import said

from jaxtag.tables import read_programme


def tables(released, caught):
    releases = pd.DataFrame({"release_area": released, "released": 500})
    cells = [(start, period, end, 9) for start in released for period in range(3) for end in caught]
    return releases, pd.DataFrame(cells, columns=["release_area", "period", "recapture_area", "returns"])


@pytest.mark.parametrize(
    ("released", "caught"),
    [
        (["1", "2"], ["01", "002"]),
        (["A1", "A10"], ["A01", "a 10"]),
        (["North Bank", "Bay"], ["north_bank", "BAY"]),
    ],
)
def test_spellings_of_one_area_match(released, caught):
    assert read_programme(*tables(released, caught)).areas == tuple(released)


@pytest.mark.parametrize("slip", ["Nort Bank", "North Bnak", "North Banks", "North Bamk", "Nörth Bank"])
def test_a_slip_that_would_be_a_new_area_is_named_with_its_row(slip):
    releases, returns = tables(["North Bank", "South Bay"], ["North Bank", "South Bay"])
    effort = returns[:6].rename(columns={"recapture_area": "area", "returns": "effort"})
    effort.loc[2, "area"] = slip
    assert f"effort table: '{slip}', in row 2, and 'North Bank'" in said(
        read_programme, releases, returns, effort
    )
    returns.loc[4, "recapture_area"] = slip
    assert f"returns table: '{slip}', in row 4, and 'North Bank'" in said(read_programme, releases, returns)


@pytest.mark.parametrize(
    ("released", "caught"), [(["N", "S"], ["North", "South"]), (["1", "2"], ["Area 1", "Area 2"])]
)
def test_short_forms_are_queried(released, caught):
    assert f"nobody fishes there. Did you mean '{caught[0]}'" in said(
        read_programme, *tables(released, caught)
    )


@pytest.mark.parametrize(
    "areas",
    [
        ("North", "South"),
        ("East", "West"),
        ("Area A", "Area B"),
        ("Area1", "Area2"),
        ("VIIa", "VIIb"),
        ("VII", "VIII"),
        ("GOA", "GOM"),
        ("1.1", "1.01"),
        ("1-1", "11"),
        ("area_n", "area_s"),
    ],
)
def test_labels_that_differ_on_purpose_raise_no_doubt(areas):
    assert read_programme(*tables(areas[:1], areas)).areas == areas


def test_another_area_is_not_offered_for_an_unknown_one():
    releases, returns = tables(["North", "Area 2"], ["North"])
    for label in ("South", "Area 3"):
        message = said(read_programme, releases, returns.replace({"release_area": {"North": label}}))
        assert "unknown release area" in message and "Did you mean" not in message


def test_a_cohort_does_not_borrow_the_spelling_of_an_area():
    releases = pd.DataFrame({"cohort": ["n", "p"], "release_area": "N", "released": 90})
    returns = pd.DataFrame(
        {"cohort": ["n", "p"], "period": 0, "recapture_area": "N", "fishery": "n", "returns": 4}
    )
    programme = read_programme(releases, returns)
    assert (programme.releases["cohort"].tolist(), programme.areas, programme.fisheries) == (
        ["n", "p"],
        ("N",),
        ("n",),
    )


def test_an_area_that_adds_up_the_others_is_queried():
    assert "adds up other rows" in said(read_programme, *tables(["N", "S"], ["N", "S", "All"]))
