"""Three recordings of ultra-wideband ranges, against FilterPy's figures and the true tracks."""

import re

import numpy as np
import pytest

import filtrum as ft
import locate_tag
from smooth_fixes import read_track
from support.nonlinear import FILTERS

# The tag's height, q, and the deviation of a range.
SETTINGS = {
    "uwb_8anchor_fast": (0.97, 0.1, 0.2),
    "uwb_labyrinth": (0, 0.1, 0.15),
    "uwb_outdoor_los": (1, 0.5, 0.2),
}


def baseline(data, name, kind=ft.UnscentedKalmanFilter, **options):
    """The RMSE and the readings rejected, starting from the true position."""
    height, q, sigma = SETTINGS[name]
    recording = locate_tag.read_recording(data / name)
    true_times, track = read_track(data / name / "truth.csv")
    covered = (true_times[0] <= recording.times) & (recording.times <= true_times[-1])
    times, ranges, anchors = (values[covered] for values in recording)
    truth = np.column_stack([np.interp(times, true_times, axis) for axis in track.T])
    motion = ft.models.constant_velocity(2, q=q, r=1, x0=[*truth[0], 0, 0], P0=1)
    kf = kind(ft.models.ranges(motion, r=sigma**2, height=height), **options)
    result = kf.filter(ranges, times=times, aux=anchors, details=True)
    return np.sqrt(np.sum((result.mean[:, :2] - truth) ** 2, axis=1).mean()), result.rejected.sum()


@pytest.mark.parametrize(
    ("name", "gate", "rmse", "rejected"),
    [
        ("uwb_8anchor_fast", None, 0.1558, 0),
        ("uwb_labyrinth", None, 0.2232, 0),
        ("uwb_outdoor_los", None, 4.88, 0),
        ("uwb_outdoor_los", 0.9973, 0.390, 24),
    ],
)
def test_filterpys_figures(data, name, gate, rmse, rejected):
    assert baseline(data, name, gate=gate) == (pytest.approx(rmse, rel=0.002), rejected)


@pytest.mark.parametrize("kind", FILTERS)
def test_the_gate_does_not_lose_the_robot(data, kind):
    ungated, gated, locked_out = (
        baseline(data, "uwb_labyrinth", kind, **options)[0]
        for options in ({}, {"gate": 0.9973}, {"gate": 0.9973, "patience": None})
    )
    assert gated < 1.1 * ungated < 0.6 * locked_out


@pytest.mark.parametrize(
    ("name", "limit"),
    [("uwb_8anchor_fast", 0.095), ("uwb_labyrinth", 0.11), ("uwb_outdoor_los", 0.32)],
)
def test_the_example(data, tmp_path, capsys, name, limit):
    locate_tag.report(data / name, *SETTINGS[name], tmp_path / "track.png")
    assert float(re.findall(r"RMSE (\S+)", capsys.readouterr().out)[-1]) <= limit
