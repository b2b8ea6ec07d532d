"""Western Pacific skipjack with its release lengths, selectivity by gear and the exact mixing rule.

    python benchmarks/sized.py TABLES TAG_FILE [--moves start]

TABLES is the folder of the tidy tables that `run.py` takes. TAG_FILE is the same programme's MULTIFAN-CL
.tag file, which has the lengths. The exit status is 1 if the fit takes over 2 minutes or 4 GB.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
import programmes

import jaxtag

# The files name no gears. These are our reading of the 31 fisheries, from their regions and catches.
GEARS = np.take(["pole and line", "purse seine", "other"], list(map(int, "0120120122210112201120201120112")))
GROWTH = jaxtag.Growth(linf=80, k=0.85)  # about that of the assessment


def release_lengths(path):
    """A row for each cohort and length class that has fish."""
    lines = (line.partition("#")[0] for line in Path(path).read_text().splitlines())
    numbers = iter(" ".join(lines).split())

    def take(count):
        return np.array([float(next(numbers)) for _ in range(int(count))])

    groups, first, classes, width = take(4)
    rows = []
    for cohort, recaptures in enumerate(take(groups), 1):
        released = take(3 + classes)[3:]
        take(5 * recaptures)
        rows += [(cohort, first + width * (at + 0.5), released[at]) for at in np.flatnonzero(released)]
    return pd.DataFrame(rows, columns=["cohort", "release_length", "released"])


def arguments(folder, tag_file):
    given = programmes.read(folder)
    releases = pd.read_csv(given["releases"]).drop(columns="released").merge(release_lengths(tag_file))
    effort = pd.read_csv(given["effort"])
    effort["gear"] = GEARS[effort.fishery.factorize(sort=True)[0]]
    design = {"period_length": 0.25, "reporting": 0.6, "max_periods": 20, "on_bad": "drop"}
    sizes = {"growth": GROWTH, "selectivity": "logistic", "selectivity_50": "gear", "selectivity_95": "gear"}
    return (
        given | design | sizes | {"releases": releases, "effort": effort, "mixing": 1, "mixing_rule": "exact"}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables")
    parser.add_argument("tag_file")
    parser.add_argument("--moves", default="continuous")
    asked = parser.parse_args()
    began = time.perf_counter()
    fit = jaxtag.ReturnsModel(**arguments(asked.tables, asked.tag_file), moves=asked.moves).fit()
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(fit.params.filter(regex="mortality|selectivity").to_string())
    print(f"log-likelihood {fit.loglik:.3f}, converged {fit.converged}")
    print(f"{seconds:.0f} s, {time.process_time():.0f} s of CPU, {peak:.2f} GB")
    raise SystemExit(int(seconds > 120 or peak > 4))
