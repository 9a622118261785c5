"""Each loop that takes a Kalman step for itself, beside the general code that could replace it.

The general code is given only the filtering, where the loop's own time has all its other work too.
"""

import numpy as np
from test_particle import depth_scan

import filtrum as ft
from filtrum.fringes._scan import survey
from race import Entry, Race, each_peer, run
from support.robot import LINE

TRACK = ft.models.constant_velocity(2, q=0.5, r=0.25, dt=0.1, P0=10.0).discretise()
# A nonlinear model always goes to the stepper, even if its functions are matrices.
STEPPED = ft.NonlinearModel(TRACK.F, TRACK.H, TRACK.Q, TRACK.R, TRACK.x0, TRACK.P0)


def passes_race(name, call, steps, series=()):
    z = TRACK.simulate(steps, series=series, seed=0).readings

    def entry(kf):
        return lambda: Entry(lambda: getattr(kf, call)(z, threads=1), lambda r: [r.mean, r.cov])

    peers = {"our stepper": entry(ft.ExtendedKalmanFilter(STEPPED))}
    return Race(f"Linear passes, {name}", z[..., 0].size, entry(ft.KalmanFilter(TRACK)), peers)


def recursion_race(steps=10_000):
    model = ft.fibonacci.golden(0.7, q=1)
    kf, z = ft.KalmanFilter(model), np.zeros(steps)
    ours = Entry(lambda: ft.riccati_recursion(model, steps), lambda r: [r.filtered_cov])
    general = Entry(lambda: kf.filter(z, details=True), lambda r: [r.cov])
    return Race("Riccati recursion alone", steps, lambda: ours, {"our `filter`": lambda: general})


def robot_race(runs=100, steps=1000):
    scenario = LINE | {"reference": LINE["reference"][:steps], "series": runs, "seed": 0}
    axis = ft.models.constant_acceleration(q=1e-3, r=0.5, dt=0.01, P0=1)
    kf = ft.KalmanFilter(axis, adapt=ft.SageHusa())
    z = axis.simulate(steps, series=3 * runs, seed=0).readings
    ours = Entry(lambda: ft.robot.simulate(ft.robot.Tracker(), **scenario, threads=1), None)
    general = Entry(lambda: kf.filter(z, keep="mean", threads=1), None)
    return Race("Robot's closed loop", runs * steps, lambda: ours, {"our stepper": lambda: general})


def scan_race():
    stack = depth_scan(np.full((64, 64), 250.0))
    F, Q, P0 = survey(stack, None, None).matrices
    kf = ft.KalmanFilter(ft.LinearModel(F, [1, 1, 0, 0, 0, 0], Q, 1, P0=P0))
    z = np.moveaxis(stack, 0, -1)
    ours = Entry(lambda: ft.fringes.height_map(stack, threads=1), None)
    general = Entry(lambda: kf.smooth(z, keep="mean", threads=1), None)
    peers = {"our `smooth`": lambda: general}
    return Race("Fringe scan", stack.size, lambda: ours, peers, unit="sample")


RACES = [
    passes_race("a series", "filter", 20_000),
    passes_race("a smoother", "smooth", 20_000),
    passes_race("a batch", "filter", 256, 1024),
    recursion_race(),
    robot_race(),
    scan_race(),
]


@each_peer(RACES)
def test_race(benchmark, race, name):
    run(benchmark, race, name)
