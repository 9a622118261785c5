"""Every size and scalar type, live and recorded, against the joint Gaussian."""

import numpy as np
import pytest

import filtrum as ft
from support import assert_close, assert_same_belief
from support.random_models import adjoint, covariance, normal, random_model, with_gaps
from support.reference import joint_gaussian

SIZES = [(1, 1), (1, 3), (2, 1), (3, 2), (4, 2), (5, 4), (6, 3), (9, 5), (13, 2), (21, 7)]
real_and_complex = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def check_everything(model, form, z, **keywords):
    expected = joint_gaussian(model, z, **keywords)
    kf = ft.KalmanFilter(model, form)
    filtered = kf.filter(z, details=True, **keywords)
    assert_same_belief(filtered, *expected.filtered)
    assert_same_belief(kf.smooth(z, **keywords), *expected.smoothed)
    assert filtered.loglik == pytest.approx(expected.loglik, rel=1e-10)
    assert kf.loglik_of(z, **keywords) == filtered.loglik

    x, P = expected.predicted
    reading = (model.H @ x[..., None])[..., 0]
    S = model.H @ P @ adjoint(model.H) + model.R
    assert_close(filtered.predicted_mean, x)
    assert_close(filtered.predicted_cov, P)
    assert_close(filtered.predicted_reading, reading)
    assert_close(filtered.innovation, z - reading)
    assert_close(filtered.innovation_cov, S)
    for t, e in enumerate(z - reading):
        seen = ~np.isnan(e)
        nis = e[seen].conj() @ np.linalg.solve(S[t][np.ix_(seen, seen)], e[seen])
        assert filtered.nis[t] == pytest.approx(nis.real, rel=1e-8)

    u = keywords.get("u")
    for t, reading in enumerate(z):
        if t == 0 and keywords.get("update_first"):
            kf.update(reading)
        else:
            kf.step(reading, u=None if u is None else u[t])
        assert_close(kf.x, expected.filtered[0][t], 1e-9)
        assert_close(kf.P, expected.filtered[1][t], 1e-9)
    assert kf.loglik == pytest.approx(expected.loglik, rel=1e-10)


@real_and_complex
@pytest.mark.parametrize(("n", "m"), SIZES)
@pytest.mark.parametrize("diagonal_R", [False, True], ids=["full_R", "diagonal_R"])
def test_constant_model_with_gaps(form, n, m, is_complex, diagonal_R):
    rng = np.random.default_rng([n, m])
    model = random_model(rng, n, m, is_complex, diagonal_R=diagonal_R)
    check_everything(model, form, with_gaps(rng, normal(rng, (11, m), is_complex)))


@real_and_complex
@pytest.mark.parametrize(("n", "m"), SIZES[:8])
@pytest.mark.parametrize("update_first", [False, True])
def test_matrices_and_inputs_per_step(form, n, m, is_complex, update_first):
    rng = np.random.default_rng([n, m, 1])
    model = random_model(rng, n, m, is_complex, leading=(9,), inputs=2)
    z = with_gaps(rng, normal(rng, (9, m), is_complex))
    check_everything(model, form, z, u=normal(rng, (9, 2), is_complex), update_first=update_first)


@pytest.mark.parametrize("name", ["F", "H", "Q", "R", "B"])
def test_one_matrix_per_step(form, name):
    rng = np.random.default_rng(2)
    varying = random_model(rng, 3, 2, leading=(8,), inputs=1)
    model = random_model(rng, 3, 2, inputs=1).replace(**{name: getattr(varying, name)})
    check_everything(model, form, with_gaps(rng, normal(rng, (8, 2))), u=normal(rng, (8, 1)))


@real_and_complex
@pytest.mark.parametrize("seed", range(12))
def test_singular_Q_R_and_P0(form, seed, is_complex):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 7), rng.integers(2, 4)
    model = random_model(rng, n, m, is_complex).replace(
        Q=covariance(rng, n, is_complex, rank=n - 1),
        R=covariance(rng, m, is_complex, rank=m - 1),
        P0=covariance(rng, n, is_complex, rank=rng.integers(0, n)),
    )
    check_everything(model, form, with_gaps(rng, normal(rng, (10, m), is_complex)))


def test_real_model_with_complex_readings(form):
    rng = np.random.default_rng(3)
    check_everything(random_model(rng, 3, 2), form, with_gaps(rng, normal(rng, (8, 2), True)))


def test_complex_model_with_real_readings(form):
    rng = np.random.default_rng(4)
    check_everything(random_model(rng, 3, 2, True), form, with_gaps(rng, normal(rng, (8, 2))))


@real_and_complex
def test_large_state(form, is_complex):
    rng = np.random.default_rng(5)
    model = random_model(rng, 83, 3, is_complex)
    check_everything(model, form, normal(rng, (4, 3), is_complex))


def test_no_reading_at_all(form):
    model = random_model(np.random.default_rng(6), 3, 2)
    check_everything(model, form, np.full((5, 2), np.nan))
