"""Draws a signal from a filter's prior, and its readings."""

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._results.estimates import Simulation
from ._form import HERMITE, LAGUERRE
from ._prior import Prior
from ._sensor import Sensor

_PARTS = 16  # An increment integrates the signal over this many points.


def _draw_start(prior: Prior, rng: "np.random.Generator", batch: Shape) -> Array | None:
    """In standard units; None for the stationary density."""
    if prior.points is not None:
        return np.asarray(rng.choice(prior.points, batch, p=prior.weights))
    if (shape := prior.shape) is None:
        return None
    if shape.weight == HERMITE:
        return np.asarray(rng.normal(shape.shift, shape.scale, batch))
    if shape.weight == LAGUERRE:
        return np.asarray(rng.gamma(shape.alpha + 1, shape.scale, batch))
    return np.asarray(2 * rng.beta(shape.beta + 1, shape.alpha + 1, batch) - 1)


def simulate(
    sensor: Sensor,
    prior: Prior,
    steps: int,
    times: ArrayLike | None,
    series: int | tuple[int, ...],
    seed: int,
) -> Simulation:
    process, form, rng = sensor.process, prior.form, np.random.default_rng(seed)
    lengths = sensor.lengths(steps, times, False, None)
    batch = check.common_shape(
        {"series": check.series_shape(series), "times": lengths.shape[:-1]}, "series axes"
    )
    start = _draw_start(prior, rng, batch)
    if start is not None:
        start = np.clip(form.shift + form.scale * start, *process.bounds)
    if not sensor.integrates:
        states = seen = process._draw(steps, lengths, start, batch, seed)
        spans: ArrayLike = 1.0
    else:
        # Every other point is the middle of a part of the step.
        spans, points = lengths, 2 * _PARTS
        fine = (
            lengths / points if lengths.size == 1 else np.repeat(lengths / points, points, axis=-1)
        )
        paths = process._draw(steps * points, fine, start, batch, seed).reshape(
            *batch, steps, points
        )
        states, seen = paths[..., -1].copy(), paths[..., ::2].mean(axis=-1)
    noise = np.sqrt(sensor.R * spans) * rng.standard_normal(states.shape)
    return Simulation._of(states=states, readings=spans * (sensor.H * seen + sensor.offset) + noise)
