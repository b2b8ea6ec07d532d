"""Every public name and signature is a promise. `data/public_names.txt` lists them.

Add to that list with care, and never remove from it. `python tests/test_public_names.py` prints today's.
"""

import enum
import inspect
import pkgutil
import re
from pathlib import Path

import jaxtag

# Classes whose instances users are given, though they cannot import them.
RESULTS = """
    classic.chi_square:ChiSquareTest classic.mortality:HSHEstimate core.hsh:HSHRoot
    comparison.likelihood_ratio:LikelihoodRatio models.returns.arrays:ReturnsArrays
    models.shedding.arrays:SheddingArrays api.returns:ReturnsFit models.returns.goodness:GoodnessOfFit
    api.shedding_fit:SheddingFit api.analyses:CurveAverage api.analyses:GroupComparison
    models.shedding.observed:GoodnessOfFit api.analyses:Plan api.analyses:HazardSearch
    api.analyses:CurveSelection classic.grouped:GroupedEstimate
"""


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([each for each in bare if each.name != "self"]))


def members(kind):
    """Of a class of ours: its fields, attributes, properties and methods, unless a public base has them."""
    if issubclass(kind, enum.Enum):
        yield from (f"{each.name} = {each.value}" for each in kind)
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxtag")]
    own = [base for base in bases if base is kind or base.__name__ not in jaxtag.__all__]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    names |= {name for base in own for name in re.findall(r"self\.(\w+)(?=[:,]| =)", inspect.getsource(base))}
    for name in sorted(name for name in names if not name.startswith("_") and not name.isupper()):
        member = inspect.getattr_static(kind, name, None)
        yield name + (signature(member) if inspect.isfunction(member) else "")


def describe(name, thing, made_by_users=True):
    if inspect.ismodule(thing):
        for each in sorted(thing.__all__):
            yield from describe(f"{name}.{each}", getattr(thing, each))
    elif inspect.isclass(thing):
        plain = made_by_users and not issubclass(thing, (Exception, enum.Enum, jaxtag.Fit, jaxtag.Fits))
        yield name + (signature(thing) if plain else "")
        yield from (f"{name}.{member}" for member in members(thing))
    else:
        yield name + signature(thing)


def public_names():
    lines = list(describe("jaxtag", jaxtag))
    for kind in (pkgutil.resolve_name(f"jaxtag.{name}") for name in RESULTS.split()):
        lines += describe(kind.__name__, kind, made_by_users=False)
    return lines


def test_the_public_names_are_the_promised_ones():
    assert public_names() == (Path(__file__).parent / "data" / "public_names.txt").read_text().splitlines()


if __name__ == "__main__":
    print("\n".join(public_names()))
