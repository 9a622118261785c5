import math
from pathlib import Path

import numpy as np
import pytest

import filtrum as ft
from support import ROOT, assert_close
from support.native import cython_module

PLANE = ft.models.constant_velocity(2, q=1, r=1, P0=1, x0=3, dt=0.1)
RANGING = ft.models.ranges(PLANE, r=1)


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    source = ROOT / "examples/embedding/control_loop.pyx"
    return cython_module(source, tmp_path_factory.mktemp("loop"))


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    return cython_module(Path(__file__).with_name("halves.pyx"), tmp_path_factory.mktemp("halves"))


@pytest.mark.parametrize(
    ("make", "widths"),
    [
        (lambda: ft.KalmanFilter(PLANE), {"z": 2}),
        (lambda: ft.KalmanFilter(PLANE.replace(B=np.ones((4, 1))), gate=0.9), {"z": 2, "u": 1}),
        (lambda: ft.UnscentedKalmanFilter(RANGING, adapt=ft.SageHusa()), {"z": 1, "aux": 2}),
        (lambda: ft.ParticleFilter(RANGING, 500, seed=0), {"z": 1, "aux": 2}),
    ],
)
def test_the_loop_is_pythons_and_python_carries_on(loop, make, widths):
    rng, kf, expected = np.random.default_rng(0), make(), make()
    given = {name: rng.uniform(0, 3, (50, width)) for name, width in widths.items()}
    given["z"][7] = np.nan
    steps = [{name: rows[k] for name, rows in given.items()} for k in range(50)]
    np.testing.assert_array_equal(loop.follow(kf, **given), [expected.step(**one) for one in steps])
    np.testing.assert_array_equal(kf.step(**steps[0]), expected.step(**steps[0]))
    assert kf.loglik == expected.loglik


def test_a_failure_leaves_the_filter_at_the_step_before(loop):
    kf, z = ft.KalmanFilter(PLANE), np.array([[1, 2], [np.inf, 0.0]])
    with pytest.raises(ArithmeticError, match="step 1: a reading is infinite"):
        loop.follow(kf, z)
    assert_close(kf.x, kf.filter(z[:1]).mean[0])
    stepped = ft.KalmanFilter(PLANE.replace(R=np.ones((3, 1, 1)) * np.eye(2)))
    with pytest.raises(ArithmeticError, match="step 3"):
        loop.follow(stepped, np.zeros((5, 2)))


def test_a_loan_is_exclusive_and_ends(halves):
    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1, P0=1))
    with kf.borrow() as loan:
        assert [halves.predict(loan, dt) for dt in (-1, math.inf, math.nan, 2)] == [1, 1, 1, 0]
        assert halves.update(loan, 4) == 0
        assert_close(halves.read(loan), [0, 3, 0.75, -2 - math.log(8 * math.pi) / 2])
        for call in lambda: kf.step(1), lambda: kf.x, kf.reset, kf.borrow().__enter__:
            with pytest.raises(RuntimeError, match="borrowed"):
                call()
    assert kf.x == 3
    kf = call = None  # The loan outlives the filter.
    assert halves.update(loan, 4) == halves.read(loan)[0] == 1
    with pytest.raises(ValueError, match="PyCapsule"):
        halves.read("not a loan")


def test_refusals():
    with pytest.warns(ft.TracingWarning):
        slow = ft.ExtendedKalmanFilter(RANGING.replace(h=lambda x: math.sin(x[0])))
    for kf, message in [
        (slow, "callbacks"),
        (ft.KalmanFilter(ft.LinearModel(1j, 1, 1, 1)), "complex"),
        (ft.ExtendedKalmanFilter(RANGING), "takes aux"),
    ]:
        with pytest.raises(ValueError, match=message), kf.borrow():
            pass
