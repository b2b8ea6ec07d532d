"""Tag shedding, mortality and movement from fish tagging data, with likelihoods in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxtag._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxtag import classic, core, datasets
    from jaxtag.errors import DataError, FitWarning
    from jaxtag.inference.compare import aic_table, lr_test
    from jaxtag.inference.fit import Fit
    from jaxtag.inference.fits import Fits
    from jaxtag.inference.model import Model
    from jaxtag.models.fish.simulator import simulate_fish
    from jaxtag.models.loading import load
    from jaxtag.models.retention import Retention
    from jaxtag.models.returns.model import ReturnsModel
    from jaxtag.models.shedding.model import SheddingModel
    from jaxtag.tables import read_recaptures

__all__ = [
    "DataError",
    "Fit",
    "FitWarning",
    "Fits",
    "Model",
    "Retention",
    "ReturnsModel",
    "SheddingModel",
    "aic_table",
    "classic",
    "core",
    "datasets",
    "load",
    "lr_test",
    "read_recaptures",
    "simulate_fish",
]

# Names load on first use, so that `jaxtag --help` needs no JAX and `jaxtag.core` no pandas.
_HOMES = {
    "DataError": "errors",
    "Fit": "inference.fit",
    "FitWarning": "errors",
    "Fits": "inference.fits",
    "Model": "inference.model",
    "Retention": "models.retention",
    "ReturnsModel": "models.returns.model",
    "SheddingModel": "models.shedding.model",
    "aic_table": "inference.compare",
    "load": "models.loading",
    "lr_test": "inference.compare",
    "read_recaptures": "tables",
    "simulate_fish": "models.fish.simulator",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxtag.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxtag.{name}")
    raise AttributeError(f"module 'jaxtag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
