"""Track a tag from its ranges to fixed anchors, adding one refinement at a time.

The folder holds ranges.csv (t_s, anchor_id, range_m), anchors.csv (anchor_id, x_m, y_m, z_m) and,
if there is one, truth.csv (t_s, x_m, y_m). The truth is used only for scoring.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import filtrum as ft
from smooth_fixes import read_track
from tables import read_columns

BIAS_VARIANCE = 0.2**2
# Errors that persist for seconds make any further state look a little better. So a bias must earn
# its place: this much log-likelihood a reading is about 2% of the innovations' variance.
WORTHWHILE_GAIN = 0.01


class Recording(NamedTuple):
    times: np.ndarray
    ranges: np.ndarray
    anchors: np.ndarray  # Of each range.


def read_recording(folder: Path) -> Recording:
    path, anchors_path = folder / "ranges.csv", folder / "anchors.csv"
    ranges = read_columns(path, ["t_s", "anchor_id", "range_m"]).dropna(subset="range_m")
    anchors = read_columns(anchors_path, ["anchor_id", "x_m", "y_m", "z_m"])
    if (bad := anchors.isna().any(axis=1) | anchors["anchor_id"].duplicated()).any():
        raise ValueError(f"{anchors_path}: line {bad.idxmax()} has a gap, or repeats an anchor")
    if (bad := ranges["t_s"].isna() | ~ranges["anchor_id"].isin(anchors["anchor_id"])).any():
        raise ValueError(f"{path}: line {bad.idxmax()} has no time, or an unknown anchor")
    if ranges.empty:
        raise ValueError(f"{path}: it has no ranges")
    ranges = ranges.sort_values("t_s", kind="stable")
    positions = anchors.set_index("anchor_id").loc[ranges["anchor_id"]]
    return Recording(ranges["t_s"].to_numpy(), ranges["range_m"].to_numpy(), positions.to_numpy())


def first_position(recording: Recording, height: float) -> np.ndarray:
    """The point that best fits the first ranges, among those on the circle of their median."""
    ranges, anchors = recording.ranges[:16], recording.anchors[:16]
    middle = np.argsort(ranges)[len(ranges) // 2]
    radius = np.sqrt(max(ranges[middle] ** 2 - (anchors[middle, 2] - height) ** 2, 0))
    angles = np.linspace(0, 2 * np.pi, 3600)
    circle = anchors[middle] + radius * np.column_stack(
        [np.cos(angles), np.sin(angles), 0 * angles]
    )
    circle[:, 2] = height
    misfit = np.abs(np.linalg.norm(circle[:, None] - anchors, axis=2) - ranges).sum(axis=1)
    return np.array(circle[misfit.argmin(), :2])


def with_range_bias(plain: ft.NonlinearModel) -> ft.NonlinearModel:
    """A fifth state, which is added to every range."""
    return plain.replace(
        f=lambda x, dt: np.append(plain.f(x[:4], dt), x[4]),
        h=lambda x, aux: plain.h(x, aux) + x[4],
        Q=lambda dt: np.pad(plain.Q(dt), (0, 1)),
        x0=[*plain.x0, 0],
        P0=[*plain.P0.diagonal(), BIAS_VARIANCE],
    )


def refinements(
    recording: Recording, height: float, q: float, sigma: float
) -> dict[str, ft.Estimates]:
    """The last is the one to use."""
    start = [*first_position(recording, height), 0, 0]
    motion = ft.models.constant_velocity(2, q=q, r=1, x0=start, P0=1)
    plain = ft.models.ranges(motion, r=sigma**2, height=height)
    given: dict[str, Any] = {
        "z": recording.ranges,
        "times": recording.times,
        "aux": recording.anchors,
    }
    robust = ft.UnscentedKalmanFilter(plain, robust=ft.StudentT(4))
    smoothed = robust.smooth(**given)
    biased = ft.UnscentedKalmanFilter(with_range_bias(plain), robust=robust.robust).smooth(**given)
    gain = (biased.loglik - smoothed.loglik) / len(recording.ranges)
    verdict = "kept" if gain > WORTHWHILE_GAIN else "dropped"
    print(f"range bias {biased.mean[-1, 4]:.3f} m, worth {gain:.3f} a reading: {verdict}")
    return {
        "unscented filter": ft.UnscentedKalmanFilter(plain).filter(**given),
        "Student's t": robust.filter(**given),
        "and smoother": smoothed,
    } | ({"and range bias": biased} if gain > WORTHWHILE_GAIN else {})


def plot(recording: Recording, result: ft.Estimates, truth: np.ndarray | None, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.subplots()
    ft.plot.track(result, truth=truth, ellipses=40, ax=axes, linewidth=0.8, label="track")
    axes.plot(*np.unique(recording.anchors, axis=0)[:, :2].T, "C3^", label="anchors")
    axes.set(xlabel="x (m)", ylabel="y (m)", title="with 95% ellipses")
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=120)


def report(folder: Path, height: float, q: float, sigma: float, output: Path) -> None:
    recording = read_recording(folder)
    times = recording.times
    print(f"{len(times)} ranges over {times[-1] - times[0]:.1f} s")
    results = refinements(recording, height, q, sigma)
    truth = None
    if (truth_path := folder / "truth.csv").exists():
        true_times, true_track = read_track(truth_path)
        covered = (true_times[0] <= times) & (times <= true_times[-1])
        if not covered.any():
            raise ValueError(f"{truth_path} covers none of the times of the ranges")
        truth = np.column_stack([np.interp(times[covered], true_times, x) for x in true_track.T])
        for name, result in results.items():
            squares = np.sum((result.mean[covered, :2] - truth) ** 2, axis=1)
            print(f"{name:17} RMSE {np.sqrt(np.nanmean(squares)):.3f} m")
    plot(recording, [*results.values()][-1], truth, output)
    print(f"figure saved to {output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--height", type=float, default=0.0, help="of the tag, in m (default 0)")
    parser.add_argument("--q", type=float, default=0.1, help="in m^2/s^3 (default 0.1)")
    parser.add_argument("--sigma", type=float, default=0.2, help="of a range, in m (default 0.2)")
    parser.add_argument("--output", type=Path, default=Path("track.png"), help="the figure")
    options = parser.parse_args()
    try:
        report(**vars(options))
    except (OSError, ValueError, ft.NumericalError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
