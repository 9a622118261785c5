"""One function of a model, with a routine for each shape of u and aux that it has met.

Those shapes are not known until a filter runs. So that captured values are read when the model is
made, and a model can be stored without its functions, the likely shapes are traced at once.
"""

import itertools
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, Self

import numpy as np

from .. import _arguments as check
from .._errors import TracingWarning
from .._typing import Array, Shape
from .c_function import CFunction, is_c_pointer
from .program import load_program
from .refusal import Refusal, is_ours
from .routine import CallbackRoutine, Routine, TracedRoutine
from .signature import NAMES, Shapes, Signature, read_signature
from .trace import Neighbourhood, call_directly, trace

_USUAL: list[Shape] = [(), *((length,) for length in range(1, 7))]
_RARE: list[Shape] = [
    *((length,) for length in range(7, 17)),
    *itertools.product(range(2, 5), repeat=2),
]
_MOST_RARE = 10


def _warn(message: str) -> None:
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and is_ours(frame.f_code):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, TracingWarning, stacklevel=level)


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
        if self.takes("u") or self.takes("aux"):
            self._trace_likely_shapes(self._function)
        else:
            self.routine(None, None)

    def takes(self, name: str) -> bool:
        return self.signature.takes(name)

    @property
    def output_sizes(self) -> set[int]:
        return {routine.outputs for routine in self._routines.values()}

    def knows(self, u: Array | None, aux: Array | None) -> bool:
        return self._shapes_of(u, aux) in self._routines

    def routine(self, u: Array | None, aux: Array | None) -> Routine:
        """For arguments like these, which are one step's. One number fits () and (1,) alike."""
        given = self._shapes_of(u, aux)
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
                return self._routines.setdefault(shapes, self._build(shapes, u, aux))
            except TracingWarning:
                raise
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def _shapes_of(self, u: Array | None, aux: Array | None) -> Shapes:
        return Shapes(
            u.shape if u is not None and self.takes("u") else None,
            aux.shape if aux is not None and self.takes("aux") else None,
        )

    def _candidates(self, shapes: list[Shape]) -> Iterator[Shapes]:
        def options(name: str) -> list[Shape | None]:
            absent = [None] if name in self.signature.optional or not self.takes(name) else []
            return [*absent, *(shapes if self.takes(name) else ())]

        return itertools.starmap(Shapes, itertools.product(options("u"), options("aux")))

    def _trace_likely_shapes(self, function: Callable[..., Any]) -> None:
        usual = list(self._candidates(list(dict.fromkeys([*_USUAL, (self.signature.states,)]))))
        rare = (shapes for shapes in self._candidates(_USUAL + _RARE) if shapes not in usual)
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

    def _is_real(self, refusal: Refusal, function: Callable[..., Any], shapes: Shapes) -> bool:
        """Whether it was tracing that failed, rather than a guess at the shapes."""
        if refusal.cause not in ("other", "differs"):
            return True
        try:
            call_directly(function, self.signature, shapes, self._example(shapes, None, None))
        except Exception:
            return False
        return True

    def _example(self, shapes: Shapes, *given: Array | None) -> Array:
        flat: Array = self.near.points(1, self.signature.arguments(shapes))[0]
        first = self.signature.states + 2
        for values, size in zip(given, shapes.sizes(), strict=True):
            if size and values is not None and np.isfinite(values).all():
                flat[first : first + size] = values.ravel()
            first += size
        return flat

    def _build(self, shapes: Shapes, u: Array | None, aux: Array | None) -> Routine:
        role, function = self.signature.role, self._function
        if function is None:
            raise ValueError(self._wrong_shapes(shapes))
        traced = trace(function, self.signature, shapes, self.near) if self.compiled else None
        if isinstance(traced, TracedRoutine):
            self._require_unchanged(function)
            return traced
        try:
            outputs = call_directly(function, self.signature, shapes, self._example(shapes, u, aux))
        except Exception as error:
            error.add_note(f"raised by a trial call of {role}, with {self._describe(shapes)}")
            raise
        if traced is not None:
            self._fall_back(traced)
        return CallbackRoutine(self.signature, shapes, len(outputs), function)

    def _describe(self, shapes: Shapes) -> str:
        named = {"x": (self.signature.states,), **shapes._asdict()}
        return ", ".join(f"{name} of shape {s}" for name, s in named.items() if s is not None)

    def _wrong_shapes(self, shapes: Shapes) -> str:
        known = "; or ".join(map(self._describe, self._routines))
        way_out = ". Run the model with these shapes before saving it" if not self.source else ""
        return (
            f"{self.signature.role} takes {known}, and was given {self._describe(shapes)}{way_out}"
        )

    def _require_unchanged(self, function: Callable[..., Any]) -> None:
        """A late trace must see what the first one saw."""
        first = next(iter(self._routines.values()), None)
        if not isinstance(first, TracedRoutine):
            return
        again = trace(function, self.signature, first.shapes, self.near)
        if not (isinstance(again, TracedRoutine) and again.program.is_same_as(first.program)):
            raise ValueError(
                f"{self.signature.role} must be traced again for a new shape of u or aux, but the "
                "values that it captures have changed since the model was made; make it again"
            )

    def _fall_back(self, refusal: Refusal) -> None:
        _warn(refusal.message(self.signature.role))
        self.compiled = False

    def check_as_covariance(self) -> None:
        """Catches at once a Q that is wrong for every step."""
        routine = self._routines.get(Shapes())
        if isinstance(routine, TracedRoutine) and not (self.takes("x") or self.takes("t")):
            n = self.signature.states
            value = routine.evaluate(self._example(Shapes(), None, None)[None]).reshape(n, n)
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
        states = len(near.mean)
        names = {*signature.by_position, *signature.by_name}
        if signature[:2] != (role, states) or not names <= set(NAMES):
            raise ValueError(f"a stored model function is damaged: {role} has {signature}")
        for both, fields in stored["programs"]:
            shapes = Shapes(*both)
            program = load_program(fields, signature.arguments(shapes))
            outputs = len(program.results)
            if outputs != {"f": states, "Q": states**2}.get(role, outputs):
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
