"""Goes through many signals in bounded memory."""

import math
from collections.abc import Iterator

import numpy as np

from .._base.aliases import Array


def chunks(samples: Array, mask: Array | None, most: int) -> Iterator[tuple[slice, Array]]:
    """Runs of whole signals as (samples, signals), each with its place in the flat list of them.

    A run has about `most` samples, and is a view if the layout allows.
    """
    length, *shape = samples.shape
    if not shape:
        samples, mask, shape = samples[:, None], mask if mask is None else mask[:, None], [1]
    wanted = max(most // length, 1)
    # Whole rows of the last axes fit in a run; the axis before them is cut, the rest looped.
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= wanted)
    rows, done = wanted // max(math.prod(shape[cut + 1 :]), 1), 0
    for outer in np.ndindex(*shape[:cut]) if samples.size else ():
        for first in range(0, shape[cut], rows):
            where = (slice(None), *outer, slice(first, first + rows))
            part = samples[where] if mask is None else np.where(mask[where], np.nan, samples[where])
            part = part.reshape(length, -1)
            yield slice(done, done := done + part.shape[1]), part
