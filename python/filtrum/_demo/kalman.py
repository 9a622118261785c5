"""A target in a plane, with noisy fixes and an outage."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import models
from .._base.aliases import Array
from .._filters.kalman import KalmanFilter
from .printing import millions_per_second


def run() -> Callable[[Any, Any], None]:
    dt = 0.1
    model = models.constant_velocity(2, q=0.5, r=1.0, dt=dt, x0=[0, 0, 3, 1], P0=1.0)
    kf = KalmanFilter(model)
    truth, fixes = model.simulate(300, seed=4)
    fixes[140:170] = np.nan
    filtered, smoothed = kf.filter(fixes), kf.smooth(fixes)

    def distance(track: Array) -> Array:
        distances: Array = np.linalg.norm(track[:, :2] - truth[:, :2], axis=1)
        return distances

    print("\nKalman filter: constant velocity in a plane, with a 3 s outage")
    for name, track in ("fixes", fixes), ("filtered", filtered.mean), ("smoothed", smoothed.mean):
        print(f"  position RMSE, {name:9} {np.sqrt(np.nanmean(distance(track) ** 2)):.3f} m")

    batch = model.simulate(256, series=1024, seed=5).readings
    series = batch[:80].reshape(-1, 2)
    rows = list(series)
    for name, work, steps in (
        ("live steps from Python", lambda: [kf.step(z) for z in rows], len(rows)),
        ("one series, filtered", lambda: kf.filter(series), len(series)),
        ("one series, smoothed", lambda: kf.smooth(series), len(series)),
        ("1024 series, filtered", lambda: kf.filter(batch), batch.size // 2),
    ):
        print(f"  {name:24}{millions_per_second(work, steps)}")

    def draw(plane: Any, errors: Any) -> None:
        plane.plot(*fixes.T, ".", color="0.7", markersize=4, label="fixes")
        plane.plot(*truth[:, :2].T, color="black", linewidth=1, label="truth")
        time = dt * np.arange(1, len(truth) + 1)
        for name, result, colour in ("filtered", filtered, "C1"), ("smoothed", smoothed, "C0"):
            plane.plot(*result.mean[:, :2].T, color=colour, label=name)
            errors.plot(time, distance(result.mean), color=colour, label=name)
            expected = np.sqrt(result.var[:, :2].sum(axis=1))
            errors.plot(time, expected, "--", color=colour, linewidth=1, label="its own RMS")
        plane.set(title="Kalman filter and smoother", xlabel="x (m)", ylabel="y (m)")
        plane.set_aspect("equal", adjustable="datalim")
        errors.set(title="Position error", xlabel="time (s)", ylabel="m")
        plane.legend()
        errors.legend()

    return draw
