"""Seeded random data sets that are hard on a solver: few fish, sparse tables, and truths on a bound.

Each maker takes a NumPy generator, and gives a model and the values that its data were drawn at.
"""

import numpy as np
import pandas as pd
import plain
import programmes

import jaxtag

PERIODS = 8


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def shedding(rng, curve="constant", by=None):
    """From 5 to 3,000 recaptures, half of the sets under 60, at up to 30 distinct times."""
    fish = int(5 * 600 ** (rng.random() ** 1.35))
    typical = log_uniform(rng, 0.05, 10)
    times = np.ceil(365.25 * typical * rng.gamma(1.3, 1 / 1.3, 30 if by is None else 15)) / 365.25
    years, length = rng.choice(times, fish), rng.choice([60.0, 90.0, 100.0, 130.0], fish)
    rate, kept = log_uniform(rng, 0.02, 3) / typical, rng.choice([1.0, 1.0, 0.99, 0.9, rng.uniform(0.5, 1)])
    truth = {"rate": rate, "initial_retention": kept}
    exposure = rate * years * np.ones((2, 1))
    if curve == "gamma":
        truth["heterogeneity"] = h = log_uniform(rng, 0.01, 10)
        exposure = np.log1p(exposure * h) / h
    elif curve == "weibull":
        truth["shape"] = log_uniform(rng, 0.4, 2.5)
        exposure = exposure ** truth["shape"]
    elif curve == "linear":
        truth["slope"] = rng.uniform(-1, 3) * rate / years.max()
        exposure = exposure + truth["slope"] * years**2 / 2
    options = {}
    if by == "tag":
        ratio = log_uniform(rng, 0.1, 10)
        truth |= {"rate[A]": rate, "rate[B]": ratio * truth.pop("rate")}
        exposure, options = exposure * [[1], [ratio]], {"rate": "tag", "permanent_mark": True}
    elif by == "length":
        length[:2] = 60, 130
        effect = rng.normal(0, 0.02)
        truth |= {"rate:Intercept": np.log(truth.pop("rate")) - 100 * effect, "rate:length": effect}
        exposure, options = exposure * np.exp(effect * (length - 100)), {"rate": "~ length"}

    a, b = kept * np.exp(-exposure)
    table = pd.DataFrame({"years": years, "length": length})
    if by == "tag":
        table = table.assign(tag_a=rng.random(fish) < a, tag_b=rng.random(fish) < b)
    else:
        table = table.assign(tags=1 + (rng.random(fish) < a / (2 - a)))
    if kept == 1 and rng.random() < 0.6:
        options["fixed"] = {"initial_retention": 1}
    return jaxtag.SheddingModel(table, curve, **options), truth


def returns(rng, areas=1):
    """From 5 to 500 returns, over 8 periods. With three areas, the last has no releases and no way out."""
    names = np.array(["north", "south", "ocean"][:areas])
    homes = np.array([0, 0, 0] if areas == 1 else [0, 1])
    starts = np.arange(3) if areas == 1 else np.zeros(2, int)
    linked = (np.arange(areas)[:, None] < 2) & ~np.eye(areas, dtype=bool)
    mortality, movement = log_uniform(rng, 0.03, 1.2), log_uniform(rng, 0.01, 1.5, linked.shape) * linked
    size = log_uniform(rng, 1e-2, 1e4, areas)  # Effort comes in any units.
    catchability = log_uniform(rng, 0.005, 0.5, areas) / size
    effort = rng.uniform(0.3, 1.7, (PERIODS, areas)) * size
    rates = (mortality, catchability * effort, movement)
    chances = 0.8 * plain.return_chances(*rates, np.arange(areas), homes, starts).clip(0)
    released = max(int(log_uniform(rng, 5, 500) / chances.sum()), 10)
    cells, counts = chances.reshape(len(homes), -1), np.zeros(1)
    while counts.sum() < 5:
        counts = rng.multinomial(released, np.c_[cells, 1 - cells.sum(1)])[:, :-1].reshape(chances.shape)

    cohort, period, area = np.nonzero(counts)
    releases = {"cohort": np.arange(len(homes)), "release_area": names[homes], "release_period": starts}
    found = {"cohort": cohort, "period": period, "recapture_area": names[area]}
    grid = pd.MultiIndex.from_product([range(PERIODS), names], names=["period", "area"]).to_frame(False)
    model = jaxtag.ReturnsModel(
        pd.DataFrame(releases).assign(released=released),
        pd.DataFrame(found).assign(returns=counts[cohort, period, area]),
        grid.assign(effort=effort.ravel()),
        reporting=0.8,
    )
    truth = {"mortality": mortality} | {
        f"catchability[{a}]": q for a, q in zip(names, catchability, strict=True)
    }
    return model, truth | {f"movement[{names[a]}>{names[b]}]": movement[a, b] for a, b in np.argwhere(linked)}


def schooling(rng):
    """Overdispersed returns from 5 to 8 areas, fitted as multinomial."""
    given, truth = programmes.schooling(rng, int(rng.integers(5, 9)))
    return jaxtag.ReturnsModel(**given), truth


SCHOOLING = "schooling, 5 to 8 areas"
# Each case has its maker, the maker's options, and how many data sets it adds to each round.
CASES = {
    "constant curve": (shedding, {}, 75),
    "gamma curve": (shedding, {"curve": "gamma"}, 100),
    "Weibull curve": (shedding, {"curve": "weibull"}, 50),
    "linear curve": (shedding, {"curve": "linear"}, 50),
    "rate by tag, permanent mark": (shedding, {"by": "tag"}, 25),
    "rate by a formula": (shedding, {"by": "length"}, 50),
    "returns, 1 area": (returns, {}, 75),
    "returns, 2 areas": (returns, {"areas": 2}, 50),
    "returns, 3 areas": (returns, {"areas": 3}, 25),
    SCHOOLING: (schooling, {}, 10),
}


def data_set(case, seed):
    maker, options, _ = CASES[case]
    return maker(np.random.default_rng([list(CASES).index(case), seed]), **options)
