import numpy as np
import pytest

import filtrum as ft
from support import assert_close, assert_same_belief
from support.network import (
    CORNERS,
    MOTION,
    PATH,
    RANGING,
    Graph,
    all_rounds,
    random_graph,
    ring,
    textbook,
)
from support.nonlinear import curved_model
from support.random_models import normal, random_model, with_gaps

NetworkFilter = ft.network.NetworkFilter
DESIGNS = [
    ("capped", "metropolis"),
    ("capped", "push-sum"),
    ("capped", "equal"),
    ("hybrid", "metropolis"),
    ("hybrid", "running-push-sum"),
    ("icf", "metropolis"),
    ("icf", "chebyshev"),
    ("measurements", "metropolis"),
    ("measurements", "paper"),
    ("paper", "paper"),
]


def ranging(nodes=6, steps=12, seed=0):
    rng = np.random.default_rng(seed)
    graph, places = random_graph(rng, nodes), rng.uniform(0, 150, (nodes, 2))
    network = NetworkFilter(RANGING, graph, places, 3)
    truth, z = network.simulate(steps, seed=seed)
    return graph, places, truth, with_gaps(rng, z)


@pytest.mark.parametrize(("scheme", "weights"), DESIGNS)
def test_against_the_textbook(scheme, weights):
    rng = np.random.default_rng(0)
    base = curved_model(rng, 3, 2)
    model = base.replace(h=lambda x, aux: base.h(x - aux))
    is_directed = weights not in ("metropolis", "chebyshev")
    graphs = [random_graph(rng, 7, is_directed) for _ in range(8)]
    aux, z = 0.3 * normal(rng, (8, 7, 3)), with_gaps(rng, normal(rng, (8, 7, 2)))
    z[:, 2] = z[4] = np.nan
    rounds = 9 if weights == "chebyshev" else 2
    for graph, places in (graphs[0], aux[0]), (graphs, aux):
        network = NetworkFilter(model, graph, places, rounds, scheme=scheme, weights=weights)
        mean, cov = textbook(model, graph, places, z, rounds, scheme, weights)
        assert_same_belief(network.filter(z), mean, cov)
        assert_close([network.step(readings) for readings in z], mean)
        assert_close(network.P, cov[-1])


@pytest.mark.parametrize("nodes", [1, 9, 200])
@pytest.mark.parametrize("is_complex", [False, True])
def test_many_rounds_give_the_centralised_filter(nodes, is_complex):
    rng = np.random.default_rng(1)
    model = random_model(rng, 3, 1, is_complex=is_complex)
    H, R, z = normal(rng, (nodes, 3)), 1 + rng.random(nodes), normal(rng, (2, 5, nodes))
    network = NetworkFilter(model, random_graph(rng, nodes), rounds=400, H=H, R=R)
    expected = ft.KalmanFilter(model.replace(H=H, R=R)).filter(z)
    assert_close(network.centralised.filter(z).mean, expected.mean)
    assert_close(network.filter(z).mean, np.repeat(expected.mean[:, :, None], nodes, 2), 1e-9)


def readings_worth(graph, rounds, **options):
    """What the readings add up to at each node, in units of one reading."""
    model = ft.LinearModel(F=1, H=1, Q=0, R=1, P0=1)
    network = NetworkFilter(model, graph, rounds=rounds, **options)
    return 1 / network.filter(np.zeros((1, graph.n_nodes))).var.ravel() - 1


def large_graphs():
    rng = np.random.default_rng(2)
    clique = np.ones((150, 150))
    clique[0, 67] = clique[67, 0] = 0
    yield Graph.from_positions(rng.random((400, 2)), 0.09)
    yield Graph.from_positions(np.indices((5, 67)).reshape(2, -1).T, 1)
    yield Graph([(0, k) for k in range(1, 200)])
    yield Graph.from_adjacency(clique)
    yield random_graph(rng, 300, chance=0.02)
    yield ring(300)


@pytest.mark.parametrize("graph", list(large_graphs()), ids=repr)
def test_the_cap_of_a_large_network_is_safe_and_not_far_from_exact(graph):
    for rounds in 1, 3, 10, 30, 100, 1000:
        exact = 1 / all_rounds(graph, "metropolis", rounds).max(axis=1)
        found = readings_worth(graph, rounds)
        assert (found < exact * (1 + 1e-9)).all()
        assert (found > 0.15 * np.minimum(exact, 67)).all()


@pytest.mark.parametrize("weights", ["metropolis", "running-push-sum"])
def test_the_cap_follows_what_really_arrives(weights):
    graph = Graph.from_adjacency(np.ones((5, 5)))
    assert_close(readings_worth(graph, 3, weights=weights), [5.0] * 5)
    assert_close(readings_worth(graph, 3, weights=weights, loss=1), [1.0] * 5)


def test_the_defaults():
    network = NetworkFilter(RANGING, ring(8))
    assert (network.scheme, network.weights, network.rounds) == ("capped", "metropolis", 4)
    assert NetworkFilter(RANGING, ring(8, True)).weights == "push-sum"
    assert NetworkFilter(RANGING, PATH, scheme="paper").weights == "paper"


def test_runs_threads_and_chunks_do_not_change_a_lossy_result():
    graph, places, _, z = ranging()
    z, times = np.stack([z] * 5), np.arange(12) * 0.7
    network = NetworkFilter(RANGING, graph, places, 3, loss=0.3, seed=4)
    whole = network.filter(z, times=times, threads=1)
    assert np.abs(whole.mean[0] - whole.mean[1]).max() > 1e-3
    first = network.filter(z[:, :5], times=times[:5], threads=2, keep="var")
    rest = network.filter(z[:, 5:], times=times[5:], start=first.last, threads=3)
    np.testing.assert_array_equal(np.concatenate([first.mean, rest.mean], 1), whole.mean)
    np.testing.assert_array_equal(first.var, whole.var[:, :5])
    np.testing.assert_array_equal([network.step(r) for r in z[0]], network.filter(z[0]).mean)


def test_models_and_sensors_for_each_run_and_step():
    rng = np.random.default_rng(3)
    model = random_model(rng, 2, 1, leading=(3, 6)).replace(x0=normal(rng, (3, 2)), B=[1, 2])
    R, z, u = 1 + rng.random((3, 6, 4, 1, 1)), normal(rng, (3, 6, 4)), normal(rng, (6, 1))
    result = NetworkFilter(model, ring(4), rounds=2, R=R).filter(z, u=u)
    for run in range(3):
        own = {name: getattr(model, name)[run] for name in ("F", "H", "Q", "R", "x0")}
        one = model.replace(**own, P0=np.broadcast_to(model.P0, (3, 2, 2))[run])
        network = NetworkFilter(one, ring(4), rounds=2, R=R[run])
        assert_close(
            [network.step(*given) for given in zip(z[run], u, strict=True)], result.mean[run]
        )


def test_inputs_and_the_clock():
    model = ft.NonlinearModel(
        lambda x, u, dt, t: x + dt * u[0] * np.cos(t), lambda x, aux, t: x * aux + t, 0.1, 1, 0, 1
    )
    rng = np.random.default_rng(4)
    z, u, times = normal(rng, (5, 3)), normal(rng, (5, 2)), np.array([0.0, 1, 3, 3.5, 6])
    network = NetworkFilter(model, PATH, [1, 2, 3], 100)
    stacked = ft.UnscentedKalmanFilter(model.replace(h=lambda x, t: x * [1, 2, 3] + t, R=[1] * 3))
    expected = stacked.filter(z, u=u, times=times, start=ft.State(0, 1, 0)).mean
    assert_close(network.filter(z, u=u, times=times, start=ft.State(0, 1, 0)).mean[:, 0], expected)
    steps = zip(z, u, np.diff(times, prepend=0), strict=True)
    assert_close([network.step(*given)[2] for given in steps], expected)


def test_sensing_range():
    places = np.array([[50.0, 40], [70, 75], [40, 65], [190, 190]])
    network = NetworkFilter(RANGING, ring(4), places, 2)
    truth, z = network.simulate(30, sensing_range=35, series=2, seed=1)
    distances = np.linalg.norm(truth[..., None, :2] - places, axis=-1)
    np.testing.assert_array_equal(np.isnan(z[..., 0]), distances > 35)
    assert np.nanstd(z[..., 0] - distances) == pytest.approx(1, abs=0.15)

    z = network.simulate(10, seed=1).readings
    limited = NetworkFilter(RANGING, ring(4), places, 2, sensing_range=100)
    z[:, 3] = 1e6
    blind = np.ma.masked_greater(z, 1e5)
    assert_close(limited.filter(z).mean, network.filter(blind).mean)
    assert_close(limited.centralised.filter(z).mean, network.centralised.filter(blind).mean)


@pytest.mark.parametrize(("scheme", "weights"), [d for d in DESIGNS if d[1] != "chebyshev"])
def test_a_node_fails_and_comes_back(scheme, weights):
    places = np.random.default_rng(5).uniform(0, 150, (6, 2))
    network = NetworkFilter(RANGING, ring(6), places, 10, scheme=scheme, weights=weights)
    truth, z = network.simulate(40, seed=2)
    alive = np.ones((40, 6), bool)
    alive[10:25, 2] = False
    result = network.filter(z, alive=alive)
    np.testing.assert_array_equal(np.isnan(result.mean).any(axis=2), ~alive)
    errors = np.linalg.norm(result.mean[..., :2] - truth[:, None, :2], axis=2)
    assert np.nanmax(errors[5:]) < 3
    z[10:25, 2] = 1e6
    np.testing.assert_array_equal(network.filter(z, alive=alive).mean, result.mean)
    assert_close([network.step(r, alive=a) for r, a in zip(z, alive, strict=True)], result.mean)


def test_a_node_that_comes_back_alone_says_that_it_knows_nothing():
    network = NetworkFilter(RANGING, Graph([(0, 1)], 3), CORNERS, 1)
    result = network.filter(np.full((3, 3), 90), alive=[[1, 1, 1], [1, 1, 0], [1, 1, 1]])
    assert np.isnan(result.mean[2, 2]).all()
    assert np.isinf(result.var[2, 2]).all()


def test_a_nonlinear_network_that_has_all_forgotten_says_so():
    network = NetworkFilter(RANGING, PATH, CORNERS, 1)
    with pytest.raises(ft.NumericalError, match="step 1, no node has an estimate"):
        network.filter(np.full((3, 3), 90), alive=[[1, 1, 0], [0, 0, 1], [1, 1, 1]])


def test_as_many_steps_as_nodes():
    model = ft.NonlinearModel(lambda x, u: x + u, np.sin, 1, 1, 0, 1)
    network, z = NetworkFilter(model, PATH, R=2), normal(np.random.default_rng(0), (5, 3, 3))
    assert_close(
        network.filter(z, u=[1, 2, 3]).mean, network.filter(z[..., None], u=[1, 2, 3]).mean
    )


def test_knowledge_spreads_from_a_diffuse_start():
    chain = Graph([(k, k + 1) for k in range(5)])
    z = np.full((12, 6), np.nan)
    z[:, 0] = 2.0 * np.arange(12)
    result = NetworkFilter(ft.models.constant_velocity(q=0.1, r=1), chain, rounds=1).filter(z)
    for node in range(1, 6):
        assert np.isinf(result.var[:node, node, 1]).all()
        assert_close(result.mean[node:, node], np.c_[z[node:, 0], np.full(12 - node, 2)], 1e-7)


@pytest.mark.parametrize(("scheme", "weights"), DESIGNS)
def test_angles_on_either_side_of_pi(scheme, weights):
    def run(offset):
        model = ft.NonlinearModel(
            lambda x: [x[0] + x[1], x[1]], lambda x: x[0], 0.01, 0.04, [offset, 0], 0.1, [0], [0]
        )
        network = NetworkFilter(model, ring(5), rounds=rounds, scheme=scheme, weights=weights)
        return network.filter(z + offset, alive=alive).mean

    rounds, z = 6 if weights == "chebyshev" else 1, 0.2 * normal(np.random.default_rng(6), (30, 5))
    alive = None if weights == "chebyshev" else np.arange(150).reshape(30, 5) % 23 != 22
    plain, turned = run(0), run(np.pi)
    assert np.nanmax(np.abs(turned[..., 0])) <= np.pi
    assert_close(turned[..., 0] % (2 * np.pi) - np.pi, plain[..., 0], 1e-9)
    assert_close(turned[..., 1], plain[..., 1], 1e-9)


def test_starts_in_different_turns():
    model = ft.NonlinearModel(lambda x: x, lambda x: x, 0, 0.1, 0, 1, [0], [0])
    start = ft.State([[3.1], [3.1 + 2 * np.pi], [3.1]], 1)
    result = NetworkFilter(model, PATH).filter([[3.1] * 3], start=start, update_first=True)
    assert_close(result.mean.ravel(), [3.1] * 3)


def test_a_failure_names_the_run_step_and_node_or_is_masked():
    graph, places, _, z = ranging()
    aux, z = np.tile(places, (2, 12, 1, 1)), np.nan_to_num(z, nan=50)
    aux[1, 7, 4] = np.nan
    network = NetworkFilter(RANGING, graph, aux, 3)
    with pytest.raises(ft.NumericalError, match="at series 1, step 7, node 4, h or its slope"):
        network.filter(z)
    result = network.filter(z, on_error="mask")
    assert list(result.ok) == [True, False]
    np.testing.assert_array_equal(result.mean[1, :7], result.mean[0, :7])
    assert np.isnan(result.mean[1, 7:]).all()
    assert list(network.filter(z, start=result.last, on_error="mask").ok) == [True, False]


def test_no_steps_and_no_runs():
    network = NetworkFilter(RANGING, PATH, CORNERS)
    assert network.filter(np.zeros((0, 3))).mean.shape == (0, 3, 4)
    assert network.filter(np.zeros((0, 7, 3, 1))).cov.shape == (0, 7, 3, 4, 4)
    assert_close(network.step(None), np.tile(MOTION.F @ MOTION.x0, (3, 1)))


Z = np.full((5, 3), 90.0)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"scheme": "best"}, {}, "scheme must be one of"),
        ({"weights": "paper"}, {}, "drop its own estimate"),
        ({"weights": "chebyshev"}, {}, "can be negative"),
        ({"weights": "chebyshev", "scheme": "icf", "loss": 0.1}, {}, "every message"),
        ({"weights": "chebyshev", "scheme": "icf"}, {"alive": [1, 0, 1]}, "every message"),
        ({"aux": CORNERS.T}, {}, "each of the 3 sensor"),
        ({"aux": None}, {}, "aux"),
        ({"aux": np.ones((4, 3, 2))}, {}, "aux has 4 steps"),
        ({"aux": np.ones((3, 3))}, {}, "2 coordinates"),
        ({"H": np.ones((3, 4))}, {}, "H is for a LinearModel"),
        ({"R": [1, -1, 1]}, {}, r"R\[1\] is a variance"),
        ({"R": np.ones((3, 2))}, {}, "R is for readings of 2"),
        ({}, {"start": ft.State(np.zeros(4), np.inf)}, "finite variances"),
        ({"sensing_range": 9, "dims": 3}, {}, "first 3 numbers"),
        ({"model": MOTION, "aux": None, "H": np.ones((3, 4))}, {}, "pass R too"),
        (
            {"model": MOTION.replace(R=np.ones((3, 1, 1)) * np.eye(2))},
            {"z": np.ones((5, 3, 2))},
            "filter's own R",
        ),
        ({"model": RANGING.replace(f=lambda x, aux: x + aux[0])}, {}, "must not take aux"),
        ({}, {"z": Z.T}, r"z must have shape \(..., T, 3, 1\)"),
        ({}, {"z": Z[0]}, "z must have shape"),
        ({}, {"z": Z * 1j}, "z must be real"),
        ({}, {"z": Z * [1, np.inf, 1]}, r"z\[0, 1\] must be finite"),
        ({}, {"graph": [PATH] * 4}, "each of the 5 steps"),
        ({}, {"graph": ring(4)}, "one graph of 3 nodes"),
        ({}, {"alive": [1, 0]}, "alive must have shape"),
        ({}, {"start": ft.State(np.zeros((2, 4)), 1)}, "start must have a mean"),
        ({}, {"start": ft.State(np.zeros(3), 1)}, "start has 3 state"),
    ],
)
def test_refusals(options, arguments, message):
    settings = {"model": RANGING, "graph": PATH, "aux": CORNERS} | options
    with pytest.raises((ValueError, TypeError), match=message):
        NetworkFilter(**settings).filter(**{"z": Z} | arguments)
