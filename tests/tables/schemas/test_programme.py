"""Releases, returns and effort are checked against each other, and read back as they were."""

import numpy as np
import pandas as pd
import pytest

from jaxtag import datasets
from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import provenance, read_programme
from jaxtag.util import limits

RELEASES = "release_area,release_period,released\nNA,0,100\n01,1,50.5\n"
RETURNS = "release_area,release_period,period,recapture_area,returns\nNA,0,0,NA,10\nNA,0,1,01,\n01,1,2,NA,3\n"
EFFORT = "period,area,effort\n" + "".join(f"{p},{a},{p + 1}\n" for p in range(3) for a in ("NA", "01"))
FLEETS = "period,area,fishery,catch\n" + "".join(
    f"{p},{a},{f},1\n" for p in range(3) for a, f in [("NA", "pole"), ("NA", "seine"), ("01", "line")]
)


@pytest.fixture
def read(write):
    def programme(releases=RELEASES, returns=RETURNS, effort=EFFORT, **options):
        effort = effort and write(effort, "effort.csv")
        return read_programme(
            write(releases, "releases.csv"), write(returns, "returns.csv"), effort, **options
        )

    return programme


def assert_reads_back(programme):
    again = read_programme(**programme.tables())
    for name, value in vars(programme).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(again, name), value)
            assert provenance(getattr(again, name)).set_aside == provenance(value).set_aside
        else:
            np.testing.assert_array_equal(getattr(again, name), value)


def test_labels_stay_as_typed_and_a_blank_is_not_observed(read):
    programme = read(returns=RETURNS.replace("2,NA", "2, na"))
    assert programme.areas == programme.fisheries == programme.fishery_area == ("NA", "01")
    assert programme.key == ["release_area", "release_period"]
    assert programme.releases["released"].tolist() == [100, 50.5]
    assert programme.returns["fishery"].tolist() == ["NA", "01", "NA"]
    assert programme.cohort_of_return.tolist() == [0, 0, 1]
    np.testing.assert_array_equal(programme.returns["returns"], [10, np.nan, 3])
    assert_reads_back(programme)


def test_cohorts_fisheries_and_covariates_are_carried(read):
    releases = "cohort,release_area,released,tags,release_age,size\n"
    releases += "1,NA,10,both,2,S\n2,NA,10,a,2.5,L\n3,NA,0,1,2,L\n"
    programme = read(releases, "cohort,period,fishery,returns\n2,0,seine,1\n1,2,line,2\n", FLEETS)
    assert programme.releases.drop(columns="released").to_numpy().tolist() == [
        ["NA", 0, "1", 2.0, "2", "S"],
        ["NA", 0, "2", 2.5, "A", "L"],
        ["NA", 0, "3", 2.0, "1", "L"],
    ]
    assert programme.returns.to_numpy().tolist() == [
        ["NA", 0, "2", 0, "NA", "seine", 1],
        ["NA", 0, "1", 2, "01", "line", 2],
    ]
    assert programme.uses_catch and programme.fishery_area == ("NA", "NA", "01")
    assert programme.cohort_of_return.tolist() == [1, 0]
    assert_reads_back(programme)


def test_covariates_with_numbers_in_their_names_are_no_matrix():
    releases = pd.DataFrame({"release_area": ["a", "b"], "released": 9, "x1": 0.5, "x2": 1})
    returns = pd.DataFrame({"release_area": ["b"], "period": 0, "recapture_area": "b", "returns": 1})
    pd.testing.assert_frame_equal(
        read_programme(releases, returns).releases,
        releases.assign(release_period=0),
        check_like=True,
        check_dtype=False,
    )


def test_a_name_may_be_mapped_for_all_tables_or_for_one(read):
    columns = {"released": "N", "returns": "N", "effort.period": "Year"}
    tables = (
        RELEASES.replace("released", "N"),
        RETURNS.replace("returns", "N"),
        EFFORT.replace("period", "Year"),
    )
    pd.testing.assert_frame_equal(read(*tables, columns=columns).returns, read().returns)


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("releases", "NA,0,7", "rows 2, 4: these are duplicates"),
        ("releases", "NA,0,100", "row 4: this is a duplicate of row 2"),
        ("releases", "NA,2,-7", "row 4.*negative"),
        ("releases", "NA,1.5,7", "row 4.*whole number"),
        ("releases", "NA,19999,7", "row 4.*limit of 1,500 periods"),
        ("releases", ",2,7", "row 4.*label is missing"),
        ("returns", "NA,0,2,NA,-1", "row 5.*negative"),
        ("returns", "NA,0,2,NA,1.5", "row 5.*fractional"),
        ("returns", "NA,0,2,NA,-", "row 5.*zero or not observed"),
        ("returns", "NA,0,2,NA,some", "row 5.*not a number"),
        ("returns", "NA,0,2,NA,91", r"row 2 \('100 released, 101 returned'\).*more returns than"),
        ("returns", "NA,0,0,NA,4", "rows 2, 5: these are duplicates"),
        ("returns", "01,1,0,NA,1", "row 5.*before their release"),
        ("returns", "NA,0,19999,NA,1", "row 5.*limit of 1,500 periods"),
        ("returns", "NA,0,1e300,NA,1", "row 5.*ordinary size"),
        ("returns", "NA,0,,NA,1", "row 5.*missing"),
        ("returns", "NAA,0,2,NA,1", "row 5.*unknown release area.*Did you mean 'NA'"),
        ("returns", "NA,1,2,NA,1", "row 5.*unknown cohort"),
        ("returns", "NA,2,2,NA,1", "row 5.*unknown cohort"),
        ("returns", "NA,0,2,Mars,0", "row 5.*unknown area"),
        ("effort", "0,Total,2\n3,NA,1", "row 8.*count twice"),
        ("effort", "0,NA,9", "rows 2, 8: these are duplicates"),
        ("effort", "3,NA,-1", "row 8.*negative"),
        ("effort", "3,NA,lots", "row 8.*not a number"),
        ("effort", "5,NA,1", "no row at all for period 3, 4.*row 8"),
        ("effort", "19999,NA,1", "row 8.*limit of 1,500 periods"),
    ],
)
def test_a_bad_row_is_named_with_its_file(read, table, row, message):
    sound = {"releases": RELEASES, "returns": RETURNS, "effort": EFFORT}
    with pytest.raises(DataError, match=message) as caught:
        read(**{table: f"{sound[table]}{row}\n"})
    assert f"{table}.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"releases": RELEASES.replace("released", "relesed")}, "Did you mean 'relesed'"),
        ({"returns": RETURNS.replace("returns", "retruns")}, "Did you mean 'retruns'"),
        ({"returns": "release_area,period,recapture_area\nNA,0,NA\n"}, "no column 'returns'"),
        ({"returns": "period,recapture_area,returns\n1,NA,1\n"}, "to tell the cohorts apart"),
        ({"returns": "release_area,period,returns\nNA,1,1\n"}, "'recapture_area' or 'fishery'"),
        ({"returns": "release_area,period,fishery,returns\nNA,1,pol,1\n", "effort": FLEETS}, "mean 'pole'"),
        (
            {
                "returns": "release_area,period,fishery,recapture_area,returns\nNA,1,pole,01,1\n",
                "effort": FLEETS,
            },
            "fishery in another area",
        ),
        ({"effort": FLEETS, "returns": RETURNS + "NA,0,0,NA,4\n"}, "tell apart the fisheries of area 'NA'"),
        ({"effort": FLEETS + "3,01,pole,1\n"}, "'pole' is in two areas"),
        ({"effort": "period,area,effort\n1,NA,1\n1,01,1\n"}, "no row at all for period 0"),
        ({"effort": "period,area,effort,catch\n0,NA,1,1\n"}, "both effort and catch"),
        ({"effort": "period,area,effort,reporting\n0,NA,1,80\n"}, "above 1"),
        ({"period_length": 0}, "period_length must be"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(read, tables, message):
    with pytest.raises(DataError, match=message):
        read(**tables)


def test_a_duplicate_cohort_is_not_also_blamed_for_the_returns_of_its_twin(read):
    with pytest.raises(DataError, match="duplicates") as caught:
        read(RELEASES.replace("100", "6") + "NA,0,7\n")
    assert "more returns" not in str(caught.value)


def test_the_faults_of_all_three_tables_come_in_one_message(read):
    with pytest.raises(DataError, match="(?s)releases.csv: 1 row.*returns.csv: 1 row.*effort.csv: 1 row"):
        read(RELEASES + "NA,2,x\n", RETURNS + "NA,0,2,NA,x\n", EFFORT + "x,NA,1\n")


def test_a_dropped_count_is_not_observed_and_a_dropped_copy_leaves_its_original(read):
    with pytest.warns(FitWarning, match="1 of the 24 returned fish as never returned"):
        programme = read(
            RELEASES + "NA,0,100\n", RETURNS + "NA,0,2,NA,x\nNA,0,0,NA,10\nNA,0,x,NA,1\n", on_bad="drop"
        )
    assert programme.returns.index.tolist() == [2, 3, 4, 5]
    np.testing.assert_array_equal(programme.returns["returns"], [10, np.nan, 3, np.nan])
    *_, placed, placeless = provenance(programme.returns).set_aside
    assert "not observed" in placed
    assert "1 row dropped" in placeless
    assert "never returned" in placeless
    assert_reads_back(programme)


def test_a_dropped_cohort_takes_its_returns_with_it(read):
    programme = read(RELEASES.replace("100", "5"), on_bad="drop")
    assert programme.returns["returns"].tolist() == [3]
    assert programme.cohort_of_return.tolist() == [0]
    assert "the cohort was dropped" in provenance(programme.returns).set_aside[0]


def test_effort_is_not_dropped_where_that_would_mean_no_fishing(read):
    with pytest.raises(DataError, match="would say that the fishery did not fish"):
        read(effort=EFFORT.replace("1,01,2", "1,01,x"), on_bad="drop")
    with pytest.raises(DataError, match="would say that the fishery did not fish"):
        read(effort="period,area,effort\n0,NA,1\n1,NA,1\n?,01,1\n", on_bad="drop")
    assert len(read(effort=EFFORT + "?,NA,1\n0,NA,1\n", on_bad="drop").effort) == 6


def test_a_full_grid_may_have_empty_rows_for_what_could_not_happen(read):
    programme = read(returns=RETURNS + "01,1,0,NA,0\nNA,1,2,NA,0\n01,0,0,NA,\n")
    pd.testing.assert_frame_equal(programme.returns, read().returns)


def test_likely_slips_that_are_also_possible_warn(read):
    returns = "release_area,period,recapture_area,returns\nSouth,1,North,1\n"
    with pytest.warns(FitWarning, match="If your periods start at 1"):
        read("release_area,released\nSouth,9\n", returns, None)
    with pytest.warns(FitWarning, match="releases.csv: 'South', in row 2, and 'Sooth' count as two areas"):
        read("release_area,released\nSouth,9\n", returns, "period,area,effort\n0,Sooth,1\n1,North,1\n")


@pytest.mark.parametrize("limit", ["MAX_AREAS", "MAX_FISHERIES", "MAX_COHORTS"])
def test_a_programme_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(DataError, match=f"{limit[4:].lower()}.* past the limit of 1\\."):
        read()


@pytest.mark.parametrize("analysis", "ab")
def test_the_published_programmes_are_read(analysis):
    tables = [datasets.load(f"sbt_analysis_{analysis}_{name}") for name in ("releases", "returns", "catch")]
    programme = read_programme(*tables)
    assert programme.returns["returns"].tolist() == tables[1]["returns"].tolist()
    assert programme.effort["effort"].tolist() == tables[2]["catch"].tolist()
    assert_reads_back(programme)


def test_the_published_tables_are_read_with_semicolons_and_either_decimal_mark(write):
    tables = [datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
    for mark in ".,":
        paths = [write(table.to_csv(sep=";", decimal=mark, index=False)) for table in tables]
        assert read_programme(*paths).effort["effort"].tolist() == tables[2]["catch"].tolist()


def test_other_peoples_programmes_are_read(outside):
    sablefish = read_programme(
        *(outside / "sablefish" / f"{n}.csv" for n in ("releases", "returns", "catch"))
    )
    assert (len(sablefish.releases), sablefish.areas) == (111, ("1", "2", "3"))
    assert sablefish.returns["returns"].sum() == 13_005
    assert sablefish.returns["returns"].isna().sum() == 111 * 3
    hoenig = read_programme(*(outside / "hoenig_1998" / f"{n}.csv" for n in ("releases", "returns")))
    assert (hoenig.effort, hoenig.fisheries, len(hoenig.returns)) == (None, ("all",), 6)
