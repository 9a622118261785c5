"""The algebraic Riccati equation, against SciPy and against 60-digit arithmetic."""

import warnings

import mpmath
import numpy as np
import pytest
from scipy.linalg import LinAlgError, block_diag, solve_discrete_are

import filtrum as ft
from support import assert_close
from support.random_models import adjoint, covariance, normal

KINDS = ["plain", "cross term", "no state cost", "singular A and R", "rank-one cost"]


def random_equation(rng, kind="plain", n=None):
    n = n or rng.integers(1, 9)
    m, is_complex = rng.integers(1, min(n, 3) + 1), rng.random() < 0.5
    A = normal(rng, (n, n), is_complex) * rng.choice([0.3, 0.8, 1.3]) / np.sqrt(n)
    B = normal(rng, (n, m), is_complex)
    weights = covariance(rng, n + m, is_complex)
    Q, R, S = weights[:n, :n], weights[n:, n:], weights[:n, n:] * (kind == "cross term")
    if kind == "no state cost":
        Q = 0 * Q
    if kind == "singular A and R":
        A[:, 0], R = 0, 0 * R
    if kind == "rank-one cost":
        Q = covariance(rng, n, is_complex, rank=1)
    return A, B, (Q + adjoint(Q)) / 2, (R + adjoint(R)) / 2, S


def scipy_solution(A, B, Q, R, S):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return solve_discrete_are(A, B, Q, R, s=S)
        except (LinAlgError, ValueError):
            return np.full_like(A, np.inf)


@mpmath.workdps(60)
def polished(X, *equation):
    """Newton's method, to 40 digits. It also proves that `X` is near the stabilising solution."""
    X, A, B, Q, R, S = (mpmath.matrix(np.asarray(m).tolist()) for m in (X, *equation))
    for _ in range(4):
        K = (R + B.H * X * B) ** -1 * (B.H * X * A + S.H)
        power, X = A - B * K, Q + K.H * R * K - S * K - K.H * S.H
        for _ in range(70):
            X, power = X + power.H * X * power, power * power
            if mpmath.mnorm(power, 1) < 1e-40:
                break
        else:
            pytest.fail("the closed loop is not stable")
    return np.array(X.tolist(), complex)


def error(X, exact):
    """In units of each state's own cost."""
    root = np.sqrt(np.abs(np.diag(exact)))
    return (np.abs(X - exact) / np.outer(root, root)).max()


@pytest.mark.parametrize("kind", KINDS)
def test_a_thousand_random_equations_agree_with_scipy(kind):
    for seed in range(200):
        equation = random_equation(np.random.default_rng([seed, KINDS.index(kind)]), kind)
        X, theirs = ft.solve_dare(*equation), scipy_solution(*equation)
        np.testing.assert_array_equal(X, adjoint(X))
        assert X.dtype == equation[0].dtype
        if np.abs(X - theirs).max() > 1e-11 * max(1, np.abs(X).max()):
            exact = polished(X, *equation)
            assert error(X, exact) <= min(error(theirs, exact), 1e-11)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("trouble", ["scaled", "near the circle", "both"])
def test_ill_conditioned_equations_are_no_less_accurate_than_scipys(seed, trouble):
    rng = np.random.default_rng(seed)
    A, B, Q, R, S = random_equation(rng, n=3)
    if trouble != "scaled":
        # A nearly lossless plant and faint costs leave the closed loop as close to the circle.
        distance = 10.0 ** -rng.uniform(3, 8)
        A, Q = np.linalg.qr(A)[0] * (1 + rng.choice([-1, 1]) * distance), Q * distance**2
    if trouble != "near the circle":
        units = rng.permutation([1e-6, 1.0, 1e6])
        A, B, Q = A * units / units[:, None], B / units[:, None], Q * np.outer(units, units)
    X = ft.solve_dare(A, B, Q, R)
    exact = polished(X, A, B, Q, R, S)
    assert error(X, exact) <= max(error(scipy_solution(A, B, Q, R, S), exact), 1e-15)
    assert error(X, exact) < (1e-14 if trouble == "scaled" else 1e-8)


@pytest.mark.parametrize("R", [1e-300, 1e-15, 1, 1e15, 1e16, 1e22])
def test_badly_scaled_scalar_equation(R):
    exact = 0.5 + np.sqrt(0.25 + R)
    assert ft.solve_dare(1, 1, 1, R)[0, 0] == pytest.approx(exact, rel=1e-15 + 1e-19 * exact)


@pytest.mark.parametrize("scale", [1e-150, 1e-12, 1e12, 1e150])
@pytest.mark.parametrize("kind", KINDS)
def test_units_of_cost_and_input_do_not_matter(scale, kind):
    A, B, Q, R, S = random_equation(np.random.default_rng(5), kind, 4)
    X = ft.solve_dare(A, B, Q, R, S)
    assert_close(ft.solve_dare(A, B, Q * scale, R * scale, S * scale) / scale, X, 1e-12)
    assert_close(ft.solve_dare(A, B * scale, Q, R * scale**2, S * scale), X, 1e-12)


def test_indefinite_weight_of_a_game():
    A, B, Q, _, _ = random_equation(np.random.default_rng(1), n=4)
    B, R = np.hstack([B, 0.1 * np.ones((4, 1))]), block_diag(np.eye(B.shape[1]), -20)
    assert_close(ft.solve_dare(A, B, Q, R), solve_discrete_are(A, B, Q, R), 1e-11)


def test_fifty_states():
    rng = np.random.default_rng(2)
    A, B = normal(rng, (50, 50), True) / 9, normal(rng, (50, 5), True)
    assert_close(ft.solve_dare(A, B, 1, 1), solve_discrete_are(A, B, np.eye(50), np.eye(5)), 1e-11)


def test_a_stable_plant_with_no_cost_costs_exactly_nothing():
    np.testing.assert_array_equal(ft.solve_dare([[0.5, 1], [0, 0.9]], [0, 1], 0, 1), 0)


def test_batches_broadcast_and_threads_change_nothing():
    rng = np.random.default_rng(3)
    A, B, R = (
        normal(rng, (40, 1, 3, 3)),
        normal(rng, (3, 2), True),
        covariance(rng, 2, leading=(5,)),
    )
    X = ft.solve_dare(A, B, 1, R, threads=1)
    np.testing.assert_array_equal(ft.solve_dare(A, B, 1, R, threads=3), X)
    np.testing.assert_array_equal(ft.solve_dare(A[17, 0], B, np.eye(3), R[4]), X[17, 4])
    assert ft.solve_dare(A[:0], B, 1, R).shape == (0, 5, 3, 3)


@pytest.mark.parametrize("convert", [np.asfortranarray, np.float32, np.int8, np.ndarray.tolist])
def test_arrays_as_they_come(convert):
    equation = [np.array(m, float) for m in ([[1, 2], [0, 3]], [[0], [1]], [[2, 1], [1, 2]], [[4]])]
    np.testing.assert_array_equal(ft.solve_dare(*map(convert, equation)), ft.solve_dare(*equation))


def mixed(poles, B, Q, seed):
    """A diagonal plant in coordinates that hide its structure."""
    T = np.linalg.qr(normal(np.random.default_rng(seed), (len(poles),) * 2))[0]
    return T @ np.diag(poles) @ T.T, T @ np.array(B, float), T @ np.diag(Q) @ T.T, 1


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ((2, 0, 1, 1), "unstabilisable: no input moves the mode at 2$"),
        ((1, 0, 1, 1), "unstabilisable"),
        ((2 * np.eye(2), [1, 1], 1, 1), "unstabilisable"),
        ((np.diag([3, 0.5]), [0, 1], [0, 1], 1), "unstabilisable"),
        *(
            (mixed([1.5, 0.5, 2], [0, 1, 1], [1, 1, 1], seed), "unstabilisable")
            for seed in range(4)
        ),
        ((1, 1, 0, 1), "unit circle, at 1, carries no cost"),
        ((np.exp(0.7j), 1, 0, 1), "unit circle"),
        (([[1, 1], [0, 1]], [0, 1], 0, 1), "unit circle"),
        (([[1, 1], [0, 1]], [0, 1], [0, 1], 1), "unit circle"),
        *((mixed([-1, 0.5, 2], [1, 1, 1], [0, 0, 0], seed), "unit circle") for seed in range(8)),
        ((1, 1, -1, 1), "unit circle"),
        ((0.5, [[1, 1]], 1, 0), "singular"),
        ((1e200, 1, 1, 1), "no stabilising"),
    ],
)
def test_the_cause_of_failure_is_named(equation, cause):
    with pytest.raises(ft.NumericalError, match=cause):
        ft.solve_dare(*equation)


def test_the_failing_member_of_a_batch_is_named():
    with pytest.raises(ft.NumericalError, match=r"equation\[2\]") as caught:
        ft.solve_dare(2, np.reshape([1, 1, 0, 0], (4, 1, 1)), 1, 1)
    assert caught.value.series == (2,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": np.full((2, 2), np.nan)}, r"A\[0, 0\] must be finite"),
        ({"B": np.ones((3, 2))}, "B must have shape"),
        ({"Q": np.array([[1.0, 2], [3, 1]])}, "Q must be symmetric"),
        ({"Q": np.array([[1, 1j], [1j, 1]])}, "Q must be Hermitian"),
        ({"R": np.eye(3)}, "R must be a scalar"),
        ({"S": np.ones((2, 1))}, r"S must have shape \(\.\.\., 2, 2\)"),
        ({"A": np.ones((3, 2, 2)), "R": np.ones((4, 2, 2))}, r"A has \(3,\), R has \(4,\)"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        ft.solve_dare(**dict.fromkeys("ABQR", np.eye(2)) | change)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("dt", [1e-2, 1e-5])
@pytest.mark.parametrize("R", [1e-8, 1e8])
def test_finely_sampled_chain_of_integrators(order, dt, R):
    plant = ft.LinearModel.continuous(np.eye(order, k=1), 1, 0, 1, B=np.eye(order)[-1]).discretise(
        dt
    )
    equation = plant.F, plant.B, np.diag(np.eye(order)[0]), [[R]], 0 * plant.B
    X = ft.solve_dare(*equation)
    assert error(X, polished(X, *equation)) < 1e-10
