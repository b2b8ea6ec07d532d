"""The returns likelihood in plain NumPy and SciPy, a cohort and a period at a time. It imports no jaxtag."""

import math

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

DEFAULTS = {
    "mortality": "estimate",
    "catchability": "fishery",
    "movement": "route",
    "reporting": 1,
    "tagging_survival": 1,
    "dispersion": "estimate",
}


class Oracle:
    """Takes tidy tables and the options of `ReturnsModel`; `params` has the keys of `fit.params`.

    A parameter is "estimate", a number, columns, or a function of (params, cell), where `cell` is a dict of
    the cohort's columns, `period`, `age`, `area`, and the `route` or the effort table's row.
    `carrying(params, cell, years)` is the chance of still having a tag.
    """

    def __init__(
        self,
        releases,
        returns,
        effort=None,
        *,
        carrying=lambda params, cell, years: 1.0,
        routes=None,
        family="multinomial",
        mixing=0,
        max_periods=None,
        last_period=None,
        period_length=1.0,
        max_age=math.inf,
        **rules,
    ):
        assert rules.keys() <= DEFAULTS.keys()
        self.rules, self.carrying, self.family = DEFAULTS | rules, carrying, family
        self.max_age = max_age
        self.mixing, self.max_periods, self.dt = mixing, max_periods, period_length
        self.cohorts = [{"release_period": 0} | row for row in releases.to_dict("records")]
        self.last = (
            (returns if effort is None else effort).period.max() if last_period is None else last_period
        )
        if "fishery" not in returns:
            returns = returns.assign(fishery=returns.recapture_area)
        if effort is None:
            homes = returns.rename(columns={"recapture_area": "area"})[["area", "fishery"]].drop_duplicates()
            periods = pd.DataFrame(
                {"period": range(min(c["release_period"] for c in self.cohorts), self.last + 1)}
            )
            effort = homes.merge(periods, how="cross").assign(effort=period_length)
        self.effort = {}
        for row in effort.rename(columns={"catch": "effort"}).to_dict("records"):
            self.effort.setdefault(row["period"], []).append({"fishery": row["area"]} | row)
        self.areas = list(dict.fromkeys([*releases.release_area, *effort.area]))
        every = [(a, b) for a in releases.release_area.unique() for b in self.areas if a != b]
        self.routes = every if routes is None else routes
        self.key = [name for name in ("cohort", "release_area", "release_period") if name in returns]
        self.returns = returns.set_index([*self.key, "period", "fishery"]).returns.to_dict()

    def value(self, name, params, cell):
        rule = self.rules[name]
        if callable(rule):
            return rule(params, cell)
        if not isinstance(rule, str | list):
            return rule
        if rule == "estimate":
            return params[name]
        return params[f"{name}[{','.join(str(cell[column]) for column in np.atleast_1d(rule))}]"]

    def cohort(self, params, cohort):
        """The fish not returned while mixing, and a row for each later cell: its chance given that."""
        size, start = len(self.areas), cohort["release_period"]
        alive = np.eye(size)[self.areas.index(cohort["release_area"])]
        stop = self.last + 1 if self.max_periods is None else min(self.last + 1, start + self.max_periods)
        rows, early, taken = [], 0.0, 0.0
        for period in range(start, stop):
            elapsed, fleets = period - start, self.effort[period]
            age = math.floor(cohort.get("release_age", 0) + elapsed * self.dt + 1e-9)
            now = cohort | {"period": period, "age": min(age, self.max_age)}
            here = {area: next((f for f in fleets if f["area"] == area), fleets[0]) for area in self.areas}
            cells = {area: here[area] | now | {"area": area} for area in self.areas}
            generator = -np.diag([float(self.value("mortality", params, cells[area])) for area in self.areas])
            for origin, end in self.routes:
                rate = self.value("movement", params, cells[origin] | {"route": f"{origin}>{end}"})
                generator[self.areas.index(origin), [self.areas.index(origin), self.areas.index(end)]] += (
                    -rate,
                    rate,
                )
            fishing = []
            for fleet in fleets:
                fished = fleet["effort"] > 0 and elapsed >= self.mixing
                catchability = self.value("catchability", params, now | fleet) if fished else 0.0
                fishing.append(catchability * fleet["effort"] / self.dt)
                generator[(self.areas.index(fleet["area"]),) * 2] -= fishing[-1]
            # Van Loan's block matrix gives the exponential and its integral together.
            block = linalg.expm(np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]) * self.dt)
            fish_years, alive = alive @ block[:size, size:], alive @ block[:size, :size]
            kept = self.value("tagging_survival", params, now) * self.carrying(
                params, now, (elapsed + 0.5) * self.dt
            )
            for fleet, rate in zip(fleets, fishing, strict=True):
                count = self.returns.get((*(cohort[name] for name in self.key), period, fleet["fishery"]), 0)
                if np.isnan(count) or not (rate or count):
                    continue
                seen = kept * fleet.get("reporting", 1) * self.value("reporting", params, now | fleet)
                if elapsed < self.mixing:
                    early, taken = early + count, taken + count / (seen * fish_years.sum() / self.dt)
                else:
                    chance = seen * rate * fish_years[self.areas.index(fleet["area"])]
                    rows.append(now | fleet | {"returns": count, "chance": chance})
        at_risk = cohort["released"] - early
        share = max(cohort["released"] - taken, 0) / at_risk
        return at_risk, [row | {"chance": row["chance"] * share} for row in rows]

    def expected(self, params):
        """A frame of the cells that can have returns, with the `expected` number in each."""
        parts = (self.cohort(params, cohort) for cohort in self.cohorts if cohort["released"])
        return pd.DataFrame([row | {"expected": n * row["chance"]} for n, rows in parts for row in rows])

    def loglik(self, params):
        total = 0.0
        for cohort in (cohort for cohort in self.cohorts if cohort["released"]):
            fish, rows = self.cohort(params, cohort)
            counts, chances = (np.array([row[name] for row in rows], float) for name in ("returns", "chance"))
            if self.family == "poisson":
                total += stats.poisson.logpmf(counts, fish * chances).sum()
            elif self.family == "negative_binomial":
                d = np.array([self.value("dispersion", params, row) for row in rows])
                total += stats.nbinom.logpmf(counts, 1 / d, 1 / (1 + d * fish * chances)).sum()
            else:
                counts, chances = (
                    np.append(counts, fish - counts.sum()),
                    np.append(chances, 1 - chances.sum()),
                )
                total += special.gammaln(fish + 1) - special.gammaln(counts + 1).sum()
                if self.family == "multinomial":
                    total += special.xlogy(counts, chances).sum()
                else:
                    d, some = self.value("dispersion", params, cohort), counts > 0
                    weights = chances[some] / d
                    total += (special.gammaln(counts[some] + weights) - special.gammaln(weights)).sum()
                    total += special.gammaln(1 / d) - special.gammaln(fish + 1 / d)
        return total

    def maximum(self, start):
        """SciPy's estimates from a dict of positive values, each kept at 0 or above, and their loglik."""
        names, scale = list(start), np.array(list(start.values()), float)

        def loss(scaled):
            return min(-self.loglik(dict(zip(names, scaled * scale, strict=True))), 1e12)

        bounds, options = [(0, None)] * len(names), {"ftol": 1e-12, "maxiter": 500}
        found = optimize.minimize(loss, np.ones(len(names)), method="SLSQP", bounds=bounds, options=options)
        return pd.Series(found.x * scale, names), -found.fun


def bluefin_carrying(params, cell, years):
    """Hampton's curves for two tags, by release area."""
    single = {
        "NSW": 0.98 * math.exp(-0.17 * years),
        "SA": (1 + 0.78 * years / 0.26) ** -0.26,
        "SA_WA": (1 + 1.04 * years / 0.36) ** -0.36,
    }[cell["release_area"]]
    return single * (2 - single)
