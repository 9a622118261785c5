"""An array of traced numbers. NumPy moves the entries about; the arithmetic is caught here."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.aliases import Array
from .refusal import refuse
from .scalar import Scalar, as_number, where
from .ufuncs import RULES


class _CatchesNumpy:
    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(function, args, options)


class Entry(_CatchesNumpy, Scalar):
    """A traced number that NumPy's functions take."""

    __slots__ = ()


class Traced(_CatchesNumpy, np.ndarray[Any, np.dtype[Any]]):
    __array_priority__ = 1.0

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Traced) and index.shape == self.shape and np.ndim(value) == 0:
            index, value = ..., _where(index, value, self)
        super().__setitem__(index, wrapped(value))

    def astype(self, dtype: Any, *ignored: Any, **also_ignored: Any) -> Any:
        return _each(as_number, self) if np.dtype(dtype) == float else refuse("number")


def plain(value: Any) -> Array:
    if isinstance(value, Scalar):
        return np.array(value, object)
    return np.asarray(value)


def wrapped(value: Any) -> Any:
    """Makes any array of objects a `Traced`, or a lone number if it has no axes."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Traced) if value.ndim else value.item()
    if type(value) in (tuple, list):
        return type(value)(map(wrapped, value))
    return value


def _each(rule: Callable[..., Any], *operands: Any) -> Any:
    return wrapped(np.frompyfunc(rule, len(operands), 1)(*map(plain, operands)))


def call_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", (None,))
    if options.pop("where", True) is not True:
        refuse("other")
    options.pop("dtype", None)
    rule = RULES.get(ufunc.__name__)
    if ufunc.signature:
        result = ufunc(*(plain(each).astype(object) for each in inputs), **options)
    elif rule is None or method == "at":
        refuse("other")
    elif method == "__call__" and all(isinstance(each, Scalar | float) for each in inputs):
        result = rule(*inputs)
    else:
        if ufunc is np.add and method in ("reduce", "accumulate"):
            inputs = [_each(as_number, *inputs)]  # These count truths.
        each = np.frompyfunc(rule, ufunc.nin, 1, identity=ufunc.identity)
        result = getattr(each, method)(*map(plain, inputs), **options)
    if out is None:
        return wrapped(result)
    if out.dtype != object:
        refuse("fill")
    out[...] = result
    return out


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _each(where, condition, a, b)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if bound is None else _each(RULES[ufunc.__name__], a, bound)
    return a


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if dtype is not None and np.dtype(dtype) not in (float, object):
        return np.full(shape, fill_value, dtype)
    result = np.empty(shape, object)
    result[...] = plain(fill_value)
    return wrapped(result)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = plain(x).view(Traced)
    is_vector = isinstance(axis, int) or (axis is None and x.ndim == 1)
    if ord in (None, "fro") or (is_vector and ord == 2):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if not is_vector or ord <= 0:
        refuse("other")
    if ord == np.inf:
        return np.max(abs(x), axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _solve(a: Any, b: Any) -> Any:
    """Gauss-Jordan elimination. Rows are swapped by `where`, so it pivots when it runs."""
    a, b = plain(a), plain(b)
    if a.ndim != 2 or b.ndim > 2:
        refuse("other")
    n = len(a)
    rows = list(np.column_stack([a, b]).astype(object).view(Traced))
    for k in range(n):
        for i in range(k + 1, n):
            swap = abs(rows[k][k]) < abs(rows[i][k])
            rows[k], rows[i] = _where(swap, rows[i], rows[k]), _where(swap, rows[k], rows[i])
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return wrapped(np.array(rows, object)[:, n:].reshape(b.shape))


def _sinc(x: Any) -> Any:
    # Near zero the quotient's derivative cancels to nothing, so the series takes over.
    angle = np.pi * x
    square = angle * angle
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    return _where(square < 0.005, series, np.sin(angle) / angle)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = np.asarray(xp, float), plain(fp)
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(knots)
    line = knots[0], values[0] if left is None else left, 0.0
    for piece in zip(knots, values, slopes, strict=False):
        line = tuple(_where(x >= piece[0], *both) for both in zip(piece, line, strict=True))
    beyond = values[-1] if right is None else _where(x > knots[-1], right, values[-1])
    return _where(x >= knots[-1], beyond, line[1] + line[2] * (x - line[0]))


def _filled_with(value: float, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full_like(a, value, dtype, shape=shape)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.full_like: _full_like,
    np.zeros_like: partial(_filled_with, 0.0),
    np.empty_like: partial(_filled_with, 0.0),
    np.ones_like: partial(_filled_with, 1.0),
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.sinc: _sinc,
    np.nansum: lambda a, *axes, **options: np.sum(_where(a != a, 0.0, a), *axes, **options),
    np.interp: _interp,
    np.round: lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
}


def _as_arrays(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_as_arrays, value))
    return plain(value).view(Traced) if isinstance(value, Scalar) else value


def call_function(function: Any, args: Any, options: dict[str, Any]) -> Any:
    if own := _FUNCTIONS.get(function):
        return own(*args, **options)
    numpys = np.ndarray.__array_function__
    return wrapped(numpys(np.empty(0), function, (np.ndarray,), _as_arrays(args), options))
