"""Runs a method over recorded readings, and deals with the series that fail."""

from typing import Any, NoReturn

import numpy as np

from .._base import check
from .._base.aliases import Array, OnError, Progress, Shape
from .._base.arrays import first_nonzero, read_only
from .._base.errors import numerical_error
from .._base.resources import ProgressReport, thread_count
from .._build import _core
from .problem import Problem

Arrays = dict[str, Any]


def threads_for(problem: Problem, core: _core.Method, threads: int | None) -> int:
    threads = thread_count(
        threads, problem.series, problem.series * problem.steps * core.work() // 5
    )
    return 1 if problem.model.calls_python else threads


def _blame_the_input(problem: Problem, series: Shape, step: int) -> None:
    def of_series(array: Array, own_axes: int) -> Array:
        shape = (*problem.batch, *array.shape[array.ndim - own_axes :])
        values: Array = np.broadcast_to(array, shape)[series]
        return values

    arrays = problem.arrays
    if "mean" in problem.held and not np.isfinite(of_series(problem.held["mean"], 1)).all():
        raise ValueError(
            f"{check.entry('start.mean', series)} is NaN, since that series failed in an earlier "
            'run; pass on_error="mask" to carry on with the others'
        )
    if "z" not in arrays or step >= problem.steps:
        return
    z = of_series(arrays["z"], 2)[step]
    if "z_mask" in arrays:
        z = np.where(of_series(arrays["z_mask"], 2)[step], np.nan, z)
    own_shape = arrays["z"].shape[:-2]
    own_series = series[len(series) - len(own_shape) :]
    check.finite_or_missing(z, (*(i % n for i, n in zip(own_series, own_shape, strict=True)), step))


def first_failure(of_series: Arrays) -> tuple[Shape, int]:
    """Its series and its step."""
    series = first_nonzero(of_series["failure"])
    return series, int(of_series["failed_step"][series])


def _raise_first_failure(problem: Problem, of_series: Arrays) -> NoReturn:
    series, step = first_failure(of_series)
    if not problem.sensors:
        _blame_the_input(problem, series, step)
    place = problem.method.place(of_series, series)
    raise numerical_error(int(of_series["failure"][series]), series, step, place)


def _mask_failures(
    problem: Problem, results: Arrays, of_series: Arrays, held: Arrays, smooth: bool
) -> None:
    """A failed filter is NaN from the step that failed; a failed smoother is NaN throughout."""
    masked = [name for name in problem.method.masked if name in held]
    shared = [(results, name) for name, array in results.items() if not array.flags.writeable]
    shared += [(held, name) for name in masked]
    problem.require_memory(sum(part[name].nbytes for part, name in shared))
    for part, name in shared:
        part[name] = part[name].copy()
    failed = of_series["failure"] != 0
    for array in of_series["loglik"], *(held[name] for name in masked):
        array[failed] = np.nan
    held |= {name: read_only(held[name]) for name in masked}
    if results:  # A likelihood alone must take no memory that grows with the steps.
        first_lost = np.where(failed, 0 if smooth else of_series["failed_step"], problem.steps)
        lost = np.arange(problem.steps) >= first_lost[..., None]
        for array in results.values():
            array[lost] = np.nan


def run(
    problem: Problem,
    wanted: tuple[str, ...],
    smooth: bool = False,
    threads: int | None = None,
    progress: Progress = False,
    on_error: OnError = "raise",
    dt: float | None = None,
) -> Arrays:
    """Return the fields that are `wanted`, by name or by group, with `loglik` and `ok`."""
    raises = check.choice("on_error", on_error, ("raise", "mask")) == "raise"
    method, core = problem.method, problem.declare(dt)
    threads = 1 if threads is None and problem.series < 2 else threads_for(problem, core, threads)
    arguments = wanted, method.given, smooth, raises, threads, problem.require_memory
    if progress is False:
        results, of_series, held, is_sound = core.run(*arguments, None)
    else:
        with ProgressReport(progress, problem.series * problem.steps * (1 + smooth)) as report:
            results, of_series, held, is_sound = core.run(*arguments, report)
            if raises and not is_sound:
                _raise_first_failure(problem, of_series)
    if raises and not is_sound:
        _raise_first_failure(problem, of_series)
    method.review(of_series)
    if not is_sound:
        _mask_failures(problem, results, of_series, held, smooth)
    if held:
        results["last"] = method.state(held, problem.end_time(of_series.get("clock")))
    results["loglik"] = of_series["loglik"][()]
    results["ok"] = np.True_ if is_sound and not problem.batch else of_series["failure"][()] == 0
    return results
