"""The stored form of models, filters and results.

An object pickles as its public class and a dictionary of plain values under a format number.
Changing what any class stores means raising `FORMAT`, migrating older dictionaries as they are
read, and adding samples of the new format to the tests beside the old ones.

`_filters/base.py` migrates the filters of format 1, whose other classes lack only optional fields.
"""

from typing import Any

import numpy as np

from .arrays import read_only, without_repeats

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


def pack_filter(owner: object, **fields: object) -> dict[str, Any]:
    """With the attributes that a subclass has added."""
    return pack(**fields, extra=getattr(owner, "__dict__", {}))


def restore_attributes(owner: object, fields: dict[str, Any]) -> None:
    for name, value in fields["extra"].items():
        setattr(owner, name, value)


class Setting:
    """A small immutable value whose `_fields` are the arguments of its constructor."""

    __slots__ = ("_fields",)
    _fields: dict[str, Any]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._fields == self._fields

    def __hash__(self) -> int:
        return hash(tuple(self._fields.values()))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._fields.items())
        return f"{type(self).__name__}({fields})"

    def __getstate__(self) -> dict[str, Any]:
        return pack(**self._fields)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._fields = type(self)(**unpack(stored))._fields
