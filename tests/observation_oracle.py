"""Shedding as it is observed, worked out without jaxtag: by SciPy's splines, ODE solver and quadrature."""

import numpy as np
import pandas as pd
from scipy.integrate import quad_vec, solve_ivp
from scipy.interpolate import BSpline

STATES = ("both", "a_only", "b_only", "none")


def piecewise(rates, knots):
    return lambda t: rates[np.searchsorted(knots, t, "right")]


def spline(rates, knots):
    curve = BSpline([0, 0, 0, *knots, knots[-1], knots[-1]], [*rates, rates[-1]], 2)
    return lambda t: float(curve(min(t, knots[-1])))


def gamma(rate, heterogeneity):
    return lambda t: rate / (1 + rate * heterogeneity * t)


def states(hazards, initial, until, dependence=1.0, double_loss=0.0, ages=(0.0, 0.0)):
    """From a time up to `until` to the chances of `STATES`. Each tag is on at first with `initial`."""

    def change(t, chances):
        a, b = (hazard(age + t) for hazard, age in zip(hazards, ages, strict=True))
        both, only_a, only_b, _ = chances
        flows = np.array(
            [-(a + b) * both, b * both - dependence * a * only_a, a * both - dependence * b * only_b]
        )
        flows -= double_loss * chances[:3]
        return [*flows, -flows.sum()]

    a, b = initial
    start = [a * b, a * (1 - b), (1 - a) * b, (1 - a) * (1 - b)]
    return solve_ivp(change, (0, until), start, "DOP853", rtol=1e-11, atol=1e-13, dense_output=True).sol


def averaged(chances, first, last, weight):
    """The integral of the chances over a range of times, or their value at an exact one."""
    return (
        quad_vec(lambda t: chances(t) * weight(t), first, last, epsrel=1e-9)[0]
        if first < last
        else chances(first)
    )


def loglik(weights, counts, marked):
    """Of fish with these `counts` by outcome, given that they were seen."""
    weights = dict(zip(STATES, weights * np.array([1, 1, 1, marked]), strict=True))
    seen = sum(weights.values())
    weights["one"] = weights["a_only"] + weights["b_only"]
    return sum(n * np.log(weights[name] / seen) for name, n in counts.items() if n)


def animals(random, count, curve, initial, dependence=1.0, double_loss=0.0, visits=5):
    """Numbered tags of marked animals from their first tagging on. Half of the lost tags are replaced.

    `curve` has the cumulative `hazard_by` an age, and the `age_at` a cumulative hazard.
    """
    rows, number = [], iter(range(100, 10**9))
    for animal in range(count):
        tags = [None, None]  # each a number, the day on which it was put on, and the hazard that it can bear
        for visit, day in enumerate(np.cumsum([0, *random.integers(30, 700, visits)])):
            if visit:
                _shed(tags, rows[-1][1] / 365.25, day / 365.25, curve, dependence)
                if random.random() > np.exp(-double_loss * (day - rows[-1][1]) / 365.25):
                    tags = [None, None]
            fresh = [side for side in (0, 1) if tags[side] is None and (not visit or random.random() < 0.5)]
            for side in fresh:
                tags[side] = [f"T{next(number)}", day / 365.25, random.exponential()]
            rows.append((f"F{animal}", day, *(tag[0] if tag else "" for tag in tags)))
            for side in fresh:
                tags[side] = tags[side] if random.random() < initial else None
    return pd.DataFrame(rows, columns=["animal", "days", "tag_a", "tag_b"])


def _shed(tags, now, end, curve, dependence):
    while any(tags):
        pace = 1.0 if all(tags) else dependence
        falls = [
            tag[1] + curve.age_at(curve.hazard_by(now - tag[1]) + tag[2] / pace) if tag else np.inf
            for tag in tags
        ]
        until = min(*falls, end)
        for tag in filter(None, tags):
            tag[2] -= pace * (curve.hazard_by(until - tag[1]) - curve.hazard_by(now - tag[1]))
        if until == end:
            return
        tags[int(np.argmin(falls))], now = None, until


def sightings_loglik(table, hazards, initial, dependence, double_loss, marked):
    """Of a table from `animals`: each sighting, given the one before."""
    total = 0.0
    for _, rows in table.groupby("animal"):
        days, numbers = rows["days"].to_numpy(), rows[["tag_a", "tag_b"]].to_numpy()
        for now in range(1, len(rows)):
            on = numbers[now - 1]
            put_on = [days[list(numbers[:, side]).index(tag)] if tag else 0 for side, tag in enumerate(on)]
            start = [
                bool(tag) * (initial if day == days[now - 1] else 1)
                for tag, day in zip(on, put_on, strict=True)
            ]
            gap, ages = (days[now] - days[now - 1]) / 365.25, (days[now - 1] - np.array(put_on)) / 365.25
            a, b = (on != "") & (on == numbers[now])
            outcome = STATES[2 * (not a) + (not b)]
            total += loglik(
                states(hazards, start, gap, dependence, double_loss, ages)(gap), {outcome: 1}, marked
            )
    return total
