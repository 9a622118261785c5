"""Functions that are not traced: Python callbacks and C function pointers."""

import ctypes
import gc
import inspect
import itertools
import math
import pickle
import weakref
from contextlib import suppress

import numpy as np
import pytest
from scipy import integrate, special

import filtrum as ft
from support import assert_close, assert_same_belief
from support.nonlinear import FILTERS, curved_model, through_callbacks
from support.random_models import with_gaps

each_filter = pytest.mark.parametrize("kind", FILTERS)
Z = np.sin(np.arange(12.0))


def model_of(h, f=lambda x: 0.9 * x, **changes):
    return ft.NonlinearModel(f, h, **{"Q": 0.1, "R": 0.5, "x0": [0.3, 0.2], "P0": 0.4} | changes)


def slow_model(*arguments, **changes):
    with pytest.warns(ft.TracingWarning):
        return model_of(*arguments, **changes)


def branches(x):
    if x[0] > -100:  # here
        return np.sin(x[0])
    return 0.0


def uses_math(x):
    return math.sin(x[0])  # here


def fills_zeros(x):
    out = np.zeros(1)
    out[0] = np.sin(x[0])  # here
    return out


def adds_to_zeros(x):
    out = np.zeros(1)
    out += np.sin(x[:1])  # here
    return out


def calls_scipy(x):
    return special.sindg(np.degrees(x[0]))  # here


def uses_max(x):
    return max(np.sin(x[0]), -2)  # here


def hides_the_error(x):
    with suppress(TypeError):
        return math.sin(x[0])  # here
    return 0.0


def tests_the_type(x):  # here
    return np.sin(x[0]) if isinstance(x[0], float) else x[0]


tests_the_type.__test__ = False


def goes_complex(x):
    return np.imag(np.exp(1j * x[0]))  # here


@each_filter
@pytest.mark.parametrize(
    ("h", "advice"),
    [
        (branches, "np.where"),
        (uses_math, "np.sin for math.sin"),
        (fills_zeros, "np.zeros_like"),
        (adds_to_zeros, "np.zeros_like"),
        (calls_scipy, "elementary functions"),
        (uses_max, "np.maximum"),
        (hides_the_error, "np.sin for math.sin"),
        (tests_the_type, "tests of type"),
        (goes_complex, "imaginary"),
    ],
)
def test_one_warning_and_the_right_answer(kind, h, advice):
    with pytest.warns(ft.TracingWarning) as caught:
        model = model_of(h)
    (warning,) = caught
    lines, first = inspect.getsourcelines(h)
    ((number, line),) = [(i, text) for i, text in enumerate(lines, first) if "# here" in text]
    for expected in f"{__file__}, line {number}", line.strip(), advice:
        assert expected in str(warning.message)
    assert warning.filename == __file__
    assert not model.compiled
    fast = kind(model_of(lambda x: np.sin(x[0]))).smooth(Z)
    assert_same_belief(kind(model.replace(R=0.5)).smooth(Z), fast.mean, fast.cov, 1e-7)


@each_filter
def test_callbacks_equal_the_program_in_a_batch(kind, form):
    rng = np.random.default_rng(0)
    model = curved_model(rng, 3, 2)
    z = with_gaps(rng, model.simulate(15, series=3, seed=1).readings)
    fast, slow = (
        kind(m, form=form).smooth(z, threads=2) for m in (model, through_callbacks(model))
    )
    assert_same_belief(slow, fast.mean, fast.cov, 1e-7)
    assert_close(
        through_callbacks(model).simulate(15, seed=1).states, model.simulate(15, seed=1).states
    )


@pytest.mark.parametrize(("origin", "P0"), [(0, 1e10), (6e6, 1), (0, 1e-6)])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_differences_suit_any_origin_prior_and_unit(origin, P0, unit):
    model = ft.NonlinearModel(
        lambda x: x,
        lambda x: np.hypot(x[0] - (origin + 3) * unit, x[1] - 4 * unit),
        Q=0,
        R=unit**2,
        x0=[origin * unit, 0],
        P0=P0 * unit**2,
    )
    fast, slow = (
        ft.ExtendedKalmanFilter(m).filter([6 * unit]) for m in (model, through_callbacks(model))
    )
    assert_close(slow.mean - model.x0, fast.mean - model.x0, 1e-6)
    assert_close(slow.cov, fast.cov, 1e-6)


@pytest.mark.parametrize("P0", [1, 1e6, 1e12])
@pytest.mark.parametrize(("h", "x0"), [(np.sin, 0), (np.tanh, 0), (np.sqrt, 1e-3), (np.sin, np.pi)])
@np.errstate(invalid="ignore")
def test_differences_under_a_vague_prior(h, x0, P0):
    model = ft.NonlinearModel(lambda x: x, h, 0, 1, x0, P0)
    fast, slow = (
        ft.ExtendedKalmanFilter(m).filter([0.5]) for m in (model, through_callbacks(model))
    )
    assert_close(slow.mean, fast.mean, 1e-7)


def swing(x, **tolerances):
    return integrate.odeint(lambda x, t: [x[1], -9.8 * np.sin(x[0])], x, [0, 0.1], **tolerances)[-1]


@pytest.mark.parametrize(
    ("noisy", "exact", "x0", "tolerance"),
    [
        (swing, lambda x: swing(x, rtol=1e-13, atol=1e-13), [1, 0], 1e-3),
        (swing, lambda x: swing(x, rtol=1e-13, atol=1e-13), [0.3, 2], 1e-3),
        (
            lambda x: np.float32([x[0] + 0.1 * x[1], x[1]]),
            lambda x: [x[0] + 0.1 * x[1], x[1]],
            [100, 1],
            1e-2,
        ),
    ],
)
@pytest.mark.parametrize("P0", [0.01, 1])
def test_differences_of_a_noisy_function(noisy, exact, x0, tolerance, P0):
    steps = 1e-4 * np.eye(2)
    F = np.transpose([np.subtract(exact(x0 + e), exact(x0 - e)) / 2e-4 for e in steps])
    kf = ft.ExtendedKalmanFilter(slow_model([1, 0], noisy, Q=0, x0=x0, P0=P0))
    assert_close(kf.forecast(1).cov[0], P0 * F @ F.T, tolerance)


@each_filter
def test_every_argument_reaches_a_callback(kind):
    def model(sin):
        return model_of(
            lambda x, t, aux, u: sin(x[0] * aux[1, 0]) + t * u,
            lambda x, u, dt, t: [x[0] + dt * sin(x[1]), x[1] + u * t],
            Q=lambda dt, x: [dt, dt * sin(x[0]) ** 2],
        )

    with pytest.warns(ft.TracingWarning) as caught:
        slow = model(math.sin)
    assert len(caught) == 3
    given = {
        "times": np.arange(12) ** 0.5,
        "u": Z / 9,
        "aux": np.cos(np.arange(48)).reshape(12, 2, 2),
    }
    fast = kind(model(np.sin)).smooth(Z, **given)
    assert_same_belief(kind(slow).smooth(Z, **given), fast.mean, fast.cov, 1e-7)


def test_a_callback_may_reuse_its_output_and_change_its_arguments():
    out = np.zeros(1)

    def h(x, aux):
        aux -= x
        out[0] = aux @ aux
        return out

    fast = model_of(lambda x, aux: (aux - x) @ (aux - x))
    first, second = (
        ft.UnscentedKalmanFilter(m).filter(Z, aux=[1, 2]) for m in (fast, slow_model(h))
    )
    assert_close(second.mean, first.mean)


def test_a_callback_can_look_its_anchor_up():
    anchors = {7: (1, 2), 9: (3, 0)}
    model = slow_model(lambda x, aux: math.dist(x, anchors[int(aux)]))
    fast = model_of(lambda x, aux: np.linalg.norm(x - aux))
    ids = np.array([7, 9] * 6, float)
    ids[3], z = np.nan, np.where(np.arange(12) == 3, np.nan, Z + 2)
    assert_close(
        ft.UnscentedKalmanFilter(model).filter(z, aux=ids).mean,
        ft.UnscentedKalmanFilter(fast).filter(z, aux=[(1, 2), (3, 0)] * 6).mean,
    )


class OutOfRange(Exception):
    pass


def refuses_far_states(x):
    if x[0] > 5:
        raise OutOfRange("too far")
    return x[0]


@each_filter
def test_exceptions_pass_through_and_change_nothing(kind):
    kf = kind(slow_model(refuses_far_states))
    for call in kf.filter, kf.smooth, kf.loglik_of:
        with pytest.raises(OutOfRange, match="too far"):
            call([[0, 0, 0], [1, 100, 1]], on_error="mask")
    kf.step(100)
    before = kf.x, kf.P, kf.loglik
    for reading in 1.0, np.float16(1):
        with pytest.raises(OutOfRange):
            kf.step(reading)
    np.testing.assert_equal((kf.x, kf.P, kf.loglik), before)


def test_a_mistake_in_the_function_is_raised_when_the_model_is_made():
    with pytest.raises(IndexError):
        model_of(lambda x: x[2])


def test_a_callback_that_changes_its_length_is_refused():
    model = slow_model(lambda x: x if x[0] > 5 else x[0])
    with pytest.raises(ValueError, match=r"h returned 2 value\(s\) after returning 1"):
        ft.ExtendedKalmanFilter(model).filter([100, 1])


def test_a_function_with_memory_is_not_frozen():
    calls = itertools.count()
    assert not slow_model(lambda x: x[0] + 1e-12 * next(calls)).compiled


def test_a_callback_cannot_step_its_own_filter():
    filters = []
    filters.append(
        ft.ExtendedKalmanFilter(slow_model(lambda x: [f.step(0) for f in filters] or float(x[0])))
    )
    with pytest.raises(RuntimeError, match="in use"):
        filters[0].step(1)


def test_an_object_that_owns_its_filter_is_collected():
    class Tracker:
        def h(self, x):
            return float(x[0])

    tracker = Tracker()
    tracker.kf = ft.ExtendedKalmanFilter(slow_model(tracker.h))
    tracker.kf.step(1)
    alive = weakref.ref(tracker)
    del tracker
    gc.collect()
    assert alive() is None


def test_a_callback_is_stored_by_name():
    kf = ft.UnscentedKalmanFilter(slow_model(uses_math))
    kf.step(1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kf)).step(0), kf.step(0))


DOUBLES = ctypes.POINTER(ctypes.c_double)
POINTER = ctypes.CFUNCTYPE(
    None, DOUBLES, DOUBLES, ctypes.c_double, ctypes.c_double, DOUBLES, DOUBLES
)


def branching_motion(x, u, dt, t, aux, out):
    out[0] = x[0] + dt * x[1] + t * aux[0]
    out[1] = u[1] + (math.sin(x[1]) if x[0] > -1e3 else 0.0)


def compile_with_numba(function):
    numba = pytest.importorskip("numba")
    array, number = numba.types.CPointer(numba.float64), numba.float64
    return numba.cfunc(numba.void(array, array, number, number, array, array))(function)


@pytest.mark.parametrize("compile_", [POINTER, compile_with_numba])
def test_a_c_function(compile_):
    f = ft.CFunction(compile_(branching_motion), 2, u=2, aux=1, timed=True)
    native = model_of([1, 0], f)
    traced = model_of(
        [1, 0], lambda x, u, dt, t, aux: [x[0] + dt * x[1] + t * aux, u[1] + np.sin(x[1])]
    )
    assert native.compiled
    given = {"times": np.arange(12) / 3, "u": [0, 0.1], "aux": Z / 50, "threads": 2}
    for kind in FILTERS:
        expected = kind(traced).smooth([Z, -Z], **given)
        assert_same_belief(kind(native).smooth([Z, -Z], **given), expected.mean, expected.cov, 1e-7)
        assert_close(*(kind(m).step(1, [0, 1], 0.5, 2) for m in (native, traced)), 1e-7)
    with pytest.raises(ValueError, match=r"f takes .* u of shape \(2,\)"):
        ft.ExtendedKalmanFilter(native).step(1, [0], 0.5, 2)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(native)


@pytest.mark.parametrize("function", [lambda *arguments: None, branching_motion])
def test_a_c_function_that_writes_nothing_or_reads_no_clock_fails(function):
    model = model_of([1, 0], ft.CFunction(POINTER(function), 2, u=2, aux=1))
    with pytest.raises(ft.NumericalError, match="f or its slope"):
        ft.ExtendedKalmanFilter(model).step(1, [0, 1], aux=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model_of(POINTER(branching_motion)), "filtrum.CFunction"),
        (lambda: ft.CFunction(branching_motion, 2), "Numba cfunc"),
        (lambda: ft.CFunction(POINTER(), 2), "null"),
        (lambda: ft.CFunction(ctypes.CFUNCTYPE(None, DOUBLES)(print), 2), "const double"),
        (lambda: model_of([1, 0], ft.CFunction(POINTER(print), 3)), "2 output"),
    ],
)
def test_a_wrong_pointer_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
