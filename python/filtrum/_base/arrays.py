"""Turns what users pass into arrays of numbers, copying as little as possible."""

import math
import numbers
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .aliases import Array, ArrayLike, Shape

REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)
_CHUNK = 2**15


def is_from(value: object, module: str, *classes: str) -> bool:
    """Whether it is of one of a library's classes, which is not imported to find out."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(value, getattr(loaded, c, ())) for c in classes)


def is_lazy(value: object) -> bool:
    return is_from(value, "dask.array", "Array")


def _is_masked(value: object) -> bool:
    return is_from(value, "numpy.ma", "MaskedArray")


def _from_libraries(name: str, value: Any) -> Any:
    """`np.asarray` is slow on nullable tables, makes numbers of dates, and drops a lazy mask."""
    if is_from(value, "pandas", "DataFrame"):
        dtypes = list(value.dtypes)
        if all(d.kind in "biuf" for d in dtypes) and not all(
            isinstance(d, np.dtype) for d in dtypes
        ):
            return value.to_numpy(float, na_value=np.nan)
    for column, dtype in value.schema.items() if is_from(value, "polars", "DataFrame") else ():
        if dtype.is_temporal():
            raise TypeError(f"{name} must hold numbers, but its column {column!r} is of {dtype}")
    return value.compute() if is_lazy(value) else value


def _unmask_nested(value: Any) -> Any:
    """Keep the gaps that `np.asarray` would lose in a list: masks, and None for a whole row."""
    if _is_masked(value):
        return value.tolist()
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int, complex}:
        items = [_unmask_nested(item) for item in value]
        if any(item is None for item in items):
            shape = next((np.shape(item) for item in items if item is not None), ())
            items = [np.full(shape, np.nan) if item is None and shape else item for item in items]
        return items
    return value


def _from_objects(name: str, objects: Array) -> Array:
    def number(item: Any) -> float | complex:
        if item is None or item is np.ma.masked or type(item).__name__ == "NAType":
            return math.nan
        if not isinstance(item, numbers.Number | np.bool_) or isinstance(item, np.timedelta64):
            raise TypeError(f"{name} must hold numbers, got {item!r}")
        try:
            return complex(item) if isinstance(item, complex | np.complexfloating) else float(item)  # type: ignore[arg-type]
        except OverflowError:
            raise ValueError(f"{name} holds a number too large for double precision") from None

    return np.array([number(item) for item in objects.flat]).reshape(objects.shape)


def as_numbers_and_mask(name: str, value: ArrayLike) -> tuple[Array, Array | None]:
    """An array in a dtype that the core reads, with None as NaN, and its mask if it has one."""
    mask = None
    if type(value) is np.ndarray and value.dtype == REAL:
        return value, mask
    if _is_masked(value := _from_libraries(name, value)):
        mask = value.mask if np.ndim(value.mask) == value.ndim else None
        value = value.data
    try:
        array = np.asarray(_unmask_nested(value))
    except (ValueError, RecursionError):
        raise ValueError(f"{name} must be rectangular, got rows of unequal length") from None
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind == "O":
        array = _from_objects(name, array)
    elif kind in "mM":
        raise TypeError(
            f"{name} must hold plain numbers, got {array.dtype}; divide a duration by "
            "np.timedelta64(1, 's') for its seconds"
        )
    elif kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got dtype {array.dtype}")
    elif (kind == "f" and size not in (4, 8)) or (kind == "c" and size > 16):
        with np.errstate(over="ignore"):
            array = array.astype(double_dtype(array))
    return array, mask


def as_numbers(name: str, value: ArrayLike) -> Array:
    """As `as_numbers_and_mask`, with masked entries as NaN."""
    array, mask = as_numbers_and_mask(name, value)
    return array if mask is None or not mask.any() else np.where(mask, np.nan, array)


def is_complex(*arrays: Array | None) -> bool:
    for array in arrays:  # noqa: SIM110, since a generator takes three times as long
        if array is not None and array.dtype.kind == "c":
            return True
    return False


def double_dtype(array: Array) -> np.dtype[Any]:
    return COMPLEX if array.dtype.kind == "c" else REAL


def read_only(array: Array) -> Array:
    """A view that cannot be written to, nor made writeable while `array` is not."""
    array.setflags(write=False)
    return array.view()


def first_nonzero(array: Array) -> Shape:
    """The index of the first entry that is set; there must be one."""
    return tuple(map(int, np.unravel_index((array != 0).argmax(), array.shape)))


def first_where(test: Callable[..., Array], *arrays: Array) -> Shape | None:
    """The first index at which `test(*arrays)` holds, found in constant memory."""
    if all(array.size <= _CHUNK for array in arrays) and not np.count_nonzero(test(*arrays)):
        return None  # Setting the iterator up takes longer than this.
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    chunks = np.nditer(
        arrays, flags=["external_loop", "buffered", "zerosize_ok"], order="C", buffersize=_CHUNK
    )
    seen = 0
    for chunk in chunks:
        hits = test(*chunk) if len(arrays) > 1 else test(chunk)
        if hits.any():
            return tuple(map(int, np.unravel_index(seen + int(hits.argmax()), shape)))
        seen += hits.size
    return None


def adjoint(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2).conj()


def is_correlated(matrices: Array) -> bool:
    """Whether any has an entry off its diagonal."""
    return bool(np.count_nonzero(matrices) > np.count_nonzero(matrices.diagonal(0, -2, -1)))


def flat_matrices(matrices: Array) -> Array:
    """Each matrix as one row, which is how the core reads it."""
    rows, cols = matrices.shape[-2:]
    return matrices.reshape(*matrices.shape[:-2], rows * cols)


def spread(array: Array, shape: Shape) -> Array:
    """The array itself if it has this shape, and otherwise a read-only broadcast view."""
    return array if array.shape == shape else np.broadcast_to(array, shape)


def without_repeats(array: Array) -> Array:
    """The array with each broadcast axis cut to length 1."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]
