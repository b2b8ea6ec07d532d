"""A model: a table of parameters, a pure log-likelihood, and a way to draw new data."""

import copy
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.api.fit import Fit
from jaxtag.core.implicit import lenient
from jaxtag.errors import DataError, EarlyWarning, suggest, warn
from jaxtag.inference.fitting import fit_many, fit_one
from jaxtag.models.custom.checks import check_indices, require_finite
from jaxtag.models.custom.inputs import read_start
from jaxtag.models.custom.likelihood import OwnKernel, OwnSampler, own_kernel
from jaxtag.optimize.objective import Data, Kernel, Likelihood
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.priors import log_prior
from jaxtag.resampling.bootstrap import study
from jaxtag.resampling.job import Sampler
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from jaxtag.api.fits import Fits
    from jaxtag.inference.residuals import Observations


class Model:
    """Your own likelihood, with the standard errors, intervals and checks of the built-in ones.

    `loglik(params, data)` is pure JAX and returns one number. `start` is a dict, or any pytree, of numbers
    and arrays; an array `beta` is reported as `beta[0]`, `beta[1]`, .... `lower` and `upper` need name only
    the parameters that have a bound. `data` is any pytree: a DataFrame arrives as a dict of its columns, a
    list of numbers as an array, and text or other objects as they are. For `bootstrap` and `study`, give
    `simulate(key, params, data)`, which draws new `data` of the same shapes from a JAX random key.

    The model keeps the data, and the values of the variables that the functions read, as they are now.
    """

    _fit_type: ClassVar[type[Fit]] = Fit
    _parameters: Parameters
    _kernel: Kernel
    _data: Data
    _size: int  # about how many numbers the kernel's largest array holds
    _options: dict[str, Any]  # the constructor's arguments, by name
    _unconstrained: Parameters  # of a user's own model: before `fixed` and `priors`
    _redrawn = False  # whether `_data` is a replicate's, and no longer that of the tables in `_options`

    def __init__(
        self,
        loglik: Callable[[Any, Any], Array],
        start: Any,
        data: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        simulate: Callable[[Array, Any, Any], Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
    ) -> None:
        layout, self._unconstrained = read_start(start, lower, upper)
        self._parameters = self._unconstrained.constrained(fixed, priors)
        self._options = {"fixed": copy.copy(fixed), "priors": copy.copy(priors)}
        kernel, self._data = own_kernel(loglik, simulate, layout, self._parameters.start, data)
        self._kernel, self._size = kernel, kernel.loglik.size
        require_finite(self._likelihood, self._parameters, self._data, kernel)
        check_indices(kernel, self._parameters.start, self._data)

    @property
    def arrays(self) -> Any:
        """The prepared data, as a pytree. A built-in model's suit the likelihoods of `jaxtag.core`."""
        return self._table()

    def loglik(self, params: Mapping[str, Any]) -> Array:
        """The log-likelihood, in pure JAX and with no prior. `params` has the keys of `fit.params`.

        It is computed in the precision of `params`, as far as the caller's JAX settings allow. The bounds
        are not checked.
        """
        table = self._parameters
        if not hasattr(params, "keys"):
            raise DataError(f"params must be a dict with the keys {', '.join(table.estimated_names)}.")
        wanted, given = dict.fromkeys(table.estimated_names), dict(params)
        for name, value in given.items():
            if name not in wanted:
                raise DataError(f"params has {name!r}, which is not estimated here. {suggest(name, wanted)}")
            if np.shape(value):
                raise DataError(f"params gives {name} the shape {np.shape(value)}. For many, use jax.vmap.")
        if len(given) < len(wanted):
            raise DataError(f"params lacks {', '.join(name for name in wanted if name not in given)}.")
        entries = [given.get(*entry) for entry in zip(table.names, table.start.tolist(), strict=True)]
        # While a caller's trace holds a NumPy array, JAX gives it that trace's precision everywhere, even
        # in our float64 fits. It tells arrays apart by identity, so the caller gets views.
        data = jax.tree.map(lambda array: np.asarray(array).view(), dict(self._data))
        basis = jax.tree.map(np.ndarray.view, (table.basis.entries, table.basis.inverse))
        return _loglik(self._open_kernel(), entries, basis, data, float(self._constant(self._data)))

    @working("Fitting")
    def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> Fit:
        """Maximise the likelihood.

        Starting values come from the data; `start` replaces any of them. With `starts` above 1, and whenever
        the first search fails, searches also begin from scattered points and the best is kept.
        """
        self._warn_of_slips()
        return fit_one(self, start, starts)

    @working("Fitting each level")
    def fit_each(self, column: str | Sequence[str]) -> "Fits":
        """One independent fit for each level of a column, or each combination of several."""
        index, models = self._split([column] if isinstance(column, str) else list(column))
        return fit_many(models, index, self, ("fit_each", {"column": column}))

    @working("Fitting each value")
    def sweep(self, **values: Sequence[float]) -> "Fits":
        """One fit for each known value: `sweep(reporting=[1, 0.9])`. Several names are crossed."""
        lists = {name: np.atleast_1d(each).tolist() for name, each in values.items()}
        if not lists or not all(lists.values()):
            raise DataError("sweep needs a parameter and its values, as in sweep(reporting=[1, 0.9]).")
        combinations = list(itertools.product(*lists.values()))
        models = [self._given(dict(zip(lists, known, strict=True))) for known in combinations]
        index = pd.MultiIndex.from_tuples(combinations, names=list(lists))
        return fit_many(
            models, index if len(lists) > 1 else index.get_level_values(0), self, ("sweep", lists)
        )

    @working("Study")
    def study(
        self,
        truth: Mapping[str, float],
        n: int,
        seed: int = 0,
        source: "Model | None" = None,
        *,
        se: bool = True,
        executor: Any = None,
        checkpoint: str | PathLike | None = None,
    ) -> "Fits":
        """Fit `n` data sets drawn at `truth` from this model, or from `source`. See `Fit.bootstrap`."""
        self._warn_of_slips()
        return study(self, truth, n, seed, source, se, executor, checkpoint)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} estimating {', '.join(self._parameters.estimated_names) or 'nothing'}>"
        )

    # What the rest of `inference` builds on.

    def _warn_of_slips(self) -> None:
        for slip in self._slips():
            warn(slip, EarlyWarning)

    @property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._kernel, self._parameters.prior, self._size, self._parameters.basis)

    def _reported(self, value: np.ndarray, point: np.ndarray, varying: Data | None = None) -> np.ndarray:
        """The log-likelihood, from the value that the solver reached."""
        prior, basis = self._parameters.prior, self._parameters.basis
        with np.errstate(invalid="ignore"):
            value = value - log_prior(prior, basis.values(point))[0] if prior.any() else value
            return value + self._constant({**self._data, **(varying or {})})

    def _with_data(self, varying: Data) -> Self:
        twin = copy.copy(self)
        twin._data, twin._redrawn = {**self._data, **varying}, True
        return twin

    def _rebuilt(self, **changes: Any) -> Self:
        if not isinstance(self._kernel, OwnKernel):
            return type(self)(**(self._arguments() | changes))
        twin = copy.copy(self)  # The user's functions are not traced again: see `Frozen`.
        twin._options = self._options | changes
        twin._parameters = self._unconstrained.constrained(**twin._options)
        return twin

    def _part(self, **tables: Any) -> Self:
        """The model on some of its data. `fixed` and `priors` keep the entries that the part still has."""
        if not (self._options["fixed"] or self._options["priors"]):
            return self._rebuilt(**tables)
        names = self._rebuilt(**tables, fixed=None, priors=None)._parameters.names
        known = {*names, *(name.rpartition("[")[0] for name in names)}
        kept = {
            option: {key: value for key, value in dict(self._options[option] or {}).items() if key in known}
            for option in ("fixed", "priors")
        }
        return self._rebuilt(**tables, **kept)

    def _given(self, known: Mapping[str, float]) -> Self:
        """The model with these keywords, or these entries of `fit.params`, taken as known."""
        keywords = {name: value for name, value in known.items() if name in self._keywords()}

        def others(option: str) -> dict[str, Any]:
            given = dict(self._options[option] or {})
            return {key: given[key] for key in given if key.split("[")[0].split(":")[0] not in keywords}

        entries = {name: value for name, value in known.items() if name not in keywords}
        for name in entries:
            if not any(entry.startswith(name) for entry in self._parameters.names):
                hint = suggest(name, [*self._keywords(), *self._parameters.names])
                raise DataError(f"This model has no parameter {name!r}. {hint}")
        changes = {
            option: others(option) for option in ("fixed", "priors", "link") if option in self._options
        }
        changes["fixed"] |= entries
        return self._rebuilt(**keywords, **changes)

    # What a built-in model overrides.

    def _arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this model again, with tables as tidy frames."""
        raise DataError(
            "Your own model is code, which jaxtag does not save. Keep the script, and use to_csv."
        )

    def _keywords(self) -> Sequence[str]:
        """The constructor's keywords that are parameters."""
        return ()

    def _open_kernel(self) -> Kernel:
        """The kernel in a form that every JAX transformation accepts. `_kernel` need only have a Hessian."""
        return self._kernel

    def _constant(self, data: Data) -> Any:
        """What the kernel leaves out of the log-likelihood. Entries of `data` may have a batch axis."""
        return 0.0

    def _sampler(self, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
        """Draws data: "parametric" at `point`, or by "resample" of observations or whole clusters."""
        kernel = self._kernel
        assert isinstance(kernel, OwnKernel)
        if method != "parametric" or kernel.simulate is None:
            raise DataError(
                "Your own model can be redrawn only by its simulator. Give Model a "
                "simulate(key, params, data), and use method='parametric'."
            )
        return OwnSampler(kernel.simulate, kernel.layout.array_names, point, self._data["data"])

    def _aligned(self, source: "Model") -> tuple["Model", "Model"]:
        """This model and `source`, laid out alike so that draws from that one are data for this."""
        if type(source) is not type(self) or source._layout() != self._layout():
            raise DataError("source must be the same kind of model, built on the same tables.")
        return self, source

    def _layout(self) -> Hashable:
        """Equal for two models whose drawn data mean the same."""
        return str(jax.tree.map(lambda leaf: (np.shape(leaf), np.asarray(leaf).dtype.name), self._table()))

    def _observed(self) -> Any:
        """A pytree of arrays that is equal for two models exactly when their likelihoods are comparable."""
        return self._data

    def _sample_size(self) -> float:
        """The n of AICc, or NaN."""
        return float("nan")

    def _split(self, columns: list[str]) -> tuple[pd.Index, list["Model"]]:
        raise DataError("Your own model has no columns to split by. Build one Model for each data set.")

    def _table(self, name: str | None = None) -> Any:
        """The observations in `_data`, in the layout that the constructor takes."""
        assert isinstance(self._kernel, OwnKernel)
        return self._kernel.layout.data([np.array(array) for array in self._data["data"]])

    def _observations(self, point: np.ndarray) -> "Observations":
        """The counts and their fitted distributions, for residuals."""
        raise DataError("Your own model has no residuals: jaxtag does not know what its data mean.")

    def _description(self) -> list[str]:
        """The model and its data, in sentences."""
        return ["A likelihood supplied by the user."]

    def _units(self) -> dict[str, str]:
        """The units of each parameter that has any, by keyword."""
        return {}

    def _inputs(self) -> dict[str, pd.DataFrame]:
        """The tidy tables as they were read, each with its provenance."""
        return {}

    def _multimodal(self) -> np.ndarray:
        """Which parameters tend to differ between local optima: see `screening`."""
        return np.zeros(len(self._parameters.names), bool)

    def _rugged(self, point: np.ndarray) -> bool:
        """Whether the likelihood may have other maxima near this one."""
        return False

    def _two_sided(self) -> np.ndarray:
        """The parameters that may have one maximum on their lower bound and another above it."""
        return np.zeros(len(self._parameters.names), bool)

    def _remarks(self, loglik: float, rank: int) -> list[str]:
        """What a summary adds below the estimates of a converged fit that determines `rank` parameters."""
        return []

    def _slips(self) -> list[str]:
        """Options that are probably not what the user meant and make a fit slow, each with its cure."""
        return []

    def _cautions(self, point: np.ndarray) -> list[str]:
        """Doubts about a fit that only the model can see, each with what to do."""
        return []


@jax.jit(static_argnums=0)
def _loglik(
    kernel: Kernel, entries: list[Any], basis: tuple[Array, Array], data: Data, constant: Array
) -> Array:
    with lenient():
        dtype = jnp.result_type(*entries, float)
        point, (at, inverse) = jnp.array(entries, dtype), basis
        if len(at):
            point = point.at[at].set(inverse.astype(dtype) @ point[at])
        return (kernel(point, data) + constant).astype(dtype)
