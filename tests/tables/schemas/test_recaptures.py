"""Each layout of times and outcomes gives one tidy table, and bad rows are named all at once."""

import json

import numpy as np
import pandas as pd
import pytest

from jaxtag import datasets
from jaxtag.errors import DataError, FitWarning, message_of
from jaxtag.tables import COUNTS, provenance, read_recaptures


def outcomes(table):
    return table[list(COUNTS)].idxmax(axis="columns").tolist()


@pytest.mark.parametrize(
    "times",
    [
        {"years": [4.0]},
        {"days": [1461]},
        {"days": pd.to_timedelta([1461], "D")},
        {"years_from": [3], "years_to": 5},
    ],
)
def test_each_way_of_giving_the_time_is_in_years(times):
    assert read_recaptures(pd.DataFrame(times).assign(tags=2))["years"].tolist() == [4.0]


def test_tags_are_what_the_fish_still_carries(write):
    table = read_recaptures(
        write(
            "years,tags\n" + "".join(f"1,{t}\n" for t in ["2", "1.0", "0", "Both", "ONE", "a", "B", "none"])
        )
    )
    assert outcomes(table) == ["both", "one", "none", "both", "one", "a_only", "b_only", "none"]


@pytest.mark.parametrize(
    ("yes", "no"),
    [("TRUE", "FALSE"), ("yes", "No"), ("1", "0"), ("Y", "N"), ("present", "lost"), ("x", ""), ("K{}", "")],
)
def test_each_tag_may_have_its_own_column(write, yes, no):
    pairs = [(yes, yes), (yes, no), (no, yes), (no, no)]
    rows = [f"1,{a.format(i)},{b.format(i + 10)}\n" for i, (a, b) in enumerate(pairs)]
    table = read_recaptures(write("years,Tag A,Tag B\n" + "".join(rows)))
    assert outcomes(table) == ["both", "a_only", "b_only", "none"]


@pytest.mark.parametrize("unknown", ["NA", "UNK", "?", "#REF!", "", "9", "maybe"])
def test_an_unknown_tag_is_not_taken_for_a_lost_one(write, unknown):
    with pytest.raises(DataError, match="row 4.*'tag_b'"):
        read_recaptures(write(f"years,tag_a,tag_b\n1,1,1\n1,1,0\n1,1,{unknown}\n"))


def test_count_multiplies_a_row_unless_it_is_the_rows_total():
    assert read_recaptures(pd.DataFrame({"years": 1, "tags": [2, 1], "count": [7, 0]}))["both"].tolist() == [
        7,
        0,
    ]
    frame = pd.DataFrame({"years": 1, "both": [5, 2], "one": [3, 4], "count": [8, 6]})
    assert read_recaptures(frame)["both"].tolist() == [5, 2]


def test_all_bad_rows_are_reported_at_once_and_can_be_dropped(write):
    path = write(
        "DAL,both,one\n10,1,0\n-5,1,0\nabc,1,0\n20,1.5,0\n30,1,-1\n,2,0\n,0,0\n99999,1,0\n", "fish.csv"
    )
    with pytest.raises(DataError) as caught:
        read_recaptures(path, columns={"days": "DAL"})
    for words in [
        "fish.csv: 6 rows cannot be used",
        "row 3 ('-5'), column 'DAL': the time at liberty is negative",
        "row 4 ('abc'), column 'DAL': this is not a number",
        "row 5 ('1.5'), column 'both': the count is fractional",
        "row 6 ('-1'), column 'one': the value is negative",
        "row 7 (blank), column 'DAL': the value is missing",
        "row 9 ('99999'), column 'DAL': the time is past the limit",
        "on_bad='drop'",
    ]:
        assert words in str(caught.value)
    table = read_recaptures(path, columns={"days": "DAL"}, on_bad="drop")
    assert table.index.tolist() == [2, 8]  # a row with no fish may lack a time
    assert len(provenance(table).set_aside) == 6


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"yeers": 1, "tags": 2}, {}, "Did you mean 'yeers'"),
        ({"years": 1, "tag": 2}, {}, "Did you mean 'tag'"),
        ({"years": 1, "both": 2}, {}, "no column 'one'|for the outcome"),
        ({"DAL": 1, "tags": 2}, {"columns": {"dayz": "DAL"}}, "Did you mean 'days'"),
        ({"DAL": 1, "tags": 2}, {"columns": {"DAL": "days"}}, "Our name comes first"),
        ({"DAL": 1, "tags": 2}, {"columns": {"days": "DALL"}}, "Did you mean 'DAL'"),
        ({"years": 1, "tags": 2}, {"on_bad": "dorp"}, "Did you mean 'drop'"),
        ({"years": 1, "tags": 2}, {"on": "fish"}, "Give releases="),
        ({"years": -1, "tags": 2}, {"on_bad": "drop"}, "No row of .* is left"),
        ({"years": 1, "days": 30, "tags": 2}, {}, "disagrees with column 'years'"),
        ({"years": 1, "tags": 2, "tag_a": 1, "tag_b": 0}, {}, "disagrees with the columns for each tag"),
        ({"years": 1, "both": 1, "a_only": 1, "b_only": 2, "one": 3}, {}, "count twice"),
    ],
)
def test_a_slip_in_columns_or_options_is_named(columns, options, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(pd.DataFrame(columns, index=range(3)), **options)


def test_an_error_carries_its_cures_as_data(write):
    with pytest.raises(DataError) as caught:
        read_recaptures(write("years,days,tags\n1,365,2\n1,30,2\n"))
    cures = [(cure.name, cure.value) for cure in message_of(caught.value).cures]
    assert cures == [("columns", {"days": "days"}), ("on_bad", "drop")]


def test_a_misspelt_count_does_not_pass_for_a_covariate_in_silence():
    with pytest.warns(FitWarning, match="'Counts' is read as a covariate"):
        read_recaptures(pd.DataFrame({"years": 1, "tags": [2, 1], "Counts": [40, 7]}))


def test_subtotals_among_the_rows_do_not_count_twice_in_silence(write):
    with pytest.warns(FitWarning, match="totals of other rows.*row 4"):
        read_recaptures(write("years,sex,both,one\n1,M,5,1\n1,F,4,1\n1,Total,9,2\n2,M,1,1\n"))


def test_covariates_are_numbers_or_labels_as_typed(write):
    text = "years,tags,length,area,site,sex,note\n"
    text += "1,2,50,NA,01,M,<b>\n1,2,UNK,SA,10,NA,=1+1\n1,2,61.5,NA,01,m,[red]\n"
    table = read_recaptures(write(text))
    np.testing.assert_array_equal(table["length"], [50, np.nan, 61.5])
    assert table["area"].tolist() == ["NA", "SA", "NA"]
    assert table["site"].tolist() == ["01", "10", "01"]
    assert table["sex"].fillna("missing").tolist() == ["M", "missing", "M"]
    assert table["note"].tolist() == ["<b>", "=1+1", "[red]"]
    assert read_recaptures(table[table["site"] == "10"])["site"].tolist() == ["10"]


def test_a_frames_factors_stay_factors_and_the_frame_is_untouched():
    frame = pd.DataFrame(
        {"years": 1.0, "tags": 2, "boat": ["1", "2"], "year": pd.Categorical([91, 90], [91, 90])}
    )
    before = frame.copy()
    table = read_recaptures(frame)
    assert table["boat"].tolist() == ["1", "2"]
    assert table["year"].cat.categories.tolist() == [91, 90]
    pd.testing.assert_frame_equal(frame, before)
    assert not frame.attrs


def test_a_tidy_table_reads_back_as_itself_with_its_history(write):
    table = read_recaptures(
        write("DAL;tags;sex\n10;2;M\n-1;1;F\n30;A;\n"), columns={"days": "DAL"}, on_bad="drop"
    )
    again = read_recaptures(table, columns={"days": "DAL"})
    pd.testing.assert_frame_equal(again, table)
    assert provenance(again) == provenance(table)
    again.attrs = json.loads(json.dumps(again.attrs))
    assert provenance(again) == provenance(table)


def test_the_published_tables_keep_their_totals():
    assert read_recaptures(datasets.load("sbt_double_tag_returns"))[list(COUNTS)].sum().sum() == 10_416
    atlantic = datasets.load("abt_double_tag_returns")
    np.testing.assert_array_equal(read_recaptures(atlantic)["years"], atlantic["days"] / 365.25)


def test_the_black_bears_are_read(outside):
    table = read_recaptures(outside / "black_bear" / "tattooed.csv")
    assert table[list(COUNTS)].sum().tolist() == [671, 94, 110, 0, 80]


def test_an_integer_na_of_r_is_missing():
    integers = np.array([3, -(2**31)], np.int32)
    table = read_recaptures(pd.DataFrame({"days": [1, 2], "tags": 2, "length": integers}))
    assert table["length"].fillna(-1).tolist() == [3, -1]
