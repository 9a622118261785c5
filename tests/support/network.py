"""Consensus and the distributed filter by dense matrices, and scenarios to try them on."""

from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv, matrix_power

import filtrum as ft

from .nonlinear import unscented

Graph = ft.network.Graph
PATH = Graph([(0, 1), (1, 2)])
CORNERS = np.array([[0.0, 0], [200, 0], [0, 200]])
START, P0 = np.array([50, 60, 1.5, 1.2]), np.array([25, 25, 0.25, 0.25])
MOTION = ft.models.constant_velocity(2, q=0.01, r=1, x0=START, P0=P0)
RANGING = ft.models.ranges(MOTION, r=1)


def ring(nodes, directed=False):
    return Graph([(k, (k + 1) % nodes) for k in range(nodes)], nodes, directed)


def random_graph(rng, nodes, directed=False, chance=0.3):
    """It is strongly connected."""
    order = rng.permutation(nodes)
    extra = np.argwhere(rng.random((nodes, nodes)) < chance / 2)
    return Graph([*zip(order, np.roll(order, 1), strict=True), *extra], nodes, directed)


def hears(graph):
    matrix = np.zeros((graph.n_nodes, graph.n_nodes))
    matrix[graph.edges[:, 1], graph.edges[:, 0]] = 1
    return matrix if graph.directed else matrix + matrix.T


def one_round(graph, weights, sees=True):
    A = hears(graph)
    degree = A.sum(axis=1)
    if weights in ("metropolis", "chebyshev"):
        W = A / (1 + np.maximum.outer(degree, degree))
        return W + np.diag(1 - W.sum(axis=1))
    A += np.diag(np.where(degree > 0, sees if weights == "paper" else 1, 1))
    return A / A.sum(axis=0 if "push" in weights else 1, keepdims=True)


def all_rounds(graph, weights, rounds, sees=True):
    W = one_round(graph, weights, sees)
    if weights != "chebyshev":
        G = matrix_power(W, rounds)
        return G / G.sum(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(W)
    others = values[values < 1 - 1e-12]
    polynomial = np.polynomial.Chebyshev.basis(rounds, (others[0], others[-1]))
    return vectors * polynomial(values) / polynomial(1) @ vectors.T


def textbook(model, graph, aux, z, rounds=0, scheme=None, weights="metropolis"):
    """Every node's means and covariances. With no scheme, each gets all the contributions."""
    nodes, step = z.shape[1], {"dt": model.dt} if model.dt else {}
    beliefs, history = [(model.x0, model.P0)] * nodes, []
    for t, readings in enumerate(z):
        known, news, sees = [], [], ~np.isnan(readings).all(axis=1)
        for node, (x, P) in enumerate(beliefs):
            x, P, _ = unscented(lambda x: model.f(x, **step), x, P)
            P = P + (model.Q(**step) if callable(model.Q) else model.Q)
            place = aux[node] if aux.ndim == 2 else aux[t, node]
            expected, S, C = unscented(lambda x, place=place: model.h(x, place), x, P)
            Y, seen = inv(P), ~np.isnan(readings[node])
            H = (C.T @ Y)[seen]
            gain = H.T @ inv((S + model.R)[np.ix_(seen, seen)] - H @ P @ H.T)
            known.append(np.c_[Y, Y @ x])
            news.append(gain @ np.c_[H, (readings[node] - expected)[seen] + H @ x])
        now = graph[t] if isinstance(graph, list) else graph
        G = all_rounds(now, weights, rounds, sees) if scheme else np.ones((nodes, nodes))
        factor = np.full(nodes, nodes if scheme in ("icf", "measurements") else 1.0)
        if scheme in ("hybrid", "capped"):
            factor = 1 / np.where(G @ sees > 0, G @ sees, 1)
        if scheme == "capped":
            factor = np.maximum(factor, 1 / G.max(axis=1))
        if scheme in ("capped", "hybrid", "icf"):
            known = np.tensordot(G, known, 1)
        total = known + np.tensordot(factor[:, None] * G, news, 1)
        beliefs = [(inv(Y[:, :-1]) @ Y[:, -1], inv(Y[:, :-1])) for Y in total]
        history.append(beliefs)
    return tuple(np.array([[belief[k] for belief in step] for step in history]) for k in (0, 1))


def _scenario(rng, graph, places, sensing_range):
    while True:
        track = MOTION.replace(P0=0).simulate(60, seed=rng).states
        if np.abs(track[:, :2] - 100).max() < 90:
            break
    distances = np.linalg.norm(track[:, None, :2] - places, axis=2)
    z = np.where(distances <= sensing_range, rng.normal(distances), np.nan)[..., None]
    start = ft.State(rng.normal(START, np.sqrt(P0)), P0)
    return SimpleNamespace(graph=graph, places=places, track=track, z=z, start=start)


def three(rng):
    run = _scenario(rng, PATH, CORNERS, np.inf)
    run.z[20:40, 1] = np.nan
    return run


def fifty(rng):
    while True:
        places = rng.uniform(0, 200, (50, 2))
        if ft.network.check(graph := Graph.from_positions(places, 45)):
            return _scenario(rng, graph, places, 40)


def score(runs, central=False, **options):
    """The position RMSE and the NEES, over nodes, runs and steps 11 to 60; and the share lost."""
    squares, nees = [], []
    for run in runs:
        network = ft.network.NetworkFilter(RANGING, run.graph, run.places, **options)
        kf = network.centralised if central else network
        result = kf.filter(run.z, start=run.start, on_error="mask")
        if result.ok:
            error = (result.mean.reshape(60, -1, 4) - run.track[:, None])[10:]
            squares.append(np.sum(error[..., :2] ** 2, axis=-1).mean())
            scaled = np.linalg.solve(result.cov.reshape(60, -1, 4, 4)[10:], error[..., None])
            nees.append(np.sum(error * scaled[..., 0], axis=-1).mean())
    lost = 1 - len(squares) / len(runs)
    rmse, nees = (np.sqrt(np.mean(squares)), np.mean(nees)) if squares else (np.nan, np.nan)
    return SimpleNamespace(rmse=rmse, nees=nees, lost=lost)


def exchange(nodes, readings, delivers=lambda sender, listener, message: [message], **context):
    """One step of `Node`s, with their messages handed over directly."""
    messages = {k: node.begin(readings[k], **context) for k, node in nodes.items()}
    while all(message is not None for message in messages.values()):
        for sender, message in messages.items():
            for listener in nodes.keys() & set(nodes[sender].listeners):
                for copy in delivers(sender, listener, message):
                    nodes[listener].receive(copy)
        messages = {k: node.advance() for k, node in nodes.items()}
    return np.array([node.x for node in nodes.values()])
