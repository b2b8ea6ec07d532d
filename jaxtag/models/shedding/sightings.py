"""Animals that are seen many times. Each sighting is a row of its own, given the one before.

The tags on an animal are numbered 0 for none, 1 for A, 2 for B and 3 for both.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtag.problem.likelihood import Data
from jaxtag.tables import COUNTS

# An unnamed tag is counted as A, which models that tell the tags apart refuse.
_NUMBERS = {"none": 0, "a_only": 1, "one": 1, "b_only": 2, "both": 3}
NAMES = np.array(["none", "a_only", "b_only", "both"])


def tag_numbers(column: pd.Series) -> np.ndarray:
    """A column of sets of tags, such as `tags_before`, as numbers."""
    codes, names = pd.factorize(column)
    return np.array([_NUMBERS[name] for name in names], np.int8)[codes]


def tag_names(numbers: np.ndarray, named: bool) -> pd.Categorical:
    """The inverse of `tag_numbers`. Unless `named`, a single tag is "one"."""
    names = NAMES if named else ["none", "one", "one", "both"]
    return pd.Categorical.from_codes(np.array([COUNTS.index(name) for name in names])[numbers], COUNTS)


def starting_with(tags: np.ndarray) -> dict[str, np.ndarray]:
    """The kernel's data for sightings of animals that were let go with these tags."""
    return {"had_a": tags & 1, "had_b": tags >> 1}


def tags_before(data: Data) -> np.ndarray:
    """The inverse of `starting_with`."""
    return (data["had_a"] + 2 * data["had_b"]).astype(np.int8)


def sighting_arrays(records: pd.DataFrame, place: np.ndarray, ageing: bool) -> dict[str, np.ndarray]:
    """The kernel's data for the records at `place`. Ages are left out unless the hazard changes with age."""
    new = tag_numbers(records["tags_new"])
    data = {"gap": records["years"].to_numpy() - records["years_before"].to_numpy()}
    data |= starting_with(tag_numbers(records["tags_before"])) | {"new_a": new & 1, "new_b": new >> 1}
    if ageing:
        data["age_a"] = records["tag_a_age"].to_numpy()
        if (records["tag_b_age"].to_numpy() != data["age_a"]).any():
            data["age_b"] = records["tag_b_age"].to_numpy()
    return {name: values[place].astype(float) for name, values in data.items()}


def tag_ages(records: pd.DataFrame, marked: np.ndarray) -> np.ndarray:
    """The age by each sighting of the older tag that was at risk, or 0 if the sighting shows nothing."""
    before = tag_numbers(records["tags_before"])
    older = np.maximum((before & 1) * records["tag_a_age"], (before >> 1) * records["tag_b_age"])
    telling = (before == 3) | ((before > 0) & (marked > 0))
    return np.where(telling, older + records["years"] - records["years_before"], 0.0)


def previous_rows(records: pd.DataFrame, fish: str) -> np.ndarray:
    """The position of the sighting before each, or −1 if the table does not have it."""
    animal, years = pd.factorize(records[fish])[0], records["years"].to_numpy()
    order = np.lexsort((years, animal))
    later, earlier = order[1:], order[:-1]
    linked = (animal[later] == animal[earlier]) & (
        records["years_before"].to_numpy()[later] == years[earlier]
    )
    previous = np.full(len(records), -1)
    previous[later[linked]] = earlier[linked]
    return previous


@dataclass(frozen=True, eq=False)
class HistorySampler:
    """Draws each animal's tags from one sighting to the next, keeping its times and covariates.

    Tags are replaced at the same sightings as in the data, whether or not the old ones are still on.
    `chances` are by (tags before, tags after, row), and `before` holds where there is no `previous` row.
    `unnamed` is the share of fish with one tag whose record does not say which. Further rows are padding.
    """

    chances: np.ndarray
    previous: np.ndarray
    before: np.ndarray
    new: np.ndarray
    unnamed: np.ndarray
    outcomes: tuple[str, ...]
    size: int

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        count = len(self.previous)
        before, after = np.tile(self.before, (n, 1)), np.zeros((n, count), np.int8)
        following = np.full(count, -1)
        following[self.previous[self.previous >= 0]] = np.flatnonzero(self.previous >= 0)
        rows = np.flatnonzero(self.previous < 0)
        while len(rows):
            at_most = self.chances[before[:, rows], :, rows].cumsum(-1)
            uniform = stream.random((n, len(rows), 1)) * at_most[..., -1:]
            after[:, rows] = (at_most[..., :-1] <= uniform).sum(-1)
            rows = following[rows][following[rows] >= 0]
            before[:, rows] = after[:, self.previous[rows]] | self.new[rows]
        one = ((after == 1) | (after == 2)) & (stream.random((n, count)) < self.unnamed)
        counts: Mapping[str, np.ndarray] = {
            name: one if name == "one" else (after == _NUMBERS[name]) & ~one for name in self.outcomes
        }
        spare = ((0, 0), (0, self.size - count))
        drawn = {name: np.pad(found, spare).astype(np.int8) for name, found in counts.items()}
        return drawn | starting_with(np.pad(before, spare, constant_values=3))
