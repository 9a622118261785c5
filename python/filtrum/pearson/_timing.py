"""How long each step is."""

import numpy as np

from .. import _arguments as check
from .._clock import Clock
from .._typing import Array, ArrayLike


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
