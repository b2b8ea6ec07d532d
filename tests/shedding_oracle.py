"""Tag shedding worked out without jaxtag: by mpmath from the formulas, and by SciPy from Xiao's eq. 1."""

import functools
import itertools

import jax
import mpmath as mp
import numpy as np
from scipy.integrate import solve_ivp

STATES = ("both", "a_only", "b_only", "none")
EXTRA = {"constant": None, "gamma": "heterogeneity", "linear": "slope", "weibull": "shape"}


def named(curve, values):
    return dict(zip(("rate", "initial_retention", EXTRA[curve]), values, strict=False))


def exposure(curve, t, p):
    rate, t = mp.mpf(p["rate"]), mp.mpf(t)
    if curve == "gamma" and p["heterogeneity"] != 0:
        return mp.log1p(rate * p["heterogeneity"] * t) / p["heterogeneity"]
    if curve == "linear" and p["slope"] != 0:
        return (max(rate + p["slope"] * t, 0) ** 2 - max(rate, 0) ** 2) / (2 * p["slope"])
    return (rate * t) ** p["shape"] if curve == "weibull" else rate * t


def hazard(curve, t, p):
    if curve == "weibull":
        return p["shape"] * p["rate"] * (p["rate"] * t) ** (p["shape"] - 1)
    return max(p["rate"] + p.get("slope", 0) * t, 0) / (1 + p["rate"] * p.get("heterogeneity", 0) * t)


def independent_loglik(curve, years, counts, a, b, reporting=(1, 1), permanent_mark=False):
    total = mp.mpf(0)
    for row, t in enumerate(years):
        qa, qb = (p["initial_retention"] * mp.exp(-exposure(curve, t, p)) for p in (a, b))
        weights = {
            "both": qa * qb,
            "a_only": qa * (1 - qb) * reporting[0],
            "b_only": (1 - qa) * qb * reporting[1],
            "none": (1 - qa) * (1 - qb) * permanent_mark,
        }
        seen = sum(weights.values())
        weights["one"] = weights["a_only"] + weights["b_only"]
        total += sum(int(n[row]) * mp.log(weights[k] / seen) for k, n in counts.items() if n[row])
    return total


def exact_derivatives(function, point):
    """The value, gradient and Hessian of a function of a sequence, to far more than double precision."""
    with mp.workdps(60):
        point, unit = [mp.mpf(float(x)) for x in point], np.eye(len(point), dtype=int)

        def along(orders):
            return float(mp.re(mp.diff(lambda *x: function(x), point, orders.tolist())))

        hessian = np.zeros(unit.shape)
        for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
            hessian[i, j] = hessian[j, i] = along(unit[i] + unit[j])
        return float(function(point)), np.array([along(row) for row in unit]), hessian


@functools.cache
def _quick_options():
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(1)
    except jax.errors.JaxRuntimeError:  # XLA renames its options now and then
        return None
    return options


def quick_jit(function, **options):
    """`jax.jit` for code that runs a few times on a few rows: it compiles in a third of the time."""
    return jax.jit(function, compiler_options=_quick_options(), **options)


def with_derivatives(function, jit=quick_jit):
    """A compiled function that gives the value, gradient and Hessian in its first argument."""

    def gradient(*args):
        value, slope = jax.value_and_grad(function)(*args)
        return slope, (value, slope)

    def all_three(*args):
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(*args)
        return value, slope, hessian

    return jit(all_three)


def solve_states(curve, t, a, b, dependence=1.0, mortality=None):
    """Rows alive, caught and dead, by `STATES`. Time is u**5, which smooths a singular Weibull hazard."""
    starts, fishing, natural = mortality or ([0.0], np.zeros((1, 4)), np.zeros((1, 4)))
    ra, rb = a["initial_retention"], b["initial_retention"]
    state = np.r_[ra * rb, ra * (1 - rb), (1 - ra) * rb, (1 - ra) * (1 - rb), np.zeros(8)]

    def change(u, state, f, m):
        ha, hb = (hazard(curve, max(u, 1e-30) ** 5, p) for p in (a, b))
        both, only_a, only_b, _ = alive = state[:4]
        last_a, last_b = dependence * ha * only_a, dependence * hb * only_b
        shedding = np.array([-(ha + hb) * both, hb * both - last_a, ha * both - last_b, last_a + last_b])
        return 5 * u**4 * np.r_[shedding - (f + m) * alive, f * alive, m * alive]

    for start, stop, f, m in zip(starts, [*starts[1:], np.inf], fishing, natural, strict=True):
        if start < t:
            span = (start**0.2, min(stop, t) ** 0.2)
            state = solve_ivp(change, span, state, "DOP853", args=(f, m), rtol=1e-13, atol=1e-15).y[:, -1]
    return state.reshape(3, 4)
