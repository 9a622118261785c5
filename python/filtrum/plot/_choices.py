"""Which axes, series, state and times a plot is of."""

import math
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import as_numbers, is_lazy
from .._base.dates import seconds_between, zone_of
from .._base.extras import import_extra
from .._results.labelled import Labelled

Series: TypeAlias = int | tuple[int, ...] | None


def axes_for(ax: Any) -> Any:
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, got {type(ax).__name__}")
    return ax


def deviations_for(level: float) -> float:
    return NormalDist().inv_cdf((1 + check.probability("level", level)) / 2)


def index_in(name: str, chosen: Series, shape: Shape) -> Shape:
    if chosen is None and math.prod(shape) == 1:
        return (0,) * len(shape)
    index = () if chosen is None else chosen if isinstance(chosen, tuple) else (chosen,)
    if len(index) != len(shape) or not shape:
        raise ValueError(f"{name} must pick one of the shape {shape}, got {chosen!r}")
    return tuple(check.count(name, k, -n, n - 1) for k, n in zip(index, shape, strict=True))


def state_in(state: int | str, names: tuple[str, ...] | None, count: int) -> tuple[int, str]:
    """Its index, and what to call it."""
    if isinstance(state, str):
        if state not in (names or ()):
            raise ValueError(f"state must be an index or one of the names {names}, got {state!r}")
        return (names or ()).index(state), state
    index = check.count("state", state, -count, count - 1) % count
    return index, names[index] if names else f"state {index}"


def two_states(
    states: Any, names: tuple[str, ...] | None, count: int
) -> tuple[list[int], dict[str, str]]:
    """Their indices, and the labels of the axes."""
    if not isinstance(states, tuple | list) or len(states) != 2:
        raise ValueError(f"states must be a pair, got {states!r}")
    (i, across), (j, up) = (state_in(state, names, count) for state in states)
    return [i, j], {"xlabel": across, "ylabel": up}


def real(name: str, value: ArrayLike, shape: Shape | None = None) -> Array:
    array = as_numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, and a plot would drop its imaginary part")
    if shape is not None and array.shape != shape and array.shape != (*shape, 1):
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array if shape is None else array.reshape(shape)


class Run:
    """One series of a filter's result. Of a network's, `series` ends with the node."""

    def __init__(self, result: Any, series: Series, times: ArrayLike | None = None) -> None:
        if not isinstance(result, Labelled) or "mean" not in result._fields:
            raise TypeError(f"result must come from a filter, got {type(result).__name__}")
        self.result: Any = result
        shape, dims = result._grid()
        at = dims.index("step")
        index = index_in("series", series, shape[:at] + shape[at + 1 :])
        self.where, self.steps = (*index[:at], slice(None), *index[at:]), shape[at]
        self.names = result._fields.get("_labels", {}).get("state")
        self.has_states = len(result._fields["mean"].shape) > len(shape)
        self.names = self.names if self.has_states else ("signal",)
        self.states = result._fields["mean"].shape[-1] if self.has_states else 1
        times, zone = result._step_labels() if times is None else (times, zone_of(times))
        self.xlabel = "step" if times is None else "time" if zone is None else "time (UTC)"
        self.times: Any = np.arange(self.steps) if times is None else check.stamps("times", times)
        if self.times.shape != (self.steps,):
            raise ValueError(f"times must have shape ({self.steps},), got {self.times.shape}")
        if self.times.dtype.kind == "m":
            self.times = seconds_between(self.times)

    def __getitem__(self, name: str) -> Array:
        values = getattr(self.result, name)[self.where]
        return real("result", values.compute() if is_lazy(values) else values)

    def of_state(self, name: str, index: int) -> Array:
        return self[name][:, index] if self.has_states else self[name]

    def densities(self) -> Any:
        """A spectral result for this series alone."""
        if (result := self.result)._is_lazy:
            raise TypeError("a lazy result has no densities yet; call its compute() first")
        names = {"mean", "var", "_forward", "_backward"} & result._fields.keys()
        return result._of(
            _process=result._fields["_process"], **{n: result._fields[n][self.where] for n in names}
        )

    def finish(self, ax: Any, ylabel: str) -> Any:
        ax.set(xlabel=self.xlabel, ylabel=ylabel)
        if self.times.dtype.kind == "M":
            dates = import_extra("matplotlib.dates", "plot")
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        return ax
