"""Times at liberty that are known only roughly, or not at all."""

import numpy as np
import observation_oracle as oracle
import pandas as pd
import pytest
from scipy import integrate

import jaxtag
from jaxtag import DataError, FitWarning, SheddingModel
from jaxtag.models.shedding.vague import nodes_of

pytestmark = pytest.mark.filterwarnings("error:.*put at its midpoint:jaxtag.FitWarning")


def recaptured(count, rate=0.3, mortality=1.0):
    """Fish that die at a constant rate, and are seen if they still have a tag."""
    random = np.random.default_rng(0)
    years = random.exponential(1 / mortality, count)
    tags = (random.exponential(1 / rate, (2, count)) > years).sum(0)
    return pd.DataFrame({"years": years, "tags": tags})[tags > 0]


def in_classes(fish, width, last):
    start = np.minimum(fish.years // width * width, last)
    counts = (
        pd.crosstab(start.rename("years_from"), fish.tags).rename(columns={2: "both", 1: "one"}).reset_index()
    )
    return counts.assign(years_to=np.where(counts.years_from == last, np.inf, counts.years_from + width))


@pytest.mark.parametrize("mortality", [0.02, 1, 8])
@pytest.mark.parametrize("exposure", [lambda t: 3 * t, lambda t: t**0.3, lambda t: 0.03 * np.log1p(160 * t)])
def test_the_quadrature_is_good_to_six_figures(mortality, exposure):
    ends = [
        (0, 0.08),
        (0.01, 0.09),
        (0.08, 0.16),
        (0.5, 0.58),
        (0, 0.24),
        (0, 1),
        (0.3, 1.3),
        (1, 2),
        (0, 20),
        (10, 20),
        (2, np.inf),
    ]
    nodes = nodes_of(pd.DataFrame(ends, columns=["years_from", "years_to"]), mortality, singular=True)

    def integral(power, first, last):
        return integrate.quad(
            lambda t: np.exp(mortality * (first - t) - power * exposure(t)),
            first,
            last,
            epsabs=0,
            epsrel=1e-9,
        )[0]

    expected = [integral(2, *each) / integral(0, *each) for each in ends]
    np.testing.assert_allclose(nodes.mean(np.exp(-2 * exposure(nodes.years))), expected, rtol=3e-6)


def test_every_kind_of_date_in_one_table_has_scipys_likelihood(x64):
    dates = [
        ("2010-03-10", "2011-05-20", "", "", 436, 436),
        ("2010-03-10", "2010-03", "", "", 0, 21),
        ("2010-03-10", "2011-06", "", "", 448, 477),
        ("2010-03-10", "2010", "", "", 0, 296),
        ("2010-03-10", "2013", "", "", 1028, 1392),
        ("2010-03-10", "", "2010-04-01", "2012-04-01", 22, 753),
        ("2010-03", "2010", "", "", -89, 305),
        ("2010-03", "2010-04", "", "", 1, 60),
    ]
    columns = ["release_date", "recapture_date", "recapture_from", "recapture_to"]
    counts = {"both": 5, "a_only": 2, "b_only": 1, "one": 4}
    table = pd.DataFrame([row[:4] for row in dates], columns=columns).assign(**counts, marked=[1, 0] * 4)
    options = {"rate": "tag", "dependence": 1.5, "double_loss": 0.1, "permanent_mark": "marked"}
    model = SheddingModel(
        table.assign(none=table.marked), "piecewise", knots=[0.5], total_mortality=1.3, **options
    )

    hazards = [oracle.piecewise(rates, [0.5]) for rates in ([0.5, 0.2], [0.9, 0.1])]
    chances, expected = oracle.states(hazards, (0.9, 0.9), 4, 1.5, 0.1), 0
    for (release, *_, first, last), marked in zip(dates, table.marked, strict=True):
        taper = {-89: 30, 1: 29}[first] / 365.25 if len(release) == 7 else 1e-30
        first, last = first / 365.25, last / 365.25

        def weight(t, first=first, last=last, taper=taper):
            return np.exp(-1.3 * t) * min(1, (t - first) / taper, (last - t) / taper)

        expected += oracle.loglik(
            oracle.averaged(chances, max(first, 0), last, weight), counts | {"none": marked}, marked
        )
    params = dict(
        zip(
            ["rate[A,0-0.5]", "rate[A,0.5+]", "rate[B,0-0.5]", "rate[B,0.5+]"],
            [0.5, 0.2, 0.9, 0.1],
            strict=True,
        )
    )
    assert model.loglik(params | {"initial_retention": 0.9}) == pytest.approx(expected, abs=1e-6)


def test_yearly_classes_recover_the_rate_which_their_midpoints_miss_with_a_warning(tmp_path):
    fish = recaptured(100_000)
    table = in_classes(fish, 1, 4)
    fit = SheddingModel(table, initial_retention=1, total_mortality=1).fit()
    assert abs(fit.params["rate"] - 0.3) < 2.5 * fit.se["rate"] < 0.006
    assert fit.goodness_of_fit().p_value > 0.01
    for method in ("parametric", "resample"):
        assert fit.bootstrap(300, method=method).params["rate"].std() == pytest.approx(
            fit.se["rate"], rel=0.15
        )
    fit.save(tmp_path / "fit.json")
    assert jaxtag.load(tmp_path / "fit.json").loglik == fit.loglik
    again = SheddingModel(fit.simulate(), initial_retention=1, total_mortality=1).fit()
    assert again.params["rate"] == pytest.approx(0.3, abs=0.01)
    assert fit.model.sweep(total_mortality=[0.5, 1, 2]).params["rate"].is_monotonic_increasing

    with pytest.warns(FitWarning) as caught:
        midpoints = SheddingModel(table[:-1], initial_retention=1).fit()
    assert midpoints.params["rate"] == pytest.approx(0.85 * 0.3, rel=0.04)
    assert any("total_mortality=" in str(each.message) for each in caught)
    assert SheddingModel(in_classes(fish[:3000], 1 / 12, 99), initial_retention=1).fit().warnings == []


def test_an_open_class_needs_a_death_rate_and_a_table_of_them_takes_none():
    table = pd.DataFrame({"years": ["0-1", "1-2", "2+"], "both": [50, 20, 5], "one": [10, 12, 9]})
    for mortality in (None, 0):
        with pytest.raises(DataError, match="row 2.*no end.*total_mortality"):
            SheddingModel(table, total_mortality=mortality)
    with pytest.raises(DataError, match="must be a number from 0"):
        SheddingModel(table, total_mortality=-1)
    with pytest.raises(DataError, match="cannot be used with total_mortality"):
        SheddingModel(table, total_mortality=1, mortality={"tags": ["both", "one"], "fishing": [1, 2]})
    with pytest.raises(DataError, match="model.loglik"):
        _ = SheddingModel(table, total_mortality=1).arrays


def test_counts_with_no_time_give_the_share_retained_and_nothing_of_time(tmp_path):
    table = pd.DataFrame({"both": [80], "one": [20]})
    fit = SheddingModel(table).fit()
    assert fit.params.to_dict() == pytest.approx({"initial_retention": 160 / 180})
    assert fit.se.item() == pytest.approx(2 / 1.8**2 * np.sqrt(0.8 * 0.2 / 100))
    assert fit.observed()["shed"].item() == pytest.approx(20 / 180)
    fit.save(tmp_path / "fit.json")
    assert "plain share" in jaxtag.load(tmp_path / "fit.json").summary()
    for asked in (
        lambda: fit.predict(1),
        lambda: SheddingModel(table, "gamma"),
        lambda: SheddingModel(table, rate=0.1),
    ):
        with pytest.raises(DataError, match="no times at liberty"):
            asked()
    with pytest.raises(DataError, match="no column for the time at liberty"):
        SheddingModel(table.assign(DAL=120))
