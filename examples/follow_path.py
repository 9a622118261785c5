"""Have a simulated robot follow a recorded path, which it is shown with noise.

The file has the columns t_s, true_x_m, true_y_m and true_heading_rad. The reference filter is
tuned by likelihood on one noisy copy of the path, and then tried on others.
"""

import argparse
from pathlib import Path

import numpy as np

import filtrum as ft
from tables import read_columns

COLUMNS = ["t_s", "true_x_m", "true_y_m", "true_heading_rad"]
RUNS, SETTLED = 100, 5.0


def fitted_densities(times: np.ndarray, measured: np.ndarray) -> list[float]:
    """Of the jerk: one for both positions, and one for the heading."""
    model = ft.models.constant_acceleration(q=1, r=1)
    position, heading = (
        float(ft.fit(model, z[..., None], times=times).model.Qc[2, 2])
        for z in (measured[:, :2].T, np.unwrap(measured[:, 2]))
    )
    return [position, position, heading]


def report(path: Path, sigma: float, sigma_heading: float) -> None:
    table = read_columns(path, COLUMNS).dropna().sort_values("t_s", kind="stable").to_numpy()
    if len(table) < 20 or table[-2, 0] - table[0, 0] < SETTLED:
        raise ValueError(f"{path}: it needs 20 whole rows over {SETTLED:g} s")
    times, poses = table[:, 0] - table[0, 0], table[:, 1:]
    noise = np.square([sigma, sigma, sigma_heading])
    default = ft.robot.Tracker(dt=float(np.median(np.diff(times))))

    def follow(tracker: ft.robot.Tracker, seed: int) -> ft.robot.Run:
        return ft.robot.simulate(
            tracker, poses, times=times, noise=noise, disturbance=0.1, series=RUNS, seed=seed
        )

    q = fitted_densities(times, follow(default, 0).measured[0])
    print(f"{len(times)} poses over {times[-1]:.1f} s; fitted q: {q[0]:.2g} and {q[2]:.2g}")
    for name, tracker in ("default q", default), ("fitted q", default.replace(q=q)):
        errors = follow(tracker, 1).rms_error(after=SETTLED)
        print(f"{name:9} RMS error {np.median(errors):.3f} m, at worst {errors.max():.3f} m")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--sigma", type=float, default=0.1, help="of a position, in m")
    parser.add_argument("--sigma-heading", type=float, default=0.05, help="in rad")
    try:
        report(**vars(parser.parse_args()))
    except (OSError, ValueError, ft.NumericalError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
