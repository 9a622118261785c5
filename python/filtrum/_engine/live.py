"""The state of a live filter, and the checked way to advance it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._base.arrays import COMPLEX, REAL, is_complex, read_only
from .._base.clock import Instant
from .._base.errors import COLLAPSED, numerical_error, warn_of_collapse
from .._base.resources import require_memory
from .._build import _core
from .._results.estimates import State
from .description import Checked, Checks, Description, Request
from .method import Method
from .problem import Problem

# The step, four numbers that make the log-likelihood, and the length of the last prediction.
Totals = tuple[int, float, float, float, float, float]
NO_STEPS_YET: Totals = (-1, 1.0, 0.0, 0.0, 0.0, 0.0)
_ANY = Method("")


def follows_one_series(model: Description) -> bool:
    return not model.has_axes or (Problem(model, _ANY, model.steps).series == 1 and model.steps > 0)


def require_one_series(model: Description) -> None:
    if not follows_one_series(model):
        raise ValueError(
            "a live filter follows one series, and the model has series axes "
            f"{Problem(model, _ANY, model.steps).batch} and matrices for {model.steps} step(s); "
            "use filter(z, start=...) a step at a time"
        )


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

    A restart, or a first complex number, builds a new core filter, which the old one then becomes
    in one atomic move. So an error leaves the filter as it was, and another thread's step is never
    lost.
    """

    def __init__(self, checks: Checks, method: Method, sensors: int = 0) -> None:
        require_one_series(checks.model)
        self.check, self.model, self._method, self._sensors = checks, checks.model, method, sensors
        self.core = self._build(None, NO_STEPS_YET)

    def _problem(self, state: State | None) -> Problem:
        return Problem(self.model, self._method, self.model.steps, start=state)

    def _build(self, state: State | None, totals: Totals, promote: bool = False) -> _core.Live:
        model, problem = self.model, self._problem(state)
        problem.is_complex |= promote
        problem.sensors = self._sensors
        dt = math.nan if model.continuous and model.dt is None else model.step_length(None)
        method = problem.declare(dt, is_live=True)
        require_memory(16 * method.room(), "this live filter", self._method.live_way_out)
        time = np.ravel(problem.arrays["start_time"])[0] if "start_time" in problem.arrays else 0.0
        return _core.Live(method, (*totals, time))

    def snapshot(self, keeps_time: bool = False) -> tuple[State, Totals]:
        """The state has a time if a function may read it, or if it `keeps_time`."""
        held, totals, time = self.core.save()
        is_timed = keeps_time or (self.model.continuous and not self.model.is_linear)
        return self._method.state(held, Instant(np.float64(time)) if is_timed else None), totals

    def restart(self, state: State | None, totals: Totals = NO_STEPS_YET) -> None:
        self.core.become(self._build(state, totals), None)

    def _core_for(self, *arrays: Array | None) -> tuple[_core.Live, int | None]:
        """The core, or a complex copy and the revision that it is of, if the arrays need that."""
        if self.core.is_complex() or not is_complex(*arrays):
            return self.core, None
        if not self.model.is_linear:
            raise TypeError("z, R, H and the state must be real for a nonlinear model")
        revision = self.core.revision()
        return self._build(*self.snapshot(), promote=True), revision

    def assign(self, name: str, value: Array) -> None:
        """Sets a field that the filter holds, and forgets those that follow it."""
        n = self.model.states
        self._problem(State._of(**{"mean": np.zeros(n), "cov": np.eye(n), name: value}, time=None))
        core, revision = self._core_for(value)
        core.direct_calls()[3](name, np.array(value, COMPLEX if core.is_complex() else REAL), True)
        if core is not self.core:
            self.core.become(core, revision)

    def look(self, name: str) -> Array | None:
        """A field of the present step, if the filter has it."""
        failure, notes, found = self.core.report(None, (name,))
        self._require(failure, notes, self.core.step_index())
        return read_only(found[name]) if name in found else None

    @contextmanager
    def lent(self, example: Request) -> Iterator[object]:
        if self.core.is_complex():
            raise ValueError("a complex filter cannot be borrowed")
        functions = self.check(example).functions
        if not self.check.is_compiled:
            raise ValueError("a model that runs through Python callbacks cannot be borrowed")
        loan = _core.lend(self.core, functions)
        try:
            yield loan
        finally:
            _core.take_back(loan)

    def next_step(self, predicts: bool) -> int:
        """Which of the model's matrices a call uses."""
        step = max(self.core.step_index() + predicts, 0)
        if step >= self.model.steps > 1:
            raise ValueError(
                f"the model has matrices for {self.model.steps} steps, and all have been used; "
                "call reset()"
            )
        return step

    def for_core(
        self, request: Request, checked: Checked | None = None
    ) -> tuple[_core.Live, int | None, tuple[Any, ...]]:
        """What `_core_for` gives, and the request as that core takes it."""
        self.next_step(request.predict)
        length = self.model.step_length(request.dt) if request.predict else 0.0
        rows, u, R, H, aux, functions, sensors, z = checked or self.check(request)
        if request.R is request.sensor is None:
            self._method.check_reading(rows, self.model.readings)
        if request.update and not sensors:
            z = check.one_reading(request.z, rows)
        core, revision = self._core_for(u, z, R, H)
        dtype = COMPLEX if core.is_complex() else REAL
        u, z, R, H = (a if a is None else np.array(a, dtype, order="C") for a in (u, z, R, H))
        aux = aux if aux is None else np.array(aux, REAL, order="C")
        return core, revision, (*request[:2], length, rows, sensors, z, u, aux, H, R, functions)

    def advance(
        self, request: Request, out: Array | None = None, checked: Checked | None = None
    ) -> Array:
        step = self.next_step(request.predict)
        core, revision, arguments = self.for_core(request, checked)
        if out is not None:
            _check_out(out, self.model.states, COMPLEX if core.is_complex() else REAL)
        failure, notes, mean = core.advance(arguments, {}, False, None)
        if failure == COLLAPSED:
            warn_of_collapse((), step)  # Before the step is kept, since a warning may raise.
            failure, notes, mean = core.advance(arguments, {}, True, None)
        self._require(failure, notes, step)
        if core is not self.core:
            self.core.become(core, revision)
        if out is None:
            return mean
        out[:] = mean
        return out

    def update_with(self, name: str, value: Array, revision: int | None = None) -> None:
        """By a field that stands in for a reading, unless the filter has left `revision`."""
        core, copied = self._core_for(value)
        given = {name: np.array(value, COMPLEX if core.is_complex() else REAL)}
        request = False, True, 0.0, 1, 0, *[None] * 6
        failure, notes, _ = core.advance(
            request, given, False, revision if copied is None else None
        )
        self._require(failure, notes, self.core.step_index())
        if core is not self.core:
            self.core.become(core, copied if revision is None else revision)

    def consider(
        self, request: Request, wanted: tuple[str, ...], checked: Checked | None = None
    ) -> dict[str, Array]:
        """What the filter makes of a reading that it does not take."""
        core, _, arguments = self.for_core(request, checked)
        failure, notes, found = core.report(arguments, wanted)
        self._require(failure, notes, self.core.step_index())
        return found

    def _require(self, failure: int, notes: dict[str, Array], step: int) -> None:
        if failure:
            raise numerical_error(failure, (), max(step, 0), self._method.place(notes, ()))
