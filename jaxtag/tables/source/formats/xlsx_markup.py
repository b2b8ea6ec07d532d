"""What the XML of an .xlsx sheet says beside its values: hidden rows, errors, formulas and its true size."""

import re
from dataclasses import dataclass
from xml.parsers import expat

from jaxtag.tables.source.formats.book import NO_VALUE, Markup, check_extent
from jaxtag.tables.source.formats.references import position, sums_own_column
from jaxtag.util import limits

TRUE = ("1", "true")

# A sheet with none of these has no markup, and is within the limits: searching is far quicker than parsing.
_SIGNS = (
    rb"hidden=[\"'][1t]",
    rb" ht=[\"']0",
    rb"t=[\"']e[\"']",
    rb"<f[ >/]",
    rb":f[ >/]",
    rb"r=[\"'](?<=\sr=.)(?:[A-Za-z]{2}|[A-Za-z]?\d{7}(?<!10\d{5})|[A-Za-z]?\d{8})",
    rb"<c(?! r=)[ >]",
    rb":c[ >]",
)


@dataclass(frozen=True)
class Shared:
    """What the sheets of a workbook have in common."""

    struck_styles: frozenset[str]
    text_lengths: list[int]  # of the texts that cells refer to by number
    never_calculated: bool  # the program that wrote it asks for every formula to be worked out on opening


def scan(xml: bytes, shared: Shared, source: str) -> tuple[Markup, dict[tuple[int, int], str]]:
    """The markup, but for merged cells, and the text of each error. Refuses a sheet past the limits."""
    scanner = _Scanner(shared, source)
    most_text = max(shared.text_lengths, default=0) * xml.count(b"v>") / 2
    styles = [rf"s=[\"']{style}[\"']".encode() for style in shared.struck_styles]
    if (
        most_text > limits.MAX_WORKBOOK_BYTES
        or b"\0" in xml[:100]  # UTF-16
        or any(re.search(sign, xml) for sign in (*_SIGNS, *styles))
    ):
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
        parser.CharacterDataHandler = scanner.texts.append
        parser.Parse(xml, True)
    return scanner.finish(), scanner.errors


class _Scanner:
    def __init__(self, shared: Shared, source: str) -> None:
        self.shared, self.source = shared, source
        self.markup = Markup()
        self.errors: dict[tuple[int, int], str] = {}
        self.texts: list[str] = []
        self.row = self.column = -1
        self.height = self.width = self.text_size = 0
        self.cell: dict[str, str] = {}
        self.value: str | None = None
        self.formula: str | None = None
        self.copy_of: str | None = None  # a formula that was filled across is written only once
        self.shared_totals: set[str | None] = set()
        self.zeros: list[tuple[int, int]] = []
        self.calculated = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self.texts.clear()
        if tag == "c":
            self.cell, self.value, self.formula = attributes, None, None
            reference = attributes.get("r")
            self.row, self.column = position(reference) if reference else (self.row, self.column + 1)
        elif tag == "f":
            self.copy_of = attributes.get("si")
        elif tag == "col" and attributes.get("hidden") in TRUE:
            self.markup.hidden_columns.append(range(int(attributes["min"]) - 1, int(attributes["max"])))
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
            if attributes.get("hidden") in TRUE or float(attributes.get("ht", 1)) == 0:
                self.markup.hidden.append(self.row)

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in ("v", "t"):
            self.value = "".join(self.texts)
        elif tag == "f":
            self.formula = "".join(self.texts)
        elif tag == "c" and (self.value or self.formula is not None):
            self._filled_cell()

    def _filled_cell(self) -> None:
        cell, kind = (self.row, self.column), self.cell.get("t")
        self.height, self.width = max(self.height, self.row + 1), max(self.width, self.column + 1)
        if kind == "e":
            self.errors[cell] = self.value or NO_VALUE
        elif kind == "s" and self.value:
            self.text_size += self.shared.text_lengths[int(self.value)]
        if self.cell.get("s") in self.shared.struck_styles:
            self.markup.struck.append(cell)
        if self.formula is None:
            return
        if sums_own_column(self.formula, self.column) or self.copy_of in self.shared_totals:
            self.markup.totals.append(cell)
            self.shared_totals |= {self.copy_of} - {None}
        if not self.value and (kind != "str" or self.value is None):  # the result may be an empty text
            self.markup.uncalculated.append(cell)
        elif self.value == "0":
            self.zeros.append(cell)
        else:
            self.calculated = True

    def finish(self) -> Markup:
        check_extent(self.height, self.width, self.source)
        limits.within(self.text_size, limits.MAX_WORKBOOK_BYTES, "bytes of text", self.source, limits.SMALLER)
        if self.shared.never_calculated and not self.calculated:  # some programs write 0 for every result
            self.markup.uncalculated += self.zeros
        return self.markup
