"""Kirkwood's grouped estimator, against Table 4 of Hampton & Kirkwood (1990)."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxtag
from jaxtag import DataError, classic

SBT = jaxtag.datasets.load("sbt_double_tag_returns")


def test_table_4_is_reproduced():
    published = jaxtag.datasets.load("sbt_double_tag_estimates").query("table == 4")
    misses = []
    for row in published.itertuples():
        options = {"initial_retention": "estimate" if row.model == 2 else 1}
        found = classic.kirkwood(
            SBT[SBT.experiment == row.experiment], "gamma" if row.model == 3 else "constant", **options
        )
        for name, value in found.params.items():
            se, digits = found.se[name], 3 if name == "rate" and row.rate < 0.1 else 2
            if name == "heterogeneity":
                name, value, se = "b", 1 / value, se / value**2
            assert round(value, digits) == getattr(row, name)
            misses.append(round(se, digits) != getattr(row, f"{name}_se"))
    assert (len(misses), sum(misses)) == (14, 3)


def test_exact_times_are_grouped_and_fitted_by_weighted_least_squares():
    fish = pd.DataFrame(
        {"years": [0.1, 0.9, 1.2, 2.9, 7], "both": [50, 40, 45, 20, 4], "one": [5, 15, 30, 31, 12]}
    )
    years, both, one = np.array([[0.5, 1.5, 2.5, 7.5], [90, 45, 20, 4], [20, 30, 31, 12]])

    def cost(rate):
        return 2 * np.log((both + one) @ (one / (one + 2 * both) + np.expm1(-rate * years)) ** 2)

    rate = optimize.minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-10}).x
    curvature = (cost(rate + 1e-5) - 2 * cost(rate) + cost(rate - 1e-5)) / 1e-10
    found = classic.kirkwood(fish, initial_retention=1)
    assert [found.params["rate"], found.se["rate"]] == pytest.approx([rate, curvature**-0.5], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": [0, 2, 4]}, "more classes than its 2 parameters"),
        ({"period": [0, 1, 2, np.inf]}, "finite breaks"),
        ({"period": [0, 0.5, 2, 3, 4]}, "spans a break"),
        ({"curve": "spline"}, "SheddingModel"),
    ],
)
def test_classes_that_cannot_be_fitted_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        classic.kirkwood(SBT[SBT.experiment == 7], **options)
