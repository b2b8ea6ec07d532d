"""The models that are timed. All data but analysis A's are simulated, from fixed seeds."""

import numpy as np
import pandas as pd
import plain
import programmes

import jaxtag

BLUEFIN_SHEDDING = {
    "NSW": jaxtag.Retention("constant", rate=0.17, initial_retention=0.98),
    "SA": jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
}


def arguments(name):
    """The keyword arguments of a workload's model."""
    if name == "shedding":
        return {"recaptures": recaptures(), "curve": "gamma"}
    if name == "expm8":
        return programme()
    releases, returns, effort = (
        jaxtag.datasets.load(f"sbt_analysis_a_{table}") for table in ("releases", "returns", "catch")
    )
    return {
        "releases": releases,
        "returns": returns,
        "effort": effort.rename(columns={"catch": "effort"}),
        "shedding": BLUEFIN_SHEDDING,
        "routes": [("NSW", "SA"), ("NSW", "Japan"), ("SA", "NSW"), ("SA", "Japan")],
        "solver": "expm" if name == "expm3" else "decoupled",
    }


def model(given):
    return (jaxtag.SheddingModel if "recaptures" in given else jaxtag.ReturnsModel)(**given)


def recaptures():
    """4,061 recaptures on 1,002 distinct days."""
    rng = np.random.default_rng(1)
    days = np.ceil(rng.gamma(0.9, 330, 4061) + (rng.random(4061) < 0.02) * rng.exponential(1500, 4061))
    days, fish = np.unique(days, return_counts=True)
    both = rng.binomial(fish, plain.both_tags(days / 365.25, 0.6, 0.95, 2.0))
    return pd.DataFrame({"days": days.astype(int), "both": both, "one": fish - both})


def sightings(animals, visits=5):
    """Marked animals with numbered tags, from their first tagging on. Half of the lost tags are replaced."""
    rng = np.random.default_rng(3)
    day, on = rng.integers(0, 3650, animals), np.ones((2, animals), bool)
    number, new, rows = np.arange(2 * animals).reshape(2, -1) + 1000, on, []
    for visit in range(visits):
        if visit:
            gap = rng.integers(1, 900, animals)
            kept = on & (rng.random(on.shape) < np.where(new, 0.95, 1) * np.exp(-0.2 * gap / 365.25))
            new = ~kept & (rng.random(on.shape) < 0.5)
            day, on, number = day + gap, kept | new, np.where(new, number + 2 * animals, number)
        a, b = np.where(on, np.char.add("T", number.astype(str)), "")
        date = (np.datetime64("2000-01-01") + day).astype(str)
        rows.append(pd.DataFrame({"animal": np.arange(animals), "date": date, "tag_a": a, "tag_b": b}))
    return pd.concat(rows)


def dated_fish(count, unit):
    """Recapture dates to the day ("D"), the month ("M") or the year ("Y"). Each fish has its own length."""
    rng = np.random.default_rng(4)
    days = np.ceil(rng.exponential(365.25, count)).astype(int)
    released = np.datetime64("2000-01-01") + rng.integers(0, 3650, count)
    dates = {"release_date": released, "recapture_date": (released + days).astype(f"datetime64[{unit}]")}
    both = rng.random(count) < plain.both_tags(days / 365.25, 0.6, 0.95, 2.0)
    table = pd.DataFrame({name: values.astype(str) for name, values in dates.items()})
    return table.assign(tags=1 + both, length=rng.normal(0, 1, count))


def measured_fish(count):
    """A row for each fish, with a time and a length of its own."""
    rng = np.random.default_rng(2)
    years, length = rng.gamma(0.9, 0.9, count), rng.normal(100, 15, count)
    both = rng.random(count) < plain.both_tags(years, 0.6 * np.exp((length - 100) / 50), 0.95, 2.0)
    return pd.DataFrame({"years": years, "tags": 1 + both, "length": length})


def programme(areas=8, periods=40, cohorts=8, fisheries=None, period_length=1.0, reach=1, spread=False):
    """Areas in a row, with routes to those up to `reach` away. `spread` releases over the periods."""
    rng = np.random.default_rng(3)
    names = np.array([f"a{area:02}" for area in range(areas)])
    fishery_area = np.sort(np.arange(fisheries or areas) % areas)
    fleets = names if fisheries is None else [f"f{fishery:02}" for fishery in range(fisheries)]
    distance = np.abs(np.arange(areas) - np.arange(areas)[:, None])
    movement = rng.uniform(0.05, 0.3, distance.shape) * ((distance > 0) & (distance <= reach))
    catchability = rng.uniform(0.03, 0.08, len(fleets)) * areas / len(fleets)
    effort = rng.uniform(0.5, 1.5, (periods, len(fleets))) * period_length
    release_area = np.arange(cohorts) % areas
    release_period = np.arange(cohorts) * int(0.9 * periods) // cohorts * spread
    rates = (0.08 * period_length, catchability * effort, movement * period_length)
    chances = 0.9 * plain.return_chances(*rates, fishery_area, release_area, release_period)
    releases = {"release_area": names[release_area], "released": 5000, "release_period": release_period}
    return programmes.tables(rng, releases, chances, effort, fleets, names[fishery_area]) | {
        "routes": programmes.routes(names, movement),
        "reporting": 0.9,
        "last_period": periods - 1,
        "period_length": period_length,
    }


def large_programme():
    """330 cohorts, 8 areas, 30 fisheries and 170 quarters, with 81 parameters."""
    return programme(8, 170, 330, fisheries=30, period_length=0.25, reach=5, spread=True)


def taggers(count=20, fish=100):
    """So many recaptures for each tagger, each at a time of its own."""
    rng = np.random.default_rng(4)
    tagger, years = np.repeat(np.arange(count), fish), rng.gamma(1.5, 1.0, count * fish)
    kept = np.exp(-0.2 * np.exp(0.5 * rng.normal(size=count))[tagger] * years)
    table = pd.DataFrame(
        {"years": years, "tagger": tagger, "tags": 1 + (rng.random(len(kept)) < kept / (2 - kept))}
    )
    return {"recaptures": table, "rate": "~ (1 | tagger)", "initial_retention": 1}


def random_walk(years=40):
    """A cohort of 1,000 in each year, in one area whose fishing mortality wanders."""
    rng = np.random.default_rng(5)
    fishing, rows = 0.15 * np.exp(np.r_[0, rng.normal(0, 0.15, years - 1).cumsum()]), []
    for cohort in range(years):
        alive = 1000
        for year in range(cohort, years):
            alive -= (dead := rng.binomial(alive, -np.expm1(-fishing[year] - 0.3)))
            rows.append((cohort, year, rng.binomial(dead, fishing[year] / (fishing[year] + 0.3))))
    returns = pd.DataFrame(rows, columns=["release_period", "period", "returns"])
    return {
        "releases": pd.DataFrame({"release_area": "sea", "release_period": range(years), "released": 1000}),
        "returns": returns.assign(release_area="sea", recapture_area="sea"),
        "catchability": "~ rw(period)",
    }
