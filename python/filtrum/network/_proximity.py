"""Finds the pairs of points within a radius, in time and memory that grow with their number."""

import itertools

import numpy as np

from .._base.aliases import Array
from .._base.resources import require_memory

_MOST_AXES = 3
_BYTES_A_CANDIDATE = 100


def _cell_numbers(coordinates: Array, radius: float) -> Array:
    """From 1, and consecutive only if the cells touch."""
    # Cells a little too wide keep rounding from putting a close pair two cells apart.
    offsets = coordinates - coordinates.min()
    width = radius + 1e-9 * max(radius, offsets.max())
    cells, places = np.unique(np.floor(offsets / width), return_inverse=True)
    numbers: Array = np.cumsum(np.minimum(np.diff(cells, prepend=-1), 2)).astype(np.int64)[places]
    return numbers


def close_pairs(points: Array, radius: float) -> Array:
    """(k, 2). Each point is compared with those in its own cell of a grid, and in those around."""
    keys, shifts = np.zeros(len(points), np.int64), [0]
    for axis in np.argsort(-np.ptp(points, axis=0))[:_MOST_AXES]:
        numbers = _cell_numbers(points[:, axis], radius)
        span = int(numbers.max()) + 2
        keys = keys * span + numbers
        shifts = [shift * span + step for shift, step in itertools.product(shifts, (-1, 0, 1))]
    order = np.argsort(keys)
    keys, ranks = keys[order], np.arange(len(points))

    pairs = []
    for shift in (shift for shift in shifts if shift >= 0):
        begin = np.searchsorted(keys, keys + shift) if shift else ranks + 1
        counts = np.searchsorted(keys, keys + shift, "right") - begin
        require_memory(
            _BYTES_A_CANDIDATE * int(counts.sum()),
            f"a graph of {len(points):,} nodes with radius {radius:g}",
            "use a smaller radius",
        )
        others = np.arange(counts.sum()) + np.repeat(begin - (counts.cumsum() - counts), counts)
        a, b = order[np.repeat(ranks, counts)], order[others]
        is_close = np.hypot.reduce(np.abs(points[a] - points[b]), axis=1) <= radius
        pairs.append(np.column_stack([a[is_close], b[is_close]]))
    return np.concatenate(pairs)
