"""Plots of what a filter believes."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._filters.particle import ParticleFilter
from .._results.particle import ParticleEstimates, ParticleState
from ._choices import Run, Series, axes_for, deviations_for, index_in, real, state_in, two_states

_READINGS = {"color": "0.7", "marker": ".", "markersize": 3, "linestyle": "", "zorder": 0.5}
_TRUTH = {"color": "black", "linewidth": 0.8}


def _band(run: Run, index: int, level: float) -> tuple[Array, Array]:
    width, tail = deviations_for(level), (1 - level) / 2
    fields = run.result._fields
    if "_forward" in fields and not run.result._is_lazy:
        low, high = run.densities().quantile([tail, 1 - tail]).T
        return low, high
    mean, half = run.of_state("mean", index), width * run.of_state("std", index)
    half = np.where(np.isfinite(half), half, np.nan)
    return mean - half, mean + half


def estimate(
    result: Any,
    state: int | str = 0,
    *,
    series: Series = None,
    times: ArrayLike | None = None,
    readings: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    level: float = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """One state's mean over time, in a band that holds `level` of its probability.

    The band is a Gaussian's, unless the result has densities in memory. `readings` and `truth`
    are (T,), and `style` goes to the mean's line.
    """
    run = Run(result, series, times)
    index, name = state_in(state, run.names, run.states)
    mean, band = (
        run.of_state("mean", index),
        _band(run, index, level) if "var" in result._kept() else None,
    )
    ax = axes_for(ax)
    for label, values, look in ("readings", readings, _READINGS), ("truth", truth, _TRUTH):
        if values is not None:
            ax.plot(run.times, real(label, values, (run.steps,)), label=label, **look)
    (line,) = ax.plot(run.times, mean, **{"label": "estimate"} | style)
    if band:
        ax.fill_between(run.times, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    return run.finish(ax, name)


def track(
    result: Any,
    states: tuple[int | str, int | str] = (0, 1),
    *,
    series: Series = None,
    readings: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    ellipses: int = 20,
    level: float = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Two states in a plane, with `ellipses` that each hold `level` of the probability.

    `readings` and `truth` are (points, 2), and `style` goes to the mean's line.
    """
    run = Run(result, series)
    radius = math.sqrt(-2 * math.log1p(-check.probability("level", level)))
    count = min(check.count("ellipses", ellipses), run.steps)
    if run.states < 2 or (count and "cov" not in result._fields):
        raise ValueError('result must have two states, and keep="cov" unless ellipses is 0')
    pair, labels = two_states(states, run.names, run.states)
    mean, ax = run["mean"][:, pair], axes_for(ax)
    for label, values, look in ("readings", readings, _READINGS), ("truth", truth, _TRUTH):
        if values is not None:
            points = real(label, values)
            ax.plot(*real(label, points, (*points.shape[:1], 2)).T, label=label, **look)
    (line,) = ax.plot(*mean.T, **{"label": "estimate"} | style)
    angles = np.linspace(0, 2 * np.pi, 60)
    circle = radius * np.array([np.cos(angles), np.sin(angles)])
    steps = np.linspace(0, run.steps - 1, count).astype(int)
    for centre, cov in zip(mean[steps], run["cov"][steps] if count else (), strict=True):
        if np.isfinite(cov := cov[np.ix_(pair, pair)]).all():
            variances, directions = np.linalg.eigh(cov)
            outline = centre[:, None] + directions * np.sqrt(np.maximum(variances, 0)) @ circle
            ax.fill(*outline, color=line.get_color(), alpha=0.25, linewidth=0.8)
    ax.set(**labels)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def innovations(
    result: Any,
    *,
    series: Series = None,
    times: ArrayLike | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Each component's innovation in its own deviations, and the band that should hold `level`.

    It needs ``details=True``. Readings that the gate left out are crossed.
    """
    run, width = Run(result, series, times), deviations_for(level)
    if "innovation" not in result._fields:
        raise ValueError("result has no innovations; it must come from filter(z, details=True)")
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = run["innovation"] / np.sqrt(run["innovation_cov"].diagonal(0, -2, -1))
    ax = axes_for(ax)
    ax.axhspan(-width, width, color="0.92", zorder=0, label=f"{100 * level:g}% expected")
    for name, column in zip(
        result._own_labels("innovation", None)["reading"], scores.T, strict=True
    ):
        ax.plot(run.times, column, ".", markersize=3, label=f"reading {name}")
    if (rejected := run["rejected"]).any():
        at = np.repeat(run.times[rejected], scores.shape[1])
        ax.plot(at, scores[rejected].ravel(), "kx", label="rejected")
    return run.finish(ax, "innovation (deviations)")


def _cloud(source: Any, series: Series, step: int) -> tuple[Array, Array, tuple[str, ...] | None]:
    if step != -1 and "log_weights" not in getattr(source, "_fields", ()):
        raise ValueError("step needs every step's particles; pass particles=True to the filter")
    if isinstance(source, ParticleFilter):
        index_in("series", series, ())
        return real("source", source.particles), source.weights, source.model.state_names
    if isinstance(source, ParticleState):
        where = index_in("series", series, source.mean.shape[:-1])
        return real("source", source.particles[where]), real("source", source.weights[where]), None
    run = Run(
        check.instance("source", source, ParticleEstimates, ", ParticleState or ParticleFilter"),
        series,
    )
    if "particles" in source._fields:
        step = check.count("step", step, -run.steps, run.steps - 1)
        return run["particles"][step], np.exp(run["log_weights"][step]), run.names
    return *_cloud(source.last, series, step)[:2], run.names


def particles(
    source: Any,
    states: tuple[int | str, int | str] | int | str | None = None,
    *,
    series: Series = None,
    step: int = -1,
    ax: Any = None,
) -> Any:
    """The cloud of a live particle filter, a state or a result, with area and colour for weight.

    Of one state, it is a weighted histogram. By default it is of the first two.
    """
    points, weights, names = _cloud(source, series, step)
    if states is None:
        states = (0, 1) if points.shape[1] > 1 else 0
    if isinstance(states, tuple | list):
        pair, labels = two_states(states, names, points.shape[1])
        order, ax = np.argsort(weights), axes_for(ax)
        shares = weights[order] / weights.max()
        dots = ax.scatter(
            *points[order][:, pair].T, s=1 + 14 * shares, c=weights[order], vmin=0, linewidths=0
        )
        ax.figure.colorbar(dots, ax=ax, label="weight")
    else:
        index, name = state_in(states, names, points.shape[1])
        ax, labels = axes_for(ax), {"xlabel": name, "ylabel": "density"}
        ax.hist(points[:, index], 50, weights=weights, density=True)
    ax.set(**labels)
    return ax


def _densities(run: Run, index: int, x: Array) -> Array:
    """(T, len(x))."""
    if "_forward" in run.result._fields:
        return np.asarray(run.densities().density(x))
    if "particles" in run.result._fields:
        edges = np.r_[1.5 * x[0] - x[1] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2]
        clouds = zip(run["particles"][..., index], np.exp(run["log_weights"]), strict=True)
        masses = [np.histogram(cloud, edges, weights=weights)[0] for cloud, weights in clouds]
        return np.asarray(np.reshape(masses, (run.steps, len(x))) / np.diff(edges))
    if isinstance(run.result, ParticleEstimates) or not run.has_states:
        raise ValueError(
            'result has no densities; pass particles=True or keep="density" to the filter'
        )
    mean, std = run.of_state("mean", index)[:, None], run.of_state("std", index)[:, None]
    with np.errstate(all="ignore"):
        return np.asarray(np.exp(-(((x - mean) / std) ** 2) / 2) / (math.sqrt(2 * math.pi) * std))


def density(
    result: Any,
    state: int | str = 0,
    *,
    x: ArrayLike | None = None,
    series: Series = None,
    times: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """One state's density over time, at the values `x`: spectral, of particles, or Gaussian.

    `truth` is (T,), and `style` goes to `pcolormesh`.
    """
    run = Run(result, series, times)
    index, name = state_in(state, run.names, run.states)
    if "var" not in result._kept():
        raise ValueError('result has no variances; do not pass keep="mean" to the filter')
    mean, half = run.of_state("mean", index), 3.5 * run.of_state("std", index)
    if x is None:
        if not (known := np.isfinite(half) & (half > 0)).any():
            raise ValueError("result has no step with a finite spread")
        ends = np.quantile((mean - half)[known], 0.02), np.quantile((mean + half)[known], 0.98)
        if not run.has_states:
            ends = np.clip(ends, *result._fields["_process"].bounds)
        x = np.linspace(ends[0], ends[1], 200)
    if (x := check.finite_real("x", x)).ndim != 1 or len(x) < 2 or (np.diff(x) <= 0).any():
        raise ValueError("x must list at least two values, in increasing order")
    heights, ax = _densities(run, index, x), axes_for(ax)
    peaks = np.where(np.isfinite(heights), heights, 0).max(axis=1)
    # A few sharp steps must not wash the rest out.
    look = {"cmap": "Blues", "vmin": 0, "vmax": 1.5 * np.median(peaks) or None, "rasterized": True}
    ax.figure.colorbar(
        ax.pcolormesh(run.times, x, heights.T, **look | style), ax=ax, label="density"
    )
    if truth is not None:
        ax.plot(run.times, real("truth", truth, (run.steps,)), label="truth", **_TRUTH)
    ax.plot(run.times, mean, color="C1", linewidth=1, label="mean")
    ax.set_ylim(x[0], x[-1])
    return run.finish(ax, name)
