"""Fonts for the characters that matplotlib's own font lacks, in any script."""

import contextlib
import functools
import os
import warnings
from collections.abc import Iterator

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from jaxtag.errors import warn
from jaxtag.util.wording import listed

_NO_CHARACTER = 0xFFFF  # Only a font of placeholder boxes has a glyph for it.


def cover(figure: Figure) -> None:
    """Let each text fall back to installed fonts that have its characters, and warn of any that none has."""
    if matplotlib.rcParams["svg.fonttype"] == "none":  # A browser draws the text, with its own fonts.
        return
    lacking = []
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        known = _characters(font_manager.findfont(text.get_fontproperties()))
        while wanted := frozenset(c for c in text.get_text() if c.isprintable()) - known:
            if (found := _font_with(wanted)) is None:
                lacking.append(" ".join(text.get_text().split()))
                break
            families.append(found[0])
            known |= found[1]
        text.set_fontfamily(families)
    if lacking:
        warn(
            f"No installed font has all the characters of {listed(map(repr, dict.fromkeys(lacking)), 3)}, so "
            "the plot shows boxes in their place. Install a font for that script, such as one of the Noto "
            "fonts, and start again."
        )


@contextlib.contextmanager
def quiet_glyphs() -> Iterator[None]:
    """Matplotlib would warn again of each missing character, at each drawing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@functools.cache
def _font_with(wanted: frozenset[str]) -> tuple[str, frozenset[str]] | None:
    """The family that has most of these characters, with all that it has."""
    best, most = None, 0
    for family, path in _installed().items():
        if (count := len(wanted & (characters := _characters(path)))) > most:
            best, most = (family, characters), count
        if most == len(wanted):
            break
    return best


@functools.cache
def _installed() -> dict[str, str]:
    """The plainest file of each family. Matplotlib's list lacks any font that is newer than its cache."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # It is damaged, or is of bitmaps.
            manager.addfont(path)
    found: dict[str, str] = {}
    for font in sorted(
        manager.ttflist,
        key=lambda font: (
            font.style != "normal",
            font.weight not in (400, "normal"),
            "Sans" not in font.name,
        ),
    ):
        if os.path.isfile(font.fname):
            found.setdefault(font.name, font.fname)
    return found


@functools.lru_cache(maxsize=16)
def _characters(path: str) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(() if font.get_char_index(_NO_CHARACTER) else map(chr, font.get_charmap()))
