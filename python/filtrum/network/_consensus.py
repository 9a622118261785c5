"""Consensus on plain values."""

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import double_dtype
from .._base.resources import require_memory
from ._graph import Graph, Graphs, as_graphs
from ._plan import Weights, check_rounds, check_weights, mix
from ._spectrum import make_plan


def check_sees(sees: ArrayLike | None, nodes: int, weights: Weights) -> Array | None:
    if sees is None:
        return None
    if weights != "paper":
        raise ValueError(f"sees is for weights='paper', and would change nothing with {weights!r}")
    flags = check.flags("sees", sees)
    if flags.shape not in ((), (nodes,)):
        raise ValueError(
            f"sees must have a flag for each of {nodes} nodes, got shape {flags.shape}"
        )
    return np.array(np.broadcast_to(flags, nodes))


def round_bytes(graphs: tuple[Graph, ...], weights: Weights, width: int) -> int:
    """The memory that the rounds take, with `width` doubles at each node."""
    links = max(len(graph._sources) for graph in graphs)
    rows = 3 * graphs[0].n_nodes + (links if weights == "running-push-sum" else 0)
    return 8 * (rows * (width + 8) + links)


def consensus(
    graph: Graphs,
    values: ArrayLike,
    rounds: int,
    weights: Weights = "metropolis",
    *,
    sees: ArrayLike | None = None,
    loss: float = 0.0,
    seed: int | None = None,
) -> Array:
    """What each node holds after `rounds` of blending its values with its neighbours'.

    Args:
        graph: One, or a list with one for each round.
        values: (nodes, ...), real or complex.
        rounds: How many.
        weights: ``"metropolis"``, ``"chebyshev"``, ``"push-sum"`` and ``"running-push-sum"`` tend
            to the mean; ``"equal"`` and ``"paper"`` to a mean weighted by degree.
        sees: For ``"paper"``, a flag for each node. A blind one gives its own value no weight.
        loss: The chance that a message is lost. Only ``"running-push-sum"`` then keeps the mean.
        seed: Decides which are lost.
    """
    graphs, rounds = as_graphs(graph), check_rounds(rounds)
    nodes, loss = graphs[0].n_nodes, check.share("loss", loss, may_be_zero=True)
    check_weights(weights, graphs, loss > 0)
    if len(graphs) not in (1, rounds):
        raise ValueError(f"graph lists {len(graphs)} graphs, and there are {rounds} rounds")
    if len(graphs) > 1 and weights in ("chebyshev", "running-push-sum"):
        raise ValueError(f"weights={weights!r} needs one graph for all the rounds")
    given = check.finite("values", values)
    if given.shape[:1] != (nodes,):
        raise ValueError(f"values must have shape ({nodes}, ...), a row a node, got {given.shape}")
    flags, dtype = check_sees(sees, nodes, weights), double_dtype(given)
    key = check.seed(seed) if loss or seed is not None else 0
    if given.size == 0:
        return given.astype(dtype)
    width = given.size // nodes * dtype.itemsize // 8
    require_memory(
        round_bytes(graphs, weights, width) + 16 * nodes * width,
        f"consensus on {width:,} values at each of {nodes:,} nodes",
        "take fewer values at a time",
    )
    plan = make_plan(graphs, rounds, weights)._replace(loss=loss, seed=key)
    doubles = np.ascontiguousarray(given, dtype).reshape(nodes, -1).view(float)
    return mix(plan, doubles, flags).view(dtype).reshape(given.shape)
