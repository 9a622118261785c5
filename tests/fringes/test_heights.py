"""`height_map` and `Tracker`."""

import pickle

import numpy as np
import pytest

import filtrum as ft
from filtrum.fringes import _scan
from filtrum.fringes._models import quadratures
from support import assert_close
from support.fringes import depth_scan, scenario

height_map = ft.fringes.height_map
SURFACE = np.random.default_rng(0).uniform(100, 200, (13, 11))


def track(stack, frequency=1 / 8, step=1.0, **options):
    tracker = ft.fringes.Tracker(frequency, step, **options)
    for frame in stack:
        tracker.update(frame)
    return tracker


def tracked_map(stack, step=1.0, refine=None):
    return track(stack, step=step).height_map(refine=refine)


both_ways = pytest.mark.parametrize("find", [height_map, tracked_map])


@both_ways
def test_the_envelope_finds_the_fringe_and_the_phase_refines_it(find):
    result = find(depth_scan(SURFACE), step=-0.05)
    height, quality = result
    assert result.refined
    assert result.frequency == pytest.approx(1 / 8, rel=0.005)
    assert np.std(result.envelope_height / -0.05 - SURFACE) < 0.5
    assert np.std(height / -0.05 - SURFACE) < 0.02
    assert abs(np.mean(height / -0.05 - SURFACE)) < 0.3
    assert quality.min() > 20
    np.testing.assert_array_equal(
        find(depth_scan(SURFACE), step=-0.05, refine=False).height, result.envelope_height
    )


@pytest.mark.parametrize(("period", "width"), [(3, 8), (4, 5), (16, 25), (130, 200)])
def test_any_sampling(period, width):
    heights = SURFACE / 150 * 6 * width
    stack = depth_scan(heights, period, width, length=12 * width)
    for result in height_map(stack), track(stack, 1 / period, width=2.355 * width).height_map():
        assert np.abs(result.height - heights).max() < 0.04 * period


def test_the_papers_scenario_whose_phases_are_random():
    truth = scenario(200)
    result = height_map(truth.signal, axis=1)
    assert not result.refined
    assert abs(np.mean(result.height - truth.centre)) <= 0.4
    assert np.std(result.height - truth.centre) <= 1.5


def test_the_envelope_is_that_of_the_kalman_smoother():
    signal, turn = depth_scan(140.3), 2 * np.pi / 8
    F, Q = quadratures(turn, (0.2, 0.1), order=2)
    model = ft.LinearModel(F, [1, 1, 0, 0, 0, 0], Q, 1, P0=100)
    x = ft.KalmanFilter(model).smooth(signal - signal[0]).mean
    envelope = np.hypot(x[:, 1], x[:, 2])
    above = np.maximum(envelope - envelope.max() / 2, 0)
    found = ft._core.scan_fringes(signal[:, None], F, Q, np.array(model.P0), turn, 0, 0, 0.5, 1)[
        :, 0
    ]
    noise = np.sqrt(np.mean((signal - signal[0] - x[:, 0] - x[:, 1]) ** 2))
    assert_close(
        found[[0, 4, 6]], [above @ np.arange(300) / above.sum(), envelope.max(), noise], 1e-9
    )


def test_the_tracker_is_the_constant_gain_filter():
    signal = depth_scan(250.0)[:260]
    signal[100] = np.nan
    tracker = track(signal)
    x = np.array([signal[0], 0, 0])
    for sample in signal:
        x = tracker._F @ x
        x += tracker._gain * np.nan_to_num(sample - x[0] - x[1])
    assert_close(
        [tracker.background, tracker.amplitude * np.exp(1j * tracker.phase)],
        [x[0], x[1] + 1j * x[2]],
    )
    assert tracker.amplitude == pytest.approx(50, rel=0.1)


@both_ways
@pytest.mark.parametrize("dtype", [float, np.uint8])
def test_no_height_where_there_is_no_whole_packet(find, dtype):
    heights = np.full(2000, 150.0)
    heights[:2], heights[100:] = (5, 295), 1e6
    stack = depth_scan(heights)
    stack[:, 100:104] = 100, 0, 255, 100
    stack[150, 103] = 101
    result = find(stack.astype(dtype))
    assert np.flatnonzero(np.isfinite(result.height)).tolist() == list(range(2, 100))
    assert np.isfinite(result.quality).all()


@both_ways
@pytest.mark.parametrize(
    "stack", [np.zeros((50, 3)), depth_scan(np.full(40, 1e6)), np.ones((50, 0, 2))]
)
def test_a_stack_without_fringes(find, stack):
    height, quality = find(stack)
    assert height.shape == quality.shape == stack.shape[1:]
    assert np.isnan(height).all()


def test_a_pixel_with_a_bad_sample_is_left_out():
    stack = np.ma.array(depth_scan(SURFACE))
    stack[7, 0, :3] = np.nan, np.inf, 1e6
    stack[7, 0, 2] = np.ma.masked
    assert np.argwhere(np.isnan(height_map(stack).height)).tolist() == [[0, 0], [0, 1], [0, 2]]


@pytest.mark.parametrize("contrasts", [(50, 25), (25, 50)])
def test_both_faces_of_a_film(contrasts):
    top, thickness = SURFACE / 2, np.where(np.arange(11) < 8, 75, 1e6)
    stack = depth_scan(top, width=15, contrast=contrasts[0]) + depth_scan(
        top + thickness, width=15, contrast=contrasts[1], noise=0
    )
    first, second = height_map(stack, surfaces=2).height
    assert np.abs(first - top).max() < 0.6
    assert np.abs(second - top - 75)[:, :8].max() < 0.6
    assert np.isnan(second[:, 8:]).all()
    stronger = (top + thickness * np.argmax(contrasts))[:, :8]
    for find in height_map, tracked_map:
        assert np.abs(find(stack[..., :8]).envelope_height - stronger).max() < 2


@pytest.mark.parametrize("thickness", [12, 20, 28, 36])
def test_faces_too_close_to_resolve_count_as_one(thickness):
    stack = depth_scan(SURFACE) + depth_scan(SURFACE + thickness, contrast=44, noise=0)
    result = height_map(stack, surfaces=2)
    assert np.isnan(result.height[1]).all()
    assert np.abs(result.envelope_height[0] - SURFACE - thickness / 2).max() < 47 / 2


def test_a_hot_pixel_spoils_no_other():
    stack = depth_scan(SURFACE)
    stack[:, 0, 0], stack[100, 0, 1] = 4095 * np.random.default_rng(1).integers(2, size=300), 65535
    assert np.abs(height_map(stack).height - SURFACE)[1:].max() < 0.3


def test_the_tracker_with_a_black_frame_or_a_long_gap():
    stack = depth_scan(np.array([130.0, 230]), contrast=30)
    stack[50], stack[100:160] = 0, np.nan
    np.testing.assert_allclose(track(stack, width=47).height_map().height, [np.nan, 230], atol=1)


@both_ways
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(find, scale):
    stack = depth_scan(SURFACE)
    for actual, expected in zip(find(stack * scale), find(stack), strict=True):
        assert_close(actual, expected, 1e-8)


@pytest.mark.parametrize("samples", [300, 1500, 7000])
def test_layout_chunks_and_threads_change_nothing(monkeypatch, tmp_path, samples):
    stack = depth_scan(SURFACE).astype(">u2")
    expected = height_map(stack.astype(float), threads=1)
    np.save(path := tmp_path / "stack.npy", np.asfortranarray(stack.swapaxes(0, 1)))
    monkeypatch.setattr(_scan, "_SAMPLES_PER_CHUNK", samples)
    progress = []
    result = height_map(
        np.load(path, mmap_mode="r"), 1, threads=3, progress=lambda *p: progress.append(p)
    )
    assert_close(result.height, expected.height)
    assert progress == sorted(progress)
    assert progress[0][0] <= samples // 300 < progress[-1][0] == SURFACE.size
    assert height_map(stack[:, 2, 3]).height == pytest.approx(SURFACE[2, 3], abs=1)


def test_a_tracker_is_restored_reset_and_checked():
    stack = depth_scan(np.resize(SURFACE, 5000))
    whole, restored = (
        track(stack, threads=1),
        pickle.loads(pickle.dumps(track(stack[:150], threads=2))),
    )
    with pytest.raises(ValueError, match=r"shape of the first, \(5000,\)"):
        restored.update(stack[0, :7])
    for frame in stack[150:]:
        restored.update(frame)
    np.testing.assert_array_equal(restored.height_map().height, whole.height_map().height)
    assert len(pickle.dumps(whole)) < 130 * 5000
    whole.reset()
    whole.update([[1, np.nan]])
    np.testing.assert_equal((whole.frames, whole.background), (1, [[1, np.nan]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: height_map(np.ones((3, 50))), "at least 16 samples along axis 0"),
        (lambda: height_map(np.ones((50, 3)), surfaces=3), "surfaces must be at most 2"),
        (lambda: height_map(np.ones((50, 3)), refine="yes"), "refine must be True or False"),
        (lambda: ft.fringes.Tracker(0.6), "between 0 and 0.5"),
        (lambda: ft.fringes.Tracker(0.1, width=3), "from one fringe"),
        (lambda: ft.fringes.Tracker(0.1).update([1j]), "must be real"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
