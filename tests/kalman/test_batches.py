"""Many series at once must equal each series alone, on every path through the kernels."""

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import covariance, normal, random_model, with_gaps

FIELDS = ("mean", "cov", "loglik", "predicted_mean", "predicted_cov", "innovation_cov", "nis")


def gaps_of_kind(rng, z, kind):
    if kind == "own":
        return with_gaps(rng, z)
    if kind == "none":
        return z
    patterns = with_gaps(rng, np.zeros((3, *z.shape[1:])))
    if kind == "same":
        return z + patterns[0]
    z = z + patterns[rng.integers(0, 2, len(z))]
    z[::7] = with_gaps(rng, z[::7])
    return z


def assert_series_equal(batch, index, alone):
    for name in FIELDS:
        assert_close(getattr(batch, name)[index], getattr(alone, name), 1e-9)
    assert_close(batch.last.mean[index], alone.last.mean, 1e-9)
    assert_close(batch.last.cov[index], alone.last.cov, 1e-9)


@pytest.mark.parametrize("kind", ["own", "none", "same", "groups"])
@pytest.mark.parametrize(
    ("n", "m", "is_complex"),
    [(n, 2, False) for n in (1, 2, 3, 4, 6, 7, 14)] + [(1, 1, True), (2, 2, True), (3, 4, True)],
)
@pytest.mark.parametrize("P0", [1.0, np.inf])
def test_batch_equals_each_series(form, kind, n, m, is_complex, P0):
    rng = np.random.default_rng([n, m])
    model = random_model(rng, n, m, is_complex, inputs=1).replace(P0=P0)
    z = gaps_of_kind(rng, normal(rng, (37, 25, m), is_complex), kind)
    u = normal(rng, (37, 25, 1), is_complex)
    kf = ft.KalmanFilter(model, form)
    for run in kf.filter, kf.smooth:
        batch = run(z, u=u, details=True)
        for i in (0, 1, 5, 14, 35, 36):
            assert_series_equal(batch, i, run(z[i], u=u[i], details=True))


@pytest.mark.parametrize("name", ["F", "H", "Q", "R", "B", "x0", "P0"])
@pytest.mark.parametrize("steps", [1, 6], ids=["per series", "per series and step"])
def test_one_matrix_per_series(form, name, steps):
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 2, inputs=2)
    if name in ("x0", "P0"):
        values = normal(rng, (11, 3)) if name == "x0" else covariance(rng, 3, leading=(11,))
    else:
        values = getattr(random_model(rng, 3, 2, leading=(11, steps), inputs=2), name)
    z, u = with_gaps(rng, normal(rng, (11, 6, 2))), [1.0, -2.0]
    batch = ft.KalmanFilter(model.replace(**{name: values}), form).smooth(z, u=u, details=True)
    for i in range(11):
        alone = ft.KalmanFilter(model.replace(**{name: values[i]}), form)
        assert_series_equal(batch, i, alone.smooth(z[i], u=u, details=True))


def test_models_and_readings_broadcast_into_a_grid():
    rng = np.random.default_rng(1)
    model = random_model(rng, 2, 1)
    noises, z = np.array([0.1, 1.0, 10.0]), normal(rng, (20, 30))
    grid = ft.KalmanFilter(model.replace(R=noises.reshape(3, 1, 1, 1, 1))).loglik_of(z)
    assert_close(grid, [ft.KalmanFilter(model.replace(R=r)).loglik_of(z) for r in noises])


def test_prior_per_series_may_have_a_step_axis():
    x0, z = np.arange(6.0).reshape(3, 2), np.ones((3, 4, 2))
    model = ft.LinearModel(F=np.eye(2), H=1, Q=1, R=1, x0=x0, P0=1)
    with_axis = ft.KalmanFilter(model.replace(x0=x0[:, None])).filter(z)
    assert_close(with_axis.mean, ft.KalmanFilter(model).filter(z).mean, 0)


@pytest.mark.parametrize("kind", ["own", "none", "groups"])
@pytest.mark.parametrize("keep", ["var", "mean"])
def test_keeping_less_changes_nothing(form, kind, keep):
    rng = np.random.default_rng(2)
    kf = ft.KalmanFilter(random_model(rng, 4, 2).replace(P0=1e9), form)
    z = gaps_of_kind(rng, normal(rng, (19, 700, 2)), kind)
    for readings in z, z[0]:
        for run in kf.filter, kf.smooth:
            full, less = run(readings), run(readings, keep=keep)
            np.testing.assert_array_equal(less.mean, full.mean)
            if keep == "var":
                np.testing.assert_array_equal(less.var, full.var)
                np.testing.assert_array_equal(less.std, np.sqrt(full.var))
            with pytest.raises(AttributeError, match='keep="cov"'):
                _ = less.cov


@pytest.mark.parametrize("kind", ["own", "none", "same", "groups"])
def test_threads_do_not_change_a_bit(form, kind):
    rng = np.random.default_rng(3)
    kf = ft.KalmanFilter(random_model(rng, 4, 2).replace(P0=np.inf), form)
    z = gaps_of_kind(rng, normal(rng, (101, 300, 2)), kind)
    for run in kf.filter, kf.smooth:
        one = run(z, threads=1, details=True)
        for threads in 2, 7, None:
            many = run(z, threads=threads, details=True)
            for name in FIELDS:
                np.testing.assert_array_equal(getattr(many, name), getattr(one, name))


@pytest.mark.parametrize("kind", ["none", "same"])
def test_series_with_the_same_gaps_hold_one_covariance(kind):
    rng = np.random.default_rng(4)
    z = gaps_of_kind(rng, normal(rng, (50, 20, 2)), kind)
    kf = ft.KalmanFilter(random_model(rng, 3, 2))
    first = kf.smooth(z)
    assert np.shares_memory(first.cov[0], first.cov[49])
    second = kf.filter(z, start=first.last)
    assert np.shares_memory(second.cov[0], second.cov[49])
    z[49, 19] = np.where(np.isnan(z[49, 19]), 0, np.nan)
    assert kf.smooth(z).cov.flags.owndata


def test_more_series_than_are_planned_at_once():
    rng = np.random.default_rng(5)
    kf = ft.KalmanFilter(random_model(rng, 2, 1))
    z = with_gaps(rng, normal(rng, (40_000, 12)))
    batch = kf.smooth(z, details=True)
    for i in 0, 16_383, 16_384, 39_999:
        assert_series_equal(batch, i, kf.smooth(z[i], details=True))


@pytest.mark.parametrize("kind", ["own", "none", "groups"])
@pytest.mark.parametrize("P0", [1.0, 1e14, np.inf])
def test_chunks_equal_the_whole(form, kind, P0):
    rng = np.random.default_rng(6)
    kf = ft.KalmanFilter(random_model(rng, 4, 1).replace(P0=P0), form)
    z = gaps_of_kind(rng, normal(rng, (20, 30, 1)), kind)
    for readings in z, z[0]:
        whole, last, loglik = kf.filter(readings), None, 0
        for steps in slice(0, 2), slice(2, 2), slice(2, 3), slice(3, 30):
            chunk = kf.filter(readings[..., steps, :], start=last)
            assert_close(chunk.mean, whole.mean[..., steps, :], 1e-9)
            assert_close(chunk.cov, whole.cov[..., steps, :, :], 1e-9)
            last, loglik = chunk.last, loglik + chunk.loglik
        assert_close(loglik, whole.loglik)


def test_start_from_a_state_of_ones_own():
    model = random_model(np.random.default_rng(7), 2, 2)
    z = np.ones((3, 5, 2))
    expected = ft.KalmanFilter(model.replace(x0=[1, 2], P0=[3, np.inf])).smooth(z)
    result = ft.KalmanFilter(model).smooth(z, start=ft.State([1, 2], [3, np.inf]))
    assert_close(result.mean, expected.mean, 0)


@pytest.mark.parametrize("shape", [(0, 2), (0, 5, 2), (3, 0, 2), (2, 0, 4, 2), (1, 1, 2)])
def test_empty_and_tiny_runs(form, shape):
    kf = ft.KalmanFilter(random_model(np.random.default_rng(8), 3, 2), form)
    for run in kf.filter, kf.smooth:
        result = run(np.zeros(shape), details=True)
        assert result.cov.shape == (*shape[:-1], 3, 3)
        assert np.shape(result.loglik) == np.shape(result.ok) == shape[:-2]
        if shape[-2] == 0:
            assert np.all(result.loglik == 0)
            assert np.all(result.last.mean == kf.model.x0)


def test_progress_counts_up_to_the_total(capsys):
    kf = ft.KalmanFilter(ft.models.constant_velocity(3, q=1, r=1))
    z = np.broadcast_to(1.0, (1_500_000, 3))
    calls = []
    kf.loglik_of(z, progress=lambda done, total: calls.append((done, total)))
    assert calls == sorted(calls)
    assert 0 < calls[0][0] < calls[-1][0] == calls[-1][1] == len(z)
    kf.smooth(z[:10], progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_exception_from_progress_stops_the_run():
    def stop(done, total):
        raise KeyError(done < total)

    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1))
    with pytest.raises(KeyError, match="True"):
        kf.loglik_of(np.broadcast_to(1.0, 10**11), progress=stop)
