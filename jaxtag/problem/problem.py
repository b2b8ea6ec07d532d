"""A model and its data, as one record that every algorithm takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd

from jaxtag.problem.likelihood import Data, Kernel, Likelihood, merged
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.priors import log_prior

# Draws n data sets: the entries of a model's data that vary, each with a leading axis of length n.
# Counts may come in a narrower type than the model's own.
Sampler = Callable[[np.random.Generator, int], Data]

KernelT = TypeVar("KernelT", bound=Kernel)
LayoutT = TypeVar("LayoutT")


class Observations(NamedTuple):
    """Counts and their fitted distributions. Each array has an entry for each row of `labels`.

    Without `group` the counts are independent, with variance mean + `dispersion` × mean². With it, the rows
    that share a code are all the cells of one multinomial, so their `observed` and their `expected` have the
    same sum, n. A `dispersion` d, equal within a group, then gives Dirichlet weights p/d.
    """

    labels: pd.DataFrame
    observed: np.ndarray
    expected: np.ndarray
    group: np.ndarray | None = None
    dispersion: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class Spec:
    """How a problem was asked for. `kind` is the name of its public class, which saved fits store.

    `build` takes that class's arguments. `options` are those besides the main tables, and `reading` those
    that said where and how to read the tables. `keywords` are the arguments that are parameters.
    """

    kind: str
    build: Callable[..., "Problem"]
    options: Mapping[str, Any]
    reading: Mapping[str, Any] = field(default_factory=dict)
    keywords: tuple[str, ...] = ()


class Simulation(NamedTuple):
    """`sampler(problem, point, method, cluster)` draws data: "parametric" at `point`, or by "resample".

    `aligned(problem, source)` lays two problems of one kind out alike, so that draws from the source are
    data for the other. It gives None if their tables differ.
    """

    sampler: Callable[["Problem", np.ndarray, str, str | None], Sampler]
    aligned: Callable[["Problem", "Problem"], tuple["Problem", "Problem"] | None]


class Counting(NamedTuple):
    """For data that are counts: the n of AICc, and the counts with their fitted distributions at a point."""

    sample_size: Callable[["Problem"], float]
    observations: Callable[["Problem", np.ndarray], Observations]


class Checks(NamedTuple):
    """Warnings that only the model can give, each with its cure: before a fit, and at the fit's point."""

    before: Callable[["Problem"], list[str]]
    after: Callable[["Problem", np.ndarray], list[str]]


class Concern(NamedTuple):
    """A sign that the data break an assumption. `robust` with the arguments `remedy` allows for it."""

    text: str
    remedy: tuple[str, str | None] | None = None
    column: str | None = None  # the one that it is about


class Scatter(NamedTuple):
    """The c-hat of one source of data, on `df` degrees of freedom, or NaN where there is no test.

    `alone` replaces entries of the data so that the other sources add nothing. One source needs none.
    """

    name: str
    c_hat: float
    df: float
    alone: Data | None = None


class Clusters(NamedTuple):
    """One source's score in each of its clusters, a row each. Without the column, `scores` is None."""

    scores: pd.DataFrame | None
    alone: Data | None = None


class Assumptions(NamedTuple):
    """Of a converged fit's `Result`: its concerns, and for each source, its scatter and its clusters."""

    concerns: Callable[[Any], list[Concern]]
    scatter: Callable[[Any], list[Scatter]]
    clusters: Callable[[Any, str], list[Clusters]]


class Modes(NamedTuple):
    """Where to look for local optima.

    `rugged(problem, point)` says whether there may be others near this one. The parameters of the
    `multimodal` keywords tend to differ between optima. Those of the `two_sided` keywords may have one
    maximum on their lower bound and another above it. Those of the `sharp` keywords make the likelihood
    rugged where they are extreme.
    """

    rugged: Callable[["Problem", np.ndarray], bool] | None = None
    multimodal: tuple[str, ...] = ()
    two_sided: tuple[str, ...] = ()
    sharp: tuple[str, ...] = ()


class Capabilities(NamedTuple):
    """What a kind of model can do besides giving a likelihood. Each function takes the problem first.

    - `table(name)`: the observations, in the layout that the model is given them.
    - `fingerprint()`: a pytree of arrays, equal for two problems exactly when their likelihoods compare.
    - `arguments()`: all that builds the problem again, with tables as tidy frames. By default, the options.
    - `constant(data)`: what the kernel leaves out of the log-likelihood. The data may have a batch axis.
    - `split(columns)`: the levels of those columns, and a problem for each.
    """

    table: Callable[["Problem", str | None], Any]
    fingerprint: Callable[["Problem"], Any]
    simulation: Simulation
    arguments: Callable[["Problem"], dict[str, Any]] | None = None
    constant: Callable[["Problem", Data], Any] | None = None
    split: Callable[["Problem", list[str]], tuple[pd.Index, list["Problem"]]] | None = None
    counting: Counting | None = None
    checks: Checks | None = None
    modes: Modes = Modes()
    assumptions: Assumptions | None = None


@dataclass(frozen=True, eq=False)
class Problem(Generic[KernelT, LayoutT]):
    """`size` is about how many numbers the kernel's largest array holds.

    `layout` says what the entries of `data` mean, and only the model's own code reads it. The data of a
    `redrawn` problem are a replicate's, and no longer those of its tables. Where random effects are
    integrated out, by the kernel of `marginal`, they are not among the `parameters`.
    """

    spec: Spec
    parameters: Parameters
    kernel: KernelT
    size: int
    data: Data
    layout: LayoutT
    capabilities: Capabilities
    redrawn: bool = False
    marginal: "Marginal | None" = None

    @property
    def likelihood(self) -> Likelihood:
        kernel = self.kernel if self.marginal is None else self.marginal.kernel
        return Likelihood(kernel, self.parameters.prior, self.size, self.parameters.basis)

    @property
    def conditional(self) -> Self:
        """The problem whose vector has any random effects too, as `kernel` and `layout` expect."""
        if self.marginal is None:
            return self
        data = {name: value for name, value in self.data.items() if name != "effects"}
        return cast(Self, replace(self.marginal.conditional, data=data, redrawn=self.redrawn))

    def constant(self, varying: Data | None = None) -> Any:
        """What the kernel leaves out of the log-likelihood, of these data or of a batch that varies them."""
        constant = self.capabilities.constant
        return 0.0 if constant is None else constant(self, merged(self.data, varying or {}))

    def reported(self, value: np.ndarray, point: np.ndarray, varying: Data | None = None) -> np.ndarray:
        """The log-likelihood, from the value that the solver reached."""
        prior, basis = self.parameters.prior, self.parameters.basis
        with np.errstate(invalid="ignore"):
            value = value - log_prior(prior, basis.values(point))[0] if prior.any() else value
            return value + self.constant(varying)

    def with_data(self, varying: Data) -> Self:
        """The problem with one drawn data set in place of its own."""
        return replace(self, data=merged(self.data, _widened(varying, self.data)), redrawn=True)

    def arguments(self) -> dict[str, Any]:
        own = self.capabilities.arguments
        return dict(self.spec.options) if own is None else own(self)

    def inputs(self) -> dict[str, pd.DataFrame]:
        """The tidy tables, each with its provenance."""
        return {name: table for name, table in self.arguments().items() if isinstance(table, pd.DataFrame)}

    def rebuilt(self, **changes: Any) -> "Problem":
        return self.spec.build(**(self.arguments() | changes))


class Marginal(NamedTuple):
    kernel: Any  # a `Laplace`
    conditional: Problem


def _widened(varying: Any, data: Any) -> Any:
    """Drawn counts, in the types of the model's own."""
    if isinstance(varying, Mapping):
        return {name: _widened(new, data[name]) for name, new in varying.items()}
    return np.asarray(varying, data.dtype) if isinstance(data, np.ndarray) else varying
