"""Wherever the spectral filter or the lattice is wrong, it must say so."""

import warnings

import numpy as np
import pytest

import filtrum as ft
from filtrum.pearson import Hermite, Jacobi, Laguerre, SpectralFilter, WienerLattice
from support import assert_close
from support.pearson import grid_filter, stationary


def kalman(z, gain, method="filter", x0=0, P0=1):
    model = ft.LinearModel.continuous(-1, gain, Qc=2, R=100, dt=0.01, x0=x0, P0=P0)
    result = getattr(ft.KalmanFilter(model), method)(z)
    return result.mean[:, 0], result.cov[:, 0, 0]


def judge(spectral, z, exact, method="filter", **options):
    """The worst error in deviations, or None if the filter has owned up."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            if method == "live":
                mean = [spectral.step(reading) for reading in z]
            else:
                mean = getattr(spectral, method)(z, keep="var", **options).mean
        except (ft.ConvergenceWarning, ft.NumericalError):
            return None
    return np.max(np.abs(mean - exact[0]) / np.sqrt(exact[1]))


@pytest.mark.parametrize("method", ["filter", "smooth", "live"])
def test_a_high_gain_is_right_or_reported(method):
    errors = []
    for seed, gain in enumerate([1, 2, 3, 5, 10, 30] * 3):
        spectral = SpectralFilter(Hermite(), 0.01, gain, 100)
        z = spectral.simulate(200, seed=seed).readings
        exact = kalman(z, gain, method.replace("live", "filter"))
        errors += [judge(spectral.replace(degree=n), z, exact, method) for n in (4, 8, 16, 32, 64)]
        if gain <= 10:
            assert judge(spectral, z, exact, method) < 1e-6
    quiet = [error for error in errors if error is not None]
    assert 30 < len(quiet) < len(errors) - 20
    assert max(quiet) < 0.02


@pytest.mark.parametrize(("process", "gain"), [(Laguerre(1.5), 3), (Jacobi(2, 0.5), 30)], ids=repr)
def test_likewise_for_the_other_families(process, gain):
    spectral, errors = SpectralFilter(process, 0.01, gain, 100), []
    for seed in range(4):
        z = spectral.simulate(200, seed=seed).readings
        exact = [both[0] for both in grid_filter(process, z, 0.01, gain, 100)[:2]]
        errors += [judge(spectral.replace(degree=n), z, exact) for n in (4, 8, 16, 32)]
        assert judge(spectral, z, exact) < 1e-5
    assert None in errors
    assert max(error for error in errors if error is not None) < 0.02


@pytest.mark.parametrize("method", ["filter", "smooth", "live"])
@pytest.mark.parametrize("degree", [32, 128, "auto"])
def test_far_tails_outliers_and_wide_priors(degree, method):
    spectral = SpectralFilter(Hermite(), 0.01, 3, 100, degree)
    calm, spike = spectral.simulate(150, seed=0).readings, 10.0 * (np.arange(150) == 70)
    cases = {f"tail {level}": (np.full(150, 3.0 * level), {}) for level in (3, 8, 10, 12, 16, 40)}
    cases |= {f"outlier {size}": (calm + size * spike, {}) for size in (5, 20, 50, 1e4, 1e200)}
    cases |= {f"prior {P0}": (calm, {"x0": 1, "P0": P0}) for P0 in (0, 0.25, 1.5, 3, 30, 1e6)}
    errors = {
        name: judge(
            spectral.replace(**start),
            z,
            kalman(z, 3, method.replace("live", "filter"), **start),
            method,
        )
        for name, (z, start) in cases.items()
    }
    assert {name: error for name, error in errors.items() if error and error > 0.02} == {}
    for name in "tail 40", "outlier 10000.0", "prior 1000000.0":
        assert errors[name] is None
    for name in "tail 3", "outlier 5", "prior 0.25", "prior 1.5":
        assert errors[name] < 1e-3


def test_rounding_at_remote_nodes_is_cut():
    spectral = SpectralFilter(Hermite(), 0.01, 3, 100, 128)
    z = spectral.simulate(150, seed=0).readings + 200 * (np.arange(150) == 70)
    assert judge(spectral, z, kalman(z, 3)) < 1e-4


@pytest.mark.parametrize("process", [Hermite(), Laguerre(1.5), Jacobi(2, 0.5)], ids=repr)
def test_a_high_degree_is_safe(process):
    spectral = SpectralFilter(process, 0.01, 1, 100, 64)
    z = spectral.simulate(60, seed=0).readings
    low, high = spectral.filter(z), spectral.replace(degree=512).filter(z)
    assert_close(high.mean, low.mean)
    assert_close(high.expect(np.tanh), low.expect(np.tanh), 1e-5)
    assert_close(high.quantile([0.1, 0.9]), low.quantile([0.1, 0.9]), 1e-6)


def test_a_failure_names_its_place_and_can_be_masked():
    spectral = SpectralFilter(Hermite(), 0.01, 3, 100)
    z = spectral.simulate(30, series=3, seed=0).readings.copy()
    z[1, 20] = 1e5
    with pytest.raises(ft.NumericalError, match=r"step 20.*settles"):
        spectral.filter(z)
    result = spectral.filter(z, on_error="mask")
    assert result.ok.tolist() == [True, False, True]
    for values in result.mean, result.quantile(0.5), result.cdf(0), result.expect(np.cos):
        assert np.argwhere(np.isnan(values)).tolist() == [[1, step] for step in range(20, 30)]
    with pytest.raises(ft.NumericalError, match="step 0"):
        spectral.step(1e5)
    assert spectral.step(z[0, 0]) == pytest.approx(result.mean[0, 0])


def test_a_shape_or_an_expectation_that_has_not_settled():
    sharp = SpectralFilter(Hermite(), 1e-4, R=1, x0=1, P0=0).forecast(1)
    assert sharp.var == pytest.approx(-np.expm1(-2e-4))
    with pytest.warns(ft.ConvergenceWarning, match="too sharp"):
        sharp.quantile(0.9)
    with pytest.warns(ft.ConvergenceWarning, match="too sharp"):
        sharp.expect(lambda x: np.cos(30 * x))
    with pytest.warns(ft.ConvergenceWarning, match="use cdf"):
        SpectralFilter(Hermite(), R=1).posterior.expect(lambda x: x > 0.3)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("readings", ["samples", "increments"])
@pytest.mark.parametrize("process", [Hermite(), Jacobi(2, 0.5)], ids=repr)
def test_the_lattice_converges_over_a_short_time(process, readings, centred):
    options = {"H": 2, "R": 400 if readings == "samples" else 4, "readings": readings}
    spectral = SpectralFilter(process, 0.01, degree=40, **options)
    z = spectral.simulate(10, series=3, seed=0).readings.copy()
    z[:, 4] = np.nan
    lattice = WienerLattice(process, 0.01, order=30, centred=centred, **options).filter(z)
    expected = spectral.filter(z)
    assert_close(lattice.mean, expected.mean, 1e-12)
    assert_close(lattice.var, expected.var, 1e-12)
    errors = np.abs(lattice.mean_by_order - expected.mean[..., None]).max(axis=(0, 1))
    assert errors[2] > 30 * errors[6] > 900 * errors[10]


def test_the_lattices_terms_are_the_papers_integrals():
    process, z = Jacobi(2, 0.5), np.array([3.0, -7.0])
    terms = WienerLattice(process, 0.01, R=100, order=12).filter(z).terms[-1]
    dX, second = z / 100, process.var + process.mean**2
    across = process.kernel([0.01, 0.01])[0] * dX.prod()
    assert_close(
        terms[:3], [1, process.mean * dX.sum(), across + second * (dX**2 - 0.01).sum() / 2]
    )
    of_noise = np.sum(-(z**2) / 200 - np.log(200 * np.pi) / 2)
    assert_close(np.log(terms.sum()) + of_noise, SpectralFilter(process, 0.01, R=100).loglik_of(z))


@pytest.mark.parametrize(
    ("process", "gain"), [(Hermite(), 1), (Laguerre(1.5), 1), (Jacobi(2, 0.5), 3)], ids=repr
)
def test_the_lattice_says_where_it_stops_converging(process, gain):
    spectral = SpectralFilter(process, 0.01, gain, 100)
    z = spectral.simulate(1000, series=10, seed=0).readings
    with pytest.warns(ft.ConvergenceWarning, match=r"from .*step \d+.* has not converged"):
        lattice = WienerLattice(process, 0.01, gain, 100, 16).filter(z)
    expected = spectral.filter(z)
    errors = np.abs(lattice.mean - expected.mean) / expected.std
    assert errors[lattice.converged].max() < 0.02
    assert errors[~lattice.converged].max() > 0.3


def test_a_spike_at_a_bound_is_always_checked():
    with pytest.warns(ft.ConvergenceWarning, match="may be wrong"):
        SpectralFilter(Laguerre(-0.8), 1, R=0.006, degree=16).filter([0.1])


@pytest.mark.parametrize("dt", [0.05, 0.004, 0.001, 1e-5])
def test_a_sharp_start_is_right_or_reported(dt):
    spectral = SpectralFilter(Hermite(), dt, R=1, x0=0.5, P0=0)
    z = spectral.simulate(30, seed=1).readings
    model = ft.LinearModel.continuous(-1, 1, Qc=2, R=1, dt=dt, x0=0.5, P0=0)
    exact = ft.KalmanFilter(model).filter(np.r_[np.nan, z])
    start = spectral.filter([np.nan]).last
    error = judge(spectral, z, (exact.mean[1:, 0], exact.var[1:, 0]), start=start)
    assert error is None or error < 0.01
    assert error is not None or dt < 0.05


def test_a_sharp_density_outlives_the_live_filters_memory():
    spectral = SpectralFilter(Hermite(), 1e-5, R=1, x0=0.5, P0=0)
    z = np.r_[np.full(1000, np.nan), 0.6 + np.random.default_rng(0).normal(size=26)]
    model = ft.LinearModel.continuous(-1, 1, Qc=2, R=1, dt=1e-5, x0=0.5, P0=0)
    exact = ft.KalmanFilter(model).filter(z)
    error = judge(spectral, z, (exact.mean[:, 0], exact.var[:, 0]), "live")
    assert error is None or error < 0.01


def test_a_forecast_raises_its_degree_for_the_shape():
    rate = ft.pearson.CoxIngersollRoss(0.7, 0.04, 0.15)
    ahead = SpectralFilter(rate, 0.1, R=1, x0=0.04, P0=0).forecast(9)
    x = np.linspace(0.02, 0.06, 9)
    assert_close(ahead.density(x)[0], rate.transition_density(x, 0.04, 0.1), 1e-2)


def test_a_tail_that_is_only_rounding_is_reported():
    far = SpectralFilter(Hermite(), 1, R=1).filter([12.0])
    for query, at in (far.quantile, 0.001), (far.cdf, 2):
        with pytest.warns(ft.ConvergenceWarning, match="far in a tail"):
            query(at)


def test_increments_that_are_too_long_are_reported():
    spectral = SpectralFilter(Hermite(), 0.1, R=0.01, readings="increments")
    for call in lambda: spectral.filter([0.01]), lambda: spectral.step(0.01):
        with pytest.warns(ft.ConvergenceWarning, match="too long"):
            call()


def test_a_very_skewed_process_has_its_quantiles():
    process = Jacobi(1e6, -0.9)
    found = SpectralFilter(process, R=1).posterior.quantile([0.5, 0.95])
    np.testing.assert_allclose(stationary(process).cdf(found), [0.5, 0.95], atol=1e-5)
