import networkx as nx
import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.network import PATH, Graph, all_rounds, one_round, random_graph, ring
from support.random_models import normal

consensus = ft.network.consensus
ONE_WAY = ["paper", "equal", "push-sum", "running-push-sum"]


@pytest.mark.parametrize("weights", ["metropolis", "chebyshev", *ONE_WAY])
@pytest.mark.parametrize("width", [1, 3, 14, 29, 70])
def test_against_dense_matrices(weights, width):
    rng = np.random.default_rng(width)
    for directed in {False, weights in ONE_WAY}:
        graph, values = random_graph(rng, 17, directed), normal(rng, (17, width))
        sees = rng.random(17) < 0.5 if weights == "paper" else None
        for rounds in 0, 1, 2, 9:
            expected = all_rounds(graph, weights, rounds, sees) @ values
            assert_close(consensus(graph, values, rounds, weights, sees=sees), expected, 1e-11)


@pytest.mark.parametrize(
    ("sees", "limit"), [([1, 1, 1], [2, 3, 2]), ([1, 0, 1], [1, 1, 1]), ([0, 1, 1], [1, 3, 2])]
)
def test_the_papers_protocol_tends_to_a_weighted_mean(sees, limit):
    expected = np.tile(np.divide(limit, sum(limit)), (3, 1))
    assert_close(consensus(PATH, np.eye(3), 200, "paper", sees=sees), expected, 1e-13)


def test_a_blind_node_on_its_own_keeps_its_value():
    np.testing.assert_array_equal(
        consensus(Graph([(0, 1)], 3), [1, 2, 3], 1, "paper", sees=False), [2, 1, 3]
    )


@pytest.mark.parametrize("weights", ["metropolis", "equal", "push-sum"])
def test_a_graph_for_each_round(weights):
    rng = np.random.default_rng(1)
    graphs = [random_graph(rng, 9, weights != "metropolis") for _ in range(5)]
    G = np.linalg.multi_dot([one_round(graph, weights) for graph in graphs[::-1]])
    assert_close(consensus(graphs, np.eye(9), 5, weights), G / G.sum(axis=1, keepdims=True))


def test_chebyshev_on_graphs_with_little_to_accelerate():
    values = np.arange(6.0)
    assert_close(
        consensus(Graph.from_adjacency(np.ones((6, 6))), values, 1, "chebyshev"), [2.5] * 6
    )
    assert_close(consensus(Graph([], 6), values, 3, "chebyshev"), values)
    split = Graph([(0, 1), (1, 2), (3, 4)], 6)
    assert_close(consensus(split, values, 30, "chebyshev"), [1, 1, 1, 3.5, 3.5, 5])


def test_chebyshev_on_a_large_graph():
    values = np.random.default_rng(0).normal(size=1000) + np.arange(1000)
    graph = Graph.from_positions(np.indices((20, 50)).reshape(2, -1).T, 1)
    assert np.ptp(consensus(graph, values, 400, "chebyshev")) < 1e-3
    assert np.ptp(consensus(graph, values, 400)) > 10


def test_chebyshev_across_a_bottleneck():
    half = np.array(nx.random_regular_graph(3, 8000, seed=0).edges())
    graph = Graph(np.r_[half, half + 8000, [[0, 8000]]])
    values = np.random.default_rng(0).normal(size=16_000) + (np.arange(16_000) < 8000)
    rounds = ft.network.check(graph, weights="chebyshev").rounds
    assert np.ptp(consensus(graph, values, 4 * rounds, "chebyshev")) < 1e-6


@pytest.mark.parametrize("loss", [0.3, 0.9])
def test_only_running_totals_keep_the_mean_under_loss(loss):
    rng = np.random.default_rng(2)
    graph, values = random_graph(rng, 20), normal(rng, (20, 2)) + 5
    for weights in "metropolis", "equal", "push-sum", "running-push-sum":
        result = consensus(graph, values, 3000, weights, loss=loss, seed=1)
        assert np.ptp(result, axis=0).max() < 1e-5
        assert (np.abs(result - values.mean(axis=0)).max() < 1e-5) == ("running" in weights)


def test_losses_are_as_frequent_as_asked_independent_and_repeatable():
    pairs = Graph(np.arange(20_000).reshape(-1, 2))
    values = np.arange(20_000) % 2
    result = consensus(pairs, values, 1, loss=0.3, seed=5)
    lost = (result == values).reshape(-1, 2)
    assert lost.mean() == pytest.approx(0.3, abs=0.01)
    assert lost.all(axis=1).mean() == pytest.approx(0.09, abs=0.01)
    np.testing.assert_array_equal(consensus(pairs, values, 1, loss=0.3, seed=5), result)
    assert (consensus(pairs, values, 1, loss=0.3, seed=6) != result).any()
    never_heard = consensus(pairs, values, 2, loss=0.3, seed=5) == values
    assert never_heard.mean() == pytest.approx(0.09, abs=0.01)


@pytest.mark.parametrize("weights", ["push-sum", "running-push-sum"])
def test_a_mass_that_drains_away_leaves_values_intact(weights):
    star = Graph([(0, k) for k in range(1, 10)], directed=True)
    values = np.arange(10.0) + 1
    assert_close(consensus(star, values, 2000, weights, loss=1), values)
    assert consensus(star, values, 2000, weights)[0] == pytest.approx(1)


def test_values_as_they_come():
    values = normal(np.random.default_rng(3), (5, 2, 3), True)
    G = all_rounds(ring(5), "metropolis", 3)
    for given in (
        values,
        np.asfortranarray(values.real).astype(">f4"),
        values.real > 0,
        values[:, :0],
    ):
        kept = given.copy()
        assert_close(consensus(ring(5), given, 3), np.tensordot(G, given, 1))
        np.testing.assert_array_equal(given, kept)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((PATH, [1, 2], 1), {}, r"shape \(3, ...\)"),
        ((PATH, [1, np.nan, 2], 1), {}, r"values\[1\] must be finite"),
        ((PATH, [1, 2, 3], -1), {}, "rounds"),
        ((PATH, [1, 2, 3], 1, "best"), {}, "weights must be one of"),
        ((ring(3, True), [1, 2, 3], 1), {}, "push-sum"),
        ((PATH, [1, 2, 3], 1, "chebyshev"), {"loss": 0.1}, "every message"),
        ((PATH, [1, 2, 3], 1), {"loss": 2}, "at most 1"),
        ((PATH, [1, 2, 3], 1), {"sees": True}, "would change nothing"),
        ((PATH, [1, 2, 3], 1, "paper"), {"sees": [0, 2]}, "True or False"),
        ((PATH, [1, 2, 3], 1, "paper"), {"sees": [0, 1]}, "each of 3 nodes"),
        (([PATH] * 2, [1, 2, 3], 3), {}, "2 graphs"),
        (([PATH] * 2, [1, 2, 3], 2, "running-push-sum"), {}, "one graph"),
        (([PATH, ring(4)], [1, 2, 3], 2), {}, "same nodes"),
        (([(0, 1)], [1, 2], 1), {}, "must be a filtrum.network.Graph"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        consensus(*arguments, **options)
