"""The Riccati solver against SciPy's, and the recursion against a NumPy loop. All are complex."""

import numpy as np
from scipy.linalg import solve_discrete_are

import filtrum as ft
from race import Entry, Race, each_peer, run


def solver_race(states, inputs, count, target):
    rng = np.random.default_rng(states)

    def normal(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    def equation():
        A, G = normal(states, states), normal(states, states)
        A *= 1.1 / np.abs(np.linalg.eigvals(A)).max()
        Q = G @ G.conj().T
        return A, normal(states, inputs), (Q + Q.conj().T) / 2, np.eye(inputs, dtype=complex)

    equations = [equation() for _ in range(count)]

    def one_call_each(solve):
        return lambda: Entry(lambda: [solve(*matrices) for matrices in equations])

    peers = {"SciPy": one_call_each(solve_discrete_are)}
    name = f"`solve_dare`, {states} states"
    return Race(name, count, one_call_each(ft.solve_dare), peers, {"SciPy": target}, unit="call")


def numpy_recursion(model, steps):
    F, H, Q, R, P = (np.array(m, complex) for m in (model.F, model.H, model.Q, model.R, model.P0))
    F_adjoint, H_adjoint = F.conj().T.copy(), H.conj().T.copy()
    predicted, filtered = np.empty((2, steps, 2, 2), complex)
    gains = np.empty((steps, 2, 1), complex)
    for t in range(steps):
        predicted[t] = P = F.dot(P).dot(F_adjoint) + Q
        cross = P.dot(H_adjoint)
        gains[t] = K = cross / (H.dot(cross) + R)
        P = P - K.dot(H.dot(P))
        filtered[t] = P = (P + P.conj().T) * 0.5
    return predicted, filtered, gains


def recursion_race(steps=10_000):
    model = ft.fibonacci.golden(0.7, q=1)
    return Race(
        "`riccati_recursion`, 2 states",
        steps,
        lambda: Entry(lambda: ft.riccati_recursion(model, steps)),
        {"NumPy loop": lambda: Entry(lambda: numpy_recursion(model, steps))},
        {"NumPy loop": 200},
    )


RACES = [
    solver_race(2, 1, 20, 50),
    solver_race(8, 2, 20, 10),
    solver_race(50, 10, 2, 4),
    recursion_race(),
]


@each_peer(RACES)
def test_riccati(benchmark, race, name):
    run(benchmark, race, name)
