"""Donoghue (2012): each closed form against the general solvers, and each trap."""

from fractions import Fraction

import numpy as np
import pytest

import filtrum as ft
from filtrum import fibonacci as fib
from support import assert_close
from support.random_models import adjoint, normal

PHI = (1 + 5**0.5) / 2
INPUT = [1, 0]


def agree(ours, closed_form):
    for actual, expected in zip(ours, closed_form, strict=True):
        if np.ndim(expected):
            assert_close(actual, expected, 1e-12)


def systems():
    """200 draws of (z1, z2, alpha, q, r)."""
    rng = np.random.default_rng(0)
    for _ in range(200):
        angles = np.exp(1j * rng.uniform(-np.pi, np.pi, 2))
        z1, z2 = angles * [rng.uniform(1.05, 3), rng.uniform(0.05, 0.95)]
        r = 10 ** rng.uniform(-2, 2)
        yield z1, z2, rng.uniform(-np.pi, np.pi), r * 10 ** rng.uniform(-3, 3), r


def fibonacci_numbers(count):
    numbers = [0, 1]
    while len(numbers) < count:
        numbers.append(numbers[-1] + numbers[-2])
    return numbers


def test_noiseless_steady_states():
    for z1, z2, alpha, _, r in systems():
        model, closed = fib.system(z1, z2, r=r), fib.noiseless_steady_state(z2, z1, r=r)
        agree(ft.steady_state(model), closed)
        assert_close(
            ft.riccati_recursion(model, 400).predicted_cov[-1], closed.predicted_cov, 1e-12
        )
        poles = np.linalg.eigvals((np.eye(2) - closed.gain @ model.H) @ model.F)
        assert_close(np.poly(poles), np.poly([1 / np.conj(z1), z2]), 1e-12)
        golden = fib.noiseless_steady_state(*fib.golden_poles(alpha), r=r)
        agree(ft.steady_state(fib.golden(alpha, r=r)), golden)
        assert_close(golden.gain.ravel(), [1 / PHI, np.exp(-1j * alpha) / PHI**2], 1e-15)


def test_golden_recursion():
    for _, _, alpha, _, r in systems():
        agree(
            ft.riccati_recursion(fib.golden(alpha, r=r), 60), fib.golden_recursion(alpha, 60, r=r)
        )
    F = fibonacci_numbers(64)
    for n, P in enumerate(fib.golden_recursion(0, 60).predicted_cov, 1):
        ratios = [(n + 2, n + 1), (n, n + 1)] if n % 2 else [(n + 1, n), (n + 1, n + 2)]
        assert_close(np.diag(P), [float(Fraction(F[a], F[b])) for a, b in ratios], 1e-15)


def test_steady_states_with_noise():
    for z1, z2, alpha, q, r in systems():
        agree(
            ft.steady_state(fib.golden(alpha, q=q, r=r)), fib.golden_steady_state(alpha, q=q, r=r)
        )
        for poles in (z1, z2), (z1, 1 / z2), (z1, 0), (z1, 1e-12), (z1, np.exp(1j * alpha)):
            gain = ft.steady_state(fib.system(*poles, q=q, r=r)).gain
            assert_close(gain, fib.steady_gain(*poles, q=q, r=r), 1e-12)
        # Two stable poles can make the gain tiny, and the closed form has it as a difference.
        small = ft.steady_state(fib.system(z2, z2, q=q, r=r)).gain
        np.testing.assert_allclose(small, fib.steady_gain(z2, z2, q=q, r=r), rtol=0, atol=1e-12)
        assert_close(ft.steady_state(fib.system(z1, z2)).gain, fib.steady_gain(z1, z2), 1e-12)


def test_control():
    for z1, z2, alpha, w, r in systems():
        A, golden = fib.system(z1, z2).F, fib.golden(alpha).F
        assert_close(ft.control.deadbeat(A, INPUT), fib.deadbeat_gain(z1, z2), 1e-12)
        assert_close(ft.control.deadbeat_observer(A, [1, 0]), [[1.0], [0.0]], 1e-12)
        agree(ft.control.lqr(A, INPUT, 0, r), fib.minimum_energy_lqr(z1, z2, r=r))
        assert_close(
            ft.control.lqr(A, INPUT, [w, 0], r).gain, fib.lqr_gain(z1, z2, w=w, r=r), 1e-12
        )
        agree(
            ft.control.lqr(golden, INPUT, [w, 2 * r], r), fib.golden_lqr(alpha, w1=w, w2=2 * r, r=r)
        )
        finite = ft.control.lqr(
            golden, INPUT, 0, r, horizon=30, final_cost=r * golden @ adjoint(golden)
        )
        assert_close(finite.gain, fib.golden_finite_horizon_gain(alpha, 30), 1e-12)


def test_reference_values(form):
    roots = [1 - fib.golden_steady_state(0.3, q=s).gain[0, 0] for s in (0, 1, 10)]
    assert roots == pytest.approx(
        [0.381966011250105, 0.267949192431123, 0.077383710667435], abs=1e-15
    )
    assert fib.spiral_constants(np.pi / 2) == pytest.approx(
        (0.723606797749979, 0.306348962530033), abs=1e-15
    )
    assert fib.spiral(2.5, np.pi / 2) == pytest.approx(
        -0.958140902346776 + 1.148056613913223j, abs=1e-14
    )
    steady = ft.steady_state(fib.system(1.2 + 0.9j, 0.3, r=2))
    assert_close(steady.predicted_cov, [[2.5, 4 / 3 + 1j], [4 / 3 - 1j, 10 / 9]], 1e-14)
    assert_close(steady.gain.ravel(), [5 / 9, 8 / 27 - 2j / 9], 1e-14)
    n = np.arange(1, 9)
    result = ft.KalmanFilter(fib.golden(0.7, q=1), form).filter(n * np.exp(0.5j * n))
    assert result.loglik == pytest.approx(-46.32736213916, abs=1e-10)
    assert_close(result.mean[-1], [-5.09836203 - 7.83740057j, -6.06222758 - 2.30733761j], 1e-9)


@pytest.mark.parametrize("s", [1e8, 1e9, 1e15])
def test_the_golden_root_does_not_cancel(s):
    assert fib.golden_steady_state(0, q=s).gain[1, 0] == pytest.approx(1 / (s + 3), rel=1e-14)
    assert ft.steady_state(fib.golden(0, q=s)).gain[1, 0] == pytest.approx(1 / (s + 3), rel=1e-12)


def test_impulse_response():
    n = np.arange(41)
    for z1, z2, alpha, _, _ in systems():
        np.testing.assert_allclose(
            fib.impulse_response(z1, z2, 41), (z1**n - z2**n) / (z1 - z2), rtol=1e-12
        )
        expected = fibonacci_numbers(41) * np.exp(1j * alpha * (n - 1))
        np.testing.assert_allclose(
            fib.impulse_response(*fib.golden_poles(alpha), 41), expected, rtol=1e-12
        )
        np.testing.assert_allclose(fib.spiral(n, alpha), expected, rtol=1e-12)


@pytest.mark.parametrize("alpha", [0, 0.7, -np.pi])
def test_spiral(alpha):
    t, e = np.linspace(-20, 20, 333), np.exp(1j * alpha)
    f = fib.spiral
    np.testing.assert_allclose(
        f(t + 2, alpha), e * f(t + 1, alpha) + e * e * f(t, alpha), rtol=1e-12
    )
    near = t[np.abs(t) < 5]
    gap = np.abs(f(near, alpha) / fib.logarithmic_spiral(near, alpha) - 1)
    np.testing.assert_allclose(gap, PHI ** (-2 * near), rtol=1e-12)
    turn = f(-40 + 0.25, alpha) / f(-40, alpha)
    assert np.angle(turn) == pytest.approx((alpha + np.pi) / 4, abs=1e-12)


def test_spiral_radius_is_exponential_in_the_angle():
    a, b = fib.spiral_constants(np.pi / 2)
    assert a * np.exp(b * 9 * np.pi / 2) == pytest.approx(55.004, abs=5e-4)


@pytest.mark.parametrize(("prior", "steps"), [(1, 29), (1e-6, 44), (1e-12, 59), (1e-30, 102)])
def test_the_recursion_needs_a_prior_that_excites_the_unstable_mode(prior, steps):
    steady = ft.steady_state(fib.golden(0.7, P0=0)).predicted_cov
    P = ft.riccati_recursion(fib.golden(0.7, P0=prior), 120).predicted_cov
    settled = np.abs(P - steady).max(axis=(1, 2)) < 1e-12 * PHI
    assert settled.argmax() + 1 == pytest.approx(steps, abs=1)


def test_a_recursion_from_zero_stays_there():
    model = fib.golden(0.7, P0=0)
    assert not ft.riccati_recursion(model, 200).gain.any()
    assert not ft.control.lqr(model.F, INPUT, 0, 1, horizon=200).gain.any()
    assert (
        np.abs(
            np.linalg.eigvals(model.F - model.B @ ft.control.lqr(model.F, INPUT, 0, 1).gain)
        ).max()
        < 1
    )


def test_two_unstable_poles_are_outside_the_noiseless_closed_form():
    pole = 1.5 * np.exp(0.4j)
    assert ft.steady_state(fib.system(pole, pole)).predicted_cov[0, 0] == pytest.approx(4.0625)
    with pytest.raises(ValueError, match="one of z1 and z2 outside"):
        fib.noiseless_steady_state(pole, pole)


@pytest.mark.parametrize("other", [0.5, 0.9j, 2])
def test_a_pole_on_the_circle_has_no_steady_state_without_noise(other):
    for angle in np.linspace(0, np.pi, 100):
        with pytest.raises(ft.NumericalError, match="unit circle"):
            ft.steady_state(fib.system(np.exp(1j * angle), other))


def test_the_variance_then_falls_only_as_one_over_the_steps():
    assert ft.riccati_recursion(fib.system(1j, 0.5), 10_000).predicted_cov[
        -1, 0, 0
    ] == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize("gap", [1e-8, 1e-12, 0])
def test_impulse_response_as_the_poles_meet(gap):
    z1, z2 = 1.1 + 0.3j, 1.1 + 0.3j + gap
    exact = sum(z1**k * z2 ** (9 - k) for k in range(10))
    assert fib.impulse_response(z1, z2, 11)[10] == pytest.approx(exact, rel=1e-14)


def test_the_real_recurrence_gives_exact_fibonacci_numbers_up_to_the_78th():
    model = fib.golden(0, r=0, x0=[0, 1], real=True)
    assert model.simulate(78).readings.ravel().tolist() == fibonacci_numbers(79)[1:]


def test_rounding_does_not_grow_with_the_unstable_pole(form):
    P = ft.KalmanFilter(fib.golden(0.7), form).filter(np.zeros(5000)).cov
    np.testing.assert_array_equal(P, adjoint(P))
    assert_close(P[-1], fib.golden_steady_state(0.7).filtered_cov, 1e-14)


def test_the_control_form_needs_the_conjugate_transpose():
    model = fib.golden(0.7, q=1)
    P = fib.golden_steady_state(0.7, q=1).predicted_cov
    assert_close(ft.solve_dare(adjoint(model.F), INPUT, model.Q, 1), P, 1e-14)
    assert_close(ft.solve_dare(model.F.T, INPUT, model.Q, 1), P.conj(), 1e-14)


def test_the_caller_chooses_real_or_circular_noise():
    S = 3  # The first predicted variance, 2, plus r.
    real, circular = (
        ft.KalmanFilter(fib.golden(0, real=real)).loglik_of([1.5]) for real in (True, False)
    )
    assert real == pytest.approx(-(np.log(2 * np.pi * S) + 1.5**2 / S) / 2)
    assert circular == pytest.approx(-np.log(np.pi * S) - 1.5**2 / S)


def test_real_process_noise_is_better_served_by_a_real_filter():
    model = fib.golden(0.7, q=1)
    F = np.block([[model.F.real, -model.F.imag], [model.F.imag, model.F.real]])
    P = ft.steady_state(ft.LinearModel(F=F, H=np.eye(4)[::2], Q=[1, 0, 0, 0], R=0.5)).predicted_cov
    assert P[0, 0] + P[2, 2] == pytest.approx(2.7125, abs=5e-5)
    assert ft.steady_state(model).predicted_cov[0, 0] == pytest.approx(2.7321, abs=5e-5)


def test_open_loop_simulation_is_calibrated_only_while_the_noise_is_above_rounding():
    model = fib.golden(0.7, q=1)
    readings = model.simulate(110, series=4000, seed=0).readings
    nis = ft.KalmanFilter(model).filter(readings, details=True).nis.mean(axis=0)
    assert np.abs(nis[:60] - 1).max() < 0.07
    assert abs(nis[-1] - 1) > 0.5
    with pytest.raises(ft.NumericalError, match="overflowed at step 147"):
        model.simulate(1500, seed=0)


def test_the_closed_loop_stays_calibrated():
    rng, model = np.random.default_rng(1), fib.golden(0.7, q=1)
    gain, kf = ft.control.lqr(model.F, model.B, 1, 1).gain, ft.KalmanFilter(model)
    x, errors = normal(rng, 2, True) / 2**0.5, []
    for w, v in normal(rng, (10_000, 2), True) / 2**0.5:
        u = -gain @ kf.x
        x = model.F @ x + model.B @ (u + w)
        error = x - kf.step(x[0] + v, u=u)
        errors.append(error.conj() @ np.linalg.solve(kf.P, error))
    assert np.mean(errors).real == pytest.approx(2, abs=0.08)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fib.noiseless_steady_state(0.5, 0.2), "outside the unit circle"),
        (lambda: fib.noiseless_steady_state(np.exp(0.3j), 0.2), "outside the unit circle"),
        (lambda: fib.minimum_energy_lqr(2, np.exp(0.3j)), "outside the unit circle"),
        (lambda: fib.noiseless_steady_state(2, 0.5, r=0), "r must be positive"),
        (lambda: fib.golden_steady_state(1, q=-1), "q must not be negative"),
        (lambda: fib.golden_recursion(1, -1), "steps must be at least 0"),
        (lambda: fib.steady_gain(1j, 0.5), "off the unit circle"),
        (lambda: fib.lqr_gain(1, 0.5), "off the unit circle"),
        (lambda: fib.spiral_constants(0), "straight line"),
        (lambda: fib.golden(0.7, real=True), "real coefficients"),
        (lambda: fib.system(np.nan, 1), "z1 must be finite"),
        (lambda: fib.golden([1, 2]), "alpha must be one number"),
    ],
)
def test_closed_forms_refuse_what_is_outside_their_conditions(call, message):
    with pytest.raises(ValueError, match=message):
        call()
