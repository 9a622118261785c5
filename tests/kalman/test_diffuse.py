"""The exact diffuse start, against the limit of a huge prior and against least squares."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import filtrum as ft
from support import assert_close, assert_same_belief
from support.random_models import normal, random_model, with_gaps
from support.reference import high_precision

HUGE = 1e80


def assert_is_the_limit(result, mean, cov):
    """The reference is huge exactly where the result is infinite, and agrees elsewhere."""
    infinite = np.abs(cov) > HUGE**0.5
    np.testing.assert_array_equal(np.isinf(result.cov), infinite)
    known = ~np.diagonal(infinite, axis1=-2, axis2=-1)
    pairs = known[..., :, None] & known[..., None, :]
    assert_close(result.cov[pairs], cov[pairs], 1e-8)
    assert_close(result.mean, mean, 1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_random_models(form, seed):
    rng = np.random.default_rng(seed)
    n, m, is_complex = 1 + seed % 5, 1 + seed % 3, seed % 4 == 3
    P0 = np.where(rng.random(n) < 0.7, np.inf, rng.random(n))
    model = random_model(rng, n, m, is_complex).replace(P0=P0)
    z = with_gaps(rng, normal(rng, (12, m), is_complex), 0.35)
    first = seed % 2 == 0
    expected = high_precision(model, z, first, HUGE)
    kf = ft.KalmanFilter(model, form)
    assert_is_the_limit(kf.filter(z, update_first=first), *expected.filtered)
    assert_is_the_limit(kf.smooth(z, update_first=first), *expected.smoothed)
    per_state = np.log(np.pi * HUGE) if is_complex else np.log(2 * np.pi * HUGE) / 2
    assert kf.loglik_of(z, update_first=first) == pytest.approx(
        expected.loglik + np.isinf(P0).sum() * per_state, rel=1e-9
    )


@pytest.mark.parametrize(
    ("F", "H"),
    [
        pytest.param(np.eye(3), [[1, 1, 0], [0, 0, 1]], id="only a sum is read"),
        pytest.param(np.eye(2), [[1, 0]], id="one state is never read"),
        pytest.param([[0.5, 1], [0, 0]], [[1, 0]], id="singular F"),
        pytest.param([[0.1, 0.3], [0.2, 0.6]], [[1, 0]], id="F of rank one"),
        pytest.param([[1, 0], [1, 0]], [[1, 0]], id="a lag that is forgotten unread"),
    ],
)
@pytest.mark.parametrize("update_first", [False, True])
def test_states_that_the_readings_never_fix(form, F, H, update_first):
    model = ft.LinearModel(F=F, H=H, Q=0.3, R=0.5)
    z = normal(np.random.default_rng(0), (6, len(H)))
    # With 1e80, the rounding of a decimal F of rank one would pass for a second direction.
    expected = high_precision(model, z, update_first, 1e18)
    kf = ft.KalmanFilter(model, form)
    for result, (mean, cov) in (
        (kf.filter(z, update_first=update_first), expected.filtered),
        (kf.smooth(z, update_first=update_first), expected.smoothed),
    ):
        assert_is_the_limit(result, mean, np.where(np.abs(cov) > 1e9, HUGE, cov))


def test_regression_equals_least_squares(form):
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(50), 1990 + np.arange(50), rng.standard_normal(50)])
    z = design @ [3, 0.5, -2] + rng.standard_normal(50)
    model = ft.LinearModel(F=np.eye(3), H=design[:, None, :], Q=0, R=1)
    inverse = np.linalg.pinv(design)
    smoothed = ft.KalmanFilter(model, form).smooth(z)
    assert_same_belief(
        smoothed, np.tile(inverse @ z, (50, 1)), np.tile(inverse @ inverse.T, (50, 1, 1)), 1e-8
    )


def test_the_default_prior_is_diffuse(form):
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=0.0, r=4.0), form)
    assert np.isinf(np.diag(kf.P)).all()
    kf.update(1e9)
    assert (kf.x[0], kf.P[0, 0], kf.P[1, 1]) == (1e9, 4, np.inf)
    assert_close(kf.step(1e9 + 6, dt=2), [1e9 + 6, 3.0], 1e-15)
    assert_close(kf.P, [[4.0, 2.0], [2.0, 2.0]])


def test_details_are_infinite_only_for_what_is_diffuse(form):
    model = ft.LinearModel(F=np.eye(2), H=[1, 1], Q=0, R=1)
    result = ft.KalmanFilter(model, form).filter([1.0, 3.0], details=True)
    assert np.isinf(result.predicted_cov[1]).all()
    assert_close(result.innovation_cov.ravel(), [np.inf, 2.0])
    assert_close(result.nis, [0.0, 2.0])


def seasonal(period, harmonics):
    turns = 2 * np.pi * np.arange(1, harmonics + 1) / period
    rotations = [[[np.cos(w), np.sin(w)], [-np.sin(w), np.cos(w)]] for w in turns]
    return ft.LinearModel(
        F=block_diag([[1, 1], [0, 1]], *rotations), H=[1, 0] * (harmonics + 1), Q=1e-4, R=1
    )


@pytest.mark.parametrize("P0", [np.inf, 1e40])
@pytest.mark.parametrize(
    ("period", "harmonics", "refused"),
    [
        (12, 5, False),
        (24, 6, False),
        (52.18, 3, False),
        (365.25, 1, False),
        (365.25, 4, True),
        (168, 20, True),
    ],
)
def test_slow_seasonal_terms_are_right_or_refused(form, period, harmonics, refused, P0):
    """Their first readings are nearly collinear, so the first estimates are absurdly wide."""
    z = 10 + np.random.default_rng(0).standard_normal(700)
    model = seasonal(period, harmonics)
    kf = ft.KalmanFilter(model.replace(P0=P0), form)
    expected = ft.KalmanFilter(model.replace(P0=1e10), form).smooth(z)
    assert np.abs(expected.mean[:, 0] - 10).max() < 2
    if refused or np.isfinite(P0):
        with pytest.raises(ft.NumericalError, match="give P0 finite variances"):
            kf.smooth(z)
    else:
        assert_same_belief(kf.smooth(z), expected.mean, expected.cov, 1e-6)


@pytest.mark.parametrize("offset", [1.7e11, 1.7e12])
def test_a_regressor_far_from_zero_is_refused(form, offset):
    design = np.column_stack([np.ones(200), offset + np.arange(200)])
    kf = ft.KalmanFilter(ft.LinearModel(F=np.eye(2), H=design[:, None], Q=0, R=1), form)
    with pytest.raises(ft.NumericalError, match="centre the regressors"):
        kf.filter(np.ones(200))


def test_a_nearly_exact_sensor_of_a_sum_is_no_loss_of_precision(form):
    z = np.random.default_rng(1).standard_normal(60)
    exact = ft.KalmanFilter(seasonal(4, 1).replace(R=0), form)
    nearly = ft.KalmanFilter(exact.model.replace(R=1e-40), form)
    assert_close(nearly.smooth(z).mean, exact.smooth(z).mean)
    for reading in z:
        nearly.predict()
        nearly.update(reading)
    assert_close(nearly.x, exact.filter(z).mean[-1])


@pytest.mark.parametrize(("gap", "mean"), [(300, 1), (490, 1), (600, 4 / 7), (1030, 4 / 7)])
def test_a_stable_state_forgets_its_diffuse_start(form, gap, mean):
    kf = ft.KalmanFilter(ft.LinearModel(F=0.5, H=1, Q=1, R=1), form)
    result = kf.smooth(np.append(np.full(gap, np.nan), 1), details=True)
    assert (result.mean[-1, 0], result.var[-1, 0]) == pytest.approx((mean, mean))
    assert np.isinf(result.predicted_cov[-1, 0, 0]) == (mean == 1)
