"""Design matrices from formulas such as "~ length + sex"."""

import functools
import itertools
import math
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source.faults import first_few, name_rows, quoted
from jaxtag.tables.source.provenance import has_provenance, provenance
from jaxtag.terms.formula_syntax import Syntax
from jaxtag.terms.grid import as_labels
from jaxtag.util.limits import MAX_PARAMETERS

MAX_DESIGN_CELLS = 50_000_000
MAX_INTERACTION = 6


def is_formula(value: object) -> bool:
    """Whether a parameter's value is meant as a formula. One with a left side is, and is later refused."""
    return isinstance(value, str) and "~" in value


def formula_columns(formula: str) -> list[str]:
    """The columns that a formula names, in order."""
    return Syntax(formula).columns


class Design:
    """A formula, with the levels, centres, scales and knots that it took from `frame`.

    Text, categories and true/false columns are read as levels, the first being the reference; `C(year)`
    reads numbers so too. `names` are the matrix's columns: "Intercept", "length", "sex[T.M]".
    """

    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        self.formula, self._syntax = formula, Syntax(formula)
        self._frame = self._covariates(frame).copy()
        if len(frame) == 0:
            self._syntax.refuse("the table has no rows.")
        self._levels = self._find_levels()
        for column, text in self._syntax.compared:
            if text not in (known := set(as_labels(self._frame[[column]])[column])):
                self._syntax.refuse(f"{column!r} is never {text!r}. {suggest(text, sorted(known))}")
        try:
            terms = Formula(self._syntax.code)
        except FormulaicError:
            self._syntax.refuse("its terms cannot be read. Join them with +, as in '~ length + sex'.")
        self._check_size(self._count_columns(terms), len(frame))
        self._check_polynomials()
        self._spec = self._evaluate(terms, self._frame).model_spec
        self.names: list[str] = [self._syntax.restore(name) for name in self._spec.column_names]
        if not self.names:
            self._syntax.refuse("it has no terms. For one shared value, write '~ 1'.")

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The float64 matrix of shape (rows of `frame`, names), for the same rows or new ones."""
        covariates = self._covariates(frame)
        self._check_size(len(self.names), len(frame))
        if len(frame) == 0:
            return np.zeros((0, len(self.names)))
        return np.array(self._evaluate(self._spec, covariates), dtype=np.float64)

    def __reduce__(self) -> tuple:
        return Design, (self.formula, self._frame)

    def __repr__(self) -> str:
        return f"Design({self.formula!r}, names={self.names})"

    def _covariates(self, frame: pd.DataFrame) -> pd.DataFrame:
        for column in self._syntax.columns:
            if column not in frame.columns:
                self._syntax.refuse(f"the table has no column {column!r}. {suggest(column, frame.columns)}")
            if list(frame.columns).count(column) > 1:
                self._syntax.refuse(f"the table has more than one column {column!r}. Rename one.")
            missing = frame[column].isna().to_numpy()
            if missing.any():
                self._refuse_rows(frame, missing, f"{column!r} is missing", "Fill it in, or remove the rows.")
        return frame[self._syntax.columns]

    @property
    def level_columns(self) -> list[str]:
        """The columns that are read as levels, not as numbers."""
        return [self._syntax.column(stand_in) for stand_in in self._levels]

    def _find_levels(self) -> dict[str, list]:
        """The levels of each stand-in that is not read as numbers."""
        found: dict[str, list] = {}
        for factor in self._syntax.factors.values():
            column = self._syntax.column(factor.reads[0])
            values = self._frame[column].infer_objects()
            if factor.function != "C" and (factor.function or values.dtype.kind in "iuf"):
                continue
            if factor.function is None and values.dtype.kind in "mM":
                self._syntax.refuse(f"{column!r} holds times. Turn them into numbers, or write C({column}).")
            given: Any = factor.options.get("levels")
            levels = given or pd.Categorical(values).remove_unused_categories().categories.tolist()
            if found.setdefault(factor.reads[0], levels) != levels or len(set(levels)) < len(levels):
                self._syntax.refuse(f"give the levels of {column!r} once each, and the same way throughout.")
        return found

    def _count_columns(self, terms: Any) -> int:
        """The width of the full-rank matrix, found without building it."""
        blocks: dict[frozenset[str], int] = {}
        for term in terms:
            codes = [factor.expr for factor in term.factors if factor.expr != "1"]
            if len(codes) > MAX_INTERACTION:
                self._syntax.refuse(f"an interaction may join at most {MAX_INTERACTION} columns.")
            if not self._syntax.factors.keys() >= set(codes):
                self._syntax.refuse("0 and 1 stand for the intercept, and cannot be part of an interaction.")
            factors = {code: self._syntax.factors[code] for code in codes}
            contrasts = {
                code: len(self._levels[factor.reads[0]]) - 1
                for code, factor in factors.items()
                if factor.function in (None, "C") and factor.reads[0] in self._levels
            }
            widths = {code: factor.width for code, factor in factors.items()} | contrasts
            # A term spans the contrasts of every subset of its categorical factors, shared with other terms.
            for size in range(len(contrasts) + 1):
                for absent in itertools.combinations(contrasts, size):
                    block = frozenset(codes).difference(absent)
                    blocks[block] = math.prod(widths[code] for code in block)
        return sum(blocks.values())

    def _check_size(self, columns: int, rows: int) -> None:
        if columns > MAX_PARAMETERS:
            cure = "Use fewer terms."
            if self._levels:
                name, levels = max(self._levels.items(), key=lambda item: len(item[1]))
                cure = f"Use fewer terms or levels: {self._syntax.column(name)!r} has {len(levels):,} levels."
            self._syntax.refuse(f"it has {columns:,} parameters, and the limit is {MAX_PARAMETERS:,}. {cure}")
        if columns * rows > MAX_DESIGN_CELLS:
            self._syntax.refuse(
                f"{rows:,} rows by {columns:,} parameters is over the limit of {MAX_DESIGN_CELLS:,} cells. "
                "Use fewer terms, or fewer rows with counts."
            )

    def _check_polynomials(self) -> None:
        """Past the number of distinct values, an orthogonal polynomial is rounding error scaled up."""
        for factor in self._syntax.factors.values():
            columns = list(dict.fromkeys(map(self._syntax.column, factor.reads)))
            if factor.function == "poly" and len(self._frame[columns].drop_duplicates()) <= factor.width:
                self._syntax.refuse(f"{columns[0]!r} has too few distinct values. Use a lower degree.")

    def _read(self, stand_in: str, frame: pd.DataFrame) -> pd.Categorical | np.ndarray:
        column = self._syntax.column(stand_in)
        values = frame[column]
        if stand_in.startswith("_labels"):
            return as_labels(frame[[column]])[column].to_numpy(object)
        if stand_in in self._levels:
            levels = self._levels[stand_in]
            codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
            if (codes < 0).any():
                unseen = values[codes < 0].tolist()[0]
                what = f"{column!r} has an unknown level"
                self._refuse_rows(frame, codes < 0, what, suggest(unseen, levels))
            return pd.Categorical.from_codes(codes, levels)
        numbers = np.full(len(values), np.nan)
        if values.dtype.kind not in "mM":
            numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
        if not np.isfinite(numbers).all():
            self._refuse_rows(
                frame, ~np.isfinite(numbers), f"{column!r} is not a finite number", "Correct it."
            )
        return numbers

    def _evaluate(self, terms: Any, frame: pd.DataFrame) -> Any:
        from formulaic.errors import FormulaicError

        factors = self._syntax.factors.values()
        for factor in factors:
            for name in factor.reads if factor.function not in (None, "C") else []:
                column = self._syntax.column(name)
                if name.startswith("_labels"):
                    continue
                if name in self._levels or pd.to_numeric(frame[column], errors="coerce").isna().all():
                    self._syntax.refuse(f"{column!r} holds labels, but {factor.function}() needs numbers.")
        stand_ins = dict.fromkeys(name for factor in factors for name in factor.reads)
        data = pd.DataFrame({name: self._read(name, frame) for name in stand_ins}, index=range(len(frame)))
        # Caught where it arises, a bad value cannot spread to every row through a mean.
        context = {name: functools.partial(self._checked, name, frame) for name in ("log", "exp", "sqrt")}
        try:
            with np.errstate(all="ignore"):
                matrix = terms.get_model_matrix(data, context=context, na_action="ignore", output="numpy")
        except (FormulaicError, ValueError, ArithmeticError) as error:
            if isinstance(error.__cause__, DataError):
                raise error.__cause__ from None
            self._refuse_failure(frame, error)
        bad = ~np.isfinite(np.asarray(matrix, dtype=np.float64))
        if bad.any():
            name = self._syntax.restore(matrix.model_spec.column_names[int(bad.any(axis=0).argmax())])
            cure = "Look for a division by 0, or a column that does not vary."
            self._refuse_rows(frame, np.asarray(bad.any(axis=1)), f"{name} is not finite", cure)
        return matrix

    def _checked(self, function: str, frame: pd.DataFrame, values: Any) -> Any:
        result = getattr(np, function)(values)
        bad = ~np.isfinite(np.asarray(result))
        if bad.any():
            column = self._syntax.restore(getattr(values, "name", None) or "its argument")
            cure = f"Correct the values, or shift or rescale them inside {function}()."
            self._refuse_rows(frame, bad, f"{function}() of {column} is not finite", cure)
        return result

    def _refuse_failure(self, frame: pd.DataFrame, error: Exception) -> NoReturn:
        for factor in self._syntax.factors.values():
            if factor.function == "bs":
                column = self._syntax.column(factor.reads[0])
                new, old = self._read(factor.reads[0], frame), self._read(factor.reads[0], self._frame)
                outside = (new < old.min()) | (new > old.max())
                if outside.any():
                    what = f"{column!r} is outside the spline's range, {old.min():g} to {old.max():g},"
                    self._refuse_rows(frame, outside, what, "Widen it with lower_bound and upper_bound.")
        self._syntax.refuse(self._syntax.restore(str(error.__cause__ or error)))

    def _refuse_rows(self, frame: pd.DataFrame, rows: np.ndarray, what: str, cure: str) -> NoReturn:
        """Frames of new values are made for the occasion, so only the model's own have the user's rows."""
        first = frame.loc[rows, frame.columns.intersection(self._syntax.columns)].astype(object).iloc[0]
        where = " and ".join(f"{name} is {quoted(value)}" for name, value in first.items())
        if frame is self._frame and has_provenance(frame):
            once = rows & ~frame.index.duplicated()
            where += f" ({provenance(frame).source}, {name_rows(frame.index, first_few(once))})"
        raise DataError(f"{what} where {where}, and the formula {self._syntax.formula!r} needs it. {cure}")
