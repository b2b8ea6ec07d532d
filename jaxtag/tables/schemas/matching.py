"""Finds the cohort and the fishery of each row of returns."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.fields.hints import lacks
from jaxtag.tables.fields.labels import first_of_group, fishery_homes, flag_unknown, positions
from jaxtag.tables.fields.periods import Clock
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.grouping import Keys, keys_among, repeats_cells
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.cells import Integers, Texts
from jaxtag.tables.source.faults import Mask


class Matched(NamedTuple):
    """A cohort is all the releases that the returns do not tell apart, and its first row stands for it.

    `row` is that of each row of the returns, or -1, and `cohort` that of each row of the releases. `key`
    names the columns that tell cohorts apart. `idle` are the empty rows that a full grid has for no cohort.
    """

    row: Integers
    cohort: Integers
    key: list[str]
    idle: Mask


def find_cohorts(returns: Returns, releases: Releases, clock: Clock, others: Keys) -> Matched:
    """`others` are the further columns that the two tables share. They are used only if they are needed."""
    sheet, source = returns.sheet, releases.sheet.source
    pairs = _shared_key(returns, releases, clock)
    cohort, used = _cohorts(releases, pairs), {}
    if (cohort != np.arange(len(cohort)))[releases.kept].any():
        used = {
            name: pair for name, pair in others.items() if (pair[0] != pair[0][cohort])[releases.kept].any()
        }
        cohort = _cohorts(releases, pairs | used)
    whole = [
        role
        for role in releases.key
        if (releases.data[role] == releases.data[role][cohort])[releases.kept].all()
    ]
    if (cohort != np.arange(len(cohort)))[releases.kept].any():
        _allow_sums(returns, releases, [role for role in releases.key if role not in whole], pairs, used)
    returns.use(list(used))
    failed = releases.sheet.faults.bad & ~np.isin(releases.identity, releases.identity[releases.kept])
    releases.spoil(cohort, failed)
    firsts, keys = np.unique(cohort), list((pairs | used).values())
    known = [own[firsts] for own, _ in keys] or [np.zeros(len(firsts))]
    found = positions(known, [theirs for _, theirs in keys] or [np.zeros(len(sheet))])
    row = np.where(found < 0, -1, firsts[found])
    lost = (row == -1) & ~sheet.faults.bad
    for role, (own, theirs) in pairs.items():
        if own.dtype == object:
            lost &= ~flag_unknown(
                sheet, role, theirs, own, f"unknown {role.replace('_', ' ')}: it is not in {source}"
            )
        else:
            stranger = lost & ~np.isin(theirs, own)
            sheet.flag(stranger, role, f"unknown cohort: {source} has no release then", "Correct it.")
            lost &= ~stranger
    idle = lost & ~(np.abs(returns.counts) > 0).any(axis=1)
    for role in [*(sheet.find(name) or name for name in used), *pairs][-1:]:
        problem = f"unknown cohort: no row of {source} has this {' and '.join(pairs | used)}"
        sheet.flag(lost & ~idle, role, problem, "Correct the row, or add the release.")
    return Matched(row, cohort, [*whole, *used], idle)


def _cohorts(releases: Releases, keys: Keys) -> Integers:
    """Sound rows come first, so that a copy which is dropped does not hide its original."""
    order = np.argsort(~releases.kept, kind="stable")
    first = first_of_group([own[order] for own, _ in keys.values()] or [np.zeros(len(order))])
    return order[first][np.argsort(order)]


def _allow_sums(returns: Returns, releases: Releases, absent: list[str], pairs: Keys, used: Keys) -> None:
    """Refuse returns that more likely lack a column than are sums over the `absent` parts of the key."""
    sheet, source = returns.sheet, releases.sheet.source
    unnamed = bool(set(absent) - {"cohort"}) and not used and "cohort" not in pairs
    repeats = repeats_cells(returns, [theirs for _, theirs in used.values()])
    nameless = len(absent) == len(releases.key) and not used
    if absent and (repeats or nameless or (unnamed and (returns.adds_up or not pairs))):
        raise lacks(sheet, f"{' or '.join(map(repr, absent))}, to tell the cohorts apart", absent)
    text = f"The returns are sums over the rows of {source} that they do not tell apart."
    if unnamed or (absent and returns.adds_up and not used):
        sheet.warn(f"{text} If you know each return's {' or '.join(absent)}, add that column.")
    else:
        sheet.note(text)


def _shared_key(returns: Returns, releases: Releases, clock: Clock) -> Keys:
    """The parts of a cohort's key that the returns give: as the releases have them, and as the returns do."""
    pairs: Keys = {
        role: (releases.data[role], returns.labels[role]) for role in releases.key if role in returns.labels
    }
    role, times = returns.release_role, returns.release_times
    if role is None or times is None:
        return pairs
    if role == "release_period" or clock.first_day is not None:
        return pairs | {role: (releases.data["release_period"], clock.periods(times, returns.sheet, role))}
    own = [values[releases.kept] for values, _ in pairs.values()] or [np.zeros(releases.kept.sum())]
    if (positions(own, own) == -2).any() and (days := releases.release_days()) is not None:
        pairs[role] = (days, times.values)
    return pairs


def find_groups(returns: Returns, effort: Effort | None) -> tuple[Texts, pd.DataFrame] | None:
    """For returns that are recorded by area or by a column of the effort, and not by fishery.

    Gives the first fishery of each row's group, "" if it has none, and each fishery's labels.
    """
    sheet, areas = returns.sheet, returns.labels.get("recapture_area")
    if effort is None or "fishery" in sheet:
        return None
    shared = [area for area, n in Counter(effort.homes.values()).items() if n > 1 and np.any(areas == area)]
    if areas is not None and not shared:
        return None
    rows = np.flatnonzero(~effort.sheet.faults.bad)
    columns = {name: np.asarray(values)[rows] for name, values in effort.data.items()}
    first = first_of_group([columns["fishery"]])
    used = {
        name: pair for name, pair in keys_among(returns, columns).items() if (pair[0] == pair[0][first]).all()
    }
    if areas is None and not used:
        return None
    if repeats_cells(returns, [theirs for _, theirs in used.values()]) and not used:
        raise lacks(sheet, f"'fishery', to tell apart the fisheries of area {shared[0]!r}", ["fishery"])
    returns.use(list(used))
    keys = ({} if areas is None else {"recapture_area": (columns["area"], areas)}) | used
    text = f"The returns are sums over the fisheries of each {' and '.join(keys)}."
    if returns.adds_up and not used:
        sheet.warn(f"{text} If you know each return's fishery, add that column.")
    else:
        sheet.note(text)
    leaders = np.unique(first_of_group([own for own, _ in keys.values()]))
    found = positions([own[leaders] for own, _ in keys.values()], [theirs for _, theirs in keys.values()])
    problem = f"no fishery of {effort.sheet.source} has this {' and '.join(keys)}"
    role = "recapture_area" if areas is not None else str(sheet.find(next(iter(used))))
    sheet.flag((found < 0) & ~sheet.faults.bad, role, problem, "Correct the row, or add the fishery.")
    labels = pd.DataFrame({name: columns["area" if name == "recapture_area" else name] for name in keys})
    labels = labels.set_axis(columns["fishery"]).iloc[np.unique(first)]
    return np.where(found < 0, "", columns["fishery"][leaders][found]), labels


def find_fisheries(
    returns: Returns, releases: Releases, effort: Effort | None
) -> tuple[Texts, dict[str, str], Mask]:
    """Each row's fishery, "" if unknown; each fishery's area; and the empty rows for unfished areas."""
    sheet, idle = returns.sheet, np.zeros(len(returns.sheet), dtype=bool)
    areas, fisheries = returns.labels.get("recapture_area"), returns.labels.get("fishery")
    if areas is None and fisheries is None and not returns.matrix:
        raise returns.placeless()
    if areas is None:
        areas = fisheries if fisheries is not None else _only_area(returns, releases, effort)
    if effort is None:
        fisheries = areas if fisheries is None else fisheries
        return fisheries, fishery_homes(sheet, fisheries, areas, "recapture_area"), idle
    homes, source = effort.homes, effort.sheet.source
    if fisheries is not None:
        unknown = flag_unknown(sheet, "fishery", fisheries, homes, f"unknown fishery: it is not in {source}")
        home = _looked_up(homes, fisheries)
        elsewhere = (home != areas) & (home != "") & (areas != "") & ("recapture_area" in sheet)
        sheet.flag(elsewhere, "recapture_area", f"{source} has this fishery in another area", "Correct one.")
        return np.where(unknown | elsewhere, "", fisheries), homes, idle
    if shared := [area for area, n in Counter(homes.values()).items() if n > 1 and (areas == area).any()]:
        raise lacks(sheet, f"'fishery', to tell apart the fisheries of area {shared[0]!r}", ["fishery"])
    fisheries = _looked_up({area: fishery for fishery, area in homes.items()}, areas)
    released_there = _looked_up({area: area for area in releases.data["release_area"]}, areas) != ""
    idle = (fisheries == "") & released_there & ~(np.abs(returns.counts) > 0).any(axis=1)
    problem = f"unknown area: it is not in {source}"
    flag_unknown(sheet, "recapture_area", np.where(idle, "", areas), homes.values(), problem)
    return fisheries, homes, idle


def _looked_up(table: dict[str, str], labels: Texts) -> Texts:
    found = positions([np.array(list(table), dtype=object)], [labels])
    return np.array([*table.values(), ""], dtype=object)[found]


def _only_area(returns: Returns, releases: Releases, effort: Effort | None) -> Texts:
    """A matrix need not say where the fish were caught, if there is only one place."""
    areas = {*releases.data["release_area"], *(effort.homes.values() if effort else ())} - {""}
    if len(areas) > 1:
        raise DataError(
            f"{returns.sheet.source} has no column 'recapture_area' or 'fishery', and there are several "
            "areas. Give the matrix a row for each release and recapture area."
        )
    return np.full(len(returns.sheet), "".join(areas), dtype=object)
