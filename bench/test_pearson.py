"""Wong's kernels and the spectral filter against NumPy, and against our own particle filter."""

import timeit
from functools import cache, partial

import numpy as np

import filtrum as ft
from race import Entry, Race, each_peer, run, use_cores
from support.pearson import numpy_filter, numpy_kernel

STEPS, DT, R = 1000, 0.01, 100
PROCESS = ft.pearson.Laguerre(1.5)
SPECTRAL = ft.pearson.SpectralFilter(PROCESS, DT, R=R, degree=16)
Z = SPECTRAL.simulate(STEPS, seed=0).readings


@cache
def points():
    return np.random.default_rng(0).uniform(0.5, 3, (100_000, 16, 2)) @ [1, 1j]


def kernel_in_blocks(size):
    blocks = np.split(points(), len(points()) // size)
    return Entry(lambda: np.concatenate([numpy_kernel(PROCESS, s) for s in blocks]), by_degree)


def by_degree(kernel):
    return kernel.T


def spectral(degree=16):
    work = partial(SPECTRAL.replace(degree=degree).filter, Z, keep="var", threads=1)
    return Entry(work, lambda result: (result.mean, result.var, result.loglik))


def particles(count=10_000):
    """It steps by Milstein's rule, which is cheap, and errs less than the sampling does."""
    shape = PROCESS.alpha + 1

    def move(x, rng):
        noise = rng.normal()
        return np.abs(x + (shape - x + (noise**2 - 1) / 2) * DT + np.sqrt(2 * DT * x) * noise)

    model = ft.SampledModel(
        lambda rng: [(rng.normal(size=5) ** 2).sum() / 2],
        move,
        lambda x, z: -((z[0] - x[0]) ** 2) / (2 * R),
    )
    assert model.compiled
    return Entry(partial(ft.ParticleFilter(model, count, seed=0).filter, Z, keep="var", threads=1))


def error_of(entry):
    """The RMS error of the mean, in deviations."""
    exact = SPECTRAL.replace(degree=128).filter(Z)
    return np.sqrt(np.mean((entry.work().mean.ravel() - exact.mean) ** 2 / exact.var))


RACES = [
    Race(
        "`kernel_laplace`, order 16, complex",
        100_000,
        lambda: Entry(partial(PROCESS.kernel_laplace, points(), threads=1), by_degree),
        {f"NumPy/blocks of {n}": partial(kernel_in_blocks, n) for n in (500, 2000, 100_000)},
        {"NumPy": 8},
        unit="point",
    ),
    Race(
        "`SpectralFilter`, degree 16",
        STEPS,
        spectral,
        {"NumPy": lambda: Entry(partial(numpy_filter, PROCESS, Z, DT, 1, R, 16))},
        {"NumPy": 40},
    ),
    Race(
        "`SpectralFilter`, degree 16, against particles",
        STEPS,
        lambda: Entry(spectral().work, None),
        {"our 10,000 particles": particles},
        {"our 10,000 particles": 300},
    ),
]


@each_peer(RACES)
def test_race(benchmark, race, name):
    run(benchmark, race, name)


def test_error_against_time(record):
    use_cores(1)
    for label, make, sizes in [
        ("spectral filter, by degree", spectral, (8, 12, 16, 24, 32, 48)),
        ("particle filter, by count", particles, (100, 1000, 10_000, 100_000)),
    ]:
        entries = [make(size) for size in sizes]
        errors = [error_of(entry) for entry in entries]
        times = [min(timeit.repeat(one.work, number=1, repeat=5)) * 1e6 / STEPS for one in entries]
        record("accuracy", label, {"sizes": sizes, "microseconds": times, "errors": errors})
    assert error_of(spectral()) < error_of(particles()) < 0.05
