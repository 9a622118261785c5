"""Accuracy beside the centralised filter, on simulated networks and on real ranges."""

import numpy as np
import pytest

import run_nodes
from smooth_fixes import read_track
from support import run_python
from support.network import fifty, score, three
from support.resources import PEAK, interrupt_delay, linux_only


def runs_of(scenario, count):
    rng = np.random.default_rng(0)
    runs = [scenario(rng) for _ in range(count)]
    return runs, score(runs, central=True)


@pytest.fixture(scope="module")
def fifty_nodes():
    return runs_of(fifty, 100)


@pytest.mark.parametrize(("rounds", "limit"), [(5, 1.55), (10, 1.27), (20, 1.17), (100, 1.05)])
def test_fifty_nodes(fifty_nodes, rounds, limit):
    runs, central = fifty_nodes
    capped = score(runs, rounds=rounds)
    assert capped.lost == 0
    assert 1 < capped.rmse / central.rmse <= limit
    assert capped.nees <= central.nees


def test_the_other_schemes_on_fifty_nodes(fifty_nodes):
    runs, central = fifty_nodes
    assert score(runs, rounds=100, scheme="paper").rmse > 2 * central.rmse
    assert score(runs, rounds=1, scheme="icf").nees > 1.5 * central.nees
    lossy = score(runs, rounds=20, scheme="hybrid", weights="running-push-sum", loss=0.3, seed=0)
    assert (lossy.rmse < 1.25 * central.rmse, lossy.nees < central.nees) == (True, True)
    few, enough = (
        score(runs, rounds=k, scheme="measurements", weights="chebyshev") for k in (5, 40)
    )
    assert (few.lost > 0.9, enough.lost) == (True, 0)
    assert enough.rmse < 1.02 * central.rmse


def test_three_nodes():
    runs, central = runs_of(three, 500)
    assert 3.7 <= central.nees <= 4.3
    for options, limit in [
        ({}, 1.02),
        ({"scheme": "measurements", "weights": "paper"}, 1.02),
        ({"scheme": "paper"}, 1.10),
    ]:
        assert score(runs, rounds=5, **options).rmse <= limit * central.rmse


@pytest.mark.parametrize("blind", [[], [2, 3], [1, 5]])
def test_eight_real_anchors_on_a_ring(data, blind):
    scene = run_nodes.recorded(data / "uwb_8anchor_fast", None, 0.97)
    true_times, track = read_track(data / "uwb_8anchor_fast/truth.csv")
    truth = np.column_stack([np.interp(scene.times, true_times, axis) for axis in track.T])
    scored = scene.times <= true_times[-1]
    scene.ranges[len(scene.times) // 3 :, blind] = np.nan
    nodes, central = (
        kf.filter(scene.ranges, times=scene.times).mean.reshape(len(truth), -1, 4)[..., :2]
        for kf in (scene.network, scene.network.centralised)
    )
    nodes, central = (
        np.sqrt(np.sum((x - truth[:, None])[scored] ** 2, axis=2).mean(axis=0))
        for x in (nodes, central)
    )
    assert nodes.shape == (8,)
    assert central < (0.22 if blind else 0.16)
    assert np.abs(nodes / central - 1).max() < 0.05


@linux_only
def test_memory_grows_with_the_nodes_even_if_all_are_near_each_other():
    code = """
    def peak(nodes):
        star = ft.network.Graph(np.column_stack([np.zeros(nodes - 1), np.arange(1, nodes)]))
        network = ft.network.NetworkFilter(model.replace(P0=1), star, rounds=4)
        return peak_of(lambda: network.filter(np.ones((1, nodes, 2))))[0] / nodes

    print(peak(100_000))
    """
    assert float(run_python(code=PEAK + code)) < 2500


@linux_only
@pytest.mark.parametrize(
    "call",
    [
        "ft.network.consensus(graph, ones(1000, 14), 10**6)",
        "ft.network.consensus(graph, ones(1000, 14), 10**6, 'push-sum')",
        "ft.network.NetworkFilter(model, graph, rounds=10**6, loss=0.1).filter(ones(9, 1000))",
        "ft.InformationFilter(model, 1000).filter(ones(10**5, 1000), keep='mean')",
    ],
)
def test_ctrl_c(call):
    setup = (
        "graph = ft.network.Graph([(k, k + 1) for k in range(999)]); "
        "model = ft.models.random_walk(q=1, r=1)"
    )
    assert interrupt_delay(setup, call) < 0.2
