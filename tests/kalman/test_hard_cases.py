"""Small inputs that filtering libraries are known to get wrong."""

import numpy as np
import pytest

import filtrum as ft
from support import assert_close


def unit_filter(form, n=1, **changes):
    unit = {"F": np.eye(n), "H": np.eye(n), "Q": 1, "R": 1, "P0": 1}
    return ft.KalmanFilter(ft.LinearModel(**unit | changes), form)


def test_vague_prior_precise_sensor(form):
    kf = unit_filter(form, F=[[1, 1], [0, 1]], H=[1, 0], Q=0, P0=1e6, R=1e-6)
    first = kf.smooth([1, 2.1, 2.9, 4.2], update_first=True)
    np.testing.assert_allclose(first.mean[0], [0.99, 1.04], rtol=1e-8)
    np.testing.assert_allclose(first.var[0], [7e-7, 2e-7], rtol=1e-8)


def test_rank_one_process_noise():
    z = np.random.default_rng(0).standard_normal((20, 2))
    standard, sqrt = (
        unit_filter(form, 2, Q=[[0.25, 0.5], [0.5, 1]]).smooth(z) for form in ("standard", "sqrt")
    )
    assert_close(sqrt.mean, standard.mean, 1e-13)
    assert_close(sqrt.cov, standard.cov, 1e-13)


def test_rounding_is_not_asymmetry(form):
    G = np.array([[1.1, 2.3], [3.7, 1.9]])
    Q = G @ np.array([[2, 0.3], [0.3, 1]]) @ G.T
    Q[0, 1] = np.nextafter(Q[1, 0], np.inf)
    kf = unit_filter(form, 2, Q=Q)
    kf.predict()
    assert_close(kf.P, Q + np.eye(2), 1e-14)
    np.testing.assert_array_equal(kf.P, kf.P.T)


@pytest.mark.parametrize("z", [[2, np.nan], [2, None], np.ma.array([2, 7], mask=[0, 1])])
def test_one_component_missing(form, z):
    kf = unit_filter(form, 2)
    kf.update(z)
    assert_close(kf.x, [1.0, 0.0])
    assert_close(kf.P, np.diag([0.5, 1]))
    assert kf.loglik == pytest.approx(-2.265512, abs=1e-6)
    assert kf.loglik_of([z], update_first=True) == kf.loglik


def test_uneven_steps(form):
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=1, r=1, P0=0), form)
    kf.predict(dt=0.5)
    kf.predict(dt=1.5)
    assert_close(kf.P, [[8 / 3, 2], [2, 2]], 1e-14)


def test_time_varying_matrices(form):
    result = unit_filter(form, Q=0, H=[[[1]], [[2]]]).filter([1, 2])
    assert_close(result.mean, [[1 / 2], [5 / 6]])
    assert result.cov[-1, 0, 0] == pytest.approx(1 / 6)


def test_smoother_remembers_the_input(form):
    assert_close(unit_filter(form, B=1).smooth([10, 20], u=[10, 10]).mean, [[10.0], [20.0]])


@pytest.mark.parametrize("z", [[2, 0], [[2, 0]], [[2], [0]], np.array([[2.0], [0.0]])])
def test_shapes_do_not_broadcast_wrongly(form, z):
    kf = unit_filter(form, 2, Q=[1, 2])
    kf.predict()
    assert_close(kf.P, np.diag([2.0, 3.0]))
    kf.reset()
    kf.update(z)
    assert_close(kf.x, [1.0, 0.0])


def test_complex_conjugation(form):
    kf = unit_filter(form, H=1j, R=2)
    kf.update(3j)
    assert_close(kf.x, [1 + 0j])
    assert_close(kf.P, [[2 / 3]])


def test_tiny_variances(form):
    kf = unit_filter(form, P0=1e-12, R=1e-12)
    kf.update(2e-6)
    assert_close(kf.x, [1e-6])


@pytest.mark.parametrize("scale", [1, 1e-5])
def test_no_early_steady_state_at_any_scale(form, scale):
    kf = unit_filter(form, Q=0.01 * scale**2, R=scale**2, P0=scale**2)
    result = kf.filter(np.tile(np.arange(1, 7), 5) * scale, update_first=True)
    assert result.mean[-1, 0] / scale == pytest.approx(3.732674, abs=1e-6)


def test_exact_readings_carry_on(form):
    kf = unit_filter(form, F=[[1, 0.1], [0, 1]], H=[1, 0], Q=0, R=0)
    z = 2 + 0.3 * np.arange(50)
    result = kf.smooth(z)
    assert_close(result.mean, np.column_stack([z, np.full(50, 3.0)]))
    np.testing.assert_array_equal(result.cov, 0)
    assert result.loglik == kf.loglik_of(z[:2])


def test_exact_oscillation_through_zero(form):
    c, s = np.cos(np.pi / 2), np.sin(np.pi / 2)
    kf = unit_filter(form, F=[[c, -s], [s, c]], H=[1, 0], Q=0, R=0)
    z = np.cos(np.pi / 2 * np.arange(40))
    assert_close(kf.filter(z).mean[:, 0], z)


def test_a_sensor_that_is_listed_twice_counts_once(form):
    z = np.random.default_rng(1).standard_normal(10)
    twice = unit_filter(form, H=[[0.1], [0.3]], R=np.outer([1, 3], [1, 3]) * 0.7)
    expected = unit_filter(form, H=0.1, R=0.7).smooth(z)
    result = twice.smooth(np.outer(z, [1, 3]))
    assert_close(result.mean, expected.mean)
    assert_close(result.cov, expected.cov)
