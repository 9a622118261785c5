"""The exact diffuse start, against the limit of a huge prior and against least squares."""

import numpy as np
import pytest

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
