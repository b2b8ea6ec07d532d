"""The orthogonal coordinates in which a formula is fitted, and the way to and from the user's coefficients.

With `~ year + I(year**2)`, the user's coefficients are so correlated that their Hessian is singular to
rounding. So kernels, searches and curvatures all work in coordinates that have no such fault. A *point* is
a vector of those, and *values* are the same on the user's scale. They differ only in a formula's entries.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

_ROUNDING = 1e-14  # a sum this much smaller than its terms is 0
_CANCELLED = 1e-11  # the same, for terms that are themselves rounded results
_INFORMATION = 100.0  # of typical data about an intercept. Within some powers of 10, any value would serve.


class Basis(NamedTuple):
    """At the `entries` of the vector, values are `matrix @ point` and the point is `inverse @ values`.

    An `aliased` column of a design is a combination of others, so its coordinate has no effect on the data.
    """

    entries: np.ndarray = np.zeros(0, int)
    matrix: np.ndarray = np.zeros((0, 0))
    inverse: np.ndarray = np.zeros((0, 0))
    aliased: np.ndarray = np.zeros(0, bool)

    @classmethod
    def of_design(cls, design: np.ndarray, firmness: np.ndarray) -> Self:
        """Makes the columns of a design orthogonal, with a mean square of 1, by Gram-Schmidt steps.

        A column of zeros and ones has no origin or scale, and is left as it is. A coefficient of infinite
        `firmness` stays a coordinate, so that it can have bounds. Any other firmness is 1/sd of a normal
        prior, which counts as one more row.
        """
        size, held = design.shape[1], np.isinf(firmness)
        indicator = ((design == 0) | (design == 1)).all(0)
        if indicator.all():
            return cls(np.arange(size), np.eye(size), np.eye(size), np.zeros(size, bool))
        priors = np.diag(firmness)[(firmness > 0) & ~held] * np.sqrt(len(design) / _INFORMATION)
        design = np.vstack([design, priors])
        matrix, aliased, lengths = np.eye(size), np.zeros(size, bool), _lengths(design)
        # Orthonormal columns that span the free ones so far, and the coefficients that give each.
        axes, recipes = np.zeros((size, len(design))), np.zeros((size, size))
        shifted, order = _Shifted.of(design), np.lexsort((~indicator, held))
        for done, at in enumerate(order):
            recipe, column = matrix[:, at].copy(), design[:, at]
            for _ in range(2):  # The second pass removes what rounding left in the first.
                recipe -= (axes[:done] @ column / len(design)) @ recipes[:done]
                column = shifted.times(recipe)
            length, terms = _lengths(column), np.abs(recipe) @ lengths
            if not length > _ROUNDING * terms:
                shares = axes[:done] @ design[:, at] / len(design)
                recipe = (
                    matrix[:, at] - _needed(recipes[:done].T, shares[:, None], _CANCELLED * terms) @ shares
                )
                matrix[:, at], aliased[at] = recipe / (1.0 if held[at] else lengths[at] or 1.0), True
            elif held[at]:
                matrix[:, at] = recipe
            else:
                axes[done], recipes[done] = column / length, recipe / length
                matrix[:, at] = matrix[:, at] if indicator[at] else recipes[done]
        return cls(np.arange(size), matrix, _inverted(matrix, order), aliased)

    @classmethod
    def joined(cls, parts: Sequence["Basis"], sizes: Sequence[int]) -> Self:
        """The basis of vectors of these sizes, laid end to end."""
        firsts = np.cumsum([0, *sizes[:-1]])
        entries = np.concatenate([part.entries + first for part, first in zip(parts, firsts, strict=True)])
        matrices, done = np.zeros((2, len(entries), len(entries))), 0
        for part in parts:
            own = slice(done, done := done + len(part.entries))
            matrices[:, own, own] = part.matrix, part.inverse
        return cls(entries, matrices[0], matrices[1], np.concatenate([part.aliased for part in parts]))

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._times(points, self.matrix.T)

    def point(self, values: np.ndarray) -> np.ndarray:
        return self._times(values, self.inverse.T)

    def nearest(self, values: np.ndarray, point: np.ndarray, open_: np.ndarray) -> np.ndarray:
        """The point with these values, where those that are `open_` change to bring it nearest `point`."""
        found = self.point(values)
        if (columns := self.inverse[:, open_[self.entries]]).size:
            axes = np.linalg.qr(columns)[0]
            found[self.entries] += axes @ ((point - found)[self.entries] @ axes)
        return found

    def slopes(self, by_value: np.ndarray) -> np.ndarray:
        """Gradients in the coordinates, from gradients in the values."""
        slopes = self._times(by_value, self.matrix)
        if self.aliased.any():
            slopes[..., self.entries] = self._cleared(slopes[..., self.entries], by_value[..., self.entries])
        return slopes

    def design(self, design: np.ndarray) -> np.ndarray:
        """One formula's design in the coordinates."""
        if (self.matrix == np.eye(len(self.matrix))).all() or not len(design):
            return design
        return self._cleared(_Shifted.of(design).times(self.matrix), design)

    def covariance(self, of_points: np.ndarray) -> np.ndarray:
        """That of the values."""
        return self.values(self.values(of_points).mT).mT

    def derivatives(self, gradient: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those in the values, from those in the coordinates."""
        half = self._times(hessian, self.inverse)
        return self._times(gradient, self.inverse), self._times(half.mT, self.inverse).mT

    def changed(self, directions: np.ndarray, slight: float, scale: np.ndarray | float = 1.0) -> np.ndarray:
        """Which values at `entries` change along the columns of `directions`, whose error is under `slight`.

        The directions are in the coordinates at `entries`, times `scale`.
        """
        return np.asarray(_needed(self.matrix / scale, directions, slight).any(1))

    def signs(self, direction: np.ndarray, slight: float) -> np.ndarray:
        """1, 0 or −1 for the change in each value at `entries`, along one direction as in `changed`."""
        return np.sign(_needed(self.matrix, direction[:, None], slight) @ direction)

    def _cleared(self, product: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """`factor @ matrix`, with an exact 0 where only rounding leans on an aliased coordinate."""
        leaning = product[..., self.aliased]
        noise = _CANCELLED * (np.abs(factor) @ np.abs(self.matrix[:, self.aliased]))
        product[..., self.aliased] = np.where(np.abs(leaning) <= noise, 0.0, leaning)
        return product

    def _times(self, vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if not len(self.entries):
            return vectors
        product = np.array(vectors, float)
        with np.errstate(invalid="ignore", over="ignore"):
            # Row by row, so that a member's result does not depend on the others in its batch.
            product[..., self.entries] = np.vecmat(product[..., self.entries], matrix)
        return product


class _Shifted(NamedTuple):
    """A design less its entries nearest to 0. That subtraction is exact, and spares products some digits."""

    origin: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray) -> Self:
        origin = design[np.abs(design).argmin(0), np.arange(design.shape[1])]
        return cls(origin, design - origin)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.rest @ coefficients + self.origin @ coefficients


def _needed(rows: np.ndarray, directions: np.ndarray, slight: float) -> np.ndarray:
    """`rows`, which give coefficients from coordinates, less those that the `directions` do not change.

    A slight error in a direction would swamp the intercept of a formula in calendar years. So the
    coefficients are taken from last to first, and each that does not change is held from then on.
    """
    rows = rows.copy()
    for at in np.argsort((rows != 0).sum(1), kind="stable"):
        row = rows[at] / (np.linalg.norm(rows[at]) or 1.0)
        if not np.linalg.norm(row @ directions) > slight:
            rows -= np.outer(rows @ row, row)
            rows[at] = 0
    return rows


def _lengths(columns: np.ndarray) -> np.ndarray:
    return np.sqrt((columns**2).mean(0))


def _inverted(matrix: np.ndarray, order: np.ndarray) -> np.ndarray:
    """In that order the matrix is triangular, so that no pivoting mixes rows of very different sizes."""
    inverse = np.empty_like(matrix)
    inverse[np.ix_(order, order)] = np.linalg.inv(matrix[np.ix_(order, order)])
    return inverse
