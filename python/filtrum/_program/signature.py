"""How a model function is called, and how what it returns is read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Shape

NAMES = ("x", "u", "dt", "t", "aux")


class Shapes(NamedTuple):
    """Of one step's u and aux; None where it is not passed."""

    u: Shape | None = None
    aux: Shape | None = None

    def sizes(self) -> tuple[int, int]:
        u, aux = (0 if shape is None else math.prod(shape) for shape in self)
        return u, aux


class Signature(NamedTuple):
    role: str  # "f", "h" or "Q".
    states: int
    by_position: tuple[str, ...]
    by_name: tuple[str, ...]
    optional: tuple[str, ...]

    def takes(self, name: str) -> bool:
        return name in self.by_position or name in self.by_name

    def arguments(self, shapes: Shapes) -> int:
        """The length of the flat vector (x, dt, t, u, aux)."""
        return self.states + 2 + sum(shapes.sizes())

    def caller(self, function: Callable[..., Any], shapes: Shapes) -> Callable[[Array], Any]:
        """A function of the flat vector, which it may change."""
        n = self.states
        places: dict[str, tuple[int | slice, Shape]] = {
            "x": (slice(n), ()),
            "dt": (n, ()),
            "t": (n + 1, ()),
        }
        first = n + 2
        for name, shape, size in zip(shapes._fields, shapes, shapes.sizes(), strict=True):
            if shape is not None:
                places[name] = (slice(first, first + size) if shape else first, shape)
            first += size
        positional = [places[name] for name in self.by_position]
        named = [(name, *places[name]) for name in self.by_name if name in places]
        if self.by_position == ("x",) and not named:
            return lambda flat: function(flat[:n])

        def call(flat: Array) -> Any:
            return function(
                *[flat[at].reshape(s) if len(s) > 1 else flat[at] for at, s in positional],
                **{name: flat[at].reshape(s) if len(s) > 1 else flat[at] for name, at, s in named},
            )

        return call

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
        if not is_vector or (self.role == "f" and array.size != n):
            needed = f"the {n} state(s)" if self.role == "f" else "a scalar or a vector"
            raise ValueError(f"{self.role} must return {needed}, got shape {array.shape}")
        return array.ravel()


def read_signature(
    role: str, function: Callable[..., Any], states: int
) -> tuple[Signature, float | None]:
    """Also returns the function's default for dt, if it has one."""
    import inspect

    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # A builtin, such as np.sin.
        parameters = [inspect.Parameter("first", inspect.Parameter.POSITIONAL_ONLY)]
    by_position: list[str] = []
    by_name: list[str] = []
    optional, default_dt = [], None
    for place, parameter in enumerate(parameters):
        name, has_default = parameter.name, parameter.default is not parameter.empty
        if place == 0 and parameter.kind != parameter.KEYWORD_ONLY:
            if role != "Q" and name in NAMES[1:]:
                raise TypeError(f"{role} must take the state first, but takes {name}")
            if name not in NAMES and not (role == "Q" and has_default):
                name = "dt" if role == "Q" else "x"
                by_position.append(name)
                continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if name not in NAMES or name in by_position:
            if has_default:
                continue
            raise TypeError(
                f"{role} takes an argument named {name!r}, and can be given only the state and "
                "u, dt, t and aux, by those names; bind others with a default or functools.partial"
            )
        in_order = place == len(by_position) and parameter.kind != parameter.KEYWORD_ONLY
        (by_position if in_order and not has_default else by_name).append(name)
        if has_default and name in Shapes._fields:
            optional.append(name)
        if has_default and name == "dt" and parameter.default is not None:
            default_dt = parameter.default
    signature = Signature(role, states, tuple(by_position), tuple(by_name), tuple(optional))
    if role != "Q" and not signature.takes("x"):
        raise TypeError(f"{role} must take the state as its first argument")
    return signature, default_dt
