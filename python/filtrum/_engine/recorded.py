"""Runs a filter over recorded readings and names what comes back."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, OnError, Progress
from .._base.arrays import REAL, first_nonzero, spread
from .._base.errors import numerical_error, warn_of_collapse
from .._base.resources import ProgressReport, require_memory, thread_count
from .._build import build_info
from .problem import Layout, Problem, state_from

DETAILS = (
    "predicted_mean",
    "predicted_cov",
    "predicted_reading",
    "innovation",
    "innovation_cov",
    "nis",
)


_CODE, _INDEX = np.dtype(np.uint8), np.dtype(np.int64)
_SAMPLED = ("ess", "quantiles", "particles", "log_weights")
_PER_STEP = frozenset(("mean", "cov", "var", "weight", "Q", "R", *DETAILS, *_SAMPLED))


def _layout(
    problem: Problem, wanted: tuple[str, ...], one_covariance: bool, levels: int = 0
) -> Layout:
    """The shape and dtype of each array that the core is to fill."""
    n, m, dtype = problem.model.states, problem.model.readings, problem.dtype
    series = problem.batch
    covariances = () if one_covariance else series
    each, common = (*series, problem.steps), (*covariances, problem.steps)
    per_step = {
        "mean": ((*each, n), dtype),
        "cov": ((*common, n, n), dtype),
        "var": ((*common, n), REAL),
        "predicted_mean": ((*each, n), dtype),
        "predicted_cov": ((*common, n, n), dtype),
        "predicted_reading": ((*each, m), dtype),
        "innovation": ((*each, m), dtype),
        "innovation_cov": ((*common, m, m), dtype),
        "nis": (each, REAL),
        "weight": (each, REAL),
        "Q": ((*each, n, n), dtype),
        "R": ((*each, m, m), dtype),
        "ess": (each, REAL),
        "quantiles": ((*each, levels, n), dtype),
        "particles": ((*each, problem.method.particles, n), dtype),
        "log_weights": ((*each, problem.method.particles), REAL),
    }
    layout: Layout = {
        "loglik": (series, REAL),
        "failure": (series, _CODE),
        "failed_step": (series, _INDEX),
    }
    if problem.method.particles:
        layout["collapses"] = ((*series, 2), _INDEX)
    for name in wanted:
        if name == "last":
            layout |= problem.state_layout(series, covariances)
        else:
            layout[name] = per_step[name]
    return layout


def _require_memory(problem: Problem, layout: Layout, threads: int, smooth: bool) -> None:
    needed = 0
    for shape, dtype in layout.values():
        needed += math.prod(shape) * dtype.itemsize
    working_matrices = 40 + (12 * math.isqrt(problem.steps) if smooth else 0)
    n, m = problem.model.states, problem.model.readings
    working = working_matrices * n**2
    if problem.method.particles:
        working += problem.method.working_numbers(n, smooth) + problem.method.particles * m
    elif smooth and problem.is_data_driven:
        # The filtered states of a pack of series, and the linear models of one that is replayed.
        lanes = build_info().lanes if problem.series > 1 else 1
        working += problem.steps * ((lanes + 2) * (n + 1) ** 2 + m * (m + n + 1))
    require_memory(
        needed + threads * working * problem.dtype.itemsize,
        f"a run of {problem.series:,} series of {problem.steps:,} steps",
        'pass keep="var" or keep="mean", take fewer series at a time, or go through the steps in '
        "chunks with start=",
    )


def _raise_first_failure(problem: Problem, out: dict[str, Array]) -> None:
    series = first_nonzero(out["failure"])
    step = int(out["failed_step"][series])

    def at_failure(name: str) -> Array:
        array = problem.arrays[name]
        values: Array = np.broadcast_to(array, (*problem.batch, *array.shape[-2:]))[series]
        return values

    if "mean" in problem.arrays and not np.isfinite(at_failure("mean")).all():
        raise ValueError(
            f"{check.entry('start.mean', series)} is NaN, since that series failed in an earlier "
            'run; pass on_error="mask" to carry on with the others'
        )
    z = at_failure("z")[step]
    if "z_mask" in problem.arrays:
        z = np.where(at_failure("z_mask")[step], np.nan, z)
    own_shape = problem.arrays["z"].shape[:-2]
    own_series = series[len(series) - len(own_shape) :]
    check.finite_or_missing(z, (*(i % n for i, n in zip(own_series, own_shape, strict=True)), step))
    raise numerical_error(int(out["failure"][series]), series, step)


def _mask_failures(out: dict[str, Array], steps: int, smooth: bool) -> None:
    """A failed filter is NaN from the step that failed; a failed smoother is NaN throughout."""
    failed = out["failure"] != 0
    for name in out.keys() & {"loglik", "last_mean", "last_cov", "last_log_weights"}:
        out[name][failed] = np.nan
    # A likelihood alone must take no memory that grows with the steps.
    if per_step := out.keys() & _PER_STEP:
        first_lost = np.where(failed, 0 if smooth else out["failed_step"], steps)
        lost = np.arange(steps) >= first_lost[..., None]
        for name in per_step:
            out[name][lost] = np.nan


def run(
    problem: Problem,
    wanted: tuple[str, ...],
    *,
    sqrt_form: bool = False,
    levels: Array | None = None,
    smooth: bool = False,
    threads: int | None = None,
    progress: Progress = False,
    on_error: OnError = "raise",
) -> dict[str, Any]:
    """Return the `wanted` results by name, with `loglik` and `ok`."""
    masking = check.choice("on_error", on_error, ("raise", "mask")) == "mask"
    total = problem.series * problem.steps
    step_work = 20 + problem.model.states * (problem.model.states + problem.method.particles)
    threads = thread_count(threads, problem.series, total * step_work)
    if problem.model.calls_python:
        threads = 1
    core = problem.to_core(sqrt_form=sqrt_form)
    layout = separate = _layout(problem, wanted, False, 0 if levels is None else len(levels))
    shared = False
    if problem.series > 1 and problem.has_one_model():
        least = _layout(problem, wanted, True)
        _require_memory(problem, least, threads, smooth)  # Before a scan that could take long.
        if shared := core.have_same_gaps(threads):
            layout = least
    _require_memory(problem, layout, threads, smooth)

    # Only what the core may leave unwritten is zeroed.
    out = {name: (np.empty if name in _PER_STEP else np.zeros)(*layout[name]) for name in layout}
    with ProgressReport(progress, total * (2 if smooth else 1)) as report:
        core.run(
            out if levels is None else out | {"levels": levels},
            shared,
            smooth,
            not masking,
            threads,
            report,
        )
        failed = np.count_nonzero(out["failure"])
        if failed and not masking:
            _raise_first_failure(problem, out)
    if "collapses" in out and (counts := out["collapses"][..., 0]).any():
        series = first_nonzero(counts)
        warn_of_collapse(series, int(out["collapses"][series][1]), int(counts.sum()) - 1)
    if failed:
        if shared:
            _require_memory(problem, separate, 0, False)
            for name, (shape, _) in separate.items():
                out[name] = np.require(spread(out[name], shape), requirements=["C", "W"])
        _mask_failures(out, problem.steps, smooth)

    results: dict[str, Any] = {}
    for name in wanted:
        if name == "last":
            results[name] = state_from(out, problem.end_time())
        else:
            results[name] = spread(out[name], separate[name][0])
    return results | {"loglik": out["loglik"][()], "ok": out["failure"][()] == 0}
