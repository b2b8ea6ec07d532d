"""What a shedding model's draws are made from, and simulated recapture records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, warn
from jaxtag.inference.marginal import with_drawn_effects
from jaxtag.inference.robust import too_few_clusters
from jaxtag.models.shedding.layout import (
    SheddingProblem,
    counts_of,
    fish_of,
    is_timed,
    rows_of_fish,
    totals_of,
)
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.samplers import OutcomeSampler, Resampler
from jaxtag.models.shedding.sightings import (
    NAMES,
    HistorySampler,
    previous_rows,
    starting_with,
    tag_names,
    tag_numbers,
    tags_before,
)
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
    if "gap" in problem.data:
        return _histories(problem, point)
    return OutcomeSampler(totals_of(problem), chances_of_records(problem, point))


def _histories(problem: SheddingProblem, point: np.ndarray) -> HistorySampler:
    data, count = problem.data, len(problem.layout.rows)
    if (totals_of(problem)[:count] != 1).any():
        raise DataError(
            "These animals were resampled, so their histories cannot be drawn. Use the first fit."
        )
    chances_of_records(problem, point)  # It refuses values that are out of range.
    size, chances = len(data["years"]), np.zeros((4, 4, count))
    chances[0, 0] = 1.0
    for before in (1, 2, 3):
        given = {**data, **starting_with(np.full(size, before))}
        found = run(SheddingKernel.chances, (problem.kernel,), point, given)
        chances[before] = [found[name][:count] for name in NAMES]
    records = problem.layout.design.assign(years=data["years"][:count])
    return HistorySampler(
        chances,
        previous_rows(records, problem.spec.options["fish"]),
        tags_before(data)[:count],
        tag_numbers(records["tags_new"]),
        np.broadcast_to(_unnamed_share(problem), size)[:count],
        problem.kernel.outcomes,
        size,
    )


def _resampler(problem: SheddingProblem, cluster: str | None) -> Resampler:
    outcomes, size = problem.kernel.outcomes, len(problem.data["years"])
    fish_column = problem.spec.options.get("fish")
    if (cluster := fish_column if cluster is None else cluster) is None:
        flat = np.concatenate(list(counts_of(problem).values()))
        places = np.flatnonzero(flat)
        return Resampler(outcomes, size, flat[places], np.arange(len(places)), places, np.ones(len(places)))
    table = fish_of(problem)
    column = find_column(table, cluster)
    require_values(table, [column])
    codes, levels = pd.factorize(table[column], sort=True)
    for text in too_few_clusters(column, len(levels)):
        warn(text)
    if fish_column not in (None, column) and _in_several(table[fish_column], codes):
        raise DataError(
            f"Some animals were seen in several levels of {column!r}, and an animal must be resampled whole. "
            "Choose a column that is fixed at tagging, or leave the cluster out."
        )
    counts = table[list(outcomes)].to_numpy(float)
    fish, outcome = np.nonzero(counts)
    places = outcome * size + rows_of_fish(problem)[fish]
    return Resampler(outcomes, size, np.ones(len(levels)), codes[fish], places, counts[fish, outcome])


def _in_several(animals: pd.Series, clusters: np.ndarray) -> bool:
    return bool((pd.Series(clusters).groupby(animals.to_numpy()).nunique() > 1).any())


def simulate(problem: SheddingProblem, point: np.ndarray, n: int | None, seed: int) -> pd.DataFrame:
    """The model's table, with all its columns, and new counts."""
    seed = require_whole("seed", seed, 0)
    stream, table = np.random.default_rng(seed), fish_of(problem)
    fish = table[list(COUNTS)].to_numpy(np.int64).sum(1)
    if n is not None:
        n = require_whole("n, the number of fish,", n, 1)
    if "gap" in problem.data:
        return _simulate_sightings(problem.conditional, with_drawn_effects(problem, point, stream), n, stream)
    if n is not None:
        fish = stream.multinomial(n, fish / fish.sum())
    chances = chances_of_records(problem.conditional, with_drawn_effects(problem, point, stream))
    shares = np.column_stack(list(chances.values()))[rows_of_fish(problem)]
    drawn = stream.multinomial(fish, shares / shares.sum(1, keepdims=True))
    table = table.drop(columns=[name for name in COUNTS if name not in chances])
    table = table.assign(**dict(zip(chances, drawn.T, strict=True)))[fish > 0].reset_index(drop=True)
    table.attrs = {}
    return table if is_timed(table) else table.drop(columns="years")


def _simulate_sightings(
    problem: SheddingProblem, point: np.ndarray, n: int | None, stream: np.random.Generator
) -> pd.DataFrame:
    table, fish = fish_of(problem), problem.spec.options["fish"]
    if n is not None:
        animal = pd.factorize(table[fish])[0]
        chosen = pd.DataFrame({"animal": stream.integers(0, animal.max() + 1, n), "id": np.arange(1, n + 1)})
        chosen = chosen.merge(pd.DataFrame({"animal": animal, "record": np.arange(len(table))}))
        table = table.iloc[chosen["record"]].assign(**{fish: chosen["id"].to_numpy()}).reset_index(drop=True)
    # The animals that were chosen are laid out on the model's own rows, so that they keep its parameters.
    rows = rows_of_fish(problem)[slice(None) if n is None else chosen["record"]]
    whole = _histories(problem, point)
    own = replace(
        whole,
        chances=whole.chances[..., rows],
        previous=previous_rows(table, fish),
        before=whole.before[rows],
        new=whole.new[rows],
        unnamed=whole.unnamed[rows],
        size=len(rows),
    )
    drawn = {name: values[0] for name, values in own(stream, 1).items()}
    table = table.drop(columns=[name for name in COUNTS if name not in own.outcomes]).assign(
        **{name: drawn[name].astype(np.int64) for name in own.outcomes},
        tags_before=tag_names(tags_before(drawn), "a_only" in own.outcomes),
    )
    table.attrs = {}
    return table.reset_index(drop=True)
