"""The complex Fibonacci systems of Donoghue (2012), and their closed forms.

    x[t] = [[z1 + z2, -z1 z2], [1, 0]] x[t-1] + [1, 0] (u + w),   E|w|^2 = q
    y[t] = x[t][0] + v,                                           E|v|^2 = r

The golden family has the poles ``z1 = phi e`` and ``z2 = -e / phi``, where phi is the golden ratio
and ``e = exp(i alpha)``. Numbers in brackets are the paper's equations. A closed form refuses
arguments outside the conditions under which it holds.
"""

import cmath
import math

import numpy as np

from ._base import check as _check
from ._base.aliases import Array, ArrayLike
from ._base.errors import NumericalError
from ._base.resources import require_memory as _require_memory
from ._models.linear import LinearModel
from ._riccati.filtering import RiccatiRecursion, SteadyState
from .control import Regulator

__all__ = [
    "PHI",
    "deadbeat_gain",
    "golden",
    "golden_finite_horizon_gain",
    "golden_lqr",
    "golden_poles",
    "golden_recursion",
    "golden_steady_state",
    "impulse_response",
    "logarithmic_spiral",
    "lqr_gain",
    "minimum_energy_lqr",
    "noiseless_steady_state",
    "spiral",
    "spiral_constants",
    "steady_gain",
    "system",
]

PHI = (1 + math.sqrt(5)) / 2
# A pole made as exp(i alpha) is this close to the unit circle, on one side or the other.
_ON_THE_CIRCLE = 1e-12


def _poles(z1: complex, z2: complex) -> tuple[complex, complex]:
    return _check.number("z1", z1), _check.number("z2", z2)


def _moderate_poles(z1: complex, z2: complex) -> tuple[complex, complex]:
    """The closed forms take up to the eighth power of a pole."""
    z1, z2 = _poles(z1, z2)
    if max(abs(z1), abs(z2)) > 1e35:
        raise ValueError(f"z1 and z2 must have moduli of at most 1e35, got {z1} and {z2}")
    return z1, z2


def _turn(alpha: float) -> complex:
    return cmath.exp(1j * _check.real_number("alpha", alpha))


def _model(
    row: list[complex], q: float, r: float, x0: ArrayLike | None, P0: ArrayLike | None, real: bool
) -> LinearModel:
    F = np.array([row, [1, 0]], complex)
    if _check.flag("real", real):
        if np.any(np.abs(F.imag) > 1e-15 * np.abs(F.real).max()):
            raise ValueError(f"real=True needs real coefficients, and these are {row}")
        F = F.real
    q, r = _check.non_negative("q", q), _check.non_negative("r", r)
    return LinearModel(F=F, H=[1, 0], Q=[q, 0], R=r, x0=x0, P0=r if P0 is None else P0, B=[1, 0])


def system(
    z1: complex,
    z2: complex,
    *,
    q: float = 0.0,
    r: float = 1.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    real: bool = False,
) -> LinearModel:
    """The system with poles `z1` and `z2`.

    Args:
        z1: One pole.
        z2: The other.
        q: The variance of the noise that is added to the input.
        r: The variance of a reading.
        x0: The prior mean; zero by default.
        P0: The prior covariance; by default `r` times the identity, as in the paper.
        real: Make a real model, with real noise and the real likelihood, not a complex one.
    """
    z1, z2 = _poles(z1, z2)
    return _model([z1 + z2, -z1 * z2], q, r, x0, P0, real)


def golden(
    alpha: float,
    *,
    q: float = 0.0,
    r: float = 1.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    real: bool = False,
) -> LinearModel:
    """The Fibonacci recurrence turned by `alpha` at each step. The keywords are `system`'s."""
    e = _turn(alpha)
    return _model([e, e * e], q, r, x0, P0, real)


def golden_poles(alpha: float) -> tuple[complex, complex]:
    """The poles of `golden`, the unstable one first."""
    e = _turn(alpha)
    return PHI * e, -e / PHI


def impulse_response(z1: complex, z2: complex, steps: int) -> Array:
    """h(0), ..., h(steps - 1), where h(n) = (z1^n - z2^n) / (z1 - z2) (6).

    It is computed by the recurrence, which stays accurate as the poles meet.
    """
    model = system(z1, z2, r=0, x0=[1, 0])
    steps = _check.count("steps", steps)
    # From h(1) and h(0), the second state runs through h(0), h(1), ...
    return model.simulate(steps, update_first=True, seed=0).states[:, 1].copy()


def _growing(t: Array, alpha: float, sign: int) -> Array:
    with np.errstate(over="ignore"):
        size = PHI ** (sign * t) / math.sqrt(5)
    if not np.isfinite(size).all():
        raise NumericalError("the spiral overflows beyond |t| = 1474")
    point: Array = size * np.exp(1j * _check.real_number("alpha", alpha) * (t - 1))
    return point


def spiral(t: ArrayLike, alpha: float) -> Array:
    """The golden impulse response continued to real `t` (17), on the principal branch."""
    t = _check.instants("t", t).astype(float)
    point: Array = _growing(t, alpha, 1) - _growing(t, alpha, -1) * np.exp(1j * np.pi * (t % 2))
    return point


def logarithmic_spiral(t: ArrayLike, alpha: float) -> Array:
    """The curve that `spiral` approaches as `t` grows; they differ by phi^(-2t), relatively."""
    return _growing(_check.instants("t", t).astype(float), alpha, 1)


def spiral_constants(alpha: float) -> tuple[float, float]:
    """(a, b) in that curve's ``radius = a exp(b theta)``, where theta = alpha (t - 1)."""
    if _check.real_number("alpha", alpha) == 0:
        raise ValueError("alpha must not be 0: the curve is then a straight line")
    return PHI / math.sqrt(5), math.log(PHI) / alpha


def _hermitian(first: ArrayLike, corner: ArrayLike, second: ArrayLike) -> Array:
    entries = np.stack(np.broadcast_arrays(first, corner, np.conj(corner), second), axis=-1)
    return entries.astype(complex).reshape(*entries.shape[:-1], 2, 2)


def _steady(predicted: Array, filtered: Array, r: float, row: list[complex]) -> SteadyState:
    gain = filtered[:, :1]
    return SteadyState._of(
        predicted_cov=r * predicted,
        filtered_cov=r * filtered,
        gain=gain,
        predictor_gain=np.array([row, [1, 0]]) @ gain,
        residual=0.0,
    )


def _unstable_first(z1: complex, z2: complex) -> tuple[complex, complex]:
    z2, z1 = sorted(_moderate_poles(z1, z2), key=abs)
    if not abs(z1) - 1 > _ON_THE_CIRCLE < 1 - abs(z2):
        raise ValueError(
            "this closed form needs one of z1 and z2 outside the unit circle and the other "
            f"inside it, and their moduli are {abs(z1):.6g} and {abs(z2):.6g}"
        )
    return z1, z2


def noiseless_steady_state(z1: complex, z2: complex, *, r: float = 1.0) -> SteadyState:
    """The steady filter for q = 0 and exactly one unstable pole (11); for golden poles, (12)."""
    z1, z2 = _unstable_first(z1, z2)
    growth = abs(z1) ** 2
    predicted = (growth - 1) * _hermitian(1, 1 / z1.conjugate(), 1 / growth)
    return _steady(predicted, predicted / growth, _check.positive("r", r), [z1 + z2, -z1 * z2])


def _golden_root(s: float) -> float:
    """The q of (19). Written as a difference, as it is in the paper, it cancels for large s."""
    return 2 / (s + 3 + math.sqrt(s + 1) * math.sqrt(s + 5))


def golden_steady_state(alpha: float, *, q: float = 0.0, r: float = 1.0) -> SteadyState:
    """The steady filter of `golden`, for any process noise (19)."""
    e, s = _turn(alpha), _check.noise_ratio("q", q, r)
    root = _golden_root(s)
    predicted = _hermitian(s + 2 - root, e, 1 - root)
    return _steady(predicted, _hermitian(1 - root, root * e, 1 - 2 * root), r, [e, e * e])


def _fibonacci_ratio(n: Array) -> Array:
    """F(n + 1) / F(n) for n >= 1, without the numbers themselves, which overflow."""
    decay = np.where(n % 2, -1, 1) * PHI ** (-2.0 * np.minimum(n, 100))
    ratio: Array = PHI * (1 + decay / PHI**2) / (1 - decay)
    return ratio


def _step_numbers(name: str, count: int) -> Array:
    count = _check.count(name, count)
    _require_memory(400 * count, f"{count:,} steps", "take fewer: all after 40 are the same")
    return np.arange(1, count + 1)


def golden_recursion(alpha: float, steps: int, *, r: float = 1.0) -> RiccatiRecursion:
    """The first steps of the filter of `golden` for q = 0 and P0 = r I (13)."""
    e, n, r = _turn(alpha), _step_numbers("steps", steps), _check.positive("r", r)
    even, odd = n + n % 2, n + 1 - n % 2
    first = 1 / _fibonacci_ratio(even + 1)
    second = 1 - first
    other = 1 / _fibonacci_ratio(odd)
    filtered = _hermitian(first, second * e, other - second)
    return RiccatiRecursion._of(
        predicted_cov=r * _hermitian(_fibonacci_ratio(even), e, other),
        filtered_cov=r * filtered,
        gain=filtered[..., :1],
    )


def _closed_loop_poles(z1: complex, z2: complex, s: float) -> Array:
    """The roots of ``(z - z1) (z - z2) (1 - z1* z) (1 - z2* z) + s z^2`` in the unit circle."""
    poles = np.array([z1, z2], complex)
    if s == 0:
        if np.any(np.abs(np.abs(poles) - 1) <= _ON_THE_CIRCLE):
            raise ValueError(
                f"with no noise or cost, z1 and z2 must lie off the unit circle, got {z1} and {z2}"
            )
        return np.array([z if abs(z) < 1 else 1 / z.conjugate() for z in poles])

    def value(z: Array) -> Array:
        factors = (z - z1) * (z - z2) * (1 - poles[0].conj() * z) * (1 - poles[1].conj() * z)
        return np.asarray(factors + s * z * z)

    quartic = np.convolve(np.poly(poles), np.poly(poles)[::-1].conj()) + np.array([0, 0, s, 0, 0])
    roots = np.array(sorted(np.roots(quartic), key=abs)[:2], complex)
    # Expanding the product rounds s away; Newton's method on the factors brings it back.
    for _ in range(4):
        slope = np.polyval(np.polyder(quartic), roots)
        polished = roots - np.divide(value(roots), slope, out=0 * roots, where=slope != 0)
        roots = np.where(np.abs(value(polished)) < np.abs(value(roots)), polished, roots)
    if np.abs(roots).max() > 1 - 1e-6:
        raise NumericalError(
            "a closed-loop pole is too near the unit circle for this closed form; "
            "use steady_state or control.lqr"
        )
    return roots


def steady_gain(z1: complex, z2: complex, *, q: float = 0.0, r: float = 1.0) -> Array:
    """The steady gain, (2, 1), of `system` with any poles."""
    z1, z2 = _moderate_poles(z1, z2)
    s = _check.noise_ratio("q", q, r)
    p1, p2 = _closed_loop_poles(z1, z2, s)
    # This equals p1 p2 / (z1 z2), and stays accurate as a pole nears zero; likewise the last entry.
    rho = (1 + abs(p1 + p2) ** 2 + abs(p1 * p2) ** 2) / (
        1 + abs(z1 + z2) ** 2 + abs(z1 * z2) ** 2 + s
    )
    return np.array([[1 - rho], [rho * np.conj(z1 + z2 - p1 - p2)]])


def lqr_gain(z1: complex, z2: complex, *, w: float = 0.0, r: float = 1.0) -> Array:
    """The optimal stabilising feedback, (1, 2), for the cost ``w |x[0]|^2 + r |u|^2``."""
    z1, z2 = _moderate_poles(z1, z2)
    p1, p2 = _closed_loop_poles(z1, z2, _check.noise_ratio("w", w, r))
    return np.array([[z1 + z2 - p1 - p2, p1 * p2 - z1 * z2]])


def deadbeat_gain(z1: complex, z2: complex) -> Array:
    """The feedback, (1, 2), that stops the system in two steps."""
    z1, z2 = _poles(z1, z2)
    return np.array([[z1 + z2, -z1 * z2]], complex)


def minimum_energy_lqr(z1: complex, z2: complex, *, r: float = 1.0) -> Regulator:
    """The stabilising feedback of least input energy, for exactly one unstable pole."""
    z1, z2 = _unstable_first(z1, z2)
    cost = _check.positive("r", r) * (abs(z1) ** 2 - 1) * _hermitian(1, -z2, abs(z2) ** 2)
    return Regulator._of(gain=(z1 - 1 / z1.conjugate()) * np.array([[1, -z2]], complex), cost=cost)


def golden_lqr(alpha: float, *, w1: float = 0.0, w2: float = 0.0, r: float = 1.0) -> Regulator:
    """The regulator of `golden` for the cost ``w1 |x[0]|^2 + w2 |x[1]|^2 + r |u|^2``."""
    e = _turn(alpha)
    w1, w2 = _check.non_negative("w1", w1), _check.non_negative("w2", w2)
    dual = golden_steady_state(alpha, q=w1 + w2, r=r)
    return Regulator._of(
        gain=np.array([[e, dual.gain[0, 0] * e * e]]), cost=dual.predicted_cov + np.diag([0, w2])
    )


def golden_finite_horizon_gain(alpha: float, horizon: int) -> Array:
    """The gains of `golden`, (horizon, 1, 2) in order of time, when only the end state costs.

    The cost is ``r |u|^2`` at each step and ``r x' A A' x`` at the horizon, for any r.
    """
    e = _turn(alpha)
    share = golden_recursion(alpha, _check.count("horizon", horizon)).gain[::-1, 0]
    return np.stack([np.full_like(share, e), e * e * share], axis=-1)
