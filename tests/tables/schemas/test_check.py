"""A file of any kind is recognised by its columns, and its faults are returned and not raised."""

import pytest

from jaxtag.errors import DataError
from jaxtag.tables import check_file


@pytest.mark.parametrize(
    ("kind", "text", "fault"),
    [
        ("recaptures", "days,tags\n5,2\n-5,1\n", "negative"),
        ("recaptures", "fish,recapture_date,tags\n1,2001-01-01,2\n2,soon,1\n", "not a date"),
        (
            "release sheet",
            "fish,release_date,released_a,released_b\n1,2001-01-01,1,2\n2,2001-01-01,3,?\n",
            "not known",
        ),
        ("releases", "release_area,released\nA,5\nB,many\n", "not a number"),
        ("returns", "release_area,period,recapture_area,returns\nA,0,A,5\nA,0,A,5\n", "duplicate"),
        ("returns", "release_period,period,fishery,returns\n1,1,A,5\n1,0,A,5\n", "before their release"),
        ("returns", "year,1990,1991\n1990,3,2\n1991,-1,0.5\n", "fractional"),
        (
            "returns",
            "release_date,recapture_date,fishery\n2001-01-05,2001-01-06,A\n2001-01-05,2001-01-04,A\n",
            "before",
        ),
        ("effort", "period,area,catch\n0,A,5\n19999,A,5\n", "limit"),
    ],
)
def test_each_kind_is_recognised_with_its_faults_and_its_sound_rows(write, kind, text, fault):
    (checked,) = check_file(write(text))
    assert checked.kind == kind
    assert "row 3" in checked.faults and fault in checked.faults
    assert checked.table.index.tolist() == [2]
    assert "separated by commas" in checked.notes[0]
    (sound,) = check_file(write("\n".join(text.splitlines()[:2])))
    assert (sound.kind, sound.faults) == (kind, "")


def test_a_table_that_cannot_be_read_says_why(write):
    path = write("DAL,state\n5,2\n")
    (checked,) = check_file(path)
    assert (checked.kind, checked.table) == (None, None)
    assert "'DAL', 'state'" in checked.faults
    assert "no column for the outcome" in check_file(path, columns={"days": "DAL"})[0].faults
    assert check_file(path, columns={"days": "DAL", "tags": "state"})[0].table["both"].tolist() == [1]
    with pytest.raises(DataError, match="no such file"):
        check_file(path.with_name("absent.csv"))


def test_a_workbook_is_checked_sheet_by_sheet(workbook):
    path = workbook(
        A=[["release_area", "released"], ["x", 5]], Empty=[], B=[["period", "area", "effort"], [0, "x", 1]]
    )
    assert [(each.source, each.kind) for each in check_file(path)] == [
        (f"{path}#A", "releases"),
        (f"{path}#B", "effort"),
    ]
    assert [each.kind for each in check_file(f"{path}#B")] == ["effort"]


def test_recaptures_are_checked_against_a_release_sheet(write):
    releases = write("fish,release_date\n1,2001-01-01\n2,2001-01-01\n")
    back = write("fish,recapture_date,tags\n1,2001-02-01,2\n3,2001-02-01,2\n")
    (checked,) = check_file(back, releases=releases, on="fish")
    assert "unknown fish" in checked.faults
    assert len(checked.set_aside) == 1 and "never recaptured" in checked.set_aside[0]


RELEASES = "release_area,release_period,released\nNorth,0,50\nSouth,0,50\n"
RETURNS = "release_area,period,recapture_area,returns\nNorth,0,North,5\nSouth,1,South,5\n"
EFFORT = "period,North,South\n0,1,1\n1,1,1\n"


@pytest.mark.parametrize(
    ("row", "blamed", "fault"),
    [
        ("North,1,Nrth,1", 1, "unknown area"),
        ("North,1,North,46", 0, "more returns than were released"),
        ("East,1,North,1", 1, "unknown release area"),
    ],
)
def test_the_tables_of_a_programme_are_compared(write, row, blamed, fault):
    paths = [write(RELEASES), write(f"{RETURNS}{row}\n"), write(EFFORT)]
    assert not any(check_file(path)[0].faults for path in paths)
    checked = check_file(*paths)
    assert [each.kind for each in checked] == ["releases", "returns", "effort"]
    assert fault in checked[blamed].faults and not checked[2].faults


def test_what_a_model_would_doubt_is_reported(write):
    releases, returns = write(RELEASES), write(RETURNS)
    assert not any(each.faults or each.warnings for each in check_file(releases, returns, write(EFFORT)))
    _, checked = check_file(releases, write(RETURNS + "North,1,Nrth,1\n"))
    assert "count as two areas" in checked.warnings[0]
    _, checked, _ = check_file(releases, returns, write(EFFORT.replace("1,1,1", "1,1,0")))
    assert "no effort" in checked.warnings[0] and "row 3" in checked.warnings[0]


@pytest.mark.parametrize(
    ("text", "program"),
    [
        ("# RELEASE GROUPS STARTING LENGTH\n14 30 14 5\n# 1 2 3 4\n1 1 1 1\n", "MULTIFAN-CL"),
        ("2001 #_StartYr\n2002 #_EndYr\n#_Catch data: year, seas, fleet, catch\n", "Stock Synthesis"),
        ("# tags\n@process Tag2001\ntype tag_by_length\n", "Casal2"),
        ("1100 566 171;\n1011 18 71;\n", "MARK"),
    ],
)
def test_another_programs_file_is_said_to_be_one(write, text, program):
    (checked,) = check_file(write(text))
    assert checked.kind is None and f"is a {program} input file" in checked.faults


def test_other_peoples_tables_raise_no_doubt(outside):
    programmes = ("sablefish", "hoenig_1998", "lake_trout", "skipjack")
    for name in (*programmes, "black_bear", "taggers"):
        paths = [path for path in sorted((outside / name).iterdir()) if path.stem != "routes"]
        checked = check_file(*paths, period_length=0.25 if name == "skipjack" else 1)
        assert [(each.faults, each.warnings) for each in checked] == [("", ())] * len(paths)
        assert all(any("Compared" in note for note in each.notes) == (name in programmes) for each in checked)
