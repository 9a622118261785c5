"""Exact Jacobians, by carrying each value's nonzero derivatives forward through a program."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .array import Entry
from .graph import Graph
from .program import Program
from .scalar import Scalar, apply, node_of, where


def _sign(a: Scalar) -> Any:
    return where(a > 0, 1.0, 0.0) - where(a < 0, 1.0, 0.0)


def _root(a: Scalar) -> Any:
    return apply("sqrt", a)


# The derivative of y by each operand, perhaps as (constant, rest).
# A kink takes the slope of one side, or zero.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: (-1.0, 1.0)),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: (-1.0, y * (1 / b))),
    "chain": (lambda y, a, b: b, lambda y, a, b: a),
    "negative": (lambda y, a: (-1.0, 1.0),),
    "absolute": (lambda y, a: _sign(a),),
    "sqrt": (lambda y, a: (0.5, 1 / y),),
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
    "cos": (lambda y, a: (-1.0, apply("sin", a)),),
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


class _Slope(NamedTuple):
    """A node times a constant. Kept apart, the 2 of a square cancels the 1/2 of its root."""

    factor: float
    node: int

    def settle(self, graph: Graph) -> int:
        return graph.apply("multiply", graph.constant(self.factor), self.node)


_Slopes = dict[int, _Slope]  # By each state that has one.


def _node(graph: Graph, slopes: _Slopes, state: int) -> int:
    return slopes[state].settle(graph) if state in slopes else graph.zero


def _sum(graph: Graph, a: _Slope, b: _Slope) -> _Slope:
    if a.node == b.node:
        return _Slope(a.factor + b.factor, a.node)
    if abs(a.factor) == abs(b.factor):
        name = "add" if a.factor == b.factor else "subtract"
        return _Slope(a.factor, graph.apply(name, a.node, b.node))
    return _Slope(1.0, graph.apply("add", a.settle(graph), b.settle(graph)))


def _chosen(graph: Graph, name: str, operands: list[int], slopes: list[_Slopes]) -> _Slopes:
    """Selects, so that a NaN in the branch not taken stays there."""
    if name == "where":
        first_wins = operands[0]
    else:
        first_wins = graph.apply("less_equal", *operands[:: 1 if name == "minimum" else -1])
    first, second = slopes[-2:]
    return {
        i: _Slope(
            1.0, graph.apply("where", first_wins, _node(graph, first, i), _node(graph, second, i))
        )
        for i in sorted(first.keys() | second.keys())
    }


def _chained(
    graph: Graph, name: str, node: int, operands: list[int], slopes: list[_Slopes]
) -> _Slopes:
    total: _Slopes = {}
    values = [Entry(graph, i) for i in (node, *operands)]
    product = "chain" if name in _STEEP else "multiply"
    for partial_of, inner in zip(_PARTIALS[name], slopes, strict=True):
        if not inner:
            continue
        partial = partial_of(*values)
        factor, varying = partial if isinstance(partial, tuple) else (1.0, partial)
        outer = node_of(graph, varying)
        for i, slope in inner.items():
            # A quotient that is flat because its divisor has overflowed stays flat.
            both = (
                ("chain", outer, slope.node) if name == "divide" else (product, slope.node, outer)
            )
            term = _Slope(factor * slope.factor, graph.apply(*both))
            total[i] = _sum(graph, total[i], term) if i in total else term
    return total


def with_jacobian(program: Program, states: int) -> Program:
    """The program's results, then their derivatives by its first `states` arguments, by rows."""
    graph = Graph(program.arguments)
    nodes = graph.include(program)
    slopes: list[_Slopes] = [
        {i: _Slope(1.0, graph.one)} if i < states else {} for i in range(program.first_step)
    ]
    for node, (name, *places) in zip(nodes[program.first_step :], program.steps, strict=True):
        operands, inner = [nodes[i] for i in places], [slopes[i] for i in places]
        if name in _FLAT or not any(inner):
            slopes.append({})
        elif name in ("where", "minimum", "maximum"):
            slopes.append(_chosen(graph, name, operands, inner))
        else:
            slopes.append(_chained(graph, name, node, operands, inner))
    jacobian = [_node(graph, slopes[k], i) for k in program.results for i in range(states)]
    return graph.freeze([*(nodes[k] for k in program.results), *jacobian])
