"""The eigenvalues that set how fast the rounds converge."""

import numpy as np

from .._base.aliases import Array
from ._graph import Graph
from ._plan import Plan, Weights, mix, plain_plan

_SETTLED = 0.02  # Of an eigenvalue's distance from 1 or -1.
# The estimates lie inside the spectrum, and Chebyshev rounds blow up whatever lies below it.
_MARGIN = 0.01
_LEAST_ITERATIONS = 150
_MOST_ITERATIONS = 3000


def make_plan(graphs: tuple[Graph, ...], rounds: int, weights: Weights) -> Plan:
    plan = plain_plan(graphs, rounds, weights)
    if weights != "chebyshev":
        return plan
    return plan._replace(stages=tuple((graph._core, *metropolis_span(graph)) for graph in graphs))


def metropolis_span(graph: Graph) -> tuple[float, float]:
    if "span" not in graph._found:
        graph._found["span"] = span(graph, "metropolis", None, np.ones(graph.n_nodes), _MARGIN)
    found: tuple[float, float] = graph._found["span"]
    return found


def span(
    graph: Graph, weights: Weights, sees: Array | None, limit: Array, margin: float = 0.0
) -> tuple[float, float]:
    """The least and greatest eigenvalues of a round on an undirected graph, but for each
    component's 1, by Lanczos's method. `limit` is in proportion to the weights of the limit.
    The least is lowered by `margin` unless it is exact.
    """
    plan, labels = plain_plan((graph,), 1, weights), graph._components
    totals = np.bincount(labels, limit)

    def without_mean(values: Array) -> Array:
        centred: Array = values - (np.bincount(labels, limit * values) / totals)[labels]
        return centred

    before: Array = np.zeros(graph.n_nodes)
    now = without_mean(np.random.default_rng(0).standard_normal(graph.n_nodes))
    diagonal: list[float] = []
    norms = [float(np.sqrt(limit @ now**2))]
    if len(totals) == graph.n_nodes:
        return 0.0, 0.0
    due = min(2 * graph.n_nodes, _LEAST_ITERATIONS)
    while True:
        now = now / norms[-1]
        after = mix(plan, now, sees) - norms[-1] * before
        diagonal.append(float(limit @ (now * after)))
        before, now = now, without_mean(after - diagonal[-1] * now)
        norms.append(float(np.sqrt(limit @ now**2)))
        is_last = norms[-1] < 1e-8 or len(diagonal) == _MOST_ITERATIONS
        if is_last or len(diagonal) == due:
            values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(norms[1:-1], -1))
            ends, errors = values[[0, -1]], norms[-1] * np.abs(vectors[-1, [0, -1]])
            if is_last or (errors <= _SETTLED * (1 - np.abs(ends))).all():
                return float(ends[0] - (margin if errors[0] > 1e-9 else 0)), float(ends[1])
            due += due // 2
