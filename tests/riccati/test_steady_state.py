"""The recursion, its limit, and the filter that holds that limit."""

import pickle

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import adjoint, normal, random_model, with_gaps

sizes = pytest.mark.parametrize(
    ("n", "m", "is_complex"),
    [(1, 1, False), (2, 1, True), (3, 2, False), (4, 3, False), (5, 2, True), (6, 2, False)],
)


@sizes
@pytest.mark.parametrize("update_first", [False, True])
def test_recursion_equals_the_textbook(n, m, is_complex, update_first):
    model = random_model(np.random.default_rng(n), n, m, is_complex, leading=(3, 10))
    result = ft.riccati_recursion(model, 10, update_first=update_first)
    P = np.broadcast_to(model.P0, (3, n, n))
    for t in range(10):
        F, H, Q, R = (matrix[:, t] for matrix in (model.F, model.H, model.Q, model.R))
        if t > 0 or not update_first:
            P = F @ P @ adjoint(F) + Q
        K = P @ adjoint(H) @ np.linalg.inv(H @ P @ adjoint(H) + R)
        assert_close(result.predicted_cov[:, t], P)
        assert_close(result.gain[:, t], K)
        P = P - K @ H @ P
        assert_close(result.filtered_cov[:, t], P)


def test_recursion_from_a_diffuse_start_gives_the_gains_of_a_running_mean():
    _, filtered, gain = ft.riccati_recursion(ft.models.random_walk(q=0, r=3), 5)
    assert_close(gain.ravel(), 1 / np.arange(1, 6))
    assert_close(filtered.ravel(), 3 / np.arange(1, 6))


def test_recursion_reports_overflow():
    with pytest.raises(ft.NumericalError, match="step 3"):
        ft.riccati_recursion(ft.LinearModel(F=1e40, H=0, Q=1, R=1, P0=1), 9)


@sizes
def test_steady_state_is_the_limit_of_the_recursion(n, m, is_complex):
    model = random_model(np.random.default_rng(n), n, m, is_complex, leading=(4, 1))
    model = model.replace(F=1.2 * model.F)
    steady, recursion = ft.steady_state(model), ft.riccati_recursion(model, 400)
    for limit, sequence in zip(steady, recursion, strict=False):
        assert_close(limit, sequence[:, -1])
    assert_close(steady.predictor_gain, model.F[:, 0] @ steady.gain)
    assert steady.residual.shape == (4,)
    assert 0 < steady.residual.max() < 1e-15


def test_singular_transition():
    predicted, filtered, gain, predictor_gain, _ = ft.steady_state(ft.LinearModel(0, 1, 1, 1))
    assert_close(np.ravel([predicted, filtered, gain, predictor_gain]), [1, 0.5, 0.5, 0], 1e-15)


@pytest.mark.parametrize("index", [1e-6, 0.1, 50])
def test_alpha_beta_tracker(index):
    """The gains of Kalata (1984), in terms of his tracking index."""
    Q = index**2 * np.outer([0.5, 1], [0.5, 1])
    gain = ft.steady_state(ft.LinearModel(F=[[1, 1], [0, 1]], H=[1, 0], Q=Q, R=1)).gain
    step = 2 * index / (index + np.sqrt(8 * index + index**2))
    np.testing.assert_allclose(gain.ravel(), [step * (2 - step), 2 * step**2], rtol=1e-12)


@pytest.mark.parametrize("R", [0, 1e-30])
def test_exact_sensor(R):
    Q = np.outer([1, 0.4], [1, 0.4])
    steady = ft.steady_state(ft.LinearModel(F=[[0.5, 1], [0, 0]], H=[1, 0], Q=Q, R=R))
    assert_close(steady.predicted_cov, Q, 1e-14)
    assert_close(steady.gain, [[1], [0.4]], 1e-14)


def test_causes_are_named_in_a_filters_terms():
    with pytest.raises(ft.NumericalError, match=r"undetectable.* 0\+2j"):
        ft.steady_state(ft.LinearModel(F=np.diag([2j, 0.5]), H=[0, 1], Q=1, R=1))
    with pytest.raises(ft.NumericalError, match=r"unit circle.*no noise from Q"):
        ft.steady_state(ft.models.constant_velocity(q=0, r=1))
    with pytest.raises(ValueError, match="needs a step length"):
        ft.steady_state(ft.models.random_walk(q=1, r=1, dt=None))


@sizes
def test_constant_gain_is_the_fixed_recurrence(form, n, m, is_complex):
    rng = np.random.default_rng(n)
    model = random_model(rng, n, m, is_complex, inputs=1)
    steady, kf = ft.steady_state(model), ft.KalmanFilter(model, form, constant_gain=True)
    z, x = normal(rng, (30, m), is_complex), model.x0
    result = kf.filter(z, u=2)
    for t, reading in enumerate(z):
        x = model.F @ x + 2 * model.B[:, 0]
        x = x + steady.gain @ (reading - model.H @ x)
        assert_close(result.mean[t], x)
        if t % 2:
            kf.predict(u=2)
            kf.update(reading)
        else:
            kf.step(reading, u=2)
        assert_close(kf.x, x)
        np.testing.assert_array_equal(kf.P, result.cov[0])
    assert (result.cov == result.cov[0]).all()
    assert_close(result.cov[0], steady.filtered_cov)


@pytest.mark.parametrize("per_series", [False, True])
@pytest.mark.parametrize("update_first", [False, True])
@pytest.mark.parametrize("keep", ["cov", "var"])
def test_constant_gain_stays_exact_through_gaps(form, per_series, update_first, keep):
    rng = np.random.default_rng(7)
    model = random_model(rng, 3, 2, leading=(21, 1) if per_series else ())
    steady = ft.steady_state(model)
    z = normal(rng, (21, 600, 2))
    z[:9, 20:30] = with_gaps(rng, z[:9, 20:30])
    z[:, 300] = np.nan
    started = model.replace(P0=steady.predicted_cov if update_first else steady.filtered_cov)
    for task in "filter", "smooth":
        result, expected = (
            getattr(kf, task)(z, update_first=update_first, keep=keep, details=True)
            for kf in (ft.KalmanFilter(model, form, constant_gain=True), ft.KalmanFilter(started))
        )
        for name in "mean", "var", "loglik", "predicted_cov":
            assert_close(getattr(result, name), getattr(expected, name))
    assert (result.predicted_cov[:, -1] == result.predicted_cov[:, 10]).all()


def test_live_constant_gain_through_unusual_steps_and_pickling(form):
    model = ft.models.constant_velocity(q=1, r=1)
    kf, restored = (ft.KalmanFilter(model, form, constant_gain=True) for _ in range(2))
    plain = ft.KalmanFilter(model.replace(P0=kf.P))
    settled = kf.P
    calls = [
        lambda f: f.step(1.0, dt=3),
        lambda f: f.step(None),
        lambda f: (f.predict(), f.update(2.0, R=9)),
        lambda f: (f.predict(), f.predict()),
        lambda f: f.update(1.0),
    ]
    for call in calls:
        for action in [call] + [lambda f: f.step(0.5)] * 40:
            restored = pickle.loads(pickle.dumps(restored))
            for each in kf, restored, plain:
                action(each)
            assert_close(kf.P, plain.P)
            assert_close(kf.x, plain.x)
            np.testing.assert_equal((restored.x, restored.P), (kf.x, kf.P))
        np.testing.assert_array_equal(kf.P, settled)
    assert kf.loglik == pytest.approx(plain.loglik, rel=1e-11)


def test_constant_gain_needs_a_constant_step():
    with pytest.raises(ValueError, match="same at every step"):
        ft.KalmanFilter(ft.LinearModel(F=np.ones((3, 1, 1)), H=1, Q=1, R=1), constant_gain=True)
    with pytest.raises(ValueError, match="times cannot"):
        ft.KalmanFilter(ft.models.random_walk(q=1, r=1), constant_gain=True).filter([1], times=[0])
