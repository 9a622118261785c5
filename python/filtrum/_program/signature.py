"""How a model function is called, and how what it returns is read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array, Shape

_CONTEXT = ("u", "dt", "t", "aux")
# Each role's first arguments, which may have any name, and the others that it may take by name.
ROLES = {
    "f": (("x",), _CONTEXT),
    "h": (("x",), _CONTEXT),
    "Q": ((), ("x", *_CONTEXT)),
    "initial": (("rng",), ()),
    "transition": (("x", "rng"), _CONTEXT),
    "log_likelihood": (("x", "z"), _CONTEXT),
}


class Shapes(NamedTuple):
    """Of one step's u, aux and z; None where it is not passed."""

    u: Shape | None = None
    aux: Shape | None = None
    z: Shape | None = None

    def sizes(self) -> list[int]:
        return [0 if shape is None else math.prod(shape) for shape in self]


class Signature(NamedTuple):
    role: str
    states: int
    by_position: tuple[str, ...]
    by_name: tuple[str, ...]
    optional: tuple[str, ...]

    def takes(self, name: str) -> bool:
        return name in self.by_position or name in self.by_name

    @property
    def outputs(self) -> int | None:
        """How many numbers it must return, if its role says."""
        n = self.states
        return {"f": n, "transition": n, "Q": n * n, "log_likelihood": 1}.get(self.role)

    def arguments(self, shapes: Shapes) -> int:
        """The length of the flat vector (x, dt, t, u, aux, z)."""
        return self.states + 2 + sum(shapes.sizes())

    def caller(self, function: Callable[..., Any], shapes: Shapes) -> Callable[[Array, Any], Any]:
        """A function of the flat vector, which it may change, and of the rng."""
        n = self.states
        if self.by_position == ("x",) and not self.by_name:
            return lambda flat, rng: function(flat[:n])
        getters: dict[str, Callable[[Array, Any], Any]] = {
            "x": lambda flat, rng: flat[:n],
            "dt": lambda flat, rng: flat[n],
            "t": lambda flat, rng: flat[n + 1],
            "rng": lambda flat, rng: rng,
        }
        first = n + 2
        for name, shape, size in zip(shapes._fields, shapes, shapes.sizes(), strict=True):
            if shape is not None:
                getters[name] = _getter(first, shape)
            first += size
        positional = [getters[name] for name in self.by_position]
        named = {name: getters[name] for name in self.by_name if name in getters}
        return lambda flat, rng: function(
            *[get(flat, rng) for get in positional],
            **{name: get(flat, rng) for name, get in named.items()},
        )

    def flat_result(self, result: Any) -> Array:
        """A vector; for Q, the whole matrix by rows."""
        n = self.states
        try:
            array = np.asarray(result)
        except ValueError:
            array = np.concatenate([np.ravel(item) for item in result])
            if self.role == "Q" or len(array) != len(result):
                raise ValueError(
                    f"{self.role} returned rows of unequal length; join them with np.concatenate"
                ) from None
        if result is None or array.dtype.kind not in "biufO":
            hint = "; write a complex number as two real ones" if array.dtype.kind == "c" else ""
            got = "None" if result is None else f"dtype {array.dtype}"
            raise TypeError(f"{self.role} must return real numbers, got {got}{hint}")
        if self.role == "Q":
            if array.shape not in ((), (n,), (n, n)):
                raise ValueError(
                    f"Q must return a scalar, a diagonal of {n} or a matrix of shape ({n}, {n}), "
                    f"got shape {array.shape}"
                )
            return (np.diag(np.broadcast_to(array, n)) if array.ndim < 2 else array).ravel()
        is_vector = array.size == max(array.shape, default=1) > 0
        if not is_vector or self.outputs not in (None, array.size):
            needed = "one number" if self.role == "log_likelihood" else f"the {n} state(s)"
            raise ValueError(
                f"{self.role} must return {needed if self.outputs else 'a scalar or a vector'}, "
                f"got shape {array.shape}"
            )
        return array.ravel()


def _getter(first: int, shape: Shape) -> Callable[[Array, Any], Any]:
    place = slice(first, first + math.prod(shape)) if shape else first
    if len(shape) > 1:
        return lambda flat, rng: flat[place].reshape(shape)
    return lambda flat, rng: flat[place]


def _parameters(role: str, function: Callable[..., Any]) -> list[Any]:
    import inspect

    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # A builtin, such as np.sin.
        return [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
    if parameters and parameters[0].kind == inspect.Parameter.VAR_POSITIONAL:
        raise TypeError(
            f"{role} takes *{parameters[0].name}, so it is not known what to give it; if it is "
            "decorated, the decorator needs functools.wraps"
        )
    return [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def read_signature(
    role: str, function: Callable[..., Any], states: int
) -> tuple[Signature, float | None]:
    """Also returns the function's default for dt, if it has one."""
    leading, context = ROLES[role]
    known = (*leading, *context)
    by_position: list[str] = []
    by_name: list[str] = []
    optional, default_dt = [], None
    for place, parameter in enumerate(_parameters(role, function)):
        name, has_default = parameter.name, parameter.default is not parameter.empty
        in_order = place == len(by_position) and parameter.kind != parameter.KEYWORD_ONLY
        if in_order and place < len(leading) and (name not in known or name == leading[place]):
            if place == 0 or not has_default or name == leading[place]:
                by_position.append(leading[place])
            continue
        if place == 0 and leading:
            raise TypeError(f"{role} must take the state first, but takes {name}")
        if name not in known or name in by_position:
            if has_default:
                continue
            raise TypeError(
                f"{role} takes an argument named {name!r}, and can be given only "
                f"{', '.join(known)}; bind others with a default or functools.partial"
            )
        (by_position if in_order and not has_default else by_name).append(name)
        if has_default and name in ("u", "aux"):
            optional.append(name)
        if has_default and name == "dt":
            default_dt = parameter.default
    signature = Signature(role, states, tuple(by_position), tuple(by_name), tuple(optional))
    if missing := [name for name in leading if name != "rng" and not signature.takes(name)]:
        raise TypeError(f"{role} must take ({', '.join(leading)}), and has no {missing[0]}")
    return signature, default_dt
