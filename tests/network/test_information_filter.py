import numpy as np
import pytest
from scipy.linalg import block_diag

import filtrum as ft
from support import assert_close, assert_same_belief
from support.network import CORNERS, PATH, RANGING, textbook, three
from support.nonlinear import curved_model, through_callbacks
from support.random_models import covariance, normal, random_model, with_gaps


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 9])
@pytest.mark.parametrize("is_complex", [False, True])
def test_many_sensors_equal_one_kalman_filter_of_them_all(n, is_complex):
    rng = np.random.default_rng(n)
    model = random_model(rng, n, 1, is_complex=is_complex).replace(B=normal(rng, (n, 2)))
    H, u = normal(rng, (4, 2, n), is_complex), normal(rng, (20, 2))
    R = np.array([covariance(rng, 2, is_complex=is_complex) for _ in range(4)])
    z = with_gaps(rng, normal(rng, (3, 20, 4, 2), is_complex))
    stacked = ft.KalmanFilter(model.replace(H=H.reshape(8, n), R=block_diag(*R)))
    expected = stacked.filter(z.reshape(3, 20, 8), u=u)
    kf = ft.InformationFilter(model, H=H, R=R)
    assert_same_belief(kf.filter(z, u=u), expected.mean, expected.cov)
    assert_close([kf.step(*given) for given in zip(z[0], u, strict=True)], expected.mean[0])
    assert_close(kf.P, expected.cov[0, -1])


@pytest.mark.parametrize("callbacks", [False, True])
@pytest.mark.parametrize("n", [1, 4, 7])
def test_one_sensor_equals_the_unscented_filter(n, callbacks):
    model = curved_model(rng := np.random.default_rng(n), n, 3)
    z = with_gaps(rng, model.simulate(30, series=2, seed=1).readings)
    expected = ft.UnscentedKalmanFilter(model, 0.8, 1.5, 1).filter(z, update_first=True)
    kf = ft.InformationFilter(
        through_callbacks(model) if callbacks else model, alpha=0.8, beta=1.5, kappa=1
    )
    assert_same_belief(kf.filter(z, update_first=True), expected.mean, expected.cov, 1e-11)
    kf.update(z[0, 0])
    assert_close([kf.step(reading) for reading in z[0, 1:]], expected.mean[0, 1:])


def test_many_unscented_sensors_and_their_contributions():
    z = three(np.random.default_rng(0)).z
    mean, cov = (each[:, 0] for each in textbook(RANGING, PATH, CORNERS, z))
    assert_same_belief(ft.InformationFilter(RANGING, aux=CORNERS).filter(z[..., 0]), mean, cov)
    kf = ft.InformationFilter(RANGING)
    for readings in z:
        kf.predict()
        before = kf.information
        total = sum(kf.contribution(r, aux=a) for r, a in zip(readings, CORNERS, strict=True))
        kf.add(total)
    assert_close(kf.x, mean[-1])
    assert_close(kf.information.matrix, np.linalg.inv(cov[-1]))
    assert_close(kf.information.vector, (before + total).vector)


def test_a_linear_contribution():
    kf = ft.InformationFilter(ft.LinearModel(F=np.eye(2), H=[1, 0], Q=0, R=4, P0=1))
    news = kf.contribution(2) + kf.contribution(3j, H=[1, 1j], R=2)
    assert_close(news.matrix, [[0.75, 0.5j], [-0.5j, 0.5]])
    assert_close(news.vector, [0.5 + 1.5j, 1.5])
    kf.add(ft.Information(news.vector, news.matrix))
    assert_close(kf.x, np.linalg.solve(np.eye(2) + news.matrix, news.vector))


@pytest.mark.parametrize("P0", [np.inf, [np.inf, 2, np.inf, 3, np.inf, 1], 1e12])
def test_a_start_that_knows_nothing(P0):
    model = ft.models.constant_acceleration(2, q=0.3, r=[1, 2], P0=P0)
    rng = np.random.default_rng(0)
    times, z = rng.random(15).cumsum(), normal(rng, (15, 2))
    z[0, 0] = z[2] = np.nan
    expected = ft.KalmanFilter(model, "sqrt").filter(z, times=times)
    result = ft.InformationFilter(model).filter(z, times=times)
    np.testing.assert_allclose(result.var, expected.var, rtol=1e-7 if P0 != 1e12 else 1e-3)
    known = expected.var < 1e6
    assert_close(result.mean[known], expected.mean[known], 1e-7)


def test_a_vague_prior_and_a_precise_sensor():
    model = ft.LinearModel(F=[[1, 1], [0, 1]], H=[1, 0], Q=0, R=1e-6, P0=1e6)
    z = [1, 2.1, 2.9, 4.2]
    expected = ft.KalmanFilter(model).filter(z, update_first=True)
    result = ft.InformationFilter(model).filter(z, update_first=True)
    assert_same_belief(result, expected.mean, expected.cov)


def test_hard_problems_are_right_or_reported():
    rng, reported = np.random.default_rng(0), 0
    for _ in range(300):
        scales = 10 ** rng.uniform(-7, 7, 3)
        model = random_model(rng, 3, 1)
        model = model.replace(Q=model.Q * scales[0], R=scales[1], P0=model.P0 * scales[2])
        z = model.simulate(12, seed=rng).readings
        result = ft.InformationFilter(model).filter(z, on_error="mask")
        reported += not result.ok
        if result.ok:
            expected = ft.KalmanFilter(model, "sqrt").filter(z)
            assert_same_belief(result, expected.mean, expected.cov, 1e-4)
    assert reported < 60


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    rng = np.random.default_rng(1)
    model, z, unit = random_model(rng, 3, 2), normal(rng, (20, 2)), np.array([scale, 1, 1 / scale])
    outer = np.outer(unit, unit)
    scaled = model.replace(
        F=model.F * unit[:, None] / unit,
        H=model.H / unit,
        Q=model.Q * outer,
        x0=model.x0 * unit,
        P0=model.P0 * outer,
    )
    expected = ft.InformationFilter(model).filter(z).mean
    assert_close(ft.InformationFilter(scaled).filter(z).mean / unit, expected)


def test_far_from_the_origin():
    z, origin = three(np.random.default_rng(0)).z, np.array([5e5, 5e6, 0, 0])
    near = ft.InformationFilter(RANGING, aux=CORNERS).filter(z)
    far = ft.InformationFilter(RANGING.replace(x0=RANGING.x0 + origin), aux=CORNERS + origin[:2])
    assert np.abs(far.filter(z).mean - origin - near.mean).max() < 1e-6


def test_angles():
    model = ft.NonlinearModel(lambda x: x, lambda x: x, 0, 0.01, 3.1, 0.01, [0], [0])
    result = ft.InformationFilter(model).filter([-3.0])
    assert (result.mean.item(), result.var.item()) == pytest.approx((-3.091593, 0.005), abs=1e-6)


def test_updates_in_a_row_across_pi():
    model = ft.NonlinearModel(lambda x: x, lambda x: x, 0, 0.01, 3.1, 0.1, [0], [0])
    expected = ft.UnscentedKalmanFilter(model).filter([-3.0] * 4).mean[-1]
    kf = ft.InformationFilter(model)
    before = [kf.contribution(-3.0) for _ in range(3)]
    kf.add(before[0])
    kf.add(before[1])
    kf.add(kf.contribution(-3.0) + before[2])
    assert_close(kf.x, expected)
    assert_close(np.linalg.solve(kf.information.matrix, kf.information.vector), expected)
    last = kf.filter([-3.0] * 3).last
    assert_close(kf.filter([-3.0], start=last, update_first=True).mean[0], expected)


def test_chunks_continue_bit_for_bit():
    model = ft.models.constant_acceleration(1, q=1, r=1)
    kf, times = ft.InformationFilter(model, R=[1, 2]), np.arange(9.0) ** 1.5
    z = normal(np.random.default_rng(0), (2, 9, 2))
    whole = kf.filter(z, times=times)
    for cut in 1, 5:
        first = kf.filter(z[:, :cut], times=times[:cut])
        rest = kf.filter(z[:, cut:], times=times[cut:], start=first.last)
        np.testing.assert_array_equal(rest.mean, whole.mean[:, cut:])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": 0}, "step 0, sensor 1, R is singular"),
        ({"Q": 0, "P0": [1, 0]}, "step 0, the covariance is singular"),
        ({"F": [[0, 1], [0, 0]], "P0": np.inf}, "F is singular"),
        ({"R": 1e-20}, "too nearly singular"),
        ({"R": 1e-6, "P0": 1e3, "x0": [6.4e6, -6.4e6]}, "far from the origin"),
    ],
)
def test_what_the_information_form_cannot_hold_is_reported(changes, message):
    model = ft.LinearModel(F=np.eye(2), H=[1, 1], Q=1, R=1, P0=1).replace(**changes)
    kf = ft.InformationFilter(model, 2)
    for call in lambda: kf.filter([[None, 1]]), lambda: kf.step([None, 1]):
        with pytest.raises(ft.NumericalError, match=message):
            call()
    np.testing.assert_array_equal(kf.P, model.P0)


def test_a_callbacks_exception_passes_through():
    def h(x):
        if x[0] > 5:
            raise KeyError("too far")
        return x

    with pytest.warns(ft.TracingWarning):
        kf = ft.InformationFilter(ft.NonlinearModel(lambda x: x + 3, h, 0.01, 1, 0, 0.01))
    kf.step(3)
    for call in lambda: kf.step(6), lambda: kf.filter([3, 6]):
        with pytest.raises(KeyError, match="too far"):
            call()
    assert kf.x == pytest.approx(3)
