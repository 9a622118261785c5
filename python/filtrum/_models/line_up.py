"""Finds which axes of u and aux are series and steps, and which belong to one step's value.

The usual form is (..., T, k). Where that does not fit the readings or the functions, the others are
tried: (..., T) for a number, (..., T, j, k) for a matrix, and any of them held for every step.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.errors import TracingWarning
from .._program.routine import Routine
from .functions import AdditiveFunctions, FunctionDescription, Functions, refuse_unused

_NAMES = ("u", "aux")
_MOST_NUMBERS_A_STEP = 4096
_SHORT = 16  # A vector this short is plausible as one step's value, and quick to trace.


class _Split(NamedTuple):
    """An array whose last `own` axes are one step's value."""

    array: Array
    own: int

    @property
    def is_held(self) -> bool:
        return self.own == self.array.ndim

    @property
    def steps(self) -> int:
        return 1 if self.is_held else self.array.shape[-1 - self.own]

    @property
    def size(self) -> int:
        return math.prod(self.array.shape[self.array.ndim - self.own :])

    @property
    def example(self) -> Array:
        leading = self.array.ndim - self.own
        if self.array.size == 0:
            return np.ones(self.array.shape[leading:])
        return np.asarray(self.array[(0,) * leading])

    @property
    def flat(self) -> Array:
        return self.array.reshape(
            *self.array.shape[: self.array.ndim - self.own] or (1,), self.size
        )


class _Choice(NamedTuple):
    u: _Split | None
    aux: _Split | None
    z: Array | None

    @property
    def examples(self) -> tuple[Array | None, Array | None]:
        return self.u and self.u.example, self.aux and self.aux.example

    def splits(self) -> dict[str, _Split]:
        return {name: split for name, split in zip(_NAMES, self[:2], strict=True) if split}

    def with_split(self, name: str, split: _Split) -> "_Choice":
        return self._replace(u=split) if name == "u" else self._replace(aux=split)


class _Fit(NamedTuple):
    """A choice that suits the functions and z, whether or not it has the right number of steps."""

    choice: _Choice
    h: Routine
    steps: int

    @property
    def mislaid(self) -> list[str]:
        splits = self.choice.splits()
        return [name for name, split in splits.items() if split.steps not in (1, self.steps)]


def _splits(name: str, array: Array | None, lengths: set[int]) -> list[_Split | None]:
    """The usual form is tried even at a wrong length, so that the error can name that."""
    if array is None:
        return [None]
    usual, *others = (_Split(array, own) for own in {0: [0], 1: [0, 1]}.get(array.ndim, [1, 0, 2]))
    splits: list[_Split | None] = [
        split
        for split in (usual, *others)
        if (split.steps in lengths | {1} or (split is usual and split.size <= _SHORT))
        and 0 < split.size <= _MOST_NUMBERS_A_STEP
    ]
    if not splits:
        raise ValueError(
            f"{name} must have shape (..., T, k), with a row of up to {_MOST_NUMBERS_A_STEP} "
            f"numbers for each of the T readings, or (k,) to hold one; got {array.shape}"
        )
    return splits


def _fit(model: Functions, choice: _Choice, z: Array | None, steps: int) -> _Fit | Exception:
    """The functions themselves decide whether a shape suits them, so any error is a refusal."""
    try:
        h = model.reader(*choice.examples, choice.z)
        if z is not None:
            steps = check.readings(z, None, h.components)[0].shape[-2]
        for function in model.motion:
            function.routine(*choice.examples)
    except TracingWarning:
        raise
    except Exception as error:
        return error
    return _Fit(choice, h, steps)


def _is_meant(model: Functions, name: str, held: _Fit, stepwise: _Fit) -> bool:
    """Whether a value is held on purpose, when it would also do as a series of the wrong length."""
    split = held.choice.splits()[name]
    if not split.is_held or held.h.components != stepwise.h.components:
        return True
    if split.own > 1 or split.size > max(_SHORT, model.states):
        return False
    routines = [function.routine(*held.choice.examples) for function in model.motion]
    return any(routine.reads_to_the_end_of(name) for routine in (*routines, held.h))


def _require_one_meaning(model: Functions, fit: _Fit, z: Array | None, steps: int) -> None:
    for name, split in fit.choice.splits().items():
        shape = split.array.shape
        if split.steps < 2:
            continue
        if len(shape) == 1:
            held = fit.choice.with_split(name, _Split(split.array, 1))
            users = [function for function in model.all if function.takes(name)]
            if all(f.knows(*held.examples, held.z) for f in users):
                other = _fit(model, held, z, steps)
                if isinstance(other, _Fit) and _is_meant(model, name, other, fit):
                    raise ValueError(
                        f"{name} of shape {shape} could be a number for each step, or one vector "
                        f"for all; give it the shape {(*shape, 1)} or {(1, *shape)}"
                    )
        elif split.own == 1 and _could_be_components(model, name, fit, z):
            raise ValueError(
                f"{name} of shape {shape} could have a row for each step, or one for each "
                "component of a reading; give R as a vector, whose length tells which"
            )


def _could_be_components(model: Functions, name: str, fit: _Fit, z: Array | None) -> bool:
    if not (isinstance(model, AdditiveFunctions) and model.sensor._R.ndim == 0):
        return False
    if z is None or z.ndim < 2 or z.shape[-1] == 1 or fit.h.outputs > 1 or not model.h.takes(name):
        return False
    # A few rows are enough to see whether h makes a component of each.
    row = fit.choice.splits()[name].example
    count = 3 if len(row) == 2 else 2
    rows = _fit(model, fit.choice.with_split(name, _Split(np.stack([row] * count), 2)), None, 1)
    return isinstance(rows, _Fit) and rows.h.outputs == count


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
    choices = itertools.product(
        model.readings_in(z),
        _splits("u", check.context("u", u), lengths),
        _splits("aux", check.context("aux", aux), lengths),
    )
    errors, near_miss = [], None
    for choice in (_Choice(inputs, context, reading) for reading, inputs, context in choices):
        if not isinstance(fit := _fit(model, choice, z, steps), _Fit):
            errors.append(fit)
        elif fit.mislaid:
            near_miss = near_miss or fit
        elif not near_miss or all(_is_meant(model, n, fit, near_miss) for n in near_miss.mislaid):
            _require_one_meaning(model, fit, z, steps)
            return _describe(model, fit)
    for name, split in near_miss.choice.splits().items() if near_miss else ():
        check.step_axis(name, split.flat.shape[:-1], near_miss.steps if near_miss else 0)
    raise errors[0]


def _describe(model: Functions, fit: _Fit) -> FunctionDescription:
    description = model.describe_for(*fit.choice.examples, fit.choice.z)
    description.context = {name: split.flat for name, split in fit.choice.splits().items()}
    return description
