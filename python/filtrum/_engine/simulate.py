"""Draws states and readings from a model."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.errors import NumericalError
from .._base.resources import require_memory
from .._results.estimates import Simulation
from .description import Model
from .method import Method
from .problem import Problem
from .recorded import first_failure

_DRAWS_BETWEEN_INTERRUPTS = 2**18


def _unit_noise(rng: "np.random.Generator", shape: Shape, dtype: np.dtype[Any]) -> Array:
    noise = np.empty(shape, dtype)
    parts = noise.reshape(-1).view(float)
    for first in range(0, parts.size, _DRAWS_BETWEEN_INTERRUPTS):
        chunk = parts[first : first + _DRAWS_BETWEEN_INTERRUPTS]
        rng.standard_normal(out=chunk)
        if dtype.kind == "c":
            chunk *= math.sqrt(0.5)
    return noise


SIMULATION = Method("simulation")


def simulate_model(
    model: Model,
    steps: int | None,
    series: int | Shape,
    u: ArrayLike | None,
    times: ArrayLike | None,
    aux: ArrayLike | None,
    update_first: bool,
    seed: Any,
) -> Simulation:
    """From a public model, and the arguments as the user gave them."""
    steps, shape = check.step_count(steps, times), check.series_shape(series)
    description, u = model._for_steps(steps, u, aux)
    timing: dict[str, Any] = {"times": times, "update_first": update_first}
    return simulate(Problem(description, SIMULATION, steps, series=shape, u=u, **timing), seed)


def simulate(problem: Problem, seed: Any, *, one_target: bool = False) -> Simulation:
    """With `one_target`, the first series axis is of sensors, which all see the same states."""
    n, m = problem.model.states, problem.model.readings
    require_memory(
        problem.series * (problem.steps + 1) * (n + m) * problem.dtype.itemsize,
        f"a simulation of {problem.series:,} series of {problem.steps:,} steps",
        "draw fewer series or steps at a time",
    )
    core = problem.declare()
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a non-negative integer, a Generator or None, got {seed!r}"
        ) from None
    targets = problem.batch[one_target:]
    start = _unit_noise(rng, (*targets, n), problem.dtype)
    states = _unit_noise(rng, (*targets, problem.steps, n), problem.dtype)
    if one_target:
        start, states = (np.repeat(noise[None], problem.batch[0], 0) for noise in (start, states))
    readings = _unit_noise(rng, (*problem.batch, problem.steps, m), problem.dtype)
    noise = {"first": start, "states": states, "readings": readings}
    _, of_series, _, is_sound = core.run((), noise, False, True, 1, None, None)
    if not is_sound:
        series, step = first_failure(of_series)
        series = series[one_target:]
        raise NumericalError(
            f"the simulation of series {series or 0} overflowed at step {step}. The usual cause "
            "is an unstable model; simulate fewer steps"
            if problem.model.is_linear
            else f"the simulation of series {series or 0} is not finite at step {step}. The usual "
            "cause is an unstable model, a state outside the domain of f or h, or a Q that is not "
            "a covariance",
            series,
            step,
        )
    return Simulation._of(states=states, readings=readings)
