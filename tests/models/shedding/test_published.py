"""The shedding results of the papers and of outside data. Baglin's and Hearn's are in tests/classic."""

import numpy as np
import pandas as pd
import pytest

import jaxtag
from jaxtag import SheddingModel

SBT = jaxtag.datasets.load("sbt_double_tag_returns")


def experiment(number, *args, **options):
    return SheddingModel(SBT[SBT.experiment == number], *args, **options)


@pytest.mark.parametrize(("number", "joint_p"), [(6, 0.128), (8, 0.066)])
def test_plain_chi_square_selects_model_1_where_the_boundary_mixture_would_not(number, joint_p):
    selection = experiment(number).select_curve()
    joint = selection.tests.loc["both"]
    assert selection.selected == (1,) and list(selection.fit.params.index) == ["rate"]
    assert (joint.df, round(joint.p_value, 3)) == (2, joint_p)
    assert joint.boundary_p_value < 0.05


def test_experiment_7_does_not_stop_on_the_bound_that_trapped_nelder_mead():
    fit, trapped = experiment(7).fit(), experiment(7, fixed={"initial_retention": 1}).fit()
    np.testing.assert_allclose(fit.params, [0.0506, 0.924], rtol=5e-4)
    assert round(fit.loglik - trapped.loglik) == 32


def test_experiments_1_to_6_may_not_be_pooled():
    comparison = SheddingModel(SBT[SBT.experiment <= 6], "gamma").compare_groups("experiment")
    joint = comparison.tests.iloc[0]
    assert (round(joint.statistic, 2), joint.df) == (116.52, 15)
    assert joint.p_value < 0.001 and not comparison.may_pool


def test_xiao_table_3_row_16():
    sharks = pd.DataFrame({"days": [70, 684], "tags": ["both", "A"]})
    fit = SheddingModel(sharks, rate="tag", initial_retention=1, fixed={"rate[A]": 0}).fit()
    assert (round(fit.params["rate[B]"], 4), round(-fit.loglik, 4)) == (1.2692, 0.3407)
    # The paper prints 1.5899, which the exact SE is just short of rounding to.
    assert fit.se["rate[B]"] == pytest.approx(1.589848, abs=1e-6)


def test_the_single_rate_that_stands_in_for_double_tags():
    fit = experiment(1, fixed={"rate": 0.037, "initial_retention": 0.972}).fit()
    rates = [fit.equivalent_rate(horizon).estimate.item() for horizon in (4, 6)]
    np.testing.assert_allclose(rates, [0.0061, 0.0074], atol=2e-4)


def test_kootenay_trout(outside):
    folder = outside / "kootenay_trout"
    releases = pd.read_csv(folder / "capture.csv", parse_dates=["DateTimeCapture"])
    fish = pd.read_csv(folder / "recapture.csv", parse_dates=["DateTimeRecapture"])
    fish = fish.merge(releases[releases.Reward2.notna()], on="Capture")
    days = (fish.DateTimeRecapture.dt.normalize() - fish.DateTimeCapture.dt.normalize()).dt.days
    table = pd.DataFrame({"days": days, "tag_a": fish.TBarTag1, "tag_b": fish.TBarTag2})
    fit = SheddingModel(table, rate="tag", initial_retention=1).fit()
    assert len(table) == 49 and round(fit.loglik, 4) == -21.7379
    np.testing.assert_allclose([fit.params, fit.se], [[0.17266, 0.09503], [0.07053, 0.05474]], atol=6e-6)


def test_tattooed_bears(outside):
    options = {"permanent_mark": True, "rate": "sex", "initial_retention": 1}
    path = outside / "black_bear" / "tattooed.csv"
    fit, dependent = (SheddingModel(path, **options, dependence=value).fit() for value in (1, "estimate"))
    np.testing.assert_allclose(fit.params, [0.08152, 0.20251], atol=6e-6)
    np.testing.assert_allclose(dependent.params, [0.07515, 0.18476, 1.5548], rtol=7e-5)
    assert (round(fit.loglik, 4), round(dependent.loglik, 4)) == (-773.4371, -768.9799)
    assert round(dependent.se["dependence"], 4) == 0.2252
