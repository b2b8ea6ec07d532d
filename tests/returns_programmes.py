"""Simulated programmes for the tests of the returns model."""

import numpy as np
import pandas as pd
from returns_oracle import Oracle

import jaxtag

HOMES = {"seine": "north", "pole": "north", "line": "south", "trawl": "east"}
ROUTES = [("north", "south"), ("south", "north"), ("south", "east")]
CATCHABILITY = {"seine": 0.3, "pole": 0.015, "line": 0.2, "trawl": 0.4}
MOVEMENT = {"north>south": 0.5, "south>north": 0.3, "south>east": 0.4}
DESIGN = {"routes": ROUTES, "period_length": 0.5}
BLUEFIN_SHEDDING = {
    "NSW": jaxtag.Retention("constant", rate=0.17, initial_retention=0.98),
    "SA": jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
    "SA_WA": jaxtag.Retention("gamma", rate=1.04, heterogeneity=1 / 0.36),
}
KEY = ["cohort", "release_area", "release_period"]


def named(keyword, values):
    return {f"{keyword}[{level}]": value for level, value in values.items()}


TRUTH = {"mortality": 0.3} | named("catchability", CATCHABILITY) | named("movement", MOVEMENT)


def releases(scale=1):
    """Two cohorts share an area and a period, one is empty, and some sizes are fractional."""
    return pd.DataFrame(
        {
            "cohort": list("abcdefg"),
            "release_area": ["north", "north", "south", "south", "north", "south", "north"],
            "release_period": [10, 10, 10, 11, 13, 14, 15],
            "released": scale * np.array([900, 700.25, 800, 0, 650.5, 1000, 500]),
            "release_age": [1, 2.5, 1, 1, 2, 1.5, 1],
            "tags": [2, 1, 2, 2, 1, 2, 2],
            "tagger": ["Ana", "Bo", "Ana", "Bo", "Bo", "Ana", "Bo"],
            "length": [50.0, 80, 55, 60, 70, 62, 48],
        }
    )


def effort():
    """Half years from before the first release. Pole fishing has a gap, and line fishing a zero."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([range(9, 20), HOMES], names=["period", "fishery"]).to_frame(False)
    table["area"] = table.fishery.map(HOMES)
    table["effort"] = rng.uniform(0.1, 0.9, len(table)) * np.where(table.fishery == "pole", 10, 1)
    table["season"] = np.where(table.period % 2, "wet", "dry")
    table["warmth"] = np.sin(table.period * table.area.map({"north": 1, "south": 2, "east": 3}))
    table.loc[(table.fishery == "line") & (table.period == 16), "effort"] = 0
    return table[(table.fishery != "pole") | (table.period != 12)].reset_index(drop=True)


def counted(fish, key=KEY):
    return (
        fish.groupby([*key, "period", "fishery"], observed=True)
        .size()
        .reset_index(name="returns")
        .astype({"fishery": str})
    )


def programme():
    """Releases, returns and effort, with one cell that was not observed."""
    rates = {"mortality": 0.3, "catchability": CATCHABILITY, "movement": MOVEMENT, "reporting": 0.5}
    returns = counted(jaxtag.simulate_fish(releases(), effort(), **rates, period_length=0.5))
    blank = (returns.cohort == "c") & (returns.period == 12) & (returns.fishery == "line")
    return releases(), returns.assign(returns=returns.returns.mask(blank)), effort()


def one_area(family="multinomial", dispersion=0.0, cohorts=12, released=2000, seed=0):
    """Yearly cohorts at mortality 0.2 and catchability 0.3, drawn about the oracle's expectations."""
    rng = np.random.default_rng(seed)
    cohort = pd.DataFrame({"release_area": "sea", "release_period": range(cohorts), "released": released})
    fishing = pd.DataFrame(
        {"period": range(cohorts), "area": "sea", "effort": 1 + np.sin(range(cohorts)) / 2}
    )
    empty = cohort.assign(period=cohort.release_period, fishery="sea", returns=0).drop(columns="released")
    cells = Oracle(cohort, empty, fishing).expected({"mortality": 0.2, "catchability[sea]": 0.3})

    def draw(means):
        if family in ("poisson", "negative_binomial"):
            return rng.poisson(
                means * (rng.gamma(1 / dispersion, dispersion, len(means)) if dispersion else 1)
            )
        shares = np.append(means, released - means.sum()) / released
        return rng.multinomial(released, rng.dirichlet(shares / dispersion) if dispersion else shares)[:-1]

    cells["returns"] = cells.groupby("release_period").expected.transform(draw)
    return cohort, cells[list(empty)], fishing


def bluefin(analysis="a"):
    """The arguments of one of Hampton's analyses."""
    names = {"releases": "releases", "returns": "returns", "effort": "catch"}
    tables = {key: jaxtag.datasets.load(f"sbt_analysis_{analysis}_{name}") for key, name in names.items()}
    return tables | {"shedding": {area: BLUEFIN_SHEDDING[area] for area in tables["releases"].release_area}}
