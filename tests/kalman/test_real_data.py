"""Published values and real recordings."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import filtrum as ft
import track_nmr_lines as nmr
from support import ROOT, assert_close, run_python


def reference_case(data, name):
    folder = data / "reference_kalman"
    given = json.loads((folder / f"{name}_model.json").read_text())
    model = ft.LinearModel(**{k: given[k] for k in "FHQR"}, x0=given["x1"], P0=given["P1"])
    return model, pd.read_csv(folder / f"{name}.csv"), given["published_loglik"]


def test_nile(data, form):
    model, table, published = reference_case(data, "nile")
    flow = table["flow_1e8_m3"]
    kf = ft.KalmanFilter(model, form)
    smoothed = kf.smooth(flow, update_first=True)
    assert smoothed.loglik == pytest.approx(published, abs=5e-5)
    assert smoothed.mean[[0, -1], 0] == pytest.approx([1111.220258, 798.370293], abs=1e-6)
    assert kf.forecast(1, start=smoothed.last).var[0, 0] == pytest.approx(5501.257942, abs=1e-6)
    diffuse = ft.KalmanFilter(model.replace(P0=np.inf), form)
    assert diffuse.loglik_of(flow) == pytest.approx(-632.5456, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "last_digit", "determinants"),
    # The published covariances of kfas_var lose digits to its vague prior.
    [("kfas_missing", 1e-4, 1e-9), ("kfas_var", 1e-5, 2e-5)],
)
def test_kfas(data, form, name, last_digit, determinants):
    model, table, published = reference_case(data, name)
    z = table.filter(regex="^y").to_numpy()
    kf = ft.KalmanFilter(model, form)
    smoothed = kf.smooth(z, update_first=True)
    ahead = kf.filter(np.vstack([z, [np.nan] * 3]), update_first=True, details=True)
    assert smoothed.loglik == pytest.approx(published, abs=last_digit / 2)
    for kind, mean, cov in (
        ("smoothed", smoothed.mean, smoothed.cov),
        ("next_predicted", ahead.predicted_mean[1:], ahead.predicted_cov[1:]),
    ):
        np.testing.assert_allclose(mean, table.filter(regex=f"^{kind}_x"), rtol=0, atol=1e-7)
        np.testing.assert_allclose(np.linalg.det(cov), table[f"det_{kind}_P"], rtol=determinants)


def test_smoothing_real_position_fixes(data):
    printed = run_python(
        ROOT / "examples/smooth_fixes.py", data / "uwb_outdoor_los/position_fixes.csv"
    )
    rmse = {name: float(value) for name, value in re.findall(r"(\w+) +RMSE (\S+)", printed)}
    assert rmse["fixes"] == 0.621
    assert rmse["smoothed"] < 0.53 < rmse["filtered"] < rmse["fixes"]


ASPIRIN_HZ = np.array([-1562.49, -65.9, -125.22])


def test_nmr_example_finds_the_strongest_lines(data):
    printed = run_python(ROOT / "examples/track_nmr_lines.py", data / "nmr_fid_aspirin/fid.csv")
    found = sorted(float(line.split()[0]) for line in printed.splitlines())
    assert found == pytest.approx(sorted(ASPIRIN_HZ), abs=1)


def test_complex_filter_tracks_detuned_lines_as_a_real_one_of_twice_the_size(data, form):
    table = pd.read_csv(data / "nmr_fid_aspirin/fid.csv")[80:]
    signal, dt = (table["real_counts"] + 1j * table["imag_counts"]).to_numpy(), 1 / 4789.272
    model = nmr.line_model(signal, dt, np.add(ASPIRIN_HZ, [3, -3, 3])).replace(P0=1e12)

    def real(A):
        return np.block([[A.real, -A.imag], [A.imag, A.real]])

    doubled = ft.LinearModel(
        F=real(model.F), H=real(model.H), Q=real(model.Q) / 2, R=real(model.R) / 2, P0=5e11
    )
    for task in "filter", "smooth":
        ours = getattr(ft.KalmanFilter(model, form), task)(signal)
        twice = getattr(ft.KalmanFilter(doubled, form), task)(table[["real_counts", "imag_counts"]])
        assert_close(np.hstack([ours.mean.real, ours.mean.imag]), twice.mean, 1e-9)
        assert_close(real(ours.cov) / 2, twice.cov, 1e-9)
        assert ours.loglik == pytest.approx(twice.loglik, rel=1e-9)
    # Where a line has faded the model carries it, so only part of the detuning can be undone.
    assert nmr.tracked_frequencies(ours.mean, dt) == pytest.approx(ASPIRIN_HZ, abs=3 / 2)
