import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from support.network import Graph, hears, random_graph, ring


@pytest.mark.parametrize("directed", [False, True])
def test_every_source_gives_the_same_graph(directed):
    graph = random_graph(np.random.default_rng(0), 12, directed)
    sends = hears(graph).T
    named = (nx.DiGraph if directed else nx.Graph)(graph.edges[::-1].tolist())
    for other in (
        Graph.from_adjacency(sends),
        Graph.from_adjacency((sends > 0).tolist()),
        Graph.from_adjacency(sparse.csr_array(2.5 * sends + np.eye(12))),
        Graph.from_adjacency(sparse.coo_matrix(sends), directed),
        Graph.from_networkx(named),
        Graph(named.edges, directed=directed),
        Graph(np.r_[graph.edges, graph.edges, [[3, 3]]].astype(float), directed=directed),
        pickle.loads(pickle.dumps(graph)),
    ):
        assert (other, hash(other)) == (graph, hash(graph))
    assert graph != ring(12, directed)
    for node in range(12):
        assert graph.neighbours(node) == tuple(np.flatnonzero(sends[:, node]))
        assert graph.listeners(node) == tuple(np.flatnonzero(sends[node]))
    np.testing.assert_array_equal(graph.degree, sends.sum(axis=0))


def test_an_edge_goes_from_sender_to_listener():
    graph = Graph([(0, 1)], 3, directed=True)
    assert (graph.neighbours(1), graph.neighbours(0), graph.listeners(0)) == ((0,), (), (1,))
    assert repr(graph) == "Graph(nodes=3, edges=1, directed)"


def test_stored_zeros_are_no_links_and_named_nodes_go_in_order():
    assert Graph.from_adjacency(
        sparse.coo_array(([0, 1], ([0, 1], [1, 2])), (3, 3)), False
    ) == Graph([(1, 2)])
    assert Graph.from_networkx(nx.MultiGraph([("b", "a"), ("a", "c"), ("a", "c")])) == Graph(
        [(0, 1), (1, 2)]
    )


@pytest.mark.parametrize("dims", [1, 2, 3, 5])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_positions_against_all_pairs(dims, scale):
    points = np.random.default_rng(dims).normal(size=(300, dims))
    points[:2], points[2] = 0, 1e7
    expected = Graph.from_adjacency(cdist(points, points) <= 0.6)
    assert Graph.from_positions(points * scale, 0.6 * scale) == expected


def test_a_grid_whose_spacing_is_the_radius():
    graph = Graph.from_positions(np.indices((30, 40)).reshape(2, -1).T, 1)
    assert graph == Graph.from_networkx(nx.grid_2d_graph(30, 40))
    assert graph.diameter == 68


def test_the_diameter():
    for seed in range(30):
        named = nx.random_geometric_graph(40, 0.25, seed=seed)
        exact = max(nx.diameter(named.subgraph(part)) for part in nx.connected_components(named))
        assert exact - 2 <= Graph.from_networkx(named).diameter <= exact
    chain = Graph([(k, k + 1) for k in range(9)], directed=True)
    assert (chain.diameter, ring(9, True).diameter, Graph([], 4).diameter) == (9, 8, 0)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Graph([]), ValueError, "n_nodes must be given"),
        (lambda: Graph([(0, 5)], 3), ValueError, "name node 5"),
        (lambda: Graph([(0, -1)]), ValueError, r"edges\[0, 1\] must be a node number"),
        (lambda: Graph([(0, 1.5)]), ValueError, "node number"),
        (lambda: Graph([(0, np.nan)]), ValueError, "finite"),
        (lambda: Graph([("a", "b")]), TypeError, "numbers"),
        (lambda: Graph(np.ones((3, 3))), ValueError, "from_adjacency"),
        (lambda: Graph(nx.path_graph(3)), TypeError, "from_networkx"),
        (lambda: Graph([(0, 2**31 - 9)]), MemoryError, "number them from 0"),
        (lambda: Graph.from_adjacency(np.ones((2, 3))), ValueError, "square"),
        (lambda: Graph.from_adjacency([[1, -1], [-1, 1]]), ValueError, "negative"),
        (lambda: Graph.from_networkx([(0, 1)]), TypeError, "NetworkX"),
        (lambda: Graph.from_positions([[0, 0]], 0), ValueError, "radius"),
        (lambda: Graph.from_positions(np.zeros((10**6, 2)), 1), MemoryError, "smaller radius"),
        (lambda: ring(3).neighbours(3), ValueError, "at most 2"),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        make()
