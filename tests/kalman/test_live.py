import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import covariance, normal, random_model


@pytest.fixture
def kf(form):
    return ft.KalmanFilter(random_model(np.random.default_rng(0), 3, 2, inputs=1), form)


def test_returned_arrays_never_change(kf):
    held = [kf.step([1, 2]), kf.x, kf.P]
    copies = [array.copy() for array in held]
    for _ in range(3):
        kf.step([5, -5])
    kf.reset()
    for array, copy in zip(held, copies, strict=True):
        np.testing.assert_array_equal(array, copy)


def test_writes_that_would_be_lost_are_errors(kf):
    with pytest.raises(ValueError, match="read-only"):
        kf.x[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        kf.P *= 2
    with pytest.raises(AttributeError):
        kf.R = 2


def test_recorded_calls_leave_the_live_state_alone(kf):
    kf.step([1, 2])
    before = kf.x, kf.P, kf.loglik
    fresh = ft.KalmanFilter(kf.model, kf.form)
    np.testing.assert_array_equal(
        kf.smooth(np.ones((4, 2))).mean, fresh.smooth(np.ones((4, 2))).mean
    )
    kf.forecast(3)
    np.testing.assert_equal((kf.x, kf.P, kf.loglik), before)


def test_assigning_the_state(kf):
    kf.step([1, 2])
    loglik = kf.loglik
    kf.x, kf.P = [1, 2, 3], [4, 5, np.inf]
    assert kf.loglik == loglik
    expected = ft.KalmanFilter(kf.model.replace(x0=[1, 2, 3], P0=[4, 5, np.inf]), kf.form)
    assert_close(kf.step([0, 1]), expected.step([0, 1]))


def test_going_live_from_a_recording(kf):
    z = normal(np.random.default_rng(1), (6, 2))
    kf.reset(kf.filter(z[:5]).last)
    assert_close(kf.step(z[5]), kf.filter(z).mean[5])


@pytest.mark.parametrize("rows", [1, 2, 5, 70])
@pytest.mark.parametrize("kind", ["scalar", "vector", "diagonal", "full", "list"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_update_with_its_own_sensor(kf, rows, kind, is_complex):
    rng = np.random.default_rng(rows)
    H, z = normal(rng, (rows, 3), is_complex), normal(rng, rows, is_complex)
    full = covariance(rng, rows, is_complex) + np.eye(rows)
    R = {
        "scalar": 0.5,
        "vector": full.diagonal().real,
        "diagonal": np.diag(full.diagonal().real),
        "full": full,
        "list": full.tolist(),
    }[kind]
    z[3:4] = np.nan
    expected = ft.KalmanFilter(kf.model.replace(H=H, R=R), kf.form)
    for _ in range(2):
        kf.update(z, R=R, H=H)
        expected.update(z)
    assert_close(kf.x, expected.x)
    assert_close(kf.P, expected.P)
    assert kf.loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("change", [{"R": 3.0}, {"H": np.ones((2, 3))}])
def test_an_override_lasts_one_reading(kf, change):
    other = ft.KalmanFilter(kf.model.replace(**change))
    kf.update([1, 2], **change)
    assert_close(
        kf.step([3, 4]),
        kf.filter([[3, 4]], start=other.filter([[1, 2]], update_first=True).last).mean[0],
    )


def test_a_complex_reading_makes_the_filter_complex_until_reset(kf):
    z = [[1, 2], [3j, 4], [5, 6]]
    live = [kf.step(reading) for reading in z]
    assert [mean.dtype.kind for mean in live] == ["f", "c", "c"]
    assert_close(np.array(live), kf.filter(z).mean)
    assert kf.loglik == pytest.approx(kf.loglik_of(z))
    kf.reset()
    assert kf.x.dtype == float


def test_none_is_a_missing_reading(kf):
    expected = kf.model.F @ kf.model.x0 + 2 * kf.model.B[:, 0]
    assert_close(kf.step(None, u=2), expected)
    assert kf.loglik == 0


def test_matrices_per_step_run_out():
    kf = ft.KalmanFilter(ft.LinearModel(F=[[[2]], [[3]], [[5]]], H=1, Q=0, R=1, x0=1, P0=0))
    kf.predict()
    assert_close(kf.forecast(2).mean, [[6.0], [30.0]])
    with pytest.raises(ValueError, match="only 2 more"):
        kf.forecast(3)
    kf.predict()
    kf.predict()
    with pytest.raises(ValueError, match="matrices for 3 steps"):
        kf.step(1.0)
    assert kf.x[0] == 30


def test_a_model_of_several_series_cannot_go_live():
    kf = ft.KalmanFilter(ft.LinearModel(F=1, H=1, Q=1, R=np.ones((4, 1, 1, 1))))
    for use in kf.predict, lambda: kf.step(1.0), lambda: kf.x:
        with pytest.raises(ValueError, match=r"one series.*\(4,\)"):
            use()


def test_a_model_of_no_steps_cannot_go_live():
    kf = ft.KalmanFilter(ft.LinearModel(F=np.ones((0, 2, 2)), H=1, Q=1, R=1))
    assert kf.smooth([]).mean.shape == (0, 2)
    with pytest.raises(ValueError, match="matrices for 0 step"):
        kf.predict()


@pytest.mark.parametrize("is_complex", [False, True])
def test_arrays_and_lists_agree_on_what_is_a_covariance(is_complex):
    """The core screens an array itself, and leaves a list to Python."""
    rng, verdicts = np.random.default_rng(2), []
    kf = ft.KalmanFilter(random_model(rng, 2, 3, is_complex))

    def accepts(R):
        kf.reset()
        try:
            kf.update([1, np.nan, np.nan], R=R)
        except ValueError:
            return False
        return True

    for _ in range(300):
        R = covariance(rng, 3, is_complex, rank=rng.integers(1, 5))
        R[*rng.integers(0, 3, 2)] *= rng.choice([1, 1, 1, 0, -1, 1.001, np.nan])
        R -= np.eye(3) * rng.choice([0, 0.02])
        verdicts.append(accepts(R))
        assert verdicts[-1] == accepts(R.tolist())
    assert 50 < sum(verdicts) < 250
