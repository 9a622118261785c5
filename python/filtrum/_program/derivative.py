"""Exact Jacobians, by carrying each value's nonzero derivatives forward through a program."""

from collections.abc import Callable
from typing import Any

from .graph import Graph
from .program import Program
from .scalar import Scalar, apply, where


def _sign(a: Scalar) -> Any:
    return where(a > 0, 1.0, 0.0) - where(a < 0, 1.0, 0.0)


def _root(a: Scalar) -> Any:
    return apply("sqrt", a)


# The derivative of y by each operand. A kink takes the slope of one side, or zero.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: -y * (1 / b)),
    "chain": (lambda y, a, b: b, lambda y, a, b: a),
    "negative": (lambda y, a: -1.0,),
    "absolute": (lambda y, a: _sign(a),),
    "sqrt": (lambda y, a: 0.5 / y,),
    "cbrt": (lambda y, a: 1 / (3 * y * y),),
    "hypot": (
        lambda y, a, b: apply("chain", a, 1 / y),
        lambda y, a, b: apply("chain", b, 1 / y),
    ),
    "remainder": (lambda y, a, b: 1.0, lambda y, a, b: apply("rint", (y - a) / b)),
    "fmod": (lambda y, a, b: 1.0, lambda y, a, b: apply("rint", (y - a) / b)),
    "copysign": (lambda y, a, b: _sign(a) * _sign(y), lambda y, a, b: 0.0),
    "power": (
        lambda y, a, b: apply("chain", b, a ** (b - 1)),
        lambda y, a, b: apply("chain", y, apply("log", a)),
    ),
    "exp": (lambda y, a: y,),
    "expm1": (lambda y, a: apply("exp", a),),
    "log": (lambda y, a: 1 / a,),
    "log1p": (lambda y, a: 1 / (1 + a),),
    "sin": (lambda y, a: apply("cos", a),),
    "cos": (lambda y, a: -apply("sin", a),),
    "tan": (lambda y, a: 1 + y * y,),
    "arcsin": (lambda y, a: 1 / _root((1 - a) * (1 + a)),),
    "arccos": (lambda y, a: -1 / _root((1 - a) * (1 + a)),),
    "arctan": (lambda y, a: 1 / (1 + a * a),),
    "arctan2": (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    "sinh": (lambda y, a: apply("cosh", a),),
    "cosh": (lambda y, a: apply("sinh", a),),
    "tanh": (lambda y, a: 1 / apply("cosh", a) ** 2,),
    "arcsinh": (lambda y, a: 1 / apply("hypot", a, 1.0),),
    "arccosh": (lambda y, a: 1 / _root((a - 1) * (a + 1)),),
    "arctanh": (lambda y, a: 1 / ((1 - a) * (1 + a)),),
}
_FLAT = frozenset(("less", "less_equal", "equal", "floor", "rint"))
# These are infinitely steep at zero, yet |v| v has a derivative there, since v.v is flat.
_STEEP = frozenset(("sqrt", "cbrt", "power"))

_Slopes = dict[int, int]  # The node of the derivative by each state that has one.


def _chosen(graph: Graph, name: str, operands: list[int], slopes: list[_Slopes]) -> _Slopes:
    """Selects, so that a NaN in the branch not taken stays there."""
    if name == "where":
        first_wins = operands[0]
    else:
        first_wins = graph.apply("less_equal", *operands[:: 1 if name == "minimum" else -1])
    first, second = slopes[-2:]
    return {
        i: graph.apply("where", first_wins, first.get(i, graph.zero), second.get(i, graph.zero))
        for i in sorted(first.keys() | second.keys())
    }


def _chained(
    graph: Graph, name: str, node: int, operands: list[int], slopes: list[_Slopes]
) -> _Slopes:
    total: _Slopes = {}
    values = [Scalar(graph, i) for i in (node, *operands)]
    product = "chain" if name in _STEEP else "multiply"
    for partial_of, inner in zip(_PARTIALS[name], slopes, strict=True):
        if not inner:
            continue
        partial = partial_of(*values)
        outer = partial.node if isinstance(partial, Scalar) else graph.constant(partial)
        for i, slope in inner.items():
            if i in total and partial.__class__ is float and partial == -1:
                total[i] = graph.apply("subtract", total[i], slope)
                continue
            term = graph.apply(product, slope, outer)
            total[i] = graph.apply("add", total[i], term) if i in total else term
    return total


def with_jacobian(program: Program, states: int) -> Program:
    """The program's results, then their derivatives by its first `states` arguments, by rows."""
    graph = Graph(program.arguments)
    nodes = graph.include(program)
    slopes: list[_Slopes] = [
        {i: graph.one} if i < states else {} for i in range(program.first_step)
    ]
    for node, (name, *places) in zip(nodes[program.first_step :], program.steps, strict=True):
        operands, inner = [nodes[i] for i in places], [slopes[i] for i in places]
        if name in _FLAT or not any(inner):
            slopes.append({})
        elif name in ("where", "minimum", "maximum"):
            slopes.append(_chosen(graph, name, operands, inner))
        else:
            slopes.append(_chained(graph, name, node, operands, inner))
    jacobian = [slopes[k].get(i, graph.zero) for k in program.results for i in range(states)]
    return graph.freeze([*(nodes[k] for k in program.results), *jacobian])
