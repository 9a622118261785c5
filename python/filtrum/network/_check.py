"""Whether the rounds lead to agreement: Theorem 5 of Wang, Li and Sun (2013), corrected."""

import math
from typing import Literal

import numpy as np

from .._base import check as _arguments
from .._base.aliases import Array, ArrayLike
from .._base.arrays import read_only
from .._base.errors import NumericalError
from .._base.fields import Field
from .._results.record import Record
from ._consensus import check_sees
from ._graph import Graph, require_graph
from ._plan import check_weights, mix, plain_plan
from ._spectrum import metropolis_span, span

_MOST_DENSE = 1000
_MOST_TRACKED = 256
_MOST_TRIED = 100_000
_MOST_NAMED = 6


class Convergence(Record):
    """The result of `check`. It is true if the nodes agree, and prints as its `reason`."""

    __module__ = "filtrum.network"
    __slots__ = ()

    period = Field[int | None](
        "The rounds after which values come round again: 1 if they settle; None if split."
    )
    _graph = Field[Graph]()
    agrees = Field[bool]()
    reason = Field[str]()

    @property
    def roots(self) -> Array:
        """For each node, which group it is in of those that hear nobody outside; else -1."""
        return self._array("_roots")

    @property
    def weights(self) -> Array | None:
        """Each node's weight in the common limit, if there is one."""
        if self.agrees and "_weights" not in self._fields:
            self._fields["_weights"] = read_only(self._limit())
        weights: Array | None = self._fields.get("_weights")
        return weights

    @property
    def rounds(self) -> int | None:
        """How many shrink the disagreement to `tolerance` of itself, if any do."""
        if self.agrees and "_rounds" not in self._fields:
            self._fields["_rounds"] = self._count_rounds() if self._graph.n_nodes > 1 else 0
        rounds: int | None = self._fields.get("_rounds")
        return rounds

    def _limit(self) -> Array:
        graph, sees = self._graph, self._fields["_sees"]
        if self._fields["_protocol"] != "paper":
            return np.full(graph.n_nodes, 1 / graph.n_nodes)
        if graph.directed:
            return _directed_limit(graph, sees, self.roots == 0)
        heard: Array = np.maximum(graph.degree + sees, 1)
        return heard / float(heard.sum())

    def _count_rounds(self) -> int:
        graph, sees, tolerance = self._graph, self._fields["_sees"], self._fields["_tolerance"]
        if graph.directed:
            return _rounds_by_trial(graph, sees, self.roots == 0, tolerance)
        protocol = self._fields["_protocol"]
        if protocol == "chebyshev":
            lowest, highest = metropolis_span(graph)
            reach = (2 - lowest - highest) / max(highest - lowest, 1e-300)
            return math.ceil(math.acosh(1 / tolerance) / math.acosh(reach))
        lowest, highest = span(graph, protocol, sees, self._limit())
        return math.ceil(math.log(tolerance) / math.log(max(highest, -lowest, 1e-300)))

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        return self.reason


def _directed_limit(graph: Graph, sees: Array, in_root: Array) -> Array:
    """The weights that one round leaves as they are. Only the root has any."""
    size, place = int(in_root.sum()), np.cumsum(in_root) - 1
    inside = in_root[graph._targets]
    hearers, heard = place[graph._targets[inside]], place[graph._sources[inside]]
    share = 1 / np.maximum(graph.degree + sees, 1)[in_root]
    own = 1 - share * graph.degree[in_root]
    weights = np.zeros(graph.n_nodes)
    if size <= _MOST_DENSE:
        change = np.diag(own - 1)
        change[heard, hearers] = share[hearers]
        change[0] = 1
        weights[in_root] = np.maximum(np.linalg.solve(change, np.arange(size) == 0), 0)
        return weights
    found = np.full(size, 1 / size)
    for _ in range(_MOST_TRIED):
        moved = own * found + np.bincount(heard, (share * found)[hearers], size)
        if np.abs(moved - found).sum() < 1e-13:
            weights[in_root] = moved / moved.sum()
            return weights
        found = 0.9 * moved + 0.1 * found  # Staying a little damps what would go round and round.
    raise NumericalError(f"the weights of the limit did not settle in {_MOST_TRIED:,} rounds")


def _rounds_by_trial(graph: Graph, sees: Array, in_root: Array, tolerance: float) -> int:
    """Eigenvalues would not do here: a one-way chain takes its length, whatever they are."""
    is_exact = graph.n_nodes <= _MOST_TRACKED
    if is_exact:
        values = np.eye(graph.n_nodes)
    else:
        noise = np.random.default_rng(0).random((graph.n_nodes, 2))
        hops = np.maximum(graph._hops_to(in_root.argmax()), 0)
        values = np.column_stack([in_root, hops / max(hops.max(), 1), noise])
    done = 0
    while done < _MOST_TRIED:
        rounds = max(done // 32, 1)
        values, done = mix(plain_plan((graph,), rounds, "paper"), values, sees), done + rounds
        spread = np.abs(values - values[0]).sum(axis=1) if is_exact else np.ptp(values, axis=0)
        if spread.max() <= tolerance:
            return done
    raise NumericalError(f"agreement takes more than {_MOST_TRIED:,} rounds")


def _listed(nodes: Array) -> str:
    named = ", ".join(map(str, nodes[:_MOST_NAMED].tolist()))
    rest = f" and {len(nodes) - _MOST_NAMED} more" if len(nodes) > _MOST_NAMED else ""
    return f"node{'s' * (len(nodes) > 1)} {named}{rest}"


def _find_roots(graph: Graph) -> Array:
    labels, hearers = graph._components, graph._targets
    is_root = np.ones(labels.max() + 1, bool)
    is_root[labels[hearers[labels[hearers] != labels[graph._sources]]]] = False
    return np.where(is_root, is_root.cumsum() - 1, -1)[labels]


def _cycle_divisor(graph: Graph, in_root: Array) -> int:
    """The greatest common divisor of the lengths of the root's cycles; 0 if it has none."""
    hops, hearers = graph._hops_to(in_root.argmax()), graph._targets
    detours = hops[hearers] + 1 - hops[graph._sources]
    return int(np.gcd.reduce(detours[in_root[hearers]], initial=0))


def _explain(roots: Array, period: int | None) -> str:
    first = _listed(np.flatnonzero(roots == 0))
    if period is None:
        second = _listed(np.flatnonzero(roots == 1))
        return (
            f"split: {roots.max() + 1} groups hear nobody outside themselves, so each keeps its "
            f"own value. One is {first}, and another is {second}; link them"
        )
    if period > 1:
        return (
            f"periodic: {first} are all blind and hear nobody else, and each of their cycles has a "
            f"multiple of {period} links, so values go round for ever; let one of them see, or add "
            "a link that makes a cycle of another length"
        )
    if (roots < 0).any():
        return (
            f"the nodes agree, but on the values of {first} alone: nothing from "
            f"{_listed(np.flatnonzero(roots < 0))} reaches there"
        )
    return "the nodes agree, on a value in which each has a part"


def check(
    graph: Graph,
    sees: ArrayLike | None = None,
    *,
    weights: Literal["paper", "metropolis", "chebyshev"] = "paper",
    tolerance: float = 0.01,
) -> Convergence:
    """Decide whether `consensus` brings the nodes to one value, in time linear in the links.

    It does if exactly one group of nodes hears nobody outside itself, and that group is not
    periodic. The result's `weights` and `rounds` are worked out when they are first read.

    Args:
        graph: One graph.
        sees: A flag for each node, as for `consensus`. By default, all see.
        weights: As for `consensus`.
        tolerance: The share of the disagreement that `rounds` may leave.
    """
    require_graph(graph)
    _arguments.choice("weights", weights, ("paper", "metropolis", "chebyshev"))
    check_weights(weights, (graph,))
    if not 1e-12 <= (tolerance := _arguments.positive("tolerance", tolerance)) < 1:
        raise ValueError(f"tolerance must be from 1e-12 to below 1, got {tolerance}")
    if (flags := check_sees(sees, graph.n_nodes, weights)) is None:
        flags = np.ones(graph.n_nodes, bool)
    roots = _find_roots(graph)
    period = None
    if roots.max() == 0:
        # A node that sees keeps part of its value, which is a cycle of one link.
        period = 1 if flags[roots == 0].any() else max(_cycle_divisor(graph, roots == 0), 1)
    return Convergence._of(
        agrees=bool(period == 1),
        reason=_explain(roots, period),
        period=period,
        _roots=read_only(roots),
        _graph=graph,
        _sees=flags,
        _protocol=weights,
        _tolerance=tolerance,
    )
