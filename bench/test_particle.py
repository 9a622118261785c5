"""Particle filters and fringe analysis against their peers.

Random answers agree only to sampling error, so the tolerances here are wide.
"""

from functools import partial

import numpy as np

import filtrum as ft
import particle_peers as peers
from race import Entry, Race, each_peer, run

PERIOD = 1 / 0.22


def volatility_race():
    mu, rho, sigma, count = -1.0, 0.9, 0.3, 10_000
    model = ft.SampledModel(
        initial=lambda rng: rng.normal(mu, sigma / np.sqrt(1 - rho**2)),
        transition=lambda x, rng: rng.normal(mu + rho * (x - mu), sigma),
        log_likelihood=lambda x, z: -0.5 * (np.log(2 * np.pi) + x + z**2 * np.exp(-x)),
    )
    z = np.random.default_rng(1).normal(size=200) * np.exp((mu + np.sin(np.arange(200) / 9)) / 2)
    pf = ft.ParticleFilter(model, count, 0, ft.Resample(threshold=1))
    given = mu, rho, sigma, count, z
    return Race(
        "Stochastic volatility",
        count * len(z),
        lambda: Entry(
            lambda: pf.filter(z, update_first=True, keep="mean"), lambda r: [r.mean[:, 0]]
        ),
        {
            "Numba": partial(peers.numba_volatility, *given),
            "particles": partial(peers.particles_volatility, *given),
        },
        {"Numba": 4, "particles": 8},
        tolerance=0.1,
        unit="particle-step",
    )


def depth_scan(heights, frames=500):
    """As a camera gives it."""
    rng, stack = np.random.default_rng(1), np.empty((frames, *np.shape(heights)), np.uint8)
    for k in range(frames):
        fringe = np.exp(-((k - heights) ** 2) / 5000) * np.cos(2 * np.pi * (k - heights) / PERIOD)
        stack[k] = np.clip(rng.normal(120 + 100 * fringe, 10), 0, 255)
    return stack


def selection_race():
    z = depth_scan(250.0).astype(float)
    prior = {"x0": [120, 0, 0.22, 0], "P0": [4, 25, 4e-6, np.pi / 4]}
    model = ft.fringes.model(drift=[0.1, 3, 0.0005, 0.2], noise=10, **prior)
    pf = ft.ParticleFilter(model, 1000, 0, ft.KeepBest(0.3))
    return Race(
        "Selection filter",
        1000 * len(z),
        lambda: Entry(lambda: pf.filter(z, update_first=True), lambda r: peers.strong_part(r.mean)),
        {"NumPy": partial(peers.numpy_selection, model, 1000, 300, z)},
        {"NumPy": 8},
        tolerance=0.1,
        unit="particle-step",
    )


def surface(rows, columns):
    return 250 + 20 * np.outer(np.sin(np.arange(rows) / 30), np.cos(np.arange(columns) / 40))


def height_map_race():
    def ours():
        stack = depth_scan(surface(256, 256))
        return Entry(lambda: ft.fringes.height_map(stack, threads=1), lambda r: [r.envelope_height])

    scipy = {"SciPy": lambda: peers.hilbert_heights(depth_scan(surface(256, 256)))}
    return Race(
        "`height_map`", 256 * 256 * 500, ours, scipy, {"SciPy": 2}, tolerance=0.02, unit="sample"
    )


def tracker_race():
    def entry(threads):
        frames = depth_scan(surface(480, 640) - 240, 20)
        tracker = ft.fringes.Tracker(1 / PERIOD, width=118, threads=threads)

        def work():
            for frame in frames:
                tracker.update(frame)

        return Entry(work, lambda _: [tracker.amplitude])

    one_thread = {"one thread": partial(entry, 1)}
    return Race(
        "`Tracker` frame, two threads",
        20,
        partial(entry, 2),
        one_thread,
        {},
        0,
        cores=2,
        unit="frame",
    )


@each_peer([volatility_race(), selection_race(), height_map_race(), tracker_race()])
def test_particle(benchmark, race, name):
    run(benchmark, race, name)
