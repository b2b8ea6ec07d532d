"""The further tables of --show."""

import math
from collections.abc import Callable
from operator import methodcaller
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.api.model import Model
from jaxtag.api.records import record_of
from jaxtag.api.returns import ReturnsModel
from jaxtag.api.shedding import SheddingModel
from jaxtag.cli import comparing, values
from jaxtag.cli.requests import has
from jaxtag.errors import DataError, one_of
from jaxtag.models.returns import predictions

Maker = Callable[[Any], pd.DataFrame]
_MOST_TEST_REPLICATES = 1000


def table_maker(model: Model, name: str, given: SimpleNamespace) -> Maker | None:
    """Looked up before the fit, so that a misspelt name costs no time. A table of findings has none."""
    level = given.level or 0.95
    makers: dict[str, Maker | None] = {
        "correlations": lambda fit: fit.corr.rename_axis("parameter"),
        "residuals": methodcaller("residuals"),
        "effects": methodcaller("effects"),
        "profiles": methodcaller("profile"),
    }
    if isinstance(model, SheddingModel):
        makers["goodness_of_fit"] = lambda fit: _row(fit.goodness_of_fit())
        makers["observed"] = methodcaller("observed", values.period(given), level)
        makers |= shedding_tables(given)
        makers |= {
            table: None for flag, some in comparing.TABLES.items() if has(given, flag) for table in some
        }
    elif isinstance(model, ReturnsModel):
        makers["goodness_of_fit"] = lambda fit: _row(_test_of_returns(fit, given), "c_hat", "replicates")
        makers |= {
            kind: methodcaller("predict", kind, level=level) for kind in predictions.kinds(record_of(model))
        }
        makers["returns"] = methodcaller("predict", "returns", by=list(given.by) or None)
    one_of("--show", name, makers)
    return makers[name]


def shedding_tables(given: SimpleNamespace) -> dict[str, Maker]:
    """The predictions that a shedding fit and an average of curves both make."""
    options = {"level": given.level or 0.95}
    options |= {"method": given.intervals} if has(given, "average") and given.intervals else {}
    options |= {"at": values.covariates(given)} | ({"tags": values.tags(given.tags)} if given.tags else {})
    years = None if given.years is None else values.number_list("--years", given.years)
    makers: dict[str, Maker] = {
        kind: methodcaller("predict", years, kind, **options) for kind in ("shedding", "retention", "hazard")
    }
    asked = [name for name, _ in values.tables(given.show) if name in ("by_year", "equivalent_rate")]
    if "equivalent_rate" in asked and given.horizon is None:
        raise DataError("--show equivalent_rate needs --horizon YEARS, the last year that the rate is for.")
    horizon = values.whole("--horizon", given.horizon) if asked and given.horizon else None
    return makers | {name: methodcaller(name, horizon, **options) for name in ("by_year", "equivalent_rate")}


def _test_of_returns(fit: Any, given: SimpleNamespace) -> Any:
    test = fit.goodness_of_fit()
    if given.bootstrap and math.isnan(test.p_value):
        return fit.goodness_of_fit(replicates=min(given.bootstrap, _MOST_TEST_REPLICATES), seed=given.seed)
    return test


def _row(test: Any, *more: str) -> pd.DataFrame:
    return pd.DataFrame({name: [getattr(test, name)] for name in ("statistic", "df", "p_value", *more)})
