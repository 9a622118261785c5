"""Calls a function on traced values, and checks the program against direct calls."""

from collections.abc import Callable
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array
from .array import Entry, Traced
from .draws import Draws
from .graph import Graph
from .namespace import with_traced_numpy
from .refusal import Refusal, blame, watching
from .routine import TracedRoutine
from .scalar import node_of
from .signature import Shapes, Signature

_CHECKED_POINTS = 3
_AGREEMENT = 1e-7
_ROUNDING = 1e-13


class Neighbourhood(NamedTuple):
    """Where a model is expected to run."""

    mean: Array
    deviation: Array
    dt: float

    def points(self, count: int, arguments: int, draws: int = 0) -> Array:
        """Flat vectors. The first holds the mean; the rest are scattered, but always alike."""
        n = len(self.mean)
        arguments += draws
        scatter = np.arange(1, count * arguments + 1).reshape(count, -1) ** 2 * 0.6180339887 % 1
        points = scatter + 0.5 * (np.arange(arguments) < arguments - draws)
        points[:, :n] = self.mean + (2 * scatter[:, :n] - 1) * self.deviation
        points[0, :n] = self.mean
        points[:, n : n + 2] = self.dt
        points[:, n + 1] *= np.arange(1, count + 1)
        return points


def _calls_of(error: BaseException) -> list[tuple[CodeType, int, int]]:
    calls, link = [], error.__traceback__
    while link:
        calls.append((link.tb_frame.f_code, link.tb_lineno, link.tb_lasti))
        link = link.tb_next
    return calls[::-1]


def _at_definition(cause: str, function: Any) -> Refusal:
    function = getattr(function, "func", function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return Refusal(cause, *((code.co_filename, code.co_firstlineno) if code else ("<unknown>", 0)))


def call_directly(
    function: Callable[..., Any], signature: Signature, shapes: Shapes, flat: Array, rng: Any
) -> Array:
    with np.errstate(all="ignore"):
        result = signature.caller(function, shapes)(flat.copy(), rng)
    return signature.flat_result(result).astype(float)


def _agrees(function: Callable[..., Any], routine: TracedRoutine, near: Neighbourhood) -> bool:
    signature, shapes = routine.signature, routine.shapes
    first = signature.arguments(shapes)
    points = near.points(_CHECKED_POINTS, first, routine.normals + routine.uniforms)

    def call(flat: Array) -> Array:
        draws = {"normal": iter(flat[first:]), "uniform": iter(flat[first + routine.normals :])}
        rng = Draws(lambda kind: next(draws[kind]), is_strict=False)
        return call_directly(function, signature, shapes, flat, rng)

    try:
        direct, again = np.array([call(flat) for flat in points]), call(points[0])
    except Exception:
        return False
    traced = routine.evaluate(points)
    if direct.shape != traced.shape or not np.array_equal(again, direct[0], equal_nan=True):
        return False
    defined = np.isfinite(direct)
    direct, traced = np.where(defined, direct, 0), np.where(defined, traced, 0)
    # An output that cancels to nothing still carries the rounding of the others.
    allowed = _AGREEMENT * np.abs(direct).max(axis=0) + _ROUNDING * np.abs(direct).max()
    return bool((np.abs(traced - direct) <= allowed).all())


def trace(
    function: Callable[..., Any], signature: Signature, shapes: Shapes, near: Neighbourhood
) -> TracedRoutine | Refusal:
    """A refusal whose cause is "other" may be only an error that a direct call would raise too."""
    graph = Graph(signature.arguments(shapes))
    flat = np.array([Entry(graph, i) for i in range(graph.arguments)], object).view(Traced)
    rng = Draws(lambda kind: Entry(graph, graph.draw(kind)), is_strict=True)
    with watching() as refusals, np.errstate(all="ignore"):
        try:
            result = signature.caller(with_traced_numpy(function), shapes)(flat, rng)
            results = [node_of(graph, value) for value in signature.flat_result(result)]
        except Exception as error:
            refusals.append(blame("other", _calls_of(error)))
    if refusals:
        return refusals[0] if refusals[0].line else _at_definition(refusals[0].cause, function)
    routine = TracedRoutine(signature, shapes, graph.freeze(results))
    return routine if _agrees(function, routine, near) else _at_definition("differs", function)
