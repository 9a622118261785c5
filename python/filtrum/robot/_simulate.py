"""Closed loops, over many seeds."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Progress
from .._base.arrays import first_nonzero
from .._base.clock import Clock
from .._base.errors import NumericalError
from .._base.fields import Field
from .._base.resources import ProgressReport, require_memory, thread_count
from .._build import _core
from .._results.record import Record
from ._drive import DiffDrive
from ._paths import rates_along
from ._tracker import Tracker, require_drive

# What the core records of each step, in order.
_WIDTHS = {"states": 5, "speeds": 2, "torques": 2, "measured": 3, "estimated": 3, "R": 3}
_WORK_OF_STEP = 100


class Run(Record):
    """The result of `simulate`. Its arrays are (..., T, k), but for `times` and `reference`."""

    __module__ = "filtrum.robot"
    __slots__ = ()

    times = Field[Array]()
    reference = Field[Array]("The true poses, (T, 3).")
    states = Field[Array]("The robot's, as the tracker was given them.")
    measured = Field[Array]("The reference, as the tracker was given it.")
    estimated = Field[Array]("The reference, as its filter saw it.")
    R = Field[Array]("The variances that it had learnt.")
    speeds = Field[Array]("The speed and the turn rate that it asked for.")
    torques = Field[Array]("Right and left.")

    @property
    def error(self) -> Array:
        """The distance from the true reference, (..., T)."""
        return np.asarray(np.linalg.norm(self.states[..., :2] - self.reference[:, :2], axis=-1))

    def rms_error(self, after: float = 0.0) -> Any:
        """Of each run, from the time `after` on."""
        return np.sqrt(np.mean(self.error[..., self._first(after) :] ** 2, axis=-1))

    def chatter(self, after: float = 0.0) -> Array:
        """The RMS change, from step to step, of the force and the moment asked for, (..., 2)."""
        changes = np.diff(self.torques[..., self._first(after) :, :], axis=-2)
        return np.asarray(np.sqrt(np.mean(self._fields["_robot"].wrench(changes) ** 2, axis=-2)))

    def _first(self, after: float) -> int:
        first = int(np.searchsorted(self.times, check.real_number("after", after)))
        if first > len(self.times) - 2:
            raise ValueError(f"after must leave two steps, and the run ends at {self.times[-1]:g}")
        return first


def _require_finite(out: Array) -> None:
    """Nothing that overflows comes back, so the last step tells."""
    if (failed := np.asarray(~np.isfinite(out[..., -1, :]).all(axis=-1))).any():
        series = first_nonzero(failed)
        step = int((~np.isfinite(out[series])).any(axis=-1).argmax())
        raise NumericalError(
            f"the loop of run {series or 0} overflowed at step {step}. The usual cause is gains "
            "too high for the step, or a plant far lighter than the tracker's robot",
            series,
            step,
        )


def simulate(
    tracker: Tracker,
    reference: ArrayLike,
    start: ArrayLike | None = None,
    *,
    noise: ArrayLike = 0.0,
    disturbance: ArrayLike = 0.0,
    bias: ArrayLike = (0.0, 0.0),
    plant: DiffDrive | None = None,
    times: ArrayLike | None = None,
    exact_rates: bool = False,
    series: int | tuple[int, ...] = (),
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Run:
    """Run a new tracker with these settings on a simulated robot. `tracker` is left alone.

    Args:
        tracker: The controller.
        reference: The true poses, (T, 3), such as `arc` or `poses_along` gives.
        start: The robot's pose, at rest, or its state; (..., 3) or (..., 5) for one in each run.
            By default it is at rest on the reference.
        noise: The variances with which x, y and the heading of the reference are measured.
        disturbance: Those of a random acceleration, along the heading and about the vertical,
            which is drawn for each step.
        bias: A constant one.
        plant: The true robot, if it is not the tracker's.
        times: Of the poses, if they are not `tracker.dt` apart.
        exact_rates: Tell the tracker the true reference's rates. It must be smooth.
        series: How many runs, or their shape. Each has noise of its own.
        seed: Decides all the noise, whatever the number of threads. By default it is random.
        threads: As for `KalmanFilter.filter`; likewise `progress`.
    """
    if not isinstance(tracker, Tracker):
        raise TypeError(f"tracker must be a filtrum.robot.Tracker, got {type(tracker).__name__}")
    poses = np.array(check.last_axis("reference", reference, 3), float, order="C")
    if poses.ndim != 2 or not len(poses):
        raise ValueError(f"reference must have shape (T, 3), got {poses.shape}")
    steps, lengths = len(poses), np.full(len(poses) + 1, tracker.dt)
    clock = tracker.dt * np.arange(steps)
    if times is not None:
        timing = Clock(check.no_leading_axes("times", check.times(times, steps), 1))
        clock, lengths[1:-1] = timing.seconds.astype(float), timing.lengths()[1:]
    if not (check.flag("exact_rates", exact_rates) or tracker._settings["filtered"]):
        raise ValueError("a tracker that is not filtered needs exact_rates=True")
    first = check.finite_real("start", poses[0] if start is None else start)
    first = check.last_axis("start", first, 3 if first.shape[-1:] == (3,) else 5)
    shape = check.common_shape(
        {"series": check.series_shape(series), "start": first.shape[:-1]}, "runs"
    )
    runs, width = math.prod(shape), sum(_WIDTHS.values())
    require_memory(
        8 * runs * steps * width, f"{runs:,} runs of {steps:,} steps", "take fewer at a time"
    )
    states = np.zeros((*shape, 5))
    states[..., : first.shape[-1]] = first
    variances = (
        *check.magnitudes("noise", noise, 3),
        *check.magnitudes("disturbance", disturbance, 2),
    )
    given = {
        "plant": require_drive("plant", tracker.robot if plant is None else plant)._numbers,
        "lengths": lengths,
        "reference": poses,
        "rates": rates_along(poses, clock) if exact_rates else None,
        "start": states,
        "deviations": np.sqrt(variances),
        "bias": check.no_leading_axes("bias", check.last_axis("bias", bias, 2), 1).astype(float),
        "seed": check.seed(seed),
    }
    out = np.empty((*shape, steps, width))
    with ProgressReport(progress, runs * steps) as report:
        workers = thread_count(threads, runs, runs * steps * _WORK_OF_STEP)
        _core.simulate_robot(
            tracker._settings, given, out.reshape(runs, steps, width), workers, report
        )
    _require_finite(out)
    parts = np.split(out, np.cumsum(list(_WIDTHS.values()))[:-1], axis=-1)
    return Run._of(
        times=clock, reference=poses, **dict(zip(_WIDTHS, parts, strict=True)), _robot=tracker.robot
    )
