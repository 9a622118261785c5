"""The robot itself."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.errors import NumericalError
from .._base.storage import Setting
from .._build import _core


def rows_of(**given: tuple[ArrayLike, int]) -> Array:
    """A new array of the named (..., width) arrays, broadcast and side by side."""
    arrays = {name: check.last_axis(name, value, width) for name, (value, width) in given.items()}
    shape = check.common_shape({name: a.shape[:-1] for name, a in arrays.items()}, "leading axes")
    spread = [np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays.values()]
    return np.ascontiguousarray(np.concatenate(spread, axis=-1, dtype=float))


class DiffDrive(Setting):
    """Two driven wheels on one axle, with the centre of mass between them. It is immutable.

    Pairs of wheels are ``(right, left)``. Its methods take any leading axes.

    Args:
        mass: In kg.
        inertia: About the vertical, in kg m^2.
        wheel_radius: In m.
        track: The distance between the wheels.
        max_torque: The most that each wheel can give, in N m.
    """

    __module__ = "filtrum.robot"
    __slots__ = ()

    def __init__(
        self,
        mass: float = 5.0,
        inertia: float = 2.0,
        wheel_radius: float = 0.1,
        track: float = 0.5,
        max_torque: float | None = None,
    ) -> None:
        sizes = {"mass": mass, "inertia": inertia, "wheel_radius": wheel_radius, "track": track}
        is_free = max_torque is None or (isinstance(max_torque, float) and max_torque == math.inf)
        limit = None if is_free else check.positive("max_torque", max_torque)
        self._fields = {name: check.positive(name, size) for name, size in sizes.items()}
        self._fields["max_torque"] = limit

    @property
    def mass(self) -> float:
        return self._numbers[0]

    @property
    def inertia(self) -> float:
        return self._numbers[1]

    @property
    def wheel_radius(self) -> float:
        return self._numbers[2]

    @property
    def track(self) -> float:
        return self._numbers[3]

    @property
    def max_torque(self) -> float | None:
        return None if self._numbers[4] == math.inf else self._numbers[4]

    @property
    def _numbers(self) -> tuple[float, ...]:
        return tuple(value or math.inf for value in self._fields.values())

    def replace(self, **changes: Any) -> "DiffDrive":
        return DiffDrive(**self._fields | changes)

    @property
    def _to_body(self) -> Array:
        """Power is the same at the wheels and at the body, so this is what torques push with."""
        return np.linalg.inv(self.wheel_torques(np.eye(2)))

    def wheel_speeds(self, speeds: ArrayLike) -> Array:
        """In rad/s, from ``(speed, turn rate)``."""
        return np.asarray(rows_of(speeds=(speeds, 2)) @ self._to_body.T)

    def body_speeds(self, wheel_speeds: ArrayLike) -> Array:
        """The reverse of `wheel_speeds`."""
        return np.asarray(rows_of(wheel_speeds=(wheel_speeds, 2)) @ self.wheel_torques(np.eye(2)).T)

    def wheel_torques(self, wrench: ArrayLike) -> Array:
        """Those that give ``(force, moment)``, whatever the limit."""
        _core.wheel_torques(self._numbers, rows := rows_of(wrench=(wrench, 2)))
        return rows

    def wrench(self, torques: ArrayLike) -> Array:
        """The reverse of `wheel_torques`."""
        return np.asarray(rows_of(torques=(torques, 2)) @ self._to_body)

    def step(
        self, state: ArrayLike, torques: ArrayLike, dt: float, disturbance: ArrayLike = (0, 0)
    ) -> Array:
        """The state after `dt`, with `torques` held within the limit.

        `disturbance` is a further acceleration, along the heading and about the vertical.
        """
        rows = rows_of(state=(state, 5), torques=(torques, 2), disturbance=(disturbance, 2))
        _core.move_robot(self._numbers, check.duration("dt", dt), rows)
        if not np.isfinite(rows).all():
            raise NumericalError("the robot's state overflowed. The usual cause is a huge dt")
        return rows[..., :5].copy()
