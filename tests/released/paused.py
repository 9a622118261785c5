"""Filters and results that are stopped half way, to be pickled by one release and resumed later."""

import numpy as np

import filtrum as ft

Z = 3 + np.sin(np.arange(480.0) ** 2).reshape(3, 80, 2)
Z[:, 5::7, 0] = Z[1, 41] = np.nan
ANCHORS = np.array([[0.0, 0], [6, 0], [0, 7]])
PLANE = ft.models.constant_velocity(2, q=0.2, r=[[1, 0.3], [0.3, 2]], dt=0.5, x0=[2, 2, 0, 0], P0=2)
TURNING = ft.NonlinearModel(
    lambda x, dt, t: [x[0] + dt * np.cos(x[2]) / 9, x[1] + dt * np.sin(x[2]) / 9, x[2] + np.sin(t)],
    lambda x: [np.hypot(x[0], x[1]), x[2] + x[0] / 9],
    Q=lambda dt: dt / 10,
    R=[1, 0.5],
    x0=[2, 2, 3],
    P0=0.3,
    state_angles=[2],
    measurement_angles=[1],
    dt=0.5,
)


def _filters():
    spiral = ft.LinearModel(F=[[0.9j, 1], [0, 0.5]], H=np.eye(2), Q=1, R=1)
    learning = ft.SageHusa(0.95, ("Q", "R"))
    return {
        "diffuse": ft.KalmanFilter(PLANE.replace(P0=None)),
        "square root": ft.KalmanFilter(PLANE, "sqrt"),
        "constant gain": ft.KalmanFilter(PLANE, constant_gain=True),
        "complex": ft.KalmanFilter(spiral),
        "gated": ft.KalmanFilter(PLANE, gate=0.3),
        "adaptive": ft.KalmanFilter(PLANE, adapt=learning),
        "iterated": ft.ExtendedKalmanFilter(TURNING, iterations=4, robust=ft.StudentT()),
        "unscented": ft.UnscentedKalmanFilter(TURNING, 0.8, adapt=ft.SageHusa()),
        "particles": ft.ParticleFilter(TURNING, 60, seed=1),
        "selection": ft.ParticleFilter(PLANE, 60, 2, ft.KeepBest(0.5)),
    }


def _fusers():
    ranging = ft.models.ranges(PLANE, r=1)
    chain = ft.network.Graph([(0, 1), (1, 2)])
    return {
        "information": ft.InformationFilter(TURNING),
        "sensors": ft.InformationFilter(ranging, aux=ANCHORS, sensing_range=5),
        "sensors, diffuse": ft.InformationFilter(PLANE.replace(P0=None, R=1), H=np.eye(3, 4), R=1),
        "network": ft.network.NetworkFilter(ranging, chain, aux=ANCHORS, loss=0.2, seed=3),
    }


def _readings(name):
    return Z if name.startswith((*_filters(), "information")) else Z[..., [0, 1, 1]]


def _add(timeline, first, last):
    for k in range(first, last):
        timeline.add(k + (-2.5 if k % 5 == 4 else 0.25), Z[0, k], R=2 if k % 3 else None)


def paused():
    kept = {}
    for name, kf in (_filters() | _fusers()).items():
        z = _readings(name)
        for steps in 1, 40:
            kept[f"{name}: last of {steps}"] = kf, kf.filter(z[:, :steps]).last
        kf.step(z[0, 0])
        kept[f"{name}: live"] = kf
    for name in "gated", "unscented", "particles":
        _add(timeline := ft.Timeline(_filters()[name], 0, history=40), 0, 75)
        kept[f"{name}: timeline"] = timeline
    return kept


def resume(name, value):
    """What it does next, as plain lists."""
    z = _readings(name)
    if isinstance(value, tuple):
        result = value[0].filter(z[:, 40:44], start=value[1])
        return [result.mean.tolist(), result.cov.tolist()]
    if isinstance(value, ft.Timeline):
        assert value.add(50.5, [1, 2])
        _add(value, 75, 80)
    else:
        for reading in z[0, 1:9]:
            value.step(reading)
    return [value.x.tolist(), value.P.tolist(), getattr(value, "loglik", 0.0)]
