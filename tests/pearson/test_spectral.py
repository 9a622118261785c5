import pickle

import numpy as np
import pytest
from scipy import stats

import filtrum as ft
from filtrum.pearson import (
    CoxIngersollRoss,
    Hermite,
    Jacobi,
    Laguerre,
    OrnsteinUhlenbeck,
    SpectralFilter,
    WrightFisher,
)
from support import assert_close
from support.pearson import grid_filter, numpy_filter, stationary
from support.random_models import with_gaps
from support.resources import interrupt_delay, linux_only

OU = OrnsteinUhlenbeck(2, -3, 0.5)
CIR = SpectralFilter(CoxIngersollRoss(0.7, 0.04, 0.15), 0.05, R=0.004)
SHARE = SpectralFilter(WrightFisher(1.5, 0.3, 0.8), 0.05, H=2, R=1, offset=-1)


def linear(process, **parts):
    """Of the Ornstein-Uhlenbeck signal less its mean."""
    start = {"x0": 0, "P0": process.var}
    return ft.LinearModel.continuous(-process.kappa, Qc=process.sigma**2, **start | parts)


@pytest.mark.parametrize("readings", ["samples", "increments"])
@pytest.mark.parametrize(
    ("process", "gain", "expected"),
    [
        (Hermite(), 1, [0.391888175963, 0.729614435171, -0.141626468216]),
        (Laguerre(1.5), 1, [1.606381838917, 0.830687095716, -0.238095485608]),
        (Jacobi(2, 0.5), 3, [-0.162030117017, 0.167813354464, -2.820789893155]),
    ],
)
def test_the_reference_values(process, gain, expected, readings):
    z, noise = 1 + 2 * np.sin(np.arange(1, 201) / 10), 100
    if readings == "increments":
        z, noise = z / 100, 0.01
    R = 100 if readings == "samples" else 1
    result = SpectralFilter(process, 0.01, gain, R, 64, readings=readings).filter(z)
    ratio = result.loglik - stats.norm(0, noise**0.5).logpdf(z).sum()
    assert ratio == pytest.approx(expected[2], abs=1e-10)
    if readings == "samples":
        np.testing.assert_allclose([result.mean[-1], result.var[-1]], expected[:2], atol=1e-10)


def test_hermite_is_the_kalman_filter():
    spectral = SpectralFilter(Hermite(), 0.01, R=100, degree=32)
    z = spectral.simulate(1000, series=3, seed=0).readings
    result = spectral.filter(z)
    model = linear(OrnsteinUhlenbeck(1, 0, 2**0.5), H=1, R=100, dt=0.01)
    expected = ft.KalmanFilter(model).filter(z[..., None])
    np.testing.assert_allclose(result.mean, expected.mean[..., 0], rtol=0, atol=1e-12)
    np.testing.assert_allclose(result.var, expected.cov[..., 0, 0], rtol=0, atol=1e-12)
    assert_close(result.loglik, expected.loglik, 1e-12)


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.parametrize("start", [{}, {"x0": -2.8, "P0": 0.02}, {"x0": -2.9, "P0": 0}], ids=str)
def test_users_units_with_uneven_times_gaps_and_a_varying_sensor(method, start):
    rng = np.random.default_rng(0)
    times = np.r_[0, rng.uniform(0.02, 0.2, 79)].cumsum()
    times[41] = times[40]
    H, R = rng.uniform(1, 2, 80), rng.uniform(0.5, 1, 80)
    spectral = SpectralFilter(OU, R=1, offset=5, tolerance=1e-9, **start)
    z = with_gaps(rng, H * OU.simulate(times=times, series=2, seed=0) + rng.normal(5, R**0.5))
    result = getattr(spectral, method)(z, times=times, H=H, R=R)
    shifted = start and start | {"x0": start["x0"] + 3}
    kf = ft.KalmanFilter(linear(OU, H=H[:, None, None], R=R[:, None, None], **shifted))
    expected = getattr(kf, method)((z - 5 + 3 * H)[..., None], times=times)
    mean, std = expected.mean[..., 0] - 3, expected.cov[..., 0, 0] ** 0.5
    assert_close(result.mean, mean)
    assert_close(result.std, std, 1e-9)
    assert_close(result.loglik, expected.loglik)
    law, x = stats.norm(mean[:, 5:, None], std[:, 5:, None]), np.linspace(-4, -2, 9)
    assert_close(result.density(x)[:, 5:], law.pdf(x), 1e-6)
    assert_close(result.cdf(x)[:, 5:], law.cdf(x), 1e-6)
    assert_close(result.quantile([0.01, 0.5, 0.9])[:, 5:], law.ppf([0.01, 0.5, 0.9]), 1e-6)
    assert_close(result.expect(np.exp), np.exp(mean + std**2 / 2), 1e-8)


@pytest.mark.parametrize(
    ("process", "gain"),
    [(Laguerre(1.5), 1), (Laguerre(-0.5), 1), (Jacobi(2, 0.5), 10), (Jacobi(-0.5, -0.5), 3)],
    ids=repr,
)
def test_against_a_grid_filter(process, gain):
    rng = np.random.default_rng(0)
    lengths = rng.choice([0.01, 0.05], 150)
    spectral, times = SpectralFilter(process, H=gain, R=40, tolerance=1e-8), lengths.cumsum()
    z = with_gaps(rng, spectral.simulate(times=times, seed=1).readings)
    mean, var, cosine, loglik = grid_filter(process, z, lengths, gain, 40)
    for k, result in enumerate([spectral.filter(z, times=times), spectral.smooth(z, times=times)]):
        assert_close(result.mean, mean[k], 1e-6)
        assert_close(result.var, var[k], 1e-6)
        assert_close(result.expect(np.cos), cosine[k], 1e-6)
        assert result.loglik == pytest.approx(loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("process", "law"),
    [(Laguerre(1.5), stats.gamma(6.5, scale=0.3)), (Jacobi(2, 0.5), stats.beta(5.5, 4, -1, 2))],
    ids=["gamma", "beta"],
)
def test_priors_against_a_grid_filter(process, law):
    matched = SpectralFilter(process, 0.02, 2, 30, x0=law.mean(), P0=law.var())
    z = matched.simulate(50, seed=0).readings
    mean, var, _, loglik = grid_filter(
        process, z, 0.02, 2, 30, lambda x: law.pdf(x) / stationary(process).pdf(x)
    )
    x = np.linspace(*law.ppf([1e-14, 1 - 1e-14]), 5000)
    for spectral in matched, matched.replace(x0=None, P0=None, prior=(x, law.pdf(x))):
        result = spectral.filter(z)
        assert_close(result.mean, mean[0], 1e-5)
        assert_close(result.var, var[0], 1e-5)
        assert result.loglik == pytest.approx(loglik, abs=1e-5)
    first = matched.simulate(times=[0], series=5000, seed=0).states[:, 0]
    assert stats.kstest(first, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("process", [Hermite(), Laguerre(1.5), Jacobi(2, 0.5)], ids=repr)
@pytest.mark.parametrize("degree", [7, 16, 33])
def test_a_fixed_degree_against_numpy(process, degree):
    spectral = SpectralFilter(process, 0.01, 0.5, 100, degree)
    z = spectral.simulate(300, seed=0).readings
    result = spectral.filter(z)
    expected = numpy_filter(process, z, 0.01, 0.5, 100, degree)
    for ours, theirs in zip((result.mean, result.var, result.loglik), expected, strict=True):
        assert_close(ours, theirs)


@pytest.mark.parametrize(("dt", "limit"), [(0.1, 3e-3), (0.01, 3e-5)])
def test_increments_are_right_to_second_order_in_the_step(dt, limit):
    spectral = SpectralFilter(Hermite(), dt, R=1, degree=24, readings="increments")
    z = spectral.simulate(300, seed=0).readings
    # The second state is the integral, which starts afresh at each step.
    joint = ft.LinearModel.continuous([[-1, 0], [1, 0]], [0, 1], Qc=[2, 0], R=dt, dt=dt, P0=[1, 0])
    exact = joint.discretise().replace(F=joint.F * [1, 0])
    expected = ft.KalmanFilter(exact).filter(z, details=True)
    assert np.abs(spectral.filter(z).mean - expected.mean[:, 0]).std() < limit
    assert ft.diagnostics.nis(expected, 0.999)


@pytest.mark.parametrize(
    "spectral",
    [CIR, SHARE, SHARE.replace(readings="increments", R=0.05), CIR.replace(x0=0.01, P0=0)],
    ids=["rate", "share", "increments", "known start"],
)
def test_quantiles_are_calibrated(spectral):
    truth, z = spectral.simulate(12, series=1500, seed=0)
    for result in spectral.filter(z), spectral.smooth(z):
        assert result.ok.all()
    last, levels = result.last, np.array([0.02, 0.25, 0.5, 0.9])
    below = (truth[:, -1:] < last.quantile(levels)).mean(axis=0)
    assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / 1500)).all()
    scores = (truth - result.mean)[:, 5] ** 2 / result.var[:, 5]
    assert abs(scores.mean() - 1) < 4 * stats.sem(scores)


def test_the_density_the_cdf_and_the_quantiles_fit_each_other():
    for spectral in CIR, SHARE:
        last = spectral.filter(spectral.simulate(40, seed=0).readings).last
        levels = [1e-4, 0.3, 0.999]
        low, _, high = points = last.quantile(levels)
        assert_close(last.cdf(points), levels)
        nodes, weights = np.polynomial.legendre.leggauss(300)
        mass = weights @ last.density(low + (high - low) * (nodes + 1) / 2) * (high - low) / 2
        assert mass == pytest.approx(0.999 - 1e-4, abs=1e-8)
        assert last.quantile([0, 1]).tolist() == list(spectral.process.bounds)
        assert last.density(-1) == last.cdf(-1) == 0


@pytest.mark.parametrize("degree", ["auto", 40])
@pytest.mark.parametrize("spectral", [CIR, SHARE], ids=["rate", "share"])
def test_live_chunks_batches_and_storage_agree(spectral, degree):
    spectral = spectral.replace(degree=degree)
    z = with_gaps(np.random.default_rng(0), spectral.simulate(90, series=(2, 3), seed=0).readings)
    whole = spectral.filter(z, threads=2)
    np.testing.assert_array_equal(spectral.filter(z[1, 2]).mean, whole.mean[1, 2])
    np.testing.assert_array_equal(spectral.loglik_of(z, threads=1), whole.loglik)
    first = pickle.loads(pickle.dumps(spectral.filter(z[..., :40])))
    rest = spectral.filter(z[..., 40:], start=first.last)
    assert_close(rest.mean, whole.mean[..., 40:], 1e-6)
    assert_close(first.loglik + rest.loglik, whole.loglik, 1e-6)
    for step, reading in enumerate(z[1, 2]):
        if step % 2:
            spectral.step(reading)
        else:
            spectral = pickle.loads(pickle.dumps(spectral))
            spectral.predict()
            spectral.update(reading)
        assert spectral.x == pytest.approx(whole.mean[1, 2, step], rel=1e-6)
    assert_close([spectral.P, spectral.loglik], [whole.var[1, 2, -1], whole.loglik[1, 2]], 1e-6)
    spectral.reset(spectral.filter(z[1, 2, :40]).last)
    assert spectral.step(z[1, 2, 40]) == pytest.approx(whole.mean[1, 2, 40], rel=1e-6)


def test_a_long_live_run_raises_its_degree_when_it_must():
    spectral = SpectralFilter(Hermite(), 0.01, R=100)
    z = spectral.simulate(1300, seed=0).readings
    R = np.where(np.arange(1300) < 1200, 100, 2)
    z[1200:] /= 7
    expected, degrees = spectral.filter(z, R=R), []
    for reading, noise in zip(z, R, strict=True):
        spectral.predict()
        spectral.update(reading, noise)
        degrees.append(spectral.degree)
    assert degrees[1199] < degrees[-1]
    assert_close([spectral.x, spectral.loglik], [expected.mean[-1], expected.loglik], 1e-8)


def test_a_forecast_decays_to_the_mean():
    times = np.arange(30) / 10
    last = CIR.filter(CIR.simulate(times=times, seed=0).readings, times=times).last
    ahead = CIR.forecast(times=[3, 4, 90], start=last)
    assert_close(ahead.mean, 0.04 + (last.mean - 0.04) * np.exp(-0.7 * np.array([0.1, 1.1, 87.1])))
    assert_close(CIR.forecast(2).var, [CIR.process.var] * 2)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    z = CIR.simulate(50, seed=0).readings
    process = CoxIngersollRoss(0.7 / unit, 0.04 * unit, 0.15)
    scaled = SpectralFilter(process, 0.05 * unit, R=0.004 * unit**2).smooth(z * unit)
    assert_close(scaled.mean / unit, CIR.smooth(z).mean)
    assert_close(scaled.quantile(0.1) / unit, CIR.smooth(z).quantile(0.1))


def test_no_readings_and_no_series():
    assert CIR.smooth([]).mean.shape == (0,)
    assert CIR.filter([]).last.mean == pytest.approx(0.04)
    assert CIR.filter(np.empty((0, 5))).quantile(0.5).shape == (0, 5)


@pytest.mark.parametrize("spectral", [CIR, SHARE], ids=["rate", "share"])
def test_fitting_recovers_the_process(spectral):
    spectral = spectral.replace(tolerance=1e-3)
    z, true = spectral.simulate(1500, series=8, seed=0).readings, spectral.process
    guess = true.replace(kappa=2 * true.kappa, theta=1.5 * true.theta, sigma=1.3 * true.sigma)
    result = ft.fit(spectral.replace(process=guess, R=3 * spectral.R), z)
    assert result.converged
    assert result.loglik >= spectral.loglik_of(z).sum()
    for name in "kappa", "theta", "sigma":
        error = result.std_errors[name]
        assert abs(getattr(result.model.process, name) - getattr(true, name)) < 2.5 * error
        assert error < 0.25 * getattr(true, name)
    assert abs(result.model.R - spectral.R) < 2.5 * result.std_errors["R"]


def test_fitting_agrees_with_the_linear_fit():
    spectral = SpectralFilter(OU, 0.1, R=0.3)
    z = spectral.simulate(1000, seed=0).readings
    ours = ft.fit(spectral.replace(R=1), z, "R")
    theirs = ft.fit(linear(OU, H=1, R=1, dt=0.1), z + 3, "R")
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    assert ours.std_errors["R"] == pytest.approx(theirs.std_errors["R"].item(), rel=1e-2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SpectralFilter(OU, 0.1), "R must be given"),
        (lambda: SpectralFilter("cir", 0.1, R=1), "process must be"),
        (lambda: CIR.replace(degree=1), "degree"),
        (lambda: CIR.replace(x0=0.1), "go together"),
        (lambda: SHARE.replace(x0=0.5, P0=0.3), "no density"),
        (lambda: CIR.replace(prior=([1, 2], [1, -1])), "none negative"),
        (lambda: CIR.filter([1, np.inf]), r"z\[1\] must be finite"),
        (lambda: CIR.filter([1j]), "real"),
        (lambda: CIR.filter([1, 2], times=[1, 0]), "times"),
        (lambda: CIR.filter([1, 2], R=[1, 0]), "R must be positive"),
        (lambda: CIR.replace(dt=None).filter([1]), "step length"),
        (lambda: CIR.replace(dt=None).step(1), "step length"),
        (lambda: CIR.filter([0], start=SHARE.posterior), "not this process's"),
        (lambda: CIR.filter([0], keep="var").quantile(0.5), 'keep="density"'),
        (lambda: CIR.replace(readings="increments").update(0.1), "takes time"),
        (lambda: CIR.replace(readings="increments").filter([0, 0], times=[1, 1]), "no time"),
        (lambda: CIR.filter(np.broadcast_to(0.0, (10**4, 10**5))), "fewer series"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError, AttributeError, MemoryError), match=message):
        make()


@linux_only
def test_ctrl_c():
    setup = "kf = ft.pearson.SpectralFilter(ft.pearson.Hermite(), 0.01, R=100, degree=300)"
    assert interrupt_delay(setup, "kf.loglik_of(np.zeros(10**6))") < 0.2
