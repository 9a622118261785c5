"""A filter, or other work on a problem, as the engine knows it."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

from .._base.aliases import Array, Shape
from .._base.clock import Instant, time_fields
from .._results.estimates import Estimates, State


class Method:
    """The name that the core has registered it under, and the settings that it declares there.

    A filter with more to check or to say than most replaces these members in a subclass.
    """

    results: ClassVar[type[Estimates]] = Estimates
    masked: ClassVar[tuple[str, ...]] = ("mean", "cov")  # What a series that fails holds as NaN.
    # What to do when memory is short, for a recorded run and for a live filter.
    way_out = (
        'pass keep="var" or keep="mean", take fewer series at a time, or go through the steps in '
        "chunks with start="
    )
    live_way_out = "use fewer states"

    def __init__(self, name: str, /, **settings: Any) -> None:
        self.name, self.settings = name, settings
        self.given: dict[str, Array] = {}  # Fields that the caller fills.

    def replace(self, **settings: Any) -> Self:
        changed = copy.copy(self)
        changed.settings = self.settings | settings
        return changed

    def line_up(self, problem: Any) -> None:
        """Refuses a `Problem` that it cannot take, and adds to one what it needs."""

    def check_reading(self, readings: int, model_readings: int) -> None:
        """Of a live one that brings no noise of its own."""

    def for_forecast(self) -> Self:
        return self

    def of_block(self, cut: Callable[[Array, int], Array]) -> Self:
        """For the series that `cut(array, own_axes)` keeps."""
        return self

    def state(self, held: dict[str, Any], time: Instant | None) -> State:
        """Of the fields that it holds, which are read-only."""
        held |= time_fields(time)
        return State._holding(held)

    def review(self, of_series: dict[str, Array]) -> None:
        """Gives any warning that a run deserves."""

    def place(self, of_series: dict[str, Array], series: Shape) -> str:
        """The part of a series that its failure is of, if it has parts."""
        return ""
