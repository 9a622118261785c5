"""Lines a model up with the arguments of one call, and describes them to the core."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import COMPLEX, REAL, as_numbers_and_mask, is_complex
from .._base.clock import Clock, Instant, require_timed_start
from .._base.resources import require_memory
from .._build import _core
from .._results.estimates import State
from .description import Description, Model
from .method import Method


def _prior_axes(array: Array, own_axes: int, series_axes: int) -> Array:
    """A prior has no step axis, but may be written with one of length 1, as the matrices are."""
    leading = array.shape[: array.ndim - own_axes]
    if len(leading) > series_axes and leading[-1] == 1:
        return array.reshape(leading[:-1] + array.shape[len(leading) :])
    return array


class Problem:
    """A model with everything that it is to be run on, and the method that is to run it.

    `arrays` line up with (..., T), and `held`, where the method starts, with the series (...).
    """

    sensors = 0  # If there are several, those of `arrays` that differ by sensor have them first.
    batch: Shape = ()
    series = 1
    start: State | None = None
    _start_time: Instant | None = None
    _clock: Clock | None = None

    def __init__(
        self,
        model: Description,
        method: Method,
        steps: int,
        z: Array | None = None,
        z_mask: Array | None = None,
        series: Shape = (),
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
    ) -> None:
        self.model, self.method, self.steps = model, method, steps
        self.update_first = update_first is not False and check.flag("update_first", update_first)
        self.is_correlated = model.correlated  # The R that the core reads.
        self.arrays = arrays = model.stepped | model.context
        if z is not None:
            arrays["z"], series = z, z.shape[:-2]
        if z_mask is not None:
            arrays["z_mask"] = z_mask
        leading: dict[str, Shape] = {}
        if u is not None:
            arrays["u"] = check.inputs(u, model.inputs)
            leading["u"] = arrays["u"].shape[:-1]
        if start is not None:
            self.start = check.instance("start", start, State, " (a result's last)")
            self._start_time = start._instant
        if times is not None:
            leading["times"] = self._line_up_times(times)

        self.prior = model.prior
        if series or leading or model.context or model.has_axes:
            own = {"z" if z is not None else "series": (*series, steps), **model.leading_axes}
            own |= {name: array.shape[:-1] for name, array in model.context.items()}
            self.batch = self._line_up(own | leading)
            self.series = math.prod(self.batch)
        self.held: dict[str, Any] = (
            {"mean": self.prior[0], "cov": self.prior[1]} if self.prior else {}
        )
        self.is_complex = model.is_complex or is_complex(z, arrays.get("u"))
        if start is not None:
            self._continue_from(start)
        elif times is not None:
            self.update_first = True
        method.line_up(self)
        if self.is_complex and not model.is_linear:
            raise TypeError(
                f"{'z' if is_complex(z) else 'the state'} must be real for a nonlinear model; "
                "write a complex number as two real ones"
            )

    @classmethod
    def of_readings(
        cls,
        model: Model,
        method: Method,
        z: ArrayLike,
        u: ArrayLike | None,
        aux: ArrayLike | None,
        times: ArrayLike | None,
        update_first: bool,
        start: State | None = None,
    ) -> "Problem":
        """From a public model, and the arguments as the user gave them."""
        given, mask = as_numbers_and_mask("z", z)
        description, u = model._for_readings(given, u, aux)
        z, mask = check.readings(given, mask, description.readings)
        return cls(description, method, z.shape[-2], z, mask, (), u, times, update_first, start)

    def _line_up_times(self, times: ArrayLike) -> Shape:
        self.model.require_continuous("times")
        self._clock = clock = Clock(stamps := check.times(times, self.steps), self._start_time)
        self.arrays["times"] = clock.seconds
        if clock.exact_lengths is not None:
            self.arrays["lengths"] = clock.exact_lengths
        return tuple(stamps.shape)

    def _line_up(self, leading: dict[str, Shape]) -> Shape:
        for name, axes in leading.items():
            check.step_axis(name, axes, self.steps)
        series = {name: axes[:-1] for name, axes in leading.items()}
        if self.prior is not None:
            known = max(map(len, series.values()))
            x0, P0 = _prior_axes(self.prior[0], 1, known), _prior_axes(self.prior[1], 2, known)
            self.prior = x0, P0
            series |= {"x0": x0.shape[:-1], "P0": P0.shape[:-2]}
        return check.common_shape(series, "series axes")

    def _continue_from(self, start: State) -> None:
        *series, states = start.mean.shape
        shape = tuple(series)
        if check.common_shape({"the run": self.batch, "start": shape}, "series axes") != self.batch:
            raise ValueError(
                f"start holds series of shape {shape} and the run has {self.batch}; "
                "one step of several series has shape (..., 1, m)"
            )
        if states != self.model.states:
            raise ValueError(f"start has {states} state(s) and the model has {self.model.states}")
        self.held = dict(start._fields)
        self.is_complex |= is_complex(start.mean, self.held.get("cov"))
        if self._start_time and (self._clock or not self.model.is_linear):
            self.arrays["start_time"] = self._start_time.seconds
        if self._clock:
            require_timed_start(start.time is not None, self.update_first)

    @property
    def dtype(self) -> np.dtype[Any]:
        return COMPLEX if self.is_complex else REAL

    def require_memory(self, needed: float) -> None:
        what = f"a run of {self.series:,} series of {self.steps:,} steps"
        require_memory(needed, what, self.method.way_out)

    def end_time(self, clock: Any = None) -> Instant | None:
        """`clock` is the core's, if it keeps one."""
        end = self._clock.end() if self._clock else self._start_time
        if end and not self._clock and (predictions := max(self.steps - self.update_first, 0)):
            end = end.after(predictions * (self.model.dt or 0.0)) if self.model.continuous else None
        end = end and end.spread(self.batch)
        return end if clock is None else Instant(clock[()], end and end.date)

    def declare(self, dt: float | None = None, is_live: bool = False) -> _core.Method:
        model, method = self.model, self.method
        if dt is None:
            dt = 0.0 if self._clock else model.step_length(None, "times")
        given = {
            "states": model.states,
            "readings": model.readings,
            "inputs": model.inputs,
            "sensors": self.sensors,
            "is_complex": self.is_complex,
            "is_live": is_live,
            "continuous": model.continuous,
            "correlated": self.is_correlated,
            "update_first": self.update_first,
            "dt": dt,
            **model.for_core,
            **self.arrays,
        }
        try:
            return _core.Method(
                method.name, method.settings, given, self.held, self.batch, self.steps
            )
        except KeyError as misfit:
            raise ValueError(
                f"start holds {misfit.args[0].strip('_')} values from a filter of other settings, "
                "or from readings of another length; pass State(start.mean, start.cov, start.time)"
            ) from None
