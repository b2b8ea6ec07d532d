"""The likelihoods and the solver in pure JAX, for use inside other programs.

Everything here takes and gives arrays, and works under `jit`, `grad`, `hessian`, `vmap` and `scan`. It
follows the precision of its inputs, changes no JAX setting, and reports failure as a status or a NaN.
`model.arrays` turns checked tables into the arrays that the likelihoods take.
"""

from jaxtag.core.cohorts import Cohorts, Rates
from jaxtag.core.curves import retention
from jaxtag.core.exponential import propagate
from jaxtag.core.hsh import hsh_root
from jaxtag.core.maximize import Maximum, maximize
from jaxtag.core.newton import Status
from jaxtag.core.returns import cohort_logliks, return_probabilities, returns_loglik
from jaxtag.core.shedding import carrying, outcome_probabilities, shedding_loglik
from jaxtag.core.states import Mortality, state_probabilities

__all__ = [
    "Cohorts",
    "Maximum",
    "Mortality",
    "Rates",
    "Status",
    "carrying",
    "cohort_logliks",
    "hsh_root",
    "maximize",
    "outcome_probabilities",
    "propagate",
    "retention",
    "return_probabilities",
    "returns_loglik",
    "shedding_loglik",
    "state_probabilities",
]
