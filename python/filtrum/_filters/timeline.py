"""A live filter for readings that carry their own times, and may come late."""

import copy
import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers
from .._base.clock import Instant
from .._base.dates import date_after, seconds_between
from .._base.storage import pack, unpack
from .._build import _core
from .._engine.description import Request
from .._models.linear import LinearModel
from .._models.sensor import Sensor
from .._results.estimates import State
from .base import Filter

_COUNTS = ("in_order", "late", "refused")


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
    __slots__ = ("_add", "_core", "_filter", "_limits", "_origin", "_readings")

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
        state, totals = self._filter._live.snapshot()
        if state.time is not None:
            state = state._of(**state._fields | {"time": np.array(start)})
        self._filter._live.restart(state, totals)
        self._connect([])
        self._core.mark(0, (start, self._input(u), None))

    def _connect(self, readings: list[tuple[Any, ...]]) -> None:
        kind = type(self._filter)
        rules = {
            "history": min(self._limits[0], 2**62),
            "max_delay": self._limits[1],
            "is_dated": self._origin is not None,
            "is_direct": kind.predict is Filter.predict and kind.update is Filter.update,
            "moves_by_u": self._moves_by("u"),
            "moves_by_aux": self._moves_by("aux"),
        }
        self._core, self._readings = _core.Timeline(self._filter._live.core, rules), readings
        self._add = self._core.direct_add()

    @property
    def time(self) -> Any:
        """That of the newest reading, at which `x` and `P` hold."""
        now = self._core.clock()[0]
        return now if self._origin is None else date_after(self._origin, now)[()]

    @property
    def x(self) -> Array:
        with self._core:
            return self._filter.x

    @property
    def P(self) -> Array:
        with self._core:
            return self._filter.P

    @property
    def loglik(self) -> float:
        with self._core:
            return self._filter.loglik

    @property
    def counts(self) -> dict[str, int]:
        """How many readings came `in_order`, came `late` and were placed, or were `refused`."""
        return dict(zip(_COUNTS, self._core.counts, strict=True))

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
        taken = self._add(self._filter, self._readings, time, z, R, H, aux, u, sensor, False)
        if taken is None:
            time = self._seconds("time", time)
            own = _own("z", z), _own("R", R), _own("H", H), _own("aux", aux), self._input(u)
            taken = self._add(self._filter, self._readings, time, *own, sensor, True)
        return taken is True

    def predicted(self, time: Any) -> State:
        """The belief at a `time` from the newest reading's on. The timeline is left alone."""
        with self._core:
            moved, (now, u, aux) = copy.copy(self._filter), self._core.clock()
        if (seconds := self._seconds("time", time)) < now:
            raise ValueError(f"time must not be before the newest reading's, {self.time}")
        if seconds > now:
            by_u, by_aux = self._moves_by("u"), self._moves_by("aux")
            moved.predict(u if by_u else None, seconds - now, aux if by_aux else None)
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
        if not self._moves_by("aux"):
            self._filter._live.check(Request(self._moves_by("u"), False, u=own))
        self._core.allow_input(own.shape)
        return own

    def __repr__(self) -> str:
        return f"Timeline({self._filter!r}, time={self.time}, counts={self.counts})"

    def __getstate__(self) -> dict[str, Any]:
        with self._core:
            past = copy.copy(self._filter)._live
            places = range(0, len(self._readings) + 1, _core.TIMELINE_STRIDE)
            return pack(
                filter=copy.copy(self._filter),
                limits=self._limits,
                origin=self._origin,
                clock=self._core.clock(),
                marks=[(self._core.visit(place, past.core), *past.snapshot()) for place in places],
                readings=list(self._readings),
                counts=self.counts,
            )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        self._filter, self._limits, self._origin = (
            fields[name] for name in ("filter", "limits", "origin")
        )
        self._connect(list(fields["readings"]))
        self._core.counts = [fields["counts"][name] for name in _COUNTS]
        live = self._filter._live
        marks = {k * _core.TIMELINE_STRIDE: mark for k, mark in enumerate(fields["marks"])}
        marks[len(self._readings)] = fields["clock"], *live.snapshot()
        for place, (clock, state, totals) in marks.items():
            live.restart(state, totals)
            self._core.mark(place, clock)
