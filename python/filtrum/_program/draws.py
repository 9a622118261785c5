"""The `rng` of a traced function: NumPy's distributions, from standard normals and uniforms."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._base import check
from .array import plain, wrapped
from .refusal import refuse

_MOST_TRIALS = 32
_ROUNDING = 1e-12


def _array(value: Any) -> Any:
    return wrapped(plain(value))


def _is_traced(value: Any) -> bool:
    return bool(plain(value).dtype == object)


class Draws:
    """`supply(kind)` gives the next "normal" or "uniform", traced or plain.

    A parameter that NumPy would refuse makes the draw NaN, which a filter reports. With
    `is_strict`, one that is a constant is refused at once.
    """

    def __init__(self, supply: Callable[[str], Any], is_strict: bool) -> None:
        self._supply, self._is_strict = supply, is_strict

    def _only_if(self, valid: Any, value: Any, complaint: str) -> Any:
        if self._is_strict and not _is_traced(valid) and not np.all(valid):
            raise ValueError(complaint)
        return np.where(valid, value, np.nan)

    def _unit(self, kind: str, size: Any, *parameters: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
        count = int(np.prod(shape, dtype=int))
        values = np.array([self._supply(kind) for _ in range(count)]).reshape(shape)
        return wrapped(values) if values.ndim else values.item()

    def _scaled(self, loc: Any, scale: Any, unit: Any) -> Any:
        scale = _array(scale)
        return _array(loc) + self._only_if(scale >= 0, scale, "scale < 0") * unit

    def standard_normal(self, size: Any = None) -> Any:
        return self._unit("normal", size)

    def random(self, size: Any = None) -> Any:
        return self._unit("uniform", size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._scaled(loc, scale, self._unit("normal", size, loc, scale))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None) -> Any:
        """By a Cholesky factor, in which a state with no variance left gets no column."""
        rest, drawn = _array(cov) * 1.0, _array(mean)
        if self._is_strict and not _is_traced(cov):
            check.covariance("cov", cov, len(drawn))
        variances = np.diagonal(rest) * _ROUNDING
        for k, least in enumerate(variances):
            pivot = rest[k, k]
            scale = np.where(pivot > least, 1 / np.sqrt(pivot), 0.0)
            column = rest[k] * self._only_if(pivot >= -abs(least), scale, "cov is indefinite")
            drawn = drawn + np.multiply.outer(self.standard_normal(size), column)
            rest = rest - np.multiply.outer(column, column)
        return drawn

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        width = _array(high) - _array(low)
        return self._scaled(low, width, self._unit("uniform", size, low, high))

    def standard_exponential(self, size: Any = None) -> Any:
        return -np.log(self.random(size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._scaled(0.0, scale, -np.log(self._unit("uniform", size, scale)))

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        signed = 2 * self._unit("uniform", size, loc, scale) - 1
        return self._scaled(loc, scale, np.where(signed < 0, 1, -1) * np.log(abs(signed)))

    def standard_t(self, df: Any, size: Any = None) -> Any:
        """Bailey (1994)."""
        df = self._only_if(_array(df) > 0, _array(df), "df <= 0")
        radial, turn = (self._unit("uniform", size, df) for _ in range(2))
        return np.sqrt(df * np.expm1(-2 / df * np.log(radial))) * np.cos(2 * np.pi * turn)

    def standard_cauchy(self, size: Any = None) -> Any:
        return np.tan(np.pi * (self.random(size) - 0.5))

    def integers(
        self, low: Any, high: Any = None, size: Any = None, *, endpoint: bool = False
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return np.floor(self.uniform(low, _array(high) + endpoint, size))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if not isinstance(n, int | np.integer) or not 0 < n <= _MOST_TRIALS:
            refuse("draw")
        p = _array(p)
        one = self._only_if((p >= 0) & (p <= 1), 1.0, "p < 0, p > 1 or p is NaN")
        return one * sum(1.0 * (self._unit("uniform", size, p) < p) for _ in range(n))

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        options = np.arange(a) if isinstance(a, int | np.integer) else _array(a)
        shares = np.full(len(options), 1 / len(options)) if p is None else _array(p)
        if options.ndim != 1 or shares.shape != options.shape or not replace:
            refuse("draw")
        valid = (np.min(shares) >= 0) & (abs(np.sum(shares) - 1) < 1e-7)
        unit, chosen = self.random(size), options[0]
        for option, start in zip(options[1:], np.cumsum(shares), strict=False):
            chosen = np.where(unit >= start, option, chosen)
        return chosen * self._only_if(valid, 1.0, "p must not be negative, and must sum to 1")

    def __getattr__(self, name: str) -> NoReturn:
        refuse("draw")
