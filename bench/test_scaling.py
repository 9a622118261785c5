"""Time and memory from each system's usual size to ten times that."""

import ctypes
import gc
import re
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import filtrum as ft
from nonlinear_models import RANGING, ranges_on_a_circle
from race import use_cores
from support.fringes import depth_scan
from support.resources import linux_only
from test_network import field, whole_filter

FACTORS = (1, 3, 10)
TRACK = ft.models.constant_velocity(2, q=0.5, r=0.25, dt=0.1, P0=10.0)
KF, RATE = ft.KalmanFilter(TRACK), ft.pearson.SpectralFilter(ft.pearson.Jacobi(1, 1), 0.01, R=100)


def gapped(steps, series=()):
    z = TRACK.simulate(steps, series=series, seed=0).readings
    z[np.random.default_rng(0).random(z.shape[:-1]) < 0.05] = np.nan
    return z


def stack(rows, columns):
    row = depth_scan(np.linspace(200, 300, columns), length=500).astype(np.uint8)
    return np.repeat(row[:, None], rows, axis=1)


# The usual size, and what sets the work up for a size.
SYSTEMS = {
    "Filter, by steps": (20_000, lambda n: partial(KF.filter, gapped(n))),
    "Smoother, by steps": (20_000, lambda n: partial(KF.smooth, gapped(n))),
    "Batch, by series": (1024, lambda n: partial(KF.filter, gapped(256, n))),
    "Unscented smoother, by steps": (
        20_000,
        lambda n: partial(ft.UnscentedKalmanFilter(RANGING).smooth, ranges_on_a_circle(n)),
    ),
    "Particle filter, by particles": (
        10_000,
        lambda n: partial(ft.ParticleFilter(TRACK, n, 0).filter, gapped(50)),
    ),
    "`demodulate`, by signals": (256, lambda n: partial(ft.fringes.demodulate, stack(1, n), 0)),
    "`height_map`, by rows": (256, lambda n: partial(ft.fringes.height_map, stack(n, 256))),
    "`consensus`, by nodes": (
        1000,
        lambda n: partial(ft.network.consensus, field(n)[0], np.ones((n, 14)), 100),
    ),
    "Network filter, by nodes": (1000, lambda n: whole_filter(n).work),
    "`fit`, by steps": (
        2000,
        lambda n: partial(ft.fit, TRACK, gapped(n), {"Q": "scale", "R": "diagonal"}),
    ),
    "Robot, by runs": (
        100,
        lambda n: partial(
            ft.robot.simulate, ft.robot.Tracker(), ft.robot.arc(10), noise=0.1, series=n, seed=0
        ),
    ),
    "Spectral smoother, by steps": (
        10_000,
        lambda n: partial(RATE.replace(degree=24).smooth, RATE.simulate(n, seed=0).readings),
    ),
    "`riccati_recursion`, by steps": (10_000, lambda n: partial(ft.riccati_recursion, TRACK, n)),
}


def peak_bytes(work):
    """Above what the process holds once it has given back all that it can."""

    def held(field):
        return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = held("VmRSS")
    work()
    return held("VmHWM") - before


@linux_only
@pytest.mark.parametrize("name", SYSTEMS)
def test_growth(benchmark, record, name):
    use_cores(1)
    usual, make = SYSTEMS[name]
    works = [make(usual * factor) for factor in FACTORS]
    rounds = []
    benchmark.pedantic(lambda: rounds.append([timeit.timeit(w, number=1) for w in works]), rounds=5)
    seconds = np.median(rounds, axis=0)
    memory = [peak_bytes(work) for work in works]
    record(
        "scaling",
        name,
        {"sizes": [usual * k for k in FACTORS], "seconds": seconds.tolist(), "bytes": memory},
    )
    assert memory[-1] < 1.3 * FACTORS[-1] * (memory[0] + 2**20)
