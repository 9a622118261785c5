"""Consensus and the network filter against their peers, and against themselves at other sizes."""

import time
from functools import cache, partial

import numpy as np
import pytest

import filtrum as ft
import network_peers as peers
from race import Entry, Race, each_peer, keep, run, use_cores

ROUNDS = 10
MOTION = ft.models.constant_velocity(2, q=0.01, r=1, x0=[50, 60, 1.5, 1.2], P0=[25, 25, 0.25, 0.25])
F = MOTION.F
RANGING = ft.models.ranges(MOTION.discretise(), r=1)


@cache
def field(nodes):
    """Scattered at 50 to a square of 200, linked within 45, and numbered at random."""
    places = np.random.default_rng(3).uniform(0, 200 * np.sqrt(nodes / 50), (nodes, 2))
    return ft.network.Graph.from_positions(places, 45), places


def link_rounds(nodes):
    return int(field(nodes)[0].degree.sum()) * ROUNDS


def values_of(nodes):
    return np.random.default_rng(0).standard_normal((nodes, 14))


def our_consensus(nodes):
    return Entry(partial(ft.network.consensus, field(nodes)[0], values_of(nodes), ROUNDS))


def consensus_race(nodes, targets):
    def scipy(reordered):
        return peers.scipy_consensus(field(nodes)[0], values_of(nodes), ROUNDS, reordered)

    return Race(
        f"`consensus`, {nodes:,} nodes",
        link_rounds(nodes),
        partial(our_consensus, nodes),
        {"SciPy/plain": partial(scipy, False), "SciPy/reordered": partial(scipy, True)},
        targets,
        unit="link-round",
    )


def coast(x):
    return x @ F.T


def with_drag(x):
    return x @ F.T - 1e-3 * np.array([0, 0, 1, 1]) * x * np.abs(x)


def network_race(name, move):
    (graph, places), model = field(50), RANGING.replace(f=move)
    network = ft.network.NetworkFilter(model, graph, places, ROUNDS)
    z = network.simulate(60, sensing_range=40, seed=2).readings
    assert np.isfinite(z).sum(axis=1).mean() > 4
    return Race(
        name,
        len(z),
        lambda: Entry(partial(network.filter, z), lambda result: (result.mean, result.cov)),
        {"NumPy and FilterPy": partial(peers.numpy_network, model, move, graph, places, z, ROUNDS)},
        {"NumPy and FilterPy": 100},
    )


RACES = [
    consensus_race(1000, {"SciPy": 3}),
    consensus_race(100_000, {}),
    network_race("50-node filter", coast),
    network_race("50-node filter, curved motion", with_drag),
]


@each_peer(RACES)
def test_network(benchmark, race, name):
    run(benchmark, race, name)


def whole_filter(nodes):
    """It is made anew each time, so that the cap's weights count."""
    graph, places = field(nodes)
    z = ft.network.NetworkFilter(RANGING, graph, places, 1).simulate(5, sensing_range=40, seed=2)
    return Entry(
        lambda: ft.network.NetworkFilter(RANGING, graph, places, ROUNDS).filter(z.readings)
    )


@pytest.mark.parametrize(
    ("name", "make", "steps"), [("`consensus`", our_consensus, 1), ("Filter", whole_filter, 5)]
)
def test_cost_per_link(benchmark, name, make, steps):
    """The small network stands as the peer."""
    use_cores(1)
    small, large, ours = make(1000).work, make(100_000).work, []

    def our_turn():
        start = time.perf_counter()
        large()
        ours.append(1e9 * (time.perf_counter() - start) / link_rounds(100_000) / steps)
        small()

    benchmark.group = f"{name}, 100,000 nodes, per link"
    benchmark.pedantic(small, setup=our_turn, rounds=11)
    theirs = 1e9 * np.array(benchmark.stats.stats.data) / link_rounds(1000) / steps
    keep(benchmark, "1,000 nodes", np.array(ours), theirs, round(1 / 3, 3), None, "link-round")
