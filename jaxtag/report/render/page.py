"""Sections as HTML: a whole page that needs no other file, or a piece of a notebook."""

import base64
import html
from collections.abc import Iterable, Sequence

import pandas as pd

from jaxtag.report.render.document import Block, Code, Picture, Section
from jaxtag.report.render.text import Column, columns
from jaxtag.util.wording import printable

# The page can neither run a script nor fetch anything, whatever a label holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_WIDE, _TALL = 7, 5.4  # inches. On a phone, a wide figure scrolls, since its text would be too small.

_SHARED_STYLE = """
.jaxtag .scroll { overflow-x: auto; }
.jaxtag table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums; }
.jaxtag table th, .jaxtag table td { padding: .22em .7em; text-align: left; white-space: pre; }
.jaxtag table .number { text-align: right; }
.jaxtag p, .jaxtag ul { margin: .35em 0; overflow-wrap: anywhere; }
.jaxtag .alarming { border-left: .3em solid #c25400; background: #c2540018; padding: .1em 1em .6em; }
"""
_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; margin: 0; }
main { max-width: 90rem; margin: 0 auto; padding: .6rem 1.2rem 4rem; }
main > section p, main > section ul, figcaption, pre { max-width: 62rem; }
h1 { font-size: 1.5rem; line-height: 1.2; margin: .4em 0 .2em; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: .5em 0 .3em; border-bottom: 1px solid #ccc; break-after: avoid; }
header p { font-size: .85rem; color: #444; }
section { margin-top: 1.8em; }
nav { font-size: .9rem; }
nav a { color: #0b5394; margin-right: .8em; display: inline-block; }
.lead section, .lead figure { margin: .8em 0 0; }
.lead p, .lead ul { font-size: .92rem; line-height: 1.4; }
ul { padding-left: 1.2em; }
table { font-size: .88rem; }
thead th { border-bottom: 1.5px solid #555; }
tbody th { font-weight: normal; }
tbody tr:nth-child(even) { background: #f3f4f6; }
figure { margin: 1.2em 0; break-inside: avoid; }
figcaption { font-size: .9rem; color: #444; }
img { max-width: 100%; height: auto; }
pre { background: #f3f4f6; padding: .8em 1em; font-size: .85rem; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; }
.lead { display: flex; flex-direction: column; }
.lead figure { order: 1; }
@media screen and (min-width: 60rem) {
  .lead, .lead .alarming, .lead h2 { display: flow-root; }
  .lead figure { float: right; width: 41%; margin-left: 1.5rem; }
  .lead figure.wide { width: 55%; }
  /* A table that has no room beside a short picture goes below it. */
  .lead figure:not(.tall) ~ section .scroll { width: max-content; max-width: 100%; }
}
@media screen and (max-width: 40rem) {
  main { padding: .4rem .7rem 3rem; }
  table { font-size: .8rem; }
  .jaxtag table th, .jaxtag table td { padding: .22em .4em; }
  .jaxtag .lead tbody th { white-space: pre-wrap; overflow-wrap: anywhere; min-width: 8rem; }
  nav { white-space: nowrap; overflow-x: auto; }
  h1 { font-size: 1.2rem; }
  .wide img { max-width: 42rem; }
}
@media print { nav { display: none; } body { font-size: 11pt; } .jaxtag table td { white-space: normal; } }
"""


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _cell(column: Column, text: str, heading: bool = False) -> str:
    tag = "th" if heading or column.is_label else "td"
    kind = ' class="number"' if column.numeric else ""
    return f"<{tag}{kind}>{_escaped(text)}</{tag}>"


def _table(frame: pd.DataFrame) -> str:
    shown = columns(frame)
    head = "".join(_cell(column, column.heading, heading=True) for column in shown)
    rows = ("".join(_cell(column, column.cells[row]) for column in shown) for row in range(len(frame)))
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>'


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_escaped(block)}</p>"
    if isinstance(block, list):
        return "<ul>" + "".join(f"<li>{_escaped(item)}</li>" for item in block) + "</ul>"
    if isinstance(block, Code):
        return "<pre>" + "\n".join(map(_escaped, block.text.split("\n"))) + "</pre>"
    if isinstance(block, pd.DataFrame):
        return _table(block)
    from jaxtag.report.render.figures import as_svg

    source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(block.figure)).decode()
    caption = _escaped(block.caption)
    width, height = block.figure.get_size_inches()
    shape = " ".join(["wide"] * bool(width > _WIDE) + ["tall"] * bool(height > _TALL))
    image = f'<div class="scroll"><img alt="{caption}" src="{source}"></div>'
    return f'<figure class="{shape}">{image}<figcaption>{caption}</figcaption></figure>'


def _section(section: Section, heading: str, anchor: str = "") -> str:
    attributes = (f' id="{anchor}"' if anchor else "") + (' class="alarming"' if section.alarming else "")
    blocks = "\n".join(map(_block, section.filled))
    if section.notes:
        blocks = f"<details><summary>Show the notes</summary>\n{blocks}</details>"
    return f"<section{attributes}><{heading}>{_escaped(section.title)}</{heading}>\n{blocks}</section>"


def fragment(sections: Iterable[Section]) -> str:
    """For a notebook. The classes keep MathJax from reading a label such as $x$ as mathematics."""
    body = "\n".join(_section(section, "h4") for section in sections if section.filled)
    return f'<div class="jaxtag tex2jax_ignore mathjax_ignore"><style>{_SHARED_STYLE}</style>\n{body}</div>'


def page(title: str, subtitle: str, sections: Sequence[Section], main: Picture | None) -> str:
    """One self-contained page. On a wide screen, the `main` picture is beside the first two sections."""
    shown = {f"part-{at}": section for at, section in enumerate(sections) if section.filled}
    links = " ".join(
        f'<a href="#{anchor}">{_escaped(section.title)}</a>' for anchor, section in shown.items()
    )
    parts = [_section(section, "h2", anchor) for anchor, section in shown.items()]
    if main is not None:
        parts[:2] = [f'<div class="lead">{_block(main)}\n{"".join(parts[:2])}</div>']
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_escaped(title)}</title>
<style>{_SHARED_STYLE}{_PAGE_STYLE}</style>
</head>
<body>
<main class="jaxtag">
<header>
<h1>{_escaped(title)}</h1>
<p>{_escaped(subtitle)}</p>
<nav>{links}</nav>
</header>
{body}
</main>
</body>
</html>
"""
