"""What every plot shares: a figure that needs no pyplot, pages of panels, and text that stays text."""

import contextlib
import io
import math
import os
import textwrap
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxtag.errors import DataError
from jaxtag.report.render import fonts
from jaxtag.util.arguments import as_int
from jaxtag.util.files import replacing
from jaxtag.util.wording import label

FORMATS = ("png", "svg", "pdf")
PANELS = 24  # on one page
_DIGIT = 5.5  # points across one digit of a tick label
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # or $x$ would be read as mathematics
Item = TypeVar("Item")
Title = str | tuple[str, ...]  # one line, or several


class Style(NamedTuple):
    color: str
    marker: str
    line: Any


# Series differ in marker and dash as well as colour, so that they can be told apart in grey.
STYLES = (
    Style("#0b5394", "o", "-"),
    Style("#c25400", "s", "--"),
    Style("#00785a", "^", "-."),
    Style("#8e4585", "D", ":"),
    Style("#555555", "v", (0, (6, 1, 1, 1, 1, 1))),
    Style("#8a6d00", "P", (0, (8, 3))),
    Style("#b3202c", "X", (0, (3, 1))),
    Style("#1b8fb5", "<", (0, (1, 1, 5, 3))),
)
GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 0.9, "linestyle": "--"}


class Figure(matplotlib.figure.Figure):
    """A figure that pyplot does not hold. A notebook shows it, whichever backend is in use."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    def draw(self, renderer: Any) -> None:
        with fonts.quiet_glyphs():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with fonts.quiet_glyphs():
            return super().get_tightbbox(*args, **kwargs)


class _Ticks(MaxNLocator):
    """Round numbers along an x axis, thinned until their labels have room."""

    def __call__(self) -> Any:
        ticks, axes = np.asarray(super().__call__()), self.axis.axes  # type: ignore[union-attr]
        low, high = sorted(axes.get_xlim())
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) < 2:
            return ticks
        apart = axes.bbox.width * 72 / axes.figure.dpi * (ticks[1] - ticks[0]) / (high - low)
        needed = _DIGIT * (1 + max(len(_tick(value)) for value in ticks))
        return ticks[:: math.ceil(needed / max(apart, 1))]


def wrapped(text: object, width: int, lines: int = 3) -> str:
    """A label over a few lines. One too long for them loses its middle, since names differ at their ends."""
    text, most = label(text), width * lines
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    # A long name such as shedding[NSW].initial_retention breaks between its parts.
    parts = text.replace("].", "].\0").split("\0") if len(text) > width and " " not in text else [text]
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width, break_on_hyphens=False))


def thinned(count: int, most: int) -> np.ndarray:
    """Evenly spaced positions among `count`, for at most so many labels."""
    return np.arange(0, count, math.ceil(count / most))


def paged(items: Sequence[Item], page: int, size: int = PANELS) -> tuple[Sequence[Item], str]:
    """The items of one page, and a sentence that says so if there are other pages."""
    pages = max(1, math.ceil(len(items) / size))
    if not (isinstance(as_int(page), Integral) and 1 <= page <= pages):
        raise DataError(f"page must be a whole number from 1 to {pages}, not {page!r}.")
    first = (int(page) - 1) * size
    shown = items[first : first + size]
    others = f"Panels {first + 1} to {first + len(shown)} of {len(items):,}: plot(page=...) draws the others."
    return shown, others if pages > 1 else ""


def panels(
    titles: Sequence[Title], across: int | None = None, height: float | None = None, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with an axes under each title."""
    count = len(titles)
    across = across or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    down = math.ceil(count / across)
    width = {1: 6.6, 2: 4.4, 3: 3.2}.get(across, 2.5)
    height = height or {1: 3.8 if down == 1 else 2.4, 2: 3.0, 3: 2.5}.get(across, 2.0)
    figure = Figure(figsize=(width * across, height * down + 0.8), layout="constrained")
    grid = list(figure.subplots(down, across, squeeze=False, sharey=sharey).ravel())
    for spare in grid[count:]:
        spare.remove()
    for axes, title in zip(grid, titles, strict=False):
        lines = (wrapped(part, int(width * 11)) for part in ([title] if isinstance(title, str) else title))
        axes.set_title("\n".join(filter(None, lines)), fontsize=9.5, **LITERAL)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5, labelbottom=True)
        axes.xaxis.set_major_locator(_Ticks(4 if across > 2 else 7, steps=[1, 2, 4, 5, 10], min_n_ticks=3))
        # Each tick is a whole number to read: a shared factor or offset is easily overlooked.
        axes.xaxis.set_major_formatter(_tick)
        axes.yaxis.set_major_formatter(_tick)
    return figure, grid[:count]


def whole_ticks(axes: Axes) -> None:
    """For an x axis of periods."""
    axes.xaxis.set_major_locator(_Ticks(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _tick(value: float, _: int = 0) -> str:
    return "0" if abs(value) < 1e-15 else f"{value:.7g}".replace("-", "−")


def finish(figure: Figure, x: str = "", y: str = "", notes: Sequence[str] = ()) -> Figure:
    """Label the axes, and give the figure one legend and any notes. Marks of one name share an entry."""
    width = int(figure.get_figwidth() * 13)
    for axes in figure.axes:
        place = axes.get_subplotspec()
        if x and place is not None and place.num1 + place.get_geometry()[1] >= len(figure.axes):
            axes.set_xlabel(wrapped(x, width // place.get_geometry()[1]), fontsize=9.5, **LITERAL)
    if y and len(figure.axes) == 1:
        figure.axes[0].set_ylabel(y, fontsize=9.5, **LITERAL)
    elif y:
        figure.supylabel(y, fontsize=9.5, **LITERAL)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        marks = list(zip(handles, labels, strict=True))
        entries |= {name: tuple(mark for mark, own in marks if own == name) for name in labels}
    if entries:
        names = [wrapped(name, 60, 1) for name in entries]
        across = max(1, width // (max(map(len, names)) + 7))
        figure.set_figheight(figure.get_figheight() + 0.18 * ((len(names) - 1) // across))
        layout: dict[str, Any] = {"loc": "outside upper center", "ncols": across, "frameon": False}
        # Matplotlib would leave out a name that begins with an underscore.
        legend = figure.legend(list(entries.values()), ["name"] * len(names), fontsize=9, **layout)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **LITERAL)
    if note := " ".join(filter(None, notes)):
        figure.supxlabel(wrapped(note, width, 5), fontsize=9, style="italic", **LITERAL)
    fonts.cover(figure)
    return figure


def stamp(figure: Figure, text: str) -> Figure:
    """Write a warning across the figure, so that it travels with every copy."""
    figure.text(0.5, 0.5, text, ha="center", va="center", size=28, color="#c25400", alpha=0.45, rotation=20)
    return figure


def format_of(path: str | os.PathLike) -> str:
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FORMATS:
        endings = ", ".join(f".{ending}" for ending in FORMATS)
        raise DataError(f"A plot cannot be written to {os.fspath(path)}. End the name with one of {endings}.")
    return suffix


def write_figure(figure: matplotlib.figure.Figure, path: str | os.PathLike) -> None:
    """In the format that the name ends with, whole or not at all."""
    suffix = format_of(path)
    with replacing(path) as stream:
        figure.savefig(stream, format=suffix, dpi=150)


@contextlib.contextmanager
def page_style() -> Iterator[None]:
    """Settings for a page's figures, whatever the user's own are. Text is left for the browser's fonts."""
    with matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "jaxtag"}]):
        yield


def as_svg(figure: matplotlib.figure.Figure) -> bytes:
    buffer = io.BytesIO()
    with page_style():
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
