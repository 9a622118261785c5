"""Real scans, with no settings given, against SciPy's Hilbert transform."""

import numpy as np
import pytest

import filtrum as ft
from tables import read_columns


@pytest.mark.parametrize(
    ("name", "peak", "width", "period"),
    [
        ("white_led", 3505, 70, 25.73),
        ("blue_led", 3803, 338, 21.92),
        ("filtered_led", 3636, 1519, 25.45),
        ("green_laser", None, None, 123.72),
    ],
)
def test_michelson(data, name, peak, width, period):
    signal = read_columns(data / f"michelson_fringes/{name}.csv", ["intensity_counts"]).to_numpy()
    result = ft.fringes.demodulate(signal[:, 0])
    rows = np.arange(len(signal) // 10, len(signal) * 9 // 10)
    if peak:
        assert abs(result.amplitude.argmax() - peak) <= width / 10
        rows = np.arange(peak - width // 2, peak + width // 2)
    assert 2 * np.pi / np.polyfit(rows, result.phase[rows], 1)[0] == pytest.approx(period, rel=0.02)
    assert 1 / result.frequency[rows].mean() == pytest.approx(period, rel=0.02)


def roughness(heights):
    """About a plane."""
    plane = np.column_stack([np.ones(heights.size), *np.indices(heights.shape).reshape(2, -1)])
    return np.std(heights.ravel() - plane @ np.linalg.lstsq(plane, heights.ravel(), rcond=None)[0])


def test_the_flat_rows_of_a_mirau_scan(data):
    stack = np.load(data / "white_light_stack/stack.npy", mmap_mode="r")
    baseline = np.load(data / "white_light_stack/baseline_peak_frame.npy")
    result = ft.fringes.height_map(stack)
    tracker = ft.fringes.Tracker(result.frequency)
    for frame in stack:
        tracker.update(frame)
    assert roughness(baseline[:9]) == pytest.approx(4.94, abs=0.01)
    assert roughness(result.height[:9]) < 0.15
    assert roughness(result.envelope_height[:9]) < 0.6
    assert roughness(tracker.height_map().height[:9]) < 1.5
    assert abs(np.median(result.height - baseline)) < 4
    assert 1 / result.frequency == pytest.approx(15.37, rel=0.02)


def test_both_faces_of_a_film(data):
    found = ft.fringes.height_map(np.load(data / "white_light_stack/row320.npy"), surfaces=2)
    expected = [[517, 552, 512], [np.nan, 707, 665]]
    np.testing.assert_allclose(found.height[:, [120, 10, 330]], expected, atol=15.37 / 2)
