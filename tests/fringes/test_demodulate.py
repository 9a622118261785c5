import numpy as np
import pytest
from scipy.signal import lfilter

import filtrum as ft
from support import assert_close
from support.fringes import depth_scan, scenario, score

demodulate = ft.fringes.demodulate
METHODS = ["smoother", "ekf", "particle", "bootstrap", "selection"]
PAPER = scenario(200)


def on_the_papers_scenario(method, tuned, **options):
    drift = [0.1, 3, 0.0005, 0.2] if method == "selection" else [0.1, 3, 0.001, 0.03]
    given = {"drift": drift, "noise": 10, "start": PAPER.start} if tuned else {}
    return score(demodulate(PAPER.signal, method=method, seed=0, **given, **options), PAPER)


with_and_without_settings = pytest.mark.parametrize("tuned", [True, False])


@with_and_without_settings
def test_selection(tuned):
    errors = on_the_papers_scenario("selection", tuned)
    assert np.median(errors.amplitude) <= 6.6
    assert np.mean(errors.amplitude <= 8) >= 0.95
    assert np.mean(errors.worst_phase <= np.pi / 4) >= 0.95
    assert np.mean(errors.worst_phase_anywhere <= 3 * np.pi / 4) < 0.1  # Against the paper.


@with_and_without_settings
@pytest.mark.parametrize(("method", "limit"), [("bootstrap", 5.4), ("particle", 5.4), ("ekf", 5.7)])
def test_the_other_causal_filters(method, limit, tuned):
    errors = on_the_papers_scenario(method, tuned)
    assert np.median(errors.amplitude) <= limit
    assert np.median(errors.phase) <= 0.10
    assert 3 < errors.height.mean() < 6


@with_and_without_settings
def test_the_smoother(tuned):
    errors = on_the_papers_scenario("smoother", tuned)
    assert np.median(errors.amplitude) <= 3.6
    assert np.median(errors.phase) <= 0.05
    assert abs(errors.height.mean()) <= 0.4
    assert errors.height.std() <= 1.5


def test_the_threshold_rule():
    errors = on_the_papers_scenario(
        "selection", True, selection=ft.KeepLikely(0.5), n_particles=500
    )
    assert 6 < np.median(errors.amplitude) < 7


def test_the_public_model_is_the_one_that_demodulate_runs():
    drift, mean, signal = [0.1, 3, 0.001, 0.03], PAPER.start.mean[0], PAPER.signal[0]
    model = ft.fringes.model(drift=drift, noise=10, x0=mean, P0=PAPER.start.cov[0])
    x = ft.ExtendedKalmanFilter(model).smooth(signal, update_first=True).mean
    result = demodulate(signal, drift=drift, noise=10, start=ft.State(mean, model.P0))
    assert_close(result.background + result.amplitude * np.cos(result.phase), model.h(x.T), 1e-7)
    assert_close(result.frequency, x[:, 2], 1e-7)


@pytest.mark.parametrize("period", [3, 4, 7.3, 20, 55, 130])
@pytest.mark.parametrize("noise", [0, 2, 20])
def test_it_tunes_itself(period, noise):
    length = max(500, int(40 * period))
    truth = scenario(30, period, length, length / 10, noise, wobble=0, seed=int(period))
    result = demodulate(truth.signal)
    errors, useful = score(result, truth), truth.amplitude >= 50
    assert errors.amplitude.max() < 1 + 0.4 * noise
    assert errors.phase.max() < 0.01 + 0.008 * noise
    assert np.abs(result.frequency[useful] * period - 1).max() < 0.03
    assert np.abs(result.background[useful] - 120).mean() < 0.5 + 0.05 * noise
    turned = np.where(useful, result.phase - truth.phase, np.nan)
    assert (np.nanmax(turned, axis=1) - np.nanmin(turned, axis=1)).max() < 1  # No slips.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("period", [3, 130])
def test_every_method_at_the_ends_of_the_range(method, period):
    length = max(500, 20 * period)
    truth = scenario(4, period, length, length / 10, wobble=0)
    errors = score(demodulate(truth.signal, method=method, seed=0, n_particles=300), truth)
    assert errors.amplitude.max() < 10
    assert errors.phase.max() < 0.2


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_any_scale_and_offset(scale):
    signal = PAPER.signal[:3]
    plain, scaled = demodulate(signal), demodulate((signal + 1e5) * scale)
    assert_close(scaled.amplitude / scale, plain.amplitude, 1e-6)
    assert_close(scaled.background / scale - 1e5, plain.background, 1e-6)


@pytest.mark.parametrize("dtype", [np.uint8, ">i2", np.float32])
def test_any_axis_and_type(dtype):
    signals = PAPER.signal[:6].clip(0, 255).astype(dtype)
    progress = []
    result = demodulate(
        signals.reshape(2, 3, -1).swapaxes(1, 2), 1, progress=lambda *p: progress.append(p)
    )
    for actual, expected in zip(result, demodulate(signals.astype(float)), strict=True):
        assert_close(actual.swapaxes(1, 2).reshape(6, -1), expected)
    assert progress[-1] == (6, 6)


def test_each_signal_has_its_own_carrier_however_many_there_are():
    signals = np.tile([scenario(1, period, wobble=0).signal[0] for period in (4, 9, 15)], (200, 1))
    periods = 1 / demodulate(signals.reshape(2, 300, -1)).frequency[..., 250]
    np.testing.assert_allclose(periods.ravel(), [4, 9, 15] * 200, rtol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_gaps(method):
    truth = scenario(10)
    gaps = np.random.default_rng(0).random(truth.signal.shape) < 0.15
    result = demodulate(np.ma.array(truth.signal + 1e6 * gaps, mask=gaps), method=method, seed=0)
    assert np.median(score(result, truth).amplitude) < 8


@pytest.mark.parametrize("length", [300, 5000, 20_000])
def test_a_short_packet_in_a_long_scan_with_a_slow_swell(length):
    signal = depth_scan(length / 2, width=12, length=length, contrast=30)
    result = demodulate(signal + 5 * np.sin(2 * np.pi * np.arange(length) / 500))
    assert result.amplitude.max() == pytest.approx(30, rel=0.08)


@pytest.mark.parametrize("memory", [0.5, 0.8, 0.99])
def test_coloured_noise_is_no_carrier(memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(100, 600)))
    assert np.isnan(demodulate(noise).frequency).mean() > 0.9


def test_a_background_that_dips_further_than_the_fringes_swing():
    truth = scenario(10, period=15, length=1000, width=40, noise=2, wobble=0)
    dip = 200 * np.exp(-((np.arange(1000) - 450) ** 2) / 20_000) + np.arange(1000) / 5
    assert score(demodulate(truth.signal - dip), truth).amplitude.max() < 3


@pytest.mark.parametrize("method", METHODS)
def test_signals_without_fringes(method):
    noise = np.random.default_rng(0).normal(5, 1, (20, 400))
    result = demodulate(
        [np.full(400, 0.1), np.full(400, np.nan), *noise], method=method, seed=0, n_particles=50
    )
    assert np.isnan(result.phase).all()
    assert np.isnan(result.background[1]).all()
    assert_close(result.background[0], np.full(400, 0.1))
    assert result.amplitude[0].max() < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal": np.ones(5)}, "at least 16 samples"),
        ({"signal": np.full(20, np.inf)}, "must be finite"),
        ({"signal": np.full(20, 1j)}, "must be real"),
        ({"axis": 1}, "axis must be at most 0"),
        ({"method": "fft"}, "method must be one of"),
        ({"frequency": 4.5}, "cycles a sample"),
        ({"drift": [1, 2]}, "drift must have 4"),
        ({"start": ft.State([0, 0], 1)}, r"shape \(4,\)"),
        ({"selection": ft.Resample()}, "KeepBest or KeepLikely"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        demodulate(**{"signal": PAPER.signal[0]} | options)
