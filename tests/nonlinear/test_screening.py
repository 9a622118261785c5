"""The gate and the Student-t update, on all three Gaussian filters."""

import numpy as np
import pytest
from scipy import stats

import filtrum as ft
from support import assert_close, assert_same_belief
from support.nonlinear import FILTERS, curved_model
from support.random_models import random_model, with_gaps

GATE = 0.9973


@pytest.fixture(params=[ft.KalmanFilter, *FILTERS])
def make(request):
    """Makes the filter of a linear model, which the nonlinear filters get as functions."""

    def make_filter(model, **options):
        if request.param is not ft.KalmanFilter:
            F, H = model.F, model.H
            model = ft.NonlinearModel(
                F, lambda x: H @ np.maximum(x, -1e300), model.Q, model.R, model.x0, model.P0
            )
        return request.param(model, **options)

    return make_filter


def track(q=0.01, r=1.0):
    return ft.models.constant_velocity(q=q, r=r, P0=10).discretise()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("m", [1, 2, 3, 8, 41])
@pytest.mark.parametrize("gate", [0.5, GATE, 1 - 1e-9])
def test_the_gate_is_the_chi_square_quantile(is_complex, m, gate):
    model = ft.LinearModel(F=0j if is_complex else 0, H=np.ones((m + 1, 1)), Q=0, R=1, P0=0)
    limit = stats.chi2.ppf(gate, m * (1 + is_complex)) / (1 + is_complex)
    z = np.zeros((2, 1, m + 1))
    z[:, 0, 0], z[..., -1] = np.sqrt(limit * np.array([1 - 1e-6, 1 + 1e-6])), np.nan
    result = ft.KalmanFilter(model, gate=gate).filter(z, details=True)
    assert result.rejected.tolist() == [[False], [True]]


@pytest.mark.parametrize("seed", range(6))
def test_a_rejected_reading_is_a_missing_one(form, seed):
    rng = np.random.default_rng(seed)
    if seed < 4:
        model = random_model(rng, 2 + seed, 2, is_complex=seed % 2, leading=(40,) * (seed > 1))
        kind, model = ft.KalmanFilter, model.replace(P0=None) if seed == 0 else model
    else:
        kind, model = FILTERS[seed - 4], curved_model(rng, 3, 2)
    z = with_gaps(rng, model.simulate(40, series=5, seed=seed).readings, 0.1)
    wild = np.zeros((5, 40), bool)
    wild[np.arange(5)[:, None], rng.integers(10, 40, (5, 3))] = True
    z[wild] = 1e4
    gated = kind(model, form=form, gate=1 - 1e-12)
    for call in "filter", "smooth":
        result = getattr(gated, call)(z, details=True)
        expected = getattr(kind(model, form=form), call)(
            np.where(wild[..., None], np.nan, z), details=True
        )
        np.testing.assert_array_equal(result.rejected, wild)
        for name in "mean", "cov", "loglik", "predicted_reading", "innovation_cov":
            assert_close(getattr(result, name), getattr(expected, name), 1e-9)
        assert result.nis[wild].min() > 1e5
        assert not expected.rejected.any()
    assert_close([gated.step(reading) for reading in z[0]][-1], result.mean[0, -1], 1e-9)


def test_a_gate_with_times_inputs_and_constant_gain():
    model = ft.LinearModel.continuous([[0, 1], [0, 0]], [1, 0], [0, 1], 1, P0=1, B=[0, 1], dt=1)
    z, u, times = (
        np.sin(np.arange(30.0)).reshape(3, 10),
        np.cos(np.arange(10)),
        np.arange(10) ** 0.7,
    )
    for options, given in ({}, {"times": times}), ({"constant_gain": True}, {}):
        gated, plain = (ft.KalmanFilter(model, gate=gate, **options) for gate in (1 - 1e-9, None))
        expected = plain.smooth(z, u=u, **given)
        assert_same_belief(gated.smooth(z, u=u, **given), expected.mean, expected.cov)
        for dt, reading in (0.3, 1), (None, 2j), (2, 1):
            assert_close(gated.step(reading, 1, dt), plain.step(reading, 1, dt))


def test_the_gate_rejects_its_share_of_ordinary_readings(make):
    z = track().simulate(500, series=40, seed=0).readings
    rejected = make(track(), gate=0.99).filter(z, details=True).rejected
    assert 0.007 < rejected.mean() < 0.014


def test_an_infinite_reading_is_still_an_error(make):
    for options in {"gate": GATE}, {"robust": ft.StudentT()}:
        with pytest.raises(ValueError, match="must be finite"):
            make(track(), **options).filter([1, np.inf, 1])
        assert abs(make(track(), **options).filter([1, 1e300, 1]).mean).max() < 2


@pytest.mark.parametrize("dof", [0.5, 4, 300, 1e12])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_student_t_by_hand(make, dof, m):
    model = random_model(np.random.default_rng(m), 3, m)
    z = np.array([[2.0, -7, 1][:m]])
    plain = ft.KalmanFilter(model).filter(z, details=True)
    weight = (dof + m) / (dof + plain.nis)
    expected = ft.KalmanFilter(model.replace(R=model.R / weight)).filter(z)
    result = make(model, robust=ft.StudentT(dof)).filter(z, details=True)
    assert_same_belief(result, expected.mean, expected.cov)
    assert_close(result.weight, weight)
    centre, shape = plain.predicted_reading[0], plain.innovation_cov[0]
    density = stats.multivariate_t(centre, shape, dof).logpdf(z) if dof < 1e9 else plain.loglik
    assert_close(result.loglik, density, 1e-9)


def test_student_t_with_complex_readings_is_that_of_their_parts():
    z = np.array([1 + 2j, 9 - 4j, 0.5j])
    whole = ft.KalmanFilter(ft.LinearModel(1, 1, 1, 1, P0=1), robust=ft.StudentT(3)).smooth(z)
    halves = ft.LinearModel(np.eye(2), 1, 0.5, 0.5, P0=0.5)
    parts = ft.KalmanFilter(halves, robust=ft.StudentT(3)).smooth(np.c_[z.real, z.imag])
    assert_close(whole.mean[:, 0], parts.mean @ [1, 1j])
    assert_close(whole.loglik, parts.loglik)


@pytest.mark.parametrize("options", [{"gate": GATE}, {"robust": ft.StudentT(4)}])
def test_outliers_cost_little(make, options):
    rng = np.random.default_rng(0)
    truth, clean = track().simulate(300, series=30, seed=0)
    dirty = clean + (rng.random(clean.shape) < 0.1) * rng.choice([-50, 50], clean.shape)
    dirty[:, :5] = clean[:, :5]

    def error(z, **options):
        return np.sqrt(np.mean((make(track(), **options).smooth(z).mean - truth)[..., 0] ** 2))

    assert error(dirty, **options) < 1.3 * error(clean) < 0.15 * error(dirty)


@pytest.mark.parametrize("options", [{"gate": GATE}, {"robust": ft.StudentT(4)}])
def test_an_abrupt_stop_does_not_lock_the_filter_out(make, options):
    model, z = track(q=1e-6, r=1e-4), [*range(10), *[9] * 10]
    result = make(model, **options).filter(z, details=True)
    assert result.nis[9] < 1 < 1e3 < result.nis[10]
    assert abs(result.mean[-1] - [9, 0]).max() < 0.1
    assert make(model, patience=None, **options).filter(z).mean[-1, 0] > 18


@pytest.mark.parametrize("jump", [10, 1e3, 1e8])
def test_the_way_back_after_a_long_gap(make, form, jump):
    z = np.r_[np.zeros(50), np.full(200, np.nan), np.full(30, jump)]
    kf = make(track(q=1e-9), gate=GATE, form=form)
    result = kf.smooth([z, np.zeros(280)], details=True)
    assert result.rejected.sum(axis=1).max() <= 16
    assert abs(result.mean[0, -1, 0] - jump) < 1
    assert not result.mean[1].any()
    assert_close([kf.step(reading) for reading in z][-1], result.mean[0, -1], 1e-7)


def test_the_smoother_lets_the_state_jump_where_the_filter_did(make):
    model = ft.LinearModel(F=1, H=1, Q=1e-4, R=0.01, P0=1)
    z = np.r_[np.zeros(20), np.full(20, 5)]
    result = make(model, gate=GATE).smooth(z, details=True)
    kept = ~result.rejected
    assert abs(result.mean[kept, 0] - z[kept]).max() < 0.02


@pytest.mark.parametrize(("deviations", "rejections"), [(10, 4), (100, 6), (1e6, 12)])
def test_how_long_the_way_back_takes(make, deviations, rejections):
    model = ft.LinearModel(F=1, H=1, Q=0, R=0.5, P0=0.5)
    result = make(model, gate=GATE).filter(np.full(20, deviations), details=True)
    assert result.rejected.tolist() == [True] * rejections + [False] * (20 - rejections)


def test_a_short_burst_changes_nothing(make):
    z = np.zeros(60)
    z[20:24] = z[40:44] = 100
    assert not make(track(), gate=GATE).smooth(z).mean.any()


@pytest.mark.parametrize("options", [{"gate": GATE}, {"robust": ft.StudentT(4)}])
def test_two_sensors_that_disagree_do_not_throw_the_state_about(make, options):
    model, z = ft.LinearModel(F=1, H=1, Q=1e-4, R=1, P0=1), np.r_[np.zeros(200), [0, 8] * 200]
    mean = make(model, **options).filter(z).mean[200:, 0]
    assert np.abs(np.diff(mean)).max() < 0.2
    assert mean.max() < 4.5
    assert not make(model, gate=GATE, patience=5).filter(z).mean.any()


def test_a_busy_sensor_does_not_keep_another_locked_out():
    model = ft.LinearModel(F=np.eye(2), H=np.eye(2), Q=1e-6, R=0.01, P0=0.01)
    kf, plain = ft.KalmanFilter(model, gate=GATE), ft.KalmanFilter(model)
    for t in range(600):
        for each in kf, plain:
            each.step([0, None])
        if t % 50 == 0:
            kf.update(20, H=[0, 1], R=0.01)
    assert kf.x[1] == pytest.approx(20, abs=0.01)
    assert kf.P[0, 0] == pytest.approx(plain.P[0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": 3}, "gate must be a probability"),
        ({"gate": 0}, "gate must be a probability"),
        ({"robust": 4}, "robust must be a filtrum.StudentT"),
        ({"patience": -1}, "patience must be at least 0"),
    ],
)
def test_bad_options(make, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(track(), **options)
