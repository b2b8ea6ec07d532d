"""Finds the cohort and the fishery of each row of returns."""

from collections import Counter

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.fields.hints import lacks
from jaxtag.tables.fields.labels import fishery_homes, flag_unknown, positions
from jaxtag.tables.fields.periods import Clock
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.cells import Integers, Texts
from jaxtag.tables.source.faults import Mask


def find_cohorts(returns: Returns, releases: Releases, clock: Clock) -> tuple[Integers, Mask]:
    """Each row's row of `releases`, or -1; and the empty rows that a full grid has for no cohort."""
    sheet, source = returns.sheet, releases.sheet.source
    pairs = _shared_key(returns, releases, clock)
    # Sound rows are looked in first, so that a copy which is dropped does not hide its original.
    row = np.full(len(sheet), -1)
    for among in (np.flatnonzero(releases.kept), np.flatnonzero(releases.sheet.faults.bad)):
        known = [own[among] for own, _ in pairs.values()] or [np.zeros(len(among))]
        found = positions(known, [theirs for _, theirs in pairs.values()] or [np.zeros(len(sheet))])
        if releases.kept[among].any() and (found == -2).any():
            absent = [
                role for role in releases.key if role not in pairs and len(set(releases.data[role])) > 1
            ]
            raise lacks(sheet, f"{' or '.join(map(repr, absent))}, to tell the cohorts apart", absent)
        if among.size:
            row = np.where((row == -1) & (found != -1), among[np.maximum(found, 0)], row)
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
    for role in list(pairs)[-1:]:
        problem = f"unknown cohort: no row of {source} has this {' and '.join(pairs)}"
        sheet.flag(lost & ~idle, role, problem, "Correct the row, or add the release.")
    return row, idle


def _shared_key(
    returns: Returns, releases: Releases, clock: Clock
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The parts of a cohort's key that the returns give: as the releases have them, and as the returns do."""
    pairs: dict[str, tuple[np.ndarray, np.ndarray]] = {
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


def find_fisheries(
    returns: Returns, releases: Releases, effort: Effort | None
) -> tuple[Texts, dict[str, str], Mask]:
    """Each row's fishery, "" if unknown; each fishery's area; and the empty rows for unfished areas."""
    sheet, idle = returns.sheet, np.zeros(len(returns.sheet), dtype=bool)
    areas, fisheries = returns.labels.get("recapture_area"), returns.labels.get("fishery")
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
