"""What is to be shown, apart from how: one list of sections becomes terminal text or a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Code:
    """Text whose lines and spaces are kept."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure and what it shows. Terminal text leaves it out."""

    figure: "Figure"
    caption: str


# A string is a paragraph, and a list of them is a bulleted list.
Block: TypeAlias = str | list[str] | pd.DataFrame | Code | Picture


@dataclass(frozen=True)
class Section:
    """A heading and what is under it. With no blocks it is left out. An `alarming` one stands out.

    `notes` on how the input was read come last, and in HTML they are hidden until the reader opens them.
    """

    title: str
    blocks: Sequence[Block]
    alarming: bool = False
    notes: bool = False

    @property
    def filled(self) -> list[Block]:
        return [block for block in self.blocks if isinstance(block, Code | Picture) or len(block)]
