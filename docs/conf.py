"""Builds the manual as a site. The README is its first page, and the README's table of pages its contents."""

import re
from pathlib import Path

import jaxtag

project = "jaxtag"
release = jaxtag.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: quoted values, such as "estimate", are there to be copied.

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"jaxtag {release}"
html_show_copyright = False
html_copy_source = False

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


def read_page(app, name, source):
    """Bring in the pages that lie outside docs/, and turn the links between the two folders."""
    text = source[0]
    if name in OUTSIDE:
        app.env.note_dependency(ROOT / OUTSIDE[name])
        text = (ROOT / OUTSIDE[name]).read_text(encoding="utf-8").replace("](docs/", "](")
    for page, file in OUTSIDE.items():
        text = re.sub(rf"\]\((\.\./)?{re.escape(file)}", f"]({page}.md", text)
    if name in ("index", "reference"):
        rows = re.findall(r"^\| \[(.+?)\]\(([\w/-]+)\.md\) \|", text, re.MULTILINE)
        text += (
            "\n```{toctree}\n:hidden:\n" + "".join(f"{title} <{page}>\n" for title, page in rows) + "```\n"
        )
    source[0] = text


def link_classes(app, what, name, thing, options, lines):
    """Make a link of `Fit` or `Fit.derive` in a docstring. Two classes are named GoodnessOfFit."""
    a_class = r"(?<![`:])`(?!GoodnessOfFit)([A-Z]+[a-z]\w*(?:\.\w+)?)`"
    lines[:] = [re.sub(a_class, r":py:obj:`.\1`", line) for line in lines]


def skip_fields(app, what, name, thing, skip, options):
    """Leave out the fields of named tuples, which the class's docstring explains."""
    return True if (thing.__doc__ or "").startswith("Alias for field number") else None


def setup(app):
    app.connect("source-read", read_page)
    app.connect("autodoc-process-docstring", link_classes)
    app.connect("autodoc-skip-member", skip_fields)
