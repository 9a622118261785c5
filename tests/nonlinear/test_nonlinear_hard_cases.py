"""Small inputs on which other libraries fail, through a program and through callbacks."""

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.nonlinear import FILTERS, through_callbacks


@pytest.fixture(params=FILTERS)
def kind(request):
    return request.param


@pytest.fixture(params=["traced", "callbacks"])
def make(request, kind, form):
    def make_filter(f=lambda x: x, h=lambda x: x, Q=1, R=1, x0=0, P0=1, **more):
        model = ft.NonlinearModel(f, h, Q, R, x0, P0, **more)
        return kind(model if request.param == "traced" else through_callbacks(model), form=form)

    return make_filter


def test_singular_covariance(make):
    kf = make(h=lambda x: x[0], Q=0, R=0, x0=[0, 0])
    kf.step(2)
    kf.predict()
    for _ in range(2):
        assert_close(kf.x, [2, 0])
        assert_close(kf.P, np.diag([0, 1]))
        kf.step(2)


def test_vague_prior_and_precise_sensor(make):
    kf = make(lambda x: [x[0] + x[1], x[1]], lambda x: x[0], Q=0, R=1e-6, x0=[0, 0], P0=1e6)
    smoothed = kf.smooth([1, 2.1, 2.9, 4.2], update_first=True)
    assert_close(smoothed.mean[0], [0.99, 1.04], 1e-6)
    assert_close(smoothed.var[0], [7e-7, 2e-7], 1e-6)


def test_one_component_missing(make):
    kf = make(x0=[0, 0])
    kf.update([2, None])
    assert_close(kf.x, [1, 0])
    assert_close(kf.P, np.diag([0.5, 1]))
    assert kf.loglik == pytest.approx(-2.265512)


def test_two_updates_in_a_row(make):
    kf = make()
    kf.predict()
    kf.update(3)
    kf.update(3)
    assert (kf.x.item(), kf.P.item()) == pytest.approx((2.4, 0.4))


def test_no_departure_from_the_linear_filter(make):
    result = make().filter([3])
    assert (result.mean.item(), result.cov.item()) == pytest.approx((2, 2 / 3))


@pytest.mark.parametrize("f", [lambda x: x, lambda x: np.arctan2(np.sin(x), np.cos(x))])
@pytest.mark.parametrize("z", [-3.0, -3.0 + 4 * np.pi])
def test_angles_across_the_cut(make, f, z):
    kf = make(f, f, Q=0, R=0.01, x0=3.1, P0=0.01, state_angles=0, measurement_angles=[0])
    result = kf.filter([z], details=True)
    assert (result.mean.item(), result.cov.item()) == pytest.approx((-3.091593, 0.005))
    assert result.innovation.item() == pytest.approx(2 * np.pi - 6.1)


@pytest.mark.parametrize(("P0", "alpha"), [(3, 0.1), (3, 1), (100, 1)])
def test_a_vague_angle_keeps_its_mean_and_variance(P0, alpha):
    for f in lambda x: x, lambda x: (x + np.pi) % (2 * np.pi) - np.pi:
        model = ft.NonlinearModel(f, f, 0, 1, 0, P0, state_angles=[0], measurement_angles=[0])
        kf = ft.UnscentedKalmanFilter(model, alpha=alpha)
        kf.predict()
        assert (kf.x.item(), kf.P.item()) == pytest.approx((0, P0), abs=1e-9)
        kf.update(1)
        assert kf.x.item() == pytest.approx(P0 / (P0 + 1))


@pytest.mark.parametrize("P0", [1, 1e12])
def test_smoothing_an_angle_that_goes_round(make, P0):
    linear = ft.LinearModel(F=[[1, 1], [0, 1]], H=[1, 0], Q=1e-3, R=0.01, x0=[0, 0.7], P0=[P0, 0.1])
    z = linear.replace(P0=0.01).simulate(40, seed=0).readings
    expected = ft.KalmanFilter(linear).smooth(z)
    angles = {"state_angles": [0], "measurement_angles": [0]}
    kf = make(
        lambda x: linear.F @ x, lambda x: x[0], 1e-3, 0.01, [0, 0.7], [min(P0, 1e4), 0.1], **angles
    )
    result = kf.smooth(z % (2 * np.pi))
    assert np.abs(result.mean[:, 0]).max() <= np.pi
    assert_close(np.unwrap(result.mean[:, 0]), expected.mean[:, 0], 1e-6)
    assert_close(result.cov, expected.cov, 1e-5)


def test_an_angle_that_one_step_spreads_past_half_a_turn(make):
    kf = make(lambda x: [x[0] + x[1], x[1], np.cos(x[0])], Q=0, P0=[0.01, 4, 0.01], state_angles=0)
    kf.predict()
    assert_close(kf.P[:2, :2], [[4.01, 4], [4, 4]])


def test_uneven_steps(kind):
    kf = kind(ft.models.ranges(ft.models.constant_velocity(q=1, r=1, P0=0), [[5]], r=1, dims=1))
    kf.predict(dt=0.5)
    kf.predict(dt=1.5)
    assert_close(kf.P, [[8 / 3, 2], [2, 2]])


def test_the_smoother_remembers_the_input(kind, form):
    model = ft.NonlinearModel(lambda x, u: x + u, lambda x: x, 1, 1, 0, 1)
    assert_close(kind(model, form=form).smooth([10, 20], u=10).mean, [[10], [20]])


@pytest.mark.parametrize("z", [[2, 0], [[2, 0]], [[2], [0]]])
def test_shapes_that_broadcast_wrongly(make, z):
    kf = make(Q=[1, 2])
    kf.predict()
    assert_close(kf.P, np.diag([2, 3]))
    kf.reset()
    kf.update(z)
    assert_close(kf.x, [1, 0])


def test_units(make):
    kf = make(R=1e-12, P0=1e-12)
    kf.update(2e-6)
    assert_close(kf.x, [1e-6])
