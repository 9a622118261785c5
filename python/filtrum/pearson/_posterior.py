"""What the spectral filter knows: a whole density at each step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers
from .._base.errors import ConvergenceWarning, warn
from .._base.fields import Field
from .._results.labelled import Labelled
from .._results.record import Computable
from ._form import CDF, DENSITY, ONE, QUANTILE, Form, fewer_terms, gauss_basis

_LEVEL_SHARE = 0.2  # By which the tail beyond a quantile may be uncertain.
_ROUNDING = 1e-13
_UNSETTLED = 1e-3


class _Densities(Computable):
    """Each is the stationary density times one sum of polynomials, or for a smoother times two."""

    __slots__ = ()

    mean = Field[Any]()
    var = Field[Any]()

    @property
    def std(self) -> Any:
        return np.sqrt(self.var)

    @property
    def _form(self) -> Form:
        form: Form = self._fields["_process"]._form
        return form

    def _factors(self) -> tuple[Array, Array]:
        if self._is_lazy:
            raise TypeError("a lazy result has no densities yet; call its compute() first")
        forward = self._array("_forward", 'keep="density"')
        backward = self._fields.get("_backward", ONE)
        return forward.reshape(-1, forward.shape[-1]), backward.reshape(-1, backward.shape[-1])

    def _query(self, kind: int, points: Array) -> Array:
        form, (f, g) = self._form, self._factors()
        spreads = np.column_stack(
            [form.to_standard(np.ravel(self.mean)), np.ravel(self.std) / form.scale]
        )
        out, is_point = form.query(kind, points, f, g, spreads), spreads[:, 1] == 0
        where = spreads[is_point, 0].reshape(-1, *[1] * points.ndim)
        exact = {
            DENSITY: np.where(points == where, np.inf, 0),
            CDF: points >= where,
            QUANTILE: where,
        }
        out[is_point] = exact[kind]
        if (rough := self._unsettled(kind, points, out, spreads[:, 1]) & ~is_point).any():
            warn(
                f"the density is too sharp for its degree, or too far in a tail, at {rough.sum()} "
                f"step(s), the first being {rough.argmax()}: its mean may be right, but what was "
                "asked of its shape is not; give a higher degree, or a less extreme level",
                ConvergenceWarning,
            )
        return out.reshape(np.shape(self.mean) + points.shape)

    def _unsettled(self, kind: int, points: Array, found: Array, deviations: Array) -> Array:
        """The steps at which a query's answer depends on the highest degrees."""
        form, (f, g) = self._form, self._factors()
        terms, found = fewer_terms(f), found.reshape(len(f), points.size)
        f, g = f[:, :terms], g[:, :terms]
        with np.errstate(all="ignore"):
            if kind == QUANTILE:
                levels = points.ravel()
                again = form.query(CDF, found, f, g, by_row=True)
                tails = np.minimum(levels, 1 - levels)
                gaps = np.abs(again - levels) * (tails > 0) - _LEVEL_SHARE * tails
            else:
                again = form.query(kind, points.ravel(), f, g)
                unit = 1 / deviations[:, None] + found if kind == DENSITY else 1
                gaps = np.abs(again - found) - 3 * _UNSETTLED * unit
            return np.asarray((gaps > 0).any(axis=1))

    def density(self, x: ArrayLike) -> Any:
        """At each of `x`, whose axes follow those of `mean`."""
        points = self._form.to_standard(check.finite_real("x", x))
        return self._query(DENSITY, points)[()] / self._form.scale

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of being at most `x`; likewise."""
        return self._query(CDF, self._form.to_standard(check.finite_real("x", x)))[()]

    def quantile(self, levels: ArrayLike) -> Any:
        """For a level from 0 to 1, or on a last axis for a list of them."""
        found = self._query(QUANTILE, check.levels(levels).reshape(np.shape(levels)))
        return np.clip(
            self._form.shift + self._form.scale * found, *self._fields["_process"].bounds
        )

    def expect(self, function: Callable[[Array], ArrayLike]) -> Any:
        """The mean of a smooth `function` of an array of values. For a probability, use `cdf`."""
        size = self._factors()[0].shape[1]
        coarse, _ = self._by_quadrature(function, size + 40, fewer_terms(self._factors()[0]))
        fine, scale = self._by_quadrature(function, 2 * size + 40, size)
        is_point = np.ravel(self.var) == 0
        if is_point.any():
            fine[is_point] = coarse[is_point] = function(np.ravel(self.mean)[is_point])
        if (np.abs(fine - coarse) > _UNSETTLED * scale).any():
            warn(
                "the expectation has not settled to three digits. The usual cause is a function "
                "with a jump, a pole or fast growth, or a density too sharp for its degree; for a "
                "probability, use cdf",
                ConvergenceWarning,
            )
        return fine.reshape(np.shape(self.mean))[()]

    def _by_quadrature(
        self, function: Callable[[Array], ArrayLike], size: int, terms: int
    ) -> tuple[Array, Array]:
        """From `size` nodes and the first `terms` coefficients, with the mean of its modulus."""
        form, (f, g) = self._form, self._factors()
        nodes, U = gauss_basis(form.standard, size)
        masses = np.ones((len(f), size))
        for factor in f[:, :terms], g[:, :terms]:
            values = factor @ U[: factor.shape[1]]
            masses *= values * (
                np.abs(values) > _ROUNDING * np.linalg.norm(factor, axis=1)[:, None]
            )
        reached = masses.any(axis=0)
        heights = as_numbers(
            "the function's result", function(form.mean + form.scale * nodes[reached])
        )
        if heights.shape != (reached.sum(),) or not np.isfinite(heights).all():
            raise ValueError("function must give one finite number for each value in an array")
        return masses[:, reached] @ heights, masses[:, reached] @ np.abs(heights)


class Posterior(_Densities):
    """A spectral filter's belief at one moment, for any number of series. Pass it as `start`."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    time = Field[Any]("That of each series, or None if the run kept no clock.")


class SpectralEstimates(_Densities, Labelled):
    """The result of a spectral `filter`, `smooth` or `forecast`. `mean` and `var` are (..., T)."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    loglik = Field[Any]("Of this call's readings, (...).")
    ok = Field[Any](
        'Whether each series ran to its end, (...). False only with ``on_error="mask"``.'
    )
    degree = Field[Any]("That of each series, (...).")
    error = Field[Any](
        "The most that two degrees differed by, in deviations, (...); NaN if one was enough."
    )
    last = Field[Posterior]("The filter's belief after the last reading.")
