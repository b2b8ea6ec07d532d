"""Periods give the same cells however they are written, or a message that leads to them."""

import numpy as np
import pandas as pd
import pytest
from advice import cures, followed, said

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import read_programme

CELLS = {
    (2, 2): 40,
    (2, 3): 25,
    (2, 4): 14,
    (2, 5): 9,
    (3, 3): 35,
    (3, 4): 20,
    (3, 5): 12,
    (4, 4): 30,
    (4, 5): 18,
}


def tables(spell):
    """Releases, returns and effort in periods 2 to 5, as `spell` writes those."""
    released, caught = zip(*CELLS, strict=True)
    return (
        pd.DataFrame({"release_area": "lake", "release_period": map(spell, [2, 3, 4]), "released": 500}),
        pd.DataFrame(
            {
                "release_period": map(spell, released),
                "period": map(spell, caught),
                "recapture_area": "lake",
                "returns": CELLS.values(),
            }
        ),
        pd.DataFrame({"period": map(spell, range(2, 6)), "area": "lake", "effort": [3, 4, 5, 6]}),
    )


def cells(programme):
    """The returns, with the first release in period 2."""
    shift = programme.releases["release_period"].min() - 2
    columns = programme.returns[["release_period", "period", "returns"]].to_numpy() - [shift, shift, 0]
    return {(released, caught): count for released, caught, count in columns.tolist()}


def quarters(form):
    return lambda i: form.format(y=2019 + i // 4, q=i % 4 + 1, start=2019 + i / 4, middle=2019.125 + i / 4)


def months(form):
    return lambda i: (pd.Timestamp("2019-09-01") + pd.DateOffset(months=i)).strftime(form)


def seasons(form, first):
    return lambda i: form.format(
        y=first + i, a=(first + i) % 100, b=(first + i + 1) % 100, next=first + i + 1
    )


SPELLINGS = [
    *(
        (quarters(form), 0.25)
        for form in ("{y}Q{q}", "Q{q} {y}", "{y}_q{q}", "{q}Q{y}", "{y}{q}", "{y}.{q}", "{start}", "{middle}")
    ),
    *((months(form), 1 / 12) for form in ("%Y-%m", "%Y%m", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%Y.%m")),
    *(
        (seasons(form, first), 1)
        for form in ("{y}/{b:02}", "{y}-{b:02}", "{y}/{next}", "{a:02}/{b:02}", "{y}{b:02}")
        for first in (1983, 1996, 2003)
    ),
    (lambda i: f"{2019 + i // 2}-H{i % 2 + 1}", 0.5),
]


@pytest.mark.parametrize(("spell", "length"), SPELLINGS, ids=[spell(2) for spell, _ in SPELLINGS])
@pytest.mark.parametrize("count", [2, 3])
def test_each_spelling_gives_the_same_cells(spell, length, count):
    programme = read_programme(*tables(spell)[:count], period_length=length)
    assert cells(programme) == CELLS
    assert cells(read_programme(**programme.tables(), period_length=length)) == CELLS


@pytest.mark.parametrize(("spell", "length"), SPELLINGS, ids=[spell(2) for spell, _ in SPELLINGS])
def test_the_advice_on_a_wrong_length_gives_the_right_one(spell, length):
    message = said(read_programme, *tables(spell), period_length=1 / 12 if length == 1 else 1)
    assert cures(message)[0] == {"period_length": pytest.approx(length)}


@pytest.mark.parametrize(("spell", "length"), [SPELLINGS[at] for at in (0, 4, 6, 9, 10, 15, 17)])
def test_such_periods_may_head_a_matrix(spell, length):
    releases, returns, _ = tables(spell)
    matrix = returns.pivot_table("returns", "release_period", "period", sort=False).reset_index()
    assert cells(read_programme(releases, matrix, period_length=length)) == CELLS


def test_a_mistyped_code_is_a_bad_row():
    releases, returns, _ = tables(quarters("{y}{q}"))
    returns.loc[3, "period"] = "20205"
    with pytest.raises(DataError, match="row 3 .'20205'.*not a quarter"):
        read_programme(releases, returns, period_length=0.25)


def split(table, part, parts, spell):
    """The table with each column of periods as a year and a part of it."""
    for role in table.columns.intersection(["release_period", "period"]):
        prefix, period = role.removesuffix("period"), table.pop(role) + parts - 4
        table[f"{prefix}year"], table[prefix + part] = 2019 + period // parts, (period % parts + 1).map(spell)
    return table


@pytest.mark.parametrize(
    ("part", "parts", "spell"),
    [
        ("quarter", 4, int),
        ("Qtr", 4, "Q{}".format),
        ("season", 4, int),
        ("month", 12, int),
        ("month", 12, lambda n: f"{pd.Timestamp(2000, n, 1):%b}"),
    ],
)
def test_a_year_and_its_part_may_be_in_two_columns(part, parts, spell):
    given = [split(table, part, parts, spell) for table in tables(int)]
    assert cells(read_programme(*given, period_length=1 / parts)) == CELLS
    if part != "season":
        assert cells(followed(read_programme, *given)) == CELLS


def test_quarters_numbered_as_years_are_not_divided_again():
    effort = tables(lambda i: 3000 + i)[2].assign(period=range(2102, 2106), quarter=[3, 4, 1, 2])
    assert cells(read_programme(*tables(lambda i: 2100 + i)[:2], effort, period_length=0.25)) == CELLS


@pytest.mark.parametrize(
    ("released", "caught"),
    [("release_year", "recapture_year"), ("Year tagged", "Year"), ("ReleaseYr", "recovery year")],
)
def test_years_are_periods(released, caught):
    releases, returns, effort = tables(lambda i: 2015 + i)
    returns = returns.rename(columns={"release_period": released, "period": caught})
    for name in (released, "year"):
        given = (
            releases.rename(columns={"release_period": name}),
            returns,
            effort.rename(columns={"period": "Year"}),
        )
        assert cells(read_programme(*given)) == CELLS


def test_beside_periods_since_release_a_year_is_a_covariate():
    releases = pd.DataFrame({"cohort": [1, 2], "release_area": "lake", "released": 90, "year": [2015, 2016]})
    for periods in ([0, 1], ["0-1", "1-2"]):
        returns = pd.DataFrame({"cohort": [1, 2], "period": periods, "recapture_area": "lake", "returns": 4})
        programme = read_programme(releases, returns)
        assert programme.releases[["release_period", "year"]].to_numpy().tolist() == [[0, 2015], [0, 2016]]
        assert programme.returns["period"].tolist() == [0, 1]


def test_seasons_are_not_matched_with_years_or_dates_in_silence():
    releases, returns, _ = tables(seasons("{y}/{b:02}", 2003))
    with pytest.warns(FitWarning, match="2005/06 is matched with 2005"):
        read_programme(releases, returns, tables(lambda i: 2003 + i)[2])
    with pytest.raises(DataError, match="nothing says which dates"):
        read_programme(releases, returns.drop(columns="period").assign(recapture_date="2008-03-01"))


def test_days_typed_as_periods_lead_to_days():
    releases = pd.DataFrame({"release_area": ["lake"], "released": 900})
    returns = pd.DataFrame(
        {"period": [262, 324, 629, 939], "recapture_area": "lake", "returns": [9, 8, 5, 2]}
    )
    assert followed(read_programme, releases, returns).returns["returns"].tolist() == [17, 5, 2]


@pytest.mark.parametrize(
    ("spell", "length", "message"),
    [
        (int, 365, "periods of 365 years, the time at liberty is past the limit of 200"),
        (int, 30, "many fish were at liberty for over 25 years"),
        (lambda i: 3 * i, 0.25, "only 4 of the 10 periods"),
        (lambda i: [193, 194, 201, 202][i - 2], 0.25, "only 4 of the 10 periods"),
        (lambda i: 2015 + i, 0.25, "look like calendar years"),
    ],
)
def test_periods_in_the_wrong_unit_are_queried(spell, length, message):
    assert message in said(read_programme, *tables(spell)[:2], period_length=length)


def test_one_period_past_the_limit_is_a_bad_row():
    releases, returns, _ = tables(int)
    returns["period"] = np.where(returns.index == 8, 500, returns["period"])
    with pytest.raises(DataError, match="row 8 .500.*limit of 200 years"):
        read_programme(releases, returns)
