"""The extended and unscented filters, on models written in NumPy, against their peers."""

import math
import warnings
from functools import partial

import numpy as np

import filtrum as ft
import nonlinear_peers as peers
from nonlinear_models import (
    ANCHORS,
    RANGING,
    F,
    imu_readings,
    inertial,
    inertial_model,
    ranges_on_a_circle,
    ranging,
)
from race import Race, each_peer, run

KINDS = {"Extended": ft.ExtendedKalmanFilter, "Unscented": ft.UnscentedKalmanFilter}
# dynamax adds 1e-9 to each innovation variance.
DYNAMAX_TOLERANCE = 1e-7


def series_race(name, target):
    z, unscented = ranges_on_a_circle(20_000), name == "Unscented"
    return Race(
        f"{name} series",
        len(z),
        partial(peers.filtrum_recorded, KINDS[name], RANGING, z),
        {
            "dynamax": partial(peers.dynamax, RANGING, ranging, z, unscented=unscented),
            "C++ by hand": partial(
                peers.by_hand, RANGING, ANCHORS, F[0, 2], z, unscented=unscented
            ),
        },
        {"dynamax": target, "C++ by hand": round(1 / 1.5, 3)},
        DYNAMAX_TOLERANCE,
    )


def batch_race(name, keep):
    z = ranges_on_a_circle(8192, (32,))
    return Race(
        f"{name} batch{', means only' * (keep == 'mean')}",
        32 * 8192,
        partial(peers.filtrum_recorded, KINDS[name], RANGING, z, keep=keep),
        {"a series at a time": partial(peers.series_by_series, KINDS[name], RANGING, z, keep)},
        {"a series at a time": 3},
    )


def live_race(callbacks):
    z = ranges_on_a_circle(300 if callbacks else 1000)
    f, h = ranging(np)
    if callbacks:
        anchors, dt = ANCHORS.tolist(), F[0, 2]

        def f(x):
            moved = np.zeros(4)
            moved[:2], moved[2:] = x[:2] + dt * x[2:], x[2:]
            return moved

        def h(x):
            return np.array([math.dist(x[:2], anchor) for anchor in anchors])

    def ours():
        with warnings.catch_warnings(action="ignore", category=ft.TracingWarning):
            model = RANGING.replace(f=f, h=h)
        assert model.compiled != callbacks
        return peers.live(ft.UnscentedKalmanFilter(model), z)

    filterpy = partial(peers.filterpy_unscented, RANGING, lambda x, dt: f(x), h, z)
    name = f"Unscented live step{', callbacks' * callbacks}"
    return Race(name, len(z), ours, {"FilterPy": filterpy}, {"FilterPy": 3 if callbacks else 200})


def inertial_race(name):
    model, u = inertial_model(), imu_readings(2000)
    z = model.simulate(len(u), u=u, seed=1).readings
    dynamax = partial(peers.dynamax, model, inertial, z, unscented=name == "Unscented", u=u)
    ours = partial(peers.filtrum_recorded, KINDS[name], model, z, u)
    return Race(f"{name}, inertial", len(z), ours, {"dynamax": dynamax}, {}, DYNAMAX_TOLERANCE)


RACES = [
    series_race("Extended", 15),
    series_race("Unscented", 10),
    live_race(callbacks=False),
    live_race(callbacks=True),
    *(batch_race(name, keep) for name in KINDS for keep in ("cov", "mean")),
    *map(inertial_race, KINDS),
]


@each_peer(RACES)
def test_nonlinear(benchmark, race, name):
    run(benchmark, race, name)
