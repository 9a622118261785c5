"""How the rounds go, in the form that the core reads."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._build import _core
from ._graph import Graph

# Both are in the order of the core's numbers.
Weights: TypeAlias = Literal[
    "metropolis", "paper", "equal", "chebyshev", "push-sum", "running-push-sum"
]
Scheme: TypeAlias = Literal["capped", "hybrid", "icf", "measurements", "paper"]
WEIGHTS: tuple[Weights, ...] = get_args(Weights)
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)


class Plan(NamedTuple):
    stages: tuple[tuple[_core.Graph, float, float], ...]
    rounds: int
    protocol: int
    scheme: int = 0
    loss: float = 0.0
    seed: int = 0


def check_rounds(rounds: int, least: int = 0) -> int:
    return check.count("rounds", rounds, least, _core.MOST_ROUNDS)


def check_weights(weights: Weights, graphs: tuple[Graph, ...], is_lossy: bool = False) -> Weights:
    check.choice("weights", weights, WEIGHTS)
    if weights in ("metropolis", "chebyshev") and any(graph.directed for graph in graphs):
        raise ValueError(
            f"weights={weights!r} needs links that go both ways; on a directed graph use 'push-sum'"
        )
    if weights == "chebyshev" and is_lossy:
        raise ValueError(
            "weights='chebyshev' needs every message to arrive; use 'metropolis' or "
            "'running-push-sum'"
        )
    return weights


def plain_plan(graphs: tuple[Graph, ...], rounds: int, weights: Weights) -> Plan:
    """For any weights but Chebyshev's."""
    return Plan(tuple((graph._core, 0.0, 0.0) for graph in graphs), rounds, WEIGHTS.index(weights))


def mix(plan: Plan, values: Array, sees: Array | None = None) -> Array:
    """`values` are contiguous doubles, with the nodes first."""
    out = np.empty_like(values)
    _core.consensus(plan, sees, values.size // len(values), values, out)
    return out
