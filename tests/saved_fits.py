"""Fits in each version of the saved format. The files are never written again: every jaxtag must read them.

shedding: simulated fish, with a formula, odd labels, a fixed entry, a prior and a dropped row.
returns: Hampton's analysis A, by his printed equations.
joint: simulated returns with a blank cell and a formula; shedding from a known fit and a shared model.
unfinished: a quadratic in calendar years, whose search stopped short and said that no estimate exists.

In version 2, robust is a sandwich by tagger, and effects has a random effect. bootstrap, study,
each, sweep, own_model and checkpoint are saved `Fits`.
"""

import functools
from pathlib import Path

import jaxtag

FOLDER = Path(__file__).parent / "data" / "saved"


def path(name):
    return FOLDER / f"{name}_v1.json"


@functools.cache
def loaded(name):
    return jaxtag.load(path(name))


@functools.cache
def bluefin(experiment=5):
    table = jaxtag.datasets.load("sbt_double_tag_returns")
    return jaxtag.SheddingModel(table[table.experiment == experiment]).fit()
