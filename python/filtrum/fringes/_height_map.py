"""Heights from a whole depth scan."""

import math
from typing import Any

import numpy as np

from .. import _arguments as check
from .. import _core
from .._resources import ProgressReport, require_memory, thread_count
from .._typing import Array, ArrayLike, Progress
from ._chunks import chunks
from ._heights import HeightMap, rounding_noise, to_heights
from ._models import quadratures
from ._spectrum import SHORTEST, Spectrum, analyse, centred, periodogram

_SAMPLES_PER_CHUNK = 2**22
_SURVEY = 2**19  # Samples, for the spectrum.
_BAND = 4.0  # The smoother's cutoff, in deviations of the fringes' spectrum.
_BACKGROUND_BAND = 0.3  # As a share of the carrier.
_HOT = 4.0  # Times the median power of the noise.
_VAGUE = 1e4
# What a second packet must rise by: in the noise of the envelope, and as a share of the first.
_LEAST_RISE, _LEAST_SHARE = 5.0, 0.12


def _survey(frames: Array, mask: Array | None, frequency: float | None) -> tuple[Spectrum, float]:
    """The mean spectrum of pixels spread over the map, in units of the scale that is returned."""
    length, *shape = frames.shape
    pixels = math.prod(shape)
    count = min(pixels, max(_SURVEY // length, 1))
    # A golden stride cannot fall into step with the rows, as an even one could.
    chosen = (
        np.arange(count)
        if count == pixels
        else np.unique((np.arange(count) * 0.6180339887 % 1 * pixels).astype(int))
    )
    where: Any = (slice(None), *np.unravel_index(chosen, shape)) if shape else (slice(None), None)
    signals = frames[where].T.astype(float)
    if mask is not None:
        signals[mask[where].T] = np.nan
    scale = float(np.abs(centred(signals)).max()) or 1.0
    power = periodogram(signals / scale)
    # Dead pixels say nothing about the rest, and hot ones must not drown them.
    floors = np.median(power, axis=1)
    if (live := floors > 0).any():
        power = power[live] * np.minimum(_HOT * np.median(floors[live]) / floors[live], 1)[:, None]
    return analyse(power.mean(axis=0, keepdims=True), length, frequency, len(power)), scale


def height_map(
    stack: ArrayLike,
    axis: int = 0,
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
        stack: Real numbers of any type, perhaps memory-mapped: it is read a part at a time.
        axis: That of the frames.
        step: The distance between frames.
        surfaces: With 2, both faces of a film are found, and the results gain a leading axis in
            the order of the scan. Where there is one face, the second height is NaN.
        frequency: The carrier, in cycles a frame. By default it comes from the stack.
        refine: Whether to refine the heights by the phase. By default, if the pixels agree on the
            phase at the peak of their envelopes.
        threads: As for `KalmanFilter.filter`; likewise `progress`, which counts pixels.
    """
    frames, mask = check.along("stack", stack, axis, SHORTEST)
    length, *shape = frames.shape
    pixels, step = math.prod(shape), check.real_number("step", step)
    check.count("surfaces", surfaces, least=1, most=2)
    refine = None if refine is None else check.flag("refine", refine, "None")
    frequency = None if frequency is None else check.carrier(frequency)
    threads = thread_count(threads, pixels, 30 * frames.size)
    require_memory(200 * pixels + 1500 * length * threads, "this height map", "take a part of it")

    found = np.full((7, pixels), np.nan)  # The rows of `ScanRow` in the core.
    carrier, envelope_noise = math.nan, 1.0
    with ProgressReport(progress, pixels) as report:
        spectrum, scale = _survey(frames, mask, frequency) if pixels else (None, 1.0)
        if spectrum is not None and spectrum.found.item():
            carrier = spectrum.carrier.item()
            turn = 2 * np.pi * carrier
            cutoffs = (
                _BACKGROUND_BAND * turn,
                min(_BAND * spectrum.bandwidth().item(), spectrum.room.item()),
            )
            F, Q = quadratures(turn, cutoffs, order=2)
            P0 = _VAGUE * np.diag(np.r_[1, 1, 1, cutoffs[0] ** 2, [cutoffs[1] ** 2] * 2])
            # The smoother passes 1 / (1 + (w / cutoff)^4); this is the root of its noise bandwidth.
            envelope_noise = math.sqrt(3 * math.sqrt(2) / 8 * cutoffs[1])
            least_noise = max(
                scale * max(0.8 * math.sqrt(spectrum.noise.item()), 1e-9), rounding_noise(frames)
            )
            settings = turn, least_noise, _LEAST_RISE * envelope_noise, _LEAST_SHARE, threads
            for place, chunk in chunks(frames, mask, _SAMPLES_PER_CHUNK):
                found[:, place] = _core.scan_fringes(chunk, F, Q, P0, *settings)
                if report:
                    report(place.stop)
    centre, phase, amplitude = (rows[:surfaces] for rows in found[:6].reshape(3, 2, *shape))
    quality = amplitude / (found[6].reshape(shape) * envelope_noise)
    return to_heights(centre, phase, quality, carrier, step, refine)
