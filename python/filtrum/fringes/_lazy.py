"""Scans a Dask array of frames, a block of pixels at a time."""

import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base import check
from .._base.aliases import Array, Progress
from .._base.arrays import as_numbers, as_numbers_and_mask
from .._engine.lazy.arguments import stand_in, worker_threads
from .._engine.lazy.chunks import limited
from .._engine.lazy.rereading import read_again
from ._heights import rounding_noise
from ._scan import ROWS, Smoother, scan, surveyed_pixels, tune
from ._spectrum import SHORTEST


def _scan_block(block: Array, smoother: Smoother, threads: int) -> Array:
    return scan(*as_numbers_and_mask("stack", block), smoother, threads)


def _pick(block: Array, where: tuple[Any, ...]) -> Array:
    return as_numbers("stack", block[(slice(None), *where)])


def _tune(
    parts: list[tuple[int, Array, Array]], shape: tuple[int, int], *settings: Any
) -> Smoother:
    signals = np.empty(shape)
    for first, pixels, samples in parts:
        signals[pixels, first : first + len(samples)] = samples.T
    return tune(signals, *settings)


def _survey(frames: Any, frequency: float | None) -> Any:
    """The same pixels as in memory, from the blocks as they are."""
    chosen = surveyed_pixels(len(frames), frames.shape[1:])
    starts = [np.cumsum((0, *sizes)) for sizes in frames.chunks]
    homes = [np.searchsorted(s, at, "right") - 1 for s, at in zip(starts[1:], chosen, strict=True)]
    blocks, parts = frames.to_delayed(optimize_graph=False), []
    for home in np.unique(homes, axis=1).T:
        pixels = np.flatnonzero((np.transpose(homes) == home).all(axis=1))
        where = tuple(at[pixels] - s[k] for at, s, k in zip(chosen, starts[1:], home, strict=True))
        for first, block in zip(starts[0], blocks[(slice(None), *home)], strict=False):
            parts.append((int(first), pixels, dask.delayed(_pick)(block, where)))
    shape = len(chosen[0]), len(frames)
    return dask.delayed(_tune)(parts, shape, frequency, rounding_noise(frames))


def scan_lazily(
    stack: Any, axis: int, frequency: float | None, threads: int | None, progress: Progress
) -> tuple[Any, Any]:
    """The maps that `scan` gives, and the carrier."""
    check.along("stack", stand_in("stack", stack), axis, SHORTEST)
    threads, frames = worker_threads(threads, progress), da.moveaxis(stack, axis, 0)
    shape = frames.shape[1:]
    if not frames.size:
        return da.empty((ROWS, *shape)), math.nan
    frames = frames if shape else frames[:, None]
    smoother = _survey(frames, frequency)
    again = read_again(frames, after=smoother)
    pixels = limited(frames.chunks[1:], frames.dtype.itemsize * len(frames) + 8 * (ROWS + 1))
    found = again.rechunk((-1, *pixels)).map_blocks(
        _scan_block, smoother, threads, chunks=((ROWS,), *pixels), meta=np.empty((0,) * frames.ndim)
    )
    return found if shape else found[:, 0], da.from_delayed(smoother.carrier, (), float)
