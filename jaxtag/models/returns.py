"""The model of tag returns: natural mortality, catchability and movement."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.families import FAMILIES, coefficient
from jaxtag.core.solvers import SOLVERS
from jaxtag.errors import DataError, one_of
from jaxtag.inference.compiling import run
from jaxtag.inference.model import Model
from jaxtag.inference.objectives import Data, Kernel
from jaxtag.inference.parameters import Parameters, is_number
from jaxtag.inference.replicates import Sampler
from jaxtag.models.returns_draws import CohortResampler, JointSampler, ReturnsSampler, log_gamma
from jaxtag.models.returns_grids import Grids
from jaxtag.models.returns_kernel import JointKernel, ReturnsKernel
from jaxtag.models.returns_layout import Layout
from jaxtag.models.returns_shedding import lay_out_shedding
from jaxtag.models.returns_starts import guesses
from jaxtag.models.rules import CHANCE, RATE, Value, columns_of, make_rules
from jaxtag.models.splitting import levels_of
from jaxtag.tables import Source, read_programme

_RATES = ("mortality", "catchability", "movement")
_GUESSES = {"reporting": 0.7, "tagging_survival": 0.9}


class ReturnsModel(Model):
    """Natural mortality, catchability and movement, from the returns of tagged cohorts.

    Each parameter is "estimate", a known number, a column or a list of columns, or a formula. `shedding` is a
    `Retention`, a shedding `Fit` (taken as known), a `SheddingModel` (estimated jointly), or a dict of those
    by release area or cohort. `routes` is a list of (from, to); by default, from every release area to every
    other area. `mixing`, `max_periods` and `last_period` count periods, each `period_length` years long.
    """

    _kernel: ReturnsKernel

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
        if dispersion is not None and not FAMILIES[family].dispersed:
            raise DataError(
                f"The {family} family has no dispersion. Leave it out, or use 'negative_binomial'."
            )
        reading: dict[str, Any] = {
            "on_bad": on_bad,
            "dayfirst": dayfirst,
            "decimal": decimal,
            "encoding": encoding,
        }
        programme = read_programme(
            releases, returns, effort, columns=columns, period_length=period_length, **reading
        )
        timing = (mixing, max_periods, last_period, period_length)
        layout = Layout(programme, routes, solver, *timing)
        known = np.ones((1, 1))
        if programme.effort is not None and "reporting" in programme.effort:
            if not (is_number(reporting) and reporting == 1):
                raise DataError(
                    "The effort table has a reporting column, and so has the model. Give only one."
                )
            known = programme.effort["reporting"].to_numpy(float)[layout.effort_row]
            known = np.where(layout.effort_row < 0, 1.0, known)
        stated = np.prod([float(value) for value in (reporting, tagging_survival) if is_number(value)])  # type: ignore[arg-type]
        faults = layout.impossible_returns(known * stated != 0)
        kept = faults.settle(on_bad)
        if faults.bad.any():  # An absent row would mean that none came back, so the cell is left blank.
            blanked = programme.returns.assign(returns=programme.returns["returns"].mask(faults.bad))
            blanked.attrs = kept.attrs
            layout = Layout(replace(programme, returns=blanked), routes, solver, *timing)
        self._cells = layout
        self._options = {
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
            "fixed": fixed,
            "priors": priors,
            "link": link,
        }
        self._build(known, known * stated)

    def _build(self, known_reporting: np.ndarray, stated: np.ndarray) -> None:
        layout, options = self._cells, self._options
        family = FAMILIES[options["family"]]
        grids = Grids(layout, [name for key in _RATES for name in columns_of(key, options[key])])
        specifications = {
            "mortality": (options["mortality"], RATE, grids.mortality()),
            "catchability": (options["catchability"], RATE, grids.catchability()),
            "movement": (options["movement"], RATE, grids.movement()),
            "reporting": (options["reporting"], CHANCE, grids.cells()),
            "tagging_survival": (options["tagging_survival"], CHANCE, grids.cohorts()),
        }
        if not layout.routes:
            del specifications["movement"]
        if family.dispersed:
            dispersion = "estimate" if options["dispersion"] is None else options["dispersion"]
            specifications["dispersion"] = (
                dispersion,
                RATE,
                grids.cohorts() if family.closed else grids.cells(),
            )
        self._rules = make_rules(specifications, options["link"])
        self._shedding = lay_out_shedding(options["shedding"], options["tags"], layout)

        unknown = np.prod([guess for key, guess in _GUESSES.items() if self._rules[key].names])
        start = guesses(layout, stated * unknown * self._shedding.carrying[:, None]) | _GUESSES
        start["dispersion"] = 0.3 / max(layout.released.max(), 1) if family.closed else 0.05
        parts = [rule.parameters(start[key]) for key, rule in self._rules.items()]
        data = self._arrays(grids, known_reporting) | {key: rule.array() for key, rule in self._rules.items()}
        joint = []
        for name, model, at_cohorts in self._shedding.joint:
            first, size = sum(len(part.names) for part in parts), len(model._parameters.names)
            joint.append(JointKernel(name, model._kernel, first, size))
            parts.append(model._parameters.prefixed(f"{name}."))
            data |= {f"{name}.{key}": value for key, value in model._data.items()}
            data |= {f"{name}@{key}": value for key, value in at_cohorts.items()}
        terms = tuple(rule.term for rule in self._rules.values())
        self._kernel, self._data = (
            ReturnsKernel(options["solver"], options["family"], terms, tuple(joint)),
            data,
        )
        self._parameters = Parameters.joined(parts).constrained(options["fixed"], options["priors"])
        layers = (grids.layer.max() + 1) * (2 if options["mixing"] else 1)
        matrices = (
            len(layout.areas) ** 2 * layout.shape[2] * (1 if layers == 1 else max(layers, layout.shape[0]))
        )
        self._size = int(
            max(layout.returns.size, matrices, *(part.model._size for part in self._shedding.joint))
        )

    def _arrays(self, grids: Grids, known_reporting: np.ndarray) -> dict[str, Any]:
        layout = self._cells
        routes = np.zeros((len(layout.areas),) * 2, bool)
        for start, end in layout.routes:
            routes[layout.areas.index(start), layout.areas.index(end)] = True
        data = {
            "released": layout.released,
            "release_area": layout.release_area,
            "release_period": layout.release_period,
            "returns": layout.returns,
            "fitted": layout.observed,
            "carrying": self._shedding.carrying,
            "period_length": np.array(layout.period_length),
            "effort": layout.effort,
            "known_reporting": known_reporting,
            "routes": routes,
            "weight": np.ones(layout.shape[0]),
        }
        data |= {} if layout.one_each else {"fishery_area": layout.fishery_area}
        data |= {"layer": grids.layer} if grids.layer.any() else {}
        return data | ({"mixing": layout.mixing} if self._options["mixing"] else {})

    @property
    def _fitted(self) -> np.ndarray:
        """The cells of the likelihood."""
        return self._cells.observed & ~self._cells.mixing[:, None]

    def _at_risk(self, data: Data) -> np.ndarray:
        """Each cohort's fish that were not returned while mixing."""
        return data["released"] - (self._cells.returns * self._cells.mixing[:, None]).sum((1, 2))

    def _constant(self, data: Data) -> Any:
        counts = data["returns"] * self._fitted
        return (
            data["weight"] * coefficient(self._kernel.family, counts, self._at_risk(data), log_gamma)
        ).sum(-1)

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
            drawn = {id(part.model): self._joint_model(part.name) for part in self._shedding.joint}
            given = arguments["shedding"]
            if isinstance(given, Mapping):
                arguments["shedding"] = {key: drawn.get(id(source), source) for key, source in given.items()}
            else:
                arguments["shedding"] = drawn.get(id(given), given)
            arguments["last_period"] = self._cells.last
        return arguments

    def _joint_model(self, name: str) -> Model:
        """A jointly estimated shedding model, with this model's data."""
        names = [part.name for part in self._kernel.joint]
        one_of("name", name, ["returns", "releases", *names])
        at = names.index(name)
        return self._shedding.joint[at].model._with_data(self._kernel.joint[at].data(self._data))

    def _table(self, name: str | None = None) -> pd.DataFrame:
        layout = self._cells
        if name == "releases":
            return layout.programme.releases.assign(released=self._data["released"][: layout.cohorts])
        if name not in (None, "returns"):
            return self._joint_model(str(name))._table()
        table, cells = layout.cells(layout.followed[:, None])
        return table.assign(returns=np.where(layout.observed, self._data["returns"], np.nan)[cells])

    def _observed(self) -> Any:
        table, cells = self._cells.cells(self._fitted)
        keys = pd.util.hash_pandas_object(table, index=False).to_numpy()
        order = np.argsort(keys)
        own = (keys[order], self._data["returns"][cells][order], self._at_risk(self._data)[cells[0]][order])
        return own, [self._joint_model(part.name)._observed() for part in self._kernel.joint]

    def _sample_size(self) -> float:
        return float(
            self._at_risk(self._data).sum() + sum(part.model._sample_size() for part in self._shedding.joint)
        )

    def _layout(self) -> Hashable:
        layout = self._cells
        joint = tuple((part.name, part.model._layout()) for part in self._shedding.joint)
        arrays = (layout.released, layout.release_area, layout.release_period, self._fitted)
        return tuple(layout.fisheries), tuple(array.tobytes() for array in arrays), joint

    def _split(self, columns: list[str]) -> tuple[pd.Index, list[Model]]:
        programme = self._cells.programme
        index, groups = levels_of(programme.releases, columns)
        parts: list[Model] = []
        for rows in groups:
            returns = programme.returns[np.isin(programme.cohort_of_return, rows)]
            parts.append(self._part(releases=programme.releases.iloc[rows], returns=returns))
        return index, parts

    def _sampler(self, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
        layout, data = self._cells, self._data
        own: Sampler
        early = data["returns"] * layout.mixing[:, None]
        if cluster is not None:
            _, groups = levels_of(layout.programme.releases, [cluster])
            codes = np.full(layout.shape[0], -1)
            for code, rows in enumerate(groups):
                codes[rows] = code
            own = CohortResampler(codes)
        elif method == "resample":
            shares = data["returns"] / np.maximum(self._at_risk(data), 1e-300)[:, None, None]
            own = ReturnsSampler("multinomial", shares, np.zeros(()), self._fitted, data["released"], early)
        else:
            chances, dispersion = run(_expectations, (self._kernel,), point, data)
            own = ReturnsSampler(
                self._kernel.family, chances, dispersion, self._fitted, data["released"], early
            )
        parts = {
            f"{p.name}.": self._joint_model(p.name)._sampler(p.own(point), method, None)
            for p in self._kernel.joint
        }
        return JointSampler({"": own, **parts})

    def _description(self) -> list[str]:
        layout = self._cells
        return [
            f"Tag returns, {self._kernel.family} family, {self._kernel.solver} solver.",
            f"{layout.released.sum():,.0f} fish in {layout.cohorts} cohorts, followed to period {layout.last}.",
            f"Rates are per year: {'; '.join(rule.in_words() for rule in self._rules.values())}.",
            *self._shedding.words,
        ]


def _expectations(kernel: ReturnsKernel, point: Any, data: Data) -> tuple:
    return kernel.chances(point, data), kernel.values(point, data).get("dispersion", 0.0)
