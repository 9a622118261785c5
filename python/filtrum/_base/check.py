"""Every check of a user's argument. An error names it, what it got and what it needs."""

import math
import operator
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._build import _core
from .aliases import Array, ArrayLike, Shape
from .arrays import (
    adjoint,
    as_numbers,
    as_numbers_and_mask,
    double_dtype,
    first_nonzero,
    first_where,
    is_complex,
    read_only,
    without_repeats,
)
from .dates import as_stamps, seconds_between

_T = TypeVar("_T")

# How far a covariance in single precision, scaled to a unit diagonal, may be from one.
_ROUNDING_SINGLE = 1e-5
_NUMBERS_PER_CHECK = 2**16
_NARROWEST_SIGMA = 1e-5
_MOST_DEVIATION = 1e150  # Its square is the largest variance.


def entry(name: str, index: Shape) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def which(name: str, index: Shape) -> str:
    """Names one member of a batch, if there is a batch."""
    return f" for {entry(name, index)}" if index else ""


def choice(name: str, value: _T, options: tuple[str, ...]) -> _T:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def flag(name: str, value: object, also: str = "") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False{also and ' or ' + also}, got {value!r}")
    return bool(value)


def count(name: str, value: object, least: int = 0, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if value > most:
        raise ValueError(f"{name} must be at most {most}, got {value}")
    return operator.index(value)


def seed(value: int | None) -> int:
    """None stands for a random one."""
    return int.from_bytes(os.urandom(8)) if value is None else count("seed", value, most=2**64 - 1)


def instance(name: str, value: object, kind: type[_T], hint: str = "") -> _T:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be a filtrum.{kind.__name__}{hint}, got {type(value).__name__}"
        )
    return value


def unused_aux(aux: object) -> None:
    if aux is not None:
        raise ValueError(
            "aux is context for a model's functions, and a LinearModel has none; "
            "give H or R for each reading instead"
        )


def _finite(name: str, array: Array) -> Array:
    if array.dtype.kind in "fc":
        index = first_where(lambda values: ~np.isfinite(values), without_repeats(array))
        if index is not None:
            raise ValueError(f"{entry(name, index)} must be finite, got {array[index]}")
    return array


def real(name: str, array: Array) -> Array:
    if is_complex(array):
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    return array


def finite_real(name: str, value: ArrayLike) -> Array:
    return _finite(name, real(name, as_numbers(name, value)))


def finite(name: str, value: ArrayLike) -> Array:
    return _finite(name, as_numbers(name, value))


def flags(name: str, value: ArrayLike) -> Array:
    array = as_numbers(name, value)
    if array.dtype != bool and (odd := (array != 0) & (array != 1)).any():
        at = first_nonzero(odd)
        raise ValueError(f"{entry(name, at)} must be True or False, got {array[at]}")
    return np.asarray(array != 0)


def _own_copy(array: Array) -> Array:
    return read_only(np.array(array, dtype=double_dtype(array), order="C"))


def _one(name: str, array: Array) -> Array:
    if array.size != 1:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return array


def number(name: str, value: ArrayLike) -> complex:
    return complex(_one(name, finite(name, value)).item())


def real_number(name: str, value: ArrayLike) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    return float(_one(name, finite_real(name, value)).item())


def non_negative(name: str, value: ArrayLike) -> float:
    if (checked := real_number(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, got {checked}")
    return checked


def positive(name: str, value: ArrayLike) -> float:
    if (checked := real_number(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, got {checked}")
    return checked


def probability(name: str, value: ArrayLike) -> float:
    if not 0 < (checked := real_number(name, value)) < 1:
        raise ValueError(
            f"{name} must be a probability between 0 and 1, such as 0.9973 for three standard "
            f"deviations, got {checked}"
        )
    return checked


def share(name: str, value: ArrayLike, *, may_be_zero: bool = False) -> float:
    if (checked := (non_negative if may_be_zero else positive)(name, value)) > 1:
        raise ValueError(f"{name} is a share and must be at most 1, got {checked}")
    return checked


def deviations(name: str, value: ArrayLike, size: int) -> Array:
    array = _one_vector(name, finite_real(name, value), size).astype(float)
    if ((array < 0) | (array > _MOST_DEVIATION)).any():
        raise ValueError(
            f"{name} holds standard deviations, which cannot be negative or above "
            f"{_MOST_DEVIATION}, got {array}"
        )
    return array


def magnitudes(name: str, value: ArrayLike, size: int) -> tuple[float, ...]:
    """None is negative, and a scalar stands for all."""
    array = finite_real(name, value)
    each = _one_vector(name, array, size).tolist() if array.ndim else [array] * size
    return tuple(non_negative(name, number) for number in each)


def last_axis(name: str, value: ArrayLike, size: int) -> Array:
    array = finite_real(name, value)
    if array.shape[-1:] != (size,):
        raise ValueError(f"{name} must have shape (..., {size}), got {array.shape}")
    return array


def carrier(frequency: ArrayLike) -> float:
    if not 1e-9 < (checked := real_number("frequency", frequency)) < 0.5:
        raise ValueError(
            f"frequency is in cycles a sample and must be between 0 and 0.5, got {checked}"
        )
    return checked


def not_none(name: str, value: _T | None) -> _T:
    if value is None:
        raise TypeError(f"{name} must be an array, got None")
    return value


def along(name: str, value: ArrayLike, axis: int, least: int) -> tuple[Array, Array | None]:
    """A real array and its mask, as they lie in memory but for `axis` being first."""
    array, mask = as_numbers_and_mask(name, value)
    count("axis", axis, least=-array.ndim, most=array.ndim - 1)
    if (length := real(name, array).shape[axis]) < least:
        raise ValueError(
            f"{name} must have at least {least} samples along axis {axis}, got {length}"
        )
    return np.moveaxis(array, axis, 0), None if mask is None else np.moveaxis(mask, axis, 0)


def levels(value: ArrayLike) -> Array:
    array = np.array(finite_real("quantiles", value), float, ndmin=1)
    if array.ndim > 1 or ((array < 0) | (array > 1)).any():
        raise ValueError(f"quantiles must list levels from 0 to 1, got {value!r}")
    return array


def sigma_scaling(
    alpha: ArrayLike, beta: ArrayLike, kappa: ArrayLike, states: int
) -> dict[str, Any]:
    """The settings of an unscented filter."""
    a, b, k = (
        positive("alpha", alpha),
        non_negative("beta", beta),
        real_number("kappa", kappa),
    )
    if k <= -states:
        raise ValueError(f"kappa must be above {-states} for {states} state(s), got {k}")
    if not _NARROWEST_SIGMA <= a * math.sqrt(states + k) <= 1 / _NARROWEST_SIGMA:
        raise ValueError(
            f"alpha * sqrt(n + kappa) must be from {_NARROWEST_SIGMA} to {1 / _NARROWEST_SIGMA:g}, "
            f"or rounding swamps the sigma points; got alpha = {a} and kappa = {k}"
        )
    if b < (least := -(a**2) * k / states):
        raise ValueError(
            f"beta must be at least {least:g} with alpha = {a} and kappa = {k}, or a variance "
            f"could come out negative; got {b}"
        )
    return {"unscented": True, "alpha": a, "beta": b, "kappa": k}


def indices(name: str, value: ArrayLike, size: int | None) -> tuple[int, ...]:
    """Places in a vector of `size`; they are left as they are if that is not known."""
    array = np.ravel(as_numbers(name, sorted(value) if isinstance(value, set) else value))
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must list indices, such as (2,), got {value!r}")
    if size is not None and not all(-size <= index < size for index in array.tolist()):
        raise ValueError(f"{name} must list indices below {size}, got {value!r}")
    return tuple(sorted({index % size if size else index for index in array.tolist()}))


def context(name: str, value: ArrayLike | None) -> Array | None:
    """u or aux for a model's functions. aux may be NaN, as it will be where a reading is."""
    if value is None:
        return None
    return finite_real(name, value) if name == "u" else real(name, as_numbers(name, value))


def noise_ratio(name: str, value: ArrayLike, r: ArrayLike) -> float:
    return real_number(f"{name} / r", non_negative(name, value) / positive("r", r))


def square_matrix(name: str, value: ArrayLike) -> Array:
    """(..., n, n); a scalar is the matrix of one state."""
    plain = _core.plain_copy(value, -1, -1, False)
    if plain is not None and len(plain) == plain.shape[1]:
        return plain
    array = finite(name, value)
    if array.size == 1 and array.ndim < 2:
        array = array.reshape(1, 1)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.shape[-1] == 0:
        raise ValueError(
            f"{name} must be square, of shape (..., n, n), got {array.shape}; "
            "for one state, a value per step has shape (T, 1, 1)"
        )
    return _own_copy(array)


def state_map(name: str, value: ArrayLike, states: int, *, state_axis: int) -> Array:
    """A matrix with the states along `state_axis`: -1 for H, -2 for B.

    A scalar is that multiple of the identity, and a vector the only row or column.
    """
    shape = (-1, states) if state_axis == -1 else (states, -1)
    if (plain := _core.plain_copy(value, *shape, False)) is not None:
        return plain
    given = array = finite(name, value)
    if array.ndim == 0:
        array = array * np.eye(states)
    elif array.ndim == 1:
        array = array[None, :] if state_axis == -1 else array[:, None]
    if array.shape[state_axis] != states or 0 in array.shape[-2:]:
        needed = f"m, {states}" if state_axis == -1 else f"{states}, p"
        raise ValueError(
            f"{name} must have shape (..., {needed}) for {states} state(s), got {given.shape}; "
            "leading axes give a matrix per step or per series"
        )
    return _own_copy(array)


def plant(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    A = square_matrix("A", A)
    return A, state_map("B", B, A.shape[-1], state_axis=-2)


def cross_term(name: str, value: ArrayLike, states: int, inputs: int) -> Array:
    array = state_map(name, value, states, state_axis=-2)
    if array.shape[-1] != inputs:
        raise ValueError(f"{name} must have shape (..., {states}, {inputs}), got {np.shape(value)}")
    return array


def mean(name: str, value: ArrayLike, states: int) -> Array:
    """(..., n); a scalar fills every state, and a column is accepted."""
    if (plain := _core.plain_copy(value, 0, states, False)) is not None:
        return plain
    array = finite(name, value)
    if array.ndim == 0:
        array = np.full(states, array)
    elif array.shape == (states, 1):
        array = array[:, 0]
    if array.shape[-1] != states:
        raise ValueError(
            f"{name} must have shape (..., {states}) for {states} state(s), got {array.shape}"
        )
    return _own_copy(array)


def _square_or_short(name: str, value: ArrayLike, size: int) -> Array:
    given = as_numbers(name, value)
    if given.shape not in ((), (size,)) and given.shape[-2:] != (size, size):
        raise ValueError(
            f"{name} must be a scalar, a diagonal of {size} or of shape (..., {size}, {size}), "
            f"got {given.shape}; one scalar per step has shape (T, 1, 1) times np.eye({size})"
        )
    return given


def _rounding(given: Array) -> float:
    single = given.real.dtype.kind == "f" and given.real.dtype.itemsize < 8
    return _ROUNDING_SINGLE if single else _core.ROUNDING


def _asymmetry(name: str, at: str, value: Any, mirror: Any) -> ValueError:
    kind = "Hermitian" if np.iscomplexobj(value) else "symmetric"
    return ValueError(f"{name} must be {kind}, but {at} is {value} and its mirror is {mirror}")


def hermitian(name: str, value: ArrayLike, size: int) -> Array:
    """As `covariance`, but it may be indefinite."""
    given = _finite(name, _square_or_short(name, value, size))
    array = np.array(
        given * np.eye(size) if given.ndim < 2 else given, double_dtype(given), order="C"
    )
    root = np.sqrt(np.abs(array.diagonal(0, -2, -1)))
    scale = np.maximum(root[..., :, None] * root[..., None, :], np.abs(array))
    if (asymmetric := np.abs(array / 2 - adjoint(array) / 2) > _rounding(given) * scale / 2).any():
        *leading, i, j = at = first_nonzero(asymmetric)
        raise _asymmetry(name, entry(name, at), array[at], array[(*leading, j, i)])
    array[...] = array / 2 + adjoint(array) / 2
    return array


def covariance(name: str, value: ArrayLike, size: int, *, may_be_infinite: bool = False) -> Array:
    """(..., size, size), exactly Hermitian; from a scalar, a diagonal or matrices."""
    if (plain := _core.plain_copy(value, size, size, True)) is not None:
        return plain
    given = _square_or_short(name, value, size)
    if given.ndim > 1:
        array = np.array(given, dtype=double_dtype(given), order="C")
        _require_covariances(name, given, array.reshape(-1, size, size), may_be_infinite)
        return read_only(array)
    diagonal = np.full(size, given, dtype=double_dtype(given)).reshape(size, 1, 1)
    _require_covariances(name, given, diagonal, may_be_infinite, given.ndim)
    array = np.zeros((size, size), diagonal.dtype)
    array.reshape(-1)[:: size + 1] = diagonal.reshape(-1)
    return read_only(array)


def variances(name: str, array: Array) -> Array:
    stack = np.array(array, double_dtype(array), order="C").reshape(-1, 1, 1)
    _require_covariances(name, array, stack, False, array.ndim)
    return _own_copy(array.real)


def _require_covariances(
    name: str, given: Array, stack: Array, may_be_infinite: bool, leading: int | None = None
) -> None:
    """Checks a copy of the matrices, or of the variances, that the `leading` axes of `given` list.

    It removes the asymmetry that is only rounding.
    """
    rounding, chunk = _rounding(given), max(1, _NUMBERS_PER_CHECK // stack.shape[-1] ** 2)
    for first in range(0, len(stack), chunk):
        if flaw := _core.check_covariances(stack[first : first + chunk], rounding, may_be_infinite):
            break
    else:
        return
    kind, place, i, j = flaw
    shape = given.shape[: given.ndim - 2 if leading is None else leading]
    which = tuple(map(int, np.unravel_index(first + place, shape))) if shape else ()
    matrix = np.atleast_2d(given[which]).astype(stack.dtype)
    at = entry(name, which if leading is not None else (*which, i, j))
    if kind == "variance":
        needed = "real and not negative" if may_be_infinite else "real, finite and not negative"
        raise ValueError(f"{at} is a variance and must be {needed}, got {matrix[i, j]}")
    if kind == "asymmetric":
        raise _asymmetry(name, at, matrix[i, j], matrix[j, i])
    deviations = np.sqrt(np.nan_to_num(matrix.diagonal().real, posinf=0))
    bound = np.outer(deviations, deviations)
    if kind == "too large":
        raise ValueError(
            f"{name} must be positive semidefinite, but {at} is {matrix[i, j]} where the variances "
            f"allow a magnitude of at most {bound[i, j]}"
        )
    correlation = np.divide(matrix, bound, out=np.zeros_like(matrix), where=bound > 0)
    raise ValueError(
        f"{entry(name, which)} must be positive semidefinite, but its correlation matrix has the "
        f"eigenvalue {np.linalg.eigvalsh(correlation)[0]:.3g}"
    )


def _with_component_axis(array: Array, components: int) -> Array:
    has_axis = components > 1 or (array.ndim > 1 and array.shape[-1] == 1)
    return array if has_axis else array[..., None]


def readings(given: Array, mask: Array | None, components: int) -> tuple[Array, Array | None]:
    """z as (..., T, m), and its mask, as they lie in memory. The core finds infinite entries."""
    if given.ndim > 1 and given.shape[-1] == components:
        return given, mask
    array = given.reshape(0, components) if given.shape == (0,) else given
    array = _with_component_axis(array, components)
    if array.ndim < 2 or array.shape[-1] != components:
        raise ValueError(
            f"z must have shape (..., T, {components}): T readings of {components} component(s), "
            f"got {given.shape}"
        )
    return array, None if mask is None else mask.reshape(array.shape)


def finite_or_missing(z: Array, index: Shape = (), name: str = "z") -> None:
    """`z` is one reading, found at `index`."""
    if (infinite := np.isinf(z) & ~np.isnan(z)).any():
        at = first_nonzero(infinite)
        raise ValueError(
            f"{entry(name, index + at)} must be finite, or NaN if missing, got {z[at]}"
        )


def _one_vector(name: str, array: Array, length: int) -> Array:
    if array.size != length or array.ndim > 2 or max(array.shape, default=1) != length:
        raise ValueError(f"{name} must have {length} component(s), got shape {array.shape}")
    return array.reshape(length)


def one_reading(z: ArrayLike, components: int, name: str = "z") -> Array:
    """(m,), from a list, a row or a column; None is a reading that is missing altogether."""
    if z is None or (hasattr(z, "mask") and z is np.ma.masked):
        return np.full(components, np.nan)
    array = _one_vector(name, as_numbers(name, z), components)
    finite_or_missing(array, name=name)
    return array


def _input_values(u: ArrayLike, components: int) -> Array:
    if components == 0:
        raise ValueError("u was given, but the model has no input matrix B")
    return _finite("u", as_numbers("u", u))


def one_input(u: ArrayLike, components: int) -> Array:
    return _one_vector("u", _input_values(u, components), components)


def inputs(u: ArrayLike, components: int) -> Array:
    """(..., T, p), where T may be 1 for an input that is held."""
    given = _input_values(u, components)
    array = _with_component_axis(given, components)
    if array.shape[-1:] != (components,):
        raise ValueError(
            f"u must have shape (..., T, {components}) or ({components},), got {given.shape}"
        )
    return np.atleast_2d(array)


def instants(name: str, value: ArrayLike) -> Array:
    array = finite_real(name, value)
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        index = first_where(lambda t: (t > 2**53) | (t < -(2**53)), array)
        if index is not None:
            raise ValueError(
                f"{entry(name, index)} is {array[index]}, which double precision cannot hold "
                "exactly; count from the first time"
            )
    return array


def stamps(name: str, value: ArrayLike) -> Array:
    """Numbers, dates or durations."""
    if (array := as_stamps(name, value)) is None:
        return instants(name, value)
    if (index := first_where(np.isnat, array)) is not None:
        raise ValueError(f"{entry(name, index)} must be a time, got NaT")
    return array


def duration(name: str, value: ArrayLike) -> float:
    """A number, or a timedelta as its seconds."""
    if type(value) is not float and (array := stamps(name, value)).dtype.kind == "m":
        value = seconds_between(array)
    return non_negative(name, value)


def times(value: ArrayLike, steps: int | None) -> Array:
    """`stamps` of shape (..., T), in order."""
    array = stamps("times", value)
    if array.ndim == 0 or steps not in (None, array.shape[-1]):
        needed = "T" if steps is None else steps
        raise ValueError(f"times must have shape (..., {needed}), one per step, got {array.shape}")
    index = first_where(np.less, array[..., 1:], array[..., :-1])
    if index is not None:
        later = (*index[:-1], index[-1] + 1)
        raise ValueError(
            f"times must not decrease, but {entry('times', later)} is {array[later]} "
            f"after {array[index]}"
        )
    return array


def state_names(value: Iterable[str] | None, states: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"state_names must list strings, got {value!r}")
    if not len(names) == len(set(names)) == states:
        raise ValueError(f"state_names must list {states} different name(s), got {value!r}")
    return tuple(map(str, names))


def replaced_names(
    held: tuple[str, ...] | None, changes: Mapping[str, object], states: int
) -> tuple[str, ...] | None:
    """A model keeps its names through `replace`, unless the number of states changes."""
    names: Any = changes.get("state_names", held if held and len(held) == states else None)
    return state_names(names, states)


def no_leading_axes(name: str, array: Array, own_axes: int) -> Array:
    if array.ndim > own_axes:
        raise ValueError(
            f"{name} must have {own_axes} dimension(s) for a live filter, got shape {array.shape}"
        )
    return array


def common_shape(shapes: Mapping[str, Shape], what: str) -> Shape:
    """Broadcast the named shapes, or say which of them disagree."""
    if not any(shapes.values()):
        return ()
    most = max(map(len, shapes.values()))
    if most > _core.MAX_SERIES_AXES:
        raise ValueError(
            f"there are {most} {what} and at most {_core.MAX_SERIES_AXES} are allowed; "
            "reshape the series into one axis"
        )
    common = [1] * most
    for shape in shapes.values():
        for axis, length in enumerate(shape, most - len(shape)):
            if common[axis] == 1:
                common[axis] = length
            elif length not in (1, common[axis]):
                listed = ", ".join(f"{name} has {axes}" for name, axes in shapes.items() if axes)
                raise ValueError(f"the {what} must broadcast together, but {listed}")
    return tuple(common)


def batch_of(matrices: Mapping[str, Array]) -> Shape:
    return common_shape({name: m.shape[:-2] for name, m in matrices.items()}, "leading axes")


def step_axis(name: str, leading: Shape, steps: int) -> None:
    if leading and leading[-1] not in (1, steps):
        raise ValueError(
            f"{name} has {leading[-1]} steps but the run has {steps}: its leading axes {leading} "
            "line up with (..., T), so values per series need a step axis of length 1"
        )


def series_shape(series: int | tuple[int, ...]) -> Shape:
    lengths = series if isinstance(series, tuple | list) else (series,)
    return tuple(count("series", length) for length in lengths)


def step_count(steps: int | None, given_times: ArrayLike | None) -> int:
    """The length of a run that has no readings to give it."""
    if steps is not None:
        return count("steps", steps)
    if given_times is None:
        raise TypeError("steps or times must be given")
    return int(times(given_times, None).shape[-1])
