import pickle

import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv

import filtrum as ft
from support import assert_close, assert_same_belief
from support.nonlinear import FILTERS, curved_model, extended, unscented
from support.random_models import adjoint, covariance, normal, random_model, with_gaps

BOTH = ("Q", "R")
EVERY_KIND = [
    ft.SageHusa(0.95, names, diagonal) for names in ("R", "Q", BOTH) for diagonal in (False, True)
]


def textbook(f, h, model, z, b, diagonal, transform):
    """R moves towards E[v v' | z], by conditioning the joint Gaussian of v and the reading."""
    x, P, R, m = model.x0, model.P0, model.R, len(model.R)
    R, steps, history = R * np.eye(m) if diagonal else R, np.zeros(m), []
    for reading in z:
        x, P, _ = transform(f, x, P)
        expected, S, C = transform(h, x, P := P + model.Q)
        seen = ~np.isnan(reading)
        e, precision = (reading - expected)[seen], inv((S + R)[np.ix_(seen, seen)])
        x, P = x + C[:, seen] @ precision @ e, P - C[:, seen] @ precision @ adjoint(C[:, seen])
        v = R[:, seen] @ precision @ e
        sample = np.outer(v, v.conj()) + R - R[:, seen] @ precision @ R[seen]
        counts = seen if diagonal else np.full(m, seen.any())
        steps += counts
        d = counts * (1 - b) / (1 - b ** (steps + 1))
        R = R + (np.diag(d) if diagonal else d[0]) * (sample - R)
        history.append((x, P, R))
    return map(np.array, zip(*history, strict=True))


def linear(matrix, x, P):
    return matrix @ x, matrix @ P @ adjoint(matrix), P @ adjoint(matrix)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 2), (2, 3), (7, 5)])
def test_linear_against_the_textbook(n, m, is_complex, diagonal, form):
    rng = np.random.default_rng(m)
    model, z = (
        random_model(rng, n, m, is_complex),
        with_gaps(rng, 2 * normal(rng, (5, 30, m), is_complex)),
    )
    kf = ft.KalmanFilter(model, form, adapt=ft.SageHusa(0.9, diagonal=diagonal))
    result = kf.filter(z, details=True)
    mean, cov, R = textbook(model.F, model.H, model, z[4], 0.9, diagonal, linear)
    assert_close(result.mean[4], mean)
    assert_close(result.cov[4], cov)
    assert_close(result.R[4], R)
    assert_close(
        result.innovation_cov[4, 1:],
        model.H @ result.predicted_cov[4, 1:] @ adjoint(model.H) + R[:-1],
    )
    for step, reading in enumerate(z[4]):
        kf.predict()
        kf.update(reading, H=model.H if step % 2 else None)
    assert_close(kf.R, R[-1])
    assert_close(kf.loglik, result.loglik[4])


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    ("kind", "transform"), list(zip(FILTERS, [extended, unscented], strict=True))
)
def test_nonlinear_against_the_textbook(kind, transform, diagonal):
    model = curved_model(rng := np.random.default_rng(0), 3, 3)
    z = with_gaps(rng, model.simulate(30, series=3, seed=1).readings)
    kf = kind(model, adapt=ft.SageHusa(0.9, diagonal=diagonal))
    mean, _, R = textbook(model.f, model.h, model, z[2], 0.9, diagonal, transform)
    assert_close(kf.filter(z, details=True).R[2], R, 1e-9)
    assert_close([kf.step(reading) for reading in z[2]], mean, 1e-9)


def ramp(dt, q, variances, seed=0):
    """The filter of Cao, Zhao and Wu (2011) on a line, and its estimates of R."""
    noise = np.random.default_rng(seed).normal(0, np.sqrt(variances), (200, len(variances)))
    z = 1 + dt * np.arange(len(variances)) + noise
    model = ft.models.constant_acceleration(q=q, r=1, dt=dt, P0=[1, 1, 0.1])
    start = ft.State(z[:, :1] * [1, 0, 0], model.P0)
    result = ft.KalmanFilter(model, adapt=ft.SageHusa()).filter(z[:, 1:], start=start, details=True)
    return result.R[..., 0, 0]


@pytest.mark.parametrize(("dt", "q", "limit"), [(0.01, 1e-3, 0.03), (0.1, 1, 0.08)])
def test_it_recovers_R(dt, q, limit):
    assert ramp(dt, q, np.full(3000, 0.5))[:, 1000:].mean() == pytest.approx(0.5, rel=limit)


@pytest.mark.parametrize(("factor", "limit"), [(10, 180), (0.1, 430)])
def test_it_follows_a_step_in_R(factor, limit):
    R = ramp(0.01, 1e-3, np.repeat([0.5, 0.5 * factor], 1500))[:, 1499:]
    is_near = np.abs(R / (0.5 * factor) - 1) < 0.2
    assert is_near.any(axis=1).all()
    assert np.median(is_near.argmax(axis=1)) <= limit


@pytest.mark.parametrize("gate", [0.9, 0.9973])
def test_a_gate_does_not_shrink_R_and_keeps_outliers_out_of_it(gate):
    model = ft.models.constant_velocity(2, q=0.01, r=[[2, 1], [1, 1]], P0=1)
    z = with_gaps(np.random.default_rng(0), model.simulate(3000, series=40, seed=0).readings, 0.1)
    z[:, 50::97] += 100
    kf = ft.KalmanFilter(model.replace(R=1), adapt=ft.SageHusa(0.995), gate=gate, patience=20)
    assert_close(kf.filter(z, details=True).R[:, 1500:].mean(axis=(0, 1)), model.R, 0.08)


def test_students_t_learns_its_scale():
    model, rng = ft.models.random_walk(q=1e-3, r=9, P0=1), np.random.default_rng(0)
    z = model.simulate(3000, series=20, seed=0).states + 3 * rng.standard_t(3, (20, 3000, 1))
    kf = ft.KalmanFilter(
        model.replace(R=1), adapt=ft.SageHusa(), robust=ft.StudentT(3), patience=None
    )
    assert kf.filter(z, details=True).R[:, 1000:].mean() == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize(("q", "r"), [(1e-3, 1), (30, 1), (0.03, 10), (30, 0.1)])
@pytest.mark.parametrize("make", [ft.models.random_walk, ft.models.constant_velocity])
def test_it_recovers_Q_and_both_at_uneven_times(make, q, r):
    density = 0.1 * np.array([[1, 0.7], [0.7, 2]])
    times = np.random.default_rng(0).uniform(0.5, 1.5, 8000).cumsum()
    times[-1] = times[-2] + 1
    true = make(2, q=density, r=1, P0=1)
    z = true.simulate(times=times, series=16, seed=0).readings
    kf = ft.KalmanFilter(
        make(2, q=0.1 * q, r=r), adapt=ft.SageHusa(estimate="Q" if r == 1 else BOTH)
    )
    result = kf.filter(z, times=times, details=True)
    assert_close(result.Q[:, -1].mean(axis=0), true.Q, 0.15)
    if r != 1:
        assert_close(result.R[:, -1].mean(axis=0), true.R, 0.12)


@pytest.mark.parametrize("kind", FILTERS)
def test_a_function_Q_is_adapted_too(kind):
    def model(q):
        motion = ft.models.constant_velocity(2, q=q, r=1, x0=[5, 5, 0, 0], P0=1, dt=0.05)
        return ft.models.ranges(motion, [[-3e3, 0], [0, 3e3], [3e3, -3e3]], r=0.01)

    z = model(1).simulate(3000, series=8, seed=0).readings
    result = kind(model(0.01), adapt=ft.SageHusa(estimate="Q", diagonal=True)).filter(
        z, details=True
    )
    assert result.Q[:, 2000:, 2, 2].mean() == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize("gate", [None, 0.9973])
@pytest.mark.parametrize("diagonal", [False, True])
def test_an_abrupt_stop(gate, diagonal):
    model, z = ft.LinearModel([[1, 1], [0, 1]], [1, 0], 1e-6, 1e-4, P0=1), [*range(10), *[9] * 10]
    plain = ft.KalmanFilter(model, gate=gate).filter(z, details=True)
    nis = ft.diagnostics.nis(plain)
    assert (nis.values > nis.upper).argmax() == 10
    assert "From step 10" in str(ft.diagnostics.summary(plain))
    adapted = ft.KalmanFilter(model, adapt=ft.SageHusa(0.99, "Q", diagonal), gate=gate).filter(z)
    assert abs(adapted.mean[-1, 1]) < 0.1


@pytest.mark.parametrize("adapt", EVERY_KIND, ids=repr)
@pytest.mark.parametrize("is_complex", [False, True])
def test_always_semidefinite(adapt, is_complex):
    rng = np.random.default_rng(1)
    model = random_model(rng, 3, 3, is_complex).replace(
        Q=covariance(rng, 3, is_complex, rank=1), P0=np.inf
    )
    z = normal(rng, (6, 400, 3), is_complex) * 10 ** rng.uniform(-3, 3, (6, 400, 1))
    z[0], z[1, :, 1], z[2] = 0, z[1, :, 0], with_gaps(rng, z[2], 0.6)
    result = ft.KalmanFilter(model, adapt=adapt).filter(z, details=True)
    for name in adapt.estimate:
        history = getattr(result, name)
        np.testing.assert_array_equal(history, adjoint(history))
        values = eigvalsh(history)
        assert (values[..., 0] >= -1e-11 * values[..., -1]).all()
        assert (values[..., -1] > 0).all()


@pytest.mark.parametrize("adapt", EVERY_KIND, ids=repr)
def test_live_chunks_batches_smoothing_and_storage_agree(adapt):
    rng = np.random.default_rng(2)
    model, z = random_model(rng, 3, 2), with_gaps(rng, 3 * normal(rng, (5, 40, 2)))
    kf = ft.KalmanFilter(model, adapt=adapt, gate=0.99)
    whole = kf.filter(z, details=True)
    rest = kf.filter(z[:, 17:], start=pickle.loads(pickle.dumps(kf.filter(z[:, :17]).last)))
    np.testing.assert_array_equal(rest.mean, whole.mean[:, 17:])
    for reading in z[3]:
        kf = pickle.loads(pickle.dumps(kf))
        kf.step(reading)
        kf.P = kf.P
    assert kf.adapt == adapt

    kf = ft.KalmanFilter(model, adapt=adapt)
    whole = kf.filter(z, details=True)
    assert_close([kf.step(reading) for reading in z[3]], whole.mean[3], 1e-9)
    used = {}
    for name in adapt.estimate:
        assert_close(getattr(kf, name), getattr(whole, name)[3, -1], 1e-9)
        first = getattr(model, name) * (np.eye(2) if name == "R" and adapt.diagonal else 1)
        used[name] = np.concatenate([np.tile(first, (5, 1, 1, 1)), getattr(whole, name)[:, :-1]], 1)
    expected = ft.KalmanFilter(model.replace(**used)).smooth(z)
    assert_same_belief(kf.smooth(z), expected.mean, expected.cov, 1e-8)
    fixed = ft.KalmanFilter(model.replace(**{name: getattr(kf, name) for name in used}))
    assert_close(
        kf.forecast(3).reading_cov, fixed.forecast(3, start=ft.State(kf.x, kf.P)).reading_cov
    )


@pytest.mark.parametrize("adapt", EVERY_KIND, ids=repr)
def test_units_do_not_matter(adapt):
    rng = np.random.default_rng(3)
    model, z = random_model(rng, 2, 2), normal(rng, (50, 2))
    a, b = np.array([1e12, 1e-12]), np.array([1e-9, 1e6])
    scaled = ft.LinearModel(
        model.F * a[:, None] / a,
        model.H * b[:, None] / a,
        model.Q * np.outer(a, a),
        model.R * np.outer(b, b),
        model.x0 * a,
        model.P0 * np.outer(a, a),
    )
    expected = ft.KalmanFilter(model, adapt=adapt).filter(z).mean
    assert_close(ft.KalmanFilter(scaled, adapt=adapt).filter(z * b).mean / a, expected, 1e-9)


def test_what_teaches_nothing():
    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=2), adapt=ft.SageHusa())
    kf.step(100)  # It fixes the diffuse state.
    kf.step(None)
    kf.update(50, R=1)
    with pytest.raises(ValueError, match="finite"):
        kf.step(np.inf)
    kf.step(1e200)
    assert kf.R == 2


def test_refusals():
    model = ft.models.random_walk(q=1, r=1)
    for make, message in [
        (lambda: ft.SageHusa(0), "forgetting must be positive"),
        (lambda: ft.SageHusa(estimate="P"), "estimate must be"),
        (lambda: ft.KalmanFilter(model, adapt=True), "must be a filtrum.SageHusa"),
        (lambda: ft.KalmanFilter(model, adapt=ft.SageHusa(), constant_gain=True), "contradicts"),
        (
            lambda: ft.KalmanFilter(model.replace(R=np.ones((5, 1, 1))), adapt=ft.SageHusa()),
            "each step",
        ),
        (lambda: ft.KalmanFilter(model).R, "does not adapt R"),
        (lambda: ft.KalmanFilter(model, adapt=ft.SageHusa()).filter([1]).R, "details=True"),
    ]:
        with pytest.raises((ValueError, TypeError, AttributeError), match=message):
            make()


def position_error(result, truth, steps):
    return np.sqrt(np.mean((result.mean - truth)[:, steps, 0] ** 2))


@pytest.mark.parametrize("estimate", ["R", "Q", BOTH])
def test_it_recovers_from_one_wild_reading(estimate):
    model = ft.models.constant_velocity(q=0.1, r=1, P0=1)
    truth, z = model.simulate(2400, series=8, seed=0)
    spiked = z + 1e4 * (np.arange(2400) == 1000)[:, None]
    result = ft.KalmanFilter(model, adapt=ft.SageHusa(estimate=estimate)).filter(spiked)
    best = position_error(ft.KalmanFilter(model).filter(z), truth, slice(1400, None))
    assert position_error(result, truth, slice(1400, None)) < 1.15 * best


@pytest.mark.parametrize("kind", FILTERS)
def test_one_wild_range_does_not_blow_Q_up(kind):
    motion = ft.models.constant_velocity(
        2, q=1e-3, r=1, x0=[40, 40, 0, 0], P0=[1, 1, 0.01, 0.01], dt=0.1
    )
    model = ft.models.ranges(motion, [[0, 0], [100, 0], [0, 100]], r=0.04)
    truth, z = model.simulate(1000, series=8, seed=0)
    z[:, 500, 0] += 300
    result = kind(model, adapt=ft.SageHusa(estimate="Q")).filter(z)
    assert position_error(result, truth, slice(600, None)) < 0.15


def test_a_lag_is_not_learnt_as_noise():
    z = np.arange(3000) + np.random.default_rng(0).normal(size=3000)
    kf = ft.KalmanFilter(ft.models.random_walk(q=0.01, r=1), adapt=ft.SageHusa())
    assert kf.filter(z, details=True).R[1000:].max() < 7


def test_a_short_memory_does_not_let_Q_wander_off():
    model = ft.models.constant_velocity(2, q=0.1, r=1, P0=1)
    truth, z = model.simulate(30_000, series=4, seed=0)
    result = ft.KalmanFilter(model, adapt=ft.SageHusa(0.9, "Q")).filter(z)
    assert position_error(result, truth, slice(25_000, None)) < 0.85  # The best is 0.74.


def test_no_process_noise_stays_none():
    z = np.random.default_rng(0).normal(size=3000).cumsum()
    kf = ft.KalmanFilter(ft.models.constant_velocity(q=0, r=1), adapt=ft.SageHusa(0.9, "Q"))
    assert not kf.filter(z, details=True).Q.any()
