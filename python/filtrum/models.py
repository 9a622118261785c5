"""Ready-made models.

The kinematic ones are continuous, so they take `times` or a `dt` per step. Their sensor reads the
position on every axis, and their state lists all positions, then all velocities, then all
accelerations: ``(x, y, vx, vy)`` for constant velocity in a plane.

`coordinated_turn` and `unicycle` are nonlinear motions. `ranges` and `range_bearing` give any of
these a nonlinear sensor.
"""

import numpy as np

from ._base import check as _check
from ._base.aliases import ArrayLike
from ._base.resources import require_memory as _require_memory
from ._models.linear import LinearModel
from ._models.tracking import coordinated_turn, range_bearing, ranges, unicycle

__all__ = [
    "constant_acceleration",
    "constant_velocity",
    "coordinated_turn",
    "random_walk",
    "range_bearing",
    "ranges",
    "unicycle",
]


def _kinematic(
    order: int,
    dims: int,
    q: ArrayLike,
    r: ArrayLike,
    dt: float | None,
    x0: ArrayLike | None,
    P0: ArrayLike | None,
) -> LinearModel:
    """White noise drives the last of `order` derivatives."""
    dims = _check.count("dims", dims, least=1)
    states = order * dims
    _require_memory(
        6 * 8 * states**2, f"a model of {states:,} states", "run independent axes as series"
    )
    density = _check.covariance("q", q, dims)
    Qc = np.zeros((*density.shape[:-2], states, states), density.dtype)
    Qc[..., -dims:, -dims:] = density
    axes = "xyz"[:dims] if dims <= 3 else [f"x{k}" for k in range(dims)]
    return LinearModel.continuous(
        A=np.eye(states, k=dims),
        H=np.eye(dims, states),
        Qc=Qc,
        R=_check.covariance("r", r, dims),
        x0=x0,
        P0=P0,
        dt=dt,
        state_names=[kind + axis for kind in ("", "v", "a")[:order] for axis in axes],
    )


def random_walk(
    dims: int = 1,
    *,
    q: ArrayLike,
    r: ArrayLike,
    dt: float | None = 1.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
) -> LinearModel:
    """A position whose velocity is white noise.

    Args:
        dims: The number of axes.
        q: The density of that noise: a scalar, one per axis, or a matrix.
        r: The variance of a reading, likewise.
        dt: The step to take when a call gives neither `dt` nor `times`.
        x0: The prior mean; zero by default.
        P0: The prior covariance; diffuse by default.
    """
    return _kinematic(1, dims, q, r, dt, x0, P0)


def constant_velocity(
    dims: int = 1,
    *,
    q: ArrayLike,
    r: ArrayLike,
    dt: float | None = 1.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
) -> LinearModel:
    """Position and velocity, with white acceleration of density `q`. See `random_walk`."""
    return _kinematic(2, dims, q, r, dt, x0, P0)


def constant_acceleration(
    dims: int = 1,
    *,
    q: ArrayLike,
    r: ArrayLike,
    dt: float | None = 1.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
) -> LinearModel:
    """Position, velocity and acceleration, with white jerk of density `q`. See `random_walk`."""
    return _kinematic(3, dims, q, r, dt, x0, P0)
