"""The state of a live filter, and the checked way to advance it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._base import check
from .._base.aliases import Array
from .._base.arrays import COMPLEX, REAL, adjoint, is_complex, read_only
from .._base.errors import numerical_error, warn_of_collapse
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._models.requests import Checks, NonlinearChecks, Request, check_linear, next_step
from .._models.sampled import SampledModel
from .._results.estimates import State
from .description import Description
from .method import Method
from .problem import Problem, state_from

Totals = tuple[int, float, float, float, float, float]
_NO_STEPS_YET: Totals = (-1, 1.0, 0.0, 0.0, 0.0, 0.0)


def series_axes(model: Description) -> tuple[int, ...]:
    """The series that the model itself distinguishes; a live filter follows just one."""
    return Problem(model, model.steps).batch


def describe_live(model: LinearModel | NonlinearModel | SampledModel) -> tuple[Description, Checks]:
    if isinstance(model, LinearModel):
        return model._description, partial(check_linear, model._description)
    checks = NonlinearChecks(model._functions)
    return checks.model, checks


def _check_out(out: object, states: int, dtype: "np.dtype[Any]") -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array, got {type(out).__name__}")
    if out.shape != (states,) or out.dtype != dtype or not out.flags.writeable:
        raise ValueError(
            f"out must be writeable, of shape ({states},) and dtype {dtype}; got "
            f"{'' if out.flags.writeable else 'a read-only one, of '}{out.shape} and {out.dtype}"
        )


class Live:
    """Owns one core filter for good, so that its direct functions stay valid.

    Anything but a step builds a new core filter, which the old one then becomes in one atomic
    move. So an error leaves the filter as it was, and another thread's step is never lost.
    """

    def __init__(
        self,
        model: Description,
        checks: Checks,
        sqrt_form: bool,
        method: Method,
        steady: tuple[Array, Array] | None = None,
    ) -> None:
        self._steady = steady
        self._model = model
        self._check = checks
        self._sqrt_form = sqrt_form
        self._method = method
        self.core = self._build(None, _NO_STEPS_YET)

    def _problem(self, state: State | None, promote: bool) -> Problem:
        model = self._model
        problem = Problem(model, model.steps, start=state, steady=self._steady, method=self._method)
        problem.is_complex |= promote
        return problem

    def _build(
        self, state: State | None, totals: Totals, promote: bool = False
    ) -> _core.LiveKalman:
        model = self._model
        dt = math.nan if model.continuous and model.dt is None else model.step_length(None)
        core = self._problem(state, promote).to_core(sqrt_form=self._sqrt_form, dt=dt)
        return _core.LiveKalman(core, totals)

    def snapshot(self) -> tuple[State, Totals, int]:
        layout = self._problem(None, self.core.is_complex()).state_layout((), ())
        out = {name: np.zeros(*shape_and_dtype) for name, shape_and_dtype in layout.items()}
        totals, revision = self.core.save(out)
        return state_from(out), totals, revision

    def adapted(self, name: str) -> Array:
        if name not in self._method.adapted:
            raise AttributeError(
                f"this filter does not adapt {name}; see model.{name}, or pass adapt="
            )
        state, n, m = self.snapshot()[0], self._model.states, self._model.readings
        held = state._fields["_adapted"]
        if name == "R":
            return read_only(held[: m * m].reshape(m, m))
        T, Q = held[m * (m + 3) :][: 2 * n * n].reshape(2, n, n)
        return read_only((Q := T @ Q @ adjoint(T)) / 2 + adjoint(Q) / 2)

    def restart(self, state: State | None, totals: Totals = _NO_STEPS_YET) -> None:
        self.core.become(self._build(state, totals), None)

    def edit(self, *, mean: Array | None = None, cov: Array | None = None) -> None:
        state, totals, revision = self.snapshot()
        if self._method.particles:  # They are drawn again, from the Gaussian.
            state = State._of(**{k: state._fields[k] for k in ("mean", "cov", "time", "_streams")})
            state._fields |= {} if cov is None else {"cov": cov}
        elif cov is not None:
            kept = {k: v for k, v in state._fields.items() if k in ("mean", "time", "_adapted")}
            state = State._of(**kept, cov=cov)
        if mean is not None:
            state = State._of(**(state._fields | {"mean": mean}))
        self.core.become(self._build(state, totals, self.core.is_complex()), revision)

    @contextmanager
    def lent(self, example: Request) -> Iterator[object]:
        if self.core.is_complex():
            raise ValueError("a complex filter cannot be borrowed")
        functions = self._check(example).functions
        if isinstance(self._check, NonlinearChecks) and not self._check.is_compiled:
            raise ValueError("a model that runs through Python callbacks cannot be borrowed")
        loan = _core.lend(self.core, functions)
        try:
            yield loan
        finally:
            _core.take_back(loan)

    def advance(self, request: Request, out: Array | None = None) -> Array:
        model = self._model
        step = next_step(model, self.core.step_index(), request.predict)
        length = model.step_length(request.dt) if request.predict else 0.0
        rows, u, R, H, aux, functions = self._check(request)
        if self._method.adapts_R and rows != model.readings and request.R is request.sensor is None:
            raise ValueError(
                f"adapting R needs readings of one length, and this has {rows} component(s), not "
                f"{model.readings}; give the model's R as a vector"
            )
        z = check.one_reading(request.z, rows) if request.update else None

        core, revision = self.core, None
        if is_complex(u, z, R, H) and not core.is_complex():
            if not model.is_linear:
                raise TypeError("z, R and H must be real for a nonlinear model")
            state, totals, revision = self.snapshot()
            core = self._build(state, totals, promote=True)
        dtype = COMPLEX if core.is_complex() else REAL
        if out is not None:
            _check_out(out, model.states, dtype)
        u, z, R, H, aux = (
            a if a is None else np.array(a, dtype, order="C") for a in (u, z, R, H, aux)
        )
        arguments = request.predict, u, length, z, rows, R, H, aux, functions
        failure, mean = core.advance(*arguments, False)
        if failure == _core.COLLAPSED:
            warn_of_collapse((), step)  # Before the step is kept, since a warning may raise.
            failure, mean = core.advance(*arguments, True)
        if failure:
            raise numerical_error(failure, (), step)
        if core is not self.core:
            self.core.become(core, revision)
        if out is None:
            return mean
        out[:] = mean
        return out
