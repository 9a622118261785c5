"""One live step from C++, Cython and Python: its cost, and how much that varies."""

import ctypes
import time
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import filtrum as ft
from nonlinear_peers import compiled
from race import Entry, Race, each_peer, run, use_cores
from support import ROOT
from support.native import cython_module

STEPS = 200_000
MODEL = ft.models.constant_velocity(2, q=0.5, r=1, dt=0.1, P0=10).discretise()
MATRICES = np.concatenate([a.ravel() for a in (MODEL.F, MODEL.H, MODEL.Q, MODEL.R, MODEL.P0)])
Z = MODEL.simulate(STEPS, seed=0).readings


@cache
def cython(source):
    with TemporaryDirectory() as folder:
        return cython_module(ROOT / source, Path(folder))


def cpp(function, *arguments):
    given = [
        ctypes.c_long(one) if isinstance(one, int) else one if one is None else one.ctypes
        for one in arguments
    ]
    return getattr(compiled("steps.cpp"), function)(*given)


def in_cpp(textbook, latencies=None):
    def work():
        means = np.empty((STEPS, 4))
        assert cpp("run", textbook, MATRICES, STEPS, Z, means, latencies) == 0
        return [means]

    return Entry(work)


def in_cython():
    follow = cython("examples/embedding/control_loop.pyx").follow
    return Entry(lambda: [follow(ft.KalmanFilter(MODEL), Z)])


RACES = [
    Race(
        "C++ step",
        STEPS,
        partial(in_cpp, 0),
        {"textbook Eigen": partial(in_cpp, 1)},
        {"textbook Eigen": 1.5},
    ),
    Race("Cython step", STEPS, in_cython, {"our C++": partial(in_cpp, 0)}, {"our C++": 0.77}),
]


@each_peer(RACES)
def test_race(benchmark, race, name):
    run(benchmark, race, name)


def in_python(step):
    latencies, out, clock = np.empty(STEPS), np.empty(4), time.perf_counter_ns
    for k, z in enumerate(Z):
        start = clock()
        step(z, out=out)
        latencies[k] = clock() - start
    return latencies


def test_latency(record):
    use_cores(1)
    names = "C++ step", "Cython step", "C++ timer alone"
    found = dict(zip(names, np.empty((3, STEPS)), strict=True))
    in_cpp(0, found["C++ step"]).work()
    with ft.KalmanFilter(MODEL).borrow() as loan:
        assert cython("bench/timed_steps.pyx").time_steps(loan, Z, found["Cython step"]) == 0
    cpp("time_nothing", STEPS, found["C++ timer alone"])
    found["Python step"] = in_python(ft.KalmanFilter(MODEL).step)
    found["Python timer and an empty call"] = in_python(lambda z, out: None)
    found["C++ robot at 1 kHz, step"], found["Its lateness on waking"] = loop = np.empty((2, 5000))
    assert cpp("robot_at_1khz", 5000, *loop) == 0
    for name, latencies in found.items():
        record("latency", name, np.percentile(latencies, [50, 99, 99.9, 100]).tolist())
