"""Consensus by SciPy's sparse product, and the capped hybrid in NumPy with FilterPy's transform."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from race import Entry


def metropolis_matrix(graph):
    (a, b), degree = graph.edges.T, graph.degree
    weights = 1 / (1 + np.maximum(degree[a], degree[b]))
    links = sparse.coo_array((weights, (a, b)), (graph.n_nodes,) * 2)
    links = links + links.T
    return (links + sparse.diags_array(1 - links.sum(axis=1))).tocsr()


def scipy_consensus(graph, values, rounds, reordered):
    W = metropolis_matrix(graph)
    order = reverse_cuthill_mckee(W) if reordered else slice(None)
    W = W[order][:, order]
    W = sparse.csr_array((W.data, W.indices.astype(np.int32), W.indptr.astype(np.int32)))
    back = np.argsort(order) if reordered else order

    def work():
        mixed = values[order]
        for _ in range(rounds):
            mixed = W @ mixed
        return mixed[back]

    return Entry(work)


def numpy_network(model, move, graph, places, z, rounds):
    """`move` takes a row for each point. All but the transforms is batched over the nodes."""
    n, nodes = model.n_states, graph.n_nodes
    sigma = MerweScaledSigmaPoints(n, alpha=1, beta=2, kappa=0)
    W = metropolis_matrix(graph).toarray()
    largest = np.linalg.matrix_power(W, rounds).max(axis=1)

    def work():
        x, P = np.tile(model.x0, (nodes, 1)), np.tile(model.P0, (nodes, 1, 1))
        means, covs = np.empty((len(z), *x.shape)), np.empty((len(z), *P.shape))
        for step, readings in enumerate(z):
            for k in range(nodes):
                points = move(sigma.sigma_points(x[k], P[k]))
                x[k], P[k] = unscented_transform(points, sigma.Wm, sigma.Wc, model.Q)
            Y, sees = np.linalg.inv(P), ~np.isnan(readings[:, 0])
            known = np.concatenate([Y, Y @ x[..., None]], axis=2)
            news = np.zeros_like(known)
            for k in np.flatnonzero(sees):
                points = sigma.sigma_points(x[k], P[k])
                ranges = np.linalg.norm(points[:, :2] - places[k], axis=1, keepdims=True)
                expected, S = unscented_transform(ranges, sigma.Wm, sigma.Wc, model.R)
                h = Y[k] @ ((points - x[k]).T @ (sigma.Wc * (ranges - expected)[:, 0]))
                reading = readings[k] - expected + h @ x[k]
                news[k] = np.outer(h / (S[0, 0] - h @ P[k] @ h), np.append(h, reading))
            rows = np.column_stack([known.reshape(nodes, -1), news.reshape(nodes, -1), sees])
            for _ in range(rounds):
                rows = W @ rows
            known, news = (part.reshape(nodes, n, n + 1) for part in np.hsplit(rows[:, :-1], 2))
            divisor = np.minimum(np.where(rows[:, -1] > 0, rows[:, -1], 1), largest)
            total = known + news / divisor[:, None, None]
            P = np.linalg.inv(total[..., :n])
            x = (P @ total[..., n:])[..., 0]
            means[step], covs[step] = x, P
        return means, covs

    return Entry(work)
