"""Who hears whom."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, first_nonzero, read_only
from .._base.fields import Alias
from .._base.resources import require_memory
from .._base.storage import pack, unpack
from .._build import _core
from ._proximity import close_pairs

_MOST_IDS = 2**31 - 2
_BYTES_A_NODE = 60


def _is_sparse(value: object) -> bool:
    return hasattr(value, "tocoo")


def _checked_edges(edges: ArrayLike) -> Array:
    if _is_sparse(edges) or hasattr(edges, "is_directed"):
        raise TypeError(
            f"edges must list pairs of nodes, got {type(edges).__name__}; use Graph.from_adjacency "
            "or Graph.from_networkx"
        )
    is_lazy = hasattr(edges, "__iter__") and not hasattr(edges, "__array__")
    array = check.finite_real("edges", list(edges) if is_lazy else edges)
    if array.size == 0:
        return np.zeros((0, 2), np.int64)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype == bool:
        raise ValueError(
            f"edges must be pairs of node numbers, of shape (k, 2), got {array.dtype} of shape "
            f"{array.shape}; for a matrix, use Graph.from_adjacency"
        )
    if (odd := (array < 0) | (array >= _MOST_IDS) | (array % 1 != 0)).any():
        at = first_nonzero(odd)
        raise ValueError(
            f"{check.entry('edges', at)} must be a node number from 0, got {array[at]}"
        )
    return array.astype(np.int64)


class Graph:
    """The links between nodes, which are numbered from 0. It is immutable.

    Args:
        edges: Pairs ``(a, b)``. Repeats, and links from a node to itself, are ignored.
        n_nodes: By default, one more than the highest number in `edges`.
        directed: Whether ``(a, b)`` means only that a sends to b.
    """

    __module__ = "filtrum.network"
    __slots__ = ("_core", "_directed", "_first", "_found", "_sources")

    directed = Alias[bool]("_directed")

    def __init__(
        self, edges: ArrayLike, n_nodes: int | None = None, directed: bool = False
    ) -> None:
        pairs = _checked_edges(edges)
        needed = int(pairs.max(initial=-1)) + 1
        if n_nodes is None and not needed:
            raise ValueError("n_nodes must be given for a graph with no edges")
        count = needed if n_nodes is None else check.count("n_nodes", n_nodes, 1, _MOST_IDS)
        if count < needed:
            raise ValueError(f"edges name node {needed - 1}, and n_nodes is {count}")
        require_memory(_BYTES_A_NODE * count, f"a graph of {count:,} nodes", "number them from 0")
        self._directed = check.flag("directed", directed)
        a, b = pairs[pairs[:, 0] != pairs[:, 1]].T
        keys = np.sort(b * count + a if directed else np.r_[b * count + a, a * count + b])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        check.count("the number of links", len(keys), most=_MOST_IDS)
        self._first = read_only(
            np.searchsorted(keys, count * np.arange(count + 1)).astype(np.int32)
        )
        self._sources = read_only((keys % count).astype(np.int32))
        self._core = _core.Graph(self._first, self._sources)
        self._found: dict[str, Any] = {}  # What has been worked out about it.

    @classmethod
    def from_adjacency(cls, adjacency: ArrayLike, directed: bool | None = None) -> Self:
        """From a dense or SciPy sparse matrix, in which a non-zero ``[a, b]`` means a sends to b.

        By default the graph is directed if some link goes one way only.
        """
        entries = adjacency.tocoo() if _is_sparse(adjacency) else None
        matrix = as_numbers("adjacency", adjacency) if entries is None else entries
        if len(shape := matrix.shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise ValueError(f"adjacency must be square, of shape (nodes, nodes), got {shape}")
        values = check.finite_real("adjacency", matrix if entries is None else entries.data)
        if (values < 0).any():
            raise ValueError(f"adjacency must not be negative, got {values.min()}")
        edges = np.column_stack(matrix.nonzero())
        if directed is not None:
            return cls(edges, shape[0], directed)
        one_way, both_ways = cls(edges, shape[0], True), cls(edges, shape[0])
        return both_ways if len(both_ways._sources) == len(one_way._sources) else one_way

    @classmethod
    def from_networkx(cls, graph: Any) -> Self:
        """Nodes that are named 0 to N - 1 keep their numbers. Others go in the graph's order."""
        if not hasattr(graph, "is_directed"):
            raise TypeError(f"graph must be a NetworkX graph, got {type(graph).__name__}")
        names = list(graph)
        if set(names) == set(range(len(names))):
            names.sort()
        numbers = {name: number for number, name in enumerate(names)}
        edges = [(numbers[a], numbers[b]) for a, b in graph.edges()]
        return cls(edges, len(names), graph.is_directed())

    @classmethod
    def from_positions(cls, positions: ArrayLike, radius: float) -> Self:
        """Links the nodes at `positions`, (nodes, dims), that are at most `radius` apart."""
        points = check.finite_real("positions", positions).astype(float)
        if points.ndim not in (1, 2) or not points.size:
            raise ValueError(f"positions must have shape (nodes, dims), got {points.shape}")
        pairs = close_pairs(points.reshape(len(points), -1), check.positive("radius", radius))
        return cls(pairs, len(points))

    @property
    def n_nodes(self) -> int:
        return len(self._first) - 1

    @property
    def edges(self) -> Array:
        """(k, 2). An undirected link is listed once."""
        pairs = np.column_stack([self._sources, self._targets])
        return pairs if self._directed else pairs[pairs[:, 0] < pairs[:, 1]]

    @property
    def degree(self) -> Array:
        """How many nodes each one hears."""
        return np.diff(self._first).astype(np.int64)

    @property
    def diameter(self) -> int:
        """The most hops between linked nodes, as two searches find it, so from below."""
        if "diameter" not in self._found:
            labels = self._components
            crosses = labels[self._sources] != labels[self._targets]
            members = np.unique(labels, return_index=True)[1]
            out = self._hops_to(np.delete(members, labels[self._sources[crosses]]))
            furthest = np.lexsort((out, labels))[np.bincount(labels).cumsum() - 1]
            self._found["diameter"] = int(max(out.max(), self._hops_to(furthest).max()))
        return int(self._found["diameter"])

    def neighbours(self, node: int) -> tuple[int, ...]:
        """Those that `node` hears."""
        node = self._node("node", node)
        return tuple(self._sources[self._first[node] : self._first[node + 1]].tolist())

    def listeners(self, node: int) -> tuple[int, ...]:
        """Those that hear `node`."""
        if not self._directed:
            return self.neighbours(node)
        return tuple(self._targets[self._sources == self._node("node", node)].tolist())

    def _node(self, name: str, value: int) -> int:
        return check.count(name, value, most=self.n_nodes - 1)

    @property
    def _targets(self) -> Array:
        return np.repeat(np.arange(self.n_nodes), self.degree)

    @property
    def _components(self) -> Array:
        """The label of each node's strongly connected component."""
        labels = np.empty(self.n_nodes, np.int32)
        self._core.label_components(labels)
        return labels

    def _hops_to(self, goals: ArrayLike) -> Array:
        """-1 where there is no path."""
        hops = np.full(self.n_nodes, -1, np.int32)
        hops[goals] = 0
        self._core.count_hops(hops)
        return hops

    def __repr__(self) -> str:
        links = len(self._sources) // (1 if self._directed else 2)
        return f"Graph(nodes={self.n_nodes}, edges={links}{', directed' * self._directed})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[bool, bytes, bytes]:
        return self._directed, self._first.tobytes(), self._sources.tobytes()

    def __getstate__(self) -> dict[str, Any]:
        return pack(edges=self.edges, n_nodes=self.n_nodes, directed=self._directed)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        Graph.__init__(self, **unpack(stored))


Graphs: TypeAlias = Graph | Sequence[Graph]


def require_graph(graph: object) -> Graph:
    if not isinstance(graph, Graph):
        raise TypeError(
            f"graph must be a filtrum.network.Graph, got {type(graph).__module__}."
            f"{type(graph).__name__}; see Graph.from_networkx and Graph.from_adjacency"
        )
    return graph


def as_graphs(graph: Graphs) -> tuple[Graph, ...]:
    checked = tuple(
        map(require_graph, graph if isinstance(graph, list | tuple) and graph else [graph])
    )
    if len(sizes := {one.n_nodes for one in checked}) > 1:
        raise ValueError(f"the graphs must have the same nodes, got {sorted(sizes)}; give n_nodes")
    return checked
