"""Nodes on sockets. Every socket here is one that the test itself opened on loopback."""

import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

import filtrum as ft
from filtrum.network import Node, ZmqTransport, _transport
from run_nodes import free_ports
from support import ROOT, assert_close, run_python
from support.network import CORNERS, PATH, RANGING, ring

ONE_WAY = ft.network.Graph([(0, 1), (1, 2), (2, 1)], directed=True)
Z = ft.network.NetworkFilter(RANGING, PATH, CORNERS).simulate(12, seed=0).readings


def node(index, graph=PATH):
    return Node(RANGING, graph, index, CORNERS[index], 3)


def live(transport, delay=0.0, timeout=30):
    time.sleep(delay)
    first = transport.join(timeout)
    return [transport.step(z) for z in Z[first:, transport.node.index]]


def keys_for(pairs, index):
    return {"secret_key": pairs[index][1], "public_keys": [public for public, _ in pairs]}


@pytest.mark.parametrize("graph", [PATH, ring(3, True), ONE_WAY], ids=repr)
@pytest.mark.parametrize("kind", ["tcp", "ipc", "curve"])
def test_nodes_that_start_at_different_times_equal_the_simulation(graph, kind, tmp_path_factory):
    folder, pairs = tmp_path_factory.mktemp("s"), [zmq.curve_keypair() for _ in range(3)]
    addresses = [f"ipc://{folder}/{k}" for k in range(3)] if kind == "ipc" else free_ports(3)
    with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
        transports = [
            stack.enter_context(
                ZmqTransport(
                    node(k, graph), addresses, 20, **keys_for(pairs, k) if kind == "curve" else {}
                )
            )
            for k in range(3)
        ]
        means = list(pool.map(live, transports, [0, 0, 0.2]))
    expected = ft.network.NetworkFilter(RANGING, graph, CORNERS, 3).filter(Z).mean
    assert_close(np.swapaxes(means, 0, 1), expected)


def test_a_bad_reading_raises_but_keeps_the_node_in_step():
    def carry_on(transport):
        transport.join()
        for step, z in enumerate(Z[:, transport.node.index]):
            if (step, transport.node.index) != (4, 1):
                transport.step(z)
                continue
            with pytest.raises(ValueError, match="must be finite"):
                transport.step(np.inf)
        return transport.node.x

    ports, gapped = free_ports(3), Z.copy()
    gapped[4, 1] = np.nan
    with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
        transports = [stack.enter_context(ZmqTransport(node(k), ports, 20)) for k in range(3)]
        means = list(pool.map(carry_on, transports))
    assert_close(means, ft.network.NetworkFilter(RANGING, PATH, CORNERS, 3).filter(gapped).mean[-1])


def test_a_neighbour_that_never_answers_costs_one_deadline():
    ports = free_ports(3)
    with ZmqTransport(node(0), ports, 0.3) as alone, ZmqTransport(node(1), ports):
        began = time.monotonic()
        means = live(alone, timeout=0.05)
        assert 0.35 <= time.monotonic() - began < 0.3 * 36 / 2
        assert (alone.silent, alone.node.counts["missed"]) == ((1,), 36)
    expected = ft.UnscentedKalmanFilter(RANGING).filter(Z[:, 0], aux=CORNERS[0]).mean
    assert_close(means, expected, 1e-9)


def push(stack, port, *messages, pair=None, server=None):
    socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.PUSH))
    socket.linger = 0
    if pair:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = *pair, server
    socket.connect(f"tcp://127.0.0.1:{port}")
    for message in messages:
        socket.send(message)


def listen_until(transport, total):
    limit = time.monotonic() + 20
    while sum(transport.node.counts.values()) < total and time.monotonic() < limit:
        transport._take(0.01)
    time.sleep(0.2)
    transport._drain()
    return {name: count for name, count in transport.node.counts.items() if count}


def test_bad_messages_on_the_socket_are_counted():
    ports, good = free_ports(3), node(1).begin(160)
    with ExitStack() as stack:
        transport, _ = (stack.enter_context(ZmqTransport(node(k), ports)) for k in range(2))
        push(stack, ports[0], good * 1000)  # So long that it only ends its connection.
        push(stack, ports[0], good[:50], good * 2, node(2).begin(1), b"FLTH" + bytes(9), good, good)
        names = "truncated", "oversized", "unknown_sender", "corrupt", "accepted", "repeated"
        assert listen_until(transport, 6) == dict.fromkeys(names, 1)


def test_keys_keep_strangers_out_and_tie_a_message_to_its_sender():
    ports, pairs = free_ports(3), [zmq.curve_keypair() for _ in range(3)]
    message, server = node(0).begin(80), pairs[1][0]
    with ExitStack() as stack:
        _, transport, _ = (
            stack.enter_context(ZmqTransport(node(k), ports, **keys_for(pairs, k)))
            for k in range(3)
        )
        push(stack, ports[1], message)
        push(stack, ports[1], message, pair=zmq.curve_keypair(), server=server)
        push(stack, ports[1], message, pair=pairs[2], server=server)
        assert listen_until(transport, 1) == {"unknown_sender": 1}
        push(stack, ports[1], message, pair=pairs[0], server=server)
        assert listen_until(transport, 2) == {"unknown_sender": 1, "accepted": 1}


@pytest.fixture
def opened(monkeypatch):
    """Records what would have been opened, and opens nothing."""
    calls = []
    monkeypatch.setattr(_transport, "Sockets", lambda *arguments: calls.append(arguments[1:3]))
    return calls


def test_ports_mean_loopback(opened):
    ZmqTransport(node(0), 5600)
    assert opened == [("tcp://127.0.0.1:5600", {1: "tcp://127.0.0.1:5601"})]


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(
    "host",
    ["192.0.2.7", "*", "0.0.0.0", "[::]", "example.invalid", "127.0.0.1:1;192.0.2.7", "eth0"],
)
def test_anything_but_loopback_needs_keys(opened, host, place):
    addresses = [5600, "tcp://[::1]:5601", 5602]
    addresses[place] = f"tcp://{host}:5609"
    with pytest.raises(ValueError, match="pass secret_key and public_keys"):
        ZmqTransport(node(0), addresses)
    assert opened == []
    ZmqTransport(node(0), addresses, **keys_for([zmq.curve_keypair() for _ in range(3)], 0))
    assert len(opened) == 1


@pytest.mark.parametrize(
    ("addresses", "options", "message"),
    [
        ([1, 2], {}, "each of the 3 nodes"),
        ([1, 2, 2], {}, "must differ"),
        (65534, {}, "at most 65533"),
        (5600, {"deadline": 0}, "deadline"),
        (5600, {"secret_key": "k" * 40}, "needs public_keys"),
        (5600, {"secret_key": "k", "public_keys": "abc"}, "40 characters"),
    ],
)
def test_refusals(opened, addresses, options, message):
    with pytest.raises(ValueError, match=message):
        ZmqTransport(node(0), addresses, **options)


def test_failures_to_open(monkeypatch):
    ports, pairs = free_ports(1), [zmq.curve_keypair() for _ in range(2)]
    alone = Node(RANGING, ft.network.Graph([], 1), 0, CORNERS[0])
    with ZmqTransport(alone, ports) as transport, pytest.raises(OSError, match="already in use"):
        ZmqTransport(alone, ports)
    with pytest.raises(RuntimeError, match="closed"):
        transport.step(1)
    with pytest.raises(ValueError, match="does not belong"):
        ZmqTransport(alone, ports, secret_key=pairs[0][1], public_keys=[pairs[1][0]])
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(ImportError, match=r"filtrum\[network\]"):
        ZmqTransport(alone, ports)


def test_eight_processes_of_which_one_is_killed_and_rejoins():
    printed = run_python(ROOT / "examples/run_nodes.py", "--period", 0.06)
    assert float(re.search(r"NetworkFilter by (\S+)", printed)[1]) < 1e-10
    missed = [int(count) for count in re.search(r"\[(.*)\]", printed)[1].split(",")]
    assert 10 <= missed.pop(2) < 170
    assert missed == [0] * 7
    worst, last = map(float, re.findall(r"(\S+) m\b", printed))
    assert worst < 0.5
    assert last < 0.1
