"""Exported shedding, in each package's own formula, gives the fitted curve to within its stated error."""

import re

import numpy as np
import pytest
from scipy.special import expit

import jaxtag
from jaxtag import DataError
from jaxtag.io.packages.export import shedding_text

YEARS = np.linspace(0, 6, 241)


def carrying_by(format, text):
    def number(before):
        return float(re.search(before + r" ([-\d.e]+\d|\d)", text)[1])

    last = text.splitlines()[-1].split()
    if format == "ss3":
        initial, chronic = (expit(float(line.split()[2])) for line in text.splitlines() if line[0] != "#")
        return (1 - initial) * np.exp(-chronic * YEARS)
    if format == "mfcl":
        return number("file by") * np.exp(-float(last[0]) * YEARS * 4)
    lost = 1 - np.exp(-number("tag_loss_rate") * YEARS)
    return (1 - number("initial_mortality")) * (1 - lost ** (2 if last[1] == "double" else 1))


@pytest.fixture(scope="module")
def fit():
    sbt = jaxtag.datasets.load("sbt_double_tag_returns")
    return jaxtag.SheddingModel(sbt[sbt.experiment == 5], curve="gamma").fit()


@pytest.mark.parametrize("format", ["ss3", "mfcl", "casal2"])
@pytest.mark.parametrize("tags", [1, 2])
def test_the_stated_error_is_the_true_one(fit, format, tags):
    text = fit.export(format, tags=tags, horizon=6)
    errors = carrying_by(format, text) - fit.carrying(YEARS, tags)
    stated = float(re.search(r"chance: (\S+),", text)[1])
    assert errors[np.abs(errors).argmax()] == pytest.approx(stated, abs=1e-4)


@pytest.mark.parametrize(("format", "tags", "kept"), [("ss3", 1, 0.9), ("mfcl", 1, 0.9), ("casal2", 2, 1)])
def test_a_curve_that_the_package_has_is_exported_exactly(format, tags, kept):
    curve = jaxtag.Retention("constant", rate=0.3, initial_retention=kept)
    text = shedding_text(lambda years: curve.carrying(years, tags), format, tags, 2.5, 6, None, 1)
    assert carrying_by(format, text) == pytest.approx(curve.carrying(YEARS, tags), abs=1e-6)
    assert "extrapolated" in text


def test_what_a_package_cannot_hold_is_refused(fit):
    with pytest.raises(DataError, match="only under 1"):
        shedding_text(lambda years: np.exp(-1.5 * years), "ss3", 1, 2, None, None, 1)
    for options in (
        {"format": "mark"},
        {"format": "ss3", "period_length": 0.5},
        {"format": "mfcl", "horizon": 0},
    ):
        with pytest.raises(DataError, match=list(options)[-1]):
            fit.export(**options)


def test_two_tags_are_two_however_they_are_typed(fit):
    texts = {fit.export("casal2", tags=tags, horizon=6) for tags in (2, 2.0, "2")}
    assert len(texts) == 1 and texts.pop().endswith("tag_loss_type double\n")
