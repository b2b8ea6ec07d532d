"""The estimators of the tagging literature that are not likelihood fits."""

from jaxtag.classic.chi_square import recovery_test, return_pattern_test, return_rate_tests
from jaxtag.classic.grouped import kirkwood
from jaxtag.classic.mortality import hsh
from jaxtag.classic.pooling import corrected_recaptures, pooling_bias
from jaxtag.classic.regression import chapman, shedding_regression, two_period_estimates

__all__ = [
    "chapman",
    "corrected_recaptures",
    "hsh",
    "kirkwood",
    "pooling_bias",
    "recovery_test",
    "return_pattern_test",
    "return_rate_tests",
    "shedding_regression",
    "two_period_estimates",
]
