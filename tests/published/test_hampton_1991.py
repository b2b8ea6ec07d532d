"""Hampton's (1991) Tables 8, 9, 12 and 13, and the exact solution of his model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from returns_programmes import bluefin

import jaxtag

# `paper` is as published. `as_printed` and `exact` are from separate code, good to five digits.
EXPECTED = pd.read_csv(Path(__file__).parents[1] / "data" / "sbt_analysis_expected.csv")
# Below the diagonal, row by row, in the order M, q1, q2, q3, T12, T21, T13, T23.
CORRELATIONS = {
    "A": """-.02  -.04 -.04  .81 -.03 -.06  .01 .09 -.16 .05  -.02 -.10 .37 -.02 -.04
            -.76 .24 .07 -.65 -.31 -.05  -.30 -.03 .68 -.26 .06 .39 .17""",
    "B": """.02  -.07 -.06  .81 .02 -.11  -.11 .15 -.21 -.01  -.06 -.09 .36 -.08 .02
            -.44 .06 .20 -.43 -.75 -.05  -.45 -.07 .62 -.41 .07 .48 .16""",
}
OPPOSITE_SIGNS = {"A": [(5, 4), (6, 5)], "B": [(6, 5)]}


@pytest.mark.parametrize("analysis", "AB")
@pytest.mark.parametrize(
    ("solver", "column"), [("hampton1991", "as_printed"), ("decoupled", "exact"), ("expm", "exact")]
)
@pytest.mark.slow
def test_every_reporting_rate_from_default_starts(analysis, solver, column):
    rows = EXPECTED[EXPECTED.analysis == analysis].set_index(["reporting", "parameter"])
    model = jaxtag.ReturnsModel(**bluefin(analysis.lower()), solver=solver)
    fits = model.sweep(reporting=list(rows.index.unique("reporting")))
    params, se = (frame.stack()[rows.index] for frame in (fits.params, fits.se))
    assert len(rows) == 48 and fits.converged.all()
    np.testing.assert_allclose(params, rows[column], rtol=1e-3, atol=0)
    inside = rows[column] > 0
    np.testing.assert_allclose(se[inside], rows[f"{column}_se"][inside], rtol=1e-3)
    assert se[~inside].isna().all() and not any(fit.unidentified for fit in fits)
    if solver == "hampton1991":
        assert ((params - rows.paper).abs() < 0.15 * se).all()


@pytest.mark.parametrize(("analysis", "south"), [("A", "SA"), ("B", "SA_WA")])
def test_correlations(analysis, south):
    routes = [f"NSW>{south}", f"{south}>NSW", "NSW>Japan", f"{south}>Japan"]
    names = ["mortality", *(f"catchability[{area}]" for area in ("NSW", south, "Japan"))]
    names += [f"movement[{route}]" for route in routes]
    fit = jaxtag.ReturnsModel(**bluefin(analysis.lower()), solver="hampton1991").fit()
    published, below = np.zeros((8, 8)), np.tril_indices(8, -1)
    published[below] = [float(number) for number in CORRELATIONS[analysis].split()]
    for cell in OPPOSITE_SIGNS[analysis]:
        published[cell] *= -1
    np.testing.assert_allclose(fit.corr.loc[names, names].to_numpy()[below], published[below], atol=0.02)
