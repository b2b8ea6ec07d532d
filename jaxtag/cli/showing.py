"""The further tables of --show."""

import math
from collections.abc import Callable
from operator import methodcaller
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.model import Model
from jaxtag.api.records import record_of
from jaxtag.api.shedding import SheddingModel
from jaxtag.errors import one_of
from jaxtag.models.returns import predictions

_MOST_TEST_REPLICATES = 1000


def table_maker(model: Model, name: str, given: SimpleNamespace) -> Callable[[Fit], pd.DataFrame]:
    """Looked up before the fit, so that a misspelt name costs no time."""
    level = given.level or 0.95
    makers: dict[str, Callable[[Any], pd.DataFrame]] = {
        "correlations": lambda fit: fit.corr.rename_axis("parameter"),
        "residuals": methodcaller("residuals"),
        "effects": methodcaller("effects"),
    }
    if isinstance(model, SheddingModel):
        makers["goodness_of_fit"] = lambda fit: _row(fit.goodness_of_fit())
        makers |= {method: methodcaller(method, level=level) for method in ("by_year", "observed")}
        kinds = ["shedding", "retention", "hazard"]
    else:
        makers["goodness_of_fit"] = lambda fit: _row(_test_of_returns(fit, given), "c_hat", "replicates")
        kinds = predictions.kinds(record_of(model))
    makers |= {kind: methodcaller("predict", kind=kind, level=level) for kind in kinds}
    one_of("--show", name, makers)
    return makers[name]


def _test_of_returns(fit: Any, given: SimpleNamespace) -> Any:
    test = fit.goodness_of_fit()
    if given.bootstrap and math.isnan(test.p_value):
        return fit.goodness_of_fit(replicates=min(given.bootstrap, _MOST_TEST_REPLICATES), seed=given.seed)
    return test


def _row(test: Any, *more: str) -> pd.DataFrame:
    return pd.DataFrame({name: [getattr(test, name)] for name in ("statistic", "df", "p_value", *more)})
