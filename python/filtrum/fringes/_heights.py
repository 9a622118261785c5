"""From the packets of each pixel to a height map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.fields import Field
from .._results.labelled import LabelledGrid

# Of a packet's peak over the noise of the envelope.
LEAST_QUALITY = 6.0
_COHERENT = 0.6
_SIGNIFICANT = 9.0


class HeightMap(LabelledGrid):
    """Arrays shaped as one frame. It unpacks as ``height, quality``."""

    __module__ = "filtrum.fringes"
    __slots__ = ()
    _ARRAYS = _USUAL = ("height", "quality", "envelope_height")

    height = Field[Array](
        "The scan position of each packet, from the first frame; NaN where there is none."
    )
    quality = Field[Array](
        "The packet's peak over the noise of the envelope. Below 6 it gives no height."
    )
    envelope_height = Field[Array]("The height by the envelope alone.")
    refined = Field[Any](
        "Whether `height` was refined by the phase; for two surfaces, whether each was."
    )
    frequency = Field[Any]("The carrier, in cycles a frame; NaN if none was found.")

    def __iter__(self) -> Iterator[Array]:
        return iter((self.height, self.quality))


def rounding_noise(frames: Array) -> float:
    """A pixel that flickers by one count is not free of noise for being otherwise constant."""
    return 12**-0.5 if frames.dtype.kind in "biu" else 0.0


def _refine(centre: Array, phase: Array, turn: Any, refine: bool | None) -> tuple[Array, Any]:
    """Moves each centre to the nearest point where the fringes have their usual phase.

    That phase depends on the optics and the material, so it is taken from the map itself.
    """
    is_found = np.isfinite(centre)
    count = is_found.sum()
    total = (np.exp(1j * np.where(is_found, phase, 0)) * is_found).sum()
    is_agreed = (abs(total) >= _COHERENT * count) & (abs(total) ** 2 >= _SIGNIFICANT * count)
    refines = (count > 0) & (is_agreed if refine is None else refine)
    gap = (phase - np.angle(total) + np.pi) % (2 * np.pi) - np.pi
    return np.where(refines, centre - gap / turn, centre), refines


def to_heights(
    centre: Array, phase: Array, quality: Array, frequency: Any, step: float, refine: bool | None
) -> HeightMap:
    """The arrays may be Dask's. They lead with an axis of surfaces, which is dropped if it is 1."""
    quality = np.where(np.isfinite(quality), quality, 0)
    centre = np.where(quality >= LEAST_QUALITY, centre, np.nan)
    if len(centre) > 1:
        swaps = ~np.isnan(centre[1]) & ~(centre[0] <= centre[1])
        centre, phase, quality = (np.where(swaps, a[::-1], a) for a in (centre, phase, quality))
    surfaces = [
        _refine(centre[k], phase[k], 2 * np.pi * frequency, refine) for k in range(len(centre))
    ]
    height, refined = map(np.stack, zip(*surfaces, strict=True))
    fields = {
        "height": height * step,
        "quality": quality,
        "envelope_height": centre * step,
        "refined": refined,
    }
    if len(centre) == 1:
        fields = {name: values[0] for name, values in fields.items()}
    return HeightMap._of(**fields, frequency=frequency)
