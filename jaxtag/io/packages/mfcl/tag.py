"""The release groups and the recaptures of a .tag file."""

import re
from typing import NamedTuple

import numpy as np

from jaxtag.io.packages.files import File
from jaxtag.io.packages.tokens import Field, Tokens, fish, whole
from jaxtag.util import limits
from jaxtag.util.wording import counted

YEAR, MONTH = whole("its year", -1e6, 1e6), whole("its month", 1, 12)


class Tags(NamedTuple):
    """`group_at` and `back_at` are positions among the `tokens`."""

    tokens: Tokens
    bins: tuple[float, int, float]  # first, count and width
    groups: np.ndarray  # region, year and month
    group_at: np.ndarray
    released: np.ndarray  # by group and length class
    back: np.ndarray  # release length, fishery, year, month and number
    back_at: np.ndarray
    group_of: np.ndarray  # of each row of `back`
    programmes: list[str]


def read_tags(file: File, regions: float = 1e6, fisheries: float = 1e6) -> Tags:
    tokens = Tokens(file)
    count = tokens.integer("the number of release groups", 1, limits.MAX_COHORTS)
    (first,) = tokens.vector(1, Field("the first length", 0, 1e6))
    classes = tokens.integer("the number of length classes", 1, 1e6)
    (width,) = tokens.vector(1, Field("the width of a length class", 1e-6, 1e6))
    rows = tokens.vector(count, whole("a group's number of rows of recaptures")).astype(np.int64)
    head = [whole("a group's release region", 1, regions), YEAR, MONTH]
    fields = [
        Field("a recapture's length at release", 0, 1e6),
        whole("its fishery", 1, fisheries),
        YEAR,
        MONTH,
    ]
    fields.append(fish("the number recaptured"))
    groups, released, back = [], [], []
    for number, size in enumerate(rows.tolist(), start=1):
        what = f"release group {number} of {count}, with {counted(size, 'row')} of recaptures,"
        tokens.need(3 + classes + 5 * size, what)
        groups.append(tokens.table(1, head, what))
        released.append(tokens.vector(classes, fish("the number released in a length class")))
        back.append(tokens.table(size, fields, what))
    tokens.require_end(f"the {counted(count, 'release group')} and their rows that the header counts")
    names = re.findall(rb"(?m)^#[^\n]{0,80}?Tag_program[ \t]+(\S+)", file.data)
    return Tags(
        tokens,
        (float(first), classes, float(width)),
        np.concatenate([values for values, _ in groups]).astype(np.int64),
        np.concatenate([starts for _, starts in groups]),
        np.array(released),
        np.concatenate([values for values, _ in back]),
        np.concatenate([starts for _, starts in back]),
        np.repeat(np.arange(count), rows),
        [name.decode("utf-8", "replace") for name in names] if len(names) == count else [],
    )
