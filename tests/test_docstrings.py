"""Everything public has a docstring that explains its arguments, and the examples in them run."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from test_public_names import RESULTS, members

import jaxtag


def public(module):
    for thing in (getattr(module, name) for name in module.__all__):
        yield from public(thing) if inspect.ismodule(thing) else [thing]


def label(thing):
    return f"{thing.__module__.removeprefix('jaxtag.')}.{thing.__qualname__}"


def member_names(kind):
    return [re.match(r"\w+", line)[0] for line in members(kind)]


def code_of(kind, name):
    """The function behind a method or a property, or None for a plain attribute."""
    member = inspect.getattr_static(kind, name, None)
    return member if inspect.isfunction(member) else getattr(member, "fget", None)


def entries(thing):
    """The names that the docstring explains, under Args or Attributes."""
    return re.findall(r"^    \**(\w+): \S", inspect.getdoc(thing), re.MULTILINE)


NAMED = [*public(jaxtag), *(pkgutil.resolve_name(f"jaxtag.{name}") for name in RESULTS.split())]
CLASSES = [thing for thing in NAMED if inspect.isclass(thing)]
METHODS = [code for kind in CLASSES for name in member_names(kind) if (code := code_of(kind, name))]
EVERYTHING = list(dict.fromkeys([*NAMED, *METHODS]))
MADE_BY_USERS = [jaxtag.Model, jaxtag.SheddingModel, jaxtag.ReturnsModel, jaxtag.Retention, jaxtag.Growth]


def test_everything_public_has_a_docstring():
    assert [label(thing) for thing in EVERYTHING if not thing.__doc__] == []


def test_every_argument_is_explained_and_no_other():
    for thing in [*filter(inspect.isfunction, EVERYTHING), *MADE_BY_USERS]:
        arguments = set(inspect.signature(thing).parameters) - {"self"}
        assert {name for name in entries(thing) if not name.endswith("Error")} == arguments, label(thing)


def test_every_attribute_is_explained():
    for kind in CLASSES:
        attributes = {name for name in member_names(kind) if not code_of(kind, name)}
        assert attributes <= set(entries(kind)), label(kind)


def test_the_reference_lists_everything_public():
    pages = (Path(__file__).parents[1] / "docs" / "reference").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    listed = set()
    for thing in map(pkgutil.resolve_name, re.findall(r"^\.\. auto\w+:: ([\w.]+)", text, re.MULTILINE)):
        listed.update(public(thing) if inspect.ismodule(thing) else [thing])
    assert listed == set(NAMED)


def run_example(thing, names):
    """Returns the names that the example leaves behind."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, label(thing), None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return example.globs


@pytest.fixture(scope="module")
def shared_names():
    """The example of `SheddingModel` makes the `sbt`, `model` and `fit` that the others use."""
    return run_example(jaxtag.SheddingModel, {})


@pytest.mark.parametrize("thing", [each for each in EVERYTHING if ">>>" in (each.__doc__ or "")], ids=label)
def test_an_example_gives_what_it_shows(thing, shared_names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example(thing, shared_names)
