import pickle

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

import filtrum as ft
from filtrum.pearson import (
    CoxIngersollRoss,
    Hermite,
    Jacobi,
    Laguerre,
    OrnsteinUhlenbeck,
    WrightFisher,
)
from support import assert_close
from support.pearson import chain, stationary

STANDARD = [Hermite(), Laguerre(1.5), Laguerre(-0.5), Jacobi(2, 0.5), Jacobi(), Jacobi(-0.5, -0.5)]
OU = OrnsteinUhlenbeck(2, -3, 0.5)
CIR = CoxIngersollRoss(0.7, 0.04, 0.1)
TOUCHING = CoxIngersollRoss(0.5, 0.02, 0.3)
WF = WrightFisher(1.5, 4, 0.8, 3, 7)
SQUARED_NOISE = {
    OU: np.poly1d([0.25]),
    CIR: np.poly1d([0.01, 0]),
    TOUCHING: np.poly1d([0.09, 0]),
    WF: -0.64 * np.poly1d([3, 7], r=True),
}


@pytest.mark.parametrize("process", STANDARD, ids=repr)
def test_the_standard_forms_against_scipy(process):
    law = stationary(process)
    x = law.ppf([0.001, 0.2, 0.5, 0.99])
    assert_close(process.stationary_density(x), law.pdf(x), 1e-12)
    assert_close([process.mean, process.var], law.stats(), 1e-14)
    assert process.bounds == law.support()
    if isinstance(process, Hermite):
        nodes, weights = special.roots_hermitenorm(12)
    elif isinstance(process, Laguerre):
        nodes, weights = special.roots_genlaguerre(12, process.alpha)
    else:
        nodes, weights = special.roots_jacobi(12, process.alpha, process.beta)
    phi, (a, b) = process.polynomials(nodes, 11), process.recurrence(11)
    weighted = phi.T * weights / weights.sum()
    assert_close(weighted @ phi, np.eye(12))
    assert_close(weighted * nodes @ phi, np.diag(b) + np.diag(a[1:], 1) + np.diag(a[1:], -1))
    assert (a[1:] > 0).all()


@pytest.mark.parametrize("process", SQUARED_NOISE, ids=repr)
def test_the_polynomials_are_eigenfunctions_in_users_units(process):
    x = process.mean + process.var**0.5 * np.linspace(-2, 2, 9)
    for values, rate in zip(process.polynomials(x, 5).T, process.eigenvalues(5), strict=True):
        phi = np.polynomial.Polynomial.fit(x, values, 5)
        drift = process.kappa * (process.theta - x) * phi.deriv()(x)
        generated = drift + SQUARED_NOISE[process](x) / 2 * phi.deriv(2)(x)
        np.testing.assert_allclose(generated, -rate * values, atol=1e-9 * (1 + rate))


def exact_transition(process, start, t):
    kept = np.exp(-process.kappa * t)
    if process is OU:
        return stats.norm(OU.theta + (start - OU.theta) * kept, (OU.var * (1 - kept**2)) ** 0.5)
    scale = process.sigma**2 * (1 - kept) / (4 * process.kappa)
    degrees = 4 * process.kappa * process.theta / process.sigma**2
    return stats.ncx2(degrees, start * kept / scale, scale=scale)


@pytest.mark.parametrize("t", [1e-3, 0.3, 20])
@pytest.mark.parametrize(("process", "start"), [(OU, -2), (CIR, 0.07), (TOUCHING, 0.01)], ids=repr)
def test_transitions_against_their_closed_forms(process, start, t):
    law = exact_transition(process, start, t)
    x = law.ppf([1e-4, 0.1, 0.5, 0.9999])
    np.testing.assert_allclose(process.transition_density(x, start, t), law.pdf(x), rtol=1e-9)
    ends = process.simulate(2, t / 2, start=start, series=20_000, seed=1)[:, -1]
    assert stats.kstest(ends, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("t", [0.01, 0.3])
@pytest.mark.parametrize("process", [Jacobi(2, 0.5), Jacobi(-0.5, 0)], ids=repr)
def test_jacobi_transitions_against_a_fine_chain(process, t):
    x, mass, moves = chain(process, 400)
    chances = moves(t)[120]
    density = chances / mass * stationary(process).pdf(x)
    assert_close(process.transition_density(x, x[120], t)[5:-5], density[5:-5], 2e-3)
    ends = process.simulate(1, t, start=x[120], series=20_000, seed=1)[:, 0]
    assert stats.kstest(ends, lambda at: np.interp(at, x, chances.cumsum() - chances / 2))[1] > 1e-3


def test_a_bounded_transition_in_users_units():
    def moment(power):
        return quad(lambda x: x**power * WF.transition_density(x, 6.5, 0.4), 3, 7)[0]

    assert_close([moment(0), moment(1)], [1, 4 + 2.5 * np.exp(-0.6)], 1e-8)
    assert not WF.transition_density([2.9, 7.1], 6.5, 0.4).any()


@pytest.mark.parametrize("dt", [1e-3, 0.2, 50])
@pytest.mark.parametrize("process", [*SQUARED_NOISE, WrightFisher(0.1, 0.3, 1)], ids=repr)
def test_paths_stay_stationary_and_within_bounds(process, dt):
    paths, (low, high) = process.simulate(20, dt, series=10_000, seed=0), process.bounds
    assert low <= paths.min() <= paths.max() <= high
    first, last = (paths[:, [0, -1]].T - process.mean) / process.var**0.5
    expected = [0, 1, np.exp(-19 * process.kappa * dt)]
    for sample, value in zip([last, last**2, first * last], expected, strict=True):
        assert abs(sample.mean() - value) < 4 * stats.sem(sample)


def test_paths_at_given_times_repeat_with_their_seed():
    paths = CIR.simulate(times=[3, 3, 4.5], start=[0, 0.1], seed=5)
    assert_close(paths[:, :2], [[0, 0], [0.1, 0.1]], 1e-15)
    np.testing.assert_array_equal(paths, CIR.simulate(times=[3, 3, 4.5], start=[0, 0.1], seed=5))
    assert (paths[:, 2] != CIR.simulate(times=[3, 3, 4.5], start=[0, 0.1], seed=6)[:, 2]).all()


@pytest.mark.parametrize("process", [*STANDARD, *SQUARED_NOISE], ids=repr)
def test_storage(process):
    restored = pickle.loads(pickle.dumps(process))
    assert restored == process
    assert restored.var == process.var


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Laguerre(-1), "alpha must be above -1"),
        (lambda: CIR.replace(theta=0), "theta must be positive"),
        (lambda: OU.replace(kappa=np.nan), "kappa"),
        (lambda: WF.replace(theta=7), "between low and high"),
        (lambda: CIR.replace(sigma=1e-9), "too narrow"),
        (lambda: CIR.simulate(3, 0.1, start=-1), "start must be from 0"),
        (lambda: CIR.simulate(3), "give dt or times"),
        (lambda: CIR.transition_density(1, 1, 0), "t must be positive"),
        (lambda: WF.transition_density(4, 4, 1e-12), "too short"),
        (lambda: OU.polynomials(1e200, 3), "overflowed"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, ft.NumericalError), match=message):
        make()
