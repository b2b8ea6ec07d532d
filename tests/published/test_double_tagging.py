"""The eight bluefin double-tagging experiments, under each of Hampton & Kirkwood's four models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxtag

# From separate NumPy and SciPy code, to five decimals.
EXPECTED = pd.read_csv(Path(__file__).parents[1] / "data" / "sbt_double_tag_expected.csv")
MODELS = {1: ("constant", 1), 2: ("constant", "estimate"), 3: ("gamma", 1), 4: ("gamma", "estimate")}


@pytest.mark.parametrize("row", EXPECTED.to_dict("records"), ids=lambda r: f"{r['experiment']}-{r['model']}")
def test_each_fit_from_default_starts(row):
    records, (curve, initial) = jaxtag.datasets.load("sbt_double_tag_returns"), MODELS[row["model"]]
    own = records[records.experiment == row["experiment"]]
    fit = jaxtag.SheddingModel(own, curve, initial_retention=initial).fit()
    assert fit.converged and fit.loglik == pytest.approx(row["loglik"], abs=1e-4)
    assert fit.at_bound == [name for name in fit.params.index if np.isnan(row[f"{name}_se"])]
    for name, value in fit.params.items():
        if name in fit.at_bound:
            assert value == row[name] and np.isnan(fit.se[name])
        else:
            assert value == pytest.approx(row[name], rel=1e-4, abs=2e-5)
            assert fit.se[name] == pytest.approx(row[f"{name}_se"], rel=2e-3, abs=1e-5)


def test_fit_each_gives_the_same_as_one_batch():
    records = jaxtag.datasets.load("sbt_double_tag_returns")
    fits, expected = (
        jaxtag.SheddingModel(records, "gamma").fit_each("experiment"),
        EXPECTED.query("model == 4"),
    )
    assert list(fits.params.index) == list(expected.experiment) and fits.converged.all()
    np.testing.assert_allclose(fits.params, expected[fits.params.columns], rtol=1e-4, atol=2e-5)
    np.testing.assert_allclose(fits.loglik, expected.loglik, atol=1e-4)
