"""Models that the tests of uncertainty share, so that they share their compiled programs too."""

import functools
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import returns_programmes

import jaxtag

ALL_LOST = pd.DataFrame({"years": [0.5, 1, 2, 3], "both": 0, "one": [3, 4, 5, 2]})
NONE_LOST = ALL_LOST.assign(both=ALL_LOST["one"], one=0)
ONE_TIME = pd.DataFrame({"years": [1.5], "both": 300, "one": 100})


def quietly():
    return warnings.catch_warnings(action="ignore", category=jaxtag.FitWarning)


def experiment(number):
    table = jaxtag.datasets.load("sbt_double_tag_returns")
    return table[table["experiment"] == number]


def gamma(table, priors=None, **fixed):
    """With heterogeneity=0 this is the constant curve, by the same program."""
    return jaxtag.SheddingModel(table, "gamma", fixed=fixed, priors=priors)


def rate_only(table, priors=None):
    return gamma(table, priors, heterogeneity=0, initial_retention=1)


def shedding_loglik(table, rate, initial_retention=1.0, heterogeneity=0.0):
    """In NumPy, from Hampton and Kirkwood's formulas."""
    years = table["years"] if "years" in table else (table["years_from"] + table["years_to"]) / 2
    exposure = rate * years.to_numpy()
    exposure = np.log1p(exposure * heterogeneity) / heterogeneity if heterogeneity > 0 else exposure
    kept = initial_retention * np.exp(-exposure)
    both = (kept / (2 - kept)).clip(1e-300, 1 - 1e-16)
    return table["both"].to_numpy() @ np.log(both) + table["one"].to_numpy() @ np.log1p(-both)


def bluefin(analysis, **options):
    return jaxtag.ReturnsModel(**returns_programmes.bluefin(analysis), **options)


@functools.cache
def bluefin_fit(analysis, mortality="estimate"):
    with quietly():
        return bluefin(analysis, mortality=mortality).fit()


def normal_means(observed, cov, lower=None):
    """One draw of a normal vector `mean`, whose likelihood is exactly a parabola."""
    data = {"observed": np.array(observed, float), "precision": np.linalg.inv(cov)}

    def loglik(params, data):
        error = data["observed"] - params["mean"]
        return -error @ data["precision"] @ error / 2

    return jaxtag.Model(loglik, {"mean": jnp.ones(len(observed))}, data, lower)
