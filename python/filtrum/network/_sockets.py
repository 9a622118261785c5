"""A node's ZeroMQ sockets: one that all its neighbours push to, and one to each listener."""

import ipaddress
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import check
from .._base.extras import import_extra

_LAST_PORT = 65535
_KEY_LENGTH = 40
# A message up to this much too long is counted. A longer one only ends its connection.
_SLACK = 2**16
_RETRY_MS = 20


def endpoints(addresses: int | Sequence[int | str], nodes: int) -> list[str]:
    listed: Sequence[int | str]
    if isinstance(addresses, int | np.integer):
        first = check.count("addresses", addresses, 1, _LAST_PORT + 1 - nodes)
        listed = range(first, first + nodes)
    elif isinstance(addresses, str) or not hasattr(addresses, "__len__") or len(addresses) != nodes:
        raise ValueError(
            f"addresses must be a first port, or a port or an endpoint for each of the {nodes} "
            f"nodes, got {addresses!r}"
        )
    else:
        listed = addresses
    named = [
        entry
        if isinstance(entry, str)
        else f"tcp://127.0.0.1:{check.count('a port', entry, 1, _LAST_PORT)}"
        for entry in listed
    ]
    if len(set(named)) != nodes:
        raise ValueError("addresses must differ from node to node")
    return named


def _is_local(endpoint: str) -> bool:
    """A host's name does not count, since it could resolve to anything."""
    kind, _, place = endpoint.partition("://")
    if kind == "ipc":
        return True
    try:
        return (
            kind == "tcp" and ipaddress.ip_address(place.rpartition(":")[0].strip("[]")).is_loopback
        )
    except ValueError:
        return False


class Keys(NamedTuple):
    secret: bytes
    public: list[bytes]

    @classmethod
    def of(
        cls,
        secret: bytes | str | None,
        public: Sequence[bytes | str] | None,
        used: list[str],
        nodes: int,
    ) -> "Keys | None":
        if secret is None and public is None:
            if exposed := [endpoint for endpoint in used if not _is_local(endpoint)]:
                raise ValueError(
                    f"{exposed[0]!r} is not a loopback address such as tcp://127.0.0.1:5600, so "
                    "anyone could read or forge its messages; pass secret_key and public_keys, "
                    "from zmq.curve_keypair()"
                )
            return None
        if secret is None or public is None or len(public) != nodes:
            raise ValueError(f"secret_key needs public_keys, one for each of the {nodes} nodes")
        keys = [key.encode() if isinstance(key, str) else key for key in (secret, *public)]
        if not all(isinstance(key, bytes) and len(key) == _KEY_LENGTH for key in keys):
            raise ValueError("each key must be 40 characters, as zmq.curve_keypair() gives them")
        if len(set(keys[1:])) != nodes:
            raise ValueError("public_keys must differ from node to node")
        return cls(keys[0], keys[1:])


class _Doorkeeper:
    """Lets in only the neighbours' keys. ZeroMQ's authenticator calls this."""

    def __init__(self, nodes_by_key: dict[bytes, int]) -> None:
        self.nodes_by_key = nodes_by_key

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.nodes_by_key


class Sockets:
    def __init__(
        self,
        index: int,
        own: str,
        listeners: dict[int, str],
        neighbours: tuple[int, ...],
        keys: Keys | None,
        message_size: int,
    ) -> None:
        self._zmq = zmq = import_extra("zmq", "network")
        if keys and zmq.curve_public(keys.secret) != keys.public[index]:
            raise ValueError(f"secret_key does not belong to public_keys[{index}]")
        self._context = zmq.Context()
        self._doorkeeper = keys and _Doorkeeper({keys.public[node]: node for node in neighbours})
        self._authenticator: Any = None
        self._opened: list[Any] = []
        endpoint = own
        try:
            self._inbox = self._open_inbox(own, keys, message_size)
            self._outboxes = []
            for node, endpoint in listeners.items():
                self._outboxes.append(self._open_outbox(endpoint, keys, index, node))
        except zmq.ZMQError as error:
            self.close()
            raise OSError(
                error.errno, f"cannot use {endpoint}: {zmq.strerror(error.errno)}"
            ) from None

    def _socket(self, kind: int, endpoint: str) -> Any:
        self._opened.append(socket := self._context.socket(kind))
        socket.ipv6 = "[" in endpoint
        return socket

    def _open_inbox(self, endpoint: str, keys: Keys | None, message_size: int) -> Any:
        socket = self._socket(self._zmq.PULL, endpoint)
        socket.maxmsgsize = message_size + _SLACK
        if keys:
            threaded = import_extra("zmq.auth.thread", "network")
            self._authenticator = threaded.ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self._doorkeeper)
            socket.curve_secretkey, socket.curve_server = keys.secret, True
        socket.bind(endpoint)
        return socket

    def _open_outbox(self, endpoint: str, keys: Keys | None, index: int, node: int) -> Any:
        socket = self._socket(self._zmq.PUSH, endpoint)
        # Nothing is queued for a node that is down: it would all be late.
        socket.immediate, socket.reconnect_ivl = True, _RETRY_MS
        if keys:
            socket.curve_secretkey, socket.curve_publickey = keys.secret, keys.public[index]
            socket.curve_serverkey = keys.public[node]
        socket.connect(endpoint)
        return socket

    def send(self, message: bytes) -> int:
        """To every listener, without waiting. Returns how many could not be reached."""
        unreached = 0
        for socket in self._outboxes:
            try:
                socket.send(message, self._zmq.NOBLOCK)
            except self._zmq.Again:
                unreached += 1
        return unreached

    def receive(self, seconds: float) -> tuple[bytes, int | None] | None:
        """A message, and who sent it if keys tell; or None if none comes in time."""
        if not self._inbox.poll(np.ceil(1000 * max(seconds, 0))):
            return None
        if not self._doorkeeper:
            return self._inbox.recv(), None
        frame = self._inbox.recv(copy=False)
        return frame.bytes, self._doorkeeper.nodes_by_key[frame["User-Id"].encode()]

    def close(self, linger: float = 0) -> None:
        for socket in self._opened:
            socket.close(linger=int(1000 * linger))
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()
