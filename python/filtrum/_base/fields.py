"""Read-only attributes that are declared in a line, with their types and their docstrings."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, TypeVar

_T = TypeVar("_T", covariant=True)


class _Typed(property, Generic[_T]):
    if TYPE_CHECKING:

        def __get__(self, instance: Any, owner: type | None = None, /) -> _T: ...  # type: ignore[override]


class Alias(_Typed[_T]):
    """What its owner holds at a dotted `path`."""

    def __init__(self, path: str, doc: str | None = None) -> None:
        super().__init__(attrgetter(path))
        self.__doc__ = doc


class Field(_Typed[_T]):
    """The entry of its owner's `_fields` that has its name, and is there if a call `needs` it."""

    def __init__(self, doc: str | None = None, needs: str = "") -> None:
        super().__init__(lambda owner: kept(owner._fields, self._name, needs))
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name


def kept(fields: dict[str, Any], name: str, needs: str) -> Any:
    if name not in fields:
        raise AttributeError(f"{name} was not kept; pass {needs}")
    return fields[name]
