"""Tracking across a sensor network by consensus, after Wang, Li and Sun (2013)."""

from ._check import Convergence, check
from ._consensus import consensus
from ._graph import Graph
from ._network_filter import NetworkFilter
from ._node import Node
from ._transport import ZmqTransport

__all__ = ["Convergence", "Graph", "NetworkFilter", "Node", "ZmqTransport", "check", "consensus"]
