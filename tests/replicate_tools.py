"""What the tests of threads, workers and checkpoints share."""

import contextlib
import functools

import pandas as pd

import jaxtag
from jaxtag.resampling import bootstrap


def experiment(number=7):
    table = jaxtag.datasets.load("sbt_double_tag_returns")
    return table[table.experiment == number]


@functools.cache
def shedding_fit():
    return jaxtag.SheddingModel(experiment()).fit()


def assert_same(fits, others):
    """Equal to the last bit, in the rows of `fits`."""

    def whole(each):
        return pd.concat([each.params, each.se, each.loglik, each.converged], axis=1)

    pd.testing.assert_frame_equal(whole(fits), whole(others)[: len(fits)], check_exact=True)


def watch_progress(monkeypatch, react=lambda amounts: None):
    """A list that gets each amount of progress from now on. `react` sees it after each."""
    amounts = []

    def advance(amount):
        amounts.append(amount)
        react(amounts)

    monkeypatch.setattr(bootstrap, "progress", lambda *_: contextlib.nullcontext(advance))
    return amounts
