"""Runs a linear filter over recorded readings and names what comes back."""

import math
from typing import Any, NamedTuple

import numpy as np

from . import _arguments as check
from ._errors import numerical_error
from ._problem import Problem, state_from, state_layout
from ._resources import reporting, require_memory, thread_count
from ._typing import Array, OnError, Progress, Shape

DETAILS = (
    "predicted_mean",
    "predicted_cov",
    "predicted_reading",
    "innovation",
    "innovation_cov",
    "nis",
)


class _Output(NamedTuple):
    axes: str
    """After the step axis: n for the states, m for the readings."""
    is_covariance: bool = False
    is_real: bool = False


_OUTPUTS = {
    "mean": _Output("n"),
    "cov": _Output("nn", is_covariance=True),
    "var": _Output("n", is_covariance=True, is_real=True),
    "predicted_mean": _Output("n"),
    "predicted_cov": _Output("nn", is_covariance=True),
    "predicted_reading": _Output("m"),
    "innovation": _Output("m"),
    "innovation_cov": _Output("mm", is_covariance=True),
    "nis": _Output("", is_real=True),
}
_Layout = dict[str, tuple[Shape, np.dtype[Any]]]


def _layout(problem: Problem, wanted: tuple[str, ...], one_covariance: bool) -> _Layout:
    sizes = {"n": problem.model.states, "m": problem.model.readings}
    covariances = () if one_covariance else problem.batch
    layout: _Layout = {
        "loglik": (problem.batch, np.dtype(float)),
        "failure": (problem.batch, np.dtype(np.uint8)),
        "failed_step": (problem.batch, np.dtype(np.int64)),
    }
    for name in wanted:
        if name == "last":
            layout |= state_layout(sizes["n"], problem.dtype, problem.batch, covariances)
            continue
        output = _OUTPUTS[name]
        series = covariances if output.is_covariance else problem.batch
        shape = (*series, problem.steps, *(sizes[axis] for axis in output.axes))
        layout[name] = (shape, np.dtype(float) if output.is_real else problem.dtype)
    return layout


def _require_memory(problem: Problem, layout: _Layout, threads: int, smooth: bool) -> None:
    results = sum(math.prod(shape) * dtype.itemsize for shape, dtype in layout.values())
    matrices = 40 + (12 * math.isqrt(problem.steps) if smooth else 0)
    working = threads * matrices * problem.model.states**2 * problem.dtype.itemsize
    require_memory(
        results + working,
        f"a run of {problem.series:,} series of {problem.steps:,} steps",
        'pass keep="var" or keep="mean", take fewer series at a time, or go through the steps in '
        "chunks with start=",
    )


def _raise_first_failure(problem: Problem, out: dict[str, Array]) -> None:
    series = tuple(map(int, np.unravel_index((out["failure"] != 0).argmax(), problem.batch)))
    step = int(out["failed_step"][series])

    def at_failure(name: str) -> Array:
        array = problem.arrays[name]
        values: Array = np.broadcast_to(array, (*problem.batch, *array.shape[-2:]))[series]
        return values

    if not np.isfinite(at_failure("mean")).all():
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
    first_lost = np.where(failed, 0 if smooth else out["failed_step"], steps)
    lost = np.arange(steps) >= first_lost[..., None]
    for name, array in out.items():
        if name in _OUTPUTS:
            array[lost] = np.nan
        elif name in ("loglik", "last_mean", "last_cov"):
            array[failed] = np.nan


def run(
    problem: Problem,
    wanted: tuple[str, ...],
    *,
    sqrt_form: bool,
    smooth: bool = False,
    threads: int | None = None,
    progress: Progress = False,
    on_error: OnError = "raise",
) -> dict[str, Any]:
    """Return the `wanted` results by name, with `loglik` and `ok`."""
    masking = check.choice("on_error", on_error, ("raise", "mask")) == "mask"
    total = problem.series * problem.steps
    threads = thread_count(threads, problem.series, total * (20 + problem.model.states**2))
    _require_memory(problem, _layout(problem, wanted, True), threads, smooth)
    core = problem.to_core(sqrt_form=sqrt_form)
    shared = problem.series > 1 and problem.has_one_model() and core.have_same_gaps(threads)

    layout = _layout(problem, wanted, shared)
    _require_memory(problem, layout, threads, smooth)
    # Only what the core may leave unwritten is zeroed.
    out = {
        name: (np.empty if name in _OUTPUTS else np.zeros)(shape, dtype)
        for name, (shape, dtype) in layout.items()
    }
    with reporting(progress, total * (2 if smooth else 1)) as report:
        core.run(out, shared, smooth, not masking, threads, report)
        if out["failure"].any() and not masking:
            _raise_first_failure(problem, out)

    separate = _layout(problem, wanted, False)
    if out["failure"].any():
        if shared:
            _require_memory(problem, separate, 0, False)
            out |= {
                name: np.broadcast_to(out[name], shape).copy()
                for name, (shape, _) in separate.items()
                if out[name].shape != shape
            }
        _mask_failures(out, problem.steps, smooth)

    results: dict[str, Any] = {}
    for name in wanted:
        if name == "last":
            results[name] = state_from(out, problem.end_time())
        elif out[name].shape == separate[name][0]:
            results[name] = out[name]
        else:
            results[name] = np.broadcast_to(out[name], separate[name][0])
    return results | {"loglik": out["loglik"][()], "ok": out["failure"] == 0}
