"""A target among three anchors, from ranges of which some are wild."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._filters.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from .._filters.settings import StudentT
from .._models.nonlinear import NonlinearModel
from .printing import millions_per_second

_ANCHORS = np.array([[0.0, 0.0], [40.0, 0.0], [20.0, 35.0]])
_DT = 0.1


def _move(x: Array) -> Any:
    px, py, speed, heading, turn_rate = x
    step = speed * _DT
    return (
        px + step * np.cos(heading),
        py + step * np.sin(heading),
        speed,
        heading + turn_rate * _DT,
        turn_rate,
    )


def _measure(x: Array) -> Any:
    return np.linalg.norm(x[:2] - _ANCHORS, axis=1)


def run() -> Callable[[Any, Any], None]:
    started = time.perf_counter()
    Q, P0 = [0, 0, 1e-4, 0, 1e-5], [1, 1, 0.1, 0.01, 1e-3]
    model = NonlinearModel(_move, _measure, Q, 0.09, [20, 3, 2, 0, 0.2], P0, state_angles=[3])
    traced_in = time.perf_counter() - started
    truth, clean = model.simulate(300, seed=2)
    ranges = clean + 8 * (np.random.default_rng(3).random(clean.shape) < 0.02)
    robust = UnscentedKalmanFilter(model, robust=StudentT(4))
    tracks = {
        "plain": UnscentedKalmanFilter(model).filter(ranges).mean,
        "robust": robust.filter(ranges).mean,
        "robust, smoothed": robust.smooth(ranges).mean,
    }
    errors = {name: np.linalg.norm((x - truth)[:, :2], axis=1) for name, x in tracks.items()}

    print("\nUnscented filter: a turning target, from three ranges of which 2% are wild")
    print(f"  model in plain NumPy, traced in {1e3 * traced_in:.1f} ms")
    for name, error in errors.items():
        print(f"  position RMSE, {name:17} {np.sqrt(np.mean(error**2)):.3f} m")
    batch = model.simulate(128, series=256, seed=4).readings
    extended, unscented = ExtendedKalmanFilter(model), UnscentedKalmanFilter(model)
    for name, work in (
        ("256 series, extended", lambda: extended.filter(batch)),
        ("256 series, unscented", lambda: unscented.filter(batch)),
    ):
        print(f"  {name:24}{millions_per_second(work, batch.size // 3)}")

    def draw(plane: Any, over_time: Any) -> None:
        plane.plot(*_ANCHORS.T, "^", color="C3", label="anchors")
        plane.plot(*truth[:, :2].T, color="black", linewidth=1, label="truth")
        for (name, track), colour in zip(tracks.items(), ("0.6", "C1", "C0"), strict=True):
            plane.plot(*track[:, :2].T, color=colour, linewidth=1, label=name)
            over_time.plot(_DT * np.arange(1, 301), errors[name], color=colour, label=name)
        plane.set(title="Unscented filter on ranges with outliers", xlabel="x (m)", ylabel="y (m)")
        plane.set_aspect("equal", adjustable="datalim")
        over_time.set(title="Position error", xlabel="time (s)", ylabel="m")
        plane.legend()
        over_time.legend()

    return draw
