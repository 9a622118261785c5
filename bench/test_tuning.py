"""Adaptation beside the plain step, `fit` beside its peers, and the robot beside NumPy."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as FilterPy
from pykalman import KalmanFilter as PyKalman
from statsmodels.tsa.statespace.structural import UnobservedComponents

import filtrum as ft
from nonlinear_models import RANGING, ranges_on_a_circle
from race import Entry, Race, each_peer, run
from support.robot import LINE, closed_loop
from tables import read_columns

TRACK = ft.models.constant_velocity(2, q=0.5, r=1, dt=0.1, P0=10).discretise()


def adaptation_race(name, kind, model, z, adapt, live=False):
    """The two answers differ by design, so nothing is compared."""

    def entry(**options):
        kf, rows = kind(model, **options), list(z)
        return Entry(
            (lambda: [kf.step(row) for row in rows]) if live else partial(kf.filter, z), None
        )

    plain = {"not adapting": entry}
    return Race(name, z[..., 0].size, partial(entry, adapt=adapt), plain, {"not adapting": 0.667})


def adaptation_races():
    z = TRACK.simulate(256, series=256, seed=0).readings
    z[np.random.default_rng(0).random(z.shape[:2]) < 0.05] = np.nan
    series, ranges = TRACK.simulate(20_000, seed=0).readings, ranges_on_a_circle(20_000)
    R, Q = ft.SageHusa(), ft.SageHusa(estimate="Q", diagonal=True)
    return [
        adaptation_race("Adapting R, live step", ft.KalmanFilter, TRACK, series[:2000], R, True),
        adaptation_race("Adapting R, series", ft.KalmanFilter, TRACK, series, R),
        adaptation_race("Adapting R, batch", ft.KalmanFilter, TRACK, z, R),
        adaptation_race("Adapting R, extended", ft.ExtendedKalmanFilter, RANGING, ranges, R),
        adaptation_race("Adapting R, unscented", ft.UnscentedKalmanFilter, RANGING, ranges, R),
        adaptation_race("Adapting Q, live step", ft.KalmanFilter, TRACK, series[:2000], Q, True),
        adaptation_race(
            "Adapting both in full, live step",
            ft.KalmanFilter,
            TRACK,
            series[:2000],
            ft.SageHusa(estimate=("Q", "R")),
            True,
        ),
    ]


def nile():
    if not (folder := os.environ.get("FILTRUM_DATA")):
        pytest.skip("set FILTRUM_DATA to the folder of real recordings")
    return read_columns(Path(folder, "reference_kalman/nile.csv"), ["flow_1e8_m3"]).to_numpy()


def our_fit(model, z, estimate, **options):
    return Entry(partial(ft.fit, model, z, estimate, **options), lambda result: [result.loglik])


def statsmodels_on_the_nile():
    flow = nile()
    model = UnobservedComponents(flow, "llevel", use_exact_diffuse=True)

    def loglik(variances):
        found = ft.LinearModel(F=1, H=1, Q=variances[1], R=variances[0])
        return [ft.KalmanFilter(found).loglik_of(flow)]

    return Entry(partial(model.fit, disp=False, return_params=True), loglik)


FOUR = ft.LinearModel(0.9 * np.eye(4) + 0.3 * np.eye(4, k=1), np.eye(4), [1, 2, 3, 4], 2, P0=1)
GUESS, FOUR_READINGS = FOUR.replace(Q=1, R=1), FOUR.simulate(200, seed=0).readings


def pykalman_em():
    """It takes the fewest iterations that bring it within 0.01 of the maximum."""

    def start():
        return PyKalman(GUESS.F, GUESS.H, GUESS.Q, GUESS.R, initial_state_covariance=GUESS.P0)

    names, kf, iterations = ["transition_covariance", "observation_covariance"], start(), 0
    most = ft.fit(GUESS, FOUR_READINGS, update_first=True).loglik
    while kf.loglikelihood(FOUR_READINGS) < most - 0.01 and iterations < 200:
        kf, iterations = kf.em(FOUR_READINGS, n_iter=1, em_vars=names), iterations + 1
    return Entry(
        lambda: start().em(FOUR_READINGS, n_iter=iterations, em_vars=names),
        lambda found: [found.loglikelihood(FOUR_READINGS)],
    )


def tracker_steps():
    tracker, loop = ft.robot.Tracker(), ft.robot.simulate(ft.robot.Tracker(), **LINE, seed=0)
    given = list(zip(loop.measured[:1000], loop.states, strict=False))
    return Entry(lambda: [tracker.step(pose, state) for pose, state in given], None)


def filterpy_steps():
    model, kf = ft.models.constant_acceleration(q=1e-3, r=0.5, dt=0.01, P0=1), FilterPy(3, 1)
    kf.F, kf.Q, kf.H, kf.R = (np.array(getattr(model, name)) for name in "FQHR")
    z = model.simulate(1000, seed=0).readings
    return Entry(lambda: [(kf.predict(), kf.update(reading)) for reading in z], None)


def loop_race(series, target):
    """NumPy is handed the noise that filtrum drew, and draws as much itself."""
    scenario = LINE | {"reference": LINE["reference"][:1000], "series": series, "seed": 0}
    ours = partial(ft.robot.simulate, ft.robot.Tracker(), **scenario, threads=1)

    def numpy():
        loop, rng = ours(), np.random.default_rng(0)
        pushed = ft.robot.DiffDrive().wrench(loop.torques) / [5, 2]
        pushes = np.diff(loop.states[..., 3:], axis=-2, append=0) / 0.01 - pushed
        measured = loop.measured.copy()

        def work():
            rng.standard_normal(loop.states.shape)
            return closed_loop(measured, LINE["start"], pushes)

        return Entry(work)

    return Race(
        f"`simulate`, {series[0] if series else 1} run(s)",
        1000 * int(np.prod(series)),
        lambda: Entry(ours, lambda loop: (loop.states, loop.torques)),
        {"NumPy loop": numpy},
        {"NumPy loop": target},
    )


RACES = [
    *adaptation_races(),
    Race(
        "`fit`, Nile",
        1,
        lambda: our_fit(ft.LinearModel(F=1, H=1, Q=1, R=1), nile(), ("Q", "R")),
        {"statsmodels": statsmodels_on_the_nile},
        {"statsmodels": 20},
        1e-6,
        unit="call",
    ),
    Race(
        "`fit`, 4 states",
        1,
        partial(our_fit, GUESS, FOUR_READINGS, ("Q", "R"), update_first=True),
        {"pykalman": pykalman_em},
        {"pykalman": 100},
        1e-4,
        unit="call",
    ),
    Race("`Tracker.step`", 1000, tracker_steps, {"FilterPy": filterpy_steps}, {"FilterPy": 30}),
    loop_race((), 200),
    loop_race((100,), None),
]


@each_peer(RACES)
def test_tuning(benchmark, race, name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run(benchmark, race, name)
