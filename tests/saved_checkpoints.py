"""The fits whose bootstraps, with seed 1, are in tests/data/saved/checkpoints.

Those folders stand for users' stored work. Their names give their version or format. Never regenerate them.
"""

import functools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from replicate_tools import experiment, shedding_fit

import jaxtag

SEED = 1


def copy_of(name, folder):
    return Path(
        shutil.copytree(Path(__file__).parent / "data" / "saved" / "checkpoints" / name, folder / name)
    )


@functools.cache
def analysis_a():
    tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
    return jaxtag.ReturnsModel(*tables).fit()


@functools.cache
def programme():
    """Two areas, six fisheries and 60 cohorts, with 13,680 followed cells."""
    releases = pd.DataFrame({"cohort": np.arange(60), "released": 500})
    releases = releases.assign(release_area=["east", "west"] * 30, release_period=np.arange(60) // 12)
    effort = pd.MultiIndex.from_product([range(40), range(6)], names=["period", "fishery"]).to_frame(False)
    effort["area"] = np.where(effort["fishery"] < 3, "east", "west")
    effort["effort"] = 1 + (effort["period"] * (1 + effort["fishery"])) % 7 / 7
    cells = releases.merge(effort, how="cross").query("period >= release_period")
    elapsed, home = cells["period"] - cells["release_period"], cells["area"] == cells["release_area"]
    share = 0.5 + np.where(home, 0.5, -0.5) * np.exp(-0.3 * (elapsed + 0.5))
    expected = 8 * cells["effort"] * share * np.exp(-0.2 * elapsed)
    returns = cells[["cohort", "period", "fishery"]].assign(returns=(expected + cells["cohort"] / 60) // 1)
    return jaxtag.ReturnsModel(releases, returns[returns["returns"] > 0], effort).fit()


@functools.cache
def formula():
    """A rate by a covariate far from 0, and a fixed parameter."""
    recaptures = experiment().assign(length=lambda table: 100.0 + np.arange(len(table)) * 7 % 11)
    return jaxtag.SheddingModel(recaptures, rate="~ length", fixed={"initial_retention": 0.98}).fit()


FITS = {"formula": formula, "shedding": shedding_fit, "analysis_a": analysis_a, "programme": programme}
