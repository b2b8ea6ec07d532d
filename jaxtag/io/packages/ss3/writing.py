"""The tag section of a Stock Synthesis data file."""

import numpy as np

from jaxtag.io.packages.contents import SS3, Contents, Note
from jaxtag.io.packages.groups import Groups, figures
from jaxtag.io.packages.ss3.section import SEXES
from jaxtag.util.arguments import require_whole

_SEX_CODES = {"f": 1, "female": 1, "m": 2, "male": 2}


def text_of(contents: Contents) -> tuple[str, list[Note]]:
    groups = Groups(contents, SS3)
    groups.require_alike("release_age")
    table, returns, options = groups.table, groups.returns, contents.options
    areas, fleets, entries = groups.places()
    seasons, numbers = contents.numbering.seasons or groups.seasons(), range(1, len(table) + 1)
    year, season = np.divmod(table["release_period"].to_numpy(), seasons)
    groups.note_calendar(seasons, f"season {groups.first % seasons + 1} of {seasons}")
    age, sex, held = _fish(groups, seasons, season)
    mixing = options.get("mixing")
    if mixing is None or isinstance(mixing, str):
        mixing = int(table["mixing"].max()) if "mixing" in table else 0
    longest = options.get("max_periods")
    mixing = require_whole("mixing", mixing, 0)
    longest = None if longest is None else require_whole("max_periods", longest, 1)
    if longest is not None and not options.get("pool_late"):
        groups.note(
            f"{SS3} fits the returns after {longest} periods as one sum, and does not leave them out."
        )
    longest = longest or max(groups.last - groups.first, mixing) + 1
    entries += groups.unobserved(numbers, fleets, mixing)
    comments = groups.comments(
        numbers, seasons, [*held, "max_periods", "pool_late", *["mixing"] * ("mixing" in options)], entries
    )
    out = zip(
        numbers,
        table["release_area"].map(areas),
        year,
        season + 1,
        0 * year,
        sex,
        age,
        table["released"],
        strict=True,
    )
    when = np.divmod(returns["period"].to_numpy(), seasons)
    back = zip(
        returns["group"] + 1,
        when[0],
        when[1] + 1,
        returns["fishery"].map(fleets),
        returns["returns"],
        strict=True,
    )
    lines = [
        f"# {SS3} tag section, written by jaxtag",
        *(f"# {comment}" for comment in comments),
        "1 # do tags",
        f"{len(table)} # tag groups",
        f"{len(returns)} # rows of recaptures",
        f"{mixing} # mixing periods",
        f"{longest} # periods at liberty, after which recaptures are summed",
        "# group area year season filler sex age released",
        *(figures(*row) for row in out),
        "# group year season fleet recaptured",
        *(figures(*row) for row in back),
    ]
    return "\n".join(lines) + "\n", groups.notes


def _fish(groups: Groups, seasons: int, season: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each group's age and sex, and which of those columns are read back as they are."""
    table, held = groups.table, []
    age = sex = np.zeros(len(table))
    if "release_age" in table:
        years = table["release_age"].to_numpy(float)
        age = np.floor(years / (seasons * groups.years) + 1e-9)
        if np.array_equal((age * seasons + season) * groups.years, years):
            held.append("release_age")
        else:
            groups.note("Ages are rounded down to whole years of the model.")
    else:
        groups.note(
            f"The releases have no release_age, so every age is written as 0. {SS3} needs true ages.",
            True,
        )
    if "sex" in table:
        sex = table["sex"].astype(str).str.lower().map(_SEX_CODES).fillna(0).to_numpy()
        if table["sex"].isin(SEXES).all():
            held.append("sex")
        else:
            groups.note(
                "Sex is written as 1 for F or female, 2 for M or male, and 0, both, for anything else."
            )
    return age, sex, held
