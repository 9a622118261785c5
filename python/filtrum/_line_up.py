"""Finds which axes of u and aux are series and steps, and which belong to one step's value.

The usual form is (..., T, k). Where that does not fit the readings or the functions, the others are
tried: (..., T) for a number, (..., T, j, k) for a matrix, and any of them held for every step.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from . import _arguments as check
from ._errors import TracingWarning
from ._functions import FunctionDescription, Functions, refuse_unused
from ._program.routine import Routine
from ._program.signature import Shapes
from ._typing import Array, ArrayLike

_MOST_NUMBERS_A_STEP = 4096


class _Split(NamedTuple):
    """An array whose last `own` axes are one step's value."""

    array: Array
    own: int

    @property
    def steps(self) -> int:
        return 1 if self.own == self.array.ndim else self.array.shape[-1 - self.own]

    @property
    def example(self) -> Array:
        leading = self.array.ndim - self.own
        if self.array.size == 0:
            return np.ones(self.array.shape[leading:])
        return np.asarray(self.array[(0,) * leading])

    @property
    def flat(self) -> Array:
        leading = self.array.shape[: self.array.ndim - self.own]
        return self.array.reshape(*leading or (1,), self.example.size)


_Choice = tuple[_Split | None, _Split | None]


def _splits(name: str, array: Array | None, lengths: set[int]) -> list[_Split | None]:
    if array is None:
        return [None]
    orders = {0: [0], 1: [0, 1]}.get(array.ndim, [1, 0, 2])
    splits: list[_Split | None] = [
        split
        for split in (_Split(array, own) for own in orders)
        if split.steps in lengths | {1}
        and 0 < math.prod(array.shape[array.ndim - split.own :]) <= _MOST_NUMBERS_A_STEP
    ]
    if not splits:
        raise ValueError(
            f"{name} must have shape (..., T, k), with a row of up to {_MOST_NUMBERS_A_STEP} "
            f"numbers for each of the T readings, or (k,) to hold one; got {array.shape}"
        )
    return splits


def _examples(choice: _Choice) -> tuple[Array | None, Array | None]:
    u, aux = (split and split.example for split in choice)
    return u, aux


class _Fit(NamedTuple):
    choice: _Choice
    h: Routine


def _fit(model: Functions, choice: _Choice, z: Array | None, steps: int) -> _Fit | Exception:
    """The functions themselves decide whether a shape suits them, so any error is a refusal."""
    u, aux = _examples(choice)
    try:
        h = model.sensor._routine(u, aux)
        if z is not None:
            steps = check.readings(z, None, h.outputs)[0].shape[-2]
        for name, split in zip(Shapes._fields, choice, strict=True):
            if split:
                check.step_axis(name, split.flat.shape[:-1], steps)
        for function in model.motion:
            function.routine(u, aux)
    except TracingWarning:
        raise
    except Exception as error:
        return error
    return _Fit(choice, h)


def _require_one_meaning(model: Functions, fit: _Fit, z: Array | None, steps: int) -> None:
    for place, (name, split) in enumerate(zip(Shapes._fields, fit.choice, strict=True)):
        if not split or split.steps < 2:
            continue
        shape = split.array.shape

        def instead(other: _Split, place: int = place) -> _Choice:
            return (other, fit.choice[1]) if place == 0 else (fit.choice[0], other)

        if len(shape) == 1:
            held = instead(_Split(split.array, 1))
            users = [function for function in model.all if function.takes(name)]
            if all(function.knows(*_examples(held)) for function in users) and isinstance(
                _fit(model, held, z, steps), _Fit
            ):
                raise ValueError(
                    f"{name} of shape {shape} could be a number for each step, or one vector for "
                    f"all; give it the shape {(*shape, 1)} or {(1, *shape)}"
                )
        elif split.own == 1 and model.sensor._R.ndim == 0 and z is not None and z.ndim > 1:
            # A few rows are enough to see whether h makes a component of each.
            count = 3 if shape[-1] == 2 else 2
            rows = instead(_Split(np.stack([split.example] * count), 2))
            is_open = fit.h.outputs == 1 < z.shape[-1] and model.sensor._h.takes(name)
            if is_open and isinstance(_fit(model, rows, np.zeros((1, count)), 1), _Fit):
                raise ValueError(
                    f"{name} of shape {shape} could have a row for each step, or one for each "
                    "component of a reading; give R as a vector, whose length tells which"
                )


def line_up(
    model: Functions,
    u: ArrayLike | None,
    aux: ArrayLike | None,
    *,
    z: Array | None = None,
    steps: int = 0,
) -> FunctionDescription:
    """The model for a run on the readings `z`, or for one of `steps` steps with none."""
    refuse_unused(model.all, u=u, aux=aux)
    lengths = {steps} if z is None else set(z.shape[-2:])
    errors = []
    for choice in itertools.product(
        _splits("u", check.context("u", u), lengths),
        _splits("aux", check.context("aux", aux), lengths),
    ):
        if isinstance(fit := _fit(model, choice, z, steps), _Fit):
            _require_one_meaning(model, fit, z, steps)
            return _describe(model, fit)
        errors.append(fit)
    raise errors[0]


def _describe(model: Functions, fit: _Fit) -> FunctionDescription:
    description = FunctionDescription(model, fit.h.outputs)
    f, Q = model.motion_cores(*_examples(fit.choice))
    description.for_core |= {"f": f, "Q_function": Q, "h": model.sensor._core_of(fit.h)}
    description.calls_python = not all(function.compiled for function in model.all)
    u, aux = fit.choice
    if u:
        description.context["u"], description.inputs = u.flat, u.example.size
    if aux:
        description.context["aux"], description.for_core["aux_size"] = aux.flat, aux.example.size
    return description
