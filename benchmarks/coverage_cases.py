"""The experiments of the coverage study. Each gives a model and the true values of its parameters."""

import dataclasses
import functools

import misspecified
import numpy as np
import pandas as pd
import plain
import workloads

import jaxtag
from jaxtag.resampling.bootstrap import study_job

RATE = 0.2
SIZES, RETENTIONS = (30, 300, 3000), (0.9, 0.99, 1.0)


def recaptures(fish):
    """Recaptures at 30 times, the quantiles of an exponential with mean 1.5 years. Outcomes are redrawn."""
    years = -1.5 * np.log1p(-(np.arange(30) + 0.5) / 30)
    return pd.DataFrame({"years": years, "both": fish // 30 - 1, "one": 1})


@functools.cache
def shedding(fish, curve="constant", **fixed):
    return jaxtag.SheddingModel(recaptures(fish), curve, fixed=fixed)


@functools.cache
def analysis_a(mortality="estimate"):
    return workloads.model(workloads.arguments("expm3") | {"mortality": mortality})


@functools.cache
def programme(joint):
    """Three cohorts of 5,000 single-tagged fish over six years, and 300 recaptures of double-tagged ones."""
    effort = np.array([[1.0], [1.3], [0.8], [1.1], [0.7], [1.2]])
    start = np.zeros(3, int)
    chances = plain.return_chances(0.4, 0.15 * effort, np.zeros((1, 1)), start[:1], start, np.arange(3))[
        ..., 0
    ]
    cohort, period = np.nonzero(chances)
    releases = {"release_area": "sea", "release_period": np.arange(3), "released": 5000}
    returns = {"release_area": "sea", "release_period": cohort, "period": period, "recapture_area": "sea"}
    return jaxtag.ReturnsModel(
        pd.DataFrame(releases),
        pd.DataFrame(returns).assign(returns=np.round(4500 * chances[cohort, period])),
        pd.DataFrame({"period": np.arange(6), "area": "sea", "effort": effort[:, 0]}),
        shedding=shedding(300) if joint else jaxtag.Retention("constant", rate=RATE, initial_retention=0.9),
        tags=1,
    )


@dataclasses.dataclass(frozen=True, eq=False)
class WithEstimatedCurves:
    """Draws returns on the true curve, and gives each data set the curve from a shedding study of its own."""

    returns: object
    carrying: np.ndarray

    def __call__(self, stream, n):
        return self.returns(stream, n) | {
            "carrying": self.carrying[stream.integers(len(self.carrying), size=n)]
        }


@functools.cache
def estimated_curves():
    estimates = shedding(300).study({"rate": RATE, "initial_retention": 0.9}, 20_000, se=False).params
    rate, kept = estimates.to_numpy().T[..., None, None]
    layout, steps = programme(False)._record.layout.cells, programme(False)._record.layout.steps
    return kept * np.exp(-rate * layout.years[steps.spell])


def job(case, seed):
    """The job that draws and fits a case's data sets, and the truth."""
    model, truth = CASES[case]()
    made = study_job(model._record, truth, seed, None, True)
    if case == KNOWN:
        sampler = WithEstimatedCurves(made.draws.sampler, estimated_curves())
        made = dataclasses.replace(made, draws=dataclasses.replace(made.draws, sampler=sampler))
    return made, pd.Series(truth)


def double_tags(fish, kept):
    return shedding(fish), {"rate": RATE, "initial_retention": kept}


@functools.cache
def at_its_estimates():
    return analysis_a(), analysis_a().fit().params.to_dict()


def curved(fish, curve, **extra):
    return shedding(fish, curve), {"rate": RATE, "initial_retention": 0.9, **extra}


def overdispersed(family, dispersion):
    tables = misspecified.programme(np.random.default_rng(0))
    truth = {"mortality": misspecified.MORTALITY, "catchability[sea]": misspecified.CATCHABILITY}
    return jaxtag.ReturnsModel(*tables, family=family), truth | {"dispersion": dispersion}


FISHERY = {"mortality": 0.2, "catchability[sea]": 0.15}
KNOWN = "shedding taken as known"
CASES = {
    **{
        f"{fish} recaptures, retention {kept:g}": functools.partial(double_tags, fish, kept)
        for fish in SIZES
        for kept in RETENTIONS
    },
    **{
        f"{name}, {fish} recaptures": functools.partial(curved, fish, curve, **extra)
        for name, curve, extra in [
            ("gamma", "gamma", {"heterogeneity": 1.0}),
            ("falling Weibull", "weibull", {"shape": 0.7}),
            ("rising Weibull", "weibull", {"shape": 1.5}),
        ]
        for fish in SIZES[1:]
    },
    "negative binomial": functools.partial(overdispersed, "negative_binomial", 0.1),
    "Dirichlet-multinomial": functools.partial(overdispersed, "dirichlet_multinomial", 0.004),
    "analysis A": at_its_estimates,
    "shedding estimated jointly": lambda: (
        programme(True),
        FISHERY | {"shedding.rate": RATE, "shedding.initial_retention": 0.9},
    ),
    KNOWN: lambda: (programme(False), FISHERY),
}


def no_immediate_loss(fish):
    return shedding(fish, initial_retention=1), shedding(fish), {"rate": RATE}


def plainest_curve(fish):
    return (
        shedding(fish, "gamma", initial_retention=1, heterogeneity=0),
        shedding(fish, "gamma"),
        {"rate": RATE},
    )


# Each test has its null, its alternative and the truth, at which the null holds.
TESTS = {
    **{f"one bound, {fish} recaptures": functools.partial(no_immediate_loss, fish) for fish in SIZES},
    **{f"two bounds, {fish} recaptures": functools.partial(plainest_curve, fish) for fish in SIZES},
    "common M in analysis A": lambda: (analysis_a(), analysis_a("area"), at_its_estimates()[1]),
}
