"""The generator against its published answers, and each distribution against SciPy's."""

import random

import numpy as np
import pytest
from scipy import stats

import filtrum as ft

WORD = 2**64 - 1


def split_mix(state):
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) & WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
        yield z ^ z >> 31


def xoshiro(a, b, c, d):
    def rotated(x, bits):
        return (x << bits | x >> 64 - bits) & WORD

    while True:
        yield (rotated((a + d) & WORD, 23) + a) & WORD
        a, b, c, d = a ^ b ^ d, a ^ b ^ c, (a ^ c ^ b << 17) & WORD, rotated(b ^ d, 45)


def first(generator, count):
    return [next(generator) for _ in range(count)]


def draws(initial, count=200_000, seed=0):
    model = ft.SampledModel(initial, lambda x: x, lambda x, z: 0.0)
    assert model.compiled
    return ft.ParticleFilter(model, count, seed).particles


def test_known_answers():
    assert first(xoshiro(1, 2, 3, 4), 4) == [41943041, 58720359, 3588806011781223, 3591011842654386]
    assert first(split_mix(1234567), 2) == [6457827717110365317, 3203168211198807973]

    key = 2**63 + 5
    for index in 0, 0:  # The series, then the stream.
        key = next(split_mix(next(split_mix(key)) ^ index))
    words = split_mix(key)
    streams = [xoshiro(*first(words, 4)) for _ in range(8)]
    expected = [((next(streams[i % 8]) >> 12) + 0.5) / 2**52 for i in range(1000)]
    assert draws(lambda rng: rng.random(), 1000, 2**63 + 5).ravel().tolist() == expected


@pytest.mark.parametrize(
    ("initial", "law"),
    [
        (lambda rng: rng.standard_normal(), stats.norm()),
        (lambda rng: rng.normal([0, 3], [1, 2])[1], stats.norm(3, 2)),
        (lambda rng: rng.normal(size=(2, 2)).sum(), stats.norm(0, 2)),
        (lambda rng: rng.normal(rng.normal(), 1), stats.norm(0, 2**0.5)),
        (lambda rng: rng.uniform(-1, 3), stats.uniform(-1, 4)),
        (lambda rng: rng.standard_t(2.5), stats.t(2.5)),
        (lambda rng: rng.standard_t(1e9, 2)[0], stats.norm()),
        (lambda rng: rng.laplace(1, 2), stats.laplace(1, 2)),
        (lambda rng: rng.exponential(3), stats.expon(0, 3)),
        (lambda rng: rng.standard_exponential(), stats.expon()),
        (lambda rng: rng.lognormal(0, 0.5), stats.lognorm(0.5)),
        (
            lambda rng: rng.multivariate_normal(
                [0, 1], (1 + 0 * rng.random()) * np.ones((2, 2)), 2
            )[1].sum(),
            stats.norm(1, 2),
        ),
        (lambda rng: rng.standard_cauchy(), stats.cauchy()),
        (
            lambda rng: rng.multivariate_normal([1, 2], [[1, 2], [2, 5]]).sum(),
            stats.norm(3, 10**0.5),
        ),
    ],
)
def test_continuous_distributions(initial, law):
    assert stats.kstest(draws(initial).ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("initial", "shares"),
    [
        (lambda rng: rng.integers(3), [1 / 3] * 3),
        (lambda rng: rng.choice([2, 0, 1], p=[0.5, 0.2, 0.3]), [0.2, 0.3, 0.5]),
        (lambda rng: rng.integers(0, 1, endpoint=True), [0.5, 0.5]),
        (lambda rng: rng.choice(np.int64(2), p=[p := rng.uniform(0, 0.4), 1 - p]), [0.2, 0.8]),
        (lambda rng: rng.binomial(2, 0.1), [0.81, 0.18, 0.01]),
    ],
)
def test_discrete_distributions(initial, shares):
    counts = np.bincount(draws(initial).ravel().astype(int))
    assert stats.chisquare(counts, counts.sum() * np.array(shares)).pvalue > 1e-3


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, p: rng.normal(0, p),
        lambda rng, p: rng.exponential([p, 1])[0],
        lambda rng, p: rng.standard_t(10 * p),
        lambda rng, p: rng.binomial(1, np.sqrt(p)),
        lambda rng, p: rng.choice(2, p=[p, 1 - p]),
        lambda rng, p: rng.multivariate_normal([0, 0], p * np.eye(2))[0],
    ],
)
def test_a_parameter_that_leaves_its_range_is_an_error(draw):
    model = ft.SampledModel(
        lambda rng: [0, 0.25], lambda x, rng: [draw(rng, x[1]), x[1] - 0.1], lambda x, z: 0.0
    )
    assert model.compiled
    with pytest.raises(ft.NumericalError, match="step 3, a particle is not finite"):
        ft.ParticleFilter(model, 50, 0).filter(np.zeros(5))


@pytest.mark.parametrize("own", [np.random.default_rng(0).random, random.random, None])
def test_a_generator_of_its_own_is_not_frozen(own):
    def transition(x):
        return x + ((own or np.random.rand)() < 1e-9)

    with pytest.warns(ft.TracingWarning, match="generator of its own"):
        ft.SampledModel(lambda rng: 0, transition, lambda x, z: 0.0)


def test_the_tails_and_wedges_of_the_normal():
    x = draws(lambda rng: rng.normal(), 4_000_000).ravel()
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 177), np.inf]
    expected = len(x) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > 1e-3
    assert max(abs(np.mean(x[lag:] * x[:-lag])) for lag in (1, 4, 8, 128)) < 2e-3


def test_series_steps_and_seeds_are_independent():
    model = ft.SampledModel(lambda rng: 0, lambda x, rng: rng.normal(), lambda x, z: 0.0)
    runs = [
        ft.ParticleFilter(model, 20_000, seed).filter(np.zeros((3, 3, 1)), particles=True)
        for seed in (0, 1)
    ]
    correlations = np.corrcoef(np.reshape([run.particles for run in runs], (18, -1)))
    assert np.abs(correlations - np.eye(18)).max() < 0.03
