"""Checks the arguments of a lazy run without reading them."""

import math
from typing import Any

import numpy as np

from ..._base import check
from ..._base.aliases import Array, Progress
from ..._base.arrays import is_lazy


def stand_in(name: str, value: Any, fill: Array | None = None) -> Any:
    """For a lazy array, one of its shape that takes no memory."""
    if not is_lazy(value):
        return value
    if any(math.isnan(length) for length in value.shape):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return np.broadcast_to(np.ones((), value.dtype) if fill is None else fill, value.shape)


def examples_of(beside: dict[str, Any], start: Any) -> dict[str, Any]:
    """What stands in for each argument that is lazy. Such times must not be before a start's."""
    examples = {name: stand_in(name, value) for name, value in beside.items()}
    if is_lazy(times := beside.get("times")) and getattr(start, "time", None) is not None:
        latest = np.max(start.time)
        if (latest.dtype.kind == "M") == (examples["times"].dtype.kind == "M"):
            examples["times"] = stand_in("times", times, latest)
    return examples


def worker_threads(threads: int | None, progress: Progress) -> int:
    """Dask has threads of its own."""
    if progress is not False:
        raise ValueError("progress cannot follow a lazy result; use Dask's own diagnostics")
    return 1 if threads is None else check.count("threads", threads, least=1)


def block_options(options: dict[str, Any]) -> dict[str, Any]:
    check.choice("on_error", options["on_error"], ("raise", "mask"))
    return options | {"threads": worker_threads(options["threads"], options["progress"])}
