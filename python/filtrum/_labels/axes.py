"""Takes the labels off pandas and xarray input.

Numbers, strings, dates and periods are kept as plain values, so that a stored result with such
labels needs neither library to be opened.
"""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np

from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, is_from, is_lazy
from .._base.dates import as_stamps, zone_of

# Its `name`, and a list of `levels`, each with `name`, `values`, `zone`, and perhaps more.
Axis: TypeAlias = dict[str, Any]


def _level(index: Any) -> dict[str, Any]:
    level = {"name": index.name, "zone": zone_of(index), "step": getattr(index, "freqstr", None)}
    if is_from(index, "pandas", "PeriodIndex"):
        return level | {"values": np.asarray(index.to_timestamp()), "period": str(index.dtype)}
    return level | {
        "values": np.asarray(index if level["zone"] is None else index.tz_convert(None))
    }


def _axis(name: Hashable, index: Any) -> Axis:
    levels = range(0 if index is None else index.nlevels)
    return {"name": name, "levels": [_level(index.get_level_values(k)) for k in levels]}


def unlabelled(value: ArrayLike) -> tuple[ArrayLike, list[Axis]]:
    """With no axes if it has no labels."""
    if is_from(value, "xarray", "Dataset"):
        value = value.to_dataarray("reading").transpose(..., "reading")
    if is_from(value, "xarray", "DataArray"):
        return value.data, [_axis(dim, value.indexes.get(dim)) for dim in value.dims]
    if is_from(value, "pandas", "Series", "DataFrame"):
        return value, [_axis(index.name, index) for index in value.axes]
    return value, []


def dates_of(axis: Axis) -> Array | None:
    """Those of its last level, if that has dates or durations."""
    if not axis["levels"]:
        return None
    values = axis["levels"][-1]["values"]
    return None if as_stamps("the index", values[:1]) is None else as_stamps("the index", values)


def time_axes(axes: list[Axis]) -> list[int]:
    """The one named time, or else those of dates."""
    named = [place for place, axis in enumerate(axes) if axis["name"] == "time"]
    return named or [place for place, axis in enumerate(axes) if dates_of(axis) is not None]


def along(value: ArrayLike, axis: int | str, usual: int) -> tuple[ArrayLike, int, list[Axis]]:
    """As `unlabelled`, where `axis` may be a name. The `usual` one must not hide one of time."""
    value, axes = unlabelled(value)
    if not isinstance(axis, str):
        timed = time_axes(axes)
        if type(axis) is int and axis == usual and timed and usual % len(axes) not in timed:
            raise ValueError(
                f"the input has its times along axis {timed[0]}; pass that as axis, or for axis "
                f"{usual} pass {usual + (len(axes) if usual < 0 else -len(axes))}"
            )
        return value, axis, axes
    if axis not in (names := [one["name"] for one in axes]):
        raise ValueError(f"axis must be an integer or one of the names {names}, got {axis!r}")
    return value, names.index(axis), axes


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
    labels: dict[str, Any] = {"axes": axes}
    for name, value in others.items():
        if value is not None:
            labels[name] = value
    return {"_labels": labels} if len(labels) > 1 or any(axes) else {}
