"""The times of a run in seconds, whether they were given as numbers, durations or dates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import check
from .aliases import Array, ArrayLike, Shape
from .dates import date_after, seconds_between


class Instant(NamedTuple):
    """One for each series. With a date, the seconds count from the first date that it has had."""

    seconds: Any
    date: Any = None

    @classmethod
    def of(cls, name: str, value: ArrayLike) -> "Instant":
        stamps = check.stamps(name, value)
        if stamps.dtype.kind == "M":
            return cls(np.zeros(stamps.shape), stamps.copy())
        return cls(seconds_between(stamps) if stamps.dtype.kind == "m" else stamps.astype(float))

    def each(self, change: Callable[[Array], Any]) -> "Instant":
        seconds, date = (part if part is None else change(np.asarray(part)) for part in self)
        return Instant(seconds, date)

    def spread(self, shape: Shape) -> "Instant":
        return self.each(lambda part: np.broadcast_to(part, shape)[()])

    def after(self, seconds: float) -> "Instant":
        date = None if self.date is None else date_after(self.date, seconds)
        return Instant(self.seconds + seconds, date)

    @property
    def shown(self) -> Any:
        return self.seconds if self.date is None else self.date


def time_fields(instant: Instant | None) -> dict[str, Any]:
    """How a state holds its time."""
    if instant is None or instant.date is None:
        return {"time": instant and instant.seconds}
    return {"time": instant.date, "_seconds": instant.seconds}


def instant_in(fields: dict[str, Any]) -> Instant | None:
    if "_seconds" in fields:
        return Instant(fields["_seconds"], fields["time"])
    return None if fields["time"] is None else Instant(fields["time"])


def require_timed_start(has_time: bool, update_first: bool) -> None:
    """A start before `times` has a time of its own, or holds at the first of them."""
    if has_time and update_first:
        raise ValueError("update_first contradicts a start that has its own time")
    if not (has_time or update_first):
        raise ValueError(
            "times were given, but start has no time: give it one, or pass update_first=True if it "
            "holds at the first of them"
        )


class Clock:
    """The checked `times` of a run, (..., T), which may follow a `start`."""

    def __init__(self, stamps: Array, start: Instant | None = None) -> None:
        self._stamps = stamps
        self._is_dated, self.exact_lengths = stamps.dtype.kind == "M", None
        self._start = start = start and start.each(lambda part: part[..., None])
        if start and self._is_dated != (start.date is not None):
            kinds = ("dates", "a number") if self._is_dated else ("not dates", "a date")
            raise TypeError(
                f"times are {kinds[0]}, and the time of start is {kinds[1]}; pass "
                "start=State(mean, cov, time), with a time of their kind"
            )
        if start:
            axes = {"times": stamps.shape[:-1], "start": start.seconds.shape[:-1]}
            check.common_shape(axes, "series axes")
        if self._is_dated:
            seconds, date = start or (0.0, stamps[..., :1])
            elapsed = seconds_between(stamps, date)
            self.seconds, first = seconds + elapsed, elapsed[..., :1]
        else:
            self.seconds = seconds_between(stamps) if stamps.dtype.kind == "m" else stamps
            first = self.seconds[..., :1] - (
                start.seconds if start else self.seconds[..., :1].astype(float)
            )
        if start and (first < 0).any():
            raise ValueError(
                f"times must not begin before the time of start, but begin at {stamps[..., :1]} "
                f"where start is at {start.shown}"
            )
        self._first = first
        if stamps.dtype.kind in "mM":
            self.exact_lengths = self._after_first(
                seconds_between(stamps[..., 1:], stamps[..., :-1])
            )

    def _after_first(self, later: Array) -> Array:
        later = np.broadcast_to(later, (*self._first.shape[:-1], later.shape[-1]))
        return np.concatenate([self._first, later], axis=-1)

    def lengths(self) -> Array:
        """Of the step into each time. With no start, the first is zero."""
        if self.exact_lengths is not None:
            return self.exact_lengths
        return self._after_first(np.diff(self.seconds.astype(float)))

    def end(self) -> Instant | None:
        if not self.seconds.shape[-1]:
            return self._start and self._start.each(lambda part: part[..., 0])
        date = self._stamps[..., -1].copy() if self._is_dated else None
        return Instant(self.seconds[..., -1].astype(float), date)
