"""Heights from a whole depth scan."""

import math

from .._base import check
from .._base.aliases import ArrayLike, Progress
from .._base.arrays import is_lazy
from .._base.resources import ProgressReport, require_memory, thread_count
from .._labels.axes import along, label_field
from ._heights import HeightMap, to_heights
from ._scan import scan, survey
from ._spectrum import SHORTEST


def height_map(
    stack: ArrayLike,
    axis: int | str = 0,
    step: float = 1.0,
    *,
    surfaces: int = 1,
    frequency: float | None = None,
    refine: bool | None = None,
    threads: int | None = None,
    progress: Progress = False,
) -> HeightMap:
    """Find where along a white-light depth scan each pixel's fringes peak.

    Args:
        stack: Real numbers of any type, perhaps memory-mapped: it is read a part at a time. A
            Dask array gives lazy results.
        axis: That of the frames: its number, or its name in a DataArray.
        step: The distance between frames.
        surfaces: With 2, both faces of a film are found, and the results gain a leading axis in
            the order of the scan. Where there is one face, the second height is NaN.
        frequency: The carrier, in cycles a frame. By default it comes from the stack.
        refine: Whether to refine the heights by the phase. By default, if the pixels agree on the
            phase at the peak of their envelopes.
        threads: As for `KalmanFilter.filter`; likewise `progress`, which counts pixels.
    """
    stack, axis, axes = along(stack, axis, 0)
    step = check.real_number("step", step)
    check.count("surfaces", surfaces, least=1, most=2)
    refine = None if refine is None else check.flag("refine", refine, "None")
    frequency = None if frequency is None else check.carrier(frequency)
    if is_lazy(stack):
        from ._lazy import scan_lazily

        found, carrier = scan_lazily(stack, axis, frequency, threads, progress)
    else:
        frames, mask = check.along("stack", stack, axis, SHORTEST)
        pixels = math.prod(frames.shape[1:])
        threads = thread_count(threads, pixels, 30 * frames.size)
        needed = 200 * pixels + 1500 * len(frames) * threads
        require_memory(needed, "this height map", "take a part of it, or pass a Dask array")
        with ProgressReport(progress, pixels) as report:
            smoother = survey(frames, mask, frequency)
            found, carrier = scan(frames, mask, smoother, threads, report), smoother.carrier
    centre, phase, quality = (found[first : first + surfaces] for first in (0, 2, 4))
    heights = to_heights(centre, phase, quality, carrier, step, refine)
    if axes:
        del axes[axis]
    heights._fields |= label_field(
        [{"name": "surface", "levels": []}] * (surfaces > 1 and bool(axes)) + axes
    )
    return heights
