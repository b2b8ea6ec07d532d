"""Checkpoints that an earlier jaxtag wrote open whole."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from replicate_tools import assert_same, experiment, shedding_fit
from saved_checkpoints import FITS, SEED, copy_of

import jaxtag
from jaxtag import DataError
from jaxtag.resampling.job import Draws

# How many replicates each has, and the last one's first estimate and log-likelihood, as 0.1.0 printed them.
WRITTEN = {
    "shedding": (40, 0.04382757886851439, -1190.8754597795262),
    "formula": (20, 8.801019134917013, -1131.263736348937),
    "analysis_a": (12, 0.28760341752953156, -118.32146451064364),
    "programme": (6, 0.12847775829383562, -9376.387543760764),
}
NOT_REPRODUCED = r"from jaxtag 0\.1\.0, and this run does not give the same replicates.*jaxtag\.load\("


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_resumes(name, folder):
    stored, before, fit = jaxtag.load(folder), contents(folder), FITS[name]()
    n = len(stored)
    fits = fit.bootstrap(n + 2, SEED, checkpoint=folder)
    for field in ("params", "se"):
        old = getattr(stored, field).iloc[:, : len(fit.params)]
        np.testing.assert_array_equal(getattr(fits, field)[:n], old)
    np.testing.assert_array_equal(fits.loglik[:n], stored.loglik)
    np.testing.assert_allclose(fits.loglik, fit.bootstrap(n + 2, SEED).loglik, 0, 1e-6)
    assert contents(folder).items() > before.items()
    assert_same(fits, jaxtag.load(folder))  # The new ranges name the parameters.
    assert_same(fit.bootstrap(n + 2, SEED, checkpoint=folder), fits)


@pytest.mark.parametrize("name", WRITTEN)
def test_format_1_loads_without_its_model(name, tmp_path):
    fits, (n, estimate, loglik) = jaxtag.load(copy_of(f"{name}_0.1.0", tmp_path)), WRITTEN[name]
    assert isinstance(fits, jaxtag.Fits) and len(fits) == n and fits.converged.all()
    assert (fits.params.iloc[-1, 0], fits.loglik.iloc[-1]) == (estimate, loglik)
    assert "does not name its parameters" in " ".join(fits.summary().split())
    fits.to_csv(tmp_path / "fits.csv")
    assert pd.read_csv(tmp_path / "fits.csv")["loglik"].iloc[-1] == pytest.approx(loglik)


@pytest.mark.parametrize("name", ["shedding", "formula", "analysis_a"])
def test_format_1_resumes_with_its_replicates_unchanged(name, tmp_path):
    assert_resumes(name, copy_of(f"{name}_0.1.0", tmp_path))


@pytest.mark.slow
def test_format_1_of_a_large_programme_resumes_only_if_the_draws_are_the_same(tmp_path):
    folder, fit = copy_of("programme_0.1.0", tmp_path), FITS["programme"]()
    before, stored = contents(folder), jaxtag.load(folder)
    if np.allclose(fit.bootstrap(len(stored), SEED).loglik, stored.loglik, 0, 1e-6):
        assert_resumes("programme", folder)
    else:
        with pytest.raises(DataError, match=NOT_REPRODUCED):
            fit.bootstrap(10, SEED, checkpoint=folder)
        assert contents(folder) == before


def test_format_1_of_another_job_is_refused_and_left_as_it_is(tmp_path):
    folder, table = copy_of("shedding_0.1.0", tmp_path), experiment()
    before = contents(folder)
    one_more = table.assign(both=table["both"] + (np.arange(len(table)) == 0))
    for message, fit, options in [
        (r"another seed \(1, not 2\)", shedding_fit(), {"seed": 2}),
        (NOT_REPRODUCED, shedding_fit(), {"method": "resample"}),
        (NOT_REPRODUCED, jaxtag.SheddingModel(one_more).fit(), {}),
        (NOT_REPRODUCED, jaxtag.SheddingModel(table, fixed={"rate": 0.05}).fit(), {}),
        (NOT_REPRODUCED, FITS["formula"](), {}),
    ]:
        with pytest.raises(DataError, match=message):
            fit.bootstrap(50, **{"seed": SEED} | options, checkpoint=folder)
    assert contents(folder) == before


def test_a_change_that_spares_the_first_draws_is_found_in_either_format(tmp_path, monkeypatch):
    old, new, draw = copy_of("shedding_0.1.0", tmp_path), tmp_path / "new", Draws.data
    shedding_fit().bootstrap(40, SEED, checkpoint=new)

    def changed(draws, first, stop):
        return draw(draws if first < 35 else dataclasses.replace(draws, seed=99), first, stop)

    monkeypatch.setattr(Draws, "data", changed)
    for folder, message in ((old, NOT_REPRODUCED), (new, "draws differently")):
        with pytest.raises(DataError, match=message):
            shedding_fit().bootstrap(50, SEED, checkpoint=folder)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "checkpoint.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(DataError, match="format 99.*Upgrade jaxtag"):
        shedding_fit().bootstrap(10, checkpoint=tmp_path)


def test_format_2_loads_by_name_and_resumes(tmp_path):
    folder = copy_of("formula_format_2", tmp_path)
    stored, (_, estimate, _) = jaxtag.load(folder), WRITTEN["formula"]
    assert list(stored.params) == ["rate:Intercept", "rate:length"]
    assert stored.params.iloc[-1, 0] == pytest.approx(estimate)
    assert_resumes("formula", folder)
