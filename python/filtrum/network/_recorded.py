"""Runs many sensors' recorded readings through one filter, or through a network."""

import copy
from typing import Any, cast

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, Shape
from .._base.arrays import as_numbers_and_mask, first_where, is_complex, is_correlated
from .._base.clock import time_fields
from .._engine.description import Description
from .._engine.problem import Problem
from .._engine.recorded import run
from .._filters.base import wanted_of
from .._labels.arrange import Arranged
from .._labels.axes import unlabelled
from .._results.estimates import State
from ._method import FusionMethod, require_usable
from ._results import FusedEstimates
from ._sensors import OWN_AXES, Sensors


def fuse(problem: Problem, keep: Keep, **options: Any) -> FusedEstimates:
    method = cast(FusionMethod, problem.method)
    method.sensors = problem.sensors
    method.steps_done = problem.held.get("_steps", 0) + problem.steps
    found = run(problem, wanted_of(keep), **options)
    del found["loglik"]
    return FusedEstimates._of(**found)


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
    method: FusionMethod,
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
) -> Problem:
    """`steps` and `series` are for a run with no readings, and `live_step` for one of one step.

    With `spread`, each sensor has a filter of its own.
    """
    if z is not None:
        given = as_numbers_and_mask("z", z)[0]
        steps = _steps_in(given, sensors)
    model, inputs = _describe(sensors, steps, u)
    m, each = sensors.arrays(model.readings)
    if z is not None:
        each |= _readings(z, sensors, m)
        if (found := each["z"].shape[-3]) != steps:
            model, inputs = _describe(sensors, steps := found, u)
    if alive is not None:
        each["alive"] = alive[..., None]
    own_axes = {name: 1 + OWN_AXES.get(name, 1) for name in each}  # With that of the sensors.
    for name, array in each.items():
        check.step_axis(name, array.shape[: -own_axes[name]], steps)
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
        model.correlated = is_correlated(each["R"])
    if "aux" in each:
        model.for_core = model.for_core | {"aux_size": each["aux"].shape[-1]}
    axes = {name: array.shape[: -1 - own_axes[name]] for name, array in each.items()}
    method = method.replace()
    method.name = "network" if spread else "information"
    problem = Problem(
        model,
        method,
        steps,
        series=check.common_shape(axes | {"series": series}, "series axes"),
        u=inputs,
        start=_one_start(start, sensors.count, spread),
        **timing,
    )
    problem.sensors = sensors.count
    problem.is_complex |= is_complex(*each.values())
    for name, array in each.items():
        whole = array[(None,) * (len(problem.batch) + 1 + own_axes[name] - array.ndim)]
        problem.arrays[name] = np.moveaxis(whole, -own_axes[name], 0)
    if spread and start is not None:
        require_usable(start, model.is_linear)
        problem.held = dict(start._fields)
    elif spread:
        x0, P0 = problem.held.values()
        problem.held = {"mean": x0[..., None, :], "cov": P0[..., None, :, :]}
    return problem
