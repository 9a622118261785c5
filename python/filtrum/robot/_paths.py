"""Reference paths: a pose for each step."""

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.resources import require_memory
from .._models.tracking import rotation


def _wrapped(angles: Array) -> Array:
    return np.asarray(np.angle(np.exp(1j * angles)))


def arc(
    duration: float,
    speed: float = 1.0,
    turn_rate: float = 0.0,
    start: ArrayLike = (0, 0, 0),
    dt: float = 0.01,
) -> Array:
    """The poses, (T, 3), on a line or a circle. A negative `speed` is in reverse."""
    steps = round(check.non_negative("duration", duration) / (dt := check.positive("dt", dt))) + 1
    require_memory(100 * steps, f"a path of {steps:,} steps", "use a longer dt")
    x, y, heading = check.no_leading_axes("start", check.last_axis("start", start, 3), 1)
    times = dt * np.arange(steps)
    turns = check.real_number("turn_rate", turn_rate) * times
    chords = check.real_number("speed", speed) * times * np.sinc(turns / (2 * np.pi))
    offsets = rotation(heading + turns / 2)[:, 0] * chords
    return np.column_stack([x + offsets[0], y + offsets[1], _wrapped(heading + turns)])


def poses_along(positions: ArrayLike, reverse: bool = False) -> Array:
    """The poses, (T, 3), that face along smooth `positions`, (T, 2); or away, in `reverse`.

    While the path stands still, the heading stays.
    """
    points = check.last_axis("positions", positions, 2).astype(float)
    if points.ndim != 2 or len(points) < 3 or not np.ptp(points, axis=0).any():
        raise ValueError(f"positions must be at least 3 points that move, got shape {points.shape}")
    velocity = np.gradient(points, axis=0) * (-1 if check.flag("reverse", reverse) else 1)
    moves = velocity.any(axis=1)
    latest = np.maximum.accumulate(np.where(moves, np.arange(len(points)), moves.argmax()))
    return np.column_stack([points, np.arctan2(velocity[latest, 1], velocity[latest, 0])])


def rates_along(poses: Array, times: Array) -> Array:
    """The speed, the turn rate and their rates of change, (T, 4), by differences."""
    if len(times) < 3 or not (np.diff(times) > 0).all():
        raise ValueError("exact_rates needs at least 3 poses, at times that differ")
    heading = np.unwrap(poses[:, 2])
    x, y, turn_rate = (
        np.gradient(values, times, edge_order=2) for values in (*poses.T[:2], heading)
    )
    speeds = np.column_stack([x * np.cos(heading) + y * np.sin(heading), turn_rate])
    return np.hstack([speeds, np.gradient(speeds, times, axis=0)])
