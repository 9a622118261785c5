import itertools
import pickle
import tracemalloc

import numpy as np
import pytest

import filtrum as ft
from support import assert_close, run_python
from support.resources import PEAK, linux_only

PLANE = ft.models.constant_velocity(2, q=0.1, r=1, x0=[3, 4, 0, 0], P0=1, dt=0.1)
RANGING = ft.models.ranges(PLANE, [[0, 0], [9, 0]], r=0.1)
WALK = ft.KalmanFilter(ft.models.random_walk(q=1, r=1, P0=1))


def bytes_at_peak(kf, **options):
    z, out = np.array([5.0, 7.0]), options.get("out")
    kf.step(z, out=out)
    tracemalloc.start()
    try:
        kf.step(z, dt=0.2, out=out)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ft.KalmanFilter(PLANE),
        lambda: ft.UnscentedKalmanFilter(RANGING, gate=0.99, adapt=ft.SageHusa()),
        lambda: ft.ParticleFilter(RANGING, seed=0),
    ],
)
def test_a_step_into_a_buffer_creates_no_object(make):
    kf, plain, out = make(), make(), np.empty(4)
    assert bytes_at_peak(kf, out=out) == 0 < bytes_at_peak(plain)
    np.testing.assert_array_equal(out, plain.x)
    assert kf.step([5, 7], out=out) is out


def test_any_buffer_of_the_right_kind_and_no_other():
    kf, table = ft.KalmanFilter(PLANE), np.zeros((4, 2))
    kf.step([1, 2], out=table[:, 1])
    np.testing.assert_array_equal(table[:, 1], before := kf.x)
    for out in np.empty(3), np.empty(4, "f4"), np.empty((1, 4)), before, [0] * 4:
        with pytest.raises((ValueError, TypeError), match="out must be"):
            kf.step([1, 2], out=out)
    with pytest.raises(ValueError, match="complex128"):
        kf.step([1j, 2], out=np.empty(4))
    np.testing.assert_array_equal(kf.x, before)
    assert kf.step([1j, 2], out=np.empty(4, complex))[0].imag > 0


@linux_only
def test_ten_million_steps_leave_memory_flat_and_the_covariance_valid():
    printed = run_python(
        code=f"""{PEAK}
    kf = ft.KalmanFilter(ft.models.constant_velocity(2, q=0.1, r=1))
    rows, out = [*np.random.default_rng(0).normal(size=(999, 2)), None], np.empty(4)
    def loop(times):
        for _ in range(times):
            for z in rows:
                kf.step(z, out=out)
    loop(1)
    early = kf.P
    print(peak_of(lambda: loop(10_000))[0], abs(kf.P - early).max(), np.linalg.eigvalsh(kf.P)[0])
    """
    )
    growth, drift, thinnest = map(float, printed.split())
    assert growth < 300_000
    assert drift < 1e-14
    assert thinnest > 0.01


@pytest.mark.parametrize("order", list(itertools.permutations([1, 2, 3])))
def test_a_late_reading_takes_its_own_place(order):
    timeline = ft.Timeline(WALK, 0)
    assert all(timeline.add(time, time) for time in order)
    assert_close([timeline.time, *timeline.x, *timeline.P[0]], [3, 17 / 7, 13 / 21], 1e-15)
    assert_close(timeline.predicted(5).cov, [[13 / 21 + 2]], 1e-15)
    assert WALK.x == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda model: ft.UnscentedKalmanFilter(model, gate=0.9, adapt=ft.SageHusa()),
        lambda model: ft.ParticleFilter(model, 200, seed=0),
    ],
)
def test_sensors_at_their_own_rates_and_delays_equal_the_sorted_run(make):
    model = ft.models.ranges(PLANE, r=1)
    speed, rng = model.sensor(lambda x, t: x[2] + (t - 100) / 100, 1), np.random.default_rng(0)
    readings = [
        *((100 + k / 10, 5 + rng.normal(), {"aux": rng.normal(size=2)}) for k in range(100)),
        *((100.003 + k / 50, rng.normal(), {"sensor": speed}) for k in range(400)),
        *((100.005 + k, [3, 4], {"H": np.eye(2, 4), "R": 2}) for k in range(10)),
    ]
    timeline, kf = ft.Timeline(make(model), 100, history=70), make(model)
    for k, (time, z, rest) in enumerate(sorted(readings, key=lambda r: r[0] + rng.random())):
        buffer = np.array(z, float)
        assert timeline.add(time, buffer, **rest)
        buffer += 1000
        timeline = pickle.loads(pickle.dumps(timeline)) if k == 300 else timeline
    speed, now = model.sensor(lambda x, t: x[2] + t / 100, 1), 100
    for time, z, rest in sorted(readings, key=lambda r: r[0]):
        if time > now:
            kf.predict(dt=time - now)
        kf.update(z, **rest | ({"sensor": speed} if "sensor" in rest else {}))
        now = time
    assert_close(timeline.x, kf.x, 1e-9)
    assert_close(timeline.loglik, kf.loglik, 1e-9)
    assert timeline.counts["late"] > 300


def test_an_input_holds_from_its_time_on():
    rng, kf = np.random.default_rng(0), ft.KalmanFilter(PLANE.replace(B=np.eye(4)[:, 2:]))
    times, (z, u) = np.arange(50) / 7, rng.normal(size=(2, 50, 2))
    timeline = ft.Timeline(kf, 0)
    for k in rng.permutation(50):
        timeline.add(times[k], z[k], u=None if k % 2 else u[k])
    held = np.roll(np.repeat(u[::2], 2, axis=0), 1, axis=0)
    assert_close(timeline.x, kf.filter(z, times=times, u=held).mean[-1])
    for wrong in [1, np.nan], [1, 2, 3]:
        with pytest.raises(ValueError, match="u"):
            timeline.add(9, None, u=wrong)


def test_a_late_fix_between_inputs_of_a_nonlinear_model():
    model = ft.NonlinearModel(lambda x, u, dt: x + u * dt, lambda x: x, 0, 1, 0, 1)
    timeline = ft.Timeline(ft.ExtendedKalmanFilter(model), 0, u=10)
    timeline.add(1, None, u=-1)
    timeline.add(0.9, 11)
    assert_close([*timeline.x, *timeline.predicted(3).mean], [11, 9])


def test_old_readings_are_refused_and_the_history_stays_bounded():
    timeline, sizes = ft.Timeline(WALK, 0, history=10), []
    assert not timeline.add(-1, 0)
    for time in range(1, 1001):
        timeline.add(time, 0)
        sizes.append(len(pickle.dumps(timeline)) if time % 97 < 40 else 0)
    assert max(sizes[500:]) < 1.1 * max(sizes[:500])
    assert [timeline.add(time, 1) for time in (989.5, 990.5)] == [False, True]
    assert timeline.counts == {"in_order": 1000, "late": 1, "refused": 2}
    brief = ft.Timeline(WALK, 0, max_delay=2)
    assert [brief.add(time, 0) for time in (5, 2.9, 3)] == [True, False, True]


def test_errors_change_nothing():
    timeline, expected = ft.Timeline(WALK, 0), ft.Timeline(WALK, 0)
    for time in range(1, 80):
        for bad, z in (time, np.inf), (time / 2, [1, 2]), (np.nan, 0):
            with pytest.raises(ValueError, match=r"z|time"):
                timeline.add(bad, z)
        timeline.add(time, time)
        expected.add(time, time)
    assert (timeline.x, timeline.loglik) == (expected.x, expected.loglik)
    assert timeline.counts == expected.counts
    with pytest.raises(ValueError, match="continuous"):
        ft.Timeline(ft.KalmanFilter(ft.LinearModel(1, 1, 1, 1)), 0)
    with pytest.raises(ValueError, match="not be before"):
        timeline.predicted(3)
