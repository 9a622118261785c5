"""The controller, with its filter of the reference."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.errors import NumericalError
from .._base.fields import Alias
from .._base.storage import pack_filter, restore_attributes, unpack
from .._build import _core
from .._filters.settings import SageHusa
from ._drive import DiffDrive

_Switching = Literal["layer", "sign", "variable"]  # In the order of the core's numbers.
# For each axis the core holds a mean, a covariance, R, a count and two more; then two integrals.
_PER_AXIS, _R, _COUNT = 16, 12, 13
_PAPERS_ROBOT, _ADAPT = DiffDrive(), SageHusa()


class Command(NamedTuple):
    """What the outer loop asks for, and the wheel torques that the inner loop gives for it."""

    speed: float
    turn_rate: float
    right_torque: float
    left_torque: float


Command.__module__ = "filtrum.robot"


def require_drive(name: str, value: object) -> DiffDrive:
    if not isinstance(value, DiffDrive):
        raise TypeError(f"{name} must be a filtrum.robot.DiffDrive, got {type(value).__name__}")
    return value


class Tracker:
    """Drives a robot after a reference whose pose is measured with noise.

    An adaptive filter gives the reference's pose and rates; backstepping turns the errors into
    speeds; and a sliding mode on ``e + alpha * integral(e)`` turns those into torques. The robot's
    own state is taken as exact.

    Args:
        robot: What the controller believes the robot to be, with its torque limit.
        dt: The usual time between steps.
        gains: Of the errors ahead, aside and in heading.
        alpha: The rate at which a speed error decays on the surface, in 1/s.
        beta: The switching acceleration. It must exceed any disturbance.
        switching: ``"layer"`` is proportional within `layer` of the surface; ``"sign"`` chatters;
            ``"variable"``, the paper's, scales the sign by `epsilon` times the error's size.
        q: The density of the reference's jerk, in x, y and heading.
        r: The variances of its readings, at first.
        adapt: How those are learnt; None keeps them.
        filtered: False takes the reference as it is measured. Each step then needs its `rates`.
    """

    __module__ = "filtrum.robot"
    __slots__ = ("_core", "_dt", "_held", "_options", "_settings")

    dt = Alias[float]("_dt")

    def __init__(
        self,
        robot: DiffDrive = _PAPERS_ROBOT,
        dt: float = 0.01,
        *,
        gains: ArrayLike = (1.0, 1.0, 2.0),
        alpha: float = 5.0,
        beta: float = 1.5,
        switching: _Switching = "layer",
        layer: float = 0.1,
        epsilon: float = 1.0,
        q: ArrayLike = (1e-3, 1e-3, 1e-4),
        r: ArrayLike = 1.0,
        adapt: SageHusa | None = _ADAPT,
        filtered: bool = True,
    ) -> None:
        self._dt = check.positive("dt", dt)
        if adapt is not None and check.instance("adapt", adapt, SageHusa).estimate != ("R",):
            raise ValueError(f"a tracker adapts R alone, got {adapt}")
        numbers: dict[str, Any] = {
            "gains": check.magnitudes("gains", gains, 3),
            "alpha": check.non_negative("alpha", alpha),
            "beta": check.non_negative("beta", beta),
            "layer": check.positive("layer", layer),
            "epsilon": check.non_negative("epsilon", epsilon),
            "q": check.magnitudes("q", q, 3),
            "r": check.magnitudes("r", r, 3),
            "filtered": check.flag("filtered", filtered),
        }
        check.positive("each variance in r", min(numbers["r"]))
        if numbers["alpha"] * self._dt >= 2:
            raise ValueError(
                f"alpha * dt must be below 2, or the speeds diverge; got {alpha} and {dt}"
            )
        kinds = get_args(_Switching)
        self._settings = numbers | {
            "drive": require_drive("robot", robot)._numbers,
            "switching": kinds.index(check.choice("switching", switching, kinds)),
            "forgetting": 0.0 if adapt is None else adapt.forgetting,
        }
        self._options: dict[str, Any] = {
            "robot": robot,
            "dt": self._dt,
            "switching": switching,
            "adapt": adapt,
        } | numbers
        self._held = np.zeros(3 * _PER_AXIS + 2)
        self._core = _core.RobotTracker(self._settings, self._held)

    @property
    def robot(self) -> DiffDrive:
        robot: DiffDrive = self._options["robot"]
        return robot

    @property
    def reference(self) -> Array:
        """The estimate of it, (3, 3): rows of the pose, its rate and its acceleration."""
        return np.where(self._has_begun, self._axes[:, :3].T, np.nan)

    @property
    def R(self) -> Array:
        """The variances of the readings of x, y and the heading, as learnt so far."""
        return np.array(self._axes[:, _R] if self._has_begun else self._options["r"])

    @property
    def _axes(self) -> Array:
        return self._held[: 3 * _PER_AXIS].reshape(3, _PER_AXIS)

    @property
    def _has_begun(self) -> bool:
        return bool(self._held[_COUNT])

    def step(
        self,
        reference: ArrayLike,
        state: ArrayLike,
        dt: float | None = None,
        rates: ArrayLike | None = None,
    ) -> Command:
        """Take one reading of the reference, and say what the robot should do until the next.

        Args:
            reference: Its measured pose. After the first step, NaN or None is a gap.
            state: The robot's ``(x, y, heading, speed, turn rate)``.
            dt: The time since the last step, if it is not the usual one.
            rates: The reference's speed and turn rate, and perhaps their rates of change, if they
                are known. They then stand in for the filter's.
        """
        command = self._core.step(reference, state, self._dt if dt is None else dt, rates)
        return tuple.__new__(Command, command or self._checked_step(reference, state, dt, rates))

    def _checked_step(
        self, reference: ArrayLike, state: ArrayLike, dt: float | None, rates: ArrayLike | None
    ) -> tuple[float, ...]:
        measured = check.real("reference", check.one_reading(reference, 3, "reference")).astype(
            float
        )
        if not self._has_begun and np.isnan(measured).any():
            raise ValueError(f"the first reference must be a whole pose, got {measured}")
        if rates is not None:
            rates = check.finite_real("rates", rates).astype(float)
            if rates.shape not in ((2,), (4,)):
                raise ValueError(f"rates must have 2 or 4 numbers, got shape {rates.shape}")
        elif not self._options["filtered"]:
            raise ValueError("a tracker that is not filtered needs the reference's rates")
        command = self._core.step(
            measured,
            check.no_leading_axes("state", check.last_axis("state", state, 5), 1).astype(float),
            self._dt if dt is None else check.non_negative("dt", dt),
            rates,
        )
        if command is None:
            raise NumericalError(
                "the command overflowed. The usual cause is a wild reading or state"
            )
        return command

    def reset(self) -> None:
        """Forget the reference and the integrals."""
        self._held[:] = 0

    def replace(self, **changes: Any) -> "Tracker":
        """A new one, with some arguments of the constructor changed."""
        return Tracker(**self._options | changes)

    def __repr__(self) -> str:
        return f"Tracker({', '.join(f'{name}={value!r}' for name, value in self._options.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return pack_filter(self, options=self._options, held=self._held.copy())

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        Tracker.__init__(self, **fields["options"])
        self._held[:] = fields["held"]
        restore_attributes(self, fields)
