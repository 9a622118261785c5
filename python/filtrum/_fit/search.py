"""The quasi-Newton finish, and the test of whether it ended at a maximum.

Each free number is measured in its own deviation, over which the log-likelihood bends by about 1.
So no tolerance here depends on units.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.aliases import Array
from .._base.extras import import_extra
from .objective import Objective

_MOST_STARTS = 8
_SLOPE_TOLERANCE = 1e-4
_GAIN_TOLERANCE = 1e-6
_FLAT = 1e-5  # A curvature below this is taken for none.
_PROBE = 0.1  # Of a deviation.


class Summit(NamedTuple):
    point: Array
    converged: bool
    message: str
    spread: Array  # Columns whose outer products add up to the covariance of `point`.
    level: Array  # Columns along which the likelihood does not change.


def _find_deviations(objective: Objective, point: Array, value: float, guess: Array) -> Array:
    found = guess.copy()
    for index in range(len(point)):
        step = np.zeros(len(point))
        step[index] = _PROBE * guess[index]
        for _ in range(16):
            bend = abs(objective.value(point + step) + objective.value(point - step) - 2 * value)
            if 1e-4 < bend < 1:
                found[index] = step[index] / math.sqrt(bend)
                break
            step *= np.clip(_PROBE / math.sqrt(bend + 1e-300), 1e-2, 1e3)
    return found


def _climb(
    objective: Objective, point: Array, basis: Array, deviations: Array, iterations: int
) -> Array:
    most, best = -math.inf, point

    def descent(offset: Array) -> tuple[float, Array]:
        nonlocal most, best
        value, gradient = objective.value_and_gradient(trial := point + basis @ offset, deviations)
        if value > most:
            most, best = value, trial
        # The line search cannot back off from an infinity.
        return (-value if value > -math.inf else 10 - most, -gradient @ basis)

    options = {
        "gtol": _SLOPE_TOLERANCE,
        "ftol": 0,
        "maxiter": iterations,
        "maxcor": min(2 * len(point) + 8, 60),
    }
    minimize = import_extra("scipy.optimize", "fit").minimize
    minimize(descent, np.zeros(len(point)), jac=True, method="L-BFGS-B", options=options)
    return best


def _curvature(objective: Objective, point: Array, gradient: Array, deviations: Array) -> Array:
    """Minus the Hessian, in deviations; NaN beside a point where the model is not sound."""

    def slope(step: Array) -> Array:
        value, found = objective.value_and_gradient(point + step, deviations)
        return found if value > -math.inf else found * math.nan

    steps = np.diag(deviations)
    if objective.is_exact and len(steps) > 1:
        curvature = np.array([gradient - slope(1e-6 * step) for step in steps]) * deviations / 1e-6
        # So short a step magnifies rounding, as of readings far from zero. That shows as skew.
        if not np.abs(curvature - curvature.T).max() > 1e-4 * np.abs(curvature).max():
            return np.asarray((curvature + curvature.T) / 2)
    changes = [slope(-3e-3 * step) - slope(3e-3 * step) for step in steps]
    curvature = np.array(changes) * deviations / 6e-3
    return np.asarray((curvature + curvature.T) / 2)


def _leave_saddle(objective: Objective, point: Array, value: float, direction: Array) -> Array:
    for length in 1, -1, 0.1, -0.1, 0.01, -0.01:
        if objective.value(trial := point + length * direction) > value + _GAIN_TOLERANCE:
            return trial
    return point


def maximise(objective: Objective, iterations: int) -> Summit:
    summit = _summit_from(objective, objective.approach(objective.start), iterations)
    # A variance that is far too small has no slope, and passes for a direction left open.
    if summit.level.size and (moved := objective.best_decades(summit.point)) is not summit.point:
        return _summit_from(objective, objective.approach(moved), iterations)
    return summit


def _summit_from(objective: Objective, point: Array, iterations: int) -> Summit:
    deviations = _find_deviations(objective, point, objective.value(point), objective.sizes(point))
    basis, unknown = np.diag(deviations), np.full((len(point), 1), np.nan)
    for _ in range(_MOST_STARTS):
        start, point = point, _climb(objective, point, basis, deviations, iterations)
        value, gradient = objective.value_and_gradient(point, deviations)
        curvature = _curvature(objective, point, gradient, deviations)
        if not (np.abs(np.log10(np.abs(curvature.diagonal()) + 1e-300)) < 1).all():
            deviations = _find_deviations(objective, point, value, deviations)
            value, gradient = objective.value_and_gradient(point, deviations)
            curvature = _curvature(objective, point, gradient, deviations)
        if not np.isfinite(curvature).all():
            message = (
                "it stopped at the edge of what is sound, such as a covariance turning indefinite"
            )
            return Summit(point, False, message, unknown, unknown)
        values, vectors = np.linalg.eigh(curvature)
        directions = deviations[:, None] * vectors
        basis = directions / np.sqrt(np.maximum(np.abs(values), _FLAT))
        gain = float(np.sum((gradient @ basis) ** 2)) / 2
        moved = _leave_saddle(objective, point, value, basis[:, 0]) if values[0] < -_FLAT else point
        if gain < _GAIN_TOLERANCE and moved is point:
            is_level = values < _FLAT
            free = f", but the readings leave {is_level.sum()} direction(s) open" * bool(
                is_level.any()
            )
            return Summit(
                point, True, f"it converged{free}", basis[:, ~is_level], directions[:, is_level]
            )
        if (point := moved) is start:
            break
        basis = directions / np.sqrt(np.maximum(np.abs(values), 1e-3))
    message = (
        f"the log-likelihood could still rise by about {gain:.2g}. The usual cause is that it has "
        "no maximum, as when the readings have no noise or too much is free; or that entries held "
        "in a covariance block the way"
    )
    return Summit(point, False, message, unknown, unknown)
