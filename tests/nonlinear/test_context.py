"""u, aux, dt and t; several sensors; and the checks on all of them."""

import copy
import pickle

import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.nonlinear import FILTERS
from support.random_models import hostile

each_filter = pytest.mark.parametrize("kind", FILTERS)
EKF = ft.ExtendedKalmanFilter
RNG = np.random.default_rng(0)
ANCHORS = RNG.normal(size=(9, 2))


def model_of(**changes):
    arguments = {"f": lambda x: x, "h": lambda x: x[0], "Q": 0, "R": 1, "x0": [0, 0], "P0": 0}
    return ft.NonlinearModel(**arguments | changes)


def expected_readings(h, z, **given):
    return EKF(model_of(h=h)).filter(z, details=True, **given).predicted_reading


def full_model():
    return ft.NonlinearModel(
        f=lambda x, u, dt, t: [x[0] + dt * np.sin(x[1] + t), 0.9 * x[1] + u[0] * u[1]],
        h=lambda x, aux, t, dt, u: [np.linalg.norm(x - aux) + dt, x[1] * np.cos(t) + u[0]],
        Q=lambda dt, x: dt * np.array([1, 1 + x[0] ** 2]) / 10,
        R=0.3,
        x0=[1, 2],
        P0=0.2,
        dt=0.25,
    )


@each_filter
@pytest.mark.parametrize("timed", [False, True])
def test_live_chunked_and_recorded_runs_agree_bit_for_bit(kind, form, timed):
    z, u = RNG.normal(size=(2, 9, 2))
    z[3:8, 0] += 9
    times = np.cumsum(RNG.integers(0, 4, 9) / 8)
    dts = np.diff(times, prepend=0) if timed else [None] * 9
    kf = kind(full_model(), form=form, gate=0.99)
    start = ft.State([1, 2], 0.2, time=0)

    def run(part, start):
        return kf.filter(
            z[part], u=u[part], aux=ANCHORS[part], times=times[part] if timed else None, start=start
        )

    whole, first = run(slice(9), start), run(slice(6), start)
    np.testing.assert_array_equal(run(slice(6, 9), first.last).mean, whole.mean[6:])
    assert whole.last.time == (times[-1] if timed else 2.25)
    halves, restored = copy.copy(kf), copy.copy(kf)
    for t in range(9):
        np.testing.assert_array_equal(kf.step(z[t], u[t], dts[t], ANCHORS[t]), whole.mean[t])
        for other in halves, restored:
            other.predict(list(u[t]), dts[t])
        restored = pickle.loads(pickle.dumps(restored))
        for other in halves, restored:
            other.update(z[t], aux=tuple(ANCHORS[t]), u=u[t])
            np.testing.assert_equal((other.x, other.P, other.loglik), (kf.x, kf.P, kf.loglik))


def test_t_is_the_time_of_the_reading():
    z = np.zeros(3)
    assert expected_readings(lambda x, t: t, z).ravel().tolist() == [1, 2, 3]
    assert expected_readings(lambda x, t: t, z, update_first=True).ravel().tolist() == [0, 1, 2]
    assert expected_readings(lambda x, t, dt: 10 * t + dt, z, times=[5, 7, 8]).ravel().tolist() == [
        50,
        72,
        81,
    ]
    model = model_of(f=lambda x, t, dt=0.5: [t, dt])
    assert EKF(model).filter(z).mean.tolist() == [[0.5, 0.5], [1, 0.5], [1.5, 0.5]]


def test_setting_the_state_keeps_the_clock():
    kf = EKF(model_of(f=lambda x, t: [t, x[1]]))
    kf.predict()
    kf.x, kf.P = [0, 7], 2
    assert kf.step(None).tolist() == [2, 7]
    assert kf.forecast(times=[0.5, 2]).mean[:, 0].tolist() == [2.5, 4]
    assert kf.forecast(2).reading_mean.ravel().tolist() == [3, 4]
    kf.reset()
    assert kf.step(None).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("h", "z_shape", "aux", "expected"),
    [
        (lambda x, aux: aux[1], (9,), ANCHORS, ANCHORS[:, 1:]),
        (lambda x, aux: aux[1], (4, 9), ANCHORS, np.broadcast_to(ANCHORS[:, 1:], (4, 9, 1))),
        (lambda x, aux: aux[1], (9, 5), ANCHORS[:, None], np.tile(ANCHORS[:, None, 1:], (1, 5, 1))),
        (lambda x, aux: aux[1], (3,), [4, 5], np.full((3, 1), 5)),
        (lambda x, aux: 2 * aux, (9,), ANCHORS[:, 0], 2 * ANCHORS[:, :1]),
        (lambda x, aux: aux[0], (9,), ANCHORS[:, 0], ANCHORS[:, :1]),
        (lambda x, aux: [aux, 1], (9, 2), ANCHORS[:, :1], np.c_[ANCHORS[:, 0], np.ones(9)]),
        (lambda x, aux: x[0] + aux, (2, 9, 1), ANCHORS.T, ANCHORS.T[..., None]),
        (lambda x, aux: aux, (3,), 7, np.full((3, 1), 7)),
        (lambda x, aux: aux[:, 1], (9, 9), ANCHORS, np.tile(ANCHORS[:, 1], (9, 1))),
        (lambda x, aux: aux[:, 1], (3, 3), ANCHORS.reshape(3, 3, 2), ANCHORS[:, 1].reshape(3, 3)),
        (lambda x, aux=3: aux, (2,), None, np.full((2, 1), 3)),
        (lambda x, aux: aux[0], (9,), ANCHORS.astype(">f4")[::-1], ANCHORS[::-1, :1]),
    ],
)
def test_shapes_of_aux(h, z_shape, aux, expected):
    assert_close(expected_readings(h, np.zeros(z_shape), aux=aux), expected, 1e-7)


@pytest.mark.parametrize(
    ("h", "aux"),
    [
        (lambda x, aux: np.linalg.norm(x - aux), ANCHORS),
        (lambda x, aux: aux[0] * aux[1], ANCHORS),
        (lambda x, aux: aux[0], np.arange(9)),
        (lambda x, aux: np.sum(aux), np.arange(99)),
    ],
)
def test_a_series_of_the_wrong_length_is_not_taken_for_a_held_value(h, aux):
    steps = len(aux) + 1
    with pytest.raises(ValueError, match=f"aux has {len(aux)} steps but the run has {steps}"):
        expected_readings(h, np.zeros(steps), aux=aux)


def test_a_batch_with_a_row_of_aux_for_each_step():
    z = np.zeros((4, 9))
    assert expected_readings(lambda x, aux: np.linalg.norm(x - aux), z, aux=ANCHORS).shape == (
        4,
        9,
        1,
    )


def test_aux_with_two_meanings_is_refused():
    def h(x, aux):
        return np.linalg.norm(x - aux, axis=-1)

    with pytest.raises(ValueError, match=r"give it the shape \(2, 1\) or \(1, 2\)"):
        expected_readings(h, [0, 0], aux=[3, 4])
    assert expected_readings(h, [0, 0], aux=[[3, 4]]).tolist() == [[5], [5]]
    z = np.zeros((5, 9))
    with pytest.raises(ValueError, match="give R as a vector"):
        expected_readings(h, z, aux=ANCHORS)
    for R, shape in (np.ones(9), (5, 2)), ([1], (5, 9, 2)):
        assert EKF(model_of(h=h, R=R)).filter(z, aux=ANCHORS).mean.shape == shape


@each_filter
def test_aux_may_be_missing_where_the_reading_is(kind):
    model = model_of(h=lambda x, aux: np.linalg.norm(x - aux, axis=1), R=[1, 1], P0=1)
    aux, z = ANCHORS[:8].reshape(4, 2, 2).copy(), np.ones((3, 4, 2))
    z[:, 1, 0] = np.nan
    expected = kind(model).smooth(z, aux=aux).mean
    aux[1, 0] = np.nan
    np.testing.assert_array_equal(kind(model).smooth(z, aux=aux).mean, expected)
    with pytest.raises(ft.NumericalError, match=r"step 1, .* NaN in aux"):
        kind(model).filter(np.ones((4, 2)), aux=aux)


@each_filter
def test_several_sensors_on_one_filter(kind):
    model = model_of(f=np.sin, Q=0.1, x0=[0.5, 1], P0=0.3)
    sensors = [
        {"h": lambda x: np.arctan2(x[1], x[0]), "R": 0.1, "angles": [0]},
        {"h": lambda x, aux: np.linalg.norm(x - aux, axis=1), "R": 0.2},
        {"h": np.eye(2), "R": [[1, 0.5], [0.5, 2]]},
    ]
    made = [pickle.loads(pickle.dumps(model.sensor(**given))) for given in sensors]
    kf, state = kind(model), ft.State(model.x0, model.P0)
    for t in range(9):
        given, sensor = sensors[t % 3], made[t % 3]
        aux = ANCHORS[: 2 + t // 3] if t % 3 == 1 else None
        z = RNG.normal(size=[1, 2 + t // 3, 2][t % 3]) + 7 * (t % 3 == 0)
        kf.predict()
        if t == 8:
            kf.update(z, H=given["h"], R=given["R"])
        else:
            kf.update(z, aux=aux, sensor=sensor)
        alone = model.replace(
            h=given["h"], R=given["R"], measurement_angles=given.get("angles", ())
        )
        state = kind(alone).filter([z], aux=aux if aux is None else [aux], start=state).last
        assert_close(kf.x, state.mean)
        assert_close(kf.P, state.cov)


def test_more_sensors_than_are_remembered():
    model = model_of(P0=1)
    kf = EKF(model)
    sensors = [model.sensor(lambda x, k=k: x[0] + k, 1) for k in range(40)]
    for _ in range(2):
        for k, sensor in enumerate(sensors):
            kf.update(k + 1.0, sensor=sensor)
    assert_close(kf.x, [80 / 81, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model_of(f=lambda x: x[0]), r"f must return the 2 state\(s\), got shape \(\)"),
        (lambda: model_of(f=lambda x: None), "got None"),
        (lambda: model_of(f=lambda x, k: x), "argument named 'k'"),
        (lambda: model_of(f=lambda dt, x: x), "state first"),
        (lambda: model_of(Q=lambda state: state), "argument named 'state'"),
        (lambda: model_of(f=lambda *arguments: arguments[0]), "functools.wraps"),
        (lambda: model_of(f="x"), "function or a matrix"),
        (lambda: model_of(h=lambda x: np.outer(x, x)), "scalar or a vector"),
        (lambda: model_of(h=lambda x: 1j * x), "real numbers"),
        (lambda: model_of(R=[1, 1]), r"h returns 1 value\(s\), and R is for 2"),
        (lambda: model_of(Q=lambda dt: -dt), r"Q\(.*\)\[0, 0\] is a variance"),
        (lambda: model_of(Q=lambda dt: np.eye(3)), "Q must return"),
        (lambda: model_of(P0=None), "needs x0 and P0"),
        (lambda: model_of(P0=np.inf), "P0 is a variance"),
        (lambda: model_of(x0=[1j, 0]), "x0 must be real"),
        (lambda: model_of(state_angles=[2]), "indices below 2"),
        (lambda: model_of(measurement_angles=[True]), "must list indices"),
        (lambda: model_of().replace(F=1), "no argument F"),
        (lambda: EKF(model_of()).filter([1j]), "z must be real"),
        (lambda: EKF(model_of()).step(1j), "must be real"),
        (lambda: EKF(model_of()).filter([1], u=1), "u was given"),
        (lambda: EKF(model_of()).step(1, aux=1), "aux was given"),
        (lambda: EKF(model_of()).step(1, dt=1), "dt would change nothing"),
        (lambda: EKF(model_of()).filter([1], times=[0]), "times would change nothing"),
        (lambda: EKF(model_of(f=lambda x, dt: x * dt)).step(1), "needs a step length"),
        (lambda: EKF(model_of(f=lambda x, u: x + u)).step(1), "f takes u, and none was given"),
        (lambda: EKF(model_of(f=lambda x, u: x + u)).step(1, np.nan), "u must be finite"),
        (
            lambda: EKF(full_model()).filter(ANCHORS, u=ANCHORS, aux=np.ones((7, 3, 30))),
            "aux must have shape",
        ),
        (lambda: EKF(model_of()).update(1, H=lambda x: x[0], R=1), r"model.sensor\(h, R\)"),
        (lambda: EKF(model_of()).update(1, H=[0, 1]), "R of its own"),
        (lambda: EKF(model_of(state_angles=1)).update(1, H=[0, 1], R=1), "reads an angle"),
        (lambda: EKF(model_of()).update(1, sensor="gps"), "sensor must be"),
        (lambda: EKF(model_of(x0=0)).update(1, sensor=model_of().sensor([1, 0], 1)), "made for 2"),
        (lambda: model_of().sensor(lambda x, t: t, 1), "keeps no clock"),
        (lambda: ft.Sensor(np.sin, 1), "model.sensor"),
        (lambda: ft.KalmanFilter(model_of()), "ExtendedKalmanFilter"),
        (lambda: EKF(model_of(), iterations=0), "iterations must be at least 1"),
        (lambda: ft.UnscentedKalmanFilter(model_of(), kappa=-2), "kappa must be above -2"),
        (lambda: ft.UnscentedKalmanFilter(model_of(), alpha=1e-9), "rounding swamps"),
        (lambda: ft.UnscentedKalmanFilter(model_of(), 1, 0, -1), "beta must be at least 0.5"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@each_filter
def test_hostile_input_gives_an_error_or_a_finite_answer(kind):
    rng, answers = np.random.default_rng(0), 0
    base = full_model()
    for _ in range(300):
        given = {"u": [1, 2], "aux": [3, 4]} | hostile(rng, "u", "aux")
        try:
            model = base.replace(**hostile(rng, "R", "x0", "P0", "Q", "state_angles"))
            kf = kind(
                model, **hostile(rng, "gate"), robust=ft.StudentT() if rng.random() < 0.3 else None
            )
            z = hostile(rng, "z").get("z", np.ones((3, 2)))
            mean = (
                kf.smooth(z, **given).mean if rng.random() < 0.5 else kf.step(np.ones(2), **given)
            )
        except (TypeError, ValueError, IndexError, ft.NumericalError):
            continue
        assert np.isfinite(mean).all()
        answers += 1
    assert answers > 30
