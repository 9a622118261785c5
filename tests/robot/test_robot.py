import pickle
import re

import numpy as np
import pytest

import filtrum as ft
import follow_path
from filtrum.robot import DiffDrive, Tracker, arc, poses_along, simulate
from support import assert_close
from support.resources import interrupt_delay, linux_only
from support.robot import CIRCLE, LINE, SWITCHES, closed_loop

EXACT = Tracker(filtered=False)


def medians(tracker, scenario, **changes):
    """Of the RMS error and the force's chatter, over 100 seeds."""
    run = simulate(tracker, **scenario | changes, series=100, seed=0)
    return np.median(run.rms_error(after=10)), np.median(run.chatter(after=10)[:, 0])


@pytest.mark.parametrize(
    ("scenario", "limit"), [(LINE, 0.09), (CIRCLE, 0.105)], ids=["line", "circle"]
)
def test_the_papers_scenarios(scenario, limit):
    error, chatter = medians(Tracker(), scenario)
    assert error <= limit
    assert medians(Tracker(), scenario, bias=(0.5, 0.5))[0] <= limit
    assert medians(Tracker(switching="variable"), scenario, bias=(0.5, 0.5))[0] > 1.3 * limit
    assert medians(EXACT, scenario, noise=0, exact_rates=True)[0] <= 0.002
    assert chatter <= 2.5
    assert medians(Tracker(switching="sign"), scenario)[1] >= 4 * chatter
    assert medians(EXACT, scenario, exact_rates=True)[1] >= 12 * chatter


@pytest.mark.parametrize("switching", SWITCHES)
@pytest.mark.parametrize("speed", [1, -1])
def test_against_numpy_and_step_by_step(switching, speed):
    tracker, start = Tracker(switching=switching), (0.3, -0.2, 3)
    path = arc(3, speed, 0.4, (0, 0, 2.8))
    run = simulate(tracker, path, start, noise=0.01, bias=(0.2, -0.1), series=5, seed=1)
    states, torques = closed_loop(run.measured, start, np.tile([0.2, -0.1], (5, 301, 1)), switching)
    assert_close(run.states, states, 1e-9)
    assert_close(run.torques, torques, 1e-9)
    state = [*start, 0, 0]
    for measured in run.measured[4, :-1]:
        tracker = pickle.loads(pickle.dumps(tracker))
        command = tracker.step(measured, state)
        state = tracker.robot.step(state, command[2:], 0.01, (0.2, -0.1))
    assert_close(state, run.states[4, -1], 1e-9)
    assert_close(command, [*run.speeds[4, -2], *run.torques[4, -2]], 1e-9)


def test_its_filter_is_the_general_one_at_uneven_times_and_with_gaps():
    rng = np.random.default_rng(0)
    times, z = rng.exponential(0.02, 200).cumsum(), rng.normal(0, 0.2, (200, 3))
    z[1:][rng.random((199, 3)) < 0.2] = np.nan
    tracker = Tracker(q=0.5, r=2, adapt=ft.SageHusa(0.9))
    for reading, dt in zip(z, np.diff(times, prepend=0), strict=True):
        tracker.step(reading, np.zeros(5), dt)
    kf = ft.KalmanFilter(ft.models.constant_acceleration(q=0.5, r=2), adapt=ft.SageHusa(0.9))
    start = ft.State(z[0, :, None] * [1, 0, 0], [2, 1, 0.1], times[0])
    expected = kf.filter(z[1:].T, times=times[1:], start=start, details=True)
    assert_close(tracker.reference, expected.mean[:, -1].T)
    assert_close(tracker.R, expected.R[:, -1, 0, 0])
    tracker.reset()
    assert np.isnan(tracker.reference).all()
    assert tracker.R.tolist() == [2, 2, 2]


def test_noise_is_as_asked_and_does_not_depend_on_threads():
    options = {"noise": (1, 0.04, 0.01), "disturbance": (4, 9), "series": (3, 3), "seed": 7}
    idle = Tracker(DiffDrive(max_torque=1e-300))
    run = simulate(idle, arc(30, 0), threads=1, **options)
    np.testing.assert_allclose(run.measured.var(axis=(0, 1, 2)), (1, 0.04, 0.01), rtol=0.04)
    pushes = np.diff(run.states[..., 3:], axis=-2) / 0.01
    np.testing.assert_allclose(pushes.var(axis=(0, 1, 2)), (4, 9), rtol=0.04)
    assert np.abs(np.corrcoef(run.measured[..., 0].reshape(9, -1)) - np.eye(9)).max() < 0.08
    np.testing.assert_array_equal(
        simulate(idle, arc(30, 0), threads=3, **options).states, run.states
    )
    alone = simulate(idle, arc(30, 0), **options | {"series": ()})
    assert_close(alone.measured, run.measured[0, 0])


def test_in_reverse_on_any_path_with_another_plant():
    t = np.arange(0, 60, 0.01)
    eight = np.column_stack([6 * np.sin(t / 10), 3 * np.sin(t / 5)])
    for reverse in False, True:
        path, plant = poses_along(eight, reverse), DiffDrive(6.5, 1.5, 0.11, 0.45)
        run = simulate(Tracker(q=1e-2), path, path[0] + 0.3, noise=0.01, plant=plant, seed=0)
        assert run.rms_error(after=15) < 0.05
        assert (np.sign(run.states[1500:, 3]) == (-1 if reverse else 1)).all()


def test_a_constant_push_leaves_the_papers_switching_an_offset():
    run = simulate(EXACT.replace(switching="variable"), arc(30), bias=(0.5, 0), exact_rates=True)
    assert run.speeds[-1, 0] - run.states[-1, 3] == pytest.approx(-0.5 / 6.5, rel=1e-3)


def test_the_integral_does_not_wind_up_at_the_torque_limit():
    weak = DiffDrive(max_torque=0.1)
    aware, unaware = (
        simulate(EXACT.replace(robot=robot, gains=0), arc(20, 2), plant=weak, exact_rates=True)
        for robot in (weak, DiffDrive())
    )
    assert np.abs(aware.torques).max() == pytest.approx(0.1)
    assert aware.states[:, 3].max() < 2.02
    assert unaware.states[:, 3].max() > 2.25


@pytest.mark.parametrize("heading", [0, 2, np.pi])
def test_a_weak_robot_still_reaches_the_path(heading):
    tracker = Tracker(DiffDrive(max_torque=0.3))
    run = simulate(tracker, arc(120, 1, 0.1), (0, 0, heading), noise=0.01, series=4, seed=0)
    assert run.rms_error(after=80).max() < 0.05


def test_it_recovers_from_one_wild_pose():
    path = arc(60, 1, 0.1)
    glitched = path + 100 * np.outer(np.arange(len(path)) == 2000, [1, 0, 0])
    tracker = Tracker(DiffDrive(max_torque=2))
    assert simulate(tracker, glitched, noise=1e-4, seed=0).rms_error(after=50) < 0.05


def test_the_drive():
    robot = DiffDrive(4, 0.5, 0.2, 0.6, max_torque=1)
    assert_close(robot.wheel_torques([10, 3]), [2, 0])
    assert_close(robot.wrench([[2, 0]]), [[10, 3]])
    assert_close(robot.wheel_speeds([1, 2]), [8, 2])
    assert_close(robot.body_speeds([8, 2]), [1, 2])
    assert_close(
        robot.step([0, 0, np.pi / 2, 1, 0], [[9, 9], [1, 1]], 2), [[0, 7, np.pi / 2, 6, 0]] * 2
    )
    state = [1, 2, 3, 1, 0.5]
    for _ in range(100):
        state = robot.step(state, [0, 0], 0.01)
    assert_close(state[:3], arc(1, 1, 0.5, (1, 2, 3))[-1], 1e-6)


def test_a_path_that_pauses_keeps_its_heading():
    headings = poses_along([[0, 0], [0, 0], [0, 1], [0, 1], [0, 1], [0, 1], [1, 1]])[:, 2]
    assert_close(headings, np.pi / 2 * np.array([1, 1, 1, 1, 1, 0, 0]))


def test_arguments_as_they_come_and_errors_that_change_nothing():
    tracker, plain = Tracker(), Tracker()
    with pytest.raises(ValueError, match="whole pose"):
        tracker.step([1, None, 0], np.zeros(5))
    assert tracker.step(np.array([1, 2, 0], "i2"), range(5)) == plain.step(
        [1, 2, 0], [0, 1, 2, 3, 4]
    )
    for arguments, message in [
        (([1, np.inf, 0], np.zeros(5)), r"reference\[1\] must be finite"),
        (([1, 2], np.zeros(5)), "reference must have 3"),
        (([1, 2, 0], np.zeros(3)), "state must have shape"),
        (([1, 2, 0], [0, 0, np.nan, 0, 0]), r"state\[2\] must be finite"),
        (([1, 2, 0], np.zeros(5), -1), "dt must not be negative"),
        (([1, 2, 0], np.zeros(5), None, [1, 2, 3]), "2 or 4"),
        (([1e308, 2, 0], np.zeros(5)), "overflowed"),
    ]:
        with pytest.raises((ValueError, ft.NumericalError), match=message):
            tracker.step(*arguments)
    assert tracker.step(None, np.zeros(5)) == plain.step([np.nan] * 3, np.zeros(5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiffDrive(mass=0), "mass must be positive"),
        (lambda: Tracker(dt=0.5), "below 2"),
        (lambda: Tracker(r=0), "must be positive"),
        (lambda: Tracker(gains=(1, -1, 1)), "gains must not be negative"),
        (lambda: Tracker(switching="tanh"), "must be one of"),
        (lambda: Tracker(adapt=ft.SageHusa(estimate="Q")), "R alone"),
        (lambda: EXACT.step([0, 0, 0], np.zeros(5)), "needs the reference's rates"),
        (lambda: simulate(EXACT, arc(1)), "exact_rates"),
        (lambda: simulate(Tracker(), np.zeros((9, 2))), "reference must have shape"),
        (lambda: simulate(Tracker(), arc(1), times=[0, 1]), "times must have shape"),
        (lambda: simulate(Tracker(), arc(1), series=10**10), "take fewer"),
        (lambda: simulate(Tracker(), arc(9), plant=DiffDrive(1e-3)), "overflowed at step"),
        (lambda: simulate(Tracker(), arc(1)).rms_error(after=2), "ends at 1"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, MemoryError, ft.NumericalError), match=message):
        make()


def test_a_real_path(data, capsys):
    follow_path.report(data / "wifibot_run3/log.csv", 0.1, 0.05)
    default, fitted = map(float, re.findall(r"RMS error (\S+)", capsys.readouterr().out))
    assert fitted < 0.065 < default < 0.16


def test_the_example_on_a_made_up_path(tmp_path, capsys):
    rows = np.column_stack([0.02 * np.arange(501), arc(10, 0.5, 0.5, dt=0.02)])
    np.savetxt(
        tmp_path / "log.csv", rows, delimiter=",", header=",".join(follow_path.COLUMNS), comments=""
    )
    follow_path.report(tmp_path / "log.csv", 0.05, 0.05)
    assert float(re.findall(r"RMS error (\S+)", capsys.readouterr().out)[1]) < 0.1


@linux_only
def test_ctrl_c():
    call = "ft.robot.simulate(tracker, path, series=2000, threads=1)"
    assert interrupt_delay("tracker, path = ft.robot.Tracker(), ft.robot.arc(100)", call) < 0.2
