"""A copy of a function in which `np.array` and its kin give traced arrays.

NumPy lets a class take over a function only if one of its objects is an argument, and in
`np.array([x[0], 1.0])` none is. That gives a plain array of objects, which can be added and
multiplied but not compared, and cannot be asked for with `dtype=float`. So the function is copied
with globals in which NumPy's functions wrap their results. Nothing that others can see is changed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .array import wrapped
from .refusal import refuse
from .scalar import Scalar

_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)


def _holds_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_traced, value))
    return isinstance(value, Scalar) or (isinstance(value, np.ndarray) and value.dtype == object)


def _convert(converter: Callable[..., Any], value: Any, dtype: Any = None, **options: Any) -> Any:
    if dtype is not None and np.dtype(dtype) == float and _holds_traced(value):
        dtype = None
    return wrapped(converter(value, dtype, **options))


def _is_numpys_function(value: object) -> bool:
    return (
        callable(value)
        and not isinstance(value, type | np.ufunc)
        and getattr(value, "__module__", None) == "numpy"
    )


def _wrapping(function: Callable[..., Any]) -> Callable[..., Any]:
    if function in _CONVERTERS:
        return partial(_convert, function)
    return lambda *args, **options: wrapped(function(*args, **options))


def _lifted(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) and _holds_traced(value)
    return wrapped(np.array(value, object) if is_list else value)


class _Lifting:
    """A ufunc, or `np.linalg`, that takes a list of traced numbers as a traced array."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._original(*map(_lifted, args), **options)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return _Lifting(value) if callable(value) and not isinstance(value, type) else value


def _is_random(value: Any) -> bool:
    """A rare event drawn while tracing would pass every check, and then never happen."""
    owner = getattr(value, "__self__", value) if callable(value) else value
    home = owner.__name__ if isinstance(owner, ModuleType) else type(owner).__module__
    return home == "random" or home.startswith("numpy.random")


def _in_place_of(value: Any) -> Any:
    if _is_random(value):
        refuse("random")
    if isinstance(value, np.ufunc) or value is np.linalg:
        return _Lifting(value)
    return _wrapping(value) if _is_numpys_function(value) else value


class _Numpy:
    def __getattr__(self, name: str) -> Any:
        return _in_place_of(getattr(np, name))


class _Globals(dict[str, Any]):
    """Fills itself from a module's globals as names are looked up."""

    def __init__(self, original: dict[str, Any]) -> None:
        always = ("__name__", "__package__", "__spec__", "__builtins__")
        super().__init__({name: original[name] for name in always if name in original})
        self._original = original
        self._copies: dict[FunctionType, FunctionType] = {}

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self.translate(self._original[name]))

    def translate(self, value: Any) -> Any:
        if value is np:
            return _Numpy()
        if isinstance(value, FunctionType) and value.__globals__ is self._original:
            return self._copies.get(value) or self._copy(value)
        return _in_place_of(value)

    def _copy(self, function: FunctionType) -> FunctionType:
        originals = function.__closure__ or ()
        cells = tuple(CellType() for _ in originals)
        copy = FunctionType(function.__code__, self, None, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, dict(function.__dict__)
        self._copies[function] = copy
        for cell, original in zip(cells, originals, strict=True):
            with suppress(ValueError):  # It is empty.
                cell.cell_contents = self.translate(original.cell_contents)
        return copy


def with_traced_numpy(function: Callable[..., Any]) -> Any:
    if isinstance(function, partial):
        return partial(with_traced_numpy(function.func), *function.args, **function.keywords)
    if isinstance(function, MethodType):
        return MethodType(with_traced_numpy(function.__func__), function.__self__)
    if isinstance(function, FunctionType):
        return _Globals(function.__globals__).translate(function)
    if isinstance(call := type(function).__call__, FunctionType):
        return with_traced_numpy(MethodType(call, function))
    return function


def captured_numbers(function: Any) -> list[bytes]:
    """The numbers and arrays that a function itself refers to, as they are now."""
    if not isinstance(function, FunctionType):
        return []
    values = [function.__globals__.get(name) for name in _names_in(function.__code__)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            values.append(cell.cell_contents)
    return [np.asarray(v).tobytes() for v in values if isinstance(v, int | float | np.ndarray)]


def _names_in(code: CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names_in(c)]
    return [*code.co_names, *inner]
