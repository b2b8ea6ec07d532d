"""Packs a layout's spells into the slots of steps, so that the work follows the fish at liberty.

The spells of a step are of one period, and alike in all that the parameters depend on. Steps that are alike
in mortality, catchability and movement share one matrix exponential.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from jaxtag.models.returns.layout import CellLayout
from jaxtag.terms.grid import padded_size

_SLOTS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_STEP_COST = 4  # what a step costs beyond its slots, in slots


class Placing(ABC):
    """`spell` is the one in each (slot, step), or −1, and `step` says where each active spell is.

    `of_step` and `of_matrix` are a spell that stands for each, and `matrix` is the one that each step takes.
    """

    _layout: CellLayout
    spell: np.ndarray
    step: np.ndarray
    busy: np.ndarray
    of_step: np.ndarray
    of_matrix: np.ndarray
    matrix: np.ndarray

    def _mark_cells(self) -> None:
        layout, steps = self._layout, len(self.of_step)
        self.period, self.mixing = layout.period[self.of_step], layout.mixing[self.of_step]
        fisheries = len(layout.fisheries)
        layout.require_room(steps * fisheries, "rates (kinds of cohort × periods × fisheries)")
        self.observed = np.ones((fisheries, steps), bool)
        blank, fishery = np.divmod(layout.blank, fisheries)
        self.observed[fishery[layout.active[blank]], self.step[blank[layout.active[blank]]]] = False

    def fished(self, spells: np.ndarray) -> np.ndarray:
        """(fishery, spell): where effort acts on the fish of these spells."""
        return ~self._layout.mixing[spells] & (self._layout.effort[:, self._layout.period[spells]] > 0)

    def slots(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The spell of each entry of the kernel's `carrying`, and its years at liberty if not the spell's."""
        return self.spell, None

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The kernel's data."""

    @property
    def exposed(self) -> np.ndarray:
        """(fishery, step): the cells of the likelihood that have effort."""
        return self.observed & self.busy & self.fished(self.of_step)

    @property
    def homes(self) -> np.ndarray:
        """(area, step): whether the step has fish that were released there."""
        return self.by_home(np.ones(len(self.step))) > 0

    def by_home(self, values: np.ndarray) -> np.ndarray:
        """(area, step): the sum of a value over the active spells of the fish released there."""
        layout, steps = self._layout, len(self.period)
        bins = layout.release_area[layout.cohort].astype(int) * steps + self.step
        return np.bincount(bins, values * layout.active, len(layout.areas) * steps).reshape(-1, steps)

    def open_cells(self) -> np.ndarray:
        """For each cohort, how many cells of the likelihood can have returns."""
        layout = self._layout
        count = layout.reached.astype(float) @ self.exposed
        return layout.by_cohort(count[layout.release_area[layout.cohort], self.step] * layout.active)


class Steps(Placing):
    """`place` is slot × steps + step. Unless `packed`, slots are the cohorts and steps the periods."""

    def __init__(
        self, layout: CellLayout, of_rates: Sequence[np.ndarray], others: Sequence[np.ndarray], timed: bool
    ) -> None:
        """`of_rates` has each spell's code for each covariate of the matrices, and `others` for the rest.

        Unless the rates are `timed`, only fishing tells periods apart, so all mixing periods share matrices.
        """
        self._layout, spells = layout, np.flatnonzero(layout.active)
        timed = timed or bool(np.ptp(layout.lengths))
        shared = _kinds([layout.period * (timed | ~layout.mixing), layout.mixing, *of_rates], spells)
        kind = _kinds([layout.period, shared, _blank_patterns(layout), *others], spells)[spells]
        self.packed = not layout.rectangular or kind.max(initial=-1) >= len(np.unique(layout.period[spells]))
        if self.packed:
            slot, step, shape = _packed(kind)
        else:
            slot, step, shape = layout.cohort[spells], layout.period[spells], layout.shape[::2]
        self.spell = np.full(shape, -1)
        self.spell[slot, step] = spells
        self.step, self.place = np.zeros((2, len(layout.active)), np.int32)
        self.step[spells], self.place[spells] = step, slot * shape[1] + step
        self.busy = self.spell.max(0) >= 0
        self.of_step = np.where(self.busy, self.spell.max(0), spells[0] if len(spells) else 0)

        self.matrix = np.arange(shape[1])
        count = padded_size(int(shared.max()) + 1, (8,))
        if self.packed and count < shape[1]:
            self.matrix = shared[self.of_step]
        self.of_matrix = np.full(min(count, shape[1]) if self.packed else shape[1], self.of_step[0])
        self.of_matrix[self.matrix] = self.of_step
        self._mark_cells()

    def arrays(self) -> dict[str, np.ndarray]:
        """What the kernel follows the fish by. Effort is per period, and does not act while they mix."""
        layout, (slots, steps) = self._layout, self.spell.shape
        cohort, idle, areas = layout.cohort[self.spell], self.spell < 0, np.arange(len(layout.areas))
        entering = ~idle & (layout.elapsed[self.spell] == 0)
        period, fished = layout.period[self.of_matrix], ~layout.mixing[self.of_matrix]
        lengths, unknown = layout.lengths[period], layout.unknown[:, period] & fished
        data = {
            "releases": entering[:, None] & (layout.release_area[cohort][:, None] == areas[:, None]),
            "release_area": layout.release_area,
            "known_effort": layout.effort[:, period] * (fished & ~unknown) * lengths,
            "period_length": lengths if np.ptp(layout.lengths) else np.array(lengths[0]),
            "known_reporting": layout.stated_reporting()[:, self.period] * self.observed,
            "routes": layout.linked,
            "entries": np.concatenate([[areas, areas], np.nonzero(layout.linked)], 1).astype(np.int32),
        }
        data |= {"unknown_effort": unknown} if unknown.any() else {}
        data |= {} if layout.one_each else {"fishery_area": layout.fishery_area}
        data |= {"mixing": self.mixing} if layout.mixing.any() else {}
        if not self.packed:
            return data
        row = self.step * slots + self.place // steps
        last = layout.elapsed[self.spell] == layout.duration[cohort] - 1
        earlier = np.where(idle | entering, slots * steps, row.take(self.spell - 1, mode="clip"))
        later = np.where(idle | last, slots * steps, row.take(self.spell + 1, mode="clip"))
        indices = {
            "cohort": np.where(idle, len(layout.released), cohort),
            "links": np.stack([earlier.T, later.T]),
            "spell": np.where(idle, len(self.step), self.spell),
        }
        indices |= {"place": self.place} if layout.sparse else {}
        indices |= {"matrix": self.matrix} if len(self.of_matrix) < steps else {}
        return data | {name: np.ascontiguousarray(index, np.int32) for name, index in indices.items()}


def _kinds(codes: Sequence[np.ndarray], spells: np.ndarray) -> np.ndarray:
    """Numbers the distinct combinations of codes among these spells, in their sorted order. Others get 0."""
    kind = np.zeros(len(codes[0]), int)
    for code in codes:
        values, rank = np.unique(code[spells], return_inverse=True)
        kind[spells] = np.unique(kind[spells] * len(values) + rank, return_inverse=True)[1]
    return kind


def _blank_patterns(layout: CellLayout) -> np.ndarray:
    """A code for each spell's set of blank cells."""
    spell, fishery = np.divmod(layout.blank, len(layout.fisheries))
    spells, row = np.unique(spell, return_inverse=True)
    blank = np.zeros((len(spells), len(layout.fisheries)), bool)
    blank[row, fishery] = True
    codes = np.full(len(layout.cohort), -1)
    codes[spells] = np.unique(np.packbits(blank, 1), axis=0, return_inverse=True)[1]
    return codes


def _packed(kind: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Each spell's slot and step, and how many there are of both. Steps are in the order of their kinds."""
    sizes = np.bincount(kind)
    slots = min(_SLOTS, key=lambda slots: (-(-sizes // slots)).sum() * (slots + _STEP_COST))
    steps = -(-sizes // slots)
    rank = np.empty(len(kind), int)
    rank[np.argsort(kind, kind="stable")] = np.arange(len(kind)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    step = (np.cumsum(steps) - steps)[kind] + rank // slots
    return rank % slots, step, (slots, padded_size(int(steps.sum()), (8,)))
