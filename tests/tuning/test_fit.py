import pickle
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

import filtrum as ft
from filtrum._filters.gaussian import GaussianMethod
from filtrum._fit import _blocks, _wishes
from filtrum._fit.likelihood import Likelihood, Recording
from filtrum._fit.objective import Objective
from support import assert_close
from support.nonlinear import FILTERS
from support.random_models import covariance, normal, random_model, with_gaps
from tables import read_columns

LEVEL = ft.LinearModel(F=1, H=1, Q=1, R=1)


def assert_score_is_the_slope(model, z, estimate, update_first=False, **beside):
    recording = Recording(z, beside.get("u"), beside.get("times"), None)
    likelihood = Likelihood(model, [recording], GaussianMethod(), update_first, None)
    objective = Objective(likelihood, _blocks(model, likelihood, _wishes(model, estimate)))
    assert objective.is_exact
    point = objective.start
    steps = 1e-5 * np.eye(len(point))
    slopes = [(objective.value(point + h) - objective.value(point - h)) / 2e-5 for h in steps]
    assert_close(objective.value_and_gradient(point, None)[1], slopes, 1e-6)


@pytest.mark.parametrize("update_first", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("P0", [None, 0, np.inf, [np.inf, 2, np.inf]])
@pytest.mark.parametrize("m", [1, 2, 4])
def test_the_score(m, P0, is_complex, update_first):
    rng = np.random.default_rng(m)
    model = random_model(rng, 3, m, is_complex, inputs=1)
    model = model if P0 is None else model.replace(P0=P0)
    names = ["Q", "R", "F", "H"] + ["x0"] * bool(np.isfinite(model.P0).all())
    z = with_gaps(rng, normal(rng, (2, 12, m), is_complex))
    assert_score_is_the_slope(model, z, names, update_first, u=normal(rng, (12, 1)))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_score_of_a_density_and_of_other_forms(is_complex):
    rng = np.random.default_rng(0)
    base = random_model(rng, 3, 2, is_complex)
    times, z = np.repeat(rng.exponential(2, 5), 3).cumsum(), normal(rng, (15, 2), is_complex)
    for A in base.F - np.eye(3), np.eye(3, k=1), normal(rng, (15, 3, 3)) - 3 * np.eye(3):
        model = ft.LinearModel.continuous(A, base.H, base.Q, base.R, P0=1)
        assert_score_is_the_slope(model, z, ["Qc", "R", "H", "x0"], times=times)
    singular = base.replace(Q=covariance(rng, 3, is_complex, rank=1))
    assert_score_is_the_slope(singular, z, {"Q": "full", "R": "diagonal", "F": "scale"})
    assert_score_is_the_slope(base, z, {"Q": "scale", "R": [[0, 1], [1, 1]], "F": np.eye(3)})


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_the_nile(data, scale):
    flow = read_columns(data / "reference_kalman/nile.csv", ["flow_1e8_m3"]).to_numpy() * scale
    model, loglik, converged = result = ft.fit(LEVEL, flow)
    assert converged
    assert [model.R.item(), model.Q.item()] == pytest.approx(
        np.array([15098.5, 1469.2]) * scale**2, rel=1e-4
    )
    assert loglik == pytest.approx(ft.KalmanFilter(model).loglik_of(flow), abs=1e-9)
    errors = [result.std_errors[name].item() / scale**2 for name in "RQ"]
    assert errors == pytest.approx([3146, 1280], rel=0.01)


@pytest.mark.parametrize(("Q", "R"), [(1e-20, 1), (1, 1e-20), (1e20, 1), (0, 0), (1e-30, 1e30)])
@pytest.mark.parametrize("estimate", [("Q", "R"), "Q"])
def test_any_start(Q, R, estimate):
    z = LEVEL.replace(Q=0.3).simulate(300, seed=0).readings
    expected = ft.fit(LEVEL, z, estimate)
    result = ft.fit(LEVEL.replace(Q=Q, R=R if "R" in estimate else 1), z, estimate)
    assert result.converged
    assert result.loglik == pytest.approx(expected.loglik, abs=1e-5)


def test_recordings_of_unequal_length():
    result = ft.fit(LEVEL.replace(Q=0, P0=0), [[1, -1], [2, -2, 0]], "R")
    assert result.model.R.item() == pytest.approx(2, rel=1e-6)
    assert result.std_errors["R"].item() == pytest.approx(2 * np.sqrt(2 / 5), rel=1e-4)


def test_readings_with_no_noise_do_not_stop_it_in_silence():
    model = ft.LinearModel([[1, 1], [0, 1]], [1, 0], 1, 1, P0=1)
    with pytest.warns(ft.ConvergenceWarning, match="did not converge"):
        result = ft.fit(model, np.arange(200, 210), ("Q", "R", "x0"))
    assert not result.converged
    assert_close(result.model.F @ result.model.x0, [200, 1], 1e-4)
    assert np.isnan(result.std_errors["R"]).all()


def test_entries_held_fixed():
    model = ft.LinearModel(F=1, H=[[1], [1]], Q=0, R=1, x0=1, P0=0)
    result = ft.fit(model, [[1.5, 2], [0.5, 4]], {"H": [False, True]})
    assert result.model.H[0, 0] == 1
    assert result.model.H[1, 0] == pytest.approx(3)
    assert_close(result.std_errors["H"], [[0], [np.sqrt(0.5)]], 1e-4)


def test_uneven_times_and_gaps_against_a_search_with_no_gradient():
    rng = np.random.default_rng(0)
    true = ft.models.constant_velocity(2, q=[0.5, 2], r=0.3)
    times = [rng.exponential(0.5, length).cumsum() for length in (80, 150, 31)]
    z = [with_gaps(rng, true.simulate(times=t, seed=rng).readings) for t in times]

    def misfit(logs):
        q1, q2, r = np.exp(logs)
        kf = ft.KalmanFilter(ft.models.constant_velocity(2, q=[q1, q2], r=r))
        return -sum(kf.loglik_of(one, times=t) for one, t in zip(z, times, strict=True))

    best = minimize(
        misfit, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}
    )
    start = ft.models.constant_velocity(2, q=1, r=1)
    result = ft.fit(start, z, {"Q": "diagonal", "R": "scale"}, times=times)
    assert result.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert_close(result.model.Qc, np.diag([0, 0, *np.exp(best.x[:2])]), 1e-3)
    assert result.scales == {"R": pytest.approx(np.exp(best.x[2]), rel=1e-3)}
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("is_complex", [False, True])
def test_standard_errors_match_the_scatter(is_complex):
    F = 0.8 * np.exp(0.5j) if is_complex else 0.8
    true = ft.LinearModel(F=F, H=[[1], [2]], Q=1, R=[[1, 0.3], [0.3, 2]])
    start, names = (
        true.replace(F=0.5, R=1, H=[[1], [1]]),
        {"F": "full", "Q": "full", "R": "full", "H": [0, 1]},
    )
    fits = [ft.fit(start, z, names) for z in true.simulate(400, series=60, seed=1).readings]
    assert all(result.converged for result in fits)
    for name in names:
        errors = np.array([getattr(result.model, name) - getattr(true, name) for result in fits])
        claimed = np.mean([result.std_errors[name] for result in fits], axis=0)
        np.testing.assert_allclose(np.sqrt(np.mean(np.abs(errors) ** 2, axis=0)), claimed, rtol=0.3)


def test_everything_free_converges_and_says_what_is_left_open():
    rng = np.random.default_rng(1)
    true = random_model(rng, 2, 2)
    z = true.simulate(300, series=40, seed=0).readings
    start = ft.LinearModel(F=0.5 * np.eye(2), H=np.eye(2), Q=1, R=1, P0=0)
    result = ft.fit(start, z[:, 50:], ("F", "H", "Q", "R"), threads=2)
    assert result.converged
    assert_close(
        np.sort_complex(np.linalg.eigvals(result.model.F)),
        np.sort_complex(np.linalg.eigvals(true.F)),
        0.05,
    )
    assert "4 direction(s) open" in result.message
    assert np.isinf(result.std_errors["H"]).all()
    assert np.isfinite(result.std_errors["R"]).all()
    assert ft.fit(start, z[:, 50:], ("F", "H", "Q", "R"), threads=1).loglik == result.loglik


def test_a_variance_of_zero():
    z = np.resize([1.0, -1, -1, 1, 0], 100)
    result = ft.fit(LEVEL, z)
    assert result.converged
    assert result.model.Q < 1e-10
    assert result.model.R.item() == pytest.approx(np.var(z, ddof=1), rel=1e-4)
    assert np.isnan(result.std_errors["Q"])


def test_a_continuous_drift_and_noise_that_varies():
    rng = np.random.default_rng(2)
    times, shape = rng.exponential(1, 2000).cumsum(), rng.uniform(0.1, 2, (2000, 1, 1))
    true = ft.LinearModel.continuous(A=-0.3, H=1, Qc=2, R=0.5 * shape)
    z = true.simulate(times=times, seed=0).readings
    result = ft.fit(true.replace(A=-1, Qc=1, R=shape), z, ("A", "Qc", "R"), times=times)
    assert result.converged
    for name in "A", "Qc", "R":
        error = getattr(result.model, name) - getattr(true, name)
        assert (np.abs(error) < 3 * result.std_errors[name]).all()
        assert (result.std_errors[name] < 0.15 * np.abs(getattr(true, name))).all()


@pytest.mark.parametrize(
    ("method", "kind"), list(zip(["extended", "unscented"], FILTERS, strict=True))
)
def test_the_noise_of_a_nonlinear_model(method, kind):
    def model(q, r):
        motion = ft.models.constant_velocity(2, q=q, r=1, x0=[5, 5, 0, 0], P0=1, dt=0.1)
        return ft.models.ranges(motion, [[-90, 0], [0, 90], [90, -90]], r=r)

    z = model(0.2, [0.01, 0.04, 0.09]).simulate(200, series=4, seed=0).readings
    result = ft.fit(model(1e-6, 50), z, {"Q": "scale", "R": "diagonal"}, method=method)
    assert result.converged
    assert result.model.compiled
    assert result.loglik == pytest.approx(kind(result.model).loglik_of(z).sum())
    assert abs(result.scales["Q"] - 2e5) < 3 * result.std_errors["Q"] < 1e5
    assert (
        np.abs(result.model.R - np.diag([0.01, 0.04, 0.09])) <= 3 * result.std_errors["R"]
    ).all()
    assert_close(
        pickle.loads(pickle.dumps(result.model)).simulate(3, seed=1).states,
        result.model.simulate(3, seed=1).states,
    )


def test_a_linear_model_written_as_functions_gives_the_same():
    model = random_model(np.random.default_rng(3), 2, 2)
    z = model.simulate(300, seed=0).readings
    curved = ft.NonlinearModel(model.F, model.H, 1, 1, model.x0, model.P0)
    result, expected = ft.fit(curved, z, ("Q", "R", "x0")), ft.fit(model, z, ("Q", "R", "x0"))
    assert result.loglik == pytest.approx(expected.loglik, abs=1e-5)
    assert_close(result.std_errors["x0"], expected.std_errors["x0"], 1e-2)


@pytest.mark.parametrize(
    ("model", "z", "options", "message"),
    [
        (LEVEL, [1, 2], {"estimate": "P0"}, "each name in estimate"),
        (LEVEL, [1, 2], {"estimate": ()}, "must name some"),
        (LEVEL, [1, 2], {"estimate": {"Q": "some"}}, "must be one of"),
        (LEVEL, [1, 2], {"estimate": {"Q": [1, 1]}}, "mask of Q"),
        (LEVEL, [1, 2], {"estimate": "x0"}, "P0 is infinite"),
        (LEVEL, [np.nan], {}, "no readings"),
        (LEVEL, [1, np.inf], {}, "must be finite"),
        (LEVEL, [[1], [1, 2]], {"u": [1]}, "a list of as many"),
        (LEVEL.replace(Q=0), [1, 2], {"estimate": {"Q": "scale"}}, "no scale"),
        (LEVEL.replace(F=np.ones((2, 1, 1))), [1, 2], {"estimate": "F"}, "only its scale"),
        (LEVEL.replace(Q=0, R=0), [1, 2], {"estimate": "F"}, "predicts with certainty"),
        (ft.KalmanFilter(LEVEL), [1, 2], {}, "model must be"),
    ],
)
def test_refusals(model, z, options, message):
    with pytest.raises((ValueError, TypeError, ft.NumericalError), match=message):
        ft.fit(model, z, **options)


def test_scipy_is_an_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.optimize", None)
    with pytest.raises(ImportError, match=r"filtrum\[fit\]"):
        ft.fit(LEVEL, [1, 2])


def test_far_and_degenerate_starts_reach_the_same_maximum():
    make = ft.models.constant_velocity
    z = make(q=0.05, r=4).simulate(1000, seed=7).readings
    best = ft.fit(make(q=1, r=1), z).loglik
    for start in make(q=1e12, r=1e-16), ft.fit(make(q=1, r=1), z[:30]).model:
        assert ft.fit(start, z).loglik == pytest.approx(best, abs=1e-6)


def test_a_large_offset_leaves_the_standard_errors_alone():
    z = ft.models.constant_velocity(q=0.05, r=4).simulate(1000, seed=0).readings
    near, far = (ft.fit(ft.models.constant_velocity(q=1, r=1), z + shift) for shift in (0, 1e10))
    for name in "QR":
        np.testing.assert_allclose(far.std_errors[name], near.std_errors[name], rtol=1e-3)
