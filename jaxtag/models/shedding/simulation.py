"""What a shedding model's draws are made from, and simulated recapture records."""

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, warn
from jaxtag.inference.marginal import with_drawn_effects
from jaxtag.inference.robust import too_few_clusters
from jaxtag.models.shedding.layout import SheddingProblem, counts_of, fish_of, rows_of_fish, totals_of
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.samplers import OutcomeSampler, Resampler
from jaxtag.models.splitting import require_values
from jaxtag.optimize.compiling import run
from jaxtag.problem.problem import Sampler
from jaxtag.tables import COUNTS, find_column
from jaxtag.util.arguments import require_whole


def chances_of_records(problem: SheddingProblem, point: np.ndarray) -> dict[str, np.ndarray]:
    """The chance of each of the model's outcomes in each padded row. They sum to 1."""
    chances = run(SheddingKernel.chances, (problem.kernel,), point, problem.data)
    unnamed = _unnamed_share(problem)
    shares = {"a_only": 1 - unnamed, "b_only": 1 - unnamed, "one": unnamed}
    found = {name: chances[name] * shares.get(name, 1.0) for name in problem.kernel.outcomes}
    if not (np.sum(list(found.values()), 0)[totals_of(problem) > 0] > 0.5).all():
        raise DataError(
            "At these values, some fish of the table have a chance outside 0 to 1, or none of being seen. "
            "Give values that keep each parameter in its range at all their covariates."
        )
    return {name: np.nan_to_num(chance) for name, chance in found.items()}


def _unnamed_share(problem: SheddingProblem) -> np.ndarray | float:
    """Of fish with one tag, the share whose record does not say which: as in the data, within each level."""
    counts = problem.layout.counts
    if "one" not in counts or "a_only" not in counts:
        return float("one" in counts)
    single = counts["one"] + counts["a_only"] + counts["b_only"]
    stratum = np.zeros(len(single), int)
    stratum[: len(problem.layout.rows)] = problem.layout.strata()
    unnamed, total = np.bincount(stratum, counts["one"]), np.bincount(stratum, single)
    return np.where(total > 0, unnamed / np.maximum(total, 1), unnamed.sum() / max(total.sum(), 1))[stratum]


def sampler(problem: SheddingProblem, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
    if method == "resample":
        return _resampler(problem, cluster)
    return OutcomeSampler(totals_of(problem), chances_of_records(problem, point))


def _resampler(problem: SheddingProblem, cluster: str | None) -> Resampler:
    outcomes, size = problem.kernel.outcomes, len(problem.data["years"])
    if cluster is None:
        flat = np.concatenate(list(counts_of(problem).values()))
        places = np.flatnonzero(flat)
        return Resampler(outcomes, size, flat[places], np.arange(len(places)), places, np.ones(len(places)))
    table = fish_of(problem)
    column = find_column(table, cluster)
    require_values(table, [column])
    codes, levels = pd.factorize(table[column], sort=True)
    for text in too_few_clusters(column, len(levels)):
        warn(text)
    counts = table[list(outcomes)].to_numpy(float)
    fish, outcome = np.nonzero(counts)
    places = outcome * size + rows_of_fish(problem)[fish]
    return Resampler(outcomes, size, np.ones(len(levels)), codes[fish], places, counts[fish, outcome])


def simulate(problem: SheddingProblem, point: np.ndarray, n: int | None, seed: int) -> pd.DataFrame:
    """The model's table, with all its columns, and new counts."""
    require_whole("seed", seed, 0)
    stream, table = np.random.default_rng(seed), fish_of(problem)
    fish = table[list(COUNTS)].to_numpy(np.int64).sum(1)
    if n is not None:
        require_whole("n, the number of recaptures,", n, 1)
        fish = stream.multinomial(n, fish / fish.sum())
    chances = chances_of_records(problem.conditional, with_drawn_effects(problem, point, stream))
    shares = np.column_stack(list(chances.values()))[rows_of_fish(problem)]
    drawn = stream.multinomial(fish, shares / shares.sum(1, keepdims=True))
    table = table.drop(columns=[name for name in COUNTS if name not in chances])
    table = table.assign(**dict(zip(chances, drawn.T, strict=True)))[fish > 0].reset_index(drop=True)
    table.attrs = {}
    return table
