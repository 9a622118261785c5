"""The fringe model, in the forms that its filters need.

In the private ones, `u` holds each signal's own settings: the carrier, the pull towards it, the
four drifts and the noise.
"""

from functools import cache
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._models.nonlinear import NonlinearModel
from .._models.sampled import SampledModel
from .._models.tracking import rotation


def _advance(x: Array) -> Array:
    return np.hstack([x[:3], x[3] + 2 * np.pi * x[2]])


def _advance_near_carrier(x: Array, u: Array) -> Array:
    moved = _advance(x)
    moved[2] += u[1] * (u[0] - x[2])
    return moved


def _intensity(x: Array) -> Any:
    return x[0] + x[1] * np.cos(x[3])


def _phasor(x: Array) -> tuple[Any, Any]:
    """Its mean is the estimate, since particles may hold (A, phase) or (-A, phase + pi) alike."""
    return x[1] * np.cos(x[3]), x[1] * np.sin(x[3])


def model(*, drift: ArrayLike, noise: float, x0: ArrayLike, P0: ArrayLike) -> NonlinearModel:
    """The paper's model of ``(background, amplitude, frequency, phase)``, for any filter.

    Args:
        drift: The standard deviation of each state's random step.
        noise: That of a sample's noise.
        x0: The prior mean. The phase is not wrapped.
        P0: The prior covariance.
    """
    Q, R = check.deviations("drift", drift, 4) ** 2, check.deviations("noise", noise, 1) ** 2
    return NonlinearModel(_advance, _intensity, Q, R, x0, P0)


@cache
def polar() -> NonlinearModel:
    return NonlinearModel(_advance_near_carrier, _intensity, 0, 1, np.zeros(4), 1)


@cache
def cartesian() -> NonlinearModel:
    """The background, the phasor and the frequency.

    The reading is linear in these, so a filter cannot lock on a quarter of a turn out as a packet
    rises from the noise. It only lacks the knowledge that phases drift less than amplitudes.
    """

    def f(x: Array, u: Array) -> Any:
        return x[0], *rotation(2 * np.pi * x[3]) @ x[1:3], x[3] + u[1] * (u[0] - x[3])

    return NonlinearModel(f, [1, 1, 0, 0], 0, 1, np.zeros(4), 1)


@cache
def bootstrap() -> SampledModel:
    """The four states and their phasor. The first step stands still, since the prior is its own."""

    def transition(x: Array, rng: Any, u: Array, t: float) -> Array:
        moved = np.where(t > 1, rng.normal(_advance_near_carrier(x, u), u[2:6]), x[:4])
        return np.hstack([moved, *_phasor(moved)])

    def log_likelihood(x: Array, z: float, u: Array) -> Any:
        return -(((z - _intensity(x)) / u[6]) ** 2) / 2

    return SampledModel(lambda rng: np.zeros(6), transition, log_likelihood, n_readings=1)


@cache
def marginalised() -> SampledModel:
    """Particles draw the frequency and the phase, given which the rest is linear.

    So each carries a Kalman filter of the background and the amplitude: the six states of
    `bootstrap`, that filter's covariance, and its log-likelihood of the sample, which is `aux`.
    """

    def transition(x: Array, rng: Any, u: Array, t: float, aux: float) -> Array:
        drawn = _advance_near_carrier(x, u)
        drawn[2:] += rng.normal(0, u[4:6])
        moved = np.where(t > 1, drawn, x[:4])
        P = x[[6, 7, 7, 8]].reshape(2, 2) + (t > 1) * np.diag(u[2:4] ** 2)
        H = np.array([1, np.cos(moved[3])])
        variance = H @ P @ H + u[6] ** 2
        gain, innovation = P @ H * np.where(np.isnan(aux), 0, 1 / variance), aux - _intensity(moved)
        moved[:2] += gain * np.where(np.isnan(aux), 0, innovation)
        P -= np.outer(gain, H @ P)
        fit = np.where(np.isnan(aux), 0, -(innovation**2 / variance + np.log(variance)) / 2)
        return np.hstack([moved, *_phasor(moved), P[0], P[1, 1], fit])

    return SampledModel(lambda rng: np.zeros(10), transition, lambda x, z: x[9], n_readings=1)


def quadratures(turn: float, cutoffs: tuple[float, float], order: int) -> tuple[Array, Array]:
    """F and Q of a linear model with a fixed carrier, for a reading of unit noise.

    The states are the background and the two quadratures, and with `order` 2 their slopes too.
    Its smoother passes `cutoffs` (radians a sample) about zero and about the carrier.
    """
    step = np.eye(3)
    step[1:, 1:] = rotation(turn)
    F = np.kron(np.eye(order) + np.eye(order, k=1), step)
    background, band = (cutoff ** (2 * order) for cutoff in cutoffs)
    return F, np.diag(np.r_[np.zeros(3 * order - 3), background, 2 * band, 2 * band])
