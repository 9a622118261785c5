"""Memory, the GIL, interrupts, threads and fork."""

import threading

import numpy as np
import pytest

import filtrum as ft
from support import assert_close, run_python
from support.random_models import random_model
from support.resources import PEAK, interrupt_delay, linux_only


@linux_only
@pytest.mark.parametrize(
    ("call", "shape", "form", "limit"),
    [
        ("filter(z)", (400_000,), "standard", 1.2),
        ("filter(z, keep='mean')", (2000, 1000), "standard", 1.2),
        ("smooth(z)", (400, 1000), "standard", 2.5),
        ("smooth(z, keep='mean')", (1_000_000,), "standard", 2.5),
        ("smooth(z, keep='mean')", (200_000,), "sqrt", 2.5),
    ],
)
def test_peak_memory_is_near_that_of_the_result(call, shape, form, limit):
    ratio = run_python(
        code=f"""{PEAK}
    z = np.ones((*{shape}, 2), np.float32)
    z[np.random.default_rng(0).random({shape}) < 0.05] = np.nan
    peak, result = peak_of(lambda: ft.KalmanFilter(model, "{form}").{call})
    print(peak / (result.mean.nbytes + getattr(result, "cov", z[:0]).nbytes))
    """
    )
    assert 0.5 < float(ratio) < limit


@linux_only
def test_likelihood_and_live_use_take_constant_memory():
    peaks = run_python(
        code=f"""{PEAK}
    kf = ft.KalmanFilter(model)
    z = np.ma.array(np.ones((3_000_000, 2), np.int16), mask=False)
    times = np.arange(3_000_000, dtype=np.int32)
    print(peak_of(lambda: kf.loglik_of(z, times=times))[0])

    def live(reading=np.ones(2)):
        for _ in range(400_000):
            kf.step(reading)
            kf.update(reading, R=2.0)
    print(peak_of(live)[0])
    """
    )
    assert all(int(peak) < 3e6 for peak in peaks.split())


def test_what_cannot_fit_is_refused_at_once():
    model = ft.models.constant_velocity(2, q=1, r=1)
    z = np.broadcast_to(1.0, (10**6, 10**7, 2))
    with pytest.raises(MemoryError, match=r"GiB.*keep=.*start="):
        ft.KalmanFilter(model).filter(z)
    with pytest.raises(MemoryError, match="fewer"):
        model.simulate(10**13)
    with pytest.raises(MemoryError, match="axes as series"):
        ft.models.random_walk(10**7, q=1, r=1)


@linux_only
@pytest.mark.parametrize(
    "call",
    [
        "small.loglik_of(ones(10**11, 2))",
        "small.loglik_of(ones(10**4, 10**8, 2), threads=2)",
        "ft.KalmanFilter(small.model, 'sqrt').smooth(ones(10**7, 2), keep='mean')",
        "large.smooth(ones(10**5, 100), keep='mean')",
        "large.model.simulate(4 * 10**5)",
    ],
)
def test_an_interrupt_is_answered_and_other_threads_run(call):
    setup = """
    models = (ft.models.constant_velocity(dims, q=1, r=1, P0=1) for dims in (2, 100))
    small, large = map(ft.KalmanFilter, models)
    """
    assert interrupt_delay(setup, call) < 0.2


@linux_only
def test_threads_work_after_fork():
    run_python(
        code="""
    import os, numpy as np, filtrum as ft

    kf = ft.KalmanFilter(ft.models.constant_velocity(q=1, r=1))
    z = np.random.default_rng(0).standard_normal((64, 500))
    expected = kf.smooth(z, threads=2).mean
    if (child := os.fork()) == 0:
        os._exit(0 if np.array_equal(kf.smooth(z, threads=2).mean, expected) else 1)
    assert os.waitpid(child, 0)[1] == 0
    """
    )


def test_the_interpreter_can_exit_during_a_run_in_a_daemon_thread():
    run_python(
        code="""
    import threading, time, numpy as np, filtrum as ft

    kf = ft.KalmanFilter(ft.models.random_walk(q=1, r=1))
    z = np.broadcast_to(1.0, (100, 10**10))
    threading.Thread(target=lambda: kf.loglik_of(z, threads=2), daemon=True).start()

    class SlowExit:
        def __del__(self, sleep=time.sleep):
            sleep(0.2)

    time.sleep(0.1)
    keep = SlowExit()
    """
    )


@pytest.mark.parametrize(("n", "steps"), [(3, 20_000), (90, 100)])
def test_threads_on_one_live_filter_lose_no_step(n, steps):
    model = random_model(np.random.default_rng(0), n, 1)
    kf, done = ft.KalmanFilter(model), []

    def work(reading):
        for _ in range(steps):
            try:
                kf.step(reading)
                done.append(1)
            except RuntimeError as error:
                done.append(0 if "another thread" in str(error) else np.nan)

    threads = [threading.Thread(target=work, args=(z,)) for z in (1.0, [1.0], np.int8(1))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    expected = kf.filter(np.ones(sum(done)))
    assert_close(kf.x, expected.mean[-1])
    assert kf.loglik == pytest.approx(expected.loglik, rel=1e-10)
