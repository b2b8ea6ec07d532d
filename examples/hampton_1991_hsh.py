"""Hampton (1991), Table 16: the bias of the HSH estimator, from 1,000 simulated programmes in place of 30."""

import jax
import numpy as np
import pandas as pd

import jaxtag
from jaxtag.core.hsh import hsh_root

roots = jax.jit(jax.vmap(hsh_root, in_axes=(0, 0, None)))

releases = jaxtag.datasets.load("sbt_analysis_a_releases")
catch = jaxtag.datasets.load("sbt_analysis_a_catch")
table_8 = jaxtag.datasets.load("sbt_analysis_estimates").query("analysis == 'A' and reporting == 1")
truth = table_8.set_index("parameter").estimate


def by_level(name):
    return truth.filter(like=f"{name}[").rename(lambda key: key[len(name) + 1 : -1]).to_dict()


def estimates(fish, areas):
    """One root for each replicate, from a matrix of times padded with returns of weight zero."""
    fish = fish.loc[fish.release_area.isin(areas), ["replicate", "years"]]
    released = releases.released[releases.release_area.isin(areas)].sum()
    sizes = np.bincount(fish.replicate)
    weights = np.arange(round(sizes.max(), -3) + 1000) < sizes[:, None]  # Few widths, so few compilations.
    years = np.zeros(weights.shape)
    years[weights] = fish.years  # The fish come in order of replicate.
    with jax.enable_x64(True):
        return np.asarray(roots(years, weights, released).mortality)


def batch(japanese_catchability, seed):
    fish = jaxtag.simulate_fish(
        releases,
        catch,
        mortality=truth["mortality"],
        catchability=by_level("catchability") | {"Japan": japanese_catchability},
        movement=by_level("movement"),
        replicates=100,
        seed=seed,
    )
    groups = {"NSW": ["NSW"], "SA": ["SA"], "pooled": ["NSW", "SA"]}
    return pd.DataFrame({name: estimates(fish, areas) for name, areas in groups.items()})


def study(title, japanese_catchability, paper):
    found = pd.concat(batch(japanese_catchability, seed) for seed in range(10))
    print(f"\n{title}\n{found.agg(['count', 'mean', 'std']).T.assign(**paper).round(3)}")


print(f"HSH estimates of natural mortality, whose true value is {truth['mortality']:.2f}")
study(
    "Japanese fishing mortality 0.007, as estimated",
    truth["catchability[Japan]"],
    {"paper_mean": [0.42, 0.43, 0.43], "paper_std": [0.023, 0.031, 0.015]},
)
study("Japanese fishing mortality 0.2", 0.2 / catch.catch[catch.area == "Japan"].mean(), {"paper_mean": 0.24})
