"""A live filter for readings that carry their own times, and may come late."""

import bisect
import copy
import math
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import as_numbers
from .._base.clock import Instant
from .._base.dates import date_after, seconds_between
from .._base.resources import Turns
from .._base.storage import pack, unpack
from .._engine.live import Totals
from .._models.linear import LinearModel
from .._models.requests import Request
from .._models.sensor import Sensor
from .._results.estimates import State
from .base import Filter

_STRIDE = 32  # Readings between the states that are kept to go back to.


class _Reading(NamedTuple):
    time: float
    z: Any
    R: Any
    H: Any
    aux: Any
    u: Any
    sensor: Sensor | None


class _Clock(NamedTuple):
    """The time, and the last u and aux that were given."""

    time: float
    u: Any
    aux: Any


class _Mark(NamedTuple):
    """The filter before every `_STRIDE`-th of the readings that are held."""

    clock: _Clock
    state: State
    totals: Totals


def _own(name: str, value: Any) -> Any:
    """A caller's buffer may have been refilled by the time that a reading is taken again."""
    if value is None or type(value) in (float, int):
        return value
    return value.copy() if isinstance(value, np.ndarray) else as_numbers(name, value).copy()


class Timeline:
    """Takes timestamped readings in any order, from any sensors, as if they had come in order.

    A late one is put in its place, and those after it are taken again. After any error the
    timeline is as it was.

    Args:
        filter: A Kalman, extended, unscented or particle filter whose steps have a length. The
            timeline works on a copy, from its live state.
        start: The time at which that state holds. If it is a date, so are all the others.
        history: A reading is refused if more than this many are newer than it.
        max_delay: It is also refused if the newest is further ahead than this.
        u: The input at the start.
    """

    __module__ = "filtrum"
    __slots__ = (
        "_clock",
        "_counts",
        "_filter",
        "_input_shapes",
        "_limits",
        "_marks",
        "_origin",
        "_readings",
        "_turns",
    )

    def __init__(
        self,
        filter: Filter[Any],
        start: Any,
        history: int = 1000,
        max_delay: float | None = None,
        *,
        u: ArrayLike | None = None,
    ) -> None:
        if not isinstance(filter, Filter):
            raise TypeError(
                "filter must be a Kalman, extended, unscented or particle filter, got "
                f"{type(filter).__name__}"
            )
        filter.model._description.require_continuous("a Timeline")
        self._origin = Instant.of("start", start).date
        start = self._seconds("start", start)
        delay = math.inf if max_delay is None else check.duration("max_delay", max_delay)
        self._limits = check.count("history", history), delay
        self._filter = copy.copy(filter)
        state, totals, _ = self._filter._live.snapshot()
        if state.time is not None:
            state = state._of(**state._fields | {"time": np.array(start)})
        self._filter._live.restart(state, totals)
        self._input_shapes: set[Shape] = set()
        self._clock = _Clock(start, self._input(u), None)
        self._marks = [_Mark(self._clock, state, totals)]
        self._readings: list[_Reading] = []
        self._counts = {"in_order": 0, "late": 0, "refused": 0}
        self._turns = Turns()

    @property
    def time(self) -> Any:
        """That of the newest reading, at which `x` and `P` hold."""
        now = self._clock.time
        return now if self._origin is None else date_after(self._origin, now)[()]

    @property
    def x(self) -> Array:
        with self._turns:
            return self._filter.x

    @property
    def P(self) -> Array:
        with self._turns:
            return self._filter.P

    @property
    def loglik(self) -> float:
        with self._turns:
            return self._filter.loglik

    @property
    def counts(self) -> dict[str, int]:
        """How many readings came `in_order`, came `late` and were placed, or were `refused`."""
        return dict(self._counts)

    def add(
        self,
        time: Any,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        *,
        u: ArrayLike | None = None,
        sensor: Sensor | None = None,
    ) -> bool:
        """Take a reading. Returns False if it is too old, and has been left out.

        `u` holds from this time on, until a later reading gives another. Readings at one time have
        no step between them. The rest is as for a filter's `update`.
        """
        if not (type(time) is float and math.isfinite(time) and self._origin is None):
            time = self._seconds("time", time)
        own = _own("z", z), _own("R", R), _own("H", H), _own("aux", aux), self._input(u)
        reading, (history, delay) = _Reading(time, *own, sensor), self._limits
        with self._turns:
            held, now = self._readings, self._clock.time
            place = len(held) if time >= now else bisect.bisect(held, time, key=attrgetter("time"))
            if len(held) - place > history or time < max(self._marks[0].clock.time, now - delay):
                self._counts["refused"] += 1
                return False
            self._insert(place, reading)
            self._counts["in_order" if time >= now else "late"] += 1
            if len(held) > history + _STRIDE:
                del held[:_STRIDE], self._marks[0]
        return True

    def predicted(self, time: Any) -> State:
        """The belief at a `time` from the newest reading's on. The timeline is left alone."""
        with self._turns:
            moved, clock = copy.copy(self._filter), self._clock
        if (seconds := self._seconds("time", time)) < clock.time:
            raise ValueError(f"time must not be before the newest reading's, {self.time}")
        self._move(moved, clock, seconds)
        state = State(moved.x, moved.P, time)
        if self._origin is not None:
            state._fields["_seconds"] = np.float64(seconds)
        return state

    def _seconds(self, name: str, time: Any) -> float:
        seconds, date = Instant.of(name, time)
        if (date is None) != (self._origin is None):
            raise TypeError(f"{name} must be a date if and only if start was one, got {time!r}")
        return check.real_number(
            name, seconds if date is None else seconds_between(date, self._origin)
        )

    def _moves_by(self, name: str) -> bool:
        model = self._filter.model
        if isinstance(model, LinearModel):
            return name == "u"
        return any(function.takes(name) for function in model._functions.motion)

    def _input(self, u: ArrayLike | None) -> Array | None:
        """It is first used by a later reading, which must not be the one to fail."""
        if u is None:
            return None
        own = np.array(check.finite("u", u))
        if own.shape not in self._input_shapes and not self._moves_by("aux"):
            self._filter._live._check(Request(self._moves_by("u"), False, u=own))
            self._input_shapes.add(own.shape)
        return own

    def _move(self, kf: Filter[Any], clock: _Clock, time: float) -> None:
        if time > clock.time:
            u = clock.u if clock.u is not None and self._moves_by("u") else None
            aux = clock.aux if clock.aux is not None and self._moves_by("aux") else None
            kf.predict(u, time - clock.time, aux)

    def _insert(self, place: int, reading: _Reading) -> None:
        held, marks = self._readings, self._marks
        if place == len(held):
            first, kept, redone, clock = place, len(marks), [reading], self._clock
        else:
            kept = place // _STRIDE + 1
            first, clock = (kept - 1) * _STRIDE, marks[kept - 1].clock
            redone = [*held[first:place], reading, *held[place:]]
        try:
            if len(redone) > 1:
                self._filter._live.restart(*marks[kept - 1][1:])
            clock, new_marks = self._take(redone, first, clock)
        except BaseException:
            last = (len(marks) - 1) * _STRIDE
            self._filter._live.restart(*marks[-1][1:])
            self._take(held[last:], last, marks[-1].clock)
            raise
        self._clock, held[first:], marks[kept:] = clock, redone, new_marks

    def _take(
        self, readings: list[_Reading], first: int, clock: _Clock
    ) -> tuple[_Clock, list[_Mark]]:
        kf, marks = self._filter, []
        is_linear = isinstance(kf.model, LinearModel)
        for count, (time, z, R, H, aux, u, sensor) in enumerate(readings, first + 1):
            last_aux = clock.aux if aux is None else aux
            self._move(kf, _Clock(clock.time, clock.u, last_aux), time)
            clock = _Clock(time, clock.u if u is None else u, last_aux)
            kf.update(
                z, R, H, aux, u=None if is_linear or H is not None else clock.u, sensor=sensor
            )
            if count % _STRIDE == 0:
                marks.append(_Mark(clock, *kf._live.snapshot()[:2]))
        return clock, marks

    def __repr__(self) -> str:
        return f"Timeline({self._filter!r}, time={self.time}, counts={self._counts})"

    def __getstate__(self) -> dict[str, Any]:
        with self._turns:
            return pack(
                filter=copy.copy(self._filter),
                limits=self._limits,
                origin=self._origin,
                clock=tuple(self._clock),
                marks=[(tuple(clock), *rest) for clock, *rest in self._marks],
                readings=list(map(tuple, self._readings)),
                counts=self.counts,
            )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        self._filter, self._limits, self._counts, self._origin = (
            fields[name] for name in ("filter", "limits", "counts", "origin")
        )
        self._marks = [_Mark(_Clock(*clock), *rest) for clock, *rest in fields["marks"]]
        self._clock, self._input_shapes = _Clock(*fields["clock"]), set()
        self._readings = [_Reading(*reading) for reading in fields["readings"]]
        self._turns = Turns()
