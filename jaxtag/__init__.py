"""Tag shedding, mortality and movement from fish tagging data, with likelihoods in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxtag._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxtag import classic, core, datasets
    from jaxtag.api.fit import Fit, Fits
    from jaxtag.api.functions import aic_table, load, lr_test
    from jaxtag.api.model import Model
    from jaxtag.api.returns import ReturnsModel
    from jaxtag.api.shedding import SheddingModel
    from jaxtag.errors import DataError, FitWarning
    from jaxtag.models.growth import Growth
    from jaxtag.models.retention import Retention
    from jaxtag.models.simulator.simulate import simulate_fish
    from jaxtag.tables import read_recaptures

__all__ = [
    "DataError",
    "Fit",
    "FitWarning",
    "Fits",
    "Growth",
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
    "Fit": "api.fit",
    "FitWarning": "errors",
    "Fits": "api.fit",
    "Growth": "models.growth",
    "Model": "api.model",
    "Retention": "models.retention",
    "ReturnsModel": "api.returns",
    "SheddingModel": "api.shedding",
    "aic_table": "api.functions",
    "load": "api.functions",
    "lr_test": "api.functions",
    "read_recaptures": "tables",
    "simulate_fish": "models.simulator.simulate",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxtag.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxtag.{name}")
    raise AttributeError(f"module 'jaxtag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
