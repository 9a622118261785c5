"""Problems on which one or another textbook formula fails, against 250-digit arithmetic."""

import numpy as np
import pytest

import filtrum as ft
from support import assert_close, assert_same_belief
from support.random_models import normal, random_model, with_gaps
from support.reference import high_precision

VELOCITY = [[1.0, 1.0], [0.0, 1.0]]


def check(model, form, z, tolerance, update_first=False):
    z = np.reshape(z, (len(z), -1))
    expected = high_precision(model, z, update_first)
    kf = ft.KalmanFilter(model, form)
    filtered = kf.filter(z, update_first=update_first)
    assert_same_belief(filtered, *expected.filtered, tolerance)
    assert_same_belief(kf.smooth(z, update_first=update_first), *expected.smoothed, tolerance)
    assert filtered.loglik == pytest.approx(expected.loglik, rel=tolerance)
    for t, reading in enumerate(z):
        if t > 0 or not update_first:
            kf.predict()
        kf.update(reading)
    assert_close(kf.P, expected.filtered[1][-1], tolerance)


@pytest.mark.parametrize("P0", [1e3, 1e6, 1e12, 1e20, 1e40, 1e80])
@pytest.mark.parametrize("Q", [0.0, 1e-8, 1.0])
@pytest.mark.parametrize("update_first", [False, True])
def test_vague_prior_and_precise_sensor(form, P0, Q, update_first):
    model = ft.LinearModel(F=VELOCITY, H=[1, 0], Q=Q, R=1e-6, P0=P0)
    check(model, form, [1, 2.1, np.nan, 2.9, 4.2, 5.0], 1e-8, update_first)


@pytest.mark.parametrize("P0", [1e5, 1e10, 1e16])
@pytest.mark.parametrize("seed", range(6))
def test_vague_prior_in_dense_models(form, P0, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 2 + seed % 3, 1 + seed % 2, is_complex=seed > 3).replace(P0=P0)
    check(model, form, with_gaps(rng, normal(rng, (10, model.n_readings))), 1e-6)


def test_one_vague_state_that_is_not_read_at_once(form):
    model = ft.LinearModel(F=VELOCITY, H=[1, 0], Q=1e-3, R=1, P0=[1, 1e15])
    check(model, form, [1, np.nan, np.nan, 4, 5, 6], 1e-8, update_first=True)


def test_mode_that_decays_below_rounding(form):
    """Without process noise the Rauch-Tung-Striebel gain is 1 / F, which magnifies rounding."""
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    model = ft.LinearModel(F=turn @ np.diag([0.99, 0.1]) @ turn.T, H=[1, 0], Q=0, R=0.01, P0=1)
    check(model, form, np.random.default_rng(0).standard_normal(40), 1e-9)


def test_moving_average_read_without_noise(form):
    model = ft.LinearModel(F=[[0.5, 1], [0, 0]], H=[1, 0], Q=[[1, 0.25], [0.25, 0.0625]], R=0, P0=1)
    z = np.random.default_rng(1).standard_normal((40, 1))
    expected = high_precision(model, z)
    smoothed = ft.KalmanFilter(model, form).smooth(z)
    assert_close(smoothed.mean, expected.smoothed[0], 1e-12)
    assert_close(smoothed.cov, expected.smoothed[1], 1e-12)
    assert smoothed.loglik == pytest.approx(expected.loglik, rel=1e-12)


def test_long_gap_in_an_unstable_model(form):
    model = ft.LinearModel(F=[[1, 1], [1, 0]], H=[1, 0], Q=[1, 0], R=1, P0=1)
    z = np.random.default_rng(2).standard_normal(50)
    z[5:45] = np.nan
    check(model, form, z, 1e-6)


def test_long_gap_in_the_middle_of_a_track(form):
    model = ft.models.constant_velocity(q=1.0, r=0.01, P0=1).discretise()
    z = np.random.default_rng(3).standard_normal(400).cumsum()
    z[20:380] = np.nan
    check(model, form, z, 1e-8)


def test_constant_known_state_beside_a_vague_one(form):
    model = ft.LinearModel(
        F=[[1, 0, 0], [0, 1, 1], [0.1, 0, 1]], H=[0, 1, 0], Q=[0, 0.1, 0.1], R=1, x0=[1, 0, 0],
        P0=[0, 1e12, 1e12],
    )  # fmt: skip
    check(model, form, np.random.default_rng(4).standard_normal(12), 1e-8)


def test_sensor_far_finer_than_the_process(form):
    model = ft.LinearModel(F=VELOCITY, H=[1, 0], Q=1, R=1e-30, P0=1)
    check(model, form, np.random.default_rng(5).standard_normal(10), 1e-8)


@pytest.mark.parametrize("P0", [1.0, np.inf])
@pytest.mark.parametrize("seed", range(8))
def test_units_of_each_state_and_reading_do_not_matter(form, seed, P0):
    rng = np.random.default_rng(seed)
    n, m = 2 + seed % 4, 1 + seed % 3
    model = random_model(rng, n, m, is_complex=seed > 5).replace(P0=P0)
    z = with_gaps(rng, normal(rng, (20, m)))
    a, b = 10.0 ** rng.uniform(-12, 12, n), 10.0 ** rng.uniform(-12, 12, m)
    scaled = ft.LinearModel(
        F=model.F * a[:, None] / a,
        H=model.H * b[:, None] / a,
        Q=model.Q * a[:, None] * a,
        R=model.R * b[:, None] * b,
        x0=model.x0 * a,
        P0=P0 * a * a,
    )
    expected = ft.KalmanFilter(model, form).smooth(z)
    result = ft.KalmanFilter(scaled, form).smooth(z * b)
    assert_same_belief(result, expected.mean * a, expected.cov * a[:, None] * a, 1e-8)


@pytest.mark.parametrize("scale", [1e-140, 1e-12, 1e12, 1e140])
def test_likelihood_shifts_by_the_log_of_the_scale(form, scale):
    rng = np.random.default_rng(9)
    model = random_model(rng, 3, 2)
    z = normal(rng, (2000, 2))
    scaled = model.replace(
        Q=model.Q * scale**2, R=model.R * scale**2, P0=model.P0 * scale**2, x0=model.x0 * scale
    )
    shifted = ft.KalmanFilter(scaled, form).loglik_of(z * scale) + z.size * np.log(scale)
    assert shifted == pytest.approx(ft.KalmanFilter(model).loglik_of(z), rel=1e-11)
