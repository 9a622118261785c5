"""The choices that all the nodes of a network share."""

from typing import NamedTuple

from .._base import check
from ._graph import Graph
from ._plan import SCHEMES, Plan, Scheme, Weights, check_rounds, check_weights
from ._spectrum import make_plan


class Design(NamedTuple):
    rounds: int
    scheme: Scheme
    weights: Weights

    @classmethod
    def of(
        cls, graphs: tuple[Graph, ...], rounds: int | None, scheme: Scheme, weights: Weights | None
    ) -> "Design":
        check.choice("scheme", scheme, SCHEMES)
        if weights is None:
            is_directed = any(graph.directed for graph in graphs)
            weights = "paper" if scheme == "paper" else "push-sum" if is_directed else "metropolis"
        check_weights(weights, graphs)
        if weights == "paper" and scheme not in ("paper", "measurements"):
            raise ValueError(
                "weights='paper' would make a blind node drop its own estimate; use it with the "
                "scheme 'paper' or 'measurements', or use weights='equal'"
            )
        if weights == "chebyshev" and scheme in ("capped", "hybrid"):
            raise ValueError(
                f"weights='chebyshev' can be negative, which the scheme {scheme!r} cannot scale; "
                "use the scheme 'icf' or 'measurements'"
            )
        if rounds is None:
            rounds = max(1, *(graph.diameter for graph in graphs))
        return cls(check_rounds(rounds), scheme, weights)

    def plan(self, graphs: tuple[Graph, ...], is_lossy: bool) -> Plan:
        plan = make_plan(graphs, self.rounds, check_weights(self.weights, graphs, is_lossy))
        return plan._replace(scheme=SCHEMES.index(self.scheme))
