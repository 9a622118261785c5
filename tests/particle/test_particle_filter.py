"""The particle filter against the Kalman filter, a grid, and closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats

import filtrum as ft
from support import assert_close
from support.nonlinear import curved_model, through_callbacks
from support.random_models import hostile, random_model, with_gaps

SCHEMES = ["systematic", "stratified", "residual", "multinomial"]
WALK = ft.LinearModel(F=1, H=1, Q=1, R=1, P0=1)
VOLATILITY = ft.SampledModel(
    initial=lambda rng: rng.normal(0, 0.7),
    transition=lambda x, rng: 0.9 * x + 0.3 * rng.standard_t(8),
    log_likelihood=lambda x, z: -(np.log(2 * np.pi) + x + z**2 * np.exp(-x)) / 2,
)


def error(result, exact):
    """In the exact deviations."""
    return np.sqrt(np.mean(np.abs(result.mean - exact.mean) ** 2 / exact.var))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_converges_to_the_kalman_filter_at_the_monte_carlo_rate(scheme):
    model = ft.models.constant_velocity(q=0.3, r=1, P0=1)
    z = model.simulate(25, series=12, seed=0).readings
    exact = ft.KalmanFilter(model).filter(z)
    coarse, fine = (
        error(ft.ParticleFilter(model, count, 0, ft.Resample(scheme)).filter(z), exact)
        for count in (250, 25_000)
    )
    assert fine < 0.02
    assert 6.5 < coarse / fine < 15


@pytest.mark.parametrize("seed", range(6))
def test_any_linear_model(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 2, 2, is_complex=seed % 2, leading=(2, 8) * (seed > 3), inputs=1)
    model = model.replace(R=20 * model.R, Q=np.ones((2, 2)) if seed == 2 else model.Q)
    u = rng.normal(size=8)
    z = with_gaps(rng, model.simulate(8, series=2, u=u, seed=seed).readings)
    pf = ft.ParticleFilter(model, 40_000, seed)
    for call in "filter", "smooth":
        result, exact = (
            getattr(f, call)(z, u=u, details=True) for f in (pf, ft.KalmanFilter(model))
        )
        assert error(result, exact) < 2 * np.sqrt(np.mean(1 / result.ess)) < 0.2
        assert np.abs(result.loglik - exact.loglik).max() < 0.15
        for name in (
            "cov",
            "predicted_mean",
            "predicted_cov",
            "predicted_reading",
            "innovation",
            "innovation_cov",
            "nis",
        ):
            assert_close(getattr(result, name), getattr(exact, name), 0.1)
    assert_close(pf.smooth(z, u=u, keep="var").var, result.var, 1e-14)


def test_uneven_times_and_forecasts():
    model = ft.models.constant_velocity(q=1, r=1, P0=1)
    times, z = [0, 0.5, 0.5, 3], [0, 1, 0.5, 2]
    filters = ft.ParticleFilter(model, 50_000, 0), ft.KalmanFilter(model)
    results = [f.filter(z, times=times) for f in filters]
    assert error(*results) < 0.02
    ahead = [f.forecast(times=[4, 6], start=r.last) for f, r in zip(filters, results, strict=True)]
    assert error(*ahead) < 0.02
    assert_close(ahead[0].reading_cov, ahead[1].reading_cov, 0.03)


def test_a_missing_reading():
    result = ft.ParticleFilter(WALK, 200_000, 0).filter([np.nan, 3], update_first=True)
    assert result.mean[1, 0] == pytest.approx(2, abs=0.02)
    assert result.loglik == pytest.approx(-2.968245, abs=0.02)
    assert result.ess[0] == 200_000


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weights", [(0.6, 0.3, 0.1), (0, 0.5, 0, 0.3, 0.2, 0)])
def test_resampling_is_unbiased(scheme, weights):
    count, series = len(weights), 20_000
    pf = ft.ParticleFilter(WALK.replace(Q=0), count, 0, ft.Resample(scheme, threshold=1))
    start = pf.filter(np.zeros((series, 0, 1))).last
    with np.errstate(divide="ignore"):
        labelled = {"particles": np.arange(count)[:, None], "_log_weights": np.log(weights)}
    chosen = pf.filter(np.full((series, 1, 1), np.nan), start=start._of(**start._fields | labelled))
    counts = (chosen.last.particles == np.arange(count)).sum(axis=1)
    expected = count * np.array(weights)
    np.testing.assert_allclose(counts.mean(axis=0), expected, atol=0.025)
    assert not counts[:, expected == 0].any()
    if scheme in ("systematic", "residual"):
        assert (counts >= np.floor(expected)).all()
    spread = {"systematic": (0, 0.25), "multinomial": (0.6, 1.6)}.get(scheme, (0.1, 0.6))
    assert spread[0] < counts.var(axis=0).max() <= spread[1]


def on_a_grid(prior, kernel, likelihoods):
    filtered, predicted, loglik = [prior], [], 0.0
    for likelihood in likelihoods:
        predicted.append(kernel @ filtered[-1])
        loglik += np.log(total := likelihood @ predicted[-1])
        filtered.append(likelihood * predicted[-1] / total)
    smoothed = [filtered[-1]]
    for now, later in zip(filtered[-2:0:-1], predicted[:0:-1], strict=True):
        smoothed.append(now * (kernel.T @ (smoothed[-1] / later)))
    return np.array(filtered[1:]), np.array(smoothed[::-1]), loglik


@pytest.mark.parametrize("lag", [20, 1000])
def test_stochastic_volatility_against_a_grid(lag):
    z = np.random.default_rng(0).normal(size=45) * np.exp(np.sin(np.arange(45) / 4))
    x, dx = np.linspace(-8, 8, 801, retstep=True)
    filtered, smoothed, loglik = on_a_grid(
        stats.norm.pdf(x, 0, 0.7) * dx,
        stats.t.pdf(x[:, None], 8, 0.9 * x, 0.3) * dx,
        stats.norm.pdf(z[:, None], 0, np.exp(x / 2)),
    )
    pf, levels = ft.ParticleFilter(VOLATILITY, 60_000, 0), [0.1, 0.5, 0.9]
    for result, exact in (
        (pf.filter(z, quantiles=levels), filtered),
        (pf.smooth(z, quantiles=levels, lag=lag), smoothed),
    ):
        np.testing.assert_allclose(result.mean[:, 0], exact @ x, atol=0.04)
        np.testing.assert_allclose(result.var[:, 0], exact @ x**2 - (exact @ x) ** 2, rtol=0.1)
        quantiles = [np.interp(levels, density.cumsum(), x + dx / 2) for density in exact]
        np.testing.assert_allclose(result.quantiles[..., 0], quantiles, atol=0.12)
        assert result.loglik == pytest.approx(loglik, abs=0.06)


def test_student_t_readings():
    x = np.linspace(-12, 12, 4001)
    joint = stats.norm.pdf(x, 0, 2**0.5) * stats.t.pdf(5, 3, x, 2)
    result = ft.ParticleFilter(WALK.replace(R=4), 100_000, 0, robust=ft.StudentT(3)).filter([5])
    assert result.mean.item() == pytest.approx(joint @ x / joint.sum(), abs=0.02)
    assert result.loglik == pytest.approx(np.log(joint.sum() * (x[1] - x[0])), abs=0.01)


@pytest.mark.parametrize("call", ["filter", "smooth"])
def test_results_follow_from_the_particles(call):
    model = curved_model(np.random.default_rng(0), 3, 2)
    z = model.simulate(12, seed=0).readings
    result = getattr(ft.ParticleFilter(model, 301, 0), call)(
        z, particles=True, quantiles=[0, 0.3, 1]
    )
    for t, (x, w) in enumerate(zip(result.particles, result.weights, strict=True)):
        assert_close(result.mean[t], w @ x)
        assert_close(result.cov[t], np.cov(x.T, aweights=w, bias=True))
        assert result.ess[t] == pytest.approx(1 / (w @ w))
        alive = x[w > 0]
        assert_close(result.quantiles[t, ::2], [alive.min(axis=0), alive.max(axis=0)])
        assert (w @ (x < result.quantiles[t, 1]) < 0.3).all()
        assert (w @ (x <= result.quantiles[t, 1]) >= 0.3).all()
    assert_close(result.last.weights, w)
    assert_close(result.last.particles, x)


SELECTIONS = [*map(ft.Resample, SCHEMES), ft.KeepBest(0.3), ft.KeepLikely(0.2)]


@pytest.mark.parametrize("selection", SELECTIONS, ids=repr)
@pytest.mark.parametrize("kind", ["linear", "complex", "nonlinear", "sampled"])
def test_live_chunked_restored_and_threaded_runs_agree_bit_for_bit(selection, kind):
    rng = np.random.default_rng(0)
    if kind in ("linear", "complex"):
        model = random_model(rng, 2, 1, is_complex=kind == "complex").replace(R=3)
    else:
        model = curved_model(rng, 2, 1).replace(R=1) if kind == "nonlinear" else VOLATILITY
    z = with_gaps(rng, rng.normal(size=(3, 12)))
    pf = ft.ParticleFilter(model, 150, 7, selection)
    whole, first = pf.filter(z, threads=1), pf.filter(z[:, :5], threads=3)
    rest = pf.filter(z[:, 5:], start=pickle.loads(pickle.dumps(first.last)), threads=2)
    np.testing.assert_array_equal(rest.cov, whole.cov[:, 5:])
    np.testing.assert_array_equal(pf.loglik_of(z), whole.loglik)
    assert_close(first.loglik + rest.loglik, whole.loglik)
    restored = pf
    for t, reading in enumerate(z[0]):
        restored = pickle.loads(pickle.dumps(restored))
        restored.predict()
        restored.update(reading)
        np.testing.assert_array_equal(pf.step(reading), whole.mean[0, t])
        np.testing.assert_equal((restored.x, restored.P), (whole.mean[0, t], whole.cov[0, t]))
    assert pf.loglik == restored.loglik == whole.loglik[0]
    np.testing.assert_array_equal(pf.particles, whole.last.particles[0])
    assert pf.ess == pytest.approx(whole.ess[0, -1])
    np.testing.assert_array_equal(pf.quantile(0.4), pf.filter(z[0], quantiles=0.4).quantiles[-1, 0])


def test_seeds():
    first, second = (ft.ParticleFilter(WALK) for _ in range(2))
    assert first.step(1) != second.step(1)
    assert ft.ParticleFilter(WALK, seed=first.seed).step(1) == first.x


@pytest.mark.parametrize("count", [7, 13, 100, 1000, 5001])
@pytest.mark.parametrize("rounded", [False, True])
def test_keep_best_keeps_the_least_residuals(count, rounded):
    h = (lambda x: np.round(x[0] * x[1])) if rounded else (lambda x: x[0] * x[1])
    model = ft.NonlinearModel(lambda x: x, h, 1, 1, [1, 2], 1)
    result = ft.ParticleFilter(model, count, 0, ft.KeepBest(0.4)).filter([2, 3, 1], particles=True)
    for t, z in enumerate([2, 3, 1]):
        x = result.particles[t]
        best = np.sort(np.argsort(abs(h(x.T) - z), kind="stable")[: round(0.4 * count)])
        np.testing.assert_array_equal(np.flatnonzero(result.weights[t]), best)
        assert_close(result.mean[t], x[best].mean(axis=0))
        assert_close(result.cov[t], np.cov(x[best].T))


@pytest.mark.parametrize(
    "f", [lambda x: [x[0] + x[1], x[1]], lambda x: [x[0] + x[1], np.maximum(x[1], -99)]]
)
def test_the_next_particles_come_from_the_refitted_gaussian(f):
    model = ft.NonlinearModel(f, lambda x: x[0] ** 2, [0.1, 0.2], 1, [0, 1], 1)
    result = ft.ParticleFilter(model, 100_000, 0, ft.KeepBest()).filter([4, None], particles=True)
    F, later = np.array([[1, 1], [0, 1]]), result.particles[1]
    assert_close(later.mean(axis=0), F @ result.mean[0], 0.01)
    assert_close(np.cov(later.T), F @ result.cov[0] @ F.T + model.Q, 0.02)
    assert stats.normaltest(later[:, 0]).pvalue > 1e-3


def test_keep_likely_keeps_those_above_the_level_or_all():
    result = ft.ParticleFilter(WALK, 500, 0, ft.KeepLikely(0.5)).filter([1, 30], particles=True)
    likely = np.exp(-((result.particles[0, :, 0] - 1) ** 2) / 2) >= 0.5
    np.testing.assert_array_equal(result.weights[0] > 0, likely)
    assert result.ess.tolist() == [likely.sum(), 500]


@pytest.mark.parametrize(("selection", "expected"), [(ft.Resample(), 2.4), (ft.KeepBest(), 2.6)])
def test_two_updates_in_a_row(selection, expected):
    pf = ft.ParticleFilter(WALK, 100_000, 0, selection)
    pf.predict()
    pf.update(3)
    pf.update(3)
    assert pf.x.item() == pytest.approx(expected, abs=0.05 if expected == 2.4 else 0.3)
    assert pf.ess > 1000


def test_angles():
    angles = {"state_angles": [0], "measurement_angles": [0]}
    model = ft.NonlinearModel(lambda x: x, lambda x: x, 0, 0.01, 3.1, 0.01, **angles)
    result = ft.ParticleFilter(model, 100_000, 0).filter([-3.0], quantiles=[0.1587], details=True)
    assert result.mean.item() == pytest.approx(-3.091593, abs=0.002)
    assert result.var.item() == pytest.approx(0.005, rel=0.03)
    assert result.quantiles.item() == pytest.approx(-3.091593 - 0.005**0.5, abs=0.003)
    assert result.innovation.item() == pytest.approx(2 * np.pi - 6.1, abs=0.002)
    assert np.abs(result.last.particles).max() <= np.pi


def test_noise_that_depends_on_the_state_and_several_sensors():
    model = ft.models.unicycle(q=[0.04, 0.001], r=0.1, x0=[0, 0, 1], P0=[0.01, 0.01, 0.001])
    compass = model.sensor(lambda x, aux: x[2] + aux, 0.01, angles=[0])
    pf, kf = ft.ParticleFilter(model, 50_000, 0), ft.UnscentedKalmanFilter(model)
    for each in pf, kf:
        each.step([0.5, 1], u=[1, 0.2])
        each.update(7.6, sensor=compass, aux=0.1)
        each.update(0.8, H=[0, 1, 0], R=0.2)
    np.testing.assert_allclose(pf.x, kf.x, atol=0.005)
    assert_close(pf.P, kf.P, 0.03)
    assert pf.loglik == pytest.approx(kf.loglik, abs=0.02)


def test_callbacks_give_what_the_program_gives():
    model = curved_model(np.random.default_rng(0), 2, 2).replace(R=1, Q=lambda x: 0.1 + x**2)
    with pytest.warns(ft.TracingWarning):
        slow = through_callbacks(model).replace(Q=lambda x: [0.1 + float(v) ** 2 for v in x])
    first, second = (ft.ParticleFilter(m, 100, 0).smooth(np.ones((4, 2))) for m in (model, slow))
    assert_close(second.mean, first.mean)


def test_a_sampled_model_that_cannot_be_traced():
    def make():
        return ft.SampledModel(
            lambda rng: rng.gamma(3),
            lambda x, rng: x if rng.random() < 2 else 0,
            lambda x, z: stats.poisson.logpmf(z, x[0]),
        )

    with pytest.warns(ft.TracingWarning) as caught:
        model = make()
    assert (len(caught), model.compiled) == (3, False)
    first, second = (ft.ParticleFilter(model, 1500, 0).filter([4, 2]) for _ in range(2))
    assert first.mean[-1, 0] == second.mean[-1, 0] == pytest.approx(9 / 3, abs=0.1)


def test_a_sampled_model_with_vectors_inputs_and_times():
    model = ft.SampledModel(
        lambda rng: rng.normal(size=2),
        lambda x, rng, u, dt: rng.normal(x + u * dt, np.sqrt(dt)),
        lambda x, z, aux: (
            -np.sum(np.where(np.isnan(z), 0, (z - aux * x) ** 2 + np.log(2 * np.pi))) / 2
        ),
    )
    linear = ft.LinearModel.continuous(np.zeros((2, 2)), 0.5, 1, 1, P0=1, B=1)
    z, given = [[1, 2], [np.nan, 1], [0, 3]], {"u": [1, -1], "times": [0, 0.5, 2]}
    pf = ft.ParticleFilter(pickle.loads(pickle.dumps(model)), 50_000, 0)
    result, exact = pf.filter(z, aux=0.5, **given), ft.KalmanFilter(linear).filter(z, **given)
    assert error(result, exact) < 0.02
    assert result.loglik == pytest.approx(exact.loglik, abs=0.03)
    assert pf.forecast(times=[3], start=result.last, u=[[0, 0]], aux=0).var[0] == pytest.approx(
        result.var[-1] + 1, rel=0.03
    )


@pytest.mark.parametrize("length", [3, 8, 100])
def test_a_long_reading_is_not_taken_for_a_batch(length):
    offsets = np.arange(length) / length
    model = VOLATILITY.replace(log_likelihood=lambda x, z: -np.mean((z - x - offsets) ** 2))
    for each in [model, pickle.loads(pickle.dumps(model))][: 2 if length < 64 else 1]:
        assert ft.ParticleFilter(each, 50, 0).filter(np.ones((5, length))).mean.shape == (5, 1)


BOUNDED = VOLATILITY.replace(log_likelihood=lambda x, z: np.where(abs(z - x[0]) < 1, 0, -np.inf))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BOUNDED, "no particle could have given the reading"),
        (VOLATILITY.replace(log_likelihood=lambda x, z: np.log(50 - z)), "NaN or \\+inf"),
        (WALK.replace(R=np.array([1, 0, 1]).reshape(3, 1, 1)), "R is singular"),
    ],
)
def test_failures_are_reported_and_change_nothing(model, message):
    pf = ft.ParticleFilter(model, 200, 0)
    with pytest.raises(ft.NumericalError, match=f"step 1, .*{message}"):
        pf.filter([0, 100, 0])
    masked = pf.smooth([[0, 100, 0], [0, np.nan, 0]], on_error="mask", quantiles=[0.5])
    assert masked.ok.tolist() == [False, True]
    assert np.isnan(masked.quantiles[0]).all()
    assert np.isfinite(masked.quantiles[1]).all()
    pf.step(0)
    with pytest.raises(ft.NumericalError, match=message):
        pf.step(100)
    np.testing.assert_array_equal(pf.step(None), pf.filter([0, None, 0]).mean[1])


def test_particles_that_are_not_finite():
    model = VOLATILITY.replace(transition=lambda x: np.sqrt(x))
    for z in 1, None:
        with pytest.raises(ft.NumericalError, match="a particle is not finite"):
            ft.ParticleFilter(model, seed=0).step(z)


def test_a_collapse_onto_one_particle_is_a_warning():
    pf = ft.ParticleFilter(WALK, 100, 0)
    with pytest.warns(ft.CollapseWarning, match="series 1, step 1 and 1 more"):
        result = pf.filter([[0, 0, 0], [0, 1e6, 1e6]])
    assert np.isfinite(result.loglik).all()
    with pytest.raises(ft.CollapseWarning):
        pf.step(1e6)
    assert pf.loglik == 0
    with pytest.warns(ft.CollapseWarning):
        pf.step(1e6)
    assert pf.ess == 1


def test_setting_the_state_draws_new_particles():
    pf = ft.ParticleFilter(VOLATILITY, 20_000, 0)
    pf.x, pf.P = 5, 4
    assert (pf.particles.mean(), pf.particles.var()) == pytest.approx((5, 4), rel=0.03)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("selection", [ft.Resample(), ft.KeepBest()])
def test_units_do_not_matter(scale, selection):
    scaled, z = WALK.replace(Q=scale**2, R=scale**2, P0=scale**2), np.sin(np.arange(20))
    expected = ft.ParticleFilter(WALK, 500, 0, selection).filter(z)
    assert_close(
        ft.ParticleFilter(scaled, 500, 0, selection).filter(z * scale).mean, expected.mean * scale
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ft.ParticleFilter(WALK.replace(P0=None)), "finite P0"),
        (lambda: ft.ParticleFilter(WALK, 0), "n_particles must be at least 1"),
        (lambda: ft.ParticleFilter(WALK, seed=-1), "seed must be at least 0"),
        (lambda: ft.ParticleFilter(WALK, selection="systematic"), "KeepBest or Resample"),
        (lambda: ft.ParticleFilter(WALK, 4, selection=ft.KeepBest(0.2)), "too few"),
        (lambda: ft.ParticleFilter(WALK, selection=ft.KeepBest()).smooth([1]), "needs Resample"),
        (lambda: ft.ParticleFilter(WALK).filter([1], quantiles=[50]), "levels from 0 to 1"),
        (
            lambda: ft.ParticleFilter(WALK).filter(
                [1], start=ft.ParticleFilter(WALK, 9).filter([1]).last
            ),
            "has 9 particles",
        ),
        (lambda: ft.ParticleFilter(WALK).filter([np.inf]), "must be finite"),
        (lambda: ft.ParticleFilter(VOLATILITY).update(1, R=1), "takes no H, R or sensor"),
        (lambda: ft.ParticleFilter(VOLATILITY).step([1, 2]), "must return one number"),
        (lambda: ft.ParticleFilter(VOLATILITY, robust=ft.StudentT()), "needs a model with an R"),
        (
            lambda: ft.ParticleFilter(
                VOLATILITY.replace(log_likelihood=lambda x, z: -np.sum((z - x) ** 2))
            ).filter(np.ones((3, 9))),
            "n_readings",
        ),
        (lambda: VOLATILITY.replace(transition=lambda x: [x[0], 1]), "must return the 1 state"),
        (lambda: VOLATILITY.replace(log_likelihood=lambda x: 0), "has no z"),
        (lambda: VOLATILITY.replace(initial=lambda rng: rng.normal(0, -1)), "scale < 0"),
        (lambda: ft.ExtendedKalmanFilter(VOLATILITY), "NonlinearModel or LinearModel"),
        (lambda: ft.Resample("best"), "scheme must be one of"),
        (lambda: ft.KeepBest(30), "at most 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_too_many_particles_are_refused_at_once():
    with pytest.raises(MemoryError, match="use fewer"):
        ft.ParticleFilter(ft.models.random_walk(300, q=1, r=1, P0=1), 10**9)


@pytest.mark.filterwarnings("ignore::filtrum.CollapseWarning")
def test_hostile_input_gives_an_error_or_a_finite_answer():
    rng, answers = np.random.default_rng(0), 0
    base = random_model(rng, 2, 2, inputs=2)
    for trial in range(400):
        try:
            model = base.replace(**hostile(rng, "F", "H", "Q", "R", "x0", "P0"))
            pf = ft.ParticleFilter(model, rng.integers(1, 40), trial, SELECTIONS[trial % 6])
            z, given = hostile(rng, "z").get("z", np.ones((3, 2))), hostile(rng, "u", "quantiles")
            mean = (pf.smooth if trial % 5 else pf.filter)(z, details=True, **given).mean
        except (TypeError, ValueError, ft.NumericalError):
            continue
        assert np.isfinite(mean).all()
        answers += 1
    assert answers > 30
