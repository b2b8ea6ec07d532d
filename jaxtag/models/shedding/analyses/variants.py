"""What the analyses that fit several shedding models share: their variants, their tests and their display."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.shedding import SheddingFit
from jaxtag.comparison import nesting
from jaxtag.comparison.likelihood_ratio import chi_square_tail
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, warn
from jaxtag.inference.fitting import fit_quietly
from jaxtag.report.render import text
from jaxtag.report.render.document import Section
from jaxtag.util.arguments import is_number
from jaxtag.util.wording import listed

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

_ROUNDING = 1e-7
_WARNED = 20


class Findings:
    """A result with a `verdict` in words, `tables` by name, and any `warnings`."""

    verdict: str
    warnings: list[str]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError

    def _body(self) -> list[Section]:
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        return [*self._body(), Section("Warnings", [self.warnings], alarming=True)]

    def _warn(self, cautions: Iterable[str]) -> None:
        self.warnings = list(dict.fromkeys(cautions))
        for caution in self.warnings[:_WARNED]:
            warn(caution)

    def summary(self) -> str:
        """The tables, the verdict and any doubts, as text."""
        return text.document(self._sections())

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from jaxtag.report.render.page import fragment

        return fragment(self._sections())


def keyword_of(entry: str) -> str:
    """`rate` from `rate[A]` or `rate:length`."""
    return re.split(r"[\[:]", entry, maxsplit=1)[0]


def variant(
    model: "SheddingModel", curve: str | None = None, adding: Mapping[str, Any] | None = None, **values: Any
) -> "SheddingModel":
    """The model with another curve, or other values of its keywords, and `adding` to fixed, priors or link.

    The entries of those three that belong to a keyword that changes, or that the curve lacks, are left out.
    """
    arguments, curve = model._arguments(), curve or model._kernel.curve
    gone = {each.extra for each in CURVES.values()} - {CURVES[curve].extra}
    for option in ("fixed", "priors", "link"):
        entries = dict(arguments[option] or {})
        kept = {key: entries[key] for key in entries if keyword_of(key) not in gone | set(values)}
        arguments[option] = kept | dict((adding or {}).get(option, {})) or None
    values["curve"] = curve
    return type(model)(**({name: value for name, value in arguments.items() if name not in gone} | values))


def fitted(model: "SheddingModel", within: Iterable[SheddingFit] = ()) -> SheddingFit:
    """A quiet fit that is no worse than the fits of any special cases `within` the model."""
    (fit,) = fit_quietly([model])
    for smaller in within:
        behind = not is_maximum(fit) or fit.loglik < smaller.loglik - _ROUNDING
        if behind and smaller.converged and (start := nesting.embedded(smaller, fit)) is not None:
            (again,) = fit_quietly([model], [start])
            if is_maximum(again) and not (is_maximum(fit) and fit._search.value > again._search.value):
                fit = again
    return cast(SheddingFit, fit)


def is_maximum(fit: Fit) -> bool:
    return fit._at_top


def loglik_of(fit: SheddingFit) -> float:
    return fit.loglik if is_maximum(fit) else math.nan


def ratio_test(smaller: float, larger: float, df: int) -> dict[str, float]:
    """The plain likelihood-ratio test, from two log-likelihoods."""
    statistic = 2 * (larger - smaller)
    if math.isnan(statistic) or statistic < -1e-3:
        return {"statistic": math.nan, "df": df, "p_value": math.nan}
    statistic = statistic if statistic > _ROUNDING else 0.0
    return {"statistic": statistic, "df": df, "p_value": chi_square_tail(statistic, df) if df > 0 else 1.0}


def check_testable(model: "SheddingModel", alpha: float, analysis: str) -> None:
    if not (is_number(alpha) and 0 < alpha < 1):
        raise DataError(f"alpha is the level of the tests, between 0 and 1 as 0.05 is, not {alpha!r}.")
    if model._parameters.has_prior:
        raise DataError(
            f"{analysis} compares maxima of the likelihood, which a fit with priors does not reach. Leave "
            "the priors out, and add them to the model that is chosen."
        )


def doubts(fits: Mapping[str, SheddingFit]) -> list[str]:
    """The warnings of these fits, each once, after the names of the fits that have it."""
    named: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for caution in fit.warnings:
            named.setdefault(caution, []).append(name)
    return [f"{listed(names)}: {caution}" for caution, names in named.items()]


def estimates(fit: SheddingFit) -> dict[str, float]:
    """Each estimate and its SE, as the cells of one row."""
    cells: dict[str, float] = {}
    for (name, value), se in zip(fit.params.items(), fit.se, strict=True):
        cells |= {str(name): value, f"se({name})": se}
    return cells
