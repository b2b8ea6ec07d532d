"""How often fits warn, and how often each cure's interval covers, when an assumption is broken."""

import argparse
import contextlib
import warnings

import misspecified
import numpy as np
import pandas as pd

import jaxtag

TRUTH = {"mortality": misspecified.MORTALITY, "catchability[sea]": misspecified.CATCHABILITY}


def right(rng):
    return {"default": jaxtag.ReturnsModel(*misspecified.programme(rng)).fit()}


def right_joint(rng):
    tables, fish = misspecified.taggers(rng, spread=0.0)
    return {"default": jaxtag.ReturnsModel(*tables, shedding=jaxtag.SheddingModel(fish)).fit()}


def schools(rng):
    tables = misspecified.programme(rng, school_cv=1.0)
    fit = jaxtag.ReturnsModel(*tables).fit()
    families = ("negative_binomial", "dirichlet_multinomial")
    return {"default": fit, "quasi": fit.robust()} | {
        family: jaxtag.ReturnsModel(*tables, family=family).fit() for family in families
    }


def first_year(rng):
    tables = misspecified.programme(rng, first_year=1.3)
    return {
        "default": jaxtag.ReturnsModel(*tables).fit(),
        "mixing=1": jaxtag.ReturnsModel(*tables, mixing=1).fit(),
    }


def taggers(rng):
    tables, fish = misspecified.taggers(rng)
    pooled, random = (
        jaxtag.ReturnsModel(*tables, shedding=jaxtag.SheddingModel(fish, rate=rate)).fit()
        for rate in ("estimate", "~ (1 | tagger)")
    )
    return {
        "default": pooled,
        "sandwich": pooled.robust("sandwich", cluster="tagger"),
        "random effect": random,
    }


CASES = {case.__name__: case for case in (right, right_joint, schools, first_year, taggers)}


def rows_of(case, seed):
    for method, fit in CASES[case](np.random.default_rng([seed, 15])).items():
        row = {"case": case, "method": method, "warned": bool(fit.warnings)} | dict.fromkeys(TRUTH, False)
        with contextlib.suppress(jaxtag.DataError):  # No interval is a miss.
            limits = fit.confint(names=list(TRUTH))
            row |= {name: limits.lower[name] <= value <= limits.upper[name] for name, value in TRUTH.items()}
        yield row | {"covered M or warned": row["mortality"] or row["warned"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--sets", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxtag.FitWarning)
    for case in options.cases:
        rows = pd.DataFrame(row for seed in range(options.sets) for row in rows_of(case, seed))
        print((100 * rows.groupby(["case", "method"], sort=False).mean()).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main()
