"""Smooth position fixes at their own uneven times, and report the error against a true track.

The noise levels are those of greatest likelihood on the fixes: the truth is used only for scoring.
"""

import argparse
from pathlib import Path

import numpy as np

import filtrum as ft
from tables import read_columns

COLUMNS = ["t_s", "x_m", "y_m"]


def read_track(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = read_columns(path, COLUMNS)
    if (untimed := table["t_s"].isna()).any():
        raise ValueError(f"{path}: line {untimed.idxmax()} has no time")
    table = table.sort_values("t_s", kind="stable")
    return table["t_s"].to_numpy(), table[["x_m", "y_m"]].to_numpy()


def likeliest_noise(times: np.ndarray, fixes: np.ndarray) -> tuple[float, float]:
    """Run a grid of models over the one recording, as a batch of series."""
    q, r = np.geomspace(1e-4, 1e3, 22), np.geomspace(1e-5, 1e2, 22)
    grid = ft.models.constant_velocity(
        2, q=q.reshape(-1, 1, 1, 1, 1) * np.eye(2), r=r.reshape(-1, 1, 1, 1) * np.eye(2)
    )
    loglik = ft.KalmanFilter(grid).loglik_of(fixes, times=times)
    best_q, best_r = np.unravel_index(loglik.argmax(), loglik.shape)
    return float(q[best_q]), float(r[best_r])


def report(fixes_path: Path, truth_path: Path | None) -> None:
    times, fixes = read_track(fixes_path)
    q, r = likeliest_noise(times, fixes)
    kf = ft.KalmanFilter(ft.models.constant_velocity(2, q=q, r=r))
    smoothed = kf.smooth(fixes, times=times)
    print(f"{len(times)} fixes over {times[-1] - times[0]:.1f} s")
    print(f"likeliest noise: q = {q:.3g} m^2/s^3, r = {r:.3g} m^2")
    print(f"last position: {smoothed.mean[-1, 0]:.3f} m, {smoothed.mean[-1, 1]:.3f} m")
    if truth_path is None:
        return

    true_times, true_track = read_track(truth_path)
    truth = np.column_stack([np.interp(times, true_times, axis) for axis in true_track.T])
    covered = (true_times[0] <= times) & (times <= true_times[-1])
    if not covered.any():
        raise ValueError(f"{truth_path} covers none of the times of the fixes")
    filtered = kf.filter(fixes, times=times)
    for name, track in ("fixes", fixes), ("filtered", filtered.mean), ("smoothed", smoothed.mean):
        error = np.linalg.norm(track[:, :2] - truth, axis=1)[covered]
        print(
            f"{name:9} RMSE {np.sqrt(np.nanmean(error**2)):.3f} m, worst {np.nanmax(error):.2f} m"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fixes", type=Path, help=f"a CSV file with columns {', '.join(COLUMNS)}")
    parser.add_argument("--truth", type=Path, help="likewise; by default, truth.csv beside it")
    options = parser.parse_args()
    beside = options.fixes.with_name("truth.csv")
    try:
        report(options.fixes, options.truth or (beside if beside.exists() else None))
    except (OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
