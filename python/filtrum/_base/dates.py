"""Dates and durations, from whichever library, and the exact seconds between them."""

import datetime
import sys
from typing import Any

import numpy as np

from .aliases import Array, ArrayLike
from .arrays import is_from

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9, "ps": 12, "fs": 15, "as": 18}
_ATTOSECONDS = 10**18
_NANOSECOND_RANGE = 9e9  # The seconds from 1970 that 64 bits of them reach.
_STAMPS = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def _stamp(item: Any) -> np.datetime64 | np.timedelta64 | None:
    if type(item).__name__ == "Period":
        item = item.to_timestamp()
    if not isinstance(item, _STAMPS):
        return None
    if hasattr(item, "to_numpy"):  # pandas' own have nanoseconds.
        stamp: np.datetime64 | np.timedelta64 = item.to_numpy()
        return stamp
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    is_duration = isinstance(item, datetime.timedelta | np.timedelta64)
    return np.timedelta64(item) if is_duration else np.datetime64(item)


def _from_objects(name: str, objects: Array) -> Array | None:
    if not objects.size or (first := _stamp(objects.flat[0])) is None:
        return None
    stamps = [_stamp(item) for item in objects.flat]
    for place, stamp in enumerate(stamps):
        if type(stamp) is not type(first):
            raise TypeError(
                f"{name} must be all dates or all durations, but entry {place} is "
                f"{objects.flat[place]!r}"
            )
    return np.array(stamps).reshape(objects.shape)


def zone_of(value: ArrayLike) -> datetime.tzinfo | None:
    """That of an array with one of pandas' dtypes, or of the first in a list."""
    if isinstance(value, list | tuple):
        return getattr(value[0], "tzinfo", None) if value else None
    return getattr(getattr(value, "dtype", None), "tz", None)


def as_stamps(name: str, value: ArrayLike) -> Array | None:
    """As datetime64, in UTC if it has a zone, or as timedelta64; None if it is neither."""
    if hasattr(value, "dtype") and zone_of(value) is not None:
        value = value.data if is_from(value, "xarray", "DataArray") else value
        value = sys.modules["pandas"].DatetimeIndex(value).tz_convert(None)
    try:
        array = np.asarray(value)
    except (ValueError, RecursionError):
        return None
    stamps = _from_objects(name, array) if array.dtype.kind == "O" else array
    if stamps is None or (kind := stamps.dtype.kind) not in "mM":
        return None
    unit = np.datetime_data(stamps.dtype)[0]
    if kind == "m" and unit in ("Y", "M", "generic"):
        raise ValueError(f"{name} must be in a unit of fixed length, got dtype {stamps.dtype}")
    stamps = stamps.astype(f"{kind}8[{unit if unit in _DIGITS else 's'}]", copy=False)
    mask = getattr(value, "mask", None)
    return np.where(mask, stamps.dtype.type("NaT"), stamps) if type(mask) is np.ndarray else stamps


def _split(stamps: Array) -> tuple[Array, Array]:
    """Whole seconds, and attoseconds."""
    per_second = 10 ** _DIGITS[np.datetime_data(stamps.dtype)[0]]
    whole, ticks = np.divmod(stamps.view(np.int64), per_second)
    return whole, ticks * (_ATTOSECONDS // per_second)


def seconds_between(later: Array, earlier: Array | None = None) -> Array:
    """The difference is taken in integers, and only then rounded. By default it is from zero."""
    whole, part = _split(np.asarray(later))
    if earlier is not None:
        before = _split(np.asarray(earlier))
        whole, part = whole - before[0], part - before[1]
    carry = np.sign(whole) * (np.sign(whole) == -np.sign(part))  # So that the two cannot cancel.
    return np.asarray((whole - carry) + (part + carry * _ATTOSECONDS) / _ATTOSECONDS)


def date_after(date: Array, seconds: float) -> Array:
    """To the nanosecond, or beyond the centuries that those reach, to the microsecond."""
    is_near = np.all(np.abs(seconds_between(date)) + seconds < _NANOSECOND_RANGE)
    unit, (whole, part) = "ns" if is_near else "us", divmod(seconds, 1)
    ticks = int(whole) * 10 ** _DIGITS[unit] + round(part * 10 ** _DIGITS[unit])
    return np.asarray(date + np.array(ticks, f"m8[{unit}]"))
