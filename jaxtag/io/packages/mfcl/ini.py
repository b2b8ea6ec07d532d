"""The mixing periods, the shedding rates and the reporting rates of a .ini file."""

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.io.packages.contents import Loss, Settings, span
from jaxtag.io.packages.files import File
from jaxtag.io.packages.parameters import REPORTING, set_losses, set_parameter
from jaxtag.io.packages.tokens import Field, Tokens, whole
from jaxtag.util import limits

_VERSIONS = range(1001, 1008)
_KIND = "reporting_set"
_MATRICES = (
    Field("a reporting rate", 0, 1),
    whole("a reporting group"),
    whole("whether a reporting rate is estimated", 0, 1),
    Field("a reporting rate's prior mean, in percent", 0, 100),
    Field("a reporting rate's penalty", 0, 1e30),
)


def read_ini(file: File, met: np.ndarray, period_length: float, settings: Settings) -> dict[str, np.ndarray]:
    """Gives the columns of the releases, by group, for the settings in which groups differ.

    `met` says, by group and fishery, whether those fish could be caught there.
    """
    tokens, (groups, fisheries) = Tokens(file), met.shape
    version = tokens.integer("the version")
    if version not in _VERSIONS:
        raise tokens.error(
            f"this .ini file is of version {version}, and only 1001 to 1007 can be read. Leave it out, and "
            "give " + REPORTING + ".",
            0,
        )
    tokens.integer("the number of age classes", 1)
    cohorts, mixing = [str(number + 1) for number in range(groups)], {}
    if version >= 1007:
        fields = [whole("a group's mixing periods", 0, limits.MAX_PERIODS), whole("its second flag", 0, 1)]
        flags = _block(tokens, groups, fields + [whole("one of its flags", -1e9)] * 8, "tag flags").astype(
            int
        )
        mixing = _mixing(flags[:, 0], flags[:, 1], settings)
    else:
        no_mixing(settings)
    if version >= 1004:
        rates = _block(tokens, groups, [Field("a group's shedding rate", 0, 1e3)], "shedding rates")[:, 0]
        text = "This is the .ini file's rate per period, which MULTIFAN-CL uses only with parest flag 360."
        set_losses(settings, cohorts, [Loss(rate) for rate in (rates / period_length).tolist()], text)
    else:
        settings.note("This version of the .ini file has no shedding rates, so no tag is shed.", "shedding")
    matrices = [
        _block(tokens, groups + 1, [field] * fisheries, "a matrix of reporting") for field in _MATRICES
    ]
    return _reporting(file.name, matrices, met, settings) | mixing


def no_mixing(settings: Settings) -> None:
    settings.doubt(
        "The mixing period is in the run script, which is not read, so tags are taken to mix at once. If the "
        "assessment has one, give it, as in "
        + cure("mixing", 1)
        + " with "
        + cure("mixing_rule", "exact")
        + ".",
        "mixing",
    )


def _block(tokens: Tokens, rows: int, fields: list[Field], what: str) -> np.ndarray:
    values = tokens.table(rows, fields, f"{what}, {rows} by {len(fields)},")[0]
    if tokens.at not in tokens.line_ends:
        raise tokens.error(
            f"expected {what}, {rows} by {len(fields)}, to end with a line. Give the .ini file that belongs "
            "to these release groups and fisheries."
        )
    return values


def _mixing(periods: np.ndarray, undivided: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    alike = (periods == periods[0]).all()
    settings.options |= {"mixing": int(periods[0])} if alike else {}
    settings.note(f"Groups mix for {span(periods)} periods, unless the run script changes that.", "mixing")
    divided = not undivided.all()
    settings.set(
        f"While they mix, F is solved from their returns, {'' if divided else 'not '}divided by reporting.",
        mixing_rule="exact" if divided else "unadjusted",
    )
    if divided and undivided.any():
        settings.doubt(
            "Not carried over: the second tag flag, which differs among groups. One rule serves all. Compare "
            + cure("mixing_rule", "unadjusted")
            + ".",
            "mixing_rule",
        )
    return {} if alike else {"mixing": periods}


def _reporting(
    source: str, matrices: list[np.ndarray], met: np.ndarray, settings: Settings
) -> dict[str, np.ndarray]:
    value, group, active, target, penalty = (matrix.ravel() for matrix in matrices)
    cohort, fishery = (
        np.array(part + 1).astype(str) for part in np.divmod(np.arange(value.size), met.shape[1])
    )
    names = np.where(group > 0, group.astype(int).astype(str), np.char.add(np.char.add(cohort, "/"), fishery))
    # A group's prior is that of its first cell with a penalty, which may be in the last row, of pooled tags.
    weighted = np.flatnonzero(penalty > 0)
    first = weighted[np.unique(names[weighted], return_index=True)[1]]
    priors = {
        str(names[at]): f"normal({target[at] / 100:.10g}, {(2 * penalty[at]) ** -0.5:.10g})" for at in first
    }
    cells = pd.DataFrame({"cohort": cohort, "fishery": fishery, "value": value})
    cells = cells.assign(group=np.where(active > 0, names, ""))[: met.size]
    used = set(cells["group"][met.ravel()])
    # Groups whose rows are alike are fitted together, which is far quicker than a row for each.
    rows = cells["group"].mask(cells["group"] == "", "=" + cells["value"].astype(str)).to_numpy()
    kinds = pd.factorize(np.array([" ".join(row) for row in rows.reshape(met.shape)]))[0] + 1
    cells = cells.assign(cohort=np.repeat(kinds, met.shape[1])).rename(columns={"cohort": _KIND})
    cells = cells.drop_duplicates([_KIND, "fishery"])
    words = set_parameter(
        settings, "reporting", source, cells, {name: priors[name] for name in priors if name in used}
    )
    settings.note(
        f"reporting is {words}. MULTIFAN-CL uses these only with age flag 198."
        + f" A {_KIND} is the release groups whose rates are alike." * bool(kinds.max() > 1)
        + " A penalty p becomes a normal prior with variance 1/2p." * ("priors" in settings.options),
        "reporting",
    )
    return {_KIND: kinds} if kinds.max() > 1 else {}
