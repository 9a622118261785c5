"""The extended and unscented filters against the textbook, FilterPy and the linear filter."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import filtrum as ft
from support import assert_close, assert_same_belief
from support.nonlinear import FILTERS, curved_model, jacobian, textbook, through_callbacks
from support.random_models import covariance, random_model, with_gaps

each_filter = pytest.mark.parametrize("kind", FILTERS)
DETAILS = "predicted_mean", "predicted_cov", "predicted_reading", "innovation_cov", "nis"


@each_filter
@pytest.mark.parametrize(
    ("n", "m"), [(1, 1), (2, 3), (3, 1), (4, 3), (5, 2), (6, 4), (7, 2), (13, 3)]
)
def test_textbook(kind, form, n, m):
    rng = np.random.default_rng(n)
    model = curved_model(rng, n, m, diagonal_R=n % 2)
    z = with_gaps(rng, model.simulate(20, series=5, seed=n).readings)
    kf, expected = kind(model, form=form), textbook(kind, model, z[4])
    for readings, which in (z[4], ...), (z, 4):
        filtered, smoothed = kf.filter(readings, details=True), kf.smooth(readings)
        for name in "mean", "cov", "loglik", *DETAILS:
            assert_close(np.asarray(getattr(filtered, name))[which], getattr(expected, name), 1e-9)
        assert_close(filtered.innovation[which], z[4] - expected.predicted_reading, 1e-9)
        assert_close(smoothed.mean[which], expected.smoothed_mean, 1e-9)
        assert_close(smoothed.cov[which], expected.smoothed_cov, 1e-9)
    assert_close([kf.step(reading) for reading in z[4]], expected.mean, 1e-9)
    assert_close(kf.loglik, expected.loglik, 1e-9)


@pytest.mark.parametrize("scaling", [(1, 2, 0), (0.1, 2, -1), (0.5, 0, 3), (2, 1, 1)])
def test_unscented_equals_filterpy(scaling):
    kalman = pytest.importorskip("filterpy.kalman")
    model = curved_model(np.random.default_rng(0), 4, 3)
    z = model.simulate(100, seed=1).readings
    points = kalman.MerweScaledSigmaPoints(4, *scaling)
    peer = kalman.UnscentedKalmanFilter(4, 3, 1, model.h, lambda x, dt: model.f(x), points)
    peer.x, peer.P, peer.Q, peer.R = (a.copy() for a in (model.x0, model.P0, model.Q, model.R))
    mean, cov = peer.batch_filter(z)
    kf = ft.UnscentedKalmanFilter(model, *scaling)
    assert_same_belief(kf.filter(z), mean, cov, 1e-9)
    assert_same_belief(kf.smooth(z), *peer.rts_smoother(mean, cov)[:2], 1e-9)


def test_extended_equals_filterpy():
    kalman = pytest.importorskip("filterpy.kalman")
    model = curved_model(np.random.default_rng(0), 4, 3)
    kf, peer = ft.ExtendedKalmanFilter(model), kalman.ExtendedKalmanFilter(4, 3)
    peer.x, peer.P, peer.Q, peer.R = (a.copy() for a in (model.x0, model.P0, model.Q, model.R))
    peer.predict_x = lambda u: setattr(peer, "x", model.f(peer.x))
    loglik = 0
    for reading in model.simulate(100, seed=1).readings:
        peer.F = jacobian(model.f, peer.x)
        peer.predict()
        peer.update(reading, lambda x: jacobian(model.h, x), model.h)
        loglik += peer.log_likelihood
        assert_close(kf.step(reading), peer.x, 1e-9)
        assert_close(kf.P, peer.P, 1e-9)
    assert_close(kf.loglik, loglik, 1e-9)


def as_functions(linear, disguise):
    """`disguise` hides that they are straight, so that sigma points are drawn."""
    bend = (lambda x: np.maximum(x, -1e300)) if disguise else (lambda x: x)
    F, H = linear.F, linear.H
    return ft.NonlinearModel(
        lambda x: F @ bend(x), lambda x: H @ bend(x), linear.Q, linear.R, linear.x0, linear.P0
    )


@each_filter
@pytest.mark.parametrize("disguise", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_singular_linear_models_give_the_kalman_filter(kind, disguise, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 6), rng.integers(1, 4)
    ranks = rng.integers(1, n), rng.integers(m - 1, m + 1), rng.integers(n)
    Q, R, P0 = (covariance(rng, size, rank=r) for size, r in zip((n, m, n), ranks, strict=True))
    linear = random_model(rng, n, m).replace(Q=Q, R=R, P0=P0)
    z = with_gaps(rng, linear.simulate(12, series=3, seed=seed).readings)
    for call in "filter", "smooth":
        expected = getattr(ft.KalmanFilter(linear), call)(z)
        actual = getattr(kind(as_functions(linear, disguise)), call)(z)
        assert_close(actual.mean, expected.mean, 1e-6)
        assert_close(actual.cov + np.eye(n), expected.cov + np.eye(n), 1e-6)
        assert_close(actual.loglik, expected.loglik, 1e-6)


@each_filter
def test_a_repeated_exact_sensor(kind):
    model = ft.NonlinearModel(lambda x: x, lambda x: [x[0] ** 3] * 2, 1, np.ones((2, 2)), 1, 1)
    once = kind(model.replace(h=lambda x: x[0] ** 3, R=1)).filter([2, 3])
    assert_same_belief(kind(model).filter([[2, 2], [3, 3]]), once.mean, once.cov)
    with pytest.raises(ft.NumericalError, match="certainty"):
        kind(model).filter([[2, 2.1]])


@each_filter
def test_a_linear_model_is_accepted(kind):
    model = random_model(np.random.default_rng(0), 3, 2, is_complex=True)
    z = model.simulate(10, seed=0).readings
    np.testing.assert_array_equal(kind(model).smooth(z).mean, ft.KalmanFilter(model).smooth(z).mean)


def test_iterating_finds_the_most_probable_state():
    model = ft.models.range_bearing(
        ft.models.random_walk(2, q=0, r=1, x0=[3, 1], P0=[4, 1]), [0, 0], r=[0.01, 0.001]
    )
    z = np.array([[[2.0, 1.3]], [[3.2, 0.3]]])
    iterated = ft.ExtendedKalmanFilter(model, iterations=50).filter(z)
    for reading, mean, cov in zip(z[:, 0], iterated.mean[:, 0], iterated.cov[:, 0], strict=True):
        best = least_squares(
            lambda x, z=reading: np.r_[
                (x - [3, 1]) / [2, 1], (z - model.h(x)) / np.sqrt([0.01, 0.001])
            ],
            [3, 1],
            "3-point",
            xtol=1e-15,
            ftol=1e-15,
        )
        assert_close(mean, best.x, 1e-7)
        assert_close(cov, np.linalg.inv(best.jac.T @ best.jac), 1e-6)
    assert np.abs(ft.ExtendedKalmanFilter(model).filter(z).mean - iterated.mean).max() > 0.5
    slow = ft.ExtendedKalmanFilter(through_callbacks(model.replace(f=lambda x: x)), iterations=50)
    assert_close(slow.filter(z).mean, iterated.mean, 1e-7)


@each_filter
@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(kind, seed):
    rng = np.random.default_rng(seed)
    model = curved_model(rng, 4, 2)
    z = with_gaps(rng, model.simulate(20, seed=seed).readings)
    z[10] = 30
    a, b = (10.0 ** rng.integers(-12, 13, size) for size in (4, 2))
    scaled = ft.NonlinearModel(
        lambda x: a * model.f(x / a),
        lambda x: b * model.h(x / a),
        model.Q * np.outer(a, a),
        model.R * np.outer(b, b),
        model.x0 * a,
        model.P0 * np.outer(a, a),
    )
    plain, other = kind(model, gate=0.9).smooth(z), kind(scaled, gate=0.9).smooth(z * b)
    assert_same_belief(other, plain.mean * a, plain.cov * np.outer(a, a), 1e-8)


@each_filter
@pytest.mark.parametrize("series", [(), (2, 3)])
def test_what_is_kept_and_threads_change_nothing(kind, series):
    model = curved_model(np.random.default_rng(0), 3, 2)
    z = model.simulate(300, series=series, seed=0).readings
    kf = kind(model)
    for call in kf.filter, kf.smooth:
        whole = call(z, threads=1)
        np.testing.assert_array_equal(call(z, keep="var", threads=3).var, whole.var)
        np.testing.assert_array_equal(call(z, keep="mean", details=True).mean, whole.mean)
        np.testing.assert_array_equal(kf.loglik_of(z), whole.loglik)
    last = (-1,) * len(series)
    expected = textbook(kind, model, z[last])
    assert_close(whole.mean[last], expected.smoothed_mean, 1e-9)
    assert_close(whole.cov[last], expected.smoothed_cov, 1e-9)


@each_filter
def test_noise_and_priors_per_series_and_step(kind):
    rng = np.random.default_rng(0)
    model = curved_model(rng, 2, 2)
    Q, R, x0 = (
        covariance(rng, 2, leading=(5, 1)),
        covariance(rng, 2, leading=(5, 8)),
        rng.random((5, 2)),
    )
    z = rng.normal(size=(5, 8, 2))
    batch = kind(model.replace(Q=Q, R=R, x0=x0)).filter(z)
    for i in range(5):
        own, listed = (
            kind(model.replace(Q=Q[i, 0], x0=x0[i], **more)) for more in ({}, {"R": R[i]})
        )
        for t in range(8):
            own.predict()
            own.update(z[i, t], R=R[i, t])
            assert_close(own.x, batch.mean[i, t])
            assert_close(listed.step(z[i, t]), batch.mean[i, t])


@each_filter
def test_a_failing_series_is_named_or_masked(kind):
    model = ft.NonlinearModel(lambda x: x, np.log, Q=1e-4, R=1e-4, x0=1, P0=0.01)
    z = np.zeros((6, 5))
    z[2, 1], z[4, 3] = -50, np.inf
    with pytest.raises(ft.NumericalError, match="series 2, step 2, h or its slope"):
        kind(model).filter(z)
    with pytest.raises(ValueError, match=r"z\[1, 3, 0\] must be finite"):
        kind(model).filter(z[3:])
    for call in kind(model).filter, kind(model).smooth:
        result = call(z, on_error="mask", details=True)
        assert result.ok.tolist() == [True, True, False, True, False, True]
        assert np.isnan(result.mean[2, 2:]).all()
        assert_close(result.mean[3], call(z[3]).mean)


@each_filter
@pytest.mark.parametrize(
    "Q", [lambda dt: 1 - dt, lambda dt: [[1, dt], [dt, 1]], lambda dt: [[1, 0], [np.floor(dt), 9]]]
)
def test_a_q_that_goes_wrong_later_is_caught(kind, Q):
    kf = kind(ft.NonlinearModel(lambda x: x, [1, 0], Q, 1, [0, 0], 1))
    kf.predict(dt=0.5)
    before = kf.P
    for _ in range(2):
        with pytest.raises(ft.NumericalError, match="function Q"):
            kf.predict(dt=2)
    kf.predict(dt=0.5)
    assert_close(kf.P, 2 * before - np.eye(2))


def test_no_steps_and_no_series():
    kf = ft.UnscentedKalmanFilter(curved_model(np.random.default_rng(0), 3, 2))
    assert kf.smooth(np.zeros((0, 2))).last.mean.tolist() == kf.model.x0.tolist()
    assert kf.smooth(np.zeros((0, 4, 2))).cov.shape == (0, 4, 3, 3)
