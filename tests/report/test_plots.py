import numpy as np
import pandas as pd
import pytest
from saved_fits import bluefin, loaded
from scipy import stats

import jaxtag
from jaxtag.report.plots.groups import time_classes


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label().startswith(label))
    return line.get_xydata().T


def test_the_shedding_curve_and_its_band_are_those_of_predict():
    fit = bluefin()
    (axes,) = fit.plot().axes
    years, shed = drawn(axes, "fitted")
    np.testing.assert_allclose(
        shed, 1 - fit.params["initial_retention"] * np.exp(-fit.params["rate"] * years)
    )
    edges = [line.get_ydata() for line in axes.lines[1:3]]
    np.testing.assert_allclose(edges, fit.predict(years)[["lower", "upper"]].T, rtol=1e-7)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time at liberty (years)", "Proportion of tags shed")


def test_the_observed_proportions_are_chapmans_with_exact_limits():
    table = jaxtag.datasets.load("sbt_double_tag_returns").query("experiment == 7")
    (axes,) = bluefin(7).plot().axes
    np.testing.assert_allclose(
        drawn(axes, "observed"), [table.years_from + 0.5, table.one / (table.one + 2 * table.both)]
    )
    limits = np.array(stats.binomtest(314, 314 + 1428).proportion_ci())
    np.testing.assert_allclose(axes.collections[-1].get_segments()[0][:, 1], limits / (2 - limits))


@pytest.mark.parametrize("marked", [False, True])
def test_each_tags_points_fall_on_its_curve_when_the_counts_are_as_expected(marked):
    years = np.array([1.0, 2, 3])
    a, b = np.exp(-0.1 * years), np.exp(-0.4 * years)
    chances = {
        "both": a * b,
        "a_only": a * (1 - b),
        "b_only": b * (1 - a),
        "none": (1 - a) * (1 - b) * marked,
    }
    table = pd.DataFrame({name: np.round(1e6 * chance) for name, chance in chances.items()}).assign(
        years=years
    )
    (axes,) = (
        jaxtag.SheddingModel(table, rate="tag", initial_retention=1, permanent_mark=marked).fit().plot().axes
    )
    for tag, rate in (("A", 0.1), ("B", 0.4)):
        for part in ("observed", "fitted"):
            x, y = drawn(axes, f"tag {tag}: {part}")
            np.testing.assert_allclose(y, 1 - np.exp(-rate * x), atol=1e-5)


def test_under_unequal_reporting_the_curve_is_what_the_recaptures_should_show():
    years = np.array([1.0, 2, 3])
    kept = np.exp(-0.3 * years)
    table = pd.DataFrame({"both": 1e6 * kept**2, "one": 1e6 * kept * (1 - kept)}).round().assign(years=years)
    fit = jaxtag.SheddingModel(table, initial_retention=1, reporting_a=0.5, reporting_b=0.5).fit()
    (axes,) = fit.plot().axes
    assert axes.get_ylabel().startswith("Apparent")
    assert drawn(axes, "fitted")[1, -1] == pytest.approx(drawn(axes, "observed")[1, -1], abs=1e-5)
    assert drawn(fit.plot("retention").axes[0], "one tag")[1, -1] == pytest.approx(kept[-1], abs=1e-5)


def test_panels_follow_the_covariates_or_any_column():
    fit = loaded("shedding")
    titles = [axes.get_title() for axes in fit.plot(by="tagger", separate=True).axes]
    assert [title.partition("\n")[0] for title in titles] == ["Tagger <b>", "Tagger =1+1", "Tagger Ø $x$"]
    figure = fit.plot()
    assert len(figure.axes) == 9
    assert figure.axes[0].get_title().startswith("length 40 to ")
    assert "their mean is drawn" in figure.get_supxlabel()


def test_groups_share_one_panel_and_show_their_sample_sizes():
    table = jaxtag.datasets.load("sbt_double_tag_returns").query("experiment in (5, 7)")
    fits = jaxtag.SheddingModel(table.rename(columns={"experiment": "_trip"})).fit_each("_trip")
    figure = fits.plot("fit")
    (axes,) = figure.axes
    names = [text.get_text().strip() for text in figure.legends[0].get_texts()]
    assert names == ["_trip 5 (n = 528 fish)", "_trip 7 (n = 2,325 fish)"]
    for name, (_, (rate, at_first)) in zip(names, fits.params.iterrows(), strict=True):
        curve, _ = (line for line in axes.lines if line.get_label().strip() == name)
        np.testing.assert_allclose(curve.get_ydata(), 1 - at_first * np.exp(-rate * curve.get_xdata()))
    written = [text.get_text() for text in fits.plot("fit", separate=True).axes[1].texts]
    assert written == [f"{fish:,}" for fish in table.query("experiment == 7").eval("both + one")]


def test_classes_of_time_are_in_order_and_none_is_tiny():
    years = np.random.default_rng(0).exponential(size=400).round(2)
    classes = time_classes(years, np.ones(400))
    assert (np.diff(classes[np.argsort(years)]) >= 0).all()
    assert classes.max() >= 5
    assert np.bincount(classes).min() >= 8


def test_returns_have_a_panel_for_each_release_and_recapture_area():
    fit, table = loaded("returns"), jaxtag.datasets.load("sbt_analysis_a_returns")
    panels = {" ".join(axes.get_title().split()): axes for axes in fit.plot().axes}
    assert len(panels) == 6
    for (home, area), rows in table.groupby(["release_area", "recapture_area"]):
        axes = panels[f"released in {home}, caught in {area} {rows.returns.sum():,} returns"]
        np.testing.assert_array_equal(drawn(axes, "observed"), rows[["period", "returns"]].T)
        expected = fit.predict().query("release_area == @home and recapture_area == @area")["expected"]
        np.testing.assert_allclose(drawn(axes, "expected")[1], expected)


def test_a_cell_that_was_not_observed_is_a_gap_and_not_a_zero():
    axes = loaded("joint").plot().axes[0]
    assert axes.get_title().startswith("released in period 2001\n")
    assert np.isnan(drawn(axes, "observed")[1]).tolist() == [False, False, True, False]


def test_a_joint_fit_draws_its_own_shedding_curve():
    fit = loaded("joint")
    (axes,) = fit.plot("shedding").axes
    years, shed = drawn(axes, "fitted")
    rate, at_first = fit.params.iloc[3:]
    np.testing.assert_allclose(shed, 1 - at_first * np.exp(-rate * years))
