"""Continuous models and uneven times, against closed forms and high precision."""

import mpmath
import numpy as np
import pytest

import filtrum as ft
from support import assert_close, assert_same_belief
from support.random_models import covariance, normal, with_gaps
from support.reference import joint_gaussian


def random_continuous(rng, n, is_complex=False):
    return ft.LinearModel.continuous(
        A=normal(rng, (n, n), is_complex) - np.eye(n),
        H=normal(rng, (2, n), is_complex),
        Qc=covariance(rng, n, is_complex, rank=1),
        R=0.5,
        P0=1,
        B=normal(rng, (n, 2), is_complex),
    )


@mpmath.workdps(60)
def van_loan(model, dt):
    n, p = model.B.shape

    def exponential(blocks):
        return mpmath.expm(mpmath.matrix(np.block(blocks).tolist()) * dt)

    noise = exponential([[-model.A, model.Qc], [0 * model.A, model.A.conj().T]])
    held = exponential([[model.A, model.B], [np.zeros((p, n + p))]])
    F = held[:n, :n]
    return [np.array(m.tolist(), complex) for m in (F, F * noise[:n, n:], held[:n, n:])]


@pytest.mark.parametrize("dt", [1e-7, 0.1, 7.0])
@pytest.mark.parametrize(("n", "is_complex"), [(1, False), (2, True), (3, False), (5, False)])
def test_discretisation(n, is_complex, dt):
    model = random_continuous(np.random.default_rng(n), n, is_complex)
    discrete = model.discretise(dt)
    for actual, expected in zip(
        (discrete.F, discrete.Q, discrete.B), van_loan(model, dt), strict=True
    ):
        assert_close(actual, expected, 1e-13)


@pytest.mark.parametrize("dt", [1e-12, 1e-3, 50.0, 1e9])
def test_stiff_model_and_long_gaps(dt):
    rates = np.array([1e8, 1.0, 1e-8])
    model = ft.LinearModel.continuous(A=-np.diag(rates), H=1, Qc=3, R=1).discretise(dt)
    np.testing.assert_allclose(np.diag(model.F), np.exp(-rates * dt), rtol=1e-12)
    np.testing.assert_allclose(
        np.diag(model.Q), -1.5 * np.expm1(-2 * rates * dt) / rates, rtol=1e-13
    )


@pytest.mark.parametrize("time_unit", [1e-12, 1.0, 1e12])
def test_discretisation_does_not_depend_on_units(time_unit):
    model = random_continuous(np.random.default_rng(0), 3)
    a = np.array([1e-12, 1.0, 1e12])
    scaled = model.replace(
        A=model.A * a[:, None] / a / time_unit, Qc=model.Qc * a[:, None] * a / time_unit
    ).discretise(2 * time_unit)
    assert_close(scaled.F / a[:, None] * a, model.discretise(2).F, 1e-13)
    assert_close(scaled.Q / a[:, None] / a, model.discretise(2).Q, 1e-13)


@pytest.mark.parametrize("T", [1e-9, 0.3, 1e9])
def test_kinematic_models(T):
    jerk = [
        [T**5 / 20, T**4 / 8, T**3 / 6],
        [T**4 / 8, T**3 / 3, T**2 / 2],
        [T**3 / 6, T**2 / 2, T],
    ]
    motion = np.array([[1, T, T**2 / 2], [0, 1, T], [0, 0, 1]])
    makers = ft.models.random_walk, ft.models.constant_velocity, ft.models.constant_acceleration
    for order, make in enumerate(makers, 1):
        model = make(2, q=[2, 3], r=4, dt=T)
        np.testing.assert_allclose(model.F, np.kron(motion[:order, :order], np.eye(2)), rtol=1e-15)
        Q = np.kron(np.array(jerk)[-order:, -order:], np.diag([2, 3]))
        np.testing.assert_allclose(model.Q, Q, rtol=1e-15)
        np.testing.assert_array_equal(model.H, np.eye(2, 2 * order))
        np.testing.assert_array_equal(model.R, 4 * np.eye(2))


def test_drift_per_step_and_series():
    rates = np.array([[1.0, 2.0, 3.0], [0.0, -1.0, 5.0]])
    model = ft.LinearModel.continuous(A=rates[..., None, None], H=1, Qc=1, R=1, dt=0.5)
    assert_close(model.F[..., 0, 0], np.exp(rates / 2), 1e-14)


@pytest.mark.parametrize("is_complex", [False, True])
def test_uneven_times(form, is_complex):
    rng = np.random.default_rng(1)
    model = random_continuous(rng, 3, is_complex)
    times = 100 + (rng.random((6, 12)) * rng.integers(0, 3, (6, 12)) / 4).cumsum(axis=1)
    z, u = with_gaps(rng, normal(rng, (6, 12, 2), is_complex)), normal(rng, (12, 2))
    kf = ft.KalmanFilter(model, form)
    batch = kf.smooth(z, times=times, u=u)
    for i in 0, 5:
        lengths = np.diff(times[i], prepend=times[i, 0])
        steps = [model.discretise(dt) for dt in lengths]
        per_step = steps[0].replace(**{name: [getattr(s, name) for s in steps] for name in "FQB"})
        expected = joint_gaussian(per_step, z[i], u)
        assert_same_belief(kf.filter(z[i], times=times[i], u=u), *expected.filtered)
        assert_close(batch.mean[i], expected.smoothed[0])
        assert_close(batch.cov[i], expected.smoothed[1])
        kf.reset()
        live = [kf.step(*row) for row in zip(z[i], u, lengths, strict=True)]
        assert_close(live, expected.filtered[0])


def test_long_smoothing_with_times_is_the_same_however_much_is_kept():
    rng = np.random.default_rng(2)
    kf = ft.KalmanFilter(ft.models.constant_velocity(2, q=1, r=1))
    ticks = rng.integers(1, 3, 3000).cumsum()
    z = normal(rng, (3000, 2))
    on_grid = np.full((ticks[-1] + 1, 2), np.nan)
    on_grid[ticks] = z
    expected = kf.smooth(on_grid[ticks[0] :]).mean[ticks - ticks[0]]
    for keep in "cov", "mean":
        assert_close(kf.smooth(z, times=ticks, keep=keep).mean, expected)


def test_chunks_carry_the_time():
    rng = np.random.default_rng(3)
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=1, r=1))
    times, z = rng.random((5, 20)).cumsum(axis=1), normal(rng, (5, 20))
    first = kf.filter(z[:, :8], times=times[:, :8])
    np.testing.assert_array_equal(first.last.time, times[:, 7])
    second = kf.filter(z[:, 8:], times=times[:, 8:], start=first.last)
    assert_close(second.mean, kf.filter(z, times=times).mean[:, 8:])
    assert_close(kf.filter(z[:, :3], start=first.last).last.time, times[:, 7] + 3)


def test_a_step_of_its_own_length_does_not_change_the_default():
    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1, dt=2, P0=0))
    for dt in None, 5, None, 0, None:
        kf.predict(dt=dt)
    assert kf.P[0, 0] == 11
