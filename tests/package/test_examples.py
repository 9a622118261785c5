"""The examples on made-up files, in the forms that spreadsheets save."""

import re

import numpy as np
import pytest

import filtrum as ft
import locate_tag
import map_heights
import smooth_fixes
import track_nmr_lines
from support.fringes import depth_scan
from tables import read_columns

PLAIN = "t_s,x_m,note\n0.5,-1.25,a\n1.5,,b\n"


@pytest.mark.parametrize(
    "raw",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").replace("a", "\xe9").encode("cp1252"),
        ("Run 3\n\n" + PLAIN.replace(",", "\t").upper() + "\t\t\n").encode(),
    ],
)
def test_forms_of_one_table(tmp_path, raw):
    (path := tmp_path / "table.csv").write_bytes(raw)
    np.testing.assert_array_equal(read_columns(path, ["t_s", "x_m"]), [[0.5, -1.25], [1.5, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_s,y_m\n1,2\n", "no line names the columns t_s, x_m"),
        ("t_s,x_m\n1,2\n2,3 m\n", "line 3: x_m is '3 m'"),
        ("t_s,x_m\n1,2,5\n", "line 2 has more cells"),
        ("t_s;x_m\n1,5;1.200,5\n", "thousands"),
    ],
)
def test_tables_that_cannot_be_read(tmp_path, text, message):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_columns(path, ["t_s", "x_m"])


def save(path, names, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=",".join(names), comments="")
    return path


def test_smoothing_recovers_the_noise_and_cuts_the_error(tmp_path, capsys):
    times = np.random.default_rng(0).exponential(0.1, 600).cumsum()
    states, fixes = ft.models.constant_velocity(2, q=1, r=0.1).simulate(times=times, seed=1)
    smooth_fixes.report(
        save(tmp_path / "fixes.csv", smooth_fixes.COLUMNS, times[::-1], fixes[::-1]),
        save(tmp_path / "truth.csv", smooth_fixes.COLUMNS, times, states[:, :2]),
    )
    printed = capsys.readouterr().out
    assert "q = 1 m^2/s^3, r = 0.1 m^2" in printed
    raw, filtered, smoothed = map(float, re.findall(r"RMSE (\S+)", printed))
    assert smoothed < 0.7 * filtered < 0.5 * raw


def test_lines_of_a_made_up_decay(tmp_path, capsys):
    t = np.arange(4000) / 2000
    signal = np.exp((2j * np.pi * 310.1 - 3) * t) + 0.4 * np.exp((-2j * np.pi * 42.6 - 2) * t)
    path = save(tmp_path / "decay.csv", track_nmr_lines.COLUMNS, t, signal.real, signal.imag)
    track_nmr_lines.report(path, skip=0, count=2)
    found = [float(line.split()[0]) for line in capsys.readouterr().out.splitlines()]
    assert found == pytest.approx([310.1, -42.6], abs=0.05)


def test_a_made_up_tag_with_outliers_and_a_bias(tmp_path, capsys):
    rng = np.random.default_rng(0)
    times, ids = np.arange(2000) / 50, np.arange(2000) % 4
    truth = 3 * np.column_stack([np.cos(times / 3), np.sin(times / 2)])
    anchors = np.array([[5, 5, 2], [-5, 5, 2], [-5, -5, 0], [5, -5, 1]])
    ranges = np.linalg.norm(np.c_[truth, np.ones(2000)] - anchors[ids], axis=1)
    ranges += rng.normal(0.25, 0.05, 2000) + 8 * (rng.random(2000) < 0.02)
    save(tmp_path / "anchors.csv", ["anchor_id", "x_m", "y_m", "z_m"], range(4), anchors)
    save(tmp_path / "ranges.csv", ["t_s", "anchor_id", "range_m"], times, ids, ranges)
    save(tmp_path / "truth.csv", smooth_fixes.COLUMNS, times, truth)
    locate_tag.report(tmp_path, 1, 0.1, 0.1, figure := tmp_path / "track.png")
    printed = capsys.readouterr().out
    errors = [float(error) for error in re.findall(r"RMSE (\S+)", printed)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.03
    assert float(re.search(r"bias (\S+) m, .* kept", printed)[1]) == pytest.approx(0.25, abs=0.01)
    assert figure.read_bytes().startswith(b"\x89PNG")

    save(tmp_path / "ranges.csv", ["t_s", "anchor_id", "range_m"], times, ids + 1, ranges)
    with pytest.raises(ValueError, match=r"line 5 .* unknown anchor"):
        locate_tag.read_recording(tmp_path)


def test_a_made_up_depth_scan(tmp_path, capsys):
    np.save(path := tmp_path / "stack.npy", depth_scan(np.linspace(100, 200, 30).reshape(5, 6)))
    map_heights.report(path, 20, "nm", figure := tmp_path / "heights.png")
    period, low, high = map(float, re.findall(r"\d{3,}\.?\d*(?= nm| to)", capsys.readouterr().out))
    assert (period, low, high) == pytest.approx((160, 2000, 4000), rel=0.005)
    assert figure.read_bytes().startswith(b"\x89PNG")
    for size in 0, 50, 1000:
        (cut := tmp_path / "cut.npy").write_bytes(path.read_bytes()[:size])
        with pytest.raises(ValueError, match="not a whole"):
            map_heights.open_stack(cut)
