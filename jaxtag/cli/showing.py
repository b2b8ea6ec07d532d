"""The further tables of --show."""

import functools
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxtag.errors import one_of
from jaxtag.inference.fit import Fit
from jaxtag.inference.model import Model
from jaxtag.models.shedding import SheddingModel

Table = Callable[[Any, float], pd.DataFrame]  # of a fit, with the level of its intervals


def table_maker(model: Model, name: str) -> Callable[[Fit, float], pd.DataFrame]:
    """Looked up before the fit, so that a misspelt name costs no time."""
    makers: dict[str, Table] = {
        "correlations": lambda fit, _: fit.corr.rename_axis("parameter"),
        "residuals": lambda fit, _: fit.residuals(),
        "goodness_of_fit": _goodness_of_fit,
    }
    if isinstance(model, SheddingModel):
        makers["by_year"] = lambda fit, level: fit.by_year(level=level)
        makers["observed"] = lambda fit, level: fit.observed(level=level)
        kinds = ["shedding", "retention", "hazard"]
    else:
        kinds = ["returns", "fishing", "population", *model._keywords()]
    makers |= {kind: functools.partial(_predicted, kind) for kind in kinds}
    one_of("--show", name, makers)
    return makers[name]


def _predicted(kind: str, fit: Any, level: float) -> pd.DataFrame:
    return fit.predict(kind=kind, level=level)


def _goodness_of_fit(fit: Any, _: float) -> pd.DataFrame:
    test = fit.goodness_of_fit()
    columns = [name for name in ("statistic", "df", "p_value", "c_hat") if hasattr(test, name)]
    return pd.DataFrame({name: [getattr(test, name)] for name in columns})
