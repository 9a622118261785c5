"""Carries one node's messages over ZeroMQ, with no broker."""

import struct
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.fields import Alias
from ._node import Node
from ._sockets import Keys, Sockets, endpoints

# A mark, a version, the sender, and for how many hops around it all nodes are ready.
_HELLO = struct.Struct("<4sBII")
_MARK = (b"FLTH", 1)
_STEP_BYTES = slice(28, 36)  # Of a node's message.
_MOST_LEAD = 1000  # Steps.
_MOST_HELD = 20_000
_SECONDS_BETWEEN_HELLOS = 0.02
_LONGEST_WAIT = 60.0
_MOST_LINGER = 1.0


class ZmqTransport:
    """Runs a `Node` over sockets. It needs the ``network`` extra.

    Call `join` once and then `step` for each reading. Close it, or use it in a ``with`` block.

    Args:
        node: This process's.
        addresses: Where each node listens: the first of consecutive ports on loopback, or a list
            of such ports and of endpoints like ``"tcp://192.0.2.7:5600"``.
        deadline: The most seconds that a round waits. A neighbour that misses it is not waited
            for again until it is heard from.
        secret_key: This node's, from ``zmq.curve_keypair()``. Anything but loopback needs keys.
        public_keys: Every node's. Messages are then encrypted, and tied to their sender.
    """

    __module__ = "filtrum.network"

    node = Alias[Node]("_node")

    def __init__(
        self,
        node: Node,
        addresses: int | Sequence[int | str],
        deadline: float = 0.1,
        *,
        secret_key: bytes | str | None = None,
        public_keys: Sequence[bytes | str] | None = None,
    ) -> None:
        if not isinstance(node, Node):
            raise TypeError(f"node must be a filtrum.network.Node, got {type(node).__name__}")
        self._node, self._deadline = node, check.positive("deadline", deadline)
        named = endpoints(addresses, node.graph.n_nodes)
        own, listeners = named[node.index], {other: named[other] for other in node.listeners}
        keys = Keys.of(secret_key, public_keys, [own, *listeners.values()], len(named))
        self._ready = dict.fromkeys(node._neighbours, 0)  # What each one's last hello said.
        self._silent: dict[int, int] = {}  # Who missed a deadline, and the turn last heard of it.
        self._ahead: deque[tuple[bytes, int | None]] = deque()
        self._sockets_or_none: Sockets | None = Sockets(
            node.index, own, listeners, node._neighbours, keys, node.message_size
        )

    @property
    def silent(self) -> tuple[int, ...]:
        """The neighbours that are not being waited for."""
        latest = self._latest_turns()
        return tuple(node for node, turn in sorted(self._silent.items()) if latest[node] == turn)

    def join(self, timeout: float = 30.0) -> int:
        """Wait for the network, and return the step to take next.

        A new network starts when all its nodes have joined, or after `timeout` seconds with those
        that have. If it is under way already, the node forgets what it knew and rejoins.
        """
        node, limit = self._node, time.monotonic() + check.non_negative("timeout", timeout)
        enough, hops, said, due = 2 * node.graph.diameter + 1, 0, -1, 0.0
        while node.latest_step is None and time.monotonic() < limit:
            if hops != said or time.monotonic() >= due:
                is_linked = self._sockets.send(_HELLO.pack(*_MARK, node.index, hops)) == 0
                said, due = hops, time.monotonic() + _SECONDS_BETWEEN_HELLOS
                if hops == enough and is_linked:
                    break
            if hops == said:
                self._take(min(due, limit) - time.monotonic(), may_hold=False)
            hops = min([enough - 1, *self._ready.values()]) + 1 if is_linked else 0
        # The first message decides, since on one-way links a neighbour may soon be steps ahead.
        if (node.latest_step or 0) > node.step_index:
            self._drain(may_hold=False)
            node.rejoin((node.latest_step or 0) + 1)
        return node.step_index

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
    ) -> Array:
        """Take the node through one step on its reading, and return its mean as a new array.

        The neighbours go on, so a call that raises also uses up its step. If the reading was at
        fault the node has taken part blind; otherwise it rejoins at the next step.
        """
        node, sockets, step = self._node, self._sockets, self._node.step_index
        for _ in range(len(self._ahead)):
            self._offer(*self._ahead.popleft(), may_hold=True)
        try:
            try:
                first = node.begin(z, u, dt, aux)
            except Exception:
                with suppress(Exception):
                    self._run_rounds(sockets, node.begin(None, u, dt, aux))
                raise
            self._run_rounds(sockets, first)
        finally:
            if node.step_index == step:
                node.rejoin(step + 1)
        return node.x.copy()

    def _run_rounds(self, sockets: Sockets, message: bytes | None) -> None:
        while message is not None:
            sockets.send(message)
            self._wait()
            message = self._node.advance()

    def close(self) -> None:
        """Messages that are still on their way out get a moment to leave."""
        if (sockets := self._sockets_or_none) is not None:
            self._sockets_or_none = None
            sockets.close(min(self._deadline, _MOST_LINGER))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    @property
    def _sockets(self) -> Sockets:
        if self._sockets_or_none is None:
            raise RuntimeError("this transport is closed")
        return self._sockets_or_none

    def _latest_turns(self) -> dict[int, int]:
        states = self._node._link.neighbours()
        return {node: turn for node, (_, turn) in zip(self._ready, states, strict=True)}

    def _wait(self) -> None:
        limit = time.monotonic() + self._deadline
        if self._silent:
            self._drain()
            self._silent = {node: self._silent[node] for node in self.silent}
        while awaited := set(self._node.awaited) - self._silent.keys():
            if (left := limit - time.monotonic()) <= 0:
                self._drain()  # It may be this process that was held up.
                latest = self._latest_turns()
                self._silent |= {node: latest[node] for node in awaited & set(self._node.awaited)}
                return
            self._take(left)

    def _drain(self, may_hold: bool = True) -> None:
        """Takes what has come, but no more than the neighbours could honestly have sent."""
        for _ in range(4 * self._node.rounds * (len(self._ready) + 1)):
            if not self._take(0, may_hold):
                return

    def _take(self, seconds: float, may_hold: bool = True) -> bool:
        if (arrival := self._sockets.receive(min(seconds, _LONGEST_WAIT))) is None:
            return False
        message, known = arrival
        if len(message) == _HELLO.size:
            mark, version, sender, hops = _HELLO.unpack(message)
            if (mark, version) == _MARK and sender in self._ready and known in (None, sender):
                self._ready[sender] = hops
                return True
        self._offer(message, known, may_hold)
        return True

    def _offer(self, message: bytes, sender: int | None, may_hold: bool) -> None:
        """A neighbour that does not hear this node can get further ahead than a node keeps."""
        node = self._node
        if may_hold and len(message) == node.message_size and len(self._ahead) < _MOST_HELD:
            lead = int.from_bytes(message[_STEP_BYTES], "little") - node.step_index
            if 1 < lead <= _MOST_LEAD:
                self._ahead.append((message, sender))
                return
        node.receive(message, sender)
