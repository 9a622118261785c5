import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import adjoint, covariance, normal, random_model


@pytest.mark.parametrize("is_complex", [False, True])
def test_forecast_repeats_the_prediction(form, is_complex):
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 2, is_complex, inputs=1)
    kf = ft.KalmanFilter(model, form)
    last, u = kf.filter(normal(rng, (5, 8, 2))).last, normal(rng, (4, 1))
    forecast = kf.forecast(4, start=last, u=u)
    x, P = last.mean, last.cov
    for t in range(4):
        x, P = x @ model.F.T + model.B @ u[t], model.F @ P @ adjoint(model.F) + model.Q
        assert_close(forecast.mean[:, t], x)
        assert_close(forecast.cov[:, t], P)
        assert_close(forecast.reading_mean[:, t], x @ model.H.T)
        assert_close(forecast.reading_cov[:, t], model.H @ P @ adjoint(model.H) + model.R)


def test_forecast_at_given_times():
    kf = ft.KalmanFilter(ft.models.random_walk(q=2, r=1))
    kf.update(7.0)
    assert_close(kf.forecast(times=[0.5, 3]).var, [[2.0], [7.0]])
    last = kf.filter([7.0], times=[100]).last
    assert_close(kf.forecast(times=[100.5, 103], start=last).var, [[2.0], [7.0]])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("update_first", [False, True])
def test_simulated_moments(is_complex, update_first):
    rng = np.random.default_rng(1)
    model = random_model(rng, 3, 2, is_complex, leading=(3,), inputs=1)
    model = model.replace(Q=covariance(rng, 3, is_complex, rank=1))
    options = {"u": [1, -2, 3], "update_first": update_first}
    states, readings = model.simulate(3, series=100_000, seed=2, **options)
    expected = ft.KalmanFilter(model).filter(np.full((3, 2), np.nan), details=True, **options)
    for draws, mean, cov in (
        (states, expected.mean, expected.cov),
        (readings, expected.predicted_reading, expected.innovation_cov),
    ):
        error = (draws - mean) / np.sqrt(np.abs(cov).max())
        assert np.abs(error.mean(axis=0)).max() < 0.02
        assert_close(
            np.einsum("sti,stj->tij", draws - mean, (draws - mean).conj()) / len(draws), cov, 0.02
        )
        if is_complex:
            assert np.abs((error**2).mean(axis=0)).max() < 0.02


def test_the_filter_is_calibrated_on_simulated_uneven_times():
    model = ft.models.constant_velocity(2, q=0.3, r=[1, 4], P0=1)
    times = np.random.default_rng(3).exponential(size=(400, 100)).cumsum(axis=1)
    states, readings = model.simulate(times=times, seed=4)
    result = ft.KalmanFilter(model).smooth(readings, times=times, details=True)
    assert result.nis.mean() == pytest.approx(2, abs=0.04)
    assert np.mean((result.mean - states) ** 2 / result.var) == pytest.approx(1, abs=0.03)


def test_a_seed_repeats_and_a_diffuse_state_starts_at_x0():
    model = ft.models.random_walk(q=1, r=1, x0=5)
    first, again, other = (model.simulate(4, seed=s, update_first=True) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.readings, again.readings)
    assert (first.readings != other.readings).all()
    assert first.states[0, 0] == 5


def test_simulation_reports_overflow():
    with pytest.raises(ft.NumericalError, match="step 3") as caught:
        ft.LinearModel(F=1e100, H=1, Q=0, R=0, x0=1, P0=0).simulate(10)
    assert caught.value.step == 3
