"""One function of a model, with a routine for each shape of u, aux and z that it has met.

Those shapes are not known until a filter runs. So that captured values are read when the model is
made, and a model can be stored without its functions, the likely shapes are traced at once.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, Shape
from .._base.errors import TracingWarning, warn
from .c_function import CFunction, is_c_pointer
from .namespace import captured_numbers
from .program import load_program
from .refusal import Refusal
from .routine import CallbackRoutine, Routine, TracedRoutine
from .signature import ROLES, Shapes, Signature, read_signature
from .trace import Neighbourhood, call_directly, trace

_USUAL: list[Shape] = [(), *((length,) for length in range(1, 7))]
_RARE: list[Shape] = [
    *((length,) for length in range(7, 17)),
    *itertools.product(range(2, 5), repeat=2),
]
_MOST_RARE = 10
_LONG_READINGS = range(4, 65)


def _as_function(role: str, source: Any, states: int) -> Callable[..., Any]:
    if is_c_pointer(source):
        raise TypeError(
            f"{role} is a C function pointer; say what it reads and writes with "
            f"filtrum.CFunction({role}, outputs, u=, aux=)"
        )
    if callable(source):
        function: Callable[..., Any] = source
        return function
    if source is None or isinstance(source, str):
        raise TypeError(f"{role} must be a function or a matrix, got {source!r}")
    matrix = check.real(role, check.state_map(role, source, states, state_axis=-1))
    if matrix.ndim > 2:
        raise ValueError(f"{role} must be a function or one matrix, got shape {matrix.shape}")
    return lambda x: matrix @ x


class ModelFunction:
    """`source` is what the user gave; it is None if only programs were stored."""

    def __init__(self, role: str, source: Any, near: Neighbourhood) -> None:
        self.source = source
        self.compiled = True
        self.default_dt: float | None = None
        self.near = near
        self._routines: dict[Shapes, Routine] = {}
        self._function: Callable[..., Any] | None = None
        states = len(near.mean)
        if isinstance(source, CFunction):
            routine = source._routine(role, states)
            self.signature, self._routines[routine.shapes] = routine.signature, routine
            return
        self._function = _as_function(role, source, states)
        self.signature, self.default_dt = read_signature(role, self._function, states)
        if self.default_dt is not None:
            self.default_dt = check.non_negative(f"the default dt of {role}", self.default_dt)
        self._captured = captured_numbers(self._function)
        if any(map(self.takes, Shapes._fields)):
            self._trace_likely_shapes(self._function)
        else:
            self.routine(None, None)

    def takes(self, name: str) -> bool:
        return self.signature.takes(name)

    @property
    def output_sizes(self) -> set[int]:
        return {routine.outputs for routine in self._routines.values()}

    def knows(self, u: Array | None, aux: Array | None, z: Array | None = None) -> bool:
        return self._shapes_of(u, aux, z) in self._routines

    @property
    def reading_sizes(self) -> set[int]:
        return {shapes.sizes()[-1] for shapes in self._routines}

    def for_states(self, near: Neighbourhood) -> "ModelFunction":
        """This one, or the same source traced for another number of states."""
        role, states = self.signature[:2]
        if states == len(near.mean):
            return self
        if self.source is None:
            raise ValueError(f"{role} was stored for {states} state(s), not {len(near.mean)}")
        return ModelFunction(role, self.source, near)

    def examples(self, count: int) -> Array:
        """Some results of a function that takes no u, aux or z."""
        routine = self.routine(None, None)
        arguments = self.signature.arguments(routine.shapes)
        points = self.near.points(count, arguments, routine.normals + routine.uniforms)
        if isinstance(routine, CallbackRoutine):
            return routine(points.T).T
        return check.instance("routine", routine, TracedRoutine).evaluate(points)

    def routine(self, u: Array | None, aux: Array | None, z: Array | None = None) -> Routine:
        """For arguments like these, which are one step's. One number fits () and (1,) alike."""
        given = self._shapes_of(u, aux, z)
        if known := self._routines.get(given):
            return known
        for name, shape in given._asdict().items():
            if shape is None and self.takes(name) and name not in self.signature.optional:
                raise ValueError(f"{self.signature.role} takes {name}, and none was given")
        spellings = [
            Shapes(*shapes)
            for shapes in itertools.product(
                *([s, (1,) if s == () else ()] if s in ((), (1,)) else [s] for s in given)
            )
        ]
        for shapes in spellings:
            if known := self._routines.get(shapes):
                return known
        errors = []
        for shapes in spellings:
            try:
                return self._routines.setdefault(shapes, self._build(shapes, u, aux, z))
            except TracingWarning:
                raise
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def _shapes_of(self, *given: Array | None) -> Shapes:
        named = zip(Shapes._fields, given, strict=True)
        return Shapes(
            *(a.shape if a is not None and self.takes(name) else None for name, a in named)
        )

    def _candidates(self, shapes: list[Shape]) -> Iterator[Shapes]:
        def options(name: str) -> list[Shape | None]:
            absent = [None] if name in self.signature.optional or not self.takes(name) else []
            return [
                *absent,
                *(s for s in shapes if self.takes(name) and (name != "z" or len(s) < 2)),
            ]

        return itertools.starmap(Shapes, itertools.product(*map(options, Shapes._fields)))

    def _trace_likely_shapes(self, function: Callable[..., Any]) -> None:
        # With several unknowns every combination is tried, so each gets fewer shapes.
        likely = _USUAL if sum(map(self.takes, Shapes._fields)) < 2 else _USUAL[:4]
        usual = list(self._candidates(list(dict.fromkeys([*likely, (self.signature.states,)]))))
        wider = _USUAL + _RARE if sum(map(self.takes, Shapes._fields)) < 3 else _USUAL
        rare = (shapes for shapes in self._candidates(wider) if shapes not in usual)
        refusal = None
        for tier, most in (usual, len(usual)), (rare, _MOST_RARE):
            if self._routines or refusal:
                break
            for shapes in tier:
                traced = trace(function, self.signature, shapes, self.near)
                if isinstance(traced, TracedRoutine):
                    self._routines[shapes] = traced
                elif not (refusal or self._routines) and self._is_real(traced, function, shapes):
                    refusal = traced
                if len(self._routines) == most:
                    break
        if refusal and not self._routines:
            self._fall_back(refusal)
        elif self.takes("z") and self._routines:
            self._trace_long_reading(function)

    def _trace_long_reading(self, function: Callable[..., Any]) -> None:
        """One made for, say, eight components also takes one number, by broadcasting."""
        for length in _LONG_READINGS:
            if shapes := self.shapes_for_reading(length):
                traced = trace(function, self.signature, shapes, self.near)
                if isinstance(traced, TracedRoutine):
                    self._routines[shapes] = traced
                return

    def shapes_for_reading(self, length: int) -> Shapes | None:
        """Some with which it takes a z of this length, if it has been traced at all."""
        for known in self._routines:
            if known.z == (length,):
                return known
        first = next(iter(self._routines), None)
        if first is None or self._function is None:
            return None
        try:
            self._try(self._function, shapes := first._replace(z=(length,)))
        except Exception:
            return None
        return shapes

    def _is_real(self, refusal: Refusal, function: Callable[..., Any], shapes: Shapes) -> bool:
        """Whether it was tracing that failed, rather than a guess at the shapes."""
        if refusal.cause not in ("other", "differs"):
            return True
        try:
            self._try(function, shapes)
        except Exception:
            return False
        return True

    def _try(self, function: Callable[..., Any], shapes: Shapes, *given: Array | None) -> Array:
        """One direct call, with made-up values for any that are not given."""
        flat: Array = self.near.points(1, self.signature.arguments(shapes))[0]
        first = self.signature.states + 2
        for values, size in zip(given, shapes.sizes(), strict=False):
            if size and values is not None and np.isfinite(values).all():
                flat[first : first + size] = values.ravel()
            first += size
        rng = np.random.default_rng(0) if self.takes("rng") else None
        return call_directly(function, self.signature, shapes, flat, rng)

    def _build(self, shapes: Shapes, *given: Array | None) -> Routine:
        role, function = self.signature.role, self._function
        if function is None:
            raise ValueError(self._wrong_shapes(shapes))
        traced = trace(function, self.signature, shapes, self.near) if self.compiled else None
        if isinstance(traced, TracedRoutine):
            self._require_unchanged(function)
            return traced
        try:
            outputs = self._try(function, shapes, *given)
        except Exception as error:
            error.add_note(f"raised by a trial call of {role}, with {self._describe(shapes)}")
            raise
        if traced is not None:
            self._fall_back(traced)
        return CallbackRoutine(self.signature, shapes, len(outputs), function)

    def _describe(self, shapes: Shapes) -> str:
        named = {"x": (self.signature.states,) if self.takes("x") else None, **shapes._asdict()}
        return (
            ", ".join(f"{name} of shape {s}" for name, s in named.items() if s is not None) or "rng"
        )

    def _wrong_shapes(self, shapes: Shapes) -> str:
        known = "; or ".join(map(self._describe, self._routines))
        way_out = ". Run the model with these shapes before saving it" if not self.source else ""
        return (
            f"{self.signature.role} takes {known}, and was given {self._describe(shapes)}{way_out}"
        )

    def _require_unchanged(self, function: Callable[..., Any]) -> None:
        """A late trace must see what the first one saw."""
        first = next(iter(self._routines.values()), None)
        if isinstance(first, TracedRoutine):
            again = trace(function, self.signature, first.shapes, self.near)
            same = isinstance(again, TracedRoutine) and again.program.is_same_as(first.program)
        else:
            same = captured_numbers(function) == self._captured
        if not same:
            raise ValueError(
                f"{self.signature.role} must be traced again for a new shape of u or aux, but the "
                "values that it captures have changed since the model was made; make it again"
            )

    def _fall_back(self, refusal: Refusal) -> None:
        warn(refusal.message(self.signature.role), TracingWarning)
        self.compiled = False

    def check_as_covariance(self) -> None:
        """Catches at once a Q that is wrong for every step."""
        routine = self._routines.get(Shapes())
        if isinstance(routine, TracedRoutine) and not (self.takes("x") or self.takes("t")):
            n = self.signature.states
            value = self.examples(1).reshape(n, n)
            check.covariance(f"Q({self.near.dt:g})", value, n)

    def store(self) -> dict[str, Any]:
        """Plain values, and the user's function only if it cannot be done without."""
        programs = [
            (tuple(shapes), routine.program._asdict())
            for shapes, routine in self._routines.items()
            if isinstance(routine, TracedRoutine)
        ]
        return {
            "signature": self.signature._asdict(),
            "programs": programs,
            "source": None if programs and self.compiled else self.source,
            "compiled": self.compiled,
            "default_dt": self.default_dt,
        }

    @classmethod
    def restore(cls, role: str, stored: dict[str, Any], near: Neighbourhood) -> Self:
        restored = object.__new__(cls)
        signature = restored.signature = Signature(**stored["signature"])
        restored.source = restored._function = stored["source"]
        restored.compiled, restored.default_dt = stored["compiled"], stored["default_dt"]
        restored.near, restored._routines = near, {}
        restored._captured = captured_numbers(restored._function)
        states = len(near.mean)
        names = {*signature.by_position, *signature.by_name}
        if signature[:2] != (role, states) or not names <= set(sum(ROLES[role], ())):
            raise ValueError(f"a stored model function is damaged: {role} has {signature}")
        for each, fields in stored["programs"]:
            shapes = Shapes(*each)
            program = load_program(fields, signature.arguments(shapes))
            outputs = len(program.results)
            if signature.outputs not in (None, outputs):
                raise ValueError(
                    f"a stored model function is damaged: {role} has {outputs} results"
                )
            restored._routines[shapes] = TracedRoutine(signature, shapes, program)
        return restored


def neighbourhood(x0: Array, P0: Array, dt: float | None) -> Neighbourhood:
    """Around the first prior, if there are several."""
    n = P0.shape[-1]
    mean = x0.reshape(-1, n)[0] if x0.size else np.zeros(n)
    deviation = np.sqrt(P0.reshape(-1, n, n)[0].diagonal()) if P0.size else np.ones(n)
    return Neighbourhood(mean, np.where(deviation > 0, deviation, 1.0), dt or math.e / 20)
