"""--study, --plan and --simulate: data that are drawn from a model at known values."""

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fits
from jaxtag.api.records import record_of
from jaxtag.cli import values, writing
from jaxtag.cli.answers import Answer, deliver
from jaxtag.cli.cluster import executor_at, resumable
from jaxtag.cli.requests import has
from jaxtag.cli.shedding_sources import saved_fit
from jaxtag.cli.terminal import BAD_INPUT, Cautions, mention
from jaxtag.errors import DataError
from jaxtag.io.replicates import check_room
from jaxtag.report import summary
from jaxtag.report.findings import findings_of
from jaxtag.report.render.document import Section
from jaxtag.resampling.replicates import Replicates
from jaxtag.tables import COUNTS


def run(model: Any, given: SimpleNamespace, cautions: Cautions) -> int:
    """Returns the exit status."""
    if given.save and given.study:
        check_room(given.study, len(record_of(model).parameters.estimated_names))
    source = saved_fit(given.source) if given.source else None
    truth = _truth(model, source, given)
    if has(given, "simulate"):
        return deliver(_recaptures(model, truth, given), given, cautions)
    if has(given, "plan"):
        plan = _plan(model, truth, given)
        assert plan.fits is not None
        saved, status = writing.save(plan.fits, given.save), deliver(plan, given, cautions)
        return status if saved else BAD_INPUT
    with executor_at(given.scheduler) as executor, resumable(given.checkpoint) as checkpoint:
        where = {"executor": executor, "checkpoint": checkpoint}
        fits = model.study(truth, given.study, given.seed, source and source.model, **where)
    return present(fits, given, cautions)


def present(fits: Fits, given: SimpleNamespace, cautions: Cautions) -> int:
    """A study or a checkpoint is saved first, since its intervals can take long. Returns the exit status."""
    saved = writing.save(fits, given.save)
    status = deliver(_of_replicates(fits, given), given, cautions)
    return status if saved else BAD_INPUT


def _plan(model: Any, truth: Mapping[str, float], given: SimpleNamespace) -> Answer:
    wanted = {name: values.one_or_each(given, name, truth.keys) for name in ("cv", "se")}
    plan = model.plan(truth, seed=given.seed, **wanted, **{"replicates": given.study} if given.study else {})
    found = {name: getattr(plan, name) for name in ("recaptures", "first_guess", "confirmed")}
    table, plain = plan.precision.assign(**found), found | {"verdict": plan.verdict}
    answer = Answer(findings_of(record_of(plan)), table, plain, plan.confirmed, fits=plan.study)
    return answer.of(record_of(model).inputs()["recaptures"])


def _of_replicates(fits: Fits, given: SimpleNamespace) -> Answer:
    """The answer of a study, or of a checkpoint, whose truth is not known."""
    record, good = record_of(fits), fits.params[fits.converged]
    table = pd.DataFrame({"mean": good.mean(), "sd": good.std(), "mean_se": fits.se[fits.converged].mean()})
    plain = {"n": len(fits), "converged": fits.converged.sum()}
    answer = Answer([], table.rename_axis("parameter"), plain, not good.empty, fits=fits)
    if not isinstance(record, Replicates):
        return replace(answer, summary=summary.of_fits(record))
    truth, table = _true_values(record).reindex(table.index), answer.table
    table.insert(0, "truth", truth)
    table.insert(2, "bias", table["mean"] - truth)
    words = "These are of the replicates that converged. mean_se is of those that have an SE."
    if method := given.intervals or (given.level and "profile"):
        level = given.level or 0.95
        limits = fits.confint(method, level).unstack("parameter")[fits.converged]
        covered = (limits["lower"][truth.index] <= truth) & (limits["upper"][truth.index] >= truth)
        table["coverage"] = covered.mean().where(truth.notna())
        words += (
            f" coverage is the share whose {100 * level:g}% {method} interval holds the truth, where a "
            "replicate with no interval counts as a miss."
        )
    sections = [Section("Bias and precision", [table, words])]
    return replace(answer, sections=sections, summary=summary.of_fits(record))


def _true_values(study: Replicates) -> pd.Series:
    """By name, with those that the drawing model holds fixed."""
    given = study.call.arguments
    table = (given["source"] or study.problem).parameters
    return pd.Series(table.basis.values(table.vector(given["truth"], "truth")), table.names)


def _truth(model: Any, source: Any, given: SimpleNamespace) -> dict[str, float]:
    """The values of --truth. Any that it leaves out are the estimates."""
    table = record_of(source.model if source else model).parameters
    typed = values.numbers("--truth", given.truth, "rate=0.2")
    for name in typed:
        if not table.estimated[table.matching(name, "truth")].any():
            raise DataError(f"--truth names {name!r}, which is not estimated here. Give it with --set.")
    stated = table.by_entry(typed, "truth")
    truth = {table.names[at]: value for at, value in stated.items() if table.estimated[at]}
    if not (lacking := [name for name in table.estimated_names if name not in truth]):
        return truth
    fit = source or model.fit(**values.search(given))
    if not fit.converged or set(lacking) & set(fit.unidentified):
        raise DataError(
            f"The data give no estimate to take as the truth of {', '.join(lacking)}. Give each with "
            "--truth NAME=NUMBER."
        )
    mention(f"The truth is the estimate{' in ' + given.source if source else ''} for {', '.join(lacking)}.")
    return fit.params.to_dict() | truth


def _recaptures(model: Any, truth: Mapping[str, float], given: SimpleNamespace) -> Answer:
    size = values.whole("--simulate", given.simulate) if given.simulate else None
    table = model.simulate(truth, size, given.seed).reset_index(drop=True)
    return simulated(table, table.filter(COUNTS).to_numpy().sum(), given)


def simulated(table: pd.DataFrame, fish: float, given: SimpleNamespace) -> Answer:
    words = f"{fish:,.0f} fish were returned, with seed {given.seed}."
    rest = "These are the first rows" + ("." if given.csv else "; --csv FILE writes them all.")
    return Answer([Section("Simulated recaptures", [f"{words} {rest}", table.head()])], table)
