"""Piecewise and spline hazards."""

import jax
import numpy as np
import observation_oracle as oracle
import pandas as pd
import pytest
from scipy import integrate, optimize

import jaxtag
from jaxtag import DataError, Retention, SheddingModel, core
from jaxtag.report.description.kinds import described

SBT = jaxtag.datasets.load("sbt_double_tag_returns").query("experiment == 3")
FISH = pd.DataFrame({"years": (SBT.years_from + SBT.years_to) / 2, "both": SBT.both, "one": SBT.one})
pytestmark = pytest.mark.filterwarnings("ignore:.*scatter")


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(jaxtag.FitWarning, match="scatter"):
        return SheddingModel(FISH, "piecewise", knots=[1, 3], initial_retention=1).fit()


@pytest.mark.parametrize("curve", ["piecewise", "spline"])
@pytest.mark.parametrize("knots", [[2.0], [0.5, 1, 4]])
def test_a_known_curve_is_the_integral_of_its_hazard(curve, knots):
    rates, years = [0.6, 0, 0.3, 0.1][: len(knots) + 1], [0, 0.2, 0.5, 1.7, 4, 9]
    hazard = getattr(oracle, curve)(rates, knots)
    expected = [0.9 * np.exp(-integrate.quad(hazard, 0, t, points=knots)[0]) for t in years]
    known = Retention(curve, rate=rates, knots=knots, initial_retention=0.9)
    np.testing.assert_allclose(known.carrying(years, 1), expected, rtol=1e-10)
    assert eval(repr(known)) == known


def test_the_core_takes_the_rates_as_one_array(x64):
    def kept(rates):
        return core.carrying("piecewise", 2.0, {"rate": rates, "knots": [1.0], "initial_retention": 1.0})

    once = np.exp(-0.5)
    assert jax.jit(jax.grad(kept))(np.array([0.2, 0.3])) == pytest.approx([-2 * once * (1 - once)] * 2)


def test_bluefin_has_scipys_maximum_with_the_last_rate_on_zero(fit):
    def cost(rates):
        kept = np.exp(-np.clip(FISH.years.to_numpy()[:, None] - [0, 1, 3], 0, [1, 2, np.inf]) @ rates)
        return -(FISH.both @ np.log(kept / (2 - kept)) + FISH.one @ np.log(2 * (1 - kept) / (2 - kept)))

    unbounded = optimize.minimize(cost, [0.2, 0.3, 0], method="Nelder-Mead", tol=1e-10)
    assert unbounded.x == pytest.approx([0.19334, 0.29429, -0.02181], abs=1e-5)  # R's glm
    best = optimize.minimize(lambda rates: cost([*rates, 0]), [0.2, 0.3], method="Nelder-Mead", tol=1e-10)
    assert list(fit.params.index) == ["rate[0-1]", "rate[1-3]", "rate[3+]"]
    assert fit.params.tolist() == pytest.approx([*best.x, 0], abs=1e-6)
    hazard = fit.predict([0, 1, 2.9, 30], "hazard", method="wald")
    assert hazard["estimate"].tolist() == pytest.approx(fit.params.iloc[[0, 1, 1, 2]].tolist())
    assert hazard["extrapolated"].tolist() == [False, False, False, True]


def test_default_knots_are_saved_and_leave_every_piece_some_times(tmp_path):
    fit = SheddingModel(FISH, "piecewise", initial_retention=1).fit()
    assert "knots at 1.5, 2.5 years" in fit.summary()
    fit.save(tmp_path / "fit.json")
    assert jaxtag.load(tmp_path / "fit.json").params.equals(fit.params)


def test_it_is_averaged_with_a_curve_that_has_no_knots_and_contains_it(fit):
    average = fit.model.average_curves(["constant", "piecewise"])
    assert average.fits["piecewise"].loglik == pytest.approx(fit.loglik)
    assert jaxtag.lr_test(average.fits["constant"], fit).df == 2


def test_unlike_dependent_tags_with_a_covariate_have_the_likelihood_of_the_differential_equations(x64):
    table = pd.DataFrame(
        {"years": [0.4, 1.5, 5], "x": [1, -1, 0.5], "both": 3, "a_only": 2, "b_only": [1, 4, 2]}
    )
    model = SheddingModel(
        table, "spline", knots=[1, 2], rate="~ tag + x", dependence=2, initial_retention=0.9
    )
    values = {"Intercept": -1, "tag[T.B]": 0.5, "x": 0.3, "piece[T.0.5]": -0.7, "piece[T.2+]": 0.2}
    expected = 0
    for row in table.to_dict("records"):
        rates = np.exp(-1 + 0.3 * row.pop("x") + np.array([0, -0.7, 0.2]))
        hazards, years = (
            [oracle.spline(rates * ratio, [1, 2]) for ratio in (1, np.exp(0.5))],
            row.pop("years"),
        )
        expected += oracle.loglik(oracle.states(hazards, (0.9, 0.9), years, 2)(years), row, 0)
    assert model.loglik({f"rate:{term}": value for term, value in values.items()}) == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": "gamma", "knots": [1]}, "gamma curve has no knots"),
        ({"curve": "spline", "knots": [3, 1]}, "rising times above 0"),
        ({"curve": "spline", "knots": [0, 1]}, "rising times above 0"),
        ({"curve": "piecewise", "rate": 0.2}, "several rates"),
        ({"curve": "piecewise", "initial_retention": "piece"}, "only the rate"),
    ],
)
def test_options_that_mean_nothing_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        SheddingModel(FISH, **options)


def test_too_few_times_or_rates_are_refused():
    with pytest.raises(DataError, match="too few different times"):
        SheddingModel(FISH[:2], "piecewise")
    with pytest.raises(DataError, match="list of 3 numbers"):
        Retention("piecewise", rate=[0.1, 0.2], knots=[1, 2])


def test_a_joint_fit_adds_the_returns_under_the_same_known_curve(x64):
    releases = pd.DataFrame({"release_area": ["N"], "released": [1000]})
    returns = pd.DataFrame(
        {"release_area": "N", "period": [0, 1, 2], "recapture_area": "N", "returns": [90, 50, 20]}
    )
    options = {"knots": [1], "initial_retention": 0.9, "double_loss": 0.1}
    shedding = SheddingModel(SBT, "spline", total_mortality=1, **options)
    known = jaxtag.ReturnsModel(releases, returns, shedding=Retention("spline", rate=[0.4, 0.1], **options))
    assert "rate 0.4 / 0.1, initial_retention 0.9, knots 1, double_loss 0.1" in " ".join(
        described(known._record)
    )
    own, rates = {"mortality": 0.3, "catchability[N]": 0.1}, {"rate[0]": 0.4, "rate[1+]": 0.1}
    joint = jaxtag.ReturnsModel(releases, returns, shedding=shedding)
    found = joint.loglik(own | {f"shedding.{name}": value for name, value in rates.items()})
    assert found == pytest.approx(float(known.loglik(own) + shedding.loglik(rates)), abs=1e-8)
