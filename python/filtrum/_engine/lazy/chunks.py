"""How arrays and states are cut into blocks."""

import itertools
import math
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.utils import parse_bytes

from ..._base.aliases import Shape
from ..._results.estimates import State

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Place: TypeAlias = tuple[slice, ...]
Fields: TypeAlias = dict[str, Any]


def limited(chunks: Chunks, item_bytes: int) -> Chunks:
    """Cut further, until a block of such items is within Dask's ``array.chunk-size``."""
    most = parse_bytes(dask.config.get("array.chunk-size")) // max(item_bytes, 1)
    longest = [max(*sizes, 1) for sizes in chunks]
    while math.prod(longest) > max(most, 1):
        axis = longest.index(max(longest))
        longest[axis] = (longest[axis] + 1) // 2
    return tuple(
        tuple(min(cut, size - at) for size in sizes for at in range(0, size, cut)) or (0,)
        for sizes, cut in zip(chunks, longest, strict=True)
    )


def cut(array: Any, place: Place, own_axes: int) -> Any:
    """A block of an array whose leading axes broadcast against those that `place` cuts."""
    array = np.asarray(array)
    array = array[(None,) * (len(place) + own_axes - array.ndim)]
    return array[
        (*(p if n != 1 else slice(None) for p, n in zip(place, array.shape, strict=False)), ...)
    ]


def is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic)


def cut_state(state: Any, place: Place) -> Any:
    series_axes = np.ndim(state.mean) - isinstance(state, State)
    return state._of(
        **{
            name: cut(value, place, np.ndim(value) - series_axes) if is_array(value) else value
            for name, value in state._for_each_series().items()
        }
    )


def places(chunks: Chunks) -> dict[Shape, Place]:
    edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in chunks]
    return {
        index: tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, index, strict=True))
        for index in np.ndindex(*map(len, chunks))
    }


def choose_chunks(z: Any, grid: Shape, carries: bool, step_bytes: int, last_bytes: int) -> Chunks:
    own = [(1,)] * (len(grid) + 1 - z.ndim) + list(z.chunks[:-1])
    *series, steps = (c if sum(c) == n else (n,) for c, n in zip(own, grid, strict=True))
    if not carries:
        return (*limited(tuple(series), step_bytes * grid[-1] + last_bytes), (grid[-1],))
    # Series are cut before steps, since they can run side by side.
    series = list(limited(tuple(series), step_bytes * max(steps) + last_bytes))
    return (*series, *limited((steps,), step_bytes * math.prod(map(max, series))))


def in_blocks(array: Any, chunks: Chunks) -> Any:
    """`array` is (..., T, item), where any axis but the last may be 1."""
    array = array[(None,) * (len(chunks) + 1 - array.ndim)]
    wanted = (*(c if sum(c) == n else (n,) for c, n in zip(chunks, array.shape, strict=False)), -1)
    if isinstance(array, da.Array):
        return array.rechunk(wanted)
    return da.from_array(array, wanted, name=False)
