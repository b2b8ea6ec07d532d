"""What a shedding model's draws are made from, and simulated recapture records."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.samplers import OutcomeSampler, Resampler
from jaxtag.models.splitting import require_values
from jaxtag.optimize.compiling import run
from jaxtag.tables import COUNTS, find_column
from jaxtag.util.arguments import require_whole

if TYPE_CHECKING:
    from jaxtag.models.shedding.layout import LaidOut


def chances_of_records(model: "LaidOut", point: np.ndarray) -> dict[str, np.ndarray]:
    """The chance of each of the model's outcomes in each padded row. They sum to 1."""
    chances = run(SheddingKernel.chances, (model._kernel,), point, model._data)
    unnamed = _unnamed_share(model)
    shares = {"a_only": 1 - unnamed, "b_only": 1 - unnamed, "one": unnamed}
    found = {name: chances[name] * shares.get(name, 1.0) for name in model._kernel.outcomes}
    if not (np.sum(list(found.values()), 0)[model._totals() > 0] > 0.5).all():
        raise DataError(
            "At these values, some fish of the table have a chance outside 0 to 1, or none of being seen. "
            "Give values that keep each parameter in its range at all their covariates."
        )
    return {name: np.nan_to_num(chance) for name, chance in found.items()}


def _unnamed_share(model: "LaidOut") -> np.ndarray | float:
    """Of fish with one tag, the share whose record does not say which: as in the data, within each level."""
    counts = model._counts_as_read
    if "one" not in counts or "a_only" not in counts:
        return float("one" in counts)
    single = counts["one"] + counts["a_only"] + counts["b_only"]
    stratum = np.zeros(len(single), int)
    stratum[: len(model._rows)] = model._strata()
    unnamed, total = np.bincount(stratum, counts["one"]), np.bincount(stratum, single)
    return np.where(total > 0, unnamed / np.maximum(total, 1), unnamed.sum() / max(total.sum(), 1))[stratum]


def sampler(model: "LaidOut", point: np.ndarray) -> OutcomeSampler:
    return OutcomeSampler(model._totals(), chances_of_records(model, point))


def resampler(model: "LaidOut", cluster: str | None) -> Resampler:
    outcomes, size = model._kernel.outcomes, len(model._data["years"])
    if cluster is None:
        flat = np.concatenate(list(model._counts().values()))
        places = np.flatnonzero(flat)
        return Resampler(outcomes, size, flat[places], np.arange(len(places)), places, np.ones(len(places)))
    table = model._fish
    column = find_column(table, cluster)
    require_values(table, [column])
    codes, levels = pd.factorize(table[column], sort=True)
    if len(levels) < 2:
        raise DataError(f"{column!r} has one level, so there are no clusters to resample.")
    counts = table[list(outcomes)].to_numpy(float)
    fish, outcome = np.nonzero(counts)
    places = outcome * size + model._row_of_fish[fish]
    return Resampler(outcomes, size, np.ones(len(levels)), codes[fish], places, counts[fish, outcome])


def simulate(model: "LaidOut", point: np.ndarray, n: int | None, seed: int) -> pd.DataFrame:
    """The model's table, with all its columns, and new counts."""
    require_whole("seed", seed, 0)
    stream, table = np.random.default_rng(seed), model._fish
    fish = table[list(COUNTS)].to_numpy(np.int64).sum(1)
    if n is not None:
        require_whole("n, the number of recaptures,", n, 1)
        fish = stream.multinomial(n, fish / fish.sum())
    chances = chances_of_records(model, point)
    shares = np.column_stack(list(chances.values()))[model._row_of_fish]
    drawn = stream.multinomial(fish, shares / shares.sum(1, keepdims=True))
    table = table.drop(columns=[name for name in COUNTS if name not in chances])
    table = table.assign(**dict(zip(chances, drawn.T, strict=True)))[fish > 0].reset_index(drop=True)
    table.attrs = {}
    return table
