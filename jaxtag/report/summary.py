"""What a summary says. The terminal, a notebook and the report all show these sections."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.inference.assumptions import concerns_of
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.inference.fitting import result_of
from jaxtag.inference.robust import robust
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result, Results, Robust, SeparateFits
from jaxtag.report.description.kinds import described, units_of
from jaxtag.report.render.document import Block, Section
from jaxtag.resampling.checkpoint.loading import StoredReplicates
from jaxtag.resampling.replicates import Replicates
from jaxtag.tables.source.provenance import provenance
from jaxtag.util.wording import counted, label, listed, number

_ROWS_SHOWN = 40
_WARNINGS_SHOWN = 20
_READING = "How the data were read"
_OF_PACKAGE = re.compile(r"([\w -]+) files, with [\d,.]+ fish released")  # the first of a programme's notes
_REDRAWN = "This is a replicate: its counts were drawn at random, and are not the observed ones."


def of_fit(fit: Result, intervals: pd.DataFrame | None = None, legend: str = "") -> list[Section]:
    """`intervals` are more columns for the table of estimates, and `legend` says what they are."""
    problem = fit.problem
    title = "Estimates" if fit.converged else "Where the search stopped (not estimates)"
    errors, adjusted = _both_errors(fit)
    table = fit.params.to_frame("estimate" if fit.converged else "value")
    table = (table if intervals is None else table.join(intervals)).assign(**errors)
    if any((measures := units_of(problem, table.index)).values()):
        table["units"] = measures
    if (flags := notes(fit)).any():
        table["note"] = flags
    if legend and "adjusted SE" in errors:
        legend = "The intervals are not adjusted for the scatter. " + legend
    caveats = [*_caveats(fit, listing=intervals is None), _outcome(fit)]
    return [
        Section("Warnings", [list(warnings_of(fit))], alarming=True),
        Section(title, [_assumed(problem), legend, table.rename_axis("parameter"), adjusted, *caveats]),
        Section("Model", [*described(problem), *_constraints(problem)]),
        Section("Data", [_REDRAWN if problem.redrawn else "", *_data(all_tables(problem))]),
        _reading(problem),
    ]


def notes(fit: Result) -> pd.Series:
    """For each parameter, why it has no SE, or else an empty string."""
    flags = pd.Series("", fit.params.index, name="note", dtype=object)
    table = fit.problem.parameters
    for name in fit.at_bound:
        at = table.names.index(name)
        flags[name] = f"on its {'lower' if fit.point[at] <= table.lower[at] else 'upper'} bound"
    flags[fit.unidentified] = "not identified"
    return flags


def _constraints(problem: Problem) -> list[str]:
    table, sentences = problem.parameters, []
    fixed = zip(table.named(~table.estimated), table.start[~table.estimated], strict=True)
    if entries := [f"{name} = {value:.6g}" for name, value in fixed]:
        sentences.append(f"Fixed: {listed(entries, 30)}.")
    if table.has_prior:
        # The priors of a part of a joint model are not among the options of the whole.
        stated = dict(problem.spec.options.get("priors") or {})
        named = {at for key in stated for at in table.matching(key, "priors")}
        others = [at for at in np.flatnonzero(table.prior.any(1)) if at not in named]
        priors = [f"{key} ~ {text}" for key, text in stated.items()]
        priors += [f"{table.names[at]} (as in its own model)" for at in others]
        sentences.append(f"Priors: {'; '.join(priors)}.")
    return sentences


def all_tables(problem: Problem) -> dict[str, pd.DataFrame]:
    """The model's tables, and those of the models and fits among its options."""
    found = dict(problem.inputs())
    for option, value in problem.spec.options.items():
        for key, part in value.items() if isinstance(value, Mapping) else [(None, value)]:
            if isinstance(part, Problem | Result):
                owner = option if key is None else f"{option}[{key}]"
                for name, table in (part.problem if isinstance(part, Result) else part).inputs().items():
                    if not any(table is other for other in found.values()):
                        found[f"{name} of {owner}"] = table
    return found


def _data(inputs: Mapping[str, pd.DataFrame]) -> list[Block]:
    blocks: list[Block] = []
    origins = {name: provenance(table) for name, table in inputs.items()}
    for name, origin in origins.items():
        used = f"{counted(len(inputs[name]), 'row')} used, "
        source = origin.source if origin.from_file else "a data frame"
        blocks += [f"{name[:1].upper()}{name[1:]}: {used}from {source}."]
    left_out = list(dict.fromkeys(text for origin in origins.values() for text in origin.set_aside))
    if left_out:
        return [*blocks, "Dropped or set aside:", left_out]
    return [*blocks, "No row was dropped or set aside."] if blocks else []


def _reading(problem: Problem) -> Section:
    blocks: list[Block] = []
    for name, table in all_tables(problem).items():
        if found := provenance(table).notes:
            blocks += [f"{name[:1].upper()}{name[1:]}:", list(found)]
    return Section(_READING, blocks, notes=True)


def _assumed(problem: Problem) -> str:
    """What was assumed of another package's files moves the estimates, so it must not stay out of sight."""
    said = (note for table in problem.inputs().values() for note in provenance(table).notes)
    if (found := next(filter(None, map(_OF_PACKAGE.match, said)), None)) is None:
        return ""
    return (
        f"These numbers depend on what was assumed in reading the {found[1]} files. "
        f'See "{_READING}", at the end.'
    )


def _caveats(fit: Result, listing: bool) -> list[str]:
    """With `listing`, they say how to list any random effects. A report has their plot instead."""
    if not fit.converged:
        return []
    sentences = []
    if fit.problem.parameters.has_prior:
        sentences.append(
            "With priors, the estimates are the posterior mode and the SEs come from the posterior's "
            "curvature. The log-likelihood leaves the priors out."
        )
    if held := [name for name in fit.at_bound if name not in fit.unidentified]:
        sentences.append(
            f"On a bound: {listed(held)}. Such a parameter has no SE, and is held fixed for the SEs of the "
            "others, which may then be too small. Profile intervals allow for the bound."
        )
    if fit.unidentified:
        sentences.append(
            f"Not identified: {listed(fit.unidentified)}. Other values fit as well, so do not use these."
        )
    if fit.problem.marginal is not None:
        terms = fit.problem.conditional.parameters.random
        counts = listed(f"{len(each.levels):,} for {each.name}" for each in terms)
        advice = " " + cure("show", "effects", "fit.effects()") + " lists them." if listing else ""
        sentences.append(
            f"Random effects ({counts}) are integrated out by the Laplace approximation. Their SDs are on "
            "the scale of the link." + advice
        )
    return sentences


def _both_errors(fit: Result) -> tuple[dict[str, pd.Series], str]:
    """The columns of SEs, with the adjusted ones of a robust fit or of one that needs them, and a legend."""
    remedies = [each.remedy for each in concerns_of(fit) if each.remedy is not None]
    if fit.robust is None and not remedies:
        return {"SE": fit.se}, ""
    adjusted = fit if fit.robust is not None else robust(fit, *remedies[0])
    how = cast(Robust, adjusted.robust)
    if how.cluster is None:
        words = (
            f"by quasi-likelihood, with c-hat "
            f"{listed(f'{value:.3g} for the {name}' for name, value in how.c_hat.items())}"
        )
    else:
        words = f"by the sandwich, over {how.clusters:,} levels of {how.cluster}"
    if fit.robust is None:
        return {"SE": fit.se, "adjusted SE": adjusted.se}, f"The adjusted SE is {words}. See the warnings."
    plain = result_of(fit.problem, fit.search).se
    return {"SE": fit.se, "plain SE": plain}, f"The SEs, intervals and tests are {words}."


def _outcome(fit: Result) -> str:
    if not fit.converged:
        return f"The fit did NOT converge. The log-likelihood had reached {number(fit.loglik)}."
    size = counted(len(fit.params), "parameter")
    if fit.rank < len(fit.params):
        size += f", counted as {fit.rank}"
    return f"Converged. Log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}, {size}."


def of_fits(fits: Results, whole: bool = False) -> list[Section]:
    """Unless `whole`, long lists are cut short."""
    if isinstance(fits, SeparateFits):
        body = _of_separate_fits(fits, whole)
    else:
        body = (
            _of_replicates(fits) if isinstance(fits, Replicates) else _of_stored(cast(StoredReplicates, fits))
        )
    cautions = list(fits.warnings)
    if not whole and len(cautions) > _WARNINGS_SHOWN:
        cautions[_WARNINGS_SHOWN:] = [f"{len(cautions) - _WARNINGS_SHOWN:,} more are in fits.warnings."]
    return [Section("Warnings", [cautions], alarming=True), *body]


def row_in_words(fits: Results, position: int) -> str:
    index = fits.params.index
    levels = index[position] if index.nlevels > 1 else [index[position]]
    return ", ".join(
        f"{name or 'model'} {label(level)}" for name, level in zip(index.names, levels, strict=True)
    )


def _of_separate_fits(fits: SeparateFits, whole: bool) -> list[Section]:
    shown = len(fits) if whole else min(len(fits), _ROWS_SHOWN)
    members, index = fits.members[:shown], fits.params.index[:shown]
    by = listed(name for name in index.names if name is not None) or "model"
    problem = fits.problem
    words = [f"{counted(len(fits), 'separate fit')}, one for each {by}."]
    data = _data(all_tables(problem))
    if fits.call.method == "sweep":
        problem = members[0].problem
        words.append(f"That of {row_in_words(fits, 0)} is:")
    else:
        words.append("They are made from this model:")
    estimates = pd.DataFrame([_with_errors(fit) for fit in members], index, fits.params.columns).fillna("")
    estimates["loglik"] = fits.loglik.to_numpy()[:shown]
    if not fits.converged.all():
        estimates["converged"] = fits.converged.to_numpy()[:shown]
    cut = f"The first {shown} of {len(fits):,} fits are shown; fits.params has all." * (shown < len(fits))
    return [
        Section(
            "Estimates (SE)",
            [_assumed(fits.problem), estimates, cut, *_legend(members), _converged_in_words(fits, "fit")],
        ),
        Section("Model", [*words, *described(problem), *_constraints(problem)]),
        Section("Data", data),
        _reading(fits.problem),
    ]


def _with_errors(fit: Result) -> dict[str, str]:
    if not fit.converged:
        return dict.fromkeys(fit.params.index, "failed")
    errors = {name: number(se) for name, se in fit.se.items()}
    errors |= dict.fromkeys(fit.at_bound, "bound") | dict.fromkeys(fit.unidentified, "unidentified")
    return {name: f"{number(value)} ({errors[name]})" for name, value in fit.params.items()}


def _legend(members: Sequence[Result]) -> list[str]:
    sentences = []
    if any(fit.problem.parameters.has_prior for fit in members):
        sentences.append("With priors, each estimate is a posterior mode. loglik leaves the priors out.")
    if any(fit.at_bound for fit in members if fit.converged):
        sentences.append("(bound): on a bound, and held fixed there for the SEs of the other parameters.")
    if any(fit.unidentified for fit in members):
        sentences.append("(unidentified): other values fit as well, so do not use this one.")
    return sentences


def _converged_in_words(fits: Results, noun: str) -> str:
    failed = int((~fits.converged).sum())
    if not failed:
        return f"Every {noun} converged."
    return f"{failed:,} of {counted(len(fits), noun)} did NOT converge."


def _of_stored(fits: StoredReplicates) -> list[Section]:
    words = f"{counted(len(fits), 'replicate')}, seed {fits.seed}, from the checkpoint {fits.folder}."
    table = _spread_of(fits.params[fits.converged]).rename_axis("parameter")
    return [Section("Replicates", [f"{words} {_converged_in_words(fits, 'replicate')}", table])]


def _of_replicates(fits: Replicates) -> list[Section]:
    problem = fits.problem
    spread = replicates(fits)
    return [
        replace(spread, blocks=[_assumed(problem), *spread.blocks]),
        Section("Model", [*described(problem), *_constraints(problem)]),
        Section("Data" if fits.parent is not None else "Design", _data(all_tables(problem))),
        _reading(problem),
    ]


def replicates(fits: Replicates) -> Section:
    """The spread of the refits of a bootstrap or a study."""
    parent, limits = fits.parent, fits.draws.problem.parameters
    good = fits.params[fits.converged.to_numpy()]
    table = pd.DataFrame({} if parent is None else {"estimate": parent.params, "SE": parent.se}, good.columns)
    arguments = fits.call.arguments
    if parent is None and arguments.get("source") is None and "truth" in arguments:
        table["truth"] = limits.vector(arguments["truth"], "truth")[limits.estimated]
    table = table.join(_spread_of(good))
    if parent is not None:  # The interval is what a bootstrap is for.
        table = table[["estimate", "2.5%", "97.5%", "SE", "SD", "mean", "median"]]
    on_bound = ((good <= limits.lower[limits.estimated]) | (good >= limits.upper[limits.estimated])).sum()
    if on_bound.any():
        table["on a bound"] = on_bound
    loose = fits.refits.unidentified[fits.converged.to_numpy()][:, limits.estimated].sum(0)
    if loose.any():
        table["not identified"] = loose
    words = [f"{counted(len(fits), 'replicate')}, {_drawn(fits)}, seed {fits.draws.seed}."]
    words.append(_converged_in_words(fits, "replicate"))
    if len(good) < len(fits):
        words.append(f"The table is of the other {len(good):,}.")
    if limits.has_prior:
        words.append("Each is a posterior mode, under the same priors.")
    title = "Simulation study" if parent is None else "Bootstrap"
    return Section(title, [" ".join(words), table.rename_axis("parameter")])


def _spread_of(estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each parameter, from a row for each replicate."""
    table = pd.DataFrame({"mean": estimates.mean(), "SD": estimates.std()})
    table["2.5%"], table["median"], table["97.5%"] = estimates.quantile([0.025, 0.5, 0.975]).to_numpy()
    return table


def _drawn(fits: Replicates) -> str:
    arguments = fits.call.arguments
    if fits.parent is None:
        return "drawn from this model" if arguments.get("source") is None else "drawn from another model"
    if arguments.get("cluster") is not None:
        return f"resampled by whole levels of {arguments['cluster']}"
    return "resampled from the data" if arguments.get("method") == "resample" else "drawn from the fit"
