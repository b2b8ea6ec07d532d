"""R gives whole numbers as floats, names as text, and labels as factors that may have unused levels."""

import pandas as pd
import pytest
from returns_programmes import DESIGN, programme

import jaxtag
from jaxtag import DataError, classic

SBT = jaxtag.datasets.load("sbt_double_tag_returns")
TABLES = programme()


@pytest.fixture(scope="module")
def fit():
    return jaxtag.SheddingModel(SBT[SBT.experiment == 5], "gamma").fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, n: fit.bootstrap(n(10), seed=n(1)).params,
        lambda fit, n: fit.bootstrap(10)[n(3)].params,
        lambda fit, n: fit.model.study(fit.params, n(10), n(1)).params,
        lambda fit, n: fit.model.fit(starts=n(2)).params,
        lambda fit, n: fit.profile("rate", n(3)),
        lambda fit, n: fit.residuals(n(1)),
        lambda fit, n: fit.simulate(n(50), n(1)),
        lambda fit, n: fit.by_year(n(2), tags=n(2), method="wald"),
        lambda fit, n: fit.equivalent_rate(n(2), tags=n(2), method="wald"),
        lambda fit, n: pd.Series(fit.export("ss3", tags=n(2), groups=n(2))),
        lambda _, n: jaxtag.simulate_fish(
            TABLES[0],
            TABLES[2],
            mortality=0.3,
            catchability=0.1,
            last_period=n(16),
            replicates=n(2),
            seed=n(1),
        ),
    ],
)
def test_a_whole_float_is_taken_as_its_integer(fit, call):
    assert call(fit, float).equals(call(fit, int))


def test_a_fraction_is_still_refused(fit):
    with pytest.raises(DataError, match="whole number"):
        fit.bootstrap(10.5)


def test_a_returns_model_takes_floats_and_periods_as_names():
    def model(number, name):
        releases, returns, effort = TABLES
        whole = {"tags": 1, "mixing": 1, "max_periods": 5, "last_period": 18, "max_age": 3}
        return jaxtag.ReturnsModel(
            releases.drop(columns="tags"),
            returns,
            effort,
            routes=[list(route) for route in DESIGN["routes"]],
            period_length={name(period): 0.25 + period % 2 / 2 for period in range(9, 20)},
            mortality="age",
            shedding=jaxtag.Retention("constant", rate=0.2),
            **{option: number(value) for option, value in whole.items()},
        )._record

    from_r, wanted = model(float, str), model(int, int)
    assert from_r.kernel == wanted.kernel and from_r.parameters.names == wanted.parameters.names
    pd.testing.assert_series_equal(pd.Series(from_r.data).map(repr), pd.Series(wanted.data).map(repr))


@pytest.mark.parametrize(
    "call",
    [
        lambda table: classic.chapman(table, by="team", period="class"),
        lambda table: classic.shedding_regression(table, by="team"),
        lambda table: classic.return_rate_tests(table, {"a": 9000, "b": 9000}, "team", period="class"),
        lambda table: (
            classic.recovery_test(
                table.assign(released=9000, during_mixing=0, recovered=table["both"]), "team"
            ).table
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Doubtful shedding")
def test_unused_levels_of_a_factor_add_no_rows(call):
    table = SBT.query("experiment in (1, 2) and years_from < 3")
    table = table.assign(team=table.experiment.map({1: "a", 2: "b"}), years=table.years_from + 0.5)
    table = table.assign(**{"class": table.years_from.astype(str) + "+"})
    table = table[["team", "class", "years", "both", "one"]]
    levels = {
        "team": pd.CategoricalDtype(list("abc")),
        "class": pd.CategoricalDtype(["0+", "1+", "2+", "3+"]),
    }
    assert call(table.astype(levels)).to_csv() == call(table).to_csv()
