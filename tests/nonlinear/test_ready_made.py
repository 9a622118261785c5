"""The ready-made models against closed forms, and simulation against the filters."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import filtrum as ft
from support import assert_close, assert_same_belief
from support.nonlinear import FILTERS

EKF = ft.ExtendedKalmanFilter
PLANE = ft.models.constant_velocity(2, q=0.01, r=1, x0=[20, 30, 1, 0], P0=0.1)


def integrate(rates, x, dt):
    return solve_ivp(lambda t, x: rates(x), (0, dt), x, rtol=1e-12, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("turn", [0, 1e-9, 0.05, -2])
def test_motions_follow_their_differential_equations(turn):
    start = [1, 2, 3, -1, turn]
    kf = EKF(ft.models.coordinated_turn(q=1, q_turn=1, r=1, x0=start, P0=0))
    kf.predict(dt=0.7)
    assert_close(kf.x, integrate(lambda x: [x[2], x[3], -turn * x[3], turn * x[2], 0], start, 0.7))

    kf = EKF(ft.models.unicycle(q=[4, 9], r=1, x0=[1, 2, 0.5], P0=0))
    kf.predict([3, turn], 0.7)
    assert_close(
        kf.x, integrate(lambda x: [3 * np.cos(x[2]), 3 * np.sin(x[2]), turn], [1, 2, 0.5], 0.7)
    )
    assert_close(np.linalg.eigvalsh(kf.P), [0, 2.8, 6.3])


def test_a_turn_is_found_from_a_straight_start():
    kf = EKF(ft.models.coordinated_turn(q=0, q_turn=0, r=1, x0=[0, 0, 2, 0, 0], P0=[0, 0, 0, 0, 1]))
    kf.predict(dt=3)
    assert_close(kf.P[4], [0, 9, 0, 6, 1])


@pytest.mark.parametrize(
    "motion",
    [
        ft.models.constant_acceleration(2, q=[[2, 1], [1, 3]], r=1, x0=range(6), P0=1, dt=0.3),
        PLANE.replace(B=np.eye(4, 2, -2), dt=0.3),
        PLANE.replace(B=np.eye(4, 2, -2)).discretise(0.3),
    ],
)
def test_a_linear_motion_is_kept_exactly(motion):
    u = None if motion.B is None else [1, -2]
    expected = ft.KalmanFilter(motion).forecast(3, u=u)
    forecast = EKF(ft.models.ranges(motion, [[0, 0]], r=1)).forecast(3, u=u)
    assert_same_belief(forecast, expected.mean, expected.cov)


def reading(model, **given):
    return (
        EKF(model)
        .filter(np.full((1, model.n_readings), np.nan), update_first=True, details=True, **given)
        .predicted_reading[0]
    )


def test_what_the_sensors_read():
    robot = ft.models.unicycle(q=1, r=1, x0=[3, 4, 1], P0=1)
    robot = pickle.loads(pickle.dumps(robot))
    still = {"u": [0, 0]}
    assert_close(reading(ft.models.ranges(robot, [[0, 0], [3, 6]], r=1), **still), [5, 2])
    assert_close(reading(ft.models.ranges(robot, r=1, height=13), aux=[0, 0, 1], **still), [13])
    assert_close(reading(ft.models.range_bearing(robot, [3, 2], r=1), **still), [2, np.pi / 2])
    assert_close(
        reading(ft.models.range_bearing(robot, r=1, heading=2), aux=[5, 4], **still), [2, -1]
    )


ROBOT = ft.models.unicycle(q=[1e-3, 1e-4], r=1, x0=[0, 0, 3], P0=0.01)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("model", "given"),
    [
        (ft.models.ranges(PLANE, [[0, 0], [90, 0], [0, 90]], r=0.1), {}),
        (ft.models.range_bearing(PLANE, [90, 30], r=[0.1, 1e-4]), {}),
        (ft.models.coordinated_turn(q=0.01, q_turn=1e-5, r=0.1, x0=[0, 0, 3, 0, 0.2], P0=1e-3), {}),
        (ft.models.range_bearing(ROBOT, [9, 9], r=[0.01, 1e-3], heading=2), {"u": [1, 0.4]}),
    ],
)
def test_errors_are_as_large_as_the_filter_says(kind, model, given):
    truth, z = model.simulate(20, series=400, seed=0, **given)
    assert np.abs(z[..., model.measurement_angles]).max(initial=0) <= np.pi
    for result in kind(model).filter(z, **given), kind(model).smooth(z, **given):
        error = result.mean - truth
        error[..., model.state_angles] = np.angle(np.exp(1j * error[..., model.state_angles]))
        nees = np.sum(error * np.linalg.solve(result.cov, error[..., None])[..., 0], axis=-1)
        assert nees.mean() == pytest.approx(model.n_states, rel=0.1)


def test_simulation_equals_the_linear_model():
    expected = PLANE.simulate(times=[0, 1, 1.5], series=2, seed=0)
    model = ft.models.ranges(PLANE, r=1).replace(h=PLANE.H, R=1)
    for actual, linear in zip(
        model.simulate(times=[0, 1, 1.5], series=2, seed=0), expected, strict=True
    ):
        assert_close(actual, linear)
    with pytest.raises(ft.NumericalError, match="not finite at step 1"):
        ft.NonlinearModel(np.log, np.sin, 0, 0, 0.5, 0).simulate(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ft.models.ranges(PLANE, [[0, 0, 1]], r=1), "see dims and height"),
        (lambda: EKF(ft.models.ranges(PLANE, r=1)).filter([1, 2], aux=[0, 0, 1]), "2 coordinates"),
        (lambda: ft.models.ranges(PLANE.replace(P0=None), r=1), "finite P0"),
        (lambda: ft.models.ranges(PLANE.replace(A=-np.eye(4)), r=1), "discretise"),
        (lambda: ft.models.ranges(PLANE, r=1, dims=5), "5 positions"),
        (lambda: ft.models.range_bearing(PLANE, r=1, heading=4), "heading must be at most 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
