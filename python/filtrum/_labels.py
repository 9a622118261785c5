"""Takes the labels off pandas and xarray input, and puts its axes in the order that filters read.

Labels are kept as plain values, so that a stored result needs neither library to be opened.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ._arrays import as_numbers, is_from, is_lazy
from ._dates import as_stamps, zone_of
from ._typing import ArrayLike

# Its `name`, and a list of `levels`, each with a `name`, `values`, and perhaps `zone` and `step`.
Axis: TypeAlias = dict[str, Any]


def _level(index: Any) -> dict[str, Any]:
    zone = zone_of(index)
    values = np.asarray(index if zone is None else index.tz_convert(None))
    step = getattr(index, "freqstr", None) if values.dtype.kind in "mM" else None
    return {"name": getattr(index, "name", None), "values": values, "zone": zone, "step": step}


def _axis(name: Hashable, index: Any) -> Axis:
    levels = range(0 if index is None else index.nlevels)
    return {"name": name, "levels": [_level(index.get_level_values(k)) for k in levels]}


def _is_time(axis: Axis) -> bool:
    levels = axis["levels"]
    is_dated = len(levels) == 1 and as_stamps("the index", levels[0]["values"][:1]) is not None
    return is_dated or axis["name"] == "time"


def unlabelled(value: ArrayLike) -> tuple[ArrayLike, list[Axis]]:
    """With no axes if it has no labels."""
    if is_from(value, "xarray", "Dataset"):
        value = value.to_dataarray("reading").transpose(..., "reading")
    if is_from(value, "xarray", "DataArray"):
        return value.data, [_axis(dim, value.indexes.get(dim)) for dim in value.dims]
    if is_from(value, "pandas", "Series", "DataFrame"):
        return value, [_axis(index.name, index) for index in value.axes]
    return value, []


def along(value: ArrayLike, axis: int | str) -> tuple[ArrayLike, int, list[Axis]]:
    """As `unlabelled`, where `axis` may be the name of one."""
    value, axes = unlabelled(value)
    if not isinstance(axis, str):
        return value, axis, axes
    if axis not in (names := [one["name"] for one in axes]):
        raise ValueError(f"axis must be an integer or one of the names {names}, got {axis!r}")
    return value, names.index(axis), axes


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
                f"axis {step_axis}; put the times last, or give the model's R as a vector"
            )
        axes, steps = self.axes[:step_axis], self.axes[step_axis] if self.axes else None
        if not (steps and steps["levels"]):
            steps = axis_of_times(self.beside.get("times"), steps)
        reading = self.axes[step_axis + 1 : step_axis + 2]
        return label_field([*axes, steps], reading=reading[0] if reading else None, **others)


def axis_of_times(times: ArrayLike | None, otherwise: Axis | None = None) -> Axis | None:
    if times is None or is_lazy(times.data if is_from(times, "xarray", "DataArray") else times):
        return otherwise
    if (stamps := as_stamps("times", times)) is None:
        stamps = as_numbers("times", times)
    if stamps.ndim != 1:
        return otherwise
    name = otherwise["name"] if otherwise else "time"
    level = {"name": name, "values": stamps.copy(), "zone": zone_of(times)}
    return {"name": name, "levels": [level]}


def label_field(axes: list[Axis | None] | list[Axis], **others: Any) -> dict[str, Any]:
    """`axes` are the last of a result's series and step axes. `others` label those that follow."""
    found = {name: value for name, value in others.items() if value is not None}
    return {"_labels": {"axes": axes, **found}} if found or any(axes) else {}


def arrange(z: ArrayLike, components: int | None, **beside: ArrayLike | None) -> Arranged:
    """An axis of dates, or one named time, is that of the steps wherever it stands."""
    if type(z) is np.ndarray:
        return Arranged(z, beside, [])
    values, axes = unlabelled(z)
    value: Any
    timed = [place for place, axis in enumerate(axes) if _is_time(axis)]
    timed = [place for place in timed if axes[place]["name"] == "time"] or timed
    if len(timed) != 1:
        order, adds_axis, time = list(range(len(axes))), False, None
    else:
        order, adds_axis = _order(values.shape, timed[0], components)
        time = order.index(timed[0])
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
        for name, value in beside.items():
            if (
                is_moved
                and is_from(value, "pandas", "DataFrame")
                and value.columns.equals(z.columns)
            ):
                beside[name] = as_numbers(name, value).T
    return Arranged(values[..., None] if adds_axis else values, beside, axes, time)
