"""The returns likelihood with timing, sizes, mixing rules and sums, in plain NumPy. It imports no jaxtag."""

import itertools
import math

import numpy as np
from scipy import linalg, optimize, special, stats


class StepwiseOracle:
    """Takes tidy tables. The returns are by `key` of the releases and `by` of the effort.

    Each rate is a function of (params, cell), where `cell` is a dict of the release's columns, `period`,
    `age`, `mean_age`, `length`, `area`, and the `route` or the effort table's row. Catchability is of fully
    selected fish. `carrying(params, cell, years)` is the chance of still having a tag.
    """

    def __init__(self, releases, returns, effort, rates, *, routes, key="cohort", by="fishery", **options):
        self.rates, self.routes, self.by = rates, routes, by
        self.cohorts = {name: rows.to_dict("records") for name, rows in releases.groupby(key)}
        self.effort = {period: rows.to_dict("records") for period, rows in effort.groupby("period")}
        self.areas, self.groups = sorted({*effort.area, *releases.release_area}), sorted(set(effort[by]))
        self.returns = returns.set_index([key, "period", by]).returns.to_dict()
        self.option = options.get

    def rate(self, name, params, cell, otherwise=1.0):
        return self.rates[name](params, cell) if name in self.rates else otherwise

    def length(self, period):
        given = self.option("period_length", 1.0)
        return given[period] if isinstance(given, dict) else given

    def liberty(self, fish, period, share):
        before = sum(self.length(each) for each in range(fish["release_period"], period))
        absent = fish.get("release_time", 0) * self.length(fish["release_period"])
        return before + share * self.length(period) - absent

    def cell(self, fish, period):
        begins = fish.get("release_time", 0) if period == fish["release_period"] else 0
        middle, age = self.liberty(fish, period, (1 + begins) / 2), fish.get("release_age", 0)
        cell = fish | {"period": period, "begins": begins, "mean_age": age + middle}
        cell["age"] = math.floor(age + self.liberty(fish, period, begins) + 1e-9)
        if growth := self.option("growth"):
            room = max(growth.linf - fish["release_length"], 0)
            cell["length"] = fish["release_length"] + room * (1 - math.exp(-growth.k * middle))
        return cell

    def fishing(self, params, cell, fleet):
        """A fleet's F in the period, and its selectivity."""
        effort = fleet["effort"]
        if math.isnan(effort):
            effort = params[f"effort[{fleet['fishery']},{cell['period']}]"]
        selected = self.rate("selectivity", params, cell | fleet)
        return effort * self.rate("catchability", params, cell | fleet) * selected, selected

    def one_period(self, params, cell, alive, fishing):
        """The fish left; and for each fleet, the tagged fish caught and those alive in its season."""
        size, period, fleets = len(self.areas), cell["period"], self.effort[cell["period"]]
        moving, moves = np.zeros((size, size)), self.option("moves", "continuous")
        for start, end in self.routes:
            rate = self.rate("movement", params, cell | {"route": f"{start}>{end}", "area": start})
            moving[self.areas.index(start), [self.areas.index(start), self.areas.index(end)]] += (-rate, rate)
        if moves == "start" and not cell["begins"]:
            alive = alive + alive @ moving
        natural = np.diag([self.rate("mortality", params, cell | {"area": area}) for area in self.areas])
        seasons = np.array([(each.get("season_start", 0), each.get("season_end", 1)) for each in fleets])
        times = sorted({cell["begins"], 1, *seasons[seasons > cell["begins"]]})
        homes = np.array([[each["area"] == area for area in self.areas] for each in fleets], float)
        caught, met, shares = np.zeros((3, len(fleets)))
        for start, end in sorted([*itertools.pairwise(times), *zip(times, times, strict=True)]):
            share = np.array([_share(start, end, *season) for season in seasons])
            rates = (moving * (moves == "continuous") - natural) * (end - start) * self.length(period)
            rates -= np.diag((fishing * share) @ homes)
            block = linalg.expm(np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]))
            mean, alive = alive @ block[:size, size:], alive @ block[:size, :size]
            years = self.liberty(cell, period, (start + end) / 2)
            tagged = self.rates["carrying"](params, cell, years) if "carrying" in self.rates else 1.0
            mean *= tagged * self.rate("tagging_survival", params, cell)
            caught, met, shares = (
                caught + fishing * share * (homes @ mean),
                met + share * mean.sum(),
                shares + share,
            )
        return alive + alive @ moving * (moves == "end"), caught, met, shares

    def cohort(self, params, name):
        """The fish at risk, and for each fitted (period, group) its returns and their chance."""
        members, rule, limit = (
            self.cohorts[name],
            self.option("mixing_rule", "proportional"),
            self.option("max_periods"),
        )
        first, released = (
            min(each["release_period"] for each in members),
            sum(each["released"] for each in members),
        )
        alive = [
            np.eye(len(self.areas))[self.areas.index(each["release_area"])] * each["released"]
            for each in members
        ]
        mixing, found, early, taken = members[0].get("mixing", self.option("mixing", 0)), {}, 0.0, 0.0
        for period in range(first, max(self.effort) + 1):
            if limit and period - first >= limit and not self.option("pool_late"):
                break
            fleets = self.effort[period]
            group = np.array([[each[self.by] == label for label in self.groups] for each in fleets], float)
            counts = np.array([self.returns.get((name, period, label), 0) for label in self.groups], float)
            out = [at for at, each in enumerate(members) if each["release_period"] <= period]
            cells = [self.cell(members[at], period) for at in out]
            ordinary, selected = np.array(
                [[self.fishing(params, c, f) for f in fleets] for c in cells]
            ).transpose(2, 0, 1)
            reported = np.array([[self.rate("reporting", params, c | f) for f in fleets] for c in cells])

            def run(fishing, cells=cells, out=out):
                parts = [
                    self.one_period(params, *each)
                    for each in zip(cells, [alive[at] for at in out], fishing, strict=True)
                ]
                return [np.array(part) for part in zip(*parts, strict=True)]

            mixes = period - first < mixing
            pattern = np.where(group @ group.sum(0) > 1, ordinary, selected)
            fishing = 0 * ordinary if mixes and rule != "fished" else ordinary
            if mixes and rule in ("exact", "unadjusted"):
                fishing = _solved(run, pattern, group, reported if rule == "exact" else 1, counts)
            after, caught, met, shares = run(fishing)
            if mixes and rule == "proportional":
                fish = np.array([[members[at]["released"]] for at in out])
                returnable = (pattern * reported * met).sum(0) @ group
                exposed = (pattern * shares * fish).sum(0) @ group
                taken += (counts * exposed)[counts > 0] @ (1 / returnable[counts > 0])
            for at, numbers in zip(out, after, strict=True):
                alive[at] = numbers
            early += counts.sum() if mixes and rule != "fished" else 0
            for label, count, mean in zip(
                self.groups, counts, (caught * reported).sum(0) @ group, strict=True
            ):
                if not (mixes or np.isnan(count)):
                    cell = (min(period, first + limit) if limit else period, label)
                    found[cell] = found.get(cell, 0) + np.array([count, mean])
        left = (1 - taken / released) / (released - early)
        return released - early, {cell: (count, mean * left) for cell, (count, mean) in found.items()}

    def loglik(self, params):
        total, family = 0.0, self.option("family", "multinomial")
        for name in self.cohorts:
            fish, cells = self.cohort(params, name)
            cells = {cell: pair for cell, pair in cells.items() if any(pair)}
            (counts, chances), periods = (
                np.array(list(cells.values())).T,
                np.array([cell[0] for cell in cells]),
            )
            means = fish * chances
            if family == "multinomial":
                total += _multinomial(
                    np.append(counts, fish - counts.sum()), np.append(chances, 1 - chances.sum())
                )
            elif family == "conditional":
                total += sum(
                    _multinomial(counts[periods == each], chances[periods == each]) for each in set(periods)
                )
            elif family == "poisson":
                total += (special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum()
            else:
                d = np.array([self.rate("dispersion", params, {self.by: label}) for _, label in cells])
                size = means / d if family == "negative_binomial_linear" else 1 / d
                total += stats.nbinom.logpmf(counts, size, size / (size + means)).sum()
        return total


def _share(start, end, opens, closes):
    """Of a season's effort, in a stretch. Either may be a single moment."""
    if opens == closes:
        return float(start == end == opens)
    return max(min(end, closes) - max(start, opens), 0) / (closes - opens)


def _solved(run, pattern, group, reported, counts):
    some = counts > 0

    def fishing(logs):
        return pattern * (group[:, some] @ np.exp(logs))

    def excess(logs):
        return np.log(((run(fishing(logs))[1] * reported).sum(0) @ group)[some] / counts[some])

    return fishing(optimize.fsolve(excess, np.full(some.sum(), -2.0), xtol=1e-12) if some.any() else [])


def _multinomial(counts, weights):
    ways = special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum()
    return ways + special.xlogy(counts, weights / weights.sum()).sum()
