"""The base of every result."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._base.aliases import Array
from .._base.arrays import is_lazy
from .._base.extras import import_extra
from .._base.fields import kept
from .._base.storage import pack, unpack


def _summary(value: Any) -> str:
    if isinstance(value, Record):
        return f"{type(value).__name__}(...)"
    if isinstance(value, tuple):
        return f"({', '.join(map(_summary, value))})"
    if is_lazy(value):
        return f"<lazy {value.dtype} {value.shape}>"
    if np.ndim(value) == 0:
        return f"{value:.8g}" if isinstance(value, float) else str(value)
    return f"<{value.dtype} {value.shape}>"


class Record:
    """Named values that cannot be reassigned, with a short repr and a stored form."""

    __slots__ = ("_fields",)
    _fields: dict[str, Any]

    @classmethod
    def _of(cls, **fields: object) -> Self:
        return cls._holding(fields)

    @classmethod
    def _holding(cls, fields: dict[str, Any]) -> Self:
        record = object.__new__(cls)
        record._fields = fields
        return record

    def __repr__(self) -> str:
        shown = (
            f"{name}={_summary(value)}"
            for name, value in self._fields.items()
            if value is not None and not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        if self._is_lazy:
            raise TypeError("a lazy result cannot be stored or copied; call its compute() first")
        return pack(**self._fields)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._fields = unpack(stored)

    @property
    def _is_lazy(self) -> bool:
        return any(map(is_lazy, self._fields.values()))

    def _for_each_series(self) -> dict[str, Any]:
        """Its fields, with those that its series share, or may lack, spelt out for each."""
        return self._fields

    def _array(self, name: str, how_to_get: str = "") -> Array:
        array: Array = kept(self._fields, name, how_to_get)
        return array


class Computable(Record):
    """A record whose arrays are Dask's if the input was."""

    __slots__ = ()

    def compute(self, **options: Any) -> Self:
        """The same in memory, from one pass over the input. `options` go to `dask.compute`."""
        if not self._is_lazy:
            return self
        records: list[Record] = [self, *(v for v in self._fields.values() if isinstance(v, Record))]
        done = import_extra("dask", "dask").compute(*(r._fields for r in records), **options)
        own, *inner = (
            record._of(**{name: _unwrapped(value) for name, value in fields.items()})
            for record, fields in zip(records, done, strict=True)
        )
        names = [name for name, value in self._fields.items() if isinstance(value, Record)]
        return self._of(**own._fields | dict(zip(names, inner, strict=True)))


def computed(value: Any) -> Any:
    """In memory, if it is a lazy result or state."""
    return value.compute() if isinstance(value, Computable) else value


def _unwrapped(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


class Unpackable(Record):
    """A record that also unpacks as a tuple of its values."""

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        return (value for name, value in self._fields.items() if name != "_labels")
