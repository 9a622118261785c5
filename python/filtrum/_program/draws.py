"""The `rng` of a traced function: NumPy's distributions, from standard normals and uniforms."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .. import _arguments as check
from .array import plain, wrapped
from .refusal import refuse

_MOST_TRIALS = 32


def _is_traced(value: Any) -> bool:
    return bool(plain(value).dtype == object)


class Draws:
    """`supply(kind)` gives the next "normal" or "uniform", traced or plain."""

    def __init__(self, supply: Callable[[str], Any]) -> None:
        self._supply = supply

    def _unit(self, kind: str, size: Any, *parameters: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
        count = int(np.prod(shape, dtype=int))
        values = np.array([self._supply(kind) for _ in range(count)]).reshape(shape)
        return wrapped(values) if values.ndim else values.item()

    def _scaled(self, loc: Any, scale: Any, unit: Any) -> Any:
        if not _is_traced(scale) and np.any(np.less(scale, 0)):
            raise ValueError("scale < 0")
        return wrapped(plain(loc)) + wrapped(plain(scale)) * unit

    def standard_normal(self, size: Any = None) -> Any:
        return self._unit("normal", size)

    def random(self, size: Any = None) -> Any:
        return self._unit("uniform", size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._scaled(loc, scale, self._unit("normal", size, loc, scale))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def multivariate_normal(self, mean: Any, cov: Any) -> Any:
        if _is_traced(cov):
            refuse("draw")
        cov = check.covariance("cov", cov, len(mean))
        deviations = np.sqrt(cov.diagonal())
        scale = np.where(deviations > 0, deviations, 1)
        variances, axes = np.linalg.eigh(cov / np.outer(scale, scale))
        root = scale[:, None] * axes * np.sqrt(np.maximum(variances, 0))
        return wrapped(plain(mean)) + root @ self.standard_normal(len(root))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        width = wrapped(plain(high)) - wrapped(plain(low))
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
        if not _is_traced(df) and np.any(np.less_equal(df, 0)):
            raise ValueError("df <= 0")
        df = wrapped(plain(df))
        radial, turn = (self._unit("uniform", size, df) for _ in range(2))
        return np.sqrt(df * np.expm1(-2 / df * np.log(radial))) * np.cos(2 * np.pi * turn)

    def standard_cauchy(self, size: Any = None) -> Any:
        return np.tan(np.pi * (self.random(size) - 0.5))

    def integers(self, low: Any, high: Any = None, size: Any = None) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return np.floor(self.uniform(low, high, size))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if not isinstance(n, int) or not 0 < n <= _MOST_TRIALS:
            refuse("draw")
        return sum(1.0 * (self._unit("uniform", size, p) < wrapped(plain(p))) for _ in range(n))

    def choice(self, a: Any, size: Any = None, *, p: Any = None) -> Any:
        options = np.arange(a) if isinstance(a, int) else plain(a)
        shares = np.full(len(options), 1 / len(options)) if p is None else plain(p)
        if options.ndim != 1 or shares.shape != options.shape:
            refuse("draw")
        if not _is_traced(shares):
            np.random.default_rng(0).choice(len(options), p=shares)  # Checks them.
        unit, chosen = self.random(size), options[0]
        for option, start in zip(options[1:], np.cumsum(shares), strict=False):
            chosen = np.where(unit >= start, option, chosen)
        return chosen

    def __getattr__(self, name: str) -> NoReturn:
        refuse("draw")
