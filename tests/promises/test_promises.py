"""The library's promises, held against every call in `entry_points`."""

import inspect
import pickle
import threading
import traceback
import types
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest

import filtrum as ft
from entry_points import CALLS, FILTERS, GRAPH, PAIR, SPECTRAL, TIMED
from filtrum._base.errors import is_ours
from support import ROOT, assert_close, run_python
from support.resources import interrupt_delay, linux_only

REFUSALS = (ValueError, TypeError, MemoryError, ft.NumericalError)
OUR_WARNINGS = (ft.ConvergenceWarning, ft.CollapseWarning, ft.TracingWarning)
each_call = pytest.mark.parametrize("name", CALLS)


def numbers_in(answer):
    """Every array that it holds. A filter's mean comes first."""
    if type(answer).__module__.startswith("filtrum") and not isinstance(answer, tuple):
        names = sorted(
            (n for n in dir(answer) if n[0] != "_"), key=lambda n: n not in ("mean", "height")
        )
        answer = [value for n in names if not callable(value := getattr(answer, n, None))]
    if isinstance(answer, list | tuple):
        return [array for part in answer for array in numbers_in(part)]
    return [array] if (array := np.asarray(answer)).dtype.kind in "biufc" else []


def assert_same_numbers(found, expected, tolerance):
    for pair in zip(numbers_in(found), numbers_in(expected), strict=True):
        assert_close(*(array + 0.0 for array in pair), tolerance)


def test_no_entry_point_is_left_out():
    def callables(module, prefix):
        for name in module.__all__:
            if isinstance(member := getattr(module, name), types.ModuleType):
                yield from callables(member, f"{name}.") if name != "plot" else ()
            elif inspect.isfunction(member) or "__init__" in getattr(member, "__dict__", ()):
                yield prefix + name

    take_no_numbers = {"build_info", "get_include", "NumericalError", "ParticleState", "Sensor"}
    tested_apart = {"CFunction", "network.ZmqTransport", "pearson.Process"}
    assert set(callables(ft, "")) - CALLS.keys() == take_no_numbers | tested_apart


def hostile_values(rng, sound):
    yield from (None, "one", {}, [], [[1], [2, 3]], True, 0, -1, 1j, np.nan, np.inf, 1e300, 1e-300)
    yield from (np.ones((0, 2)), np.ones((1,) * 20), np.datetime64("2026"), np.float16(0.5))
    yield rng.normal(size=rng.integers(1, 4, rng.integers(1, 4)))
    if isinstance(sound, np.ndarray):
        yield from (sound.T, sound[:-1], sound[None], -sound, sound * 1e300, sound.astype(str))
        yield np.ma.masked_all(sound.shape)
        for value in np.nan, -np.inf, 1e200:
            (spoilt := sound.copy()).flat[rng.integers(sound.size)] = value
            yield spoilt


def has_nan(value):
    with suppress(TypeError, ValueError):
        return np.ma.is_masked(value) or np.isnan(np.asarray(value, complex)).any()


@each_call
def test_hostile_arguments_are_answered_or_refused_in_our_own_words(name):
    call, rng, faults = CALLS[name], np.random.default_rng(0), []
    call.function(**call.arguments)
    for argument, sound in call.arguments.items():
        for value in hostile_values(rng, sound):
            fault = None
            try:
                answer = numbers_in(call.function(**call.arguments | {argument: value}))
                if (
                    answer
                    and np.isnan(answer[0]).any()
                    and not has_nan(value)
                    and "fringes" not in name
                ):
                    fault = "NaN"
            except OUR_WARNINGS:
                pass
            except Exception as error:
                frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
                line = traceback.extract_tb(error.__traceback__)[-1].line
                if not (isinstance(error, REFUSALS) and is_ours(frame.f_code) and "raise" in line):
                    fault = f"{error!r:.90} in {frame.f_code.co_name}"
                if "raised by a trial call" in str(getattr(error, "__notes__", "")):
                    fault = None  # The user's own function refused it.
            if fault:
                faults.append(f"{argument}={' '.join(repr(value).split()):.36}: {fault}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if call.units])
def test_units_do_not_matter(name, scale):
    call = CALLS[name]
    scaled = {k: v * scale ** call.units[k] for k, v in call.arguments.items() if k in call.units}
    expected, found = (
        numbers_in(call.function(**call.arguments | given))[0] for given in ({}, scaled)
    )
    assert_close(found / scale**call.answer_unit, expected, 1e-6)


def is_different(*answers):
    return not all(map(np.array_equal, *map(numbers_in, answers)))


def forms_of(array, folder):
    np.save(folder / "array.npy", array)
    yield from (array.tolist(), np.asfortranarray(array), np.repeat(array, 2, -1)[..., ::2])
    yield from (array.astype(dtype) for dtype in (">f8", "f4", np.longdouble, object))
    yield from (np.load(folder / "array.npy", "r"), np.ma.array(array))
    if (array % 1 == 0).all():
        yield array.astype("i2")
    if array.ndim < 3:
        yield (pd.Series, pd.DataFrame)[array.ndim - 1](array, dtype="Float64")


@each_call
def test_arrays_as_they_come(name, tmp_path):
    call = CALLS[name]
    before, expected = pickle.dumps(call.arguments), call.function(**call.arguments)
    for argument, array in call.arguments.items():
        if isinstance(array, np.ndarray):
            for form in forms_of(array, tmp_path):
                assert_same_numbers(
                    call.function(**call.arguments | {argument: form}), expected, 1e-6
                )
            uneven = np.arange(1, array.size + 1).reshape(array.shape) / array.size
            with suppress(*REFUSALS):
                turned, moved = (
                    call.function(**call.arguments | {argument: array + d * uneven})
                    for d in (0.5j, 0.5)
                )
                counts = [is_different(answer, expected) for answer in (turned, moved)]
                assert counts[0] or not counts[1], f"{argument} lost its imaginary part"
    assert pickle.dumps(call.arguments) == before


@each_call
def test_answers_repeat_on_any_threads_and_can_be_stored(name):
    call = CALLS[name]
    threads = {"threads": 3} if "threads" in call.arguments else {}
    again = pickle.loads(pickle.dumps(call.function(**call.arguments | threads)))
    assert_same_numbers(again, call.function(**call.arguments), 0)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        (name, size)
        for name, call in CALLS.items()
        for size in (
            "steps",
            "series",
            "n_particles",
            "degree",
            "order",
            "dims",
            "horizon",
            "n_nodes",
            "duration",
            "max_readings",
        )
        if size in call.arguments and "golden_finite" not in name
    ],
)
def test_what_cannot_fit_is_refused_at_once(name, size):
    arguments = {k: v for k, v in CALLS[name].arguments.items() if k not in ("times", "u")}
    arguments |= {"dt": 1} if name == "pearson.Process.simulate" else {}
    arguments |= {"u": PAIR} if "u" in CALLS[name].arguments else {}
    with pytest.raises((MemoryError, ValueError)) as caught:
        CALLS[name].function(**arguments | {size: 10**13})
    assert str(caught.traceback[-1].statement).lstrip().startswith("raise")
    assert is_ours(caught.traceback[-1].frame.code.raw)


LIVE = {name: (partial(make, TIMED), (PAIR, PAIR)) for name, make in FILTERS.items()} | {
    "NetworkFilter": (partial(ft.network.NetworkFilter, TIMED, GRAPH), ([PAIR] * 3,)),
    "SpectralFilter": (SPECTRAL.replace, (1.0,)),
}


@pytest.mark.parametrize("name", LIVE)
def test_two_threads_on_a_live_filter_lose_no_step_and_errors_change_nothing(name):
    (make, arguments), taken = LIVE[name], []
    shared, alone = make(), make()

    def work():
        for _ in range(60):
            with suppress(RuntimeError):
                taken.append(shared.step(*arguments))
            with suppress(RuntimeError, ValueError):
                shared.step(np.inf * np.array(arguments[0]), *arguments[1:])

    with warnings.catch_warnings(action="ignore", category=ft.CollapseWarning):
        threads = [threading.Thread(target=work) for _ in range(2)]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
        [alone.step(*arguments) for _ in taken]
    assert len(taken) >= 30
    assert_close(shared.x, alone.x, 0)


SYSTEMS = """
    ring = ft.network.Graph([(k, (k + 1) % 500) for k in range(500)])
    walk, rate = ft.models.random_walk(q=1, r=1, P0=1), ft.pearson.Laguerre(1)
"""


@linux_only
@pytest.mark.parametrize(
    "call",
    [
        "ft.network.consensus(ring, ones(500, 200), 10**6)",
        "ft.network.NetworkFilter(walk, ring, rounds=2000).filter(ones(5000, 500), keep='mean')",
        "ft.pearson.SpectralFilter(rate, 1, R=1, degree=300).loglik_of(ones(10**6))",
        "rate.simulate(3 * 10**7, 1)",
        "ft.fringes.demodulate(np.broadcast_to(np.cos(np.arange(999.0)), (10**4, 999)))",
        "ft.fit(walk, np.sin(np.arange(10.0**6)))",
        "ft.robot.simulate(ft.robot.Tracker(), ft.robot.arc(100), noise=1, series=1000)",
    ],
)
def test_every_system_answers_an_interrupt(call):
    setup = SYSTEMS + "    import scipy.optimize" * ("fit" in call)
    assert interrupt_delay(setup, call) < 0.2


@linux_only
def test_threaded_calls_work_after_fork():
    code = """
        import os, sys
        sys.path[:0] = sys.argv[1:]
        from entry_points import CALLS

        def run_all():
            for call in CALLS.values():
                if "threads" in call.arguments:
                    call.function(**call.arguments | {"threads": 2})

        run_all()
        if (child := os.fork()) == 0:
            run_all()
            os._exit(7)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run_python(ROOT / "tests", ROOT / "tests/promises", code=code) == "7\n"
