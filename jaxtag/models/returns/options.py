"""Settles a returns model's options against each other and against its tables.

Options that contradict each other are refused, since one of them would have to be ignored.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.families import FAMILIES
from jaxtag.core.moves import MOVES
from jaxtag.core.selectivity import SELECTIVITIES
from jaxtag.core.solvers import SOLVERS
from jaxtag.errors import DataError, cure, one_of
from jaxtag.models.growth import Growth
from jaxtag.models.release_columns import checked_column
from jaxtag.models.returns.layout import FollowUp
from jaxtag.models.returns.pooling import Pooling
from jaxtag.models.returns.stepwise import SOLVED
from jaxtag.tables import Programme, provenance
from jaxtag.terms.value_tables import own_values
from jaxtag.util.arguments import is_number, require_whole

CHANCES = ("reporting", "tagging_survival")
SELECTIVITY = ("selectivity_50", "selectivity_95")
MIXING_RULES = ("proportional", *SOLVED, "fished")
# What each of these is, if neither its keyword nor a column of the releases gives it.
BY_COHORT = {"reporting": 1, "tagging_survival": 1, "mixing": 0}
OF_RATES = ("movement in steps", "growth", "selectivity")  # These change the rates, and not the data.
Options = Mapping[str, Any]


def check_choices(options: Options) -> None:
    """All that can be refused before the tables are read."""
    choices: dict[str, Iterable[str]] = {
        "solver": SOLVERS,
        "family": FAMILIES,
        "moves": MOVES,
        "mixing_rule": MIXING_RULES,
    }
    for name, known in choices.items():
        one_of(name, options[name], known)
    if options["selectivity"] is not None:
        one_of("selectivity", options["selectivity"], SELECTIVITIES)
    elif given := [name for name in SELECTIVITY if options[name] is not None]:
        raise DataError(f"{given[0]} needs a curve. Add " + cure("selectivity", "logistic") + ", or 'dome'.")
    if options["dispersion"] is not None and not FAMILIES[options["family"]].dispersed:
        raise DataError(
            f"The {options['family']} family has no dispersion. Leave it out, or use "
            + cure("family", "negative_binomial")
            + "."
        )
    if not isinstance(options["growth"], Growth | None):
        raise DataError(f"growth must be a jaxtag.Growth(linf=..., k=...), not {options['growth']!r}.")
    if not isinstance(options["pool_late"], bool | np.bool_):
        raise DataError(f"pool_late must be True or False, not {options['pool_late']!r}.")
    if options["pool_late"] and options["max_periods"] is None:
        raise DataError(
            cure("pool_late") + " sums the returns after " + cure("max_periods") + ". Give that too."
        )
    if options["max_age"] is not None:
        require_whole("max_age", options["max_age"], 0)
    if options["solver"] != "expm" and options["moves"] != "continuous":
        raise DataError(
            f"The {options['solver']} solver is for continuous movement. Leave out "
            + cure("solver")
            + " or "
            + cure("moves")
            + "."
        )


def from_column(options: Options, releases: pd.DataFrame, keyword: str) -> bool:
    """Whether the releases' column of this name gives the keyword's values."""
    value = options[keyword]
    if keyword not in releases or value is None:
        return keyword in releases
    # A column of labels, or of codes such as 1 and 2, gives levels to estimate.
    chances = keyword == "mixing" or pd.to_numeric(releases[keyword], errors="coerce").between(0, 1).all()
    return isinstance(value, str) and value == keyword and bool(chances)


def settled(options: Options, programme: Programme) -> dict[str, Any]:
    """The options, with their defaults and with the known values that the releases hold."""
    found, releases = dict(options), programme.releases
    for keyword, default in BY_COHORT.items():
        if from_column(options, releases, keyword):
            column = checked_column(releases, keyword)
            found[keyword] = column.to_numpy(int) if keyword == "mixing" else own_values(column)
        elif options[keyword] is None:
            found[keyword] = default
    if options["mixing_rule"] != "proportional" and options["mixing"] is None and "mixing" not in releases:
        raise DataError(
            cure("mixing_rule") + " acts only in a mixing period. Add one, as in " + cure("mixing", 1) + "."
        )
    found |= {name: "estimate" for name in (*SELECTIVITY, "dispersion") if options[name] is None}
    if options["growth"] is not None:
        checked_column(releases, "release_length", cure("growth") + " needs the length at release, but ")
    elif options["selectivity"] is not None:
        why = "Without " + cure("growth") + ", selectivity is by age, but "
        checked_column(releases, "release_age", why)
    _require_consistent(found, programme)
    return found


def follow_up(options: Options) -> FollowUp:
    timing = {name: options[name] for name in ("mixing", "max_periods", "last_period", "period_length")}
    return FollowUp(**timing, fished=options["mixing_rule"] == "fished", pooled=bool(options["pool_late"]))


def stepwise_reasons(options: Options, programme: Programme) -> list[str]:
    """What keeps the fish of a model from sharing their rates and their cells, in words."""
    releases, effort = programme.releases, programme.effort
    seasons = [] if effort is None else [effort.get("season_start", 0), 1 - effort.get("season_end", 1)]
    found = {
        "releases within a period": bool(np.any(releases.get("release_time", 0) > 0)),
        "fishing seasons": any(np.any(share > 0) for share in seasons),
        "returns that are summed over releases": len(set(programme.cohort_of_release)) < len(releases),
        "returns that are summed over fisheries": programme.fishery_key is not None,
        "late returns in one cell": options["pool_late"],
        f"the {options['mixing_rule']} mixing rule": options["mixing_rule"] in SOLVED
        and np.any(options["mixing"]),
    }
    given = (
        options["moves"] != "continuous",
        options["growth"] is not None,
        options["selectivity"] is not None,
    )
    found |= dict(zip(OF_RATES, given, strict=True))
    return [reason for reason, holds in found.items() if holds]


def require_meaning(options: Options, pooling: Pooling, reasons: list[str]) -> None:
    """Refuse an option that these data leave nothing to act on."""
    if options["solver"] == "hampton1991" and reasons:
        raise DataError(
            f"The paper's equations do not allow for {reasons[0]}. Use " + cure("solver", "expm") + "."
        )
    if options["moves"] != "continuous" and not pooling.detail.routes:
        raise DataError("This model has no route for fish to move along. Leave out " + cure("moves") + ".")
    if FAMILIES[options["family"]].conditional and len(pooling.cells.fisheries) == 1:
        raise DataError(
            "The conditional family fits where fish were caught, but all the returns are from one fishery. "
            "Use " + cure("family", "multinomial") + "."
        )


def _require_consistent(options: Options, programme: Programme) -> None:
    reporting, tags = options["reporting"], str(options["tags"]).upper()
    effort, releases = programme.effort, programme.releases
    if effort is not None and "reporting" in effort and not (is_number(reporting) and reporting == 1):
        raise DataError(
            f"{provenance(effort).source} has a column of reporting rates, so neither the model nor the "
            "releases can set reporting too. Remove the column, or leave the option out. For rates by cohort "
            "and fishery, give reporting as a table."
        )
    if "tags" in releases and tags != "2" and (releases["tags"] != tags).any():
        raise DataError(
            cure("tags", options["tags"])
            + f" disagrees with the column of tags in {provenance(releases).source}. "
            "Remove the column, or leave the option out."
        )
    for keyword in CHANCES:
        priors = options["priors"] if hasattr(options["priors"], "keys") else ()
        if keyword in priors and is_number(options[keyword]):
            raise DataError(
                cure("priors")
                + f" names {keyword!r}, which is taken as {options[keyword]:g}. To estimate it under "
                f"that prior, add " + cure(keyword, "estimate") + "."
            )
