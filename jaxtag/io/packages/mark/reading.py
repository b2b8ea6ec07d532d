"""A programme from MARK's recovery matrices, or from its histories of dead recoveries."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.assembly import Parsed, assembled
from jaxtag.io.packages.contents import MARK, ONE_AREA, Contents, Numbering, Settings, amount
from jaxtag.io.packages.files import File, fault
from jaxtag.io.packages.key import Key
from jaxtag.io.packages.parameters import REPORTING
from jaxtag.io.packages.tokens import as_number, as_numbers
from jaxtag.tables.source.faults import quoted
from jaxtag.util import limits
from jaxtag.util.wording import counted, listed

_HEADER = re.compile(rb"(?i)recovery matrix group ?= ?(\d{1,6})")
_DEAD = re.compile(rb"((?:00)*)1(?:1|0(?:00)*(01)?)(?:00)*")
Records = tuple[list[int], list[list[bytes]]]  # the line and the words of each


class Counts(NamedTuple):
    """Occasions and groups are counted from 0."""

    released: pd.DataFrame  # group, occasion and number, by line
    recovered: pd.DataFrame  # group, occasion, period and number
    periods: int


def read(source: str, file: File) -> Contents:
    settings, key, bare = Settings(), Key(file), _without_comments(file)
    if re.match(rb"(?i)\s*\"?ch\"?\s", bare):
        counts = _headed(file.name, bare, settings)
    else:
        lines, records = _records(file.name, bare)
        matrix = records[0][0].lower() == b"recovery"
        counts = (
            _matrices(file.name, (lines, records))
            if matrix
            else _histories(file.name, (lines, records), settings)
        )
    parsed = _tables(file.name, counts, key)
    if key:
        parsed = key.restored(parsed, settings)
    else:
        parsed = parsed._replace(
            releases=parsed.releases.assign(release_area=ONE_AREA),
            returns=parsed.returns.assign(recapture_area=ONE_AREA, fishery=ONE_AREA),
        )
        settings.options["last_period"] = counts.periods
        settings.note(
            "The file has no dates. Its occasions are periods 1, 2, and so on, taken as a year apart. If "
            "they are not, give " + cure("period_length") + ".",
            "period_length",
        )
    settings.note(
        "The file has no reporting rate, so it is taken as 1. Survival, exp(−mortality − F), and the "
        "recovery rate do not depend on that, but mortality then includes the harvest that was not "
        "reported. To separate them, give " + REPORTING + ".",
        "reporting",
    )
    settings.note("No tag is taken as lost.", "shedding")
    if "group" in parsed.releases:
        totals = parsed.releases.groupby("group")["released"].sum()
        settings.note(
            f"The groups released {listed(map(amount, totals))}. They share their rates, unless you give "
            + cure("mortality", "group")
            + " or the like."
        )
    return assembled(MARK, source, parsed, None, settings, Numbering())


def _without_comments(file: File) -> bytes:
    parts, at = [], 0
    while (start := file.data.find(b"/*", at)) >= 0:
        if (end := file.data.find(b"*/", start + 2)) < 0:
            raise fault(file.name, file.line_at(start), "this comment is never closed. End it with */.")
        parts += [file.data[at:start], b" " + b"\n" * file.data.count(b"\n", start, end)]
        at = end + 2
    return b"".join([*parts, file.data[at:]])


def _records(name: str, bare: bytes) -> Records:
    lines, records, line = [], [], 1
    pieces = bare.split(b";")
    for piece in pieces:
        if words := piece.split():
            lines.append(line + piece.count(b"\n", 0, piece.find(words[0])))
            records.append(words)
        line += piece.count(b"\n")
    if pieces[-1].strip():
        raise fault(
            name, lines[-1], "expected a semicolon at the end of this record. Add it, or give the whole file."
        )
    if not records:
        raise fault(name, line, "the file ends before any record. Give the whole file.")
    return lines, records


def _counts(name: str, line: int, words: list[bytes], what: str) -> np.ndarray:
    values = as_numbers(words)
    if (unfit := ~((values >= 0) & (values <= limits.MAX_COUNT))).any():
        found = quoted(words[unfit.argmax()].decode("utf-8", "replace"))
        raise fault(name, line, f"expected {what} (0 or more), but found {found}. Correct it.")
    return values


def _matrices(name: str, records: Records) -> Counts:
    heads = [at for at, words in enumerate(records[1]) if words[0].lower() == b"recovery"]
    released, recovered, shape = [], [], None
    for group, (head, end) in enumerate(zip(heads, [*heads[1:], len(records[0])], strict=True)):
        lines, (title, *rows) = records[0][head:end], records[1][head:end]
        found = _HEADER.fullmatch(b" ".join(title))
        if not found or int(found[1]) != group + 1:
            raise fault(name, lines[0], f"expected 'recovery matrix group={group + 1};'. Correct it.")
        if len(rows) < 2 or len(rows[-1]) != len(rows) - 1:
            raise fault(
                name,
                lines[-1],
                "expected the matrix to end with the numbers released, one for each of its "
                f"{max(len(rows) - 1, 0)} rows. Give the whole file, and end each row with a semicolon.",
            )
        shape = shape or (len(rows) - 1, len(rows[0]))
        if len(rows) - 1 != shape[0] or not shape[0] <= shape[1] <= limits.MAX_PERIODS:
            problem = f"expected {counted(shape[0], 'row')}, the first with at least as many values"
            raise fault(name, lines[1], f"{problem}. Give every group the same occasions.")
        numbers = _counts(name, lines[-1], rows[-1], "a number released")
        for occasion, (line, words) in enumerate(zip(lines[1:-1], rows[:-1], strict=True)):
            values = _counts(name, line, words, "a number recovered")
            if len(values) != shape[1] - occasion:
                problem = f"expected {shape[1] - occasion} numbers recovered, from occasion {occasion + 1} on"
                raise fault(name, line, f"{problem}, but found {len(values)}. Correct the row.")
            released.append((lines[-1], group, occasion, numbers[occasion]))
            later = np.flatnonzero(values)
            recovered.append(
                np.column_stack(
                    [np.tile([line, group, occasion], (len(later), 1)), occasion + later, values[later]]
                )
            )
    assert shape is not None
    return _framed(np.array(released), np.concatenate(recovered), shape[1])


def _framed(released: np.ndarray, recovered: np.ndarray, periods: int) -> Counts:
    def frame(rows: np.ndarray, columns: list[str]) -> pd.DataFrame:
        whole = rows[:, :-1].astype(np.int64)
        return pd.DataFrame(whole[:, 1:], whole[:, 0], columns).assign(number=rows[:, -1])

    return Counts(
        frame(released, ["group", "occasion"]), frame(recovered, ["group", "occasion", "period"]), periods
    )


def _headed(name: str, bare: bytes, settings: Settings) -> Counts:
    """RMark's table: a line for each history, under a header that starts with ch."""
    rows = [
        (at, text.split()) for at, text in enumerate(bare.replace(b'"', b"").split(b"\n"), 1) if text.strip()
    ]
    (line, header), rows = rows[0], rows[1:]
    header = [word.lower() for word in header]
    if not rows:
        raise fault(name, line, "expected histories under this header. Give the whole file.")
    _require_alike(name, ([line, *(at for at, _ in rows)], [header, *(words for _, words in rows)]))
    column = header.index(b"freq") if b"freq" in header else None
    if others := [word.decode("utf-8", "replace") for word in header[1:] if word != b"freq"]:
        settings.not_carried(f"the covariates {listed(others)}")
    records = [[words[0], words[column] if column else b"1"] for _, words in rows]
    return _histories(name, ([at for at, _ in rows], records), settings)


def _require_alike(name: str, records: Records) -> None:
    width = max(len(records[1][0]), 2 if records[1][0][0].isdigit() else 1)
    for line, words in zip(*records, strict=True):
        if len(words) != width:
            raise fault(name, line, f"expected {width} values, but found {len(words)}. Correct the record.")


def _histories(name: str, records: Records, settings: Settings) -> Counts:
    lines, rows = records
    fates: dict[bytes, tuple[int, int]] = {}
    for line, words in zip(lines, rows, strict=True):
        if words[0] not in fates:
            fates[words[0]] = _fate(name, line, words[0], len(rows[0][0]))
    _require_alike(name, records)
    values = as_numbers([word for words in rows for word in words[1:]]).reshape(len(rows), -1)
    groups = _frequency_columns(values, settings)
    if (unfit := ~((values >= 0) & (values <= limits.MAX_COUNT))[:, :groups].all(1)).any():
        at = int(unfit.argmax())
        if as_number(rows[at][1]) < 0:
            raise fault(
                name, lines[at], "a negative frequency is a loss on capture, which is not a dead recovery."
            )
        _counts(name, lines[at], rows[at][1 : groups + 1], "a frequency")
    row, group = np.nonzero(values[:, :groups])
    occasion, period = np.array([fates[words[0]] for words in rows])[row].T
    table = np.column_stack([np.array(lines)[row], group, occasion, period, values[row, group]])
    return _framed(table[:, [0, 1, 2, 4]], table[period >= 0], len(rows[0][0]) // 2)


def _fate(name: str, line: int, history: bytes, length: int) -> tuple[int, int]:
    """The occasion of release, and that of recovery or -1."""
    shown = quoted(history.decode("utf-8", "replace"))
    if history[::2].count(b"1") > 1 or b"2" in history[1::2] or (length % 2 and history.count(b"1") > 1):
        raise fault(
            name,
            line,
            f"the history {shown} has live recaptures, which jaxtag cannot fit. Give a file of dead "
            "recoveries only, with one release in each history.",
        )
    if len(history) != length or length > 2 * limits.MAX_PERIODS or not _DEAD.fullmatch(history):
        raise fault(
            name,
            line,
            f"expected a history of {length + length % 2} digits 0 and 1, two for each occasion, with one "
            f"release and then at most one recovery, but found {shown}. Correct it.",
        )
    return history[::2].find(b"1"), history[1::2].find(b"1")


def _frequency_columns(values: np.ndarray, settings: Settings) -> int:
    """The file does not say where the groups' frequencies end and the covariates begin."""
    columns = values.shape[1]
    with np.errstate(invalid="ignore"):
        counts = max(int(np.argmin(np.append((values == np.floor(values)).all(0), False))), 1)
        single = np.flatnonzero((np.cumsum(values[:, :counts], 1) == 1).all(0))
    groups = int(single[0]) + 1 if single.size else counts
    if columns > 1:
        sure = bool(single.size) and groups == columns
        (settings.note if sure else settings.doubt)(
            f"Of the {columns} numbers after each history, {groups} are taken as the frequencies of groups. "
            + f"The other {columns - groups} are taken as covariates, and are not carried over. "
            * (groups < columns)
            + "The file does not say which is which, so check the totals."
        )
    return groups


def _tables(name: str, counts: Counts, key: Key) -> Parsed:
    first, occasions = (
        key.clock["first"] if key else 1,
        int(counts.released["occasion"].to_numpy().max(initial=0)) + 1,
    )
    out, back = (
        table.assign(cohort=table["group"] * occasions + table["occasion"] + 1) for table in counts[:2]
    )
    out = (
        out.assign(line=out.index)
        .groupby("cohort", as_index=False)
        .agg({"group": "first", "occasion": "first", "number": "sum", "line": "first"})
    )
    returned = back.groupby("cohort")["number"].sum().reindex(out["cohort"], fill_value=0).to_numpy()
    if not key and (over := returned > out["number"].to_numpy()).any():
        line = back.index[back["cohort"] == out["cohort"].iloc[over.argmax()]][0]
        raise fault(
            name, line, "more were recovered than were released on this occasion. Correct one of them."
        )
    out = out[(out["number"] > 0) | (returned > 0) | out["cohort"].isin(key.entries["group"])]
    if out.empty:
        raise DataError(f"{name}, line 1: nothing was released in this file. Give the numbers released.")
    releases = {
        "cohort": out["cohort"],
        "release_area": 1,
        "release_period": out["occasion"] + first,
        "released": out["number"],
    } | ({"group": out["group"] + 1} if out["group"].any() else {})
    returns = {
        "cohort": back["cohort"],
        "period": back["period"] + first,
        "fishery": 1,
        "returns": back["number"],
    }
    totals = (table["number"].sum() for table in counts[:2])
    return Parsed(
        name, pd.DataFrame(releases).set_axis(out["line"].to_numpy()), pd.DataFrame(returns), *totals
    )
