"""What every Pearson diffusion offers."""

import math
from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, double_dtype, first_nonzero
from .._base.errors import NumericalError
from .._base.fields import Alias
from .._base.resources import require_memory, thread_count
from .._base.storage import Setting, unpack
from .._build import _core
from ._explicit import ExplicitForm, explicit_kernel
from ._form import DENSITY, ONE, Form
from ._timing import step_lengths
from ._transition import transition_density

MOST_DEGREE = 1024
LOWER_LIMITS = {"alpha": -1.0, "beta": -1.0, "kappa": 0.0, "sigma": 0.0}
_NUMBERS_BETWEEN_INTERRUPTS = 2**16
_MOST_SHAPE = 1e8
_FAULTS = {
    1: "is a pole: some s[k] is minus an eigenvalue",
    2: "gives a value beyond double precision; use a lower order, or other units",
}


class Process(Setting):
    """The base of the six processes. They are immutable, and all is in their own units.

    Their generator's eigenfunctions are polynomials phi, orthonormal under the stationary density.
    """

    __module__ = "filtrum.pearson"
    __slots__ = ("_form",)

    mean = Alias[float]("_form.mean", "Of the stationary density; likewise `var`.")
    bounds = Alias[tuple[float, float]]("_form.standard_bounds")

    def __init__(self) -> None:
        raise TypeError("Process is only a base class; use one such as CoxIngersollRoss")

    @staticmethod
    def _checked(**given: float) -> dict[str, Any]:
        numbers = {name: check.real_number(name, value) for name, value in given.items()}
        for name, number in numbers.items():
            if number <= (limit := LOWER_LIMITS.get(name, -math.inf)):
                raise ValueError(f"{name} must be above {limit:g}, got {number}")
        return numbers

    def _set_up(self, fields: dict[str, Any], form: Form) -> None:
        self._fields, self._form = fields, form
        is_shapely = all(-1 < exponent < _MOST_SHAPE for exponent in form[1:3])
        if not (is_shapely and 0 < form.scale * form.rate < math.inf and form.scale < 1e150):
            raise ValueError(
                f"{self!r} is too wide, too narrow or too near a bound for double precision; if "
                "it is nearly Gaussian, use OrnsteinUhlenbeck"
            )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        restored = type(self)(**unpack(stored))
        self._set_up(restored._fields, restored._form)

    def replace(self, **changes: float) -> Self:
        return type(self)(**self._fields | changes)

    @property
    def var(self) -> float:
        return float(self.recurrence(1)[0][1] ** 2)

    def _table(self, degree: int) -> Array:
        return self._form.table(check.count("degree", degree, most=10**7) + 1)

    def eigenvalues(self, degree: int) -> Array:
        """The rates at which the polynomials from degree 0 to `degree` decay."""
        return np.asarray(self._form.rate * self._table(degree)[2])

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        """a and b, for ``x phi[k] = a[k + 1] phi[k + 1] + b[k] phi[k] + a[k] phi[k - 1]``."""
        a, b, _ = self._form.scale * self._table(degree)
        return a, b + self.mean

    def polynomials(self, x: ArrayLike, degree: int) -> Array:
        """(..., degree + 1)."""
        z = self._form.to_standard(check.finite_real("x", x))
        values = self._form.polynomials(z, check.count("degree", degree) + 1)
        if not np.isfinite(values).all():
            raise NumericalError(
                f"a polynomial of degree up to {degree} overflowed; x is too far out"
            )
        return values

    def stationary_density(self, x: ArrayLike) -> Any:
        """Zero outside the bounds."""
        z = self._form.to_standard(check.finite_real("x", x))
        return self._form.query(DENSITY, z, ONE)[0] / self._form.scale

    def transition_density(self, x: ArrayLike, start: ArrayLike, t: float) -> Any:
        """That of `x` at a time `t` after `start`. The two broadcast."""
        z, first = self._form.to_standard(check.finite_real("x", x)), self._within("start", start)
        check.common_shape({"x": z.shape, "start": first.shape}, "axes")
        time = check.positive("t", t) * self._form.rate
        z, first = np.broadcast_arrays(z, first)
        return (transition_density(self._form.standard, z, first, time) / self._form.scale)[()]

    def _within(self, name: str, value: ArrayLike) -> Array:
        """In standard units."""
        x, (low, high) = check.finite_real(name, value), self.bounds
        if (outside := (x < low) | (x > high)).any():
            at = first_nonzero(outside)
            raise ValueError(
                f"{check.entry(name, at)} must be from {low:g} to {high:g}, got {x[at]}"
            )
        return np.asarray(np.clip(self._form.to_standard(x), *self._form.standard_bounds))

    def simulate(
        self,
        steps: int | None = None,
        dt: float | None = None,
        *,
        times: ArrayLike | None = None,
        start: ArrayLike | None = None,
        series: int | tuple[int, ...] = (),
        seed: int | None = None,
    ) -> Array:
        """Paths, (..., T), which never leave the bounds.

        `start` holds a step before the first, or at the first of `times`. By default it is drawn
        from the stationary density.
        """
        steps = check.step_count(steps, times)
        lengths = step_lengths(steps, None if dt is None else check.duration("dt", dt), times)
        return self._draw(steps, lengths, start, series, check.seed(seed))

    def _draw(
        self,
        steps: int,
        lengths: Array,
        start: ArrayLike | None,
        series: int | tuple[int, ...],
        seed: int,
    ) -> Array:
        first = np.array(np.nan) if start is None else self._within("start", start)
        axes = {
            "series": check.series_shape(series),
            "start": first.shape,
            "times": lengths.shape[:-1],
        }
        batch, form = check.common_shape(axes, "series axes"), self._form
        require_memory(24 * math.prod(batch) * steps, "that many steps", "draw fewer at a time")
        out, first = np.empty((*batch, steps)), np.array(np.broadcast_to(first, batch), order="C")
        _core.draw_pearson(
            form.for_core, batch, steps, first, form.rate * lengths[..., None], seed, out
        )
        paths = out.reshape(-1)
        for at in range(0, paths.size, _NUMBERS_BETWEEN_INTERRUPTS):
            part = paths[at : at + _NUMBERS_BETWEEN_INTERRUPTS]
            np.clip(form.shift + form.scale * part, *self.bounds, out=part)
        return out

    def kernel(self, tau: ArrayLike, *, threads: int | None = None) -> Array:
        """alpha[n, 0] to alpha[n, n] of Wong's (4.2), from n gaps in time, the earliest first.

        The shapes are (..., n) and (..., n + 1).
        """
        gaps = check.finite_real("tau", tau)
        if (gaps < 0).any():
            raise ValueError(f"tau must not be negative, got {gaps.min()}")
        return self._kernel("tau", gaps, threads)

    def kernel_laplace(self, s: ArrayLike, *, threads: int | None = None) -> Array:
        """Their Laplace transforms, by (4.6), at real or complex `s`."""
        return self._kernel("s", as_numbers("s", s), threads)

    def _kernel(self, name: str, given: Array, threads: int | None) -> Array:
        if given.ndim == 0:
            raise ValueError(f"{name} must have shape (..., n), for a kernel of order n")
        *shape, order = given.shape
        count, dtype = math.prod(shape), double_dtype(given)
        check.count(f"the length of {name}", order, most=MOST_DEGREE)
        require_memory(count * (2 * order + 1) * dtype.itemsize, f"{count:,} kernels", "take fewer")
        out, faults = np.empty((*shape, order + 1), dtype), np.zeros(shape, np.uint8)
        points = np.ascontiguousarray(given, dtype).reshape(count, order)
        workers = thread_count(threads, count, count * order**2)
        _core.pearson_kernel(self._form.for_core, name == "tau", points, out, faults, workers)
        if faults.any():
            check.finite(name, given)
            at = first_nonzero(faults)
            raise NumericalError(f"{check.entry(name, at)} {_FAULTS[faults[at]]}", at)
        return out

    def kernel_explicit(self, s: ArrayLike, form: ExplicitForm = "theorem 4.2") -> Array:
        """`kernel_laplace` by one of the paper's closed forms, corrected. They are far slower.

        ``"theorem 5.1"`` is for a process symmetric about zero, and ``"5.6"`` for `Hermite`.
        """
        return explicit_kernel(self._form, np.atleast_1d(check.finite("s", s)), form)

    def conditional_moment(self, x: ArrayLike, tau: ArrayLike) -> Any:
        """Wong's m_n: the mean product of n earlier values, given that the present one is `x`.

        `tau` is as for `kernel`, and its leading axes broadcast with `x`.
        """
        alpha = self.kernel(tau)
        self._within("x", x)
        values = self.polynomials(x, alpha.shape[-1] - 1)
        check.common_shape({"x": values.shape[:-1], "tau": alpha.shape[:-1]}, "leading axes")
        return np.sum(alpha * values, axis=-1)
