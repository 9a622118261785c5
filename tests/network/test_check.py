import itertools

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.network import PATH, Graph, all_rounds, fifty, one_round, random_graph, ring

check = ft.network.check


def every_directed_graph(nodes):
    pairs = list(itertools.permutations(range(nodes), 2))
    for chosen in itertools.product([False, True], repeat=len(pairs)):
        yield Graph(itertools.compress(pairs, chosen), nodes, directed=True)


@pytest.mark.parametrize("nodes", [1, 2, 3, 4])
def test_against_eigenvalues_on_every_directed_graph(nodes):
    every_set = np.array(list(itertools.product([False, True], repeat=nodes)))
    for number, graph in enumerate(every_directed_graph(nodes)):
        flags = every_set if nodes < 4 else every_set[[0, 1 + number % 14, 15]]
        W = np.array([one_round(graph, "paper", sees) for sees in flags])
        values = np.linalg.eigvals(W)
        ones, undamped = (np.abs(values - 1) < 1e-6).sum(1), (np.abs(values) > 1 - 1e-6).sum(1)
        found = [check(graph, sees) for sees in flags]
        assert [result.agrees for result in found] == list(undamped == 1)
        assert [result.period for result in found] == list(np.where(ones == 1, undamped, None))
        assert [result.roots.max() + 1 for result in found] == list(ones)
        if result := found[pick := number % len(flags)]:
            limit = np.tile(result.weights, (nodes, 1))
            assert_close(limit, np.linalg.matrix_power(W[pick], 1000))
            assert np.abs(np.linalg.matrix_power(W[pick], result.rounds) - limit).max() <= 0.01
        else:
            assert (result.weights, result.rounds) == (None, None)


def test_a_root_needs_no_loop_of_its_own():
    result = check(Graph([(1, 0), (2, 0), (2, 1), (0, 2), (2, 3)], directed=True), sees=False)
    assert_close(result.weights, [0.4, 0.2, 0.4, 0])
    assert "values of nodes 0, 1, 2 alone: nothing from node 3 reaches" in str(result)


def test_failures_are_told_in_words():
    assert check(Graph([(0, 1), (2, 3)])).reason.startswith("split: 2 groups")
    assert "nodes 0, 1, and another is nodes 2, 3" in check(Graph([(0, 1), (2, 3)])).reason
    assert check(PATH, False).reason.startswith("periodic: nodes 0, 1, 2 are all blind")
    assert "and 3 more" in (reason := check(ring(9, True), False).reason)
    assert "multiple of 9 links" in reason
    assert check(ring(9), False)
    assert check(PATH, weights="metropolis")


@pytest.mark.parametrize("weights", ["paper", "metropolis", "chebyshev"])
def test_rounds_and_weights_on_undirected_graphs(weights):
    rng = np.random.default_rng(0)
    for graph in *(fifty(rng).graph for _ in range(5)), ring(3), ring(301), Graph([(0, 1)]):
        sees = (rng.random(graph.n_nodes) < 0.1) | (np.arange(graph.n_nodes) == 0)
        result = check(graph, sees if weights == "paper" else None, weights=weights)
        assert_close(result.weights @ one_round(graph, weights, sees), result.weights)
        assert result.weights.sum() == pytest.approx(1)
        if graph.n_nodes <= 3:
            assert result.rounds >= 1
            continue
        left = [
            np.sort(np.abs(np.linalg.eigvals(all_rounds(graph, weights, rounds, sees))))[-2]
            for rounds in (int(0.99 * result.rounds) - 1, int(1.01 * result.rounds))
        ]
        assert left[0] > 0.01 >= left[1]


def test_large_directed_graphs():
    rng = np.random.default_rng(1)
    graph, values = random_graph(rng, 1500, True, 0.004), rng.random(1500)
    result = check(graph)
    assert_close(result.weights @ one_round(graph, "paper"), result.weights)
    assert 1e-4 < np.ptp(ft.network.consensus(graph, values, result.rounds, "paper")) < 0.02
    chain = check(Graph([(k, k + 1) for k in range(999)], directed=True))
    assert 2000 < chain.rounds < 2300  # Its second eigenvalue would promise 7.


def test_a_long_chain_needs_no_deep_stack():
    chain = np.column_stack([np.arange(10**6), np.arange(1, 10**6 + 1)])
    assert check(Graph(chain[:, ::-1], directed=True)).weights[-1] == 1
    assert check(Graph(chain), sees=False).period == 2
