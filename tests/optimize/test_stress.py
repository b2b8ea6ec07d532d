"""A quick sample of benchmarks/stress.py, and of benchmarks/coverage_study.py."""

import importlib
from pathlib import Path

import pytest
from uncertainty_cases import quietly


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize(
    ("case", "count"),
    [("constant curve", 40), ("gamma curve", 25), ("Weibull curve", 15), ("returns, 2 areas", 12)],
)
@pytest.mark.slow
def test_the_default_fit_is_as_good_as_scipys_best_or_is_flagged(benchmark_module, case, count):
    rows = benchmark_module("stress").trial(case, range(count))
    plain = rows[rows["outcome"] == "plain"]
    assert len(plain) > count / 2
    assert plain["short"].max() < 1e-6
    assert plain["short"].median() > -1e-6  # SciPy does find these maxima.
    assert rows["optimal"].all()


def test_profile_intervals_cover_beside_a_bound(benchmark_module):
    model, truth = benchmark_module("coverage_cases").CASES["300 recaptures, retention 0.99"]()
    with quietly():
        limits = model.study(truth, 600).confint()
    true = limits.index.get_level_values("parameter").map(truth)
    covered = ((limits["lower"] <= true) & (true <= limits["upper"])).groupby("parameter").mean()
    assert covered.between(0.925, 0.99).all()


@pytest.mark.slow
def test_shedding_taken_as_known_covers_far_too_seldom(benchmark_module):
    study = benchmark_module("coverage_study")
    with quietly():
        rows = study.intervals(study.KNOWN, 0, bootstrap=False)
    assert 0.3 < rows["profile"][rows["parameter"] == "mortality"].mean() < 0.6
