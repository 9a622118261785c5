"""From the packets of each pixel to a height map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._results import Record
from .._typing import Array

# Of a packet's peak over the noise of the envelope.
LEAST_QUALITY = 6.0
_COHERENT = 0.6
_SIGNIFICANT = 9.0


class HeightMap(Record):
    """Arrays shaped as one frame. It unpacks as ``height, quality``."""

    __module__ = "filtrum.fringes"
    __slots__ = ()

    @property
    def height(self) -> Array:
        """The scan position of each packet, from the first frame; NaN where there is none."""
        return self._array("height")

    @property
    def quality(self) -> Array:
        """The packet's peak over the noise of the envelope. Below 6 it gives no height."""
        return self._array("quality")

    @property
    def envelope_height(self) -> Array:
        """The height by the envelope alone."""
        return self._array("envelope_height")

    @property
    def refined(self) -> Any:
        """Whether `height` was refined by the phase; for two surfaces, whether each was."""
        return self._fields["refined"]

    @property
    def frequency(self) -> float:
        """The carrier, in cycles a frame; NaN if none was found."""
        return float(self._fields["frequency"])

    def __iter__(self) -> Iterator[Array]:
        return iter((self.height, self.quality))


def rounding_noise(frames: Array) -> float:
    """A pixel that flickers by one count is not free of noise for being otherwise constant."""
    return 12**-0.5 if frames.dtype.kind in "biu" else 0.0


def _refine(centre: Array, phase: Array, turn: float, refine: bool | None) -> tuple[Array, bool]:
    """Moves each centre to the nearest point where the fringes have their usual phase.

    That phase depends on the optics and the material, so it is taken from the map itself.
    """
    phasors = np.exp(1j * phase[np.isfinite(centre)])
    if refine is False or not phasors.size:
        return centre, False
    usual = phasors.mean()
    if not refine and (abs(usual) < _COHERENT or phasors.size * abs(usual) ** 2 < _SIGNIFICANT):
        return centre, False
    gap = (phase - np.angle(usual) + np.pi) % (2 * np.pi) - np.pi
    return centre - gap / turn, True


def to_heights(
    centre: Array, phase: Array, quality: Array, frequency: float, step: float, refine: bool | None
) -> HeightMap:
    """The arrays have a leading axis of surfaces, which is dropped if there is one."""
    quality = np.nan_to_num(quality, posinf=0)
    centre = np.where(quality >= LEAST_QUALITY, centre, np.nan)
    if len(centre) > 1:
        order = np.argsort(centre, axis=0, kind="stable")
        centre, phase, quality = (np.take_along_axis(a, order, 0) for a in (centre, phase, quality))
    surfaces = [
        _refine(*each, 2 * np.pi * frequency, refine) for each in zip(centre, phase, strict=True)
    ]
    height, refined = map(np.array, zip(*surfaces, strict=True))
    fields = {
        "height": height * step,
        "quality": quality,
        "envelope_height": centre * step,
        "refined": refined,
    }
    if len(centre) == 1:
        fields = {name: values[0] for name, values in fields.items()}
    return HeightMap._of(**fields, frequency=frequency)
