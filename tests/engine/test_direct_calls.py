"""Calls that the core takes with no Python between must do just what the checked ones do."""

import pickle

import numpy as np
import pytest

import filtrum as ft
from support import assert_close

PLANE = ft.models.constant_velocity(2, q=0.3, r=[[1, 0.2], [0.2, 2]], dt=1, P0=5)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_covariance_is_judged_as_its_eigenvalues_say_in_any_units(dtype):
    rng = np.random.default_rng(0)
    for n in rng.integers(2, 10, 200):
        basis = np.linalg.qr(rng.normal(size=(n, 2 * n)).view(dtype)[:, :n])[0]
        least = rng.choice([-1e-3, 0, 1e-3])
        units = 10 ** rng.uniform(-60, 60, n)
        P = (
            (basis * np.r_[least, rng.uniform(1, 2, n - 1)])
            @ basis.conj().T
            * np.outer(units, units)
        )
        kf = ft.KalmanFilter(ft.LinearModel(np.eye(n, dtype=dtype), np.eye(1, n), 1, 1, P0=1))
        kf.step(0)
        before = kf.P
        if least < 0:
            with pytest.raises(ValueError, match="P"):
                kf.P = P
            np.testing.assert_array_equal(kf.P, before)
            with pytest.raises(ValueError, match="Q"):
                kf.model.replace(Q=P)
        else:
            kf.P = P
            for held in kf.P, kf.model.replace(Q=P).Q:
                np.testing.assert_array_equal(held, held.conj().T)
                assert_close(held / np.outer(units, units), P / np.outer(units, units))


@pytest.mark.parametrize("options", [{}, {"form": "sqrt"}, {"gate": 0.9}])
def test_assigning_is_starting_there(options):
    z = PLANE.simulate(12, seed=0).readings
    kf = ft.KalmanFilter(PLANE, **options)
    for reading in z[:6]:
        kf.step(reading)
    kf.x, kf.P = x, P = np.arange(4.0), np.eye(4) + 0.5
    expected = kf.filter(z[6:], start=ft.State(x, P))
    x[:] = P[:] = np.nan  # The filter holds copies.
    assert_close([kf.step(reading) for reading in z[6:]], expected.mean)


class Counting(ft.KalmanFilter):
    updates = 0

    def update(self, *arguments, **named):
        Counting.updates += 1
        super().update(*arguments, **named)


@pytest.mark.parametrize("kind", [ft.KalmanFilter, Counting])
@pytest.mark.parametrize("seed", range(4))
def test_a_timeline_equals_the_sorted_run(kind, seed):
    rng = np.random.default_rng(seed)
    times, z = np.cumsum(rng.exponential(size=300)), rng.normal(size=(300, 2))
    timeline, buffer, before = ft.Timeline(kind(PLANE), 0), np.empty(2), Counting.updates
    for k in np.argsort(np.arange(300) + rng.exponential(3**seed, 300)):
        buffer[:] = z[k]
        assert timeline.add(times[k], (buffer, list(buffer), buffer[::-1][::-1])[k % 3])
        if k % 50 == 0:
            with pytest.raises(ValueError, match="z"):
                timeline.add(times[k] / 2, [np.inf, 0])
            timeline = pickle.loads(pickle.dumps(timeline))
    expected = kind(PLANE).filter(z, times=times, start=ft.State(PLANE.x0, PLANE.P0, 0))
    assert_close(timeline.x, expected.mean[-1])
    assert_close(timeline.loglik, expected.loglik)
    assert (Counting.updates - before >= 300) == (kind is Counting)


def test_an_update_before_any_prediction_takes_the_first_steps_matrices():
    rng = np.random.default_rng(0)
    model = ft.LinearModel(rng.normal(size=(4, 2, 2)), rng.normal(size=(4, 1, 2)), 1, 1, P0=1)
    z = rng.normal(size=4)
    expected = ft.KalmanFilter(model).filter(z, update_first=True).mean[1:]
    for kf in ft.KalmanFilter(model), ft.InformationFilter(model):
        kf.update(z[0])
        assert_close([kf.step(reading) for reading in z[1:]], expected)


def test_standing_sensors_are_not_confused_with_those_of_one_reading():
    rng = np.random.default_rng(0)
    H, other = rng.normal(size=(2, 3, 4))
    fuser = ft.InformationFilter(PLANE.replace(H=H[0], R=1), H=H)
    stacked = ft.KalmanFilter(PLANE.replace(H=H, R=1))
    for step in range(30):
        z = np.where(rng.random(3) < 0.2, np.nan, rng.normal(size=3))
        own = {"H": other} if step % 4 == 2 else {}
        for kf in fuser, stacked:
            kf.predict()
            kf.update(z, **own)
        assert_close(fuser.x, stacked.x, 1e-9)
