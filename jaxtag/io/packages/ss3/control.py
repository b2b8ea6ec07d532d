"""The tag parameters and the routes of a Stock Synthesis control file."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.contents import Loss, Settings
from jaxtag.io.packages.files import File
from jaxtag.io.packages.parameters import REPORTING, set_losses, set_parameter
from jaxtag.io.packages.ss3.fleets import Fleets, stated_version
from jaxtag.io.packages.tokens import Field, Tokens, whole
from jaxtag.util.wording import counted, listed

MARKER = rb"TG_custom"
_WIDTH = 14
_DEFAULTS = (-7.0, -7.0, 2.0, 7.0, 0.0)
_MIRROR = -1000
_UNREPORTED = 1e-4


class Block(NamedTuple):
    """One parameter, by group or fleet. `owner` is the position of the entry that each one copies."""

    value: np.ndarray
    estimated: np.ndarray
    owner: np.ndarray
    prior: np.ndarray  # mean, SD and type, as in 3.30


def read_control(file: File, fleets: Fleets, groups: int, returning: set[str], settings: Settings) -> None:
    """`returning` are the fleets that have returns."""
    tokens, names = Tokens(file), fleets.names[fleets.fishing]
    older = (stated_version(file) or fleets.version) == "3.24"
    if fleets.areas > 1:
        _routes(tokens, fleets.areas, settings)
    initial, chronic, scatter, reporting, decay = _blocks(tokens, groups, len(names), older, settings)
    cohorts = [str(number + 1) for number in range(groups)]
    losses = list(map(Loss, _logistic(chronic.value).tolist(), _logistic(-initial.value).tolist()))
    set_losses(settings, cohorts, losses, "These are the control file's chronic and initial loss.")
    if initial.estimated.any() or chronic.estimated.any():
        settings.doubt(
            "The assessment estimates tag loss. Returns alone cannot tell it from mortality and reporting, "
            "so it is held at the control file's values. If those are only starts, give "
            + cure("shedding")
            + ".",
            "shedding",
        )
    ratio = np.where(scatter.value <= 1, 1.001, scatter.value)
    words = set_parameter(
        settings, "dispersion", file.name, _cells("cohort", cohorts, (ratio - 1).round(12), scatter)
    )
    settings.note(f"dispersion is the control file's overdispersion minus 1: {words}.", "dispersion")
    _reporting(file.name, reporting, names, set(fleets.names) - set(names), returning, settings)
    _note_hidden_areas(fleets, reporting, returning, settings)
    if decay.estimated.any() or decay.value.any():
        settings.doubt(
            "Not carried over: the decay of reporting with time at liberty. Mortality will include it. To "
            "allow for it, give " + REPORTING + " as a table by cohort, period and fishery.",
            "reporting",
        )
    if reporting.estimated.any() or scatter.estimated.any():
        settings.not_carried("the starts and bounds of the estimated parameters", "priors on overdispersion")


def _note_hidden_areas(fleets: Fleets, reporting: Block, returning: set[str], settings: Settings) -> None:
    """A fish that moves to where no tag is reported looks like one that died."""
    reports = np.isin(fleets.names, list(returning))
    reports[fleets.fishing] |= reporting.estimated | (_logistic(reporting.value) >= _UNREPORTED)
    reached = {end for _, end in settings.options.get("routes", [])}
    if hidden := sorted(reached - set(map(str, fleets.area[reports])), key=int):
        settings.doubt(
            f"Fish can move to area {listed(hidden)}, where no fleet reports tags. The returns can hardly "
            "tell that from death, so mortality may come out too low, or even 0. Give movement as known, or "
            "leave that area out of " + cure("routes") + ", so that mortality includes the fish that leave.",
            "routes",
        )


def _logistic(values: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(values, -700, 700)))


def _routes(tokens: Tokens, areas: int, settings: Settings) -> None:
    if not tokens.seek(rb"N_?move(?:ment)?_?def"):
        settings.doubt(
            f"{tokens.file.name} has no comment '#_N_movement_definitions', so its routes were not found. "
            "Fish may move from each release area to every other. Add the comment, or give "
            + cure("routes")
            + ".",
            "routes",
        )
        return
    count = tokens.integer("the number of movement definitions")
    tokens.skip(min(count, 1), "the first age that moves")
    fields = [whole("a movement's season"), whole("its growth pattern")]
    fields += [
        whole("its source", 1, areas),
        whole("its destination", 1, areas),
        Field("an age"),
        Field("an age"),
    ]
    ends = tokens.table(count, fields, counted(count, "movement definition"))[0][:, 2:4].astype(int)
    routes = list(dict.fromkeys((str(start), str(end)) for start, end in ends if start != end))
    settings.set(
        f"The control file has {counted(len(routes), 'route')}. Each gets one rate, for all ages and "
        "seasons.",
        routes=routes,
    )


def _blocks(tokens: Tokens, groups: int, fleets: int, older: bool, settings: Settings) -> list[Block]:
    if not tokens.seek(MARKER):
        raise DataError(
            f"{tokens.file.name}: no tag parameters were found up to its end, at line "
            f"{tokens.lines(len(tokens.words))}. Give the whole control file, with the comment '# TG_custom' "
            "after the switch that starts them."
        )
    sizes = [groups] * 3 + [fleets] * 2
    if tokens.integer("the switch of the tag parameters", 0, 1):
        rows, starts = _rows(tokens, groups, fleets)
    else:
        settings.note("The control file sets no tag parameter, so the defaults of Stock Synthesis are used.")
        rows, starts = np.zeros((sum(sizes), _WIDTH)), np.zeros(sum(sizes), int)
        rows[:, 2], rows[:, 6] = np.repeat(_DEFAULTS, sizes), -4
    prior = rows[:, [3, 5, 4] if older else [3, 4, 5]]
    if older:
        prior[:, 2] = np.select([prior[:, 2] < 0, prior[:, 2] == 0], [0, 6], prior[:, 2])
    blocks = []
    for kind, (first, size) in enumerate(zip(np.cumsum(sizes) - sizes, sizes, strict=True)):
        owner = np.arange(first, first + size)
        for at in np.flatnonzero(rows[owner, 6] <= _MIRROR):
            step = int(_MIRROR - rows[first + at, 6])
            if (step == 0 and at == 0) or step > (size if kind < 3 else len(rows)):
                raise tokens.unexpected("a phase that copies an entry which exists", starts[first + at] + 6)
            owner[at] = owner[at - 1] if step == 0 else step - 1 + first * (kind < 3)
            if step and kind >= 3 and owner[at] < first:
                settings.doubt(
                    f"{tokens.file.name}, line {tokens.lines(starts[first + at])}: for a fleet, Stock "
                    f"Synthesis takes phase {_MIRROR - step} to mean entry {step} of all the tag parameters, "
                    f"and not fleet {step}. It is read so here too. Check that this was meant.",
                    "reporting",
                )
        blocks.append(Block(rows[owner, 2], rows[owner, 6] > 0, owner - first, prior[owner]))
    return blocks


def _rows(tokens: Tokens, groups: int, fleets: int) -> tuple[np.ndarray, np.ndarray]:
    count = 3 * groups + 2 * fleets
    what = f"{count} rows of tag parameters, for the data file's {groups} groups and {fleets} fishing fleets"
    # The rows of another model would fit the same pattern, and be given to the wrong parameters.
    widths = np.diff(np.unique(tokens.line_ends[tokens.line_ends >= tokens.at]))
    found = int(np.argmax(np.append(widths, 0) != _WIDTH))
    if found and found != count:
        raise tokens.error(
            f"expected {what}, but found {found} rows of {_WIDTH} values. Give the whole control file that "
            "belongs to this data file."
        )
    fields = [Field(f"value {at + 1} of a tag parameter", -1e9, 1e9) for at in range(_WIDTH)]
    fields[6] = whole("a tag parameter's phase", -1e6)
    return tokens.table(count, fields, what)


def _cells(key: str, labels: list[str], values: np.ndarray, block: Block) -> pd.DataFrame:
    owners = [labels[at] if 0 <= at < len(labels) else f"entry {at}" for at in block.owner]
    return pd.DataFrame({key: labels, "value": values, "group": np.where(block.estimated, owners, "")})


def _reporting(
    source: str, block: Block, names: np.ndarray, others: set[str], returning: set[str], settings: Settings
) -> None:
    cells = _cells("fishery", list(names), _logistic(block.value), block)
    priors, unlike = {}, set()
    for group, (mean, sd, kind) in zip(cells["group"], block.prior, strict=True):
        if group and kind == 6 and sd > 0:
            mode = float(_logistic(np.clip(mean, -20, 20)))
            weight = 1 / (sd**2 * mode * (1 - mode))
            priors[group] = f"beta({1 + weight * mode:.10g}, {1 + weight * (1 - mode):.10g})"
        elif group and kind:
            unlike.add(group)
    silent = cells["fishery"][(cells["value"] < _UNREPORTED) & (cells["group"] == "")]
    surveys = pd.DataFrame({"fishery": sorted(others & returning), "value": 1.0, "group": ""})
    words = set_parameter(
        settings, "reporting", source, pd.concat([cells, surveys], ignore_index=True), priors
    )
    settings.note(
        f"reporting is the logistic of the control file's values: {words}."
        + " A normal prior on the logit becomes the beta prior with the same mode and curvature."
        * bool(priors)
        + " It is 1 for a survey." * bool(len(surveys)),
        "reporting",
    )
    if unlike:
        problem = f"Not carried over: priors that are not normal, on reporting by {listed(sorted(unlike))}."
        settings.doubt(f"{problem} Give them in " + cure("priors") + ".", "reporting")
    if len(idle := silent[~silent.isin(returning)]):
        settings.add_entries("fixed", {f"catchability[{name}]": 0.0 for name in idle})
        settings.doubt(
            f"{listed(idle, 20)} report no tags, so their catchability cannot be estimated, and is held at "
            "0. mortality then includes their fishing, and is not natural mortality alone.",
            "catchability",
        )
    if len(belied := silent[silent.isin(returning)]):
        settings.doubt(
            f"{listed(belied)} returned tags after mixing, but have a reporting rate under {_UNREPORTED:g}. "
            "Their F will be far too high. Give " + REPORTING + ".",
            "reporting",
        )
