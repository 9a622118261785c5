"""Calls that trackers and optimisers make by the million, beside a live step of the same model."""

import numpy as np

import filtrum as ft
from race import Entry, Race, each_peer, run

CALLS = 2_000
PEER = "our live step"
# A bounding box and its rates: 8 states and 4 readings.
TIMED = ft.models.constant_velocity(4, q=0.5, r=1, dt=1, P0=10)
MODEL = TIMED.discretise()
ARRAYS = {name: np.array(getattr(MODEL, name)) for name in ("F", "H", "Q", "R", "x0", "P0")}
Z = MODEL.simulate(CALLS, seed=0).readings
ROWS = list(Z)
RANGING = ft.models.ranges(
    ft.models.constant_velocity(2, q=0.1, r=1, dt=0.1, x0=[3, 4, 0, 0], P0=1),
    [[0, 0], [9, 0], [0, 9]],
    r=0.1,
)
RANGES = list(RANGING.simulate(CALLS, seed=0).readings)


def repeated(call):
    def work():
        for _ in range(CALLS):
            call()

    return lambda: Entry(work, None)


def stepping(make, rows=ROWS):
    def work():
        kf = make()
        for z in rows:
            kf.step(z)
        return [kf.x]

    return lambda: Entry(work)


def assigning(name, value):
    def work():
        kf = ft.KalmanFilter(MODEL)
        for _ in range(CALLS):
            setattr(kf, name, value)

    return lambda: Entry(work, None)


def adding(order):
    readings = [(k + 1.0, ROWS[k]) for k in order]

    def work():
        timeline = ft.Timeline(ft.KalmanFilter(TIMED), 0.0)
        for time, z in readings:
            timeline.add(time, z)
        return [timeline.x]

    return lambda: Entry(work)


def beside(name, ours, most_steps=None, make=lambda: ft.KalmanFilter(MODEL), rows=ROWS):
    targets = {PEER: 1 / most_steps} if most_steps else {}
    return Race(name, CALLS, ours, {PEER: stepping(make, rows)}, targets, unit="call")


KF, SHORT = ft.KalmanFilter(MODEL), Z[:10]
SOME_LATE = [k + {8: 1, 9: -1}.get(k % 10, 0) for k in range(CALLS)]
RACES = [
    beside("`LinearModel`", repeated(lambda: ft.LinearModel(**ARRAYS)), 30),
    beside("`LinearModel.replace`", repeated(lambda: MODEL.replace(Q=ARRAYS["Q"])), 30),
    beside("`KalmanFilter`", repeated(lambda: ft.KalmanFilter(MODEL)), 10),
    beside("`KalmanFilter` and a first step", repeated(lambda: ft.KalmanFilter(MODEL).step(Z[0]))),
    beside("Assigning `x`", assigning("x", ARRAYS["x0"]), 3),
    beside("Assigning `P`", assigning("P", KF.filter(SHORT).cov[-1]), 6),
    beside("`filter` of 10 steps", repeated(lambda: KF.filter(SHORT)), 40),
    beside("`loglik_of` 10 steps", repeated(lambda: KF.loglik_of(SHORT)), 30),
    beside("`Timeline.add`", adding(range(CALLS)), 3, lambda: ft.KalmanFilter(TIMED)),
    beside("`Timeline.add`, a tenth late", adding(SOME_LATE), 3, lambda: ft.KalmanFilter(TIMED)),
    beside("`InformationFilter.step`", stepping(lambda: ft.InformationFilter(MODEL)), 3),
    beside(
        "`InformationFilter.step`, 4 sensors",
        stepping(lambda: ft.InformationFilter(MODEL.replace(H=MODEL.H[0], R=1), H=MODEL.H)),
        3,
    ),
    beside(
        "`InformationFilter.step`, unscented",
        stepping(lambda: ft.InformationFilter(RANGING), RANGES),
        3,
        lambda: ft.UnscentedKalmanFilter(RANGING),
        RANGES,
    ),
]


@each_peer(RACES)
def test_race(benchmark, race, name):
    run(benchmark, race, name)
