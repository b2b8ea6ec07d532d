"""What a returns model refuses, doubts and says of itself."""

import pandas as pd
import pytest
from records import cautions_of, table_of
from returns_programmes import DESIGN, ROUTES, one_area, programme

from jaxtag import DataError, FitWarning, Retention, ReturnsModel, SheddingModel
from jaxtag.report.description.kinds import described

RECORDS = pd.DataFrame(
    {"years": [1, 2], "both": [30, 10], "a_only": [8, 9], "b_only": [4, 5], "boat": [1, 2]}
)


@pytest.fixture(scope="module")
def tables():
    return dict(zip(["releases", "returns", "effort"], programme(), strict=True)) | DESIGN


def doubts(model):
    return " ".join(cautions_of(model, model._record.parameters.start))


def with_row(tables, **changes):
    row = {"cohort": "a", "release_area": "north", "release_period": 10, "period": 16, "fishery": "line"}
    return pd.concat([pd.DataFrame([row | {"returns": 2} | changes], index=[777]), tables["returns"]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "no effort in that period"),
        ({"period": 12, "fishery": "pole"}, "no effort in that period"),
        ({"period": 9}, "before"),
        ({"fishery": "gillnet"}, "gillnet"),
        ({"returns": -1}, "negative"),
        ({"returns": 1.5}, "whole"),
    ],
)
def test_an_impossible_return_is_refused_by_its_row(tables, changes, message):
    with pytest.raises(DataError, match=message) as error:
        ReturnsModel(**tables | {"returns": with_row(tables, **changes)})
    assert "row 777" in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"routes": ROUTES[:2]}, "rows .* no route leads there"),
        ({"fixed": {"movement[south>east]": 0}}, "rows .* movement is fixed at 0"),
        ({"movement": 0}, "rows .* movement is fixed at 0"),
        ({"fixed": {"catchability[pole]": 0}}, "rows .* catchability is fixed at 0"),
        ({"reporting": "fishery", "fixed": {"reporting[line]": 0}}, "rows .* could be returned"),
        ({"reporting": 0.02, "mixing": 2}, "rows .* stand for the whole cohort"),
        ({"routes": [("north", "sooth")]}, "Did you mean 'south'"),
        ({"routes": [*ROUTES, ROUTES[0]]}, "Give each once"),
        ({"routes": [*ROUTES, ("east", "south")], "solver": "decoupled"}, "solver='expm'"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"dispersion": 0.1}, "has no dispersion"),
        ({"max_age": 2.5}, "whole number"),
        ({"mixing": 0.5}, "whole number"),
        ({"mixing": 2, "max_periods": 2}, "from 3 up"),
        ({"last_period": 25}, "ends in period 19"),
        ({"reporting": 80}, "from 0 to 1"),
        ({"priors": {"reporting": "beta(3, 2)"}}, "reporting='estimate'"),
        ({"tags": 1}, "disagrees with the column"),
        ({"mortality": "fishery"}, "cannot vary by 'fishery'"),
        ({"mortality": "effort"}, "one value for every area and period"),
        ({"shedding": 0.1}, "Give a Retention"),
        ({"shedding": {"north": Retention(rate=0.1)}}, "no entry for the releases in south"),
        ({"shedding": {"nort": None, "south": None}}, "Did you mean 'north'"),
        ({"shedding": SheddingModel(RECORDS, rate="tag")}, "'A' or 'B'"),
        ({"shedding": SheddingModel(RECORDS, rate="boat")}, "varies by 'boat', so each cohort"),
    ],
)
def test_options_that_cannot_hold_are_refused(tables, options, message):
    with pytest.raises(DataError, match=message):
        ReturnsModel(**tables | options)


def test_age_needs_the_age_at_release(tables):
    with pytest.raises(DataError, match="release_age"):
        ReturnsModel(**tables | {"releases": tables["releases"].drop(columns="release_age")}, mortality="age")


def test_a_reporting_column_must_cover_the_early_returns_and_excludes_the_option(tables):
    tables = tables | {"effort": tables["effort"].assign(reporting=0.5)}
    with pytest.raises(DataError, match="Remove the column"):
        ReturnsModel(**tables, reporting=0.8)
    with pytest.raises(DataError, match=r"row 777.*no reporting rate"):
        ReturnsModel(**tables | {"returns": with_row(tables, period=12, fishery="pole")}, mixing=3)


def test_a_dropped_return_leaves_its_cell_unobserved(tables):
    model = ReturnsModel(**tables | {"returns": with_row(tables)}, on_bad="drop")
    for each in (model, model._record.rebuilt()):
        assert (
            table_of(each).query("cohort == 'a' and period == 16 and fishery == 'line'").returns.isna().all()
        )
    assert "777" in str(model._record.inputs()["returns"].attrs)


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"catchability": "period"}, "Several fisheries share one catchability"),
        ({"catchability": "area"}, "share one catchability: seine, pole."),
        ({"catchability": "~ length"}, "add the term fishery"),
        ({"movement": "season"}, "movement=['route', 'season']"),
        ({"reporting": 0.1}, "more fish were caught than released in 6 cohorts (a, b, c, e, f, g)"),
        ({"mixing": 3}, "1 cell of the mixing period had no count"),
    ],
)
def test_doubtful_options_are_named(tables, options, doubt):
    assert doubt in doubts(ReturnsModel(**tables | options))


@pytest.mark.parametrize(
    "options",
    [{}, {"catchability": ["fishery", "period"]}, {"catchability": "~ area"}, {"movement": "estimate"}],
)
def test_deliberate_options_are_not_doubted(tables, options):
    assert not doubts(ReturnsModel(**tables | options))


def test_effort_that_outlasts_the_returns_draws_a_warning_unless_last_period_is_given():
    releases, returns, effort = one_area()
    tables = (releases[:8], returns[returns.period < 8], effort)
    with pytest.warns(FitWarning, match="give last_period=7"):
        wrong = ReturnsModel(*tables).fit()
    assert not doubts(ReturnsModel(*tables, last_period=11))
    assert wrong.params["mortality"] > 0.3


def test_the_description_states_what_was_assumed(tables):
    later = tables["returns"].query("period > 18 or period - release_period >= 5").returns.sum()
    words = " ".join(described(ReturnsModel(**tables, last_period=18, max_periods=5)._record))
    for part in (
        "last_period = 18",
        "tags = 1, 2",
        "1 gap",
        "pole 1",
        f"{later:.0f} later returns",
        "1 blank cell",
    ):
        assert part in words


def test_changing_a_dict_afterwards_leaves_the_model_as_it_was(tables):
    fixed = {"mortality": 0.3}
    model = ReturnsModel(**tables, fixed=fixed)
    fixed.clear()
    assert "mortality" not in model._record.rebuilt().parameters.estimated_names


def test_numbered_areas_are_not_mistaken_for_numbered_cohorts():
    releases = pd.DataFrame({"cohort": [1, 2, 3, 4], "release_area": [2, 1, 2, 1], "released": 100})
    returns = releases.drop(columns="released").assign(period=0, recapture_area=1, returns=3)

    def kept(*keys):
        shedding = {key: Retention(rate=0, initial_retention=key / 10) for key in keys}
        return ReturnsModel(releases, returns, shedding=shedding, tags=1).arrays.cohorts.carrying[:, 0]

    assert kept(1, 2) == pytest.approx([0.2, 0.1, 0.2, 0.1])
    assert kept(1, 2, 3, 4) == pytest.approx([0.1, 0.2, 0.3, 0.4])
    with pytest.raises(DataError, match="both a release area and a cohort"):
        kept(1, 2, 4)


def test_a_replicate_is_described_by_its_own_counts():
    model = ReturnsModel(*one_area(), shedding=SheddingModel(RECORDS), max_periods=3)
    drawn = model._record.with_data(
        {"joint": {"shedding": {"both": 2 * model._record.data["joint"]["shedding"]["both"]}}}
    )
    doubled = SheddingModel(RECORDS.assign(both=2 * RECORDS.both))
    assert " ".join(described(doubled._record)) in described(drawn)[-1]
    assert "later returns" in " ".join(described(model._record))
    assert "later returns" not in " ".join(described(drawn))
