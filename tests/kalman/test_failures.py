"""Numerical failures are reported with their place, and change nothing."""

import pickle

import numpy as np
import pytest

import filtrum as ft
from support import assert_close

UNSEEN_GROWTH = ft.LinearModel(F=np.diag([1, 1e40]), H=[1, 0], Q=1, R=1, P0=1)
RUNAWAY_MEAN = ft.LinearModel(F=np.diag([1, 1e80]), H=[1, 0], Q=[1, 0], R=1, x0=1, P0=[1, 0])
CERTAIN = ft.LinearModel(F=1, H=1, Q=0, R=0, P0=1)
FAILURES = [
    pytest.param(UNSEEN_GROWTH, "covariance overflowed", id="covariance"),
    pytest.param(RUNAWAY_MEAN, "mean overflowed", id="mean"),
    pytest.param(CERTAIN, "certainty", id="contradiction"),
]
Z = [1.0, 1.0, 1.0, 2.0, 2.0]


@pytest.mark.parametrize(("model", "cause"), FAILURES)
def test_recorded_failure_names_the_step_and_cause(form, model, cause):
    kf = ft.KalmanFilter(model, form)
    for run in kf.filter, kf.smooth, kf.loglik_of:
        for z, series in (Z, ()), ([Z] * 40, (0,)):
            with pytest.raises(ft.NumericalError, match=f"step 3, .*{cause}") as caught:
                run(z, threads=2)
            copy = pickle.loads(pickle.dumps(caught.value))
            assert (copy.series, copy.step) == (series, 3)


@pytest.mark.parametrize(("model", "cause"), FAILURES)
def test_live_failure_leaves_the_filter_as_it_was(form, model, cause):
    kf = ft.KalmanFilter(model, form)
    for z in Z[:3]:
        kf.step(z)
    before = pickle.dumps(kf)
    for z in 2.0, 2j:
        with pytest.raises(ft.NumericalError, match=f"step 3, .*{cause}"):
            kf.step(z)
        assert pickle.dumps(kf) == before


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_first_failing_series_is_the_one_named(threads, gaps):
    z = np.ones((4, 25, 300))
    if gaps:
        z[np.random.default_rng(0).random(z.shape) < 0.05] = np.nan
    z[1, 7, 290] = z[1, 9, 3] = z[3, 0, 1] = 2
    with pytest.raises(ft.NumericalError, match=r"series \(1, 7\), step 290"):
        ft.KalmanFilter(CERTAIN).filter(z, threads=threads)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("bad", [0, 17])
def test_masking_spares_the_other_series(form, gaps, bad):
    rng = np.random.default_rng(1)
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=1, r=1), form)
    z = np.where(rng.random((20, 400)) < 0.1 * gaps, np.nan, rng.standard_normal((20, 400)))
    z[bad, 270] = 0
    spoilt = z.copy()
    spoilt[bad, 270] = np.inf
    good = np.arange(20) != bad
    for run, first_lost in (kf.filter, 270), (kf.smooth, 0):
        clean, result = run(z), run(spoilt, on_error="mask", threads=3)
        np.testing.assert_array_equal(result.ok, good)
        np.testing.assert_array_equal(np.isnan(result.loglik), ~good)
        for ours, expected in (result.mean, clean.mean), (result.cov, clean.cov):
            np.testing.assert_array_equal(ours[good], expected[good])
            np.testing.assert_array_equal(ours[bad, :first_lost], expected[bad, :first_lost])
            assert np.isnan(ours[bad, first_lost:]).all()
    np.testing.assert_array_equal(kf.filter(z, start=result.last, on_error="mask").ok, good)
    ahead = kf.forecast(1, start=result.last, on_error="mask")
    np.testing.assert_array_equal(np.isfinite(ahead.mean[:, 0, 0]), good)
    with pytest.raises(ValueError, match=rf"start.mean\[{bad}\] is NaN"):
        kf.filter(z, start=result.last)


def test_one_overflowing_lane_spares_its_neighbours(form):
    growth = np.array([0.9, 0.8, 1e40, 0.7, 0.6])
    F = np.eye(2) * np.stack([np.ones(5), growth], axis=-1)[:, None, None, :]
    z = np.ones((5, 9))
    result = ft.KalmanFilter(UNSEEN_GROWTH.replace(F=F), form).smooth(z, on_error="mask")
    np.testing.assert_array_equal(result.ok, growth < 1)
    for i in np.flatnonzero(growth < 1):
        assert_close(
            result.cov[i], ft.KalmanFilter(UNSEEN_GROWTH.replace(F=F[i, 0])).smooth(z[i]).cov
        )


def test_a_step_that_overflows_the_discretisation():
    model = ft.LinearModel.continuous(A=1, H=1, Qc=1, R=1, P0=1)
    with pytest.raises(ft.NumericalError, match="step 1"):
        ft.KalmanFilter(model).filter([1, 2], times=[0, 1e4])
    with pytest.raises(ft.NumericalError, match="unstable A"):
        model.discretise(1e4)


def test_a_masked_likelihood_takes_no_memory_per_step():
    z = np.broadcast_to(np.inf, 10**13)
    assert np.isnan(ft.KalmanFilter(CERTAIN).loglik_of(z, on_error="mask"))
