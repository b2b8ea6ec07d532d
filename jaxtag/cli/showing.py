"""The further tables of --show."""

from typing import Any

import pandas as pd


def further_table(fit: Any, name: str, level: float) -> pd.DataFrame:
    if name == "correlations":
        return fit.corr.rename_axis("parameter")
    if name == "residuals":
        return fit.residuals()
    if name == "goodness_of_fit":
        test = fit.goodness_of_fit()
        return pd.DataFrame([{key: getattr(test, key) for key in ("statistic", "df", "p_value", "c_hat")}])
    return fit.predict(name, level=level)
