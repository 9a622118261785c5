"""Runs many sensors' recorded readings through one filter, or through a network."""

import copy
import math
from typing import Any

import numpy as np

from .. import _core
from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress, Shape
from .._base.arrays import as_numbers_and_mask, first_nonzero, first_where, is_complex
from .._base.clock import Instant, time_fields
from .._base.errors import numerical_error
from .._base.resources import ProgressReport, require_memory, thread_count
from .._engine.description import Description
from .._engine.method import Method
from .._engine.problem import Problem
from .._labels.arrange import Arranged
from .._labels.axes import unlabelled
from .._results.estimates import State
from ._plan import Plan
from ._results import FusedEstimates, row_size, rows_of, state_of
from ._sensors import Sensors


class Fusion:
    """A problem with a first series axis for the sensors, which the model's arrays broadcast over.

    `each` holds arrays of shape (..., T, sensor, item). With `spread`, each sensor has a filter.
    """

    def __init__(
        self,
        problem: Problem,
        sensors: int,
        each: dict[str, Array],
        start: State | None,
        spread: bool,
    ) -> None:
        self.problem, self.runs, self.spread = problem, problem.batch, spread
        self.filters: Shape = (*self.runs, sensors) if spread else self.runs
        self.start = start or self._prior()
        arrays = {
            name: np.moveaxis(array[(None,) * (len(self.runs) + 3 - array.ndim)], -2, 0)
            for name, array in each.items()
        }
        self.extra: dict[str, Any] = {name: arrays.pop(name, None) for name in ("places", "alive")}
        self.extra |= {"radius": 0.0, "dims": 0, "first_step": self.start._fields.get("_steps", 0)}
        problem.arrays = problem.arrays | arrays
        problem.is_complex |= is_complex(*arrays.values())
        problem.batch, problem.series = (sensors, *self.runs), sensors * problem.series

    def _prior(self) -> State:
        n, node_axis = self.problem.model.states, np.s_[..., :] if self.spread else np.s_[..., 0, :]
        mean, cov = (self.problem.arrays[name][node_axis] for name in ("mean", "cov"))
        return State._of(mean=mean, cov=cov.reshape(*cov.shape[:-1], n, n), time=None)

    def run(
        self,
        plan: Plan | None = None,
        *,
        dt: float | None = None,
        keep: Keep = "cov",
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
        working_bytes: int = 0,
    ) -> FusedEstimates:
        problem, runs, n = self.problem, math.prod(self.runs), self.problem.model.states
        masking = check.choice("on_error", on_error, ("raise", "mask")) == "mask"
        each = (*self.runs, problem.steps, *self.filters[len(self.runs) :], n)
        layout = {"mean": (each, problem.dtype)}
        if check.choice("keep", keep, ("cov", "var", "mean")) != "mean":
            layout[keep] = ((*each, n), problem.dtype) if keep == "cov" else (each, np.dtype(float))
        rounds = plan.rounds if plan else 0
        threads = thread_count(threads, runs, problem.series * problem.steps * (rounds + 5) * n**2)
        threads = 1 if problem.model.calls_python else threads
        held = 2 * math.prod(self.filters) * row_size(n) * problem.dtype.itemsize
        require_memory(
            sum(math.prod(shape) * dtype.itemsize for shape, dtype in layout.values())
            + held
            + threads * working_bytes,
            f"a run of {problem.steps:,} steps for {math.prod(self.filters):,} filters",
            'pass keep="var" or keep="mean", or go through the steps in chunks with start=',
        )
        out = {name: np.empty(*form) for name, form in layout.items()}
        rows = rows_of(self.start, self.filters, problem.model.is_linear, problem.is_complex)
        failure, failed_at = np.zeros(self.runs, np.uint8), np.zeros((*self.runs, 2), np.int64)
        time = np.zeros(self.runs)
        given = out | {"estimates": rows, "time": time, "failure": failure, "failed_at": failed_at}
        with ProgressReport(progress, runs * problem.steps) as report:
            core = problem.to_core(dt=dt)
            _core.fuse(core, problem.batch, plan, self.extra | given, not masking, threads, report)
            if failure.any() and not masking:
                series = first_nonzero(failure)
                step, node = failed_at[series].tolist()
                is_named = node >= 0 and problem.batch[0] > 1
                place = f"{'node' if self.spread else 'sensor'} {node}" if is_named else ""
                raise numerical_error(int(failure[series]), series, step, place)
        if (failed := failure != 0).any():
            lost = (
                np.arange(problem.steps) >= np.where(failed, failed_at[..., 0], np.inf)[..., None]
            )
            for array in out.values():
                array[lost] = np.nan
            rows[failed] = np.r_[np.full(rows.shape[-1] - 1, np.nan), 1]
        return FusedEstimates._of(**out, last=self._last(rows, time), ok=failure[()] == 0)

    def _last(self, rows: Array, clock: Array) -> State:
        problem = self.problem
        time = (end := problem.end_time()) and end.each(lambda part: part[0])
        if problem.model.continuous and not problem.model.is_linear:
            time = Instant(clock, time and time.date)
        if time and self.spread:
            time = time.each(lambda part: part[..., None])
        return state_of(rows, problem.model.states, time, self.extra["first_step"] + problem.steps)


def _one_start(start: State | None, sensors: int, spread: bool) -> State | None:
    """One node's, which tells the series and the time of them all."""
    if start is None:
        return None
    shape = check.instance("start", start, State, " (a result's last)").mean.shape[:-1]
    if not (spread and shape):
        return start
    if shape[-1] not in (1, sensors):
        raise ValueError(
            f"start must have a mean of shape (n,) or (..., {sensors}, n), got {start.mean.shape}"
        )
    time = start._instant and start._instant.each(lambda part: part[..., 0])
    if time and (start.time != time.shown[..., None]).any():
        raise ValueError("start must have the same time at every node")
    return State._of(mean=start.mean[..., 0, :], cov=start.cov[..., 0, :, :], **time_fields(time))


def with_labels(
    result: FusedEstimates, z: ArrayLike, times: ArrayLike | None, names: tuple[str, ...] | None
) -> FusedEstimates:
    """Axes are taken as they stand, since a sensor's and a series' cannot be told apart."""
    (values, axes), runs = unlabelled(z), np.ndim(result.ok)
    if axes and values.shape[: runs + 1] != result.mean.shape[: runs + 1]:
        axes = []
    result._fields |= Arranged(z, {"times": times}, axes[: runs + 1]).labels(runs, state=names)
    return result


def _readings(z: ArrayLike, sensors: Sensors, m: int) -> dict[str, Array]:
    given, mask = as_numbers_and_mask("z", z)
    if not sensors.is_linear:
        check.real("z", given)
    each = {"z": sensors.readings(given, m, 1)}
    if mask is not None:
        each["z_mask"] = mask.reshape(each["z"].shape)
    require_finite_or_missing(given, mask)
    return each


def require_finite_or_missing(z: Array, mask: Array | None) -> None:
    hidden = np.asarray(False) if mask is None else mask
    if (index := first_where(lambda z, hidden: np.isinf(z) & ~hidden, z, hidden)) is not None:
        raise ValueError(
            f"{check.entry('z', index)} must be finite, or NaN if missing, got {z[index]}"
        )


def _describe(sensors: Sensors, steps: int, u: ArrayLike | None) -> tuple[Description, Any]:
    example = sensors.example
    held = example if example is None or example.ndim == 0 else example[None]
    model, u = sensors.model._for_steps(steps, u, held)
    if example is not None and model.for_core["aux_size"] != example.size:
        raise ValueError(f"h does not take the {example.size} numbers that aux gives each sensor")
    return model, u


def _steps_in(z: Array, sensors: Sensors) -> int:
    """It is a guess if the length of a reading is not known until h has met aux."""
    lacks_axis = z.ndim == 2 or (z.ndim > 2 and z.shape[-2] != sensors.count)
    if not sensors.is_linear and sensors.model.n_readings == 1 and z.ndim > 1:
        lacks_axis |= z.shape[-1] != 1
    return int(z.shape[-2 if lacks_axis else -3]) if z.ndim > 1 else 0


def line_up(
    sensors: Sensors,
    method: Method,
    z: ArrayLike | None,
    *,
    spread: bool,
    steps: int = 0,
    series: Shape = (),
    live_step: int | None = None,
    alive: Array | None = None,
    u: ArrayLike | None = None,
    start: State | None = None,
    **timing: Any,
) -> Fusion:
    """`steps` and `series` are for a run with no readings, and `live_step` for one of one step."""
    if z is not None:
        given = as_numbers_and_mask("z", z)[0]
        steps = _steps_in(given, sensors)
    model, inputs = _describe(sensors, steps, u)
    m, each = sensors.flat(model.readings)
    if z is not None:
        each |= _readings(z, sensors, m)
        if (found := each["z"].shape[-3]) != steps:
            model, inputs = _describe(sensors, steps := found, u)
    if alive is not None:
        each["alive"] = alive[..., None]
    for name, array in each.items():
        check.step_axis(name, array.shape[:-2], steps)
    if live_step is not None and model.steps > 1:
        model = model.replace(**model.during(live_step, 1))
    for name in {"H", "R"} & model.leading_axes.keys():
        if model.leading_axes[name][-1] == sensors.count not in (1, steps):
            raise ValueError(
                f"the model's {name} has a leading axis, which is one of steps; pass a matrix for "
                f"each sensor as the filter's own {name}"
            )

    model = copy.copy(model)
    model.readings = m
    if "R" in each:
        model.correlated = bool(each["R"][..., ~np.eye(m, dtype=bool).ravel()].any())
    axes = {name: array.shape[:-3] for name, array in each.items()} | {"series": series}
    problem = Problem(
        model,
        steps,
        series=check.common_shape(axes, "series axes"),
        u=inputs,
        start=_one_start(start, sensors.count, spread),
        method=method,
        **timing,
    )
    fusion = Fusion(problem, sensors.count, each, start, spread)
    fusion.extra |= sensors.reach._asdict()
    return fusion
