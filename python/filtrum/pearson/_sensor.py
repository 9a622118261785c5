"""How a process is read, and one call's readings in the form that the core takes."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import as_numbers, first_nonzero, first_where
from .._base.clock import Clock, Instant
from .._base.errors import ConvergenceWarning, warn
from ._process import Process
from ._timing import step_lengths

_MOST_BLUR = 0.1

Kind: TypeAlias = Literal["samples", "increments"]


class Readings(NamedTuple):
    """The arrays are (..., T), where any axis may be 1."""

    batch: Shape
    steps: int
    arrays: dict[str, Array]
    end_time: Instant | None

    @property
    def series(self) -> int:
        return math.prod(self.batch)

    def place(self, series: int) -> Shape:
        return tuple(map(int, np.unravel_index(series, self.batch)))


class Sensor(NamedTuple):
    process: Process
    dt: float | None
    H: float
    R: float
    offset: float
    readings: Kind

    @classmethod
    def of(
        cls, process: Process, dt: float | None, H: float, R: float, offset: float, readings: Kind
    ) -> "Sensor":
        if not isinstance(process, Process):
            raise TypeError(f"process must be one of filtrum.pearson, got {type(process).__name__}")
        return cls(
            process,
            None if dt is None else check.positive("dt", dt),
            check.real_number("H", H),
            check.positive("R", R),
            check.real_number("offset", offset),
            check.choice("readings", readings, ("samples", "increments")),
        )

    @property
    def integrates(self) -> bool:
        return self.readings == "increments"

    def check_increments(self, sharpness: float) -> None:
        """An increment is taken as a sample, so the signal must change little within it.

        `sharpness` is the largest H**2 dt**2 / R.
        """
        form = self.process._form
        if (blur := sharpness * form.mean_square_noise) > _MOST_BLUR:
            warn(
                f"the increments are too long for so precise a sensor, and the estimate may be "
                f"wrong by {min(0.15 * blur, 1):.1g} deviations; record shorter ones",
                ConvergenceWarning,
            )

    def for_core(self, readings: Readings | None = None) -> dict[str, Any]:
        given = {
            "signal": self.process._form.for_core,
            "offset": self.offset,
            "increments": self.integrates,
        }
        if readings is None:
            return given
        own = {"H": np.array([self.H]), "R": np.array([self.R])} | readings.arrays
        return (
            given
            | {"batch": readings.batch, "steps": readings.steps}
            | {k: a[..., None] for k, a in own.items()}
        )

    def lengths(
        self, steps: int, times: ArrayLike | None, update_first: bool, start_time: Instant | None
    ) -> Array:
        if check.flag("update_first", update_first) and self.integrates:
            raise ValueError("update_first needs samples, since an increment takes time")
        if times is None:
            lengths = step_lengths(steps, self.dt, None)
            return lengths * (np.arange(steps) > 0) if update_first else lengths
        if start_time is not None:
            return Clock(check.times(times, steps), start_time).lengths()
        if self.integrates and self.dt is None:
            raise ValueError(
                "times are when increments end, so the first one's length must be given as dt"
            )
        return step_lengths(steps, None, times, self.dt or 0.0 if self.integrates else 0.0)

    def line_up(
        self,
        z: ArrayLike,
        times: ArrayLike | None = None,
        update_first: bool = False,
        start_time: Instant | None = None,
        start_shape: Shape = (),
        **own: ArrayLike | None,
    ) -> Readings:
        """`own` may have H and R for each reading."""
        values = check.readings(check.real("z", as_numbers("z", z)), None, 1)[0][..., 0]
        if (index := first_where(np.isinf, values)) is not None:
            raise ValueError(f"{check.entry('z', index)} must be finite, or NaN if missing")
        steps = values.shape[-1]
        arrays = {"z": values, "lengths": self.lengths(steps, times, update_first, start_time)}
        for name, value in own.items():
            if value is not None:
                arrays[name] = np.atleast_1d(check.finite_real(name, value))
                check.step_axis(name, arrays[name].shape, steps)
        if "R" in arrays and arrays["R"].size:
            check.positive("R", arrays["R"].min())
        axes = {"times" if name == "lengths" else name: a.shape[:-1] for name, a in arrays.items()}
        batch = check.common_shape(axes | {"start": start_shape}, "series axes")
        if self.integrates and (instant := (arrays["lengths"] == 0) & ~np.isnan(values)).any():
            raise ValueError(
                f"{check.entry('z', first_nonzero(instant))} is an increment over no time"
            )
        if self.integrates:
            gains, noises = arrays.get("H", self.H), arrays.get("R", self.R)
            sharpness = (gains * arrays["lengths"]) ** 2 / noises * ~np.isnan(values)
            self.check_increments(sharpness.max(initial=0))
        if times is not None:
            end = Clock(check.times(times, steps), start_time).end()
        else:
            end = start_time and start_time.after((self.dt or 0) * max(steps - update_first, 0))
        return Readings(batch, steps, arrays, end and end.spread(batch))
