import numpy as np
import pytest

import filtrum as ft
from support import assert_close
from support.random_models import adjoint, covariance, hostile, normal

real_and_complex = pytest.mark.parametrize("is_complex", [False, True])


def plant(seed, n, m, is_complex):
    rng = np.random.default_rng(seed)
    A, B = normal(rng, (n, n), is_complex) / np.sqrt(n), normal(rng, (n, m), is_complex)
    return A, B, covariance(rng, n, is_complex), covariance(rng, m, is_complex)


@real_and_complex
def test_finite_horizon_equals_one_big_least_squares_problem(is_complex):
    A, B, Q, R = plant(0, 3, 2, is_complex)
    steps, final = 6, np.diag([5.0, 0, 1])
    gain, cost = ft.control.lqr(A, B, Q, R, horizon=steps, final_cost=[5, 0, 1])
    assert (gain.shape, cost.shape) == ((steps, 2, 3), (steps + 1, 3, 3))
    assert_close(cost[-1], final)
    for first in range(steps):
        # The total cost is a quadratic form in (x, u[0], u[1], ...).
        width = 3 + 2 * (steps - first)
        state, form = np.eye(3, width), 0
        for t in range(steps - first):
            u = np.eye(2, width, 3 + 2 * t)
            form = form + adjoint(state) @ Q @ state + u.T @ R @ u
            state = A @ state + B @ u
        form = form + adjoint(state) @ final @ state
        best = np.linalg.solve(form[3:, 3:], form[3:, :3])
        assert_close(gain[first], best[:2])
        assert_close(cost[first], form[:3, :3] - form[:3, 3:] @ best)


@real_and_complex
def test_infinite_horizon_is_the_limit_and_its_cost_is_paid(is_complex):
    A, B, Q, R = plant(1, 4, 2, is_complex)
    plants = np.stack([A, 1.3 * A])
    forever, long = ft.control.lqr(plants, B, Q, R), ft.control.lqr(plants, B, Q, R, horizon=300)
    assert_close(forever.gain, long.gain[:, 0])
    assert_close(forever.cost, long.cost[:, 0])
    x, paid = np.ones(4), 0
    for _ in range(300):
        u = -forever.gain[0] @ x
        x, paid = A @ x + B @ u, paid + x.conj() @ Q @ x + u.conj() @ R @ u
    assert paid == pytest.approx(forever.cost[0].sum())


@pytest.mark.parametrize(("horizon", "steps"), [(0, 0), (1, 1)])
def test_short_horizons(horizon, steps):
    gain, cost = ft.control.lqr(2, 1, 3, 1, horizon=horizon, final_cost=1)
    assert_close(gain, np.ones((steps, 1, 1)))
    assert_close(cost.ravel(), [5.0, 1.0][1 - steps :])


def test_lqr_refusals():
    with pytest.raises(ValueError, match="final_cost needs a horizon"):
        ft.control.lqr(1, 1, 1, 1, final_cost=1)
    with pytest.raises(ValueError, match="Q is a variance"):
        ft.control.lqr(1, 1, -1, 1)
    with pytest.raises(ft.NumericalError, match="unstabilisable"):
        ft.control.lqr(2, 0, 1, 1)
    with pytest.raises(ft.NumericalError, match="steps before the horizon"):
        ft.control.lqr(2, 0, 1, 1, horizon=2000)


@real_and_complex
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (5, 1), (6, 2), (7, 3), (3, 5), (12, 2)])
def test_deadbeat_takes_the_fewest_steps(n, m, is_complex):
    for seed in range(10):
        A, B, _, _ = plant(seed, n, m, is_complex)
        fewest = -(-n // m)
        K = ft.control.deadbeat_observer(A, adjoint(B))
        for loop in A - B @ ft.control.deadbeat(A, B), (np.eye(n) - K @ adjoint(B)) @ A:
            before = np.linalg.matrix_power(loop, fewest - 1)
            assert np.abs(loop @ before).max() < 1e-8 * np.abs(before).max()


def test_deadbeat_equals_ackermanns_formula_in_any_units():
    A, B, _, _ = plant(2, 4, 1, False)
    reach = np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(4)])
    expected = np.linalg.inv(reach)[-1:] @ np.linalg.matrix_power(A, 4)
    units = np.array([1e-12, 1, 1e12, 1e3])
    gain = ft.control.deadbeat(A * units / units[:, None], 1e-9 * B / units[:, None])
    assert_close(1e-9 * gain / units, expected)


def test_deadbeat_with_modes_that_die_by_themselves():
    A, B = np.array([[2.0, 1, 3], [0, 0, 5], [0, 0, 0]]), np.array([[1.0, 2], [0, 0], [0, 0]])
    loop = A - B @ ft.control.deadbeat(A, B)
    assert np.abs(loop @ loop).max() < 1e-14
    np.testing.assert_array_equal(ft.control.deadbeat(np.zeros((2, 2)), [0, 0]), [[0, 0]])


def test_deadbeat_batches_and_refusals():
    assert_close(ft.control.deadbeat(np.reshape([2, 3], (2, 1, 1)), 2).ravel(), [1, 1.5])
    with pytest.raises(ft.NumericalError, match=r"plant\[1\].*inputs"):
        ft.control.deadbeat([np.diag([2, 0]), np.diag([2, 0.5])], [1, 0])
    with pytest.raises(ft.NumericalError, match="readings"):
        ft.control.deadbeat_observer(np.eye(2), [1, 1])


def test_deadbeat_observer_is_exact_after_n_readings():
    model = ft.models.constant_acceleration(q=0, r=0, dt=0.1, x0=[1, -2, 3])
    states, z = model.simulate(3)
    K, x = ft.control.deadbeat_observer(model.F, model.H), np.zeros(3)
    for reading in z:
        x = model.F @ x + K @ (reading - model.H @ model.F @ x)
    assert_close(x, states[-1])


PLANT = {"A": [[1, 1], [0, 1]], "B": [0.5, 1]}
MODEL = {"F": [[1, 1], [0, 1]], "H": [1, 0], "Q": 1, "R": 1}


@pytest.mark.parametrize(
    ("call", "usual"),
    [
        (lambda **given: [ft.solve_dare(**given)], PLANT | {"Q": 1, "R": 1, "S": None}),
        (ft.control.lqr, PLANT | {"Q": 1, "R": 1}),
        (ft.control.lqr, PLANT | {"Q": 1, "R": 1, "horizon": 4, "final_cost": 1}),
        (lambda **given: [ft.control.deadbeat(**given)], PLANT),
        (lambda **given: [ft.control.deadbeat_observer(**given)], {"F": PLANT["A"], "H": [1, 0]}),
        (lambda **given: ft.steady_state(ft.LinearModel(**given)), MODEL),
        (lambda **given: ft.riccati_recursion(ft.LinearModel(**given, P0=1), 2), MODEL),
    ],
)
def test_hostile_arguments_are_answered_or_refused(call, usual):
    rng, answered = np.random.default_rng(0), 0
    for _ in range(1500):
        if changes := hostile(rng, *usual):
            try:
                results = call(**usual | changes)
            except (ValueError, TypeError, MemoryError, ft.NumericalError):
                continue
            answered += 1
            assert all(np.isfinite(array).all() for array in results), changes
    assert answered > 30
