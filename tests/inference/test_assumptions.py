"""Every fit checks itself, and names the cure."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtag
from jaxtag.comparison.likelihood_ratio import chi_square_tail
from jaxtag.errors import message_of
from jaxtag.inference.assumptions import is_scattered
from jaxtag.models.returns.assumptions import _silent_fleets

pytestmark = pytest.mark.filterwarnings("ignore::jaxtag.errors.FitWarning")


def cures(fit):
    """Of each warning, the first cure as keyword arguments."""
    return [{each.name: each.value for each in message_of(text).cures[:1]} for text in fit.warnings]


@pytest.mark.slow
def test_a_right_model_seldom_warns(misspecified):
    rngs = map(np.random.default_rng, range(60))
    assert sum(bool(jaxtag.ReturnsModel(*misspecified.programme(rng)).fit().warnings) for rng in rngs) <= 6


def test_schools_are_noticed_and_the_cure_ends_the_warning(misspecified):
    tables = misspecified.programme(np.random.default_rng(0), school_cv=1.0)
    with pytest.warns(jaxtag.FitWarning, match="scatter more than the model allows"):
        fit = jaxtag.ReturnsModel(*tables).fit()
    assert f"c-hat {fit.goodness_of_fit().c_hat:.1f}" in fit.warnings[0]
    assert "adjusted SE" in fit.summary() and f"{fit.robust().se['mortality']:#.4g}" in fit.summary()
    assert not jaxtag.ReturnsModel(*tables, **cures(fit)[0]).fit().warnings
    with pytest.warns(jaxtag.FitWarning, match="p-value is too small"):
        jaxtag.lr_test(jaxtag.ReturnsModel(*tables, fixed={"mortality": 0.3}).fit(), fit)


def test_a_slight_scatter_is_no_concern_whatever_its_p_value():
    assert not is_scattered(1.07, 100_000) and not is_scattered(2.0, 2) and is_scattered(1.5, 100)


def test_a_first_year_that_stands_out_is_told_from_scatter(misspecified):
    tables = misspecified.programme(np.random.default_rng(0), released=5000, first_year=1.3)
    fit = jaxtag.ReturnsModel(*tables).fit()
    assert cures(fit) == [{"mixing": 1}] and "too high" in fit.warnings[0]
    assert float(fit.warnings[0].split("are about ")[1].split()[0]) == pytest.approx(1.3, abs=0.1)


def test_the_column_that_explains_shedding_is_named_in_plain_known_and_joint_fits(misspecified):
    rng = np.random.default_rng(2)
    tables, fish = misspecified.taggers(rng)
    fish = fish.assign(
        sex=rng.choice(["f", "m"], len(fish)), season=np.where(fish.years < 1, "early", "late")
    )
    model = jaxtag.SheddingModel(fish)
    fit = model.fit()
    assert cures(fit)[0] == {"rate": "~ (1 | tagger)"}
    for shedding in (model, fit):
        assert any(
            "'tagger'" in text for text in jaxtag.ReturnsModel(*tables, shedding=shedding).fit().warnings
        )
    assert not any(
        "differs with" in text for text in jaxtag.SheddingModel(fish, rate="tagger").fit().warnings
    )


@pytest.mark.parametrize(
    ("column", "values", "cure"),
    [("vessel", ["a", "b"], "vessel"), ("length", np.arange(60.0, 120), "~ length")],
)
def test_the_cure_suits_the_column(column, values, cure):
    rng = np.random.default_rng(0)
    level, years = rng.integers(len(values), size=2000), rng.choice([0.5, 1, 2, 3], 2000)
    tags = rng.binomial(2, np.exp(-0.1 * np.exp(1.5 * level / len(values)) * years))
    fish = pd.DataFrame({"years": years, "tags": tags, column: np.take(values, level)})[tags > 0]
    assert cures(jaxtag.SheddingModel(fish).fit())[0] == {"rate": cure}


@pytest.mark.parametrize(
    ("far", "near"),
    [
        ("normal(0.15, 0.01)", "normal(0.3, 0.01)"),
        ("lognormal(-2.5, 0.2)", "lognormal(-2, 1)"),
        ("gamma(100, 700)", "gamma(30, 100)"),
        ("beta(60, 40)", "beta(3, 7)"),
    ],
)
def test_an_estimate_far_from_its_prior_is_named(misspecified, far, near):
    tables = misspecified.programme(np.random.default_rng(1))
    said = [
        " ".join(jaxtag.ReturnsModel(*tables, priors={"mortality": prior}).fit().warnings)
        for prior in (far, near)
    ]
    assert ["disagree with the prior of mortality" in text for text in said] == [True, False]


def test_a_fleet_that_reports_no_tags_is_named_until_its_fishing_is_known(misspecified):
    releases, returns, effort = misspecified.programme(np.random.default_rng(1))
    effort = pd.concat([effort.assign(fishery="line"), effort.assign(fishery="seine", effort=1.0)])
    tables = releases, returns.assign(fishery="line"), effort
    for timed in (releases, releases.assign(release_time=0.01)):
        fit = jaxtag.ReturnsModel(timed, *tables[1:]).fit()
        (text,) = (text for text in fit.warnings if "No tag came back from seine" in text)
        line = effort[effort.fishery == "line"].set_index("period").effort
        about = float(re.search(r"about ([\d,]+)", text)[1].replace(",", ""))
        assert about == pytest.approx((returns.returns / returns.period.map(line)).sum(), rel=0.1)
    blank = effort.assign(effort=effort.effort.mask((effort.fishery == "seine") & (effort.period == 3)))
    problem = jaxtag.ReturnsModel(*tables[:2], blank)._record
    (concern,) = _silent_fleets(problem, problem.parameters.start)
    assert float(re.search(r"about ([\d,]+)", concern.text)[1].replace(",", "")) < releases.released.sum()
    known = {"reporting[line]": 1, "reporting[seine]": 0, "catchability[seine]": 0.1}
    assert not jaxtag.ReturnsModel(*tables, reporting="fishery", fixed=known).fit().warnings


@pytest.mark.slow
def test_few_clusters_warn(misspecified):
    fit = jaxtag.ReturnsModel(*misspecified.programme(np.random.default_rng(1), cohorts=6)).fit()
    with pytest.warns(jaxtag.FitWarning, match="only 6 levels"):
        fit.robust("sandwich", cluster="cohort")
    fish = misspecified.taggers(np.random.default_rng(1), released=100)[1]
    with pytest.warns(jaxtag.FitWarning, match="only 10 levels"):
        jaxtag.SheddingModel(fish).fit().bootstrap(2, method="resample", cluster="tagger")


def test_no_returns_have_no_test():
    releases = pd.DataFrame({"release_area": ["sea"], "released": 60})
    returns = pd.DataFrame({"period": range(4), "recapture_area": "sea", "returns": 0})
    with pytest.raises(jaxtag.DataError, match="nothing to test"):
        jaxtag.ReturnsModel(releases, returns).fit().goodness_of_fit()


def test_the_chi_square_tail_is_scipys():
    for statistic, df in [(0.3, 1), (7.0, 2), (3.0, 5), (900.0, 4), (2100.0, 1999)]:
        assert chi_square_tail(statistic, df) == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-9)
