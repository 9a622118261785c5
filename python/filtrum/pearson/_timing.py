"""How long each step is."""

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.clock import Clock


def step_lengths(
    steps: int, dt: float | None, times: ArrayLike | None, first: float = 0.0
) -> Array:
    """(..., T), or (1,) if they are all `dt`. With `times`, the `first` is given."""
    if times is None:
        if dt is None:
            raise ValueError("a step length is needed: give dt or times")
        return np.array([dt])
    lengths = Clock(check.times(times, steps)).lengths()
    lengths[..., :1] = first
    return lengths
