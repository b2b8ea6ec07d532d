"""The model of tag returns: natural mortality, catchability and movement."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.api.model import Model
from jaxtag.api.returns import ReturnsFit
from jaxtag.core.families import FAMILIES, Family, coefficient
from jaxtag.core.solvers import SOLVERS
from jaxtag.errors import one_of
from jaxtag.models.returns import checks, starts, tables
from jaxtag.models.returns.arrays import ReturnsArrays, returns_arrays
from jaxtag.models.returns.expected import Expected, Seen, expected
from jaxtag.models.returns.grids import Grids
from jaxtag.models.returns.layout import EVERY_CELL, Layout, Rows
from jaxtag.models.returns.likelihood import JointKernel, ReturnsKernel
from jaxtag.models.returns.retention import lay_out_shedding
from jaxtag.models.returns.samplers import log_gamma, sampler
from jaxtag.models.size_checks import slips
from jaxtag.optimize.objective import Data, Kernel
from jaxtag.problem.parameters import Parameters, held_keys
from jaxtag.report.description import returns as words
from jaxtag.resampling.job import Sampler
from jaxtag.tables import Source, read_programme
from jaxtag.terms.rules import CHANCE, RATE, Value, columns_of, make_rules

if TYPE_CHECKING:
    from jaxtag.inference.residuals import Observations

_OF_MATRICES, _OF_CELLS = ("mortality", "catchability", "movement"), ("reporting", "dispersion")


class ReturnsModel(Model):
    """Natural mortality, catchability and movement, from the returns of tagged cohorts.

    Each parameter is "estimate", a known number, a column or a list of columns, or a formula. `shedding` is a
    `Retention`, a shedding `Fit` (taken as known), a `SheddingModel` (estimated jointly), or a dict of those
    by release area or cohort. `routes` is a list of (from, to); by default, from every release area to every
    other area. `mixing`, `max_periods` and `last_period` count periods, each `period_length` years long.
    `max_age` is the plus group: older fish count as of that `age`.
    """

    _kernel: ReturnsKernel
    _fit_type = ReturnsFit

    def __init__(
        self,
        releases: Source,
        returns: Source,
        effort: Source | None = None,
        *,
        mortality: Value = "estimate",
        catchability: Value = "fishery",
        movement: Value = "route",
        reporting: Value = 1,
        tagging_survival: Value = 1,
        dispersion: Value | None = None,
        shedding: Any = None,
        tags: int | str = 2,
        routes: Sequence[tuple[str, str]] | None = None,
        solver: str = "expm",
        family: str = "multinomial",
        mixing: int = 0,
        max_periods: int | None = None,
        last_period: int | None = None,
        period_length: float = 1.0,
        max_age: int | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        one_of("solver", solver, SOLVERS)
        one_of("family", family, FAMILIES)
        reading: dict[str, Any] = {
            "columns": columns,
            "on_bad": on_bad,
            "dayfirst": dayfirst,
            "decimal": decimal,
            "encoding": encoding,
        }
        programme = read_programme(releases, returns, effort, period_length=period_length, **reading)
        tables = {"releases": releases, "returns": returns, "effort": effort}
        paths = {name: table for name, table in tables.items() if isinstance(table, str | PathLike)}
        self._reading = paths | reading | {"columns": copy.copy(columns)}
        timing = (mixing, max_periods, last_period, period_length)
        layout = Layout(programme, routes, solver, *timing)
        options = {
            "mortality": mortality,
            "catchability": catchability,
            "movement": movement,
            "reporting": reporting,
            "tagging_survival": tagging_survival,
            "dispersion": dispersion,
            "shedding": shedding,
            "tags": tags,
            "routes": None if routes is None else layout.routes,
            "solver": solver,
            "family": family,
            "mixing": mixing,
            "max_periods": max_periods,
            "last_period": last_period,
            "period_length": period_length,
            "max_age": max_age,
            "fixed": fixed,
            "priors": priors,
            "link": link,
        }
        self._options = {
            name: copy.copy(value) if isinstance(value, dict | list | pd.Series) else value
            for name, value in options.items()
        }
        checks.require_consistent(self._options, programme)
        self._build(layout)
        faults = checks.impossible_returns(self)
        kept = faults.settle(on_bad)
        if faults.bad.any():  # An absent row would mean that none came back, so the cell is left blank.
            blanked = programme.returns.assign(returns=programme.returns["returns"].mask(faults.bad))
            blanked.attrs = kept.attrs
            self._build(Layout(replace(programme, returns=blanked), routes, solver, *timing))

    @property
    def arrays(self) -> ReturnsArrays:
        """The checked data, as a pytree for `jaxtag.core.returns_loglik`."""
        return returns_arrays(self)

    def _build(self, layout: Layout) -> None:
        self._cells, options, family = layout, self._options, self._family
        if family.by_cell:
            layout.require_room(int(layout.followed.sum()) * len(layout.fisheries), EVERY_CELL)
        values = options | ({} if family.by_cell and options["dispersion"] is not None else {"dispersion": 0})
        of_matrices, of_cells = (
            [name for key in keys for name in columns_of(key, values[key])]
            for keys in (_OF_MATRICES, _OF_CELLS)
        )
        grids = Grids(layout, of_matrices, of_cells, options["max_age"])
        self._steps = steps = grids.steps
        specifications = {
            "mortality": (options["mortality"], RATE, grids.mortality()),
            "catchability": (options["catchability"], RATE, grids.catchability()),
            "movement": (options["movement"], RATE, grids.movement()),
            "reporting": (options["reporting"], CHANCE, grids.cells(early=True)),
            "tagging_survival": (options["tagging_survival"], CHANCE, grids.cohorts()),
        }
        if not specifications["movement"][2].live.any():
            del specifications["movement"]
        if family.dispersed:
            dispersion = "estimate" if options["dispersion"] is None else options["dispersion"]
            specifications["dispersion"] = (
                dispersion,
                RATE,
                grids.cohorts() if family.closed else grids.cells(early=False),
            )
        self._rules = make_rules(specifications, options["link"], held_keys(options))
        self._grids = {keyword: grid for keyword, (_, _, grid) in specifications.items()}
        self._shedding = lay_out_shedding(
            options["shedding"], options["tags"], layout, steps, held_keys(options)
        )
        self._data = data = self._arrays() | {key: rule.array() for key, rule in self._rules.items()}
        parts = starts.started(self)
        joint = []
        for name, model, in_slots in self._shedding.joint:
            first, size = sum(len(part.names) for part in parts), len(model._parameters.names)
            joint.append(JointKernel(name, model._kernel, first, size))
            parts.append(model._parameters.prefixed(f"{name}."))
            data |= {f"{name}.{key}": value for key, value in model._data.items()}
            data |= {f"{name}@{key}": value for key, value in in_slots.items()}
        terms = tuple(rule.term for rule in self._rules.values())
        self._kernel = ReturnsKernel(options["solver"], options["family"], terms, tuple(joint))
        self._parameters = Parameters.joined(parts).constrained(options["fixed"], options["priors"])
        areas, fisheries = len(layout.areas), len(layout.fisheries)
        sizes = (
            steps.spell.size * (areas if layout.sparse and not family.by_cell else max(areas, fisheries)),
            steps.observed.size,
            areas**2 * len(steps.of_matrix),
            data["returns"].size,
        )
        self._size = int(max(*sizes, *(part.model._size for part in self._shedding.joint)))

    def _seen(self, values: Mapping[str, np.ndarray]) -> Seen:
        """The chance that a caught fish is returned, at these values. Estimated shedding is left out."""
        layout = self._cells
        survival = np.broadcast_to(values["tagging_survival"], layout.released.shape)[layout.cohort]
        reporting = self._stated_reporting()[:, self._steps.period] * values["reporting"]
        return Seen(self._shedding.carrying * survival, reporting, self._steps.step)

    def _stated_reporting(self) -> np.ndarray:
        """By (fishery, period): the effort table's column, or else 1."""
        effort, rows = self._cells.programme.effort, self._cells.effort_row
        if effort is None or "reporting" not in effort:
            return np.ones(rows.shape)
        return np.where(rows < 0, 1.0, effort["reporting"].to_numpy(float)[rows])

    def _arrays(self) -> dict[str, Any]:
        layout, steps = self._cells, self._steps
        known = {
            "released": layout.released,
            "carrying": np.where(steps.spell < 0, 0.0, self._shedding.carrying[steps.spell]),
            "known_reporting": self._stated_reporting()[:, steps.period] * steps.observed,
            "weight": np.ones(layout.shape[0]),
        }
        return steps.arrays() | layout.counts() | known

    @property
    def _family(self) -> Family:
        return FAMILIES[self._options["family"]]

    def _listed(self, mask: np.ndarray) -> Rows:
        return self._cells.rows(mask, self._data["weight"])

    def _expected(self, point: np.ndarray) -> Expected:
        return expected(self._kernel, self._cells, self._steps, point, self._data)

    def _means(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected returns in the fitted cells and the dispersion, each by (spell, fishery)."""
        found, fish = self._expected(point), self._at_risk(self._data)[self._cells.cohort, None]
        return found.chances() * fish, found.dispersions()

    def _at_risk(self, data: Data) -> np.ndarray:
        """Each cohort's fish that were not returned while mixing."""
        return data["released"] - self._cells.by_cohort(self._cells.early, self._cells.spell)

    def _constant(self, data: Data) -> Any:
        counts, by_cohort = self._cells.later_counts(data)
        each = coefficient(self._kernel.family, counts, self._at_risk(data), by_cohort, log_gamma)
        return (data["weight"] * each).sum(-1)

    def _open_kernel(self) -> Kernel:
        return replace(self._kernel, quick=False)

    def _keywords(self) -> Sequence[str]:
        return list(self._rules)

    def _inputs(self) -> dict[str, pd.DataFrame]:
        tables = self._cells.programme.tables()
        if self._redrawn:
            tables |= {name: self._table(name) for name in ("releases", "returns")}
        return {name: table for name, table in tables.items() if table is not None}

    def _arguments(self) -> dict[str, Any]:
        arguments = self._inputs() | self._options
        if self._redrawn:
            arguments |= {"shedding": tables.redrawn_shedding(self), "last_period": self._cells.last}
        return arguments

    def _joint_model(self, name: str) -> Model:
        """A jointly estimated shedding model, with this model's data."""
        names = [part.name for part in self._kernel.joint]
        one_of("name", name, ["returns", "releases", *names])
        at = names.index(name)
        return self._shedding.joint[at].model._with_data(self._kernel.joint[at].data(self._data))

    def _table(self, name: str | None = None) -> pd.DataFrame:
        if name == "releases":
            return tables.releases(self)
        return tables.returns(self) if name in (None, "returns") else self._joint_model(str(name))._table()

    def _observed(self) -> Any:
        own = tables.fingerprint(self._cells, self._data, self._at_risk(self._data))
        return own, [self._joint_model(part.name)._observed() for part in self._kernel.joint]

    def _sample_size(self) -> float:
        fish = self._data["weight"] @ (
            self._at_risk(self._data) * (self._cells.by_cohort(self._cells.counted) > 0)
        )
        return float(fish + sum(part.model._sample_size() for part in self._shedding.joint))

    def _layout(self) -> Hashable:
        layout = self._cells
        joint = tuple((part.name, part.model._layout()) for part in self._shedding.joint)
        homes = np.array(layout.areas)[layout.release_area]
        arrays = (
            self._at_risk(self._data),
            homes,
            layout.period + layout.first,
            layout.counted,
            layout.blank,
        )
        return tuple(layout.fisheries), layout.sparse, tuple(array.tobytes() for array in arrays), joint

    def _aligned(self, source: Model) -> tuple[Model, Model]:
        pair: list[Model] = [self, source]
        if isinstance(source, ReturnsModel) and source._cells.fisheries != self._cells.fisheries:
            solvers = [model._options["solver"] for model in pair]
            if (
                solvers.count("expm") == 1
            ):  # "decoupled" gives the same chances, with its areas in the other order.
                at = solvers.index("expm")
                pair[at] = pair[at]._rebuilt(solver="decoupled")
        return Model._aligned(*pair)

    def _split(self, columns: list[str]) -> tuple[pd.Index, list[Model]]:
        return tables.split(self._rebuilt() if self._redrawn else self, columns)

    def _sampler(self, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
        return sampler(self, point, method, cluster)

    def _observations(self, point: np.ndarray) -> "Observations":
        from jaxtag.models.returns.predictions import observations

        return observations(self, point)

    def _description(self) -> list[str]:
        return words.description(self)

    def _units(self) -> dict[str, str]:
        return words.units(self)

    def _two_sided(self) -> np.ndarray:
        return np.array([name.startswith("dispersion") for name in self._parameters.names], bool)

    def _remarks(self, loglik: float, rank: int) -> list[str]:
        return words.scatter(self, loglik, rank)

    def _multimodal(self) -> np.ndarray:
        return np.isin(
            self._parameters.names, self._rules["movement"].names if "movement" in self._rules else []
        )

    def _rugged(self, point: np.ndarray) -> bool:
        return any(self._joint_model(part.name)._rugged(part.own(point)) for part in self._kernel.joint)

    def _slips(self) -> list[str]:
        names, every_route = self._parameters.estimated_names, self._options["routes"] is None
        found = slips(self._rules.values(), names, self._sample_size(), every_route=every_route)
        return found + [
            f"{part.name}: {text}" for part in self._shedding.joint for text in part.model._slips()
        ]

    def _cautions(self, point: np.ndarray) -> list[str]:
        found = checks.cautions(self, point)
        for part in self._kernel.joint:
            found += [
                f"{part.name}: {text}" for text in self._joint_model(part.name)._cautions(part.own(point))
            ]
        return found
