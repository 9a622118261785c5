"""The linear filter against its peers."""

from functools import partial

import numpy as np

import filtrum as ft
import kalman_peers as peers
from race import Entry, Race, each_peer, run

TRACK = ft.models.constant_velocity(2, q=0.5, r=0.25, dt=0.1, P0=10.0).discretise()


def readings(model, steps, series=(), missing=0.0):
    z = model.simulate(steps, series=series, seed=1).readings
    z[np.random.default_rng(2).random(z.shape[:-1]) < missing] = np.nan
    return z


def dense_model(states, is_complex=False):
    rng = np.random.default_rng(states)

    def normal(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if is_complex else values

    F, G = normal(states, states), normal(states, states)
    F *= 0.98 / np.abs(np.linalg.eigvals(F)).max()
    Q = G @ G.conj().T / states
    return ft.LinearModel(F=F, H=normal(min(states, 2), states), Q=Q, R=1.0, P0=1.0)


def live_race():
    z = readings(TRACK, 1000)
    entries = {
        "FilterPy": partial(peers.filterpy_live, TRACK, z),
        "fast-kalman/update": partial(peers.fast_kalman_live, TRACK, z, separate_predict=False),
        "fast-kalman/correct": partial(peers.fast_kalman_live, TRACK, z, separate_predict=True),
        "OpenCV": partial(peers.opencv_live, TRACK, z),
    }
    return Race(
        "Live step",
        len(z),
        partial(peers.filtrum_live, TRACK, z),
        entries,
        {"FilterPy": 50, "fast-kalman": 4},
    )


def constant_gain_race(states):
    model = dense_model(states)
    z = readings(model, 20_000)
    settled = model.replace(P0=ft.steady_state(model).filtered_cov)

    def entry(kf):
        return Entry(lambda: kf.filter(z, keep="mean"), lambda result: [result.mean, result.loglik])

    return Race(
        f"Constant gain, {states} states",
        len(z),
        lambda: entry(ft.KalmanFilter(model, constant_gain=True)),
        {"full recursion": lambda: entry(ft.KalmanFilter(settled))},
    )


def series_race(name, model, steps, task, target, form="standard"):
    z = readings(model, steps, missing=0.05)
    statsmodels = partial(peers.statsmodels_recorded, model, z, task)
    entries = {
        "statsmodels/conventional": partial(statsmodels, univariate=False),
        "statsmodels/univariate": partial(statsmodels, univariate=True),
    }
    ours = partial(peers.filtrum_recorded, model, z, task, form=form)
    return Race(name, steps, ours, entries, {"statsmodels": target})


def batch_races():
    gapped, whole = (readings(TRACK, 256, 1024, missing) for missing in (0.05, 0.0))
    steps = 256 * 1024
    ours = partial(peers.filtrum_recorded, TRACK)
    dynamax = partial(peers.dynamax_batch, TRACK, whole)
    return [
        Race(
            "Batch, own gaps",
            steps,
            partial(ours, gapped),
            {
                "simdkalman": partial(peers.simdkalman_batch, TRACK, gapped),
            },
            {"simdkalman": 25},
        ),
        Race(
            "Batch, no gaps",
            steps,
            partial(ours, whole),
            {
                "dynamax": partial(dynamax, one_covariance=False),
                "dynamax, one covariance": partial(dynamax, one_covariance=True),
            },
            {"dynamax": 10},
            tolerance=1e-7,  # dynamax adds 1e-9 to each innovation variance.
        ),
        Race(
            "Batch, own gaps, two threads",
            steps,
            partial(ours, gapped, threads=2),
            {"one thread": partial(ours, gapped)},
            {"one thread": 1.7},
            tolerance=0,
            cores=2,
        ),
    ]


RACES = [
    live_race(),
    series_race("Series, filter", TRACK, 20_000, "filter", 20),
    series_race("Series, log-likelihood", TRACK, 20_000, "loglik_of", 12),
    series_race("Series, smooth", TRACK, 20_000, "smooth", 15),
    series_race("Series, filter, square-root form", TRACK, 20_000, "filter", None, "sqrt"),
    series_race("Series, smooth, square-root form", TRACK, 20_000, "smooth", None, "sqrt"),
    *batch_races(),
    *(series_race(f"States: {n}", dense_model(n), 20_000, "filter", 3) for n in (1, 2, 6, 9, 15)),
    series_race("States: 30", dense_model(30), 5_000, "filter", 3),
    series_race("States: 100", dense_model(100), 500, "filter", 1),
    *(
        series_race(f"States: {n}, complex", dense_model(n, True), 20_000, "filter", 3)
        for n in (2, 4)
    ),
    constant_gain_race(4),
    constant_gain_race(15),
]


@each_peer(RACES)
def test_kalman(benchmark, race, name):
    run(benchmark, race, name)
