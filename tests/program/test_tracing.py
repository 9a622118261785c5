"""Programs against the functions that they came from, and against numerical derivatives."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from numpy import array, cos
from scipy import special

import filtrum as ft
from filtrum import _core
from filtrum._program.program import OPERANDS
from filtrum._program.ufuncs import RULES

RNG = np.random.default_rng(0)
M, POINTS = RNG.normal(size=(4, 4)), RNG.normal(size=(3, 2))


def model_of(h, states=4):
    return ft.NonlinearModel(lambda x: x, h, Q=1, R=1, x0=np.full(states, 0.3), P0=1)


def routine_of(h, states=4):
    model = model_of(h, states)
    assert model.compiled
    return model._functions.sensor._routine(None, None)


def run(routine, x, slopes=False, in_lanes=False):
    arguments = np.column_stack([x, np.zeros((len(x), 2))])
    return routine.core().evaluate(arguments, slopes, in_lanes)


def assert_traced_exactly(h, x):
    def direct(rows):
        return np.array([np.ravel(h(row.copy())) for row in rows], float)

    n = x.shape[1]
    routine, expected = routine_of(h, n), direct(x)
    slopes = [(direct(x + 1e-6 * e) - direct(x - 1e-6 * e)) / 2e-6 for e in np.eye(n)]
    for in_lanes in False, True:
        np.testing.assert_allclose(run(routine, x, False, in_lanes), expected, 1e-12, 1e-13)
        values, jacobian = np.split(run(routine, x, True, in_lanes), [routine.outputs], axis=1)
        np.testing.assert_allclose(values, expected, 1e-12, 1e-13)
        np.testing.assert_allclose(jacobian, np.stack(slopes, -1).reshape(len(x), -1), 2e-6, 1e-7)


def unpacks(x):
    px, py, *velocity = x
    return px * velocity[0], py / 2


def copies_then_assigns(x):
    y = x.copy()
    y[0] += 2 * y[1]
    y[2:] *= y[0]
    y[1] %= 0.7
    y **= 2
    return y - x


def changes_its_argument(x):
    x[:2] += x[2:]
    x[x < 0] = 0.5
    return x


def fills_zeros_like(x):
    y, J = np.zeros_like(x), np.zeros_like(x, shape=(4, 4))
    y[1:3] = np.sin(x[:2])
    J[0, 1], J[2] = x[3], 1
    return np.cos(y) + J @ x + np.ones_like(x) + np.full_like(x, 2.5, dtype=float)


def loops(x):
    total = kept = x[0]
    for i, row in enumerate(M):
        total += i * row.dot(x) ** i
    return [total, kept, sum(value * value for value in x), 1.0]


def rotation(angle):
    return array([[cos(angle), -np.sin(angle)], [np.sin(angle), cos(angle)]], dtype=float)


class Camera:
    focus = 1.5

    def project(self, x):
        return np.clip(np.array([x[0], x[1], 1.0]) * self.focus, -1, 1)

    __call__ = project


IDIOMS = [
    unpacks,
    copies_then_assigns,
    changes_its_argument,
    fills_zeros_like,
    loops,
    Camera(),
    Camera().project,
    np.sin,
    partial(lambda x, gain: gain * x, gain=2),
    lambda state, scale=3: state[-1] * scale,
    lambda x: x[[2, 0]] * x[::-2] + x[np.array([True, False, True, False])],
    lambda x: np.array([x[0] * x[1], 2, x[3]]),
    lambda x: np.sin(np.array([x[0], 1.0])),
    lambda x: np.asarray(x, dtype=float).astype(float) + np.asarray(x) + np.atleast_1d(x[0]),
    lambda x: M @ x + x @ M + M.dot(x) + np.dot(M, x) + x @ x + np.matmul(x, M.tolist()),
    lambda x: (M @ x.reshape(4, 1)).T @ M,
    lambda x: rotation(x[2]).T @ x[:2],
    lambda x: (x[:2, None] - POINTS.T).ravel(),
    lambda x: np.stack([x[0], x[1] ** 2]),
    lambda x: np.concatenate([x[:1], [x[3], 1.0], np.stack([x, -x]).sum(axis=0)]),
    lambda x: np.hstack([x[0], x[2:], np.r_[x[1], 2.0], np.append(x, x[0]), np.roll(x, 1)]),
    lambda x: [x.sum(), np.sum(x**2), x.mean(), np.prod(x), x.max(), np.min(x), np.dot(x, x)],
    lambda x: np.cumsum(x) + np.diag(np.outer(x, x)) + np.einsum("ij,j->i", M, x),
    lambda x: np.cross(x[:3], x[1:]) + np.cross([1, 2, 3.0], x[:3]),
    lambda x: np.linalg.norm(x[:2] - POINTS, axis=1),
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf)],
    lambda x: np.linalg.norm([x[0] - 1, x[1], 2.0]),
    lambda x: np.linalg.solve(M * x, x**2) + np.linalg.inv(M + np.diag(x))[0],
    lambda x: [x[0] ** 3, x[1] ** -2, 2 ** x[2], abs(x[0]) ** x[1], abs(x[3]) ** 1.5, x[0] ** 0],
    lambda x: [abs(x[0]) ** -0.5, abs(x[1]) ** 0.3, x[2] ** 20],
    lambda x: [(x[0] + np.pi) % (2 * np.pi) - np.pi, x[1] % -0.3, 5 % x[2], x[3] // 0.4],
    lambda x: np.where(x > 0, np.sqrt(abs(x)), x**2),
    lambda x: np.where((x[0] > 0) & ~(x[1] <= x[2]) | (x[3] == 1), x[0], -x[1]),
    lambda x: np.where(np.array([x[0], x[1]]) >= 0, 1.0, x[2:]),
    lambda x: [np.sum(x > 0) * x[0], ((x[0] > 0) + (x[1] > 0)) * x[2], np.any(x > 1) * x[3]],
    lambda x: np.clip(x, -0.5, x[0] ** 2) + x.clip(max=0.2) + np.clip(x[1], 0, None),
    lambda x: np.select([x < -0.5, x < 0.5], [x, x**2], 1 - x),
    lambda x: [np.sinc(x[0]), np.sinc(x[1] / 100), np.polyval([1, 2, 3], x[2])],
    lambda x: np.arctan2(1.0, x) + np.hypot(x, 2) + np.minimum(0, x) + np.round(x, 1),
    lambda x: np.interp(x, [-1, 0, 0.5], [3, 1, 2]) + np.interp(x[0], [0, 1], x[2:], 5, 7),
    lambda x: np.sqrt([x[0] ** 2, 4]) + np.linalg.solve([[x[0], 1], [2, 9]], [1, x[1]]),
    lambda x: special.gammaln(np.exp(3 * x)) / 100 + special.expit(x) + special.xlogy(x, x**2),
    lambda x: np.nansum(np.where(x > 0, np.nan, x)),
    lambda x: [x[:1] * 2, x[1]][0],
]


@pytest.mark.parametrize("h", IDIOMS, ids=range(len(IDIOMS)))
def test_what_people_write(h):
    assert_traced_exactly(h, np.random.default_rng(1).normal(size=(7, 4)))


UFUNCS = [
    ufunc
    for name in RULES
    if isinstance(ufunc := getattr(np, name, None), np.ufunc)
    and not name.startswith(("bitwise", "invert"))
]


def entrywise(ufunc):
    return lambda x: ufunc(*x[: ufunc.nin]) * 1.0


@pytest.mark.parametrize("ufunc", UFUNCS, ids=lambda ufunc: ufunc.__name__)
def test_each_ufunc_and_its_slope(ufunc):
    x = np.random.default_rng(2).uniform(-0.9, 0.9, (40, 2)) + 2 * (ufunc is np.arccosh)
    with np.errstate(all="ignore"):
        x = x[np.isfinite(entrywise(ufunc)(x.T))]
    assert_traced_exactly(entrywise(ufunc), x)


@pytest.mark.parametrize("name", sorted(OPERANDS.keys() - {"chain", "where"}))
def test_each_operation_over_the_whole_range(name):
    sizes = [0, 1e-300, 1e-9, 0.5, 1, 2.5, np.pi, 100, 700, 750, 1e6, 1e15, 1e200, np.inf, np.nan]
    values = np.r_[sizes, np.negative(sizes)]
    x = np.stack(np.meshgrid(values, values), -1).reshape(-1, 2)
    h = entrywise(getattr(np, name))
    with np.errstate(all="ignore"):
        expected = h(x.T)
    for in_lanes in False, True:
        actual = run(routine_of(h, 2), x, in_lanes=in_lanes)[:, 0]
        np.testing.assert_allclose(actual, expected, rtol=1e-15, atol=1e-307)


@pytest.mark.parametrize(("ufunc", "limit"), [(np.sin, 2e6), (np.cos, 2e6), (np.exp, 705)])
def test_the_polynomials_are_good_to_the_last_bits(ufunc, limit):
    rng = np.random.default_rng(0)
    x = limit * rng.uniform(-1, 1, 100_000) ** 7
    x = np.r_[x, np.pi / 2 * rng.integers(limit // 2, size=10_000)][:, None]
    actual = run(routine_of(ufunc, 1), x, in_lanes=True)
    np.testing.assert_allclose(actual, ufunc(x), rtol=7e-16)


def test_the_core_has_every_operation():
    assert OPERANDS.keys() <= set(_core.OPERATIONS)


@pytest.mark.parametrize("seed", range(25))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    rules = [np.add, np.subtract, np.multiply, np.hypot, np.maximum, lambda a, b: np.sin(a) - a * b]
    plan = [(rules[rng.integers(6)], *rng.integers(7 + k, size=2)) for k in range(25)]

    def h(x):
        values = [*x, 0.0, 1.0, -1.0]
        for rule, a, b in plan:
            values.append(rule(values[a], values[b]))
        return np.tanh(np.array(values[::3]))

    assert_traced_exactly(h, rng.uniform(-1, 1, (5, 4)))


def test_constants_are_folded_and_terms_shared():
    def h(x):
        unused = np.exp(x[1])  # noqa: F841
        return [np.sin(x[0] + x[1]), np.sin(x[1] + x[0]) * 1 + 0 * x[2], *(np.eye(4) @ x)]

    assert [step[0] for step in routine_of(h).program.steps] == ["add", "sin"]


@pytest.mark.parametrize(
    "h",
    [
        lambda x: np.linalg.norm(x) * x,
        lambda x: np.hypot(x[0], x[1]) * x,
        lambda x: (x @ x) ** 0.7 * x,
        lambda x: np.where(x > 0, np.log(x), 0),
        lambda x: 1 / (1 + np.exp(800 - x)),
    ],
)
def test_a_slope_that_exists_at_zero_is_found(h):
    assert not run(routine_of(h, 2), np.zeros((1, 2)), slopes=True).any()


@pytest.mark.parametrize(
    ("h", "is_affine"),
    [
        (lambda x: M @ x / 3 - 1, True),
        (lambda x: x % 2, False),
        (lambda x: np.where(x > 0, x + 1, x), False),
        (lambda x: x[0] * x[1], False),
        (lambda x: 1 / x, False),
    ],
)
def test_only_straight_lines_skip_the_sigma_points(h, is_affine):
    assert routine_of(h).program.is_affine_in(4) == is_affine


def test_captured_values_are_read_when_the_model_is_made():
    gain = np.array([2.0])
    model = model_of(lambda x, aux: gain[0] * x[0] + np.sum(aux), 1)
    gain[0] = 100
    details = ft.ExtendedKalmanFilter(model).filter([0], aux=[[1, 1]], details=True)
    assert details.predicted_reading == pytest.approx(2.6)
    with pytest.raises(ValueError, match="captures have changed"):
        ft.ExtendedKalmanFilter(model).filter([0], aux=np.ones((1, 40)))


def test_a_first_trace_that_comes_late_notices_changed_values():
    def h(x, aux):
        return aux[40] + offset

    offset = 0.0
    model = model_of(h)
    offset = 1.0
    with pytest.raises(ValueError, match="captures have changed"):
        ft.ExtendedKalmanFilter(model).step(0, aux=np.ones(41))
    offset = 0.0
    ft.ExtendedKalmanFilter(model).step(0, aux=np.ones(41))


def test_tracing_leaves_numpy_and_the_module_alone():
    before = np.array, dict(globals())
    routine_of(IDIOMS[16])
    assert before == (np.array, globals())


def test_a_program_is_stored_without_its_function():
    model = model_of(lambda x, aux: np.linalg.norm(x[:2] - aux))
    restored = pickle.loads(pickle.dumps(model))
    assert (restored.compiled, restored.h) == (True, None)
    first, second = (
        ft.UnscentedKalmanFilter(m).smooth([1, 2, 3], aux=POINTS).mean for m in (model, restored)
    )
    np.testing.assert_array_equal(first, second)
    with pytest.raises(ValueError, match="before saving"):
        ft.UnscentedKalmanFilter(restored).step(1, aux=np.ones((5, 2)))


@pytest.mark.parametrize(
    "damage",
    [
        {"steps": [("sin", 6)]},
        {"steps": [("sin", -1)]},
        {"steps": [("sin", 0, 1)]},
        {"steps": [("system", 0)]},
        {"steps": [("sin", 0.5)]},
        {"steps": [()]},
        {"steps": None},
        {"results": [99]},
        {"results": []},
        {"arguments": 2},
        {"constants": ["a"]},
    ],
)
def test_a_damaged_program_is_refused(damage):
    stored = copy.deepcopy(model_of(lambda x: np.sin(x[0])).__getstate__())
    stored["fields"]["h"]["programs"][0][1].update(damage)
    with pytest.raises(ValueError, match="damaged"):
        object.__new__(ft.NonlinearModel).__setstate__(stored)


@pytest.mark.parametrize("instruction", [(99, 6, 0, 0, 0), (0, 7, 0, 0, 0), (0, 6, 0, 0, -1)])
def test_the_core_checks_what_it_is_to_run(instruction):
    routine = routine_of(lambda x: np.sin(x[0]))
    code = np.array([instruction], np.int32)
    with pytest.raises(ValueError, match="malformed program"):
        routine._describe(values=(code, *routine._values[1:]), is_affine=False)
