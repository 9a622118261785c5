"""The objects whose pickles are kept in `stored/`, one file per format.

Run this file once for a new format. The files of older formats are never rewritten.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import filtrum as ft
from filtrum._base.storage import FORMAT

FOLDER = Path(__file__).parent / "stored"
Z = np.sin(np.arange(48.0)).reshape(4, 6, 2)


def nonlinear_samples():
    anchors = np.array([[3.0, 0], [0, 4]])
    model = ft.NonlinearModel(
        f=lambda x, dt, t: [x[0] + dt * np.cos(x[2]), x[1] + dt * np.sin(x[2]), x[2] + t],
        h=lambda x, aux=anchors: np.linalg.norm(x[:2] - aux, axis=-1) * [1, 0.5] - 3,
        Q=lambda dt: dt / 100,
        R=[0.01, 0.02],
        x0=0,
        P0=[0.1, 0.1, 0.01],
        state_angles=[2],
        dt=0.1,
    )
    track = ft.models.constant_velocity(2, q=0.01, r=0.01, P0=0.01)
    filters = {
        "extended filter": ft.ExtendedKalmanFilter(model, "sqrt", iterations=3),
        "unscented filter": ft.UnscentedKalmanFilter(model, 0.5, 1, 2, robust=ft.StudentT(3)),
        "gated filter": ft.KalmanFilter(track, gate=0.01, patience=1),
    }
    for kf in filters.values():
        kf.step(Z[0, 0])
    return filters | {
        "nonlinear model": model,
        "sensor": model.sensor(lambda x: x[2], 0.1, angles=[0]),
        "weighted estimates": filters["unscented filter"].filter(Z, details=True),
    }


def particle_samples():
    model = ft.SampledModel(
        lambda rng: rng.uniform(size=2),
        lambda x, rng: np.sin(x) + rng.laplace(0, 0.1, 2) + rng.normal(),
        lambda x, z: -np.abs(z - x).sum(),
    )
    track = ft.models.constant_velocity(2, q=1, r=1, P0=1)
    filters = {
        "particle filter": ft.ParticleFilter(model, 20, 1, ft.Resample("residual", 0.9)),
        "selection filter": ft.ParticleFilter(track, 20, 2, ft.KeepBest(0.5)),
        "threshold filter": ft.ParticleFilter(track, 20, 3, ft.KeepLikely(0.01)),
    }
    for pf in filters.values():
        pf.step(Z[0, 0])
    frames = np.arange(120)[:, None] - np.array([50, 60, 70])
    scan = 9 + (0.01 + np.exp(-(frames**2) / 200)) * np.cos(1.3 * frames)
    tracker = ft.fringes.Tracker(0.2, 0.1)
    for frame in scan:
        tracker.update(frame)
    return filters | {
        "sampled model": model,
        "particle estimates": filters["particle filter"].smooth(
            Z[0], quantiles=0.5, particles=True
        ),
        "demodulation": ft.fringes.demodulate(scan[:, 1], frequency=0.2, noise=0.1),
        "height map": tracker.height_map(),
        "tracker": tracker,
    }


def network_samples():
    graph = ft.network.Graph([(0, 1), (1, 2), (2, 0)], directed=True)
    track = ft.models.constant_velocity(1, q=1, r=1)
    central = ft.InformationFilter(track, R=[1, 2])
    network = ft.network.NetworkFilter(track, ft.network.Graph([(0, 1)]), loss=0.5, seed=1)
    node = ft.network.Node(track.replace(P0=1), graph, 1, rounds=1, scheme="hybrid", R=2)
    for kf in central, network:
        kf.step(Z[0, 0])
    node.begin(1)
    node.advance()
    return {
        "graph": graph,
        "convergence": ft.network.check(graph),
        "information filter": central,
        "information": central.information,
        "network filter": network,
        "fused estimates": network.filter(Z),
        "node": node,
    }


def tuning_samples():
    track = ft.models.constant_velocity(2, q=1, r=1, P0=1)
    adaptive = ft.KalmanFilter(track, adapt=ft.SageHusa(0.9, ("Q", "R")))
    adaptive.step(Z[0, 0])
    result = adaptive.filter(Z, details=True)
    tracker = ft.robot.Tracker(ft.robot.DiffDrive(max_torque=2), switching="sign")
    for step in range(2):
        tracker.step([1, step, 0], np.zeros(5))
    return {
        "adaptive filter": adaptive,
        "adapted estimates": result,
        "fit": ft.fit(ft.LinearModel(1, 1, 0, 2, P0=0), [2, 0], "R"),
        "consistency": ft.diagnostics.nis(result),
        "whiteness": ft.diagnostics.whiteness(result),
        "robot tracker": tracker,
        "closed loop": ft.robot.simulate(tracker, ft.robot.arc(0.03), noise=0.1, seed=0),
    }


def pearson_samples():
    process = ft.pearson.CoxIngersollRoss(0.5, 1, 0.6)
    spectral = ft.pearson.SpectralFilter(process, 0.1, R=8, x0=1, P0=0.2)
    spectral.step(0.5)
    lattice = ft.pearson.WienerLattice(ft.pearson.Jacobi(2, 0.5), 0.01, R=100)
    return {
        "process": ft.pearson.WrightFisher(1, 4, 0.5, 3, 7),
        "spectral filter": spectral,
        "spectral estimates": spectral.replace(degree=20).smooth(Z[0].T, times=np.arange(6)),
        "posterior": spectral.posterior,
        "lattice": lattice,
        "lattice estimates": lattice.filter(Z[0, 0]),
    }


def timeline():
    kept = ft.Timeline(ft.KalmanFilter(ft.models.constant_velocity(2, q=1, r=1, P0=1)), 0, 3)
    for time, z in zip((1, 3, 2), Z[0], strict=False):
        kept.add(time, z, R=2)
    return kept


def labelled(kf):
    index = pd.date_range("2026-03-29", periods=6, freq="h", tz="Europe/Paris")
    return kf.filter(pd.DataFrame(Z[0], index, ["east", "north"]), times=index)


def ring_of_nodes(scheme, weights, nodes):
    """The first three. Their messages of one step are kept in `stored/`, likewise by version."""
    model = ft.NonlinearModel(lambda x: x, lambda x: x[0] + x[1], 0.1, 1, [3, 0], 1, [0])
    graph = ft.network.Graph([(k, (k + 1) % nodes) for k in range(nodes)])
    options = {"rounds": 2, "scheme": scheme, "weights": weights}
    return {k: ft.network.Node(model, graph, k, **options) for k in range(3)}


def messages():
    """Those that node 1 gets, and its estimate from them."""
    kept = {}
    for design in [
        ("capped", "metropolis", 3),
        ("capped", "push-sum", 100),
        ("hybrid", "running-push-sum", 3),
        ("icf", "equal", 3),
        ("measurements", "metropolis", 3),
        ("paper", "paper", 3),
    ]:
        nodes, heard = ring_of_nodes(*design), []
        sent = [node.begin(k) for k, node in nodes.items()]
        while sent[0] is not None:
            heard.append([sent[0], sent[2]])
            for sender, listener in (0, 1), (2, 1), (1, 0), (1, 2):
                nodes[listener].receive(sent[sender])
            sent = [node.advance() for node in nodes.values()]
        kept[design] = heard, nodes[1].x.tolist()
    return kept


def samples():
    track = ft.models.constant_velocity(2, q=0.5, r=[[1, 0.3], [0.3, 2]], dt=0.1)
    turning = ft.LinearModel(F=0.9j, H=[[1], [2]], Q=1, R=1, x0=1, P0=2, B=[[1]])
    diffuse, settled = ft.KalmanFilter(track), ft.KalmanFilter(track.replace(P0=1))
    sqrt = ft.KalmanFilter(turning, "sqrt")
    steady = ft.KalmanFilter(track, constant_gain=True)
    for kf in diffuse, settled, sqrt, steady:
        kf.step(Z[0, 0])
    return (
        {
            "continuous model": track,
            "complex model": turning,
            "diffuse filter": diffuse,
            "settled filter": settled,
            "square-root filter": sqrt,
            "constant-gain filter": steady,
            "recursion": ft.riccati_recursion(turning, 3),
            "steady state": ft.fibonacci.golden_steady_state(0.7, q=1),
            "regulator": ft.control.lqr(2, 1, 1, 1),
            "estimates": diffuse.smooth(Z, times=np.arange(6), details=True),
            "variances": sqrt.filter(Z[0], keep="var"),
            "state": diffuse.filter(Z[:, :1]).last,
            "forecast": settled.forecast(3),
            "simulation": turning.replace(Q=0, R=0, P0=0).simulate(3, u=1),
        }
        | nonlinear_samples()
        | particle_samples()
        | network_samples()
        | tuning_samples()
        | pearson_samples()
        | {"timeline": timeline(), "labelled estimates": labelled(diffuse)}
    )


if __name__ == "__main__":
    for name, content in (f"format-{FORMAT}", samples), ("messages-1", messages):
        if not (path := FOLDER / f"{name}.pickle").exists():
            path.write_bytes(pickle.dumps(content(), protocol=4))
