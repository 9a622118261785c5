"""Tunes a smoother on some pixels of a depth scan, and finds every pixel's packets with it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array, Shape
from .._build import _core
from ._chunks import chunks
from ._heights import rounding_noise
from ._models import quadratures
from ._spectrum import analyse, centred, periodogram

_SAMPLES_PER_CHUNK = 2**22
_SURVEY = 2**19  # Samples, for the spectrum.
_BAND = 4.0  # The smoother's cutoff, in deviations of the fringes' spectrum.
_BACKGROUND_BAND = 0.3  # As a share of the carrier.
_HOT = 4.0  # Times the median power of the noise.
_VAGUE = 1e4
# What a second packet must rise by: in the noise of the envelope, and as a share of the first.
_LEAST_RISE, _LEAST_SHARE = 5.0, 0.12
ROWS = 6  # The centres, the phases and the qualities of two packets.


class Smoother(NamedTuple):
    carrier: float = math.nan
    matrices: tuple[Array, ...] = ()
    least_noise: float = 0.0
    envelope_noise: float = 1.0


def surveyed_pixels(length: int, shape: Shape) -> tuple[Array, ...]:
    """They are spread over the map."""
    pixels = math.prod(shape)
    count = min(pixels, max(_SURVEY // length, 1))
    # A golden stride cannot fall into step with the rows, as an even one could.
    spread = np.unique((np.arange(count) * 0.6180339887 % 1 * pixels).astype(int))
    return np.unravel_index(np.arange(count) if count == pixels else spread, shape or (1,))


def tune(signals: Array, frequency: float | None, rounding: float) -> Smoother:
    """From the mean spectrum of rows of signals, which have NaN for gaps."""
    scale = float(np.abs(centred(signals := signals.astype(float, order="C"))).max()) or 1.0
    power = periodogram(signals / scale)
    # Dead pixels say nothing about the rest, and hot ones must not drown them.
    floors = np.median(power, axis=1)
    if (live := floors > 0).any():
        power = power[live] * np.minimum(_HOT * np.median(floors[live]) / floors[live], 1)[:, None]
    spectrum = analyse(power.mean(axis=0, keepdims=True), signals.shape[1], frequency, len(power))
    if not spectrum.found.item():
        return Smoother()
    turn = 2 * np.pi * (carrier := spectrum.carrier.item())
    cutoffs = (
        _BACKGROUND_BAND * turn,
        min(_BAND * spectrum.bandwidth().item(), spectrum.room.item()),
    )
    F, Q = quadratures(turn, cutoffs, order=2)
    P0 = _VAGUE * np.diag(np.r_[1, 1, 1, cutoffs[0] ** 2, [cutoffs[1] ** 2] * 2])
    least_noise = max(scale * max(0.8 * math.sqrt(spectrum.noise.item()), 1e-9), rounding)
    # The smoother passes 1 / (1 + (w / cutoff)^4); this is the root of its noise bandwidth.
    return Smoother(carrier, (F, Q, P0), least_noise, math.sqrt(3 * math.sqrt(2) / 8 * cutoffs[1]))


def survey(frames: Array, mask: Array | None, frequency: float | None) -> Smoother:
    if not frames.size:
        return Smoother()
    where: Any = (slice(None), *surveyed_pixels(len(frames), frames.shape[1:]))
    if frames.ndim == 1:
        frames, mask = frames[:, None], mask if mask is None else mask[:, None]
    signals = frames[where] if mask is None else np.where(mask[where], np.nan, frames[where])
    return tune(signals.T, frequency, rounding_noise(frames))


def scan(
    frames: Array,
    mask: Array | None,
    smoother: Smoother,
    threads: int,
    report: Callable[[int], None] | None = None,
) -> Array:
    """The `ROWS` maps."""
    carrier, matrices, least_noise, envelope_noise = smoother
    found = np.full((ROWS + 1, math.prod(frames.shape[1:])), np.nan)  # `ScanRow` in the core.
    if matrices:
        F, Q, P0 = matrices
        rise = _LEAST_RISE * envelope_noise
        settings = 2 * np.pi * carrier, least_noise, rise, _LEAST_SHARE, threads
        for place, chunk in chunks(frames, mask, _SAMPLES_PER_CHUNK):
            found[:, place] = _core.scan_fringes(chunk, F, Q, P0, *settings)
            if report:
                report(place.stop)
    found[4:ROWS] /= found[ROWS] * envelope_noise
    return found[:ROWS].reshape(ROWS, *frames.shape[1:])
