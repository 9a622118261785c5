"""The chi-square distribution, without SciPy."""

import math
from statistics import NormalDist

from .._build import _core

# From here on a cube root of it is normal to 1e-6 (Wilson and Hilferty, 1931).
_MANY = 10_000


def _cube_root(dof: int) -> NormalDist:
    return NormalDist(1 - 2 / (9 * dof), math.sqrt(2 / (9 * dof)))


def quantile(probability: float, dof: int) -> float:
    if dof < _MANY:
        return _core.chi_square_quantile(probability, dof) if dof else math.nan
    return dof * _cube_root(dof).inv_cdf(probability) ** 3


def tail(x: float, dof: int) -> float:
    if dof == 0 or math.isnan(x):
        return math.nan
    if not 0 < x < math.inf:
        return float(x <= 0)
    if dof < _MANY:
        return min(_core.chi_square_tail(x, dof), 1.0)
    return 1 - _cube_root(dof).cdf((x / dof) ** (1 / 3))
