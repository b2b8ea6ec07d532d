from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

from jaxtag import classic, datasets
from jaxtag.errors import DataError
from jaxtag.models.retention import Retention
from jaxtag.models.simulator.simulate import simulate_fish
from jaxtag.tables import read_programme

AREAS = ["N", "S", "refuge"]
HOME = {"seine": "N", "line": "N", "troll": "S", "nobody": "refuge"}
PERIODS = range(10, 18)
RELEASES = pd.DataFrame(
    {
        "release_area": ["N", "S", "N"],
        "release_period": [10, 10, 13],
        "release_age": [1.0, 2.5, 0.25],
        "released": [150_000, 100_000, 120_000],
    }
)
EFFORT = pd.DataFrame(
    [
        (period, area, fishery, 0 if fishery == "nobody" else 1 + (period * (i + 2)) % 5)
        for i, (fishery, area) in enumerate(HOME.items())
        for period in PERIODS
        if (fishery, period) != ("line", 12)
    ],
    columns=["period", "area", "fishery", "effort"],
)
RATES = {
    "mortality": {"N": lambda age: 0.2 + 0.3 / np.sqrt(age), "S": 0.4, "refuge": np.linspace(0, 0.7, 8)},
    "catchability": {
        "seine": 0.03,
        "line": lambda age: 0.05 if age >= 1 else 0.01,
        "troll": 0.06,
        "nobody": 0,
    },
    "movement": {"N>S": lambda period: period % 3, ("S", "N"): 1.5, "S>refuge": 2.0, "refuge>N": 0.8},
    "reporting": {"seine": 0.9, "line": 0.5, "troll": np.linspace(1, 0.6, 8), "nobody": 1},
}
ONE_AREA = pd.DataFrame({"release_area": ["N"], "released": [200_000]})
SIMPLE = {"mortality": 0.2, "catchability": 0.5, "last_period": 4}


def assert_counts_match(observed, expected):
    """Pearson's statistic is neither too large nor, since the variance matters too, too small."""
    observed, expected = np.asarray(observed), np.asarray(expected)
    assert observed[expected == 0].sum() == 0
    p_value = stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue
    assert 1e-4 < p_value < 1 - 1e-4


def expm_returns(area, start, age, alive):
    """Expected returns by (period, fishery) in quarters, each fishery being an absorbing state."""
    effort = EFFORT.set_index(["period", "fishery"]).effort
    state, cells = np.append(alive * (np.array(AREAS) == area), np.zeros(4)), {}
    for period in range(start, 18):
        now, k = age + (period - start) / 4, period - 10
        generator = np.zeros((7, 7))
        generator[[0, 1, 1, 2], [1, 0, 2, 0]] = period % 3, 1.5, 2.0, 0.8
        for i, q in enumerate([0.03, 0.05 if now >= 1 else 0.01, 0.06]):
            generator[[0, 0, 1][i], 3 + i] = q * effort.get((period, list(HOME)[i]), 0) * 4
        generator[:3, :3] -= np.diag(generator[:3].sum(1) + np.array([0.2 + 0.3 / now**0.5, 0.4, 0.1 * k]))
        state = np.append(state[:3], np.zeros(4)) @ expm(generator / 4)
        reported = state[3:6] * [0.9, 0.5, 1 - 0.4 * k / 7]
        cells |= {(period, fishery): value for fishery, value in zip(HOME, reported, strict=False)}
    return pd.Series(cells)


def test_returns_match_the_matrix_exponential_with_rates_by_area_period_and_age():
    survival = {"N": 0.8, "S": 0.9}
    fish = simulate_fish(RELEASES, EFFORT, **RATES, tagging_survival=survival, period_length=0.25)
    observed, expected = [], []
    for area, start, age, released in RELEASES.itertuples(index=False):
        own = fish[(fish.release_area == area) & (fish.release_period == start)]
        cells = expm_returns(area, start, age, released * survival[area])
        counts = own.groupby(["period", "fishery"], observed=True).size().reindex(cells.index, fill_value=0)
        assert counts.sum() == len(own)
        observed += [*counts, released - len(own)]
        expected += [*cells, released - cells.sum()]
    assert_counts_match(observed, expected)
    assert (np.floor(fish.years * 4) == fish.period - fish.release_period).all()
    assert (fish.fishery.astype(str).map(HOME) == fish.recapture_area.astype(str)).all()


def test_a_groupby_gives_a_returns_table_that_the_reader_takes():
    releases = RELEASES.assign(released=500)
    fish = simulate_fish(releases, EFFORT, **RATES, period_length=0.25)
    returns = fish.groupby(["release_area", "release_period", "period", "fishery"], observed=True).size()
    programme = read_programme(releases, returns.reset_index(name="returns"), EFFORT)
    assert programme.returns.returns.sum() == len(fish) > 100


def test_recapture_times_are_truncated_exponential():
    years = simulate_fish(ONE_AREA, **SIMPLE).years
    assert stats.kstest(years, stats.truncexpon(0.7 * 5, scale=1 / 0.7).cdf).pvalue > 1e-3


def like(dependence):
    """Tags on both, A, B at rate 0.4 and initial retention 0.9."""
    start = np.array([0.81, 0.09, 0.09])
    return start, np.array([[-0.8, 0.4, 0.4], [0, -0.4 * dependence, 0], [0, 0, -0.4 * dependence]])


CURVE = {"rate": 0.4, "initial_retention": 0.9}
UNLIKE = (Retention(**CURVE), Retention(rate=0.1))


class UnlikeFit:
    """Known only through `carrying`, as a fit is."""

    def carrying(self, years, tags):
        if tags == 1:
            raise DataError("The tags differ.")
        a, b = (curve.carrying(years, 1) for curve in UNLIKE)
        return {"A": a, "B": b, 2: a + b - a * b}[tags]


def as_fit(curve):
    return SimpleNamespace(carrying=curve.carrying)


@pytest.mark.parametrize(
    ("shedding", "tags", "start", "generator"),
    [
        (Retention(**CURVE), 2, *like(1)),
        (Retention(**CURVE, dependence=3), 2, *like(3)),
        (Retention(**CURVE, dependence=0), 2, *like(0)),
        (Retention(**CURVE, dependence=3), 1, [0, 0.9, 0], like(1)[1]),
        (UNLIKE, 2, [0.9, 0, 0.1], [[-0.5, 0.1, 0.4], [0, -0.4, 0], [0, 0, -0.1]]),
        (UnlikeFit(), 2, [0.9, 0, 0.1], [[-0.5, 0.1, 0.4], [0, -0.4, 0], [0, 0, -0.1]]),
        (as_fit(Retention(**CURVE)), 2, *like(1)),
        (UnlikeFit(), "B", [0, 0, 1], -0.1 * np.eye(3)),
        (UNLIKE, "B", [0, 0, 1], -0.1 * np.eye(3)),
    ],
)
def test_the_tags_left_match_a_markov_chain(shedding, tags, start, generator):
    fish = simulate_fish(ONE_AREA.assign(tags=tags), **SIMPLE, shedding=shedding, seed=2)
    step = expm(np.block([[generator - 0.7 * np.eye(3), 0.5 * np.eye(3)], [np.zeros((3, 6))]]))
    expected = [200_000 * (start @ np.linalg.matrix_power(step[:3, :3], k) @ step[:3, 3:]) for k in range(5)]
    counts = pd.crosstab(fish.period, fish.tags).reindex(columns=["both", "A", "B"], fill_value=0)
    assert_counts_match(
        np.append(counts, 200_000 - len(fish)), np.append(expected, 200_000 - np.sum(expected)).round(8)
    )


def test_a_fit_with_dependence_gives_the_right_returns_and_leaves_their_tags_blank():
    shedding = as_fit(Retention(rate=0.5, dependence=2))  # two stages, each at rate 1
    fish = simulate_fish(ONE_AREA, **SIMPLE, shedding=shedding)
    expected = 200_000 * quad(lambda t: 0.5 * (1 + t) * np.exp(-1.7 * t), 0, 5)[0]
    assert_counts_match([len(fish), 200_000 - len(fish)], [expected, 200_000 - expected])
    assert fish.tags.isna().all()


def test_dated_tables_give_what_numbered_ones_give():
    quarters = {period: f"1990-Q{period + 1}" for period in range(4)}
    releases = pd.DataFrame({"release_area": "N", "release_period": [0, 2], "released": 100})
    effort = pd.DataFrame({"period": range(4), "area": "N", "effort": [1, 2, 3, 4]})
    dated = releases.drop(columns="release_period").assign(tagged=["1990-01-01", "1990-07-01"])
    rates = {"mortality": 0.2, "catchability": 0.1, "period_length": 0.25}
    found = simulate_fish(
        dated, effort.assign(period=effort.period.map(quarters)), **rates, columns={"release_date": "tagged"}
    )
    pd.testing.assert_frame_equal(found, simulate_fish(releases, effort, **rates))


def test_reporting_comes_from_the_effort_table_and_paths_are_read(tmp_path):
    ONE_AREA.to_csv(tmp_path / "releases.csv", index=False)
    effort = pd.DataFrame({"period": [0, 1], "area": "N", "catch": 2.0, "reporting": [0.5, 0]})
    fish = simulate_fish(tmp_path / "releases.csv", effort, mortality=0, catchability=0.5)
    assert set(fish.period) == {0}
    assert len(fish) == pytest.approx(100_000 * (1 - np.exp(-1)), rel=0.015)


def test_fractional_releases_are_rounded_at_random_and_empty_cohorts_return_nothing():
    releases = pd.DataFrame({"release_area": ["N", "S"], "released": [2.3, 0]})
    fish = simulate_fish(releases, mortality=0, catchability=50, last_period=0, replicates=5000)
    sizes = fish.groupby("replicate").size()
    assert (set(sizes), set(fish.release_area)) == ({2, 3}, {"N"})
    assert sizes.mean() == pytest.approx(2.3, abs=0.03)


def test_with_no_fishing_the_table_is_empty():
    fish = simulate_fish(ONE_AREA, mortality=0, catchability=0, last_period=2, shedding=Retention(rate=0.1))
    assert fish.empty
    assert "years" in fish


def test_the_seed_decides_the_result():
    first, again, other = (simulate_fish(ONE_AREA.assign(released=99), **SIMPLE, seed=s) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def hamptons_fish(replicates, japanese_catchability=None):
    table = datasets.load("sbt_analysis_estimates").query("analysis == 'A' and reporting == 1")
    truth = dict(zip(table.parameter, table.estimate, strict=True))
    catchability, movement = (
        {key[len(name) + 1 : -1]: value for key, value in truth.items() if key.startswith(name)}
        for name in ("catchability", "movement")
    )
    return simulate_fish(
        datasets.load("sbt_analysis_a_releases"),
        datasets.load("sbt_analysis_a_catch"),
        mortality=truth["mortality"],
        catchability=catchability | {"Japan": japanese_catchability or catchability["Japan"]},
        movement=movement,
        replicates=replicates,
    )


def plain_roots(fish, released):
    def root(years):
        return brentq(lambda m: np.exp(m * years).sum() - released, 0, 5)

    return np.array([root(years.to_numpy()) for _, years in fish.groupby("replicate").years])


@pytest.mark.parametrize(
    ("japanese_catchability", "means"), [(None, [0.42, 0.43, 0.43]), (0.2 / 45.216, [0.24, 0.24, 0.24])]
)
def test_hsh_is_biased_as_in_hamptons_table_16(japanese_catchability, means):
    fish = hamptons_fish(100, japanese_catchability)
    released = {"NSW": 9513, "SA": 7328}
    roots = [plain_roots(fish[fish.release_area == area], size) for area, size in released.items()]
    roots.append(plain_roots(fish, 16_841))
    # The paper prints two decimals of a mean of 30 replicates.
    np.testing.assert_allclose(np.mean(roots, axis=1), means, atol=0.01)
    estimate = classic.hsh(fish[fish.replicate == 0], released, by="release_area")
    assert estimate.mortality == pytest.approx(roots[2][0])
    assert estimate.bias_corrected == pytest.approx(estimate.mortality, abs=estimate.se)
    assert estimate.se == pytest.approx(roots[2].std(), rel=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mortality": -0.1}, "mortality must be finite and not negative"),
        ({"mortality": "high"}, "mortality must be a number"),
        ({"mortality": [0.1, 0.2]}, "each of the 8 periods 10 to 17"),
        ({"mortality": {"N": 0.2, "S": 0.2}}, "no entry for 'refuge'"),
        ({"mortality": lambda length: 0.2}, "depends on length, so give growth"),
        ({"catchability": {"siene": 0.1}}, "Did you mean 'seine'"),
        ({"catchability": 1e6}, "Check the units"),
        ({"movement": {"N>refuje": 1}}, "Did you mean 'refuge'"),
        ({"movement": {"N>N": 1}}, "joins two areas"),
        ({"reporting": 80}, "between 0 and 1"),
        ({"tagging_survival": 1.5}, "between 0 and 1"),
        ({"shedding": 0.2}, "must be a Retention"),
        ({"shedding": UNLIKE, "tags": 1}, "which single tag"),
        ({"releases": RELEASES.assign(released=-1)}, "negative"),
        ({"tags": 3}, "tags must be"),
        ({"last_period": 18}, "no row for period 18"),
        ({"last_period": 12}, "released in period 13"),
        ({"replicates": 10**9}, "past the limit"),
        ({"effort": None}, "last_period="),
        ({"releases": RELEASES.drop(columns="release_age")}, "need a column 'release_age'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        simulate_fish(**{"releases": RELEASES.assign(released=50), "effort": EFFORT, **RATES, **options})
