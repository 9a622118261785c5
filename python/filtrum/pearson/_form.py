"""A process as one of the three standard forms, shifted, scaled and run at a rate."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.aliases import Array, ArrayLike
from .._base.arrays import read_only
from .._base.resources import require_memory
from .._build import _core

HERMITE, LAGUERRE, JACOBI = range(3)
DENSITY, CDF, QUANTILE = range(3)
ONE = read_only(np.ones((1, 1)))


class Form(NamedTuple):
    """The signal is ``shift + scale * Z(rate * t)``."""

    weight: int
    alpha: float = 0.0
    beta: float = 0.0
    shift: float = 0.0
    scale: float = 1.0
    rate: float = 1.0

    @property
    def standard(self) -> "Form":
        return Form(*self[:3])

    @property
    def standard_mean(self) -> float:
        if self.weight == JACOBI:
            return (self.beta - self.alpha) / (self.alpha + self.beta + 2)
        return self.alpha + 1 if self.weight == LAGUERRE else 0.0

    @property
    def mean(self) -> float:
        return self.shift + self.scale * self.standard_mean

    @property
    def mean_square_noise(self) -> float:
        """The variance that the signal gains in a unit of time, on average."""
        a, _, rates = self.table(2)[:, 1]
        return float(2 * rates * self.rate * (a * self.scale) ** 2)

    @property
    def standard_bounds(self) -> tuple[float, float]:
        return [(-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)][self.weight]

    @property
    def for_core(self) -> tuple[float, ...]:
        return *self[:3], self.mean, self.scale, self.rate

    def to_standard(self, x: ArrayLike) -> Array:
        """A bound stays one, whatever the rounding."""
        z = (np.asarray(x, float) - self.shift) / self.scale
        if self.weight != JACOBI:
            return np.asarray(z)
        rounding = 4e-16 * (1 + abs(self.shift) / self.scale)
        return np.asarray(np.where(np.abs(np.abs(z) - 1) <= rounding, np.sign(z), z))

    def table(self, size: int) -> Array:
        """Rows of a, of b less b[0], and of the eigenvalues, all in standard units."""
        out: Array = np.empty((3, size))
        _core.tabulate_pearson(self.for_core, out)
        return out

    def polynomials(self, z: Array, size: int) -> Array:
        require_memory(8 * z.size * size, f"{size} polynomials at {z.size:,} points", "take fewer")
        out = np.empty((*z.shape, size))
        _core.pearson_polynomials(self.for_core, np.ascontiguousarray(z), size, out)
        return out

    def query(
        self,
        kind: int,
        points: Array,
        f: Array,
        g: Array = ONE,
        spreads: Array | None = None,
        by_row: bool = False,
    ) -> Array:
        """Of the density p f g for each row of `f`, at each of the standard `points`.

        With `by_row`, each row has its own.
        """
        shape = points.shape if by_row else (len(f), *points.shape)
        require_memory(8 * math.prod(shape), f"a result of shape {shape}", "take fewer points")
        out = np.empty(shape)
        spreads = np.zeros((len(f), 2)) if spreads is None else spreads
        given = (np.ascontiguousarray(array, float) for array in (f, g, spreads, points))
        _core.query_pearson(self.for_core, kind, *given, out)
        return out


@lru_cache(maxsize=32)
def gauss_basis(standard: Form, size: int) -> tuple[Array, Array]:
    """The Gauss nodes, less the mean, and the eigenvectors (Golub and Welsch, 1969)."""
    a, b, _ = standard.table(size)
    nodes, vectors = np.linalg.eigh(np.diag(b) + np.diag(a[1:], -1))
    return read_only(nodes), read_only(np.ascontiguousarray(vectors))


def fewer_terms(coefficients: Array) -> int:
    """How many of them to keep, to see whether the rest matter."""
    size: int = coefficients.shape[-1]
    return max(size - size // 5, 3)
