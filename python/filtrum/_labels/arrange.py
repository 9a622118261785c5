"""Puts the axes of labelled readings, and of what comes beside them, as filters read them."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import ArrayLike
from .._base.arrays import as_numbers, first_where, is_from, is_lazy
from .._base.errors import warn
from .axes import Axis, axis_of_times, dates_of, label_field, time_axes, unlabelled


def has_time_axis(z: ArrayLike) -> bool:
    """Of a table or a DataArray, in which it could be mistaken for another."""
    axes = unlabelled(z)[1]
    return len(axes) > 1 and bool(time_axes(axes))


def _warn_if_backwards(axis: Axis) -> None:
    dates = dates_of(axis)
    if dates is not None and (back := first_where(np.less, dates[1:], dates[:-1])) is not None:
        warn(
            f"the dates of z go backwards at row {back[0] + 1}, and its rows are taken in the "
            "order given, as one series; sort them, or unstack the series into columns",
            UserWarning,
        )


def _order(shape: tuple[int, ...], time: int, components: int | None) -> tuple[list[int], bool]:
    """The axes as (..., T, m), and whether the last must be added."""
    others = [axis for axis in range(len(shape)) if axis != time]
    is_last = time == len(shape) - 1
    if not others or (components is None and is_last):
        return [*others, time], False
    if components == 1 and (is_last or shape[-1] > 1):
        return [*others, time], True
    fitting = [axis for axis in others if shape[axis] == components]
    others.remove(component := (fitting or others)[-1])
    return [*others, time, component], False


def _by_name(name: str, value: Any, z: Any, leading: list[Hashable]) -> ArrayLike:
    """An argument with its axes in the order of z's, of which `leading` are series and steps."""
    for dim in set(value.indexes) & set(z.indexes) & set(leading):
        if not value.indexes[dim].equals(z.indexes[dim]):
            raise ValueError(f"{name} must have the same {dim!r} coordinate as z; align them first")
    shared = [dim for dim in leading if dim in value.dims]
    if shared:
        wanted = leading[leading.index(shared[0]) :]
        is_scalar = len(shared) == value.ndim
        value = value.expand_dims([d for d in wanted if d not in shared]).transpose(*wanted, ...)
        if is_scalar and name in ("u", "aux") and len(wanted) > 1 and value.shape[-1] == 1:
            return value.data[..., None]
    return value.data if is_lazy(value.data) else value


class Arranged(NamedTuple):
    z: ArrayLike
    beside: dict[str, Any]
    axes: list[Axis]
    time_axis: int | None = None

    def labels(self, step_axis: int, **others: Any) -> dict[str, Any]:
        """The field for a result, given which axis of z has proved to be that of the steps."""
        if not self.axes and self.beside.get("times") is None:
            return label_field([], **others)
        if self.time_axis not in (None, step_axis):
            raise ValueError(
                f"z has its times along axis {self.time_axis}, but the model reads steps along "
                f"axis {step_axis}; give the model's R as a vector, whose length tells which"
            )
        axes, steps = self.axes[:step_axis], self.axes[step_axis] if self.axes else None
        if not (steps and steps["levels"]):
            steps = axis_of_times(self.beside.get("times"), steps)
        reading = self.axes[step_axis + 1 : step_axis + 2]
        return label_field([*axes, steps], reading=reading[0] if reading else None, **others)


def arrange(z: ArrayLike, components: int | None, **beside: ArrayLike | None) -> Arranged:
    """An axis of dates, or one named time, is that of the steps wherever it stands."""
    if type(z) is np.ndarray:
        return Arranged(z, beside, [])
    if (
        isinstance(z, list | tuple)
        and z
        and has_time_axis(z[0])
        and components == 1
        and unlabelled(z[0])[0].shape[-1] > 1
    ):
        raise ValueError("z is a list of dated tables; pass one at a time, or join their columns")
    values, axes = unlabelled(z)
    value: Any
    timed = time_axes(axes)
    is_table = is_from(z, "pandas", "DataFrame")
    if len(timed) != 1 or (is_table and timed != [0]):
        order, adds_axis, time = list(range(len(axes))), False, None
    else:
        order, adds_axis = _order(values.shape, timed[0], components)
        time = order.index(timed[0])
        if beside.get("times") is None:
            _warn_if_backwards(axes[timed[0]])
    axes, is_moved = [axes[place] for place in order], order != sorted(order)
    if is_from(z, "xarray", "DataArray", "Dataset"):
        has_component = len(axes) > 1 and (components != 1 or values.shape[-1] == 1)
        steps = len(axes) - 1 - has_component if time is None else time
        for name, value in beside.items():
            if is_from(value, "xarray", "DataArray"):
                beside[name] = _by_name(name, value, z, [a["name"] for a in axes[: steps + 1]])
        values = values.transpose(order)
    elif is_moved or adds_axis:
        values = as_numbers("z", values).transpose(order)
        for name, value in beside.items() if is_moved else ():
            if is_from(value, "pandas", "DataFrame") and value.shape == values.shape[::-1]:
                if not value.columns.equals(getattr(z, "columns", None)):
                    raise ValueError(
                        f"{name} must have the columns of z, if it is for each of those series; "
                        "otherwise pass it as an array"
                    )
                beside[name] = as_numbers(name, value).T
    return Arranged(values[..., None] if adds_axis else values, beside, axes, time)
