import pickle
import struct
import zlib

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.network import CORNERS, PATH, RANGING, exchange, random_graph, ring
from support.random_models import normal, random_model, with_gaps

Node, NetworkFilter = ft.network.Node, ft.network.NetworkFilter
HEADER = struct.Struct("<4s4B2H4IQ")
FIELDS = "mark version scheme weights is_complex states angles nodes rounds sender round step"


def make_nodes(model, graph, aux, rounds, **options):
    return {k: Node(model, graph, k, aux[k], rounds, **options) for k in range(graph.n_nodes)}


def parse(message):
    """As the manual describes it."""
    assert zlib.crc32(message[:-4]) == int.from_bytes(message[-4:], "little")
    header = dict(zip(FIELDS.split(), HEADER.unpack_from(message), strict=True))
    return header, np.frombuffer(message[HEADER.size : -4], "<f8").copy()


def forge(message, values=None, **changes):
    header, own = parse(message)
    body = HEADER.pack(*(header | changes).values()) + (own if values is None else values).tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("scheme", "weights", "count"),
    [
        ("capped", "metropolis", 7),
        ("capped", "metropolis", 90),
        ("capped", "push-sum", 7),
        ("capped", "running-push-sum", 7),
        ("hybrid", "running-push-sum", 7),
        ("icf", "equal", 7),
        ("measurements", "metropolis", 7),
        ("paper", "paper", 7),
    ],
)
def test_nodes_equal_the_simulated_network(scheme, weights, count):
    rng = np.random.default_rng(0)
    graph = random_graph(rng, count, weights != "metropolis", 2 / count)
    motion = ft.models.unicycle(q=0.01, r=1, x0=[0, 0, 3.1], P0=0.01)
    model, places = (
        ft.models.range_bearing(motion, r=0.1, heading=2),
        rng.uniform(5, 30, (count, 2)),
    )
    options = {"scheme": scheme, "weights": weights, "sensing_range": 33}
    network = NetworkFilter(model, graph, places, 3, **options)
    z = with_gaps(rng, network.simulate(10, u=[1, 0], seed=1).readings)
    expected = network.filter(z, u=[1, 0])
    nodes = make_nodes(model, graph, places, 3, **options)
    assert_close([exchange(nodes, readings, u=[1, 0]) for readings in z], expected.mean, 1e-11)
    assert_close(nodes[1].P, expected.cov[-1, 1], 1e-11)
    assert {k for k, n in nodes[1].counts.items() if n} == {"accepted"}


@pytest.mark.parametrize("is_complex", [False, True])
def test_linear_nodes_with_their_own_sensors(is_complex):
    rng = np.random.default_rng(1)
    model = random_model(rng, 3, 2, is_complex).replace(P0=np.inf)
    H, R, z = normal(rng, (4, 2, 3)), 1 + rng.random((4, 2)), normal(rng, (6, 4, 2), is_complex)
    nodes = {k: Node(model, ring(4), k, rounds=2, H=H[k], R=R[k]) for k in range(4)}
    expected = NetworkFilter(model, ring(4), rounds=2, H=H, R=R).filter(z).mean
    assert_close([exchange(nodes, readings) for readings in z], expected)


@pytest.mark.parametrize("weights", ["metropolis", "running-push-sum"])
def test_a_restarted_node_is_the_simulated_one_that_failed(weights):
    places = np.random.default_rng(2).uniform(0, 150, (5, 2))
    network = NetworkFilter(RANGING, ring(5), places, 4, weights=weights)
    z, alive = network.simulate(15, seed=0).readings, np.ones((15, 5), bool)
    alive[4:9, 4] = False
    expected = network.filter(z, alive=alive).mean
    nodes = make_nodes(RANGING, ring(5), places, 4, weights=weights)
    for step, readings in enumerate(z):
        if step == 4:
            del nodes[4]
        if step == 9:
            nodes[4] = Node(RANGING, ring(5), 4, places[4], 4, weights=weights)
            nodes[4].rejoin(9)
        assert_close(exchange(nodes, readings), expected[step, : len(nodes)])
    assert nodes[0].counts["missed"] == 5 * 4


def test_running_totals_make_up_for_lost_messages():
    rng = np.random.default_rng(3)
    nodes = make_nodes(RANGING, PATH, CORNERS, 150, weights="running-push-sum")
    found = exchange(nodes, [80, 160, 150], lambda *given: given[2:] * (rng.random() > 0.4))
    expected = ft.InformationFilter(RANGING, aux=CORNERS).step([80, 160, 150])
    assert_close(found, [expected] * 3, 1e-9)


def test_the_format_is_as_documented():
    model = ft.LinearModel(F=np.eye(2), H=[1, 2], Q=0, R=0.5, x0=[1, 1], P0=[0.5, 0.25])
    header, values = parse(message := Node(model, PATH, 2, rounds=5).begin(3))
    assert tuple(header.values()) == (b"FLTN", 1, 0, 0, 0, 2, 0, 3, 5, 2, 0, 0)
    assert values.tolist() == [2, 4, 2, 0, 4, 6, 12, 2, 4, 8, 1, 0, 0, 1]
    assert len(message) == Node(model, PATH, 0).message_size == 40 + 8 * 14


def run_with(interfere):
    """Three steps, with `interfere(message, earlier)` also sent from node 0 to node 1, first."""
    nodes, earlier = make_nodes(RANGING, PATH, CORNERS, 3), []

    def delivers(sender, listener, message):
        if (sender, listener) != (0, 1):
            return [message]
        earlier.append(message)
        return [*interfere(message, earlier[:-1]), message]

    means = [exchange(nodes, [80 + step, 160, 150], delivers) for step in range(3)]
    return means, {name: count for name, count in nodes[1].counts.items() if count}


def doubled(message):
    return 2 * parse(message)[1]


@pytest.mark.parametrize(
    ("name", "count", "interfere"),
    [
        ("repeated", 8, lambda m, earlier: earlier[-1:]),
        ("repeated", 9, lambda m, earlier: [m]),
        ("late", 1, lambda m, earlier: earlier[:-7]),
        ("early", 9, lambda m, _: [forge(m, doubled(m), step=2**40)]),
        ("truncated", 27, lambda m, _: [m[:-1], m[:7], b""]),
        ("oversized", 18, lambda m, _: [m + b"\0", m * 1000]),
        ("non_finite", 18, lambda m, _: [forge(m, doubled(m) + bad) for bad in (np.nan, np.inf)]),
        (
            "unknown_sender",
            27,
            lambda m, _: [forge(m, doubled(m), sender=k) for k in (1, 3, 2**32 - 1)],
        ),
        (
            "corrupt",
            27,
            lambda m, _: [pickle.dumps(m), forge(m, round=3), forge(m, step=2**64 - 1)],
        ),
        (
            "incompatible",
            27,
            lambda m, _: [forge(m, **{k: 2}) for k in ("version", "rounds", "scheme")],
        ),
    ],
)
def test_bad_messages_are_counted_and_dropped(name, count, interfere):
    means, counts = run_with(interfere)
    assert counts == {"accepted": 18, name: count}
    np.testing.assert_array_equal(means, run_with(lambda *_: [])[0])


def test_no_damage_to_a_message_gets_through():
    rng = np.random.default_rng(4)

    def damaged(message, earlier):
        copies = [rng.bytes(rng.integers(400)) for _ in range(50)]
        copies += [message[:cut] for cut in range(len(message))]
        for bit in range(8 * len(message)):
            copies.append(copy := bytearray(message))
            copy[bit // 8] ^= 1 << bit % 8
        for _ in range(300):
            at, length = rng.integers(len(message)), rng.integers(20)
            copies.append(message[:at] + rng.bytes(rng.integers(20)) + message[at + length :])
        copies = [copy for copy in copies if copy != message]
        sent.append(len(copies))
        return copies

    sent = []
    means, counts = run_with(damaged)
    assert (counts["accepted"], sum(counts.values())) == (18, 18 + sum(sent))
    np.testing.assert_array_equal(means, run_with(lambda *_: [])[0])


@pytest.mark.parametrize("weights", ["metropolis", "running-push-sum"])
def test_sound_messages_of_nonsense_give_an_estimate_or_an_error(weights):
    rng, outcomes = np.random.default_rng(5), set()
    message = Node(RANGING, PATH, 0, CORNERS[0], 1, weights=weights).begin(80)
    for _ in range(400):
        node, values = Node(RANGING, PATH, 1, CORNERS[1], 1, weights=weights), parse(message)[1]
        values[rng.integers(len(values), size=2)] = rng.choice([0, -1, 1e-320, 1e308, -1e308], 2)
        node.begin(160)
        assert node.receive(forge(message, values)) == "accepted"
        try:
            node.advance()
        except ft.NumericalError:
            np.testing.assert_array_equal(node.x, RANGING.x0)
        assert np.isfinite(node.x).all()
        assert np.isfinite(node.P).all()
        outcomes.add(node.step_index)
    assert outcomes == {0, 1}


def test_messages_wait_for_their_round_and_tell_who_is_awaited():
    first, middle, last = make_nodes(RANGING, PATH, CORNERS, 2).values()
    early = [first.begin(80), first.advance(), first.advance() or first.begin(81)]
    assert (middle.awaited, middle.latest_step) == ((0, 2), None)
    assert middle.receive(early[0], sender=2) == "unknown_sender"
    assert [middle.receive(message) for message in early[1:]] == ["accepted"] * 2
    middle.begin(160)
    assert (middle.awaited, middle.latest_step, middle.listeners) == ((2,), 1, (0, 2))
    assert middle.receive(forge(early[0], sender=2, step=1000)) == "early"
    assert middle.awaited == (2,)
    middle.advance()
    assert middle.receive(last.begin(150)) == "late"
    assert middle.advance() is None
    assert (middle.step_index, middle.counts["missed"]) == (1, 3)


def test_what_a_restarted_node_cannot_learn_it_asks_for():
    timed = Node(ft.NonlinearModel(lambda x: x, lambda x, t: x + t, 1, 1, 0, 1), PATH, 0)
    unshared = Node(RANGING, PATH, 0, CORNERS[0], scheme="paper")
    for node, message in (timed, r"rejoin\(5, time\)"), (unshared, r"reset\(start, step=5\)"):
        node.rejoin(5)
        with pytest.raises(RuntimeError, match=message):
            node.begin(1)
    timed.rejoin(5, time=10)
    unshared.reset(step=5)
    assert [parse(node.begin(1))[0]["step"] for node in (timed, unshared)] == [5, 5]


def test_misuse():
    node = Node(RANGING, PATH, 0, CORNERS[0], 2)
    with pytest.raises(RuntimeError, match="call begin"):
        node.advance()
    with pytest.raises(ValueError, match="z must have shape"):
        node.begin([1, 2])
    with pytest.raises(TypeError, match="must be bytes"):
        node.receive("text")
    node.begin(80)
    for call in lambda: node.begin(80), lambda: pickle.dumps(node):
        with pytest.raises(RuntimeError, match="during a step"):
            call()
    node.reset(step=7)
    assert parse(node.begin(None))[0]["step"] == 7
    with pytest.raises(TypeError, match="complex x0"):
        Node(ft.models.random_walk(q=1, r=1), PATH, 0).begin(1j)
    with pytest.raises(ValueError, match="every message"):
        Node(RANGING, PATH, 0, scheme="icf", weights="chebyshev")
    with pytest.raises(ValueError, match="index must be at most 2"):
        Node(RANGING, PATH, 3)
