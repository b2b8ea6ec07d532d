"""Whole tagging programmes, as the arguments of `ReturnsModel`: simulated, or in a folder of tidy tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import plain

TABLES = ("releases", "returns", "effort")


def tables(rng, releases, chances, effort, fisheries, fishery_area):
    """The three tables, with multinomial returns. `chances` is (cohort, period, fishery)."""
    releases = pd.DataFrame({"cohort": np.arange(len(chances)), **releases})
    cells = chances.reshape(len(chances), -1).clip(0)
    counts = rng.multinomial(releases["released"], np.c_[cells, 1 - cells.sum(1)])
    counts = counts[:, :-1].reshape(chances.shape)
    cohort, period, fishery = np.nonzero(counts)
    returns = {"cohort": cohort, "period": period, "fishery": np.take(fisheries, fishery)}
    grid = pd.MultiIndex.from_product([range(len(effort)), fisheries], names=["period", "fishery"])
    return {
        "releases": releases,
        "returns": pd.DataFrame(returns).assign(returns=counts[cohort, period, fishery]),
        "effort": grid.to_frame(False).assign(area=np.tile(fishery_area, len(effort)), effort=effort.ravel()),
    }


def routes(areas, movement):
    return list(zip(*(areas[ends].tolist() for ends in np.nonzero(movement)), strict=True))


def _neighbours(rng, areas, pairs):
    """Which areas have routes between them, both ways: those next in a row, and others at random."""
    distance = np.arange(areas) - np.arange(areas)[:, None]
    linked = distance == 1
    linked[tuple(rng.permutation(np.argwhere(distance > 1))[: pairs - areas + 1].T)] = True
    return linked | linked.T


def _in_schools(rng, rates, effort, fishery_area, cohorts, reporting, variance):
    """Fish keep together, so each chance of a return is multiplied by gamma variables of mean 1.

    One is the cell's own. The other is shared by the fisheries of an area, and lasts for four periods.
    """
    (release_area, release_period, released), (mortality, catchability, movement) = cohorts, rates
    places = (fishery_area, release_area, release_period)
    chances = plain.return_chances(mortality, catchability * effort, movement, *places).clip(0)
    shared = rng.gamma(1 / variance, variance, (len(released), len(effort), len(movement)))
    chances *= shared[:, np.arange(len(effort)) // 4][..., fishery_area]
    chances *= rng.gamma(1 / variance, variance, chances.shape)
    chances *= reporting / np.maximum(chances.sum((1, 2), keepdims=True), 1)
    areas = np.array([f"a{area}" for area in range(len(movement))])
    fisheries = [f"f{fishery:02}" for fishery in range(len(fishery_area))]
    releases = {"release_area": areas[release_area], "release_period": release_period, "released": released}
    given = tables(rng, releases, chances, effort, fisheries, areas[fishery_area])
    return given | {"routes": routes(areas, movement)}


def like_skipjack(period_length, reporting):
    """The shape of the western Pacific's skipjack tagging: 269 cohorts, 8 areas, 31 fisheries, 24 routes.

    Over 165 periods there are three campaigns of large releases, and a long series of small ones.
    """
    rng, periods = np.random.default_rng(4), 165
    fishery_area = np.sort(np.r_[np.arange(24) % 8, rng.integers(4, 8, 7)])
    opened = np.where(rng.random(31) < 0.35, rng.integers(0, 40, 31), 0)
    size = rng.lognormal(1.5, 1.2, 31)
    effort = size * rng.lognormal(-0.3, 0.8, (periods, 31)) * (np.arange(periods)[:, None] >= opened)
    catchability = rng.lognormal(np.log(0.06), 1.8, 31) / size
    movement = rng.lognormal(np.log(0.25), 1.2, (8, 8)) * np.where(rng.random((8, 8)) < 0.25, 1e-3, 1)
    campaigns = np.r_[0, rng.integers(0, 12, 24), rng.integers(45, 60, 30), rng.integers(115, 150, 30)]
    cohorts = (
        np.r_[rng.integers(3, 8, 85), rng.integers(0, 4, 184)],
        np.r_[campaigns, rng.integers(45, 161, 184)],
        np.r_[rng.lognormal(7.6, 1, 85), rng.lognormal(5.4, 0.9, 184)].astype(int),
    )
    rates = [period_length * rate for rate in (1.4, catchability, movement * _neighbours(rng, 8, 12))]
    return _in_schools(rng, rates, effort, fishery_area, cohorts, reporting, 1.5)


def schooling(rng, areas):
    """A few cohorts over 12 quarters, with four fisheries an area and sparse routes; and the true values."""
    fishery_area = np.arange(4 * areas) // 4
    size = rng.lognormal(3, 0.7, 4 * areas)
    effort = size * rng.lognormal(0, 0.5, (12, 4 * areas))
    catchability = rng.lognormal(np.log(0.05), 1, 4 * areas) / size
    movement = rng.lognormal(np.log(0.5), 1.2, (areas, areas)) * _neighbours(rng, areas, areas + 2)
    cohorts = (
        np.r_[np.arange(areas), rng.integers(areas)],
        np.r_[0, rng.integers(0, 3, areas)],
        rng.choice([400, 500, 2000, 4000], areas + 1),
    )
    mortality = rng.uniform(0.3, 1.2)
    rates = [0.25 * rate for rate in (mortality, catchability, movement)]
    given = _in_schools(rng, rates, effort, fishery_area, cohorts, 0.9, rng.uniform(0.3, 1.5))
    truth = {"mortality": mortality} | {f"catchability[f{at:02}]": q for at, q in enumerate(rates[1])}
    truth |= {f"movement[a{a}>a{b}]": movement[a, b] for a, b in np.argwhere(movement)}
    return given | {"period_length": 0.25, "reporting": 0.9}, truth


def write(given, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name in TABLES:
        given[name].to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame(given["routes"], columns=["from", "to"]).to_csv(folder / "routes.csv", index=False)


def read(folder):
    ends = pd.read_csv(Path(folder, "routes.csv"), dtype=str)
    paths = {name: Path(folder, f"{name}.csv") for name in TABLES}
    return paths | {"routes": list(zip(ends["from"], ends["to"], strict=True))}


def flags(given):
    """The same model for `jaxtag returns`, where the tables are files."""
    named = (
        f"--{name.replace('_', '-')}={given[name]}" for name in (*TABLES, "period_length", "max_periods")
    )
    moves = (f"--route={start}:{end}" for start, end in given["routes"])
    return [*named, *moves, f"--set=reporting={given['reporting']}"]
