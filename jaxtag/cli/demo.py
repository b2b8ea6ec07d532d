"""`jaxtag demo`: the southern bluefin analyses, beside the published estimates."""

import os
import time
from pathlib import Path

import pandas as pd

import jaxtag
from jaxtag import datasets
from jaxtag.api.model import fit_together
from jaxtag.cli.cache import use_cache
from jaxtag.cli.terminal import NOT_CONVERGED, RESULT, collected_warnings, say
from jaxtag.datasets import practice
from jaxtag.report.render.document import Code, Section
from jaxtag.util.files import write_whole
from jaxtag.util.wording import number

# Hampton & Kirkwood's four models, as restrictions of the gamma curve.
_MODELS = {
    1: {"heterogeneity": 0.0, "initial_retention": 1.0},
    2: {"heterogeneity": 0.0},
    3: {"initial_retention": 1.0},
    4: {},
}
_FILES = {
    "double_tags.csv": "sbt_double_tag_returns",
    "releases.csv": "sbt_analysis_a_releases",
    "returns.csv": "sbt_analysis_a_returns",
    "catch.csv": "sbt_analysis_a_catch",
}
_NEXT = """\
jaxtag demo --files bluefin        # these tables, as CSV files to copy from
jaxtag shedding bluefin/double_tags.csv --curve gamma --each experiment
jaxtag check YOUR_FILE"""


def run(replicates: int, no_cache: bool) -> int:
    use_cache(no_cache)
    with collected_warnings() as cautions:
        section, fits = _shedding()
        cautions.show([section])
        printed, exact = fit_together([_analysis_a(solver) for solver in ("hampton1991", "expm")])
        cautions.show([_returns(printed, exact)])
        if replicates and exact.converged:
            cautions.show([_bootstrap(exact, replicates)])
        cautions.show([Section("Next", [Code(_NEXT)])])
    return RESULT if all(fit.converged for fit in (*fits, printed, exact)) else NOT_CONVERGED


def write_files(folder: str) -> int:
    """The demo's tables and the tutorial's workbook. A file that is there already is left alone."""
    files: dict[str, tuple[str | bytes, str]] = {
        file: (datasets.load(name).to_csv(index=False, lineterminator="\n"), datasets.source(name))
        for file, name in _FILES.items()
    }
    files["trial.xlsx"] = (practice.workbook(), "Simulated releases and recaptures, for the tutorial.")
    os.makedirs(os.path.expanduser(folder), exist_ok=True)
    for file, (content, credit) in files.items():
        if (path := Path(folder).expanduser() / file).exists():
            say(f"{path} is there already, and is left as it is.")
        else:
            write_whole(path, content)
            say(f"{path}: {credit}")
    return RESULT


def _with_se(fit: "jaxtag.Fit", name: str) -> str:
    return f"{number(fit.params[name])} ({number(fit.se[name])})" if name in fit.params else ""


def _shedding() -> tuple[Section, list["jaxtag.Fit"]]:
    fish = datasets.load("sbt_double_tag_returns")
    published = datasets.load("sbt_double_tag_estimates").query("data == 'grouped'")
    models = [
        jaxtag.SheddingModel(fish[fish.experiment == paper.experiment], "gamma", fixed=_MODELS[paper.model])
        for paper in published.itertuples()
    ]
    fits = fit_together(models)
    rows = [
        [
            *(paper.experiment, paper.model, _with_se(fit, "rate"), f"{paper.rate:g}"),
            _with_se(fit, "initial_retention"),
            f"{paper.initial_retention:g}" if "initial_retention" in fit.params else "",
            number(1 / fit.params["heterogeneity"]) if "heterogeneity" in fit.params else "",
            f"{paper.b:g}" if "heterogeneity" in fit.params else "",
        ]
        for paper, fit in zip(published.itertuples(), fits, strict=True)
    ]
    names = ["experiment", "model", "rate (SE)", "paper", "initial_retention (SE)", "paper", "b", "paper"]
    blocks = [
        f"{fish[['both', 'one']].to_numpy().sum():,} recaptures of double-tagged southern bluefin tuna. Each "
        "experiment has the paper's model: a constant rate (1), with immediate loss (2), or a rate that "
        "falls with time (3), where b is 1/heterogeneity. Rates are per year.",
        pd.DataFrame(rows, columns=names),
        "The paper prints the fish by whole years. We fit them at the midpoints, and its Table 4 used "
        "Kirkwood's grouped estimator, so the two are near and not equal.",
    ]
    return Section("Tag shedding: Hampton & Kirkwood (1990)", blocks), fits


def _analysis_a(solver: str) -> "jaxtag.ReturnsModel":
    tables = [datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
    shedding = {
        "NSW": jaxtag.Retention("constant", rate=0.17, initial_retention=0.98),
        "SA": jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
    }
    return jaxtag.ReturnsModel(*tables, shedding=shedding, solver=solver)


def _returns(printed: "jaxtag.Fit", exact: "jaxtag.Fit") -> Section:
    published = datasets.load("sbt_analysis_estimates").query("analysis == 'A' and reporting == 1")
    rows = {
        paper.parameter: {
            "paper (SE)": f"{number(paper.estimate)} ({number(paper.se)})",
            "its equations (SE)": _with_se(printed, paper.parameter),
            "solved exactly (SE)": _with_se(exact, paper.parameter),
        }
        for paper in published.itertuples()
    }
    blocks = [
        "Analysis A, Table 8: fish released off New South Wales and South Australia, all tags reported.",
        pd.DataFrame.from_dict(rows, "index").rename_axis("parameter"),
        "The paper's equations (--solver hampton1991) approximate its model; the default solves it exactly.",
        "Every fit checks its own assumptions, and that of these data warns:",
        exact.warnings,
    ]
    return Section("Mortality and movement: Hampton (1991)", blocks)


def _bootstrap(fit: "jaxtag.Fit", n: int) -> Section:
    start = time.perf_counter()
    replicates = fit.bootstrap(n, seed=1)
    seconds = time.perf_counter() - start
    table = fit.params.to_frame("estimate").join(replicates.confint()).rename_axis("parameter")
    words = (
        f"{n:,} data sets drawn and refitted in {seconds:.1f} s, compilation included; "
        f"{replicates.converged.sum():,} converged. 95% percentile intervals:"
    )
    return Section("Bootstrap of the exact solution", [words, table])
