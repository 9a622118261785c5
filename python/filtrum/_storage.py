"""The stored form of models, filters and results.

An object pickles as its public class and a dictionary of plain values under a format number.
Changing what any class stores means raising `FORMAT`, migrating older dictionaries as they are
read, and adding samples of the new format to the tests beside the old ones.

Format 2 adds nonlinear models, a filter's `options`, and the strikes of a filter that screens its
readings. Format 1 differs otherwise only in how a filter is stored (`_gaussian_filter.py`).
"""

from typing import Any

import numpy as np

from ._arrays import read_only, without_repeats

FORMAT = 2


def pack(**fields: object) -> dict[str, Any]:
    """Broadcast arrays, such as a covariance shared by a million series, are stored once."""
    shapes = {}
    for name, value in fields.items():
        if isinstance(value, np.ndarray) and (once := without_repeats(value)).size < value.size:
            fields[name], shapes[name] = once, value.shape
    return {"format": FORMAT, "fields": fields, "broadcast": shapes}


def unpack(stored: dict[str, Any]) -> dict[str, Any]:
    if stored.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"this object was saved in format {stored.get('format')!r}, and this version of "
            f"filtrum reads up to format {FORMAT}; upgrade filtrum"
        )
    fields = dict(stored["fields"])
    for name, shape in stored["broadcast"].items():
        fields[name] = np.broadcast_to(fields[name], shape)
    return fields


def unpack_read_only(stored: dict[str, Any]) -> dict[str, Any]:
    """For an immutable object, since unpickled arrays come back writeable."""
    return {
        name: read_only(value) if isinstance(value, np.ndarray) else value
        for name, value in unpack(stored).items()
    }
