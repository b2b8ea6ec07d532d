"""The views of a large programme, against the oracle's expected returns and plain NumPy draws."""

import functools

import numpy as np
import pandas as pd
import pytest
import returns_programmes as programmes
from returns_oracle import Oracle
from saved_fits import FOLDER, loaded
from scipy import stats

import jaxtag
from jaxtag import DataError, ReturnsModel
from jaxtag.models.returns.goodness import GoodnessOfFit

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label().startswith(label))
    return found


def band(axes, label="expected"):
    at = list(axes.lines).index(line(axes, label))
    return np.array([edge.get_ydata() for edge in axes.lines[at + 1 : at + 3]])


def texts(axes):
    return {text.get_position()[::-1]: text.get_text() for text in axes.texts}


def cells_of(fit, tables, **options):
    cells = Oracle(*tables, **options).expected(fit.params)
    return cells.assign(lag=cells.period - cells.release_period)


def drawn_sums(cells, family, d, draws=20_000):
    """By draw and time at liberty, for cohorts of 2,000 fish."""
    rng, sums = np.random.default_rng(0), np.zeros((draws, cells.lag.max() + 1))
    for _, cohort in cells.groupby("release_period"):
        means, shape = cohort.expected.to_numpy(), (draws, len(cohort))
        shares = np.append(means, 2000 - means.sum()) / 2000
        if family == "multinomial":
            counts = rng.multinomial(2000, shares, draws)[:, :-1]
        elif family == "dirichlet_multinomial":
            counts = rng.multinomial(2000, rng.dirichlet(shares / d, draws))[:, :-1]
        elif family == "negative_binomial_linear":
            counts = rng.poisson(rng.gamma(means / d, d, shape))
        else:
            counts = rng.poisson(means * (rng.gamma(1 / d, d, shape) if d else np.ones(shape)))
        sums[:, cohort.lag] += counts
    return sums


@pytest.mark.parametrize(
    ("family", "drawn"),
    [
        ("multinomial", ("multinomial",)),
        slow("negative_binomial", ("negative_binomial", 0.1)),
        slow("poisson", ("poisson",)),
        slow("dirichlet_multinomial", ("dirichlet_multinomial", 0.002)),
        slow("negative_binomial_linear", ("negative_binomial", 0.1)),
    ],
)
def test_the_band_of_attrition_holds_95_percent_of_the_familys_draws(family, drawn):
    tables = programmes.one_area(*drawn)
    fit = ReturnsModel(*tables, family=family).fit()
    cells, (axes,) = cells_of(fit, tables), fit.plot("attrition").axes
    sums = cells.groupby("lag")[["returns", "expected"]].sum()
    np.testing.assert_allclose(line(axes, "observed").get_xydata().T, [sums.index + 0.5, sums.returns])
    np.testing.assert_allclose(line(axes, "expected").get_ydata(), sums.expected)
    draws = drawn_sums(cells, family, fit.params.get("dispersion", 0))
    assert (abs(band(axes) - np.quantile(draws, [0.025, 0.975], axis=0)) <= 1 + 0.08 * draws.std(0)).all()
    assert axes.get_yscale() == "symlog"
    assert axes.get_title() == f"{sums.returns.sum():,} returns of 24,000 fish"


@pytest.mark.parametrize(("method", "cluster"), [("quasi", None), slow("sandwich", "cohort")])
def test_a_robust_fits_band_and_residuals_allow_for_its_scatter(method, cluster):
    plain = ReturnsModel(*programmes.one_area("dirichlet_multinomial", 0.002)).fit()
    robust, wider = plain.robust(method, cluster=cluster), plain.goodness_of_fit().c_hat ** 0.5
    widths = [np.ptp(band(fit.plot("attrition").axes[0]), axis=0)[:5] for fit in (plain, robust)]
    np.testing.assert_allclose(widths[1] / widths[0], wider, rtol=0.03)
    spreads = [fit.plot("cohorts").axes[0].collections[0].get_array().std() for fit in (plain, robust)]
    np.testing.assert_allclose(spreads, [wider, 1], rtol=0.15)


def test_the_residual_of_a_cohort_and_period_is_its_binomials():
    tables = programmes.one_area()
    fit = ReturnsModel(*tables).fit()
    cells, axes = cells_of(fit, tables), fit.plot("cohorts").axes[0]
    law = stats.binom(2000, cells.expected / 2000)
    cells["residual"] = stats.norm.ppf(law.cdf(cells.returns) - law.pmf(cells.returns) / 2)
    wanted = cells.pivot_table("residual", "release_period", "period")
    np.testing.assert_allclose(axes.collections[0].get_array().filled(np.nan), wanted, atol=1e-6)
    assert axes.get_yticklabels()[3].get_text().endswith("3 (2,000)")


def test_the_movement_matrix_has_each_route_from_its_row_to_its_column():
    fit = loaded("returns")
    axes = fit.plot("movement").axes[0]
    areas, rates = [text.get_text() for text in axes.get_yticklabels()], axes.collections[0].get_array()
    assert rates.count() == 4
    for (row, column), text in texts(axes).items():
        name = f"movement[{areas[row]}>{areas[column]}]"
        rate, reach = fit.params[name], np.exp(1.96 * fit.se[name] / fit.params[name])
        assert rates[row, column] == pytest.approx(rate)
        assert text == f"{rate:.3g}\n{rate / reach:.2g}–{rate * reach:.2g}"


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("movement", "one area"), ("selectivity", "no selectivity"), ("effects", "no random effects")],
)
def test_a_plot_that_does_not_apply_is_refused_with_the_reason(kind, reason):
    with pytest.raises(DataError, match=reason):
        loaded("joint").plot(kind)


def test_a_slight_excess_of_scatter_raises_no_alarm():
    text = str(GoodnessOfFit(1.07 * 3000, 3000, 0.004, 1.07, 3017))
    assert text.endswith("would widen the SEs by about 3%.")


@pytest.mark.slow
def test_a_report_gives_no_advice_on_flags(tmp_path):
    from jaxtag.cli.wording import section_with_flags
    from jaxtag.report import outputs

    fit = ReturnsModel(*programmes.one_area("negative_binomial", 0.1), family="negative_binomial").fit()
    outputs.report(fit._record, tmp_path / "fit.html", reword=section_with_flags)
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "a p-value only by bootstrap" in page
    assert "--show" not in page


@pytest.mark.slow
def test_returns_while_mixing_and_late_sums_stand_apart():
    tables = programmes.one_area()
    fit = ReturnsModel(*tables, mixing=1, max_periods=4, pool_late=True).fit()
    (axes,), cells = fit.plot("attrition").axes, cells_of(fit, tables, mixing=1)
    sums = cells.groupby(cells.lag.clip(upper=4))[["returns", "expected"]].sum()
    early = tables[1].query("period == release_period").returns.sum()
    assert line(axes, "while mixing").get_xydata().tolist() == [[0.5, early]]
    for name, part in (("", sums.reindex(range(4))), ("all later, summed: ", sums.loc[4:])):
        np.testing.assert_allclose(line(axes, f"{name}observed").get_ydata(), part.returns)
        np.testing.assert_allclose(line(axes, f"{name}expected").get_ydata(), part.expected)
    assert fit.plot("cohorts").axes[0].collections[0].get_array()[0].count() == 4


@pytest.mark.slow
def test_returns_summed_over_release_periods_have_no_attrition():
    releases, returns, effort = programmes.one_area()
    releases, returns = (table.assign(batch=table.release_period // 6) for table in (releases, returns))
    fit = ReturnsModel(
        releases, returns.groupby(["batch", "period", "fishery"]).returns.sum().reset_index(), effort
    ).fit()
    with pytest.raises(DataError, match="time at liberty is not known"):
        fit.plot("attrition")
    assert fit.plot("cohorts").axes[0].collections[0].get_array().shape == (2, 12)


@pytest.mark.slow
def test_the_conditional_family_has_attrition_only_by_fishery():
    tables, fixed = programmes.programme(), {"mortality": 0.3, "catchability[seine]": 0.3}
    fit = ReturnsModel(*tables, **programmes.DESIGN, family="conditional", fixed=fixed).fit()
    for kind in ("attrition", "cohorts"):
        with pytest.raises(DataError, match="as given"):
            fit.plot(kind)
    cells = Oracle(*tables, **programmes.DESIGN).expected({**fit.params, **fixed})
    spells = cells.groupby(["cohort", "period"])
    cells = cells.assign(
        total=spells.returns.transform("sum"), share=cells.chance / spells.chance.transform("sum")
    )
    seine = cells.query("fishery == 'seine'")
    draws = np.random.default_rng(0).binomial(seine.total.astype(int), seine.share, (20_000, len(seine)))
    sums = pd.DataFrame(draws.T).groupby((seine.period - seine.release_period).to_numpy()).sum()
    (axes,) = (each for each in fit.plot("attrition", by="fishery").axes if "seine" in each.get_title())
    np.testing.assert_allclose(band(axes), np.quantile(sums, [0.025, 0.975], axis=1), atol=1)


@pytest.mark.slow
def test_step_shares_and_selectivity_are_drawn_as_estimated():
    options = {"moves": "end", "selectivity": "logistic", "selectivity_50": 1.2, "selectivity_95": 2.5}
    releases, returns, effort = programmes.programme()
    returns = returns[returns.period - returns.release_period >= 2]
    fit = ReturnsModel(
        releases, returns, effort, **programmes.DESIGN, **options, mixing=2, mixing_rule="fished"
    ).fit()
    axes = fit.plot("movement").axes[0]
    south = [text.get_text() for text in axes.get_yticklabels()].index("south")
    stay = 1 - fit.params["movement[south>north]"] - fit.params["movement[south>east]"]
    assert texts(axes)[south, south] == f"{stay:.3g}\nstay"
    age, selected = line(fit.plot("selectivity").axes[0], "fitted").get_xydata().T
    np.testing.assert_allclose(selected, 1 / (1 + 19 ** ((1.2 - age) / 1.3)))


@pytest.mark.slow
def test_random_effects_are_drawn_in_order_with_their_intervals():
    fit = jaxtag.load(FOLDER / "effects_v2.json")
    (axes,), table = fit.plot("effects").axes, fit.effects().sort_values("estimate")
    assert [text.get_text() for text in axes.get_xticklabels()] == list(table.level)
    ends = np.array(axes.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(
        ends.T, table.estimate.to_numpy() + np.outer([-1.96, 1.96], table.se), atol=1e-4
    )
