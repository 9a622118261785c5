"""How a Dask array is checked without being read, and how it is cut."""

import math
from typing import Any, TypeAlias

import dask
import numpy as np
from dask.utils import parse_bytes

from .. import _arguments as check
from .._arrays import is_lazy
from .._typing import Progress

Chunks: TypeAlias = tuple[tuple[int, ...], ...]


def stand_in(name: str, value: Any, fill: Any = 1) -> Any:
    """For a lazy array, one of its shape and dtype that takes no memory."""
    if not is_lazy(value):
        return value
    if any(math.isnan(length) for length in value.shape):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return np.broadcast_to(np.array(fill).astype(value.dtype), value.shape)


def worker_threads(threads: int | None, progress: Progress) -> int:
    """Dask has threads of its own."""
    if progress is not False:
        raise ValueError("progress cannot follow a lazy result; use Dask's own diagnostics")
    return 1 if threads is None else check.count("threads", threads, least=1)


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
