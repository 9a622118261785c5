import numpy as np
import pytest
from scipy.stats import chi2

import filtrum as ft
from filtrum._diagnostics import chi_square
from filtrum.diagnostics import nees, nis, summary, whiteness
from support import assert_close
from support.random_models import random_model, with_gaps

TRUE = ft.models.constant_velocity(2, q=0.01, r=1, P0=1)
STATES, Z = TRUE.simulate(2000, seed=0)


def run(model=TRUE, z=Z, **options):
    return ft.KalmanFilter(model, **options).filter(z, details=True)


@pytest.mark.parametrize("dof", [1, 2, 7, 300, 9999, 10_000, 10**8])
def test_chi_square_against_scipy(dof):
    for level in 1e-4, 0.025, 0.5, 0.9995:
        assert chi_square.quantile(level, dof) == pytest.approx(chi2.ppf(level, dof), rel=1e-5)
        assert chi_square.tail(chi2.isf(level, dof), dof) == pytest.approx(level, abs=2e-6)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_right_filter_fails_each_test_as_often_as_it_should(is_complex):
    model = random_model(rng := np.random.default_rng(0), 2, 2, is_complex)
    model = model.replace(Q=model.Q / 50)
    states, z = model.simulate(300, series=300, seed=1)
    results = [run(model, one) for one in with_gaps(rng, z)]
    errors = [nees(result, truth, 0.9) for result, truth in zip(results, states, strict=True)]
    for passed in (
        [nis(r, 0.9) for r in results],
        [whiteness(r, confidence=0.9) for r in results],
        errors,
    ):
        assert 0.82 < np.mean(list(map(bool, passed))) < 0.96
    for tests in [nis(r, 0.9) for r in results], errors:
        assert np.mean([test.inside for test in tests]) == pytest.approx(0.9, abs=0.01)
    white = whiteness(run(model, z), 50)
    assert np.mean(np.abs(white.autocorrelation) < white.bound) > 0.88
    assert np.mean([bool(summary(result)) for result in results]) > 0.97


def test_values_and_bounds():
    z = Z[:6].copy()
    z[3, 0] = z[4] = np.nan
    result = run(TRUE.replace(P0=np.inf), z)
    found = nis(result)
    assert found.dof.tolist() == [0, 0, 2, 1, 0, 2]
    assert_close(found.upper, chi2.ppf(0.975, [np.nan, np.nan, 2, 1, np.nan, 2]))
    assert found.mean == pytest.approx(result.nis[[2, 3, 5]].sum() / 5)
    error = (result.mean - STATES[:6])[5, [3, 0]]
    expected = error @ np.linalg.solve(result.cov[5][np.ix_([3, 0], [3, 0])], error)
    turned = STATES[:6, [3, 0]] + [0, 4 * np.pi]
    assert nees(result, turned, states=[3, 0], angles=[0]).values[5] == pytest.approx(expected)


def test_a_singular_covariance_has_fewer_degrees_of_freedom():
    model = ft.LinearModel(np.eye(2), [1, 0], np.ones((2, 2)), 1, P0=0)
    states, z = model.simulate(500, seed=0)
    assert (errors := nees(run(model, z), states))
    assert (errors.dof == 1).all()


def with_outliers():
    z = Z.copy()
    z[100::300] += 30
    return run(z=z, gate=0.9999)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: run(TRUE.replace(Qc=TRUE.Qc / 30)), "Q is too small beside R"),
        (lambda: run(TRUE.replace(Qc=TRUE.Qc * 300)), "R is too small beside Q"),
        (lambda: run(TRUE.replace(Qc=TRUE.Qc * 4, R=4)), "Q and R are too large"),
        (
            lambda: run(TRUE.replace(Qc=TRUE.Qc * [1, 1, 1, 0.25], R=[1, 0.25])),
            "component 1 are white",
        ),
        (
            lambda: run(
                TRUE.replace(Qc=np.kron(np.diag([0, 0.01]), C := [[1, 0.8], [0.8, 1]]), R=C)
            ),
            "correlations",
        ),
        (with_outliers, "7 reading(s) lie far from their prediction, the first at step 100"),
    ],
)
def test_the_summary_names_the_fault(make, words):
    (finding,) = summary(make()).findings
    assert words in finding


def test_the_summary_of_a_right_filter_a_bias_and_the_truth():
    assert str(summary(run(), STATES)).startswith("Nothing looks mistuned")
    assert "overconfident" in summary(run(), STATES + 1).findings[0]
    model = ft.LinearModel(0.5, 1, 0.1, 1, P0=1)
    assert "not centred on zero" in str(
        summary(run(model, model.simulate(900, seed=0).readings + 0.3))
    )


def test_refusals():
    for call, message in [
        (lambda: nis(ft.KalmanFilter(TRUE).filter(Z)), "details=True"),
        (lambda: nis(run(z=Z * np.nan)), "no step to judge"),
        (lambda: nees(run(), STATES[:, :2]), "see states"),
        (lambda: whiteness(run(), confidence=95), "probability"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_nees_seldom_blames_errors_that_last():
    model = ft.models.random_walk(q=1e-3, r=1, P0=1)
    runs = [model.simulate(300, seed=seed) for seed in range(100)]
    passes = [ft.diagnostics.nees(ft.KalmanFilter(model).filter(z), truth) for truth, z in runs]
    assert sum(map(bool, passes)) >= 88


def test_exact_sensors():
    model = ft.LinearModel(1, [[1], [1]], 1, 0, P0=1)
    truth, z = model.simulate(500, seed=0)
    result = ft.KalmanFilter(model).filter(z, details=True)
    assert (ft.diagnostics.nis(result).dof == 1).all()
    assert ft.diagnostics.nees(result, truth + 1).mean == np.inf
