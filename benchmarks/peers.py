"""TMB and SciPy, refitting the very data sets that a jaxtag bootstrap drew."""

import functools
import json
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import plain
from scipy.special import expit, gammaln, logit, xlogy

SOURCES, BUILD = Path(__file__).parent / "tmb", Path(__file__).parent / "build"
HOW_TO_INSTALL = (
    "TMB is missing, so there are no ratios to it. On Debian or Ubuntu: apt-get install r-base-dev "
    "r-cran-tmb r-cran-rcppeigen. Elsewhere, install R and a C++ compiler, then install.packages('TMB')."
)


@functools.cache
def has_tmb():
    probe = ["Rscript", "-e", "library(TMB)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def build_tmb(name):
    """Compile a TMB template, unless that is done. It takes a minute or two."""
    if not has_tmb():
        print(HOW_TO_INSTALL)
        return
    BUILD.mkdir(exist_ok=True)
    source, built = (SOURCES / f"{name}.cpp").read_bytes(), BUILD / f"{name}.cpp"
    if not (built.exists() and built.read_bytes() == source and built.with_suffix(".so").exists()):
        built.write_bytes(source)
        command = f'TMB::compile("{built.name}", flags = "-O2", framework = "TMBad")'
        subprocess.run(["Rscript", "-e", command], cwd=BUILD, check=True, capture_output=True)


def _rscript(script, *arguments):
    command = ["Rscript", SOURCES / script, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


class Shedding:
    """The peers' arrays. Their parameters are log rate, log b and logit initial retention."""

    def __init__(self, given, fit, tables):
        self.years = np.sort(given["recaptures"]["days"].to_numpy()) / 365.25
        by_time = [table.groupby("years")[["both", "one"]].sum() for table in tables]
        self.counts = np.array([table.to_numpy().T.ravel() for table in by_time])
        rate, initial, heterogeneity = fit.params[["rate", "initial_retention", "heterogeneity"]]
        self.start = np.array([np.log(rate), -np.log(heterogeneity), logit(initial)])
        self.arrays, self.constant = {"model": 0, "t": self.years}, 0.0

    def loglik(self, z, counts):
        both = plain.both_tags(self.years, np.exp(z[0]), expit(z[2]), np.exp(-z[1]))
        return xlogy(counts, np.r_[both, 1 - both]).sum()


class Returns:
    """The peers' arrays. Their parameters are the logs of M, the catchabilities and the movement rates."""

    def __init__(self, given, fit, tables):
        homes = list(given["releases"]["release_area"])
        areas = list(dict.fromkeys([*homes, *given["effort"]["area"]]))
        effort = given["effort"].pivot(index="period", columns="area", values="effort")[areas]
        cells = pd.MultiIndex.from_product([homes, effort.index, areas])
        self.counts = np.array([self._counts(table).reindex(cells, fill_value=0) for table in tables])
        self.effort, self.released = effort.to_numpy(), given["releases"]["released"].to_numpy()
        self.seen = np.full((len(homes), len(effort)), float(given.get("reporting", 1)))
        for row, home in enumerate(homes):
            if "shedding" in given:
                self.seen[row] *= given["shedding"][home].carrying(np.arange(len(effort)) + 0.5)
        self.ends = np.array([[areas.index(end) for end in route] for route in given["routes"]]).T
        names = [f"catchability[{area}]" for area in areas] + [
            f"movement[{a}>{b}]" for a, b in given["routes"]
        ]
        self.start = np.log(fit.params[["mortality", *names]].to_numpy())
        self.arrays = {"model": 1 if given.get("solver") == "decoupled" else 2, "effort": self.effort}
        self.arrays |= {"w": self.seen, "released": self.released, "from": self.ends[0], "to": self.ends[1]}
        never = self.released - self.counts.reshape(len(tables), len(homes), -1).sum(-1)
        self.constant = (gammaln(self.released + 1) - gammaln(never + 1)).sum(1) - gammaln(
            self.counts + 1
        ).sum(1)

    @staticmethod
    def _counts(table):
        return table.groupby(["release_area", "period", "recapture_area"], observed=True)["returns"].sum()

    def loglik(self, z, counts):
        (cohorts, _), areas, rates = self.seen.shape, self.effort.shape[1], np.exp(z)
        movement = np.zeros((areas, areas))
        movement[tuple(self.ends)] = rates[1 + areas :]
        places = (np.arange(areas), np.arange(cohorts), np.zeros(cohorts, int))
        chances = plain.return_chances(rates[0], rates[1 : 1 + areas] * self.effort, movement, *places)
        chances = self.seen[..., None] * chances
        return plain.multinomial_loglik(counts.reshape(chances.shape), chances, self.released)


def problem(given, fit, tables):
    return (Shedding if "recaptures" in given else Returns)(given, fit, tables)


def _job(arrays):
    folder = BUILD / "job"
    folder.mkdir(exist_ok=True)
    for name, values in arrays.items():
        np.savetxt(folder / f"{name}.csv", np.atleast_1d(values), delimiter=",", fmt="%.17g")
    return folder


def tmb_effects(given, fit, tables):
    """Milliseconds per refit of a model with random effects, and the marginal log-likelihoods."""
    mean, sd = fit.params.to_numpy()[-2:]
    if "recaptures" in given:
        counts, constant = np.array([table[["both", "one"]].to_numpy().T.ravel() for table in tables]), 0.0
        group, levels = pd.factorize(tables[0]["tagger"])
        arrays = {
            "model": 0,
            "t": tables[0]["years"],
            "group": group,
            "effects": len(levels),
            "start": [mean, np.log(sd)],
        }
    else:
        counts, released = (
            np.array([table["returns"] for table in tables]),
            given["releases"]["released"].to_numpy(),
        )
        never = released - np.array([table.groupby("release_period")["returns"].sum() for table in tables])
        constant = (gammaln(released + 1) - gammaln(never + 1)).sum(1) - gammaln(counts + 1).sum(1)
        start = [mean, np.log(sd), np.log(fit.params["mortality"])]
        arrays = {"model": 1, "released": released, "effects": len(released) - 1, "start": start}
    folder = _job(arrays | {"Y": counts})
    ms = float(_rscript("effects.R", BUILD / "effects", folder))
    return ms, constant - np.loadtxt(folder / "tmb.csv", delimiter=",", ndmin=2)[:, 0]


def tmb(problem, settings=("quasi-newton", "newton")):
    """The fastest of these optimiser settings, its milliseconds per refit, and the log-likelihoods."""
    folder = _job(problem.arrays | {"Y": problem.counts, "start": problem.start})
    lines = _rscript("refit.R", BUILD / "peer", folder, len(problem.counts), *settings).splitlines()
    ms, setting = min((float(ms), setting) for setting, ms in map(str.split, lines))
    optima = np.loadtxt(folder / "tmb.csv", delimiter=",", ndmin=2)
    return setting, ms, problem.constant - optima[:, 0]


def tmb_programme(folder, options, fits, replicate, hessians=("differences", "exact")):
    """Seconds and log-likelihoods: of a fit of the tables in `folder`, and of a refit of a replicate."""
    drawn = BUILD / "replicate"
    drawn.mkdir(exist_ok=True)
    for name in ("releases", "returns"):
        fits.table(replicate, name).to_csv(drawn / f"{name}.csv", index=False)
    known = (options[name] for name in ("period_length", "reporting", "max_periods"))
    return json.loads(_rscript("programme.R", BUILD / "programme", folder, drawn, *known, *hessians))


def scipy(problem, count):
    """Milliseconds per refit, with finite differences."""
    began = time.perf_counter()
    for counts in problem.counts[:count]:
        plain.refit(lambda z, counts=counts: -problem.loglik(z, counts), problem.start)
    return 1000 * (time.perf_counter() - began) / count
