"""Sweeps, saved fits and scripts call a model's `build`, and so rely on its keywords and their defaults."""

import inspect

import pytest

from jaxtag import ReturnsModel, SheddingModel
from jaxtag.core.curves import CURVES
from jaxtag.models.returns import build as returns
from jaxtag.models.shedding import build as shedding
from jaxtag.util.arguments import unless_default


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: unless_default(each.default) for each in parameters if each.kind != each.VAR_KEYWORD}


@pytest.mark.parametrize(("model", "build"), [(SheddingModel, shedding.build), (ReturnsModel, returns.build)])
def test_a_builder_has_the_keywords_and_defaults_of_its_class(model, build):
    extras = {curve.extra: None for curve in CURVES.values() if curve.extra and model is SheddingModel}
    assert defaults(model) == defaults(build) | extras
