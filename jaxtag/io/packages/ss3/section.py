"""The tag section of a Stock Synthesis data file, in that file or by itself."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages.assembly import Parsed
from jaxtag.io.packages.ss3.fleets import Fleets
from jaxtag.io.packages.tokens import Field, Tokens, as_numbers, fish, whole
from jaxtag.util import limits
from jaxtag.util.wording import counted

MARKER = rb"do[ _]*tag"
SEXES = ("both", "female", "male")


class Section(NamedTuple):
    """Cohorts, areas and fisheries are numbers. `least` is the recaptures that a group needs to be fitted."""

    parsed: Parsed
    seasons: int
    mixing: int
    longest: int
    least: int


def find_section(tokens: Tokens) -> None:
    """Go to its switch: by the customary comment, or else by counts that lead exactly to the file's end."""
    start = tokens.at
    if tokens.seek(MARKER) and tokens.at >= start:
        return
    values = np.pad(np.nan_to_num(as_numbers(tokens.words[start:])).clip(-1, 1e9), (0, 3), constant_values=-1)
    at = np.flatnonzero(np.isin(values[:-3], (1, 2)) & (values[1:-2] >= 1) & (values[2:-1] >= 0))
    end = (at + 4 + values[at] + 8 * values[at + 1] + 5 * values[at + 2]).astype(np.int64)
    at, end = at[end < len(values) - 3], end[end < len(values) - 3]
    closes = (values[end] == 0) & (
        (values[end + 1] == 999) | ((values[end + 1] == 0) & (values[end + 2] == 999))
    )
    closes &= values[np.minimum(at + 4 + values[at].astype(int), end)] == 1  # the first group's number
    if closes.sum() != 1:
        raise DataError(
            f"{tokens.file.name}: no tag section was found from line {tokens.lines(start)} to the end, at "
            f"line {tokens.lines(len(tokens.words))}. Give the whole file, with the comment '# do tags' "
            "after the switch that starts its tag section."
        )
    tokens.at = start + int(at[closes][0])


def read_section(tokens: Tokens, fleets: Fleets | None, seasons: int | None, year_length: float) -> Section:
    """Without `seasons`, the highest season in the section is taken as the last of a year."""
    switch = tokens.integer("the switch of the tag section", 0, 2)
    if not switch:
        raise tokens.error(
            "the tag switch is 0, so there are no tags. Give a file that has them.", tokens.at - 1
        )
    groups = tokens.integer("the number of tag groups", 1, limits.MAX_COHORTS)
    rows = tokens.integer("the number of rows of recaptures")
    mixing = tokens.integer("the mixing periods", 0, limits.MAX_PERIODS)
    longest = tokens.integer("the most periods at liberty")
    least = tokens.integer("the fewest recaptures of a group") if switch == 2 else 0
    tokens.need(
        8 * groups + 5 * rows, f"{counted(groups, 'tag group')} and {counted(rows, 'row')} of recaptures"
    )
    first, last = fleets.years if fleets else (-1e6, 1e6)
    season = whole("its season", 1, seasons or 366)
    areas, fisheries = (fleets.areas, len(fleets.names)) if fleets else (1e6, 1e6)
    fields = [Field("a tag group"), whole("its area", 1, areas), whole("its year", first, last), season]
    fields += [
        Field("a filler"),
        whole("its sex", 0, 2),
        whole("its age", 0, 1e4),
        fish("the number released"),
    ]
    out, out_at = tokens.table(groups, fields, "the releases")
    fields = [whole("a recapture's tag group", 1, groups), whole("its year", first, last + limits.MAX_YEARS)]
    fields += [season, whole("its fleet", 1, fisheries), fish("the number recaptured")]
    back, back_at = tokens.table(rows, fields, "the recaptures")
    _require_end(tokens, rows, alone=fleets is None)

    seasons = seasons or int(max(out[:, 3].max(), back[:, 2].max(initial=1)))
    start, period = out[:, 2] * seasons + out[:, 3] - 1, back[:, 1] * seasons + back[:, 2] - 1
    cohort = back[:, 0].astype(int)
    problem = "this recapture is before its group's release. Correct its group, year or season."
    tokens.require(period >= start[cohort - 1], back_at, problem)
    before = np.cumsum([0, *fleets.lengths]) if fleets else np.arange(seasons) * year_length / seasons
    releases = {
        "cohort": np.arange(groups) + 1,
        "release_area": out[:, 1].astype(int),
        "release_period": start.astype(int),
        "released": out[:, 7],
        "release_age": out[:, 6] * year_length + before[out[:, 3].astype(int) - 1],
        "sex": np.array(SEXES)[out[:, 5].astype(int)],
    }
    returns = {"cohort": cohort, "period": period.astype(int), "fishery": back[:, 3].astype(int)}
    parsed = Parsed(
        tokens.file.name,
        pd.DataFrame(releases, tokens.lines(out_at)),
        pd.DataFrame(returns | {"returns": back[:, 4]}, tokens.lines(back_at)),
        out[:, 7].sum(),
        back[:, 4].sum(),
    )
    return Section(parsed, seasons, mixing, longest, least)


def _require_end(tokens: Tokens, rows: int, alone: bool) -> None:
    """Only the end of the file shows that a count of recaptures was too low."""
    counted_rows = f"the {counted(rows, 'row')} of recaptures that the section counts"
    if alone and not tokens.left:
        return
    start = tokens.at
    if tokens.integer(f"the switch of the morph compositions, after {counted_rows}", 0, 1):
        observations, morphs = (tokens.integer(f"the number of {what}") for what in ("samples", "morphs"))
        tokens.skip(1 + observations * (5 + morphs), f"morph compositions, after {counted_rows},")
    ending = list(as_numbers(tokens.words[tokens.at : tokens.at + 2]))
    if ending[:1] != [999] and ending != [0, 999]:
        raise tokens.error(
            f"expected the last two switches and the closing 999, after {counted_rows}. Give the whole file, "
            "or correct the count.",
            start,
        )
