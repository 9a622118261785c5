"""Heights from camera frames as they arrive."""

import math
import threading
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import as_numbers
from .._base.fields import Alias
from .._base.resources import require_memory, thread_count
from .._base.storage import pack, unpack
from .._build import _core
from .._models.linear import LinearModel
from .._riccati.filtering import steady_state
from ._heights import HeightMap, rounding_noise, to_heights
from ._models import quadratures

# The rows of `TrackRow` in the core, which are also the stored form.
_RESIDUALS, _OPEN, _BEST, _ROWS, _BLOCK = 3, 4, 10, 16, 8
_GAIN_PER_WIDTH = 10.0
_LEAST_DURATION = 0.06  # Of the width. A packet of that width lasts 0.38.
_BACKGROUND_BAND = 0.15  # As a share of the carrier.


def _blank(pixels: int) -> Array:
    state = np.zeros((-(-pixels // _BLOCK), _ROWS, _BLOCK))
    state[:, 0] = np.nan
    return state


class Tracker:
    """Follows the fringes of every pixel, a frame at a time, and keeps no frames.

    Args:
        frequency: The carrier, in cycles a frame: twice the step over the wavelength.
        step: The distance between frames.
        width: About how many frames a packet spans at half its height; by default five fringes.
        threads: As for `KalmanFilter.filter`.
    """

    __module__ = "filtrum.fringes"
    __slots__ = (
        "_F",
        "_frames",
        "_frequency",
        "_gain",
        "_lag",
        "_lock",
        "_noise_ratio",
        "_rounding",
        "_shape",
        "_state",
        "_step",
        "_threads",
        "_width",
    )

    frames = Alias[int]("_frames", "How many have been taken.")

    def __init__(
        self,
        frequency: float,
        step: float = 1.0,
        *,
        width: float | None = None,
        threads: int | None = None,
    ) -> None:
        self._frequency, self._step = check.carrier(frequency), check.real_number("step", step)
        self._width = 5 / self._frequency if width is None else check.positive("width", width)
        if not 1 <= self._width * self._frequency <= self._width <= 1e5:
            raise ValueError(f"width must be from one fringe to 100,000 frames, got {self._width}")
        self._threads = None if threads is None else check.count("threads", threads, least=1)
        turn = 2 * np.pi * self._frequency
        cutoff = min(_GAIN_PER_WIDTH / self._width, turn / 3, (np.pi - turn) / 2)
        self._F, Q = quadratures(turn, (min(_BACKGROUND_BAND * turn, cutoff), cutoff), order=1)
        gain = steady_state(LinearModel(self._F, [1, 1, 0], Q, 1)).gain
        self._gain = np.ascontiguousarray(gain[:, 0])
        self._noise_ratio = math.sqrt(cutoff)  # The envelope's noise over a sample's.
        self._lock = threading.Lock()
        self._lag = self._measure_lag()
        self.reset()

    def _measure_lag(self) -> float:
        """How late the filter finds a clean packet of the usual width."""
        frames = np.arange(-math.ceil(2 * self._width), math.ceil(2 * self._width))[:, None]
        phases = 2 * np.pi * (self._frequency * frames + np.arange(_BLOCK) / _BLOCK)
        state = _blank(_BLOCK)
        for index, frame in enumerate(0.5 ** (2 * frames / self._width) ** 2 * np.cos(phases)):
            self._take(frame, index, state, 1)
        return float(np.mean(state[0, _BEST + 2] / state[0, _BEST + 1]) + frames[0, 0])

    def _take(self, frame: Array, index: int, state: Array, threads: int) -> None:
        turn = 2 * np.pi * self._frequency
        least = max(_LEAST_DURATION * self._width, min(1.6, self._width / 4))
        _core.track_fringes(
            frame.reshape(1, -1), index, self._F, self._gain, turn, least, state, threads
        )

    def reset(self) -> None:
        """Forget every frame, ready for another scan."""
        with self._lock:
            self._frames, self._rounding, self._state = 0, 0.0, _blank(0)
            self._shape: Shape = (0,)

    def update(self, frame: ArrayLike) -> None:
        """Take the next frame: real numbers of any type. Any that is not finite is a gap."""
        pixels = check.real("frame", as_numbers("frame", frame))
        with self._lock:
            if self._frames == 0:
                require_memory(8 * _ROWS * pixels.size, "tracking such frames", "take a part")
                self._shape, self._state = pixels.shape, _blank(pixels.size)
            elif pixels.shape != self._shape:
                raise ValueError(
                    f"frame must have the shape of the first, {self._shape}, got {pixels.shape}"
                )
            threads = thread_count(self._threads, pixels.size, 30 * pixels.size)
            self._take(pixels, self._frames, self._state, threads)
            self._frames, self._rounding = self._frames + 1, rounding_noise(pixels)

    def _rows(self, first: int, count: int) -> tuple[Array, int]:
        with self._lock:
            rows = np.array(self._state[:, first : first + count].swapaxes(0, 1), order="C")
            flat = rows.reshape(count, -1)[:, : math.prod(self._shape)]
            return flat.reshape(count, *self._shape), self._frames

    @property
    def background(self) -> Array:
        """Of each pixel, at the last frame."""
        background: Array = self._rows(0, 1)[0][0]
        return background

    @property
    def amplitude(self) -> Array:
        """Likewise. It lags the envelope by about a tenth of `width`."""
        amplitude: Array = np.hypot(*self._rows(1, 2)[0])
        return amplitude

    @property
    def phase(self) -> Array:
        """Likewise, from -pi to pi."""
        phase: Array = np.arctan2(*self._rows(1, 2)[0][::-1])
        return phase

    def height_map(self, *, refine: bool | None = None) -> HeightMap:
        """Each pixel's strongest packet so far, with the lag taken off.

        A height is NaN while that packet is still passing, if the scan began within it, or if
        gaps took half its width.
        `refine` is as for `fringes.height_map`.
        """
        refine = None if refine is None else check.flag("refine", refine, "None")
        rows, frames = self._rows(0, _ROWS)
        power, weight, moment, real, imaginary, missed = rows[_BEST:]
        noise = np.sqrt(rows[_RESIDUALS] / max(frames, 1)) / (1 - self._gain[:2].sum())
        least = max(np.median(noise) / 2 if noise.size else 0.0, self._rounding)
        noise = np.maximum(noise, least) * self._noise_ratio
        with np.errstate(divide="ignore", invalid="ignore"):
            centre, quality = moment / weight - self._lag, np.sqrt(power) / noise
        is_whole = (
            (rows[_OPEN] <= power) & (centre >= self._width / 2) & (missed <= self._width / 2)
        )
        centre = np.where(is_whole, centre, np.nan)
        phase = np.arctan2(imaginary, real) + 2 * np.pi * self._frequency * centre
        centre, phase, quality = np.array([centre, phase, quality])[:, None]
        return to_heights(centre, phase, quality, self._frequency, self._step, refine)

    def __repr__(self) -> str:
        return (
            f"Tracker(frequency={self._frequency:g}, width={self._width:g}, frames={self._frames})"
        )

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            names = "frequency", "step", "width", "threads", "frames", "rounding", "shape"
            return pack(
                **{name: getattr(self, f"_{name}") for name in names}, state=self._state.copy()
            )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        progress = [fields.pop(name) for name in ("frames", "rounding", "shape", "state")]
        Tracker.__init__(self, **fields)
        self._frames, self._rounding, self._shape, self._state = progress
