"""Type aliases shared by the package."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# Wider than NumPy's alias, which rejects the None that marks a missing reading.
ArrayLike: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]

Form: TypeAlias = Literal["standard", "sqrt"]
Keep: TypeAlias = Literal["cov", "var", "mean"]
OnError: TypeAlias = Literal["raise", "mask"]
Progress: TypeAlias = bool | Callable[[int, int], object]
