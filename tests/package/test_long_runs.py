"""Memory and interrupts in the nonlinear, particle and fringe code."""

import os

import pytest

from support import run_python
from support.resources import PEAK, interrupt_delay, linux_only

MODELS = """
    import math, warnings
    warnings.simplefilter("ignore")
    plane = ft.models.constant_velocity(2, q=1, r=1, P0=1, x0=3)
    ranging = ft.models.ranges(plane, [[0, 0], [2, 0]], r=1)
    slow = ranging.replace(h=lambda x: [math.hypot(x[0], x[1])] * 2)
"""


@linux_only
def test_a_million_particles_take_memory_for_themselves_and_none_for_a_step():
    printed = run_python(
        code=f"""{PEAK}
    model = ft.SampledModel(
        lambda rng: rng.normal(), lambda x, rng: rng.normal(x), lambda x, z: -((z - x) ** 2)
    )
    for count, steps in (250_000, 6), (1_000_000, 6), (1_000_000, 20):
        pf = ft.ParticleFilter(model, count, 0, ft.Resample("multinomial"))
        print(peak_of(lambda: pf.loglik_of(np.zeros(steps)))[0])
    [pf.step(0) for _ in range(6)]
    print(peak_of(lambda: [pf.step(0) for _ in range(10)])[0])
    """,
        env=os.environ
        | {"MALLOC_MMAP_THRESHOLD_": "65536"},  # So that freed memory is not there to reuse.
    )
    quarter, brief, long, live = map(int, printed.split())
    assert 3.5 < brief / quarter < 4.5
    assert long < 1.02 * brief < 60e6
    assert live < 1e6


@linux_only
def test_nonlinear_and_fringe_runs_take_bounded_memory():
    peaks = run_python(
        code=f"""{PEAK}{MODELS}
    ukf, z = ft.UnscentedKalmanFilter(ranging, gate=0.99), np.broadcast_to(3.0, (400_000, 2))
    print(peak_of(lambda: ukf.loglik_of(z))[0])
    print(peak_of(lambda: any(ukf.step(row) is None for row in z))[0])
    k = np.arange(400) - 200
    packet = (100 + 50 * np.exp(-(k**2) / 800) * np.cos(k)).astype(np.uint8)
    stack = np.broadcast_to(packet[:, None, None], (400, 300, 300))
    print(peak_of(lambda: ft.fringes.height_map(stack))[0] / stack.size)
    """
    )
    recorded, live, per_sample = map(float, peaks.split())
    assert max(recorded, live) < 3e6
    assert per_sample < 1


@linux_only
@pytest.mark.parametrize(
    "call",
    [
        "ft.UnscentedKalmanFilter(ranging).loglik_of(ones(100, 10**9, 2), threads=2)",
        "ft.ExtendedKalmanFilter(slow).loglik_of(ones(10**9, 2))",
        "ft.ParticleFilter(plane, 10**5).loglik_of(ones(10**9, 2))",
        "ft.fringes.height_map(np.broadcast_to(np.cos(np.arange(999.0)), (10**6, 999)), axis=1)",
    ],
)
def test_an_interrupt_is_answered(call):
    assert interrupt_delay(MODELS, call) < 0.2
