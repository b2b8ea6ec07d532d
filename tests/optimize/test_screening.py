"""Restarts of returns models that are too large for many Newton searches."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from returns_oracle import Oracle

import jaxtag
from jaxtag.optimize import screening

FOLDER = Path(__file__).parents[1] / "data" / "local_optimum"
PAIRS = ["AB", "AC", "AD", "BC", "CD", "CE", "DE"]
OPTIONS = {"routes": [*map(tuple, PAIRS), *(tuple(pair[::-1]) for pair in PAIRS)], "period_length": 0.25}


@pytest.fixture(scope="module")
def tables():
    return [pd.read_csv(FOLDER / f"{name}.csv") for name in ("releases", "returns", "effort")]


@pytest.mark.slow
def test_the_default_fit_passes_a_false_maximum(tables, monkeypatch):
    model = jaxtag.ReturnsModel(*tables, **OPTIONS)
    fit = model.fit()
    assert fit.converged and all("scatter" in text for text in fit.warnings)
    assert fit.loglik == pytest.approx(-1268.15, abs=0.005)
    assert fit.loglik == pytest.approx(Oracle(*tables, **OPTIONS).loglik(fit.params))
    assert fit.params["mortality"] == pytest.approx(0.69, abs=0.005)
    monkeypatch.setattr(screening, "suspect", lambda *_: False)
    assert model.fit().loglik == pytest.approx(-1280.92, abs=0.005)


@pytest.mark.slow
def test_the_false_maximum_is_passed_when_movement_is_a_formula(tables):
    with pytest.warns(jaxtag.FitWarning, match="does not exist.*movement"):
        fit = jaxtag.ReturnsModel(*tables, **OPTIONS, movement="~ route").fit()
    assert fit.loglik == pytest.approx(-1268.15, abs=0.01)


@pytest.mark.slow
def test_areas_that_mix_at_once_are_named_with_the_cure():
    """Returns are alike in the two areas from the first period on, wherever the fish were released."""
    releases = pd.DataFrame({"release_area": ["A", "B"], "released": 1000})
    cells = pd.MultiIndex.from_product(
        [["A", "B"], range(4), ["A", "B"]], names=["release_area", "period", "recapture_area"]
    ).to_frame(index=False)
    returns = cells.assign(returns=np.round(80 * 0.6**cells.period))
    with pytest.warns(jaxtag.FitWarning) as caught:
        jaxtag.ReturnsModel(releases, returns).fit()
    assert any("A>B, B>A within a hundredth of a period" in str(each.message) for each in caught)
