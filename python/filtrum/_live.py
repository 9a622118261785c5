"""The state of a live filter, and the checked way to advance it."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from . import _arguments as check
from . import _core
from ._arrays import COMPLEX, REAL, is_complex
from ._errors import numerical_error, warn_of_collapse
from ._method import Method
from ._problem import Description, Problem, state_from
from ._results import State
from ._typing import Array, ArrayLike

Totals = tuple[int, float, float, float, float, float]
_NO_STEPS_YET: Totals = (-1, 1.0, 0.0, 0.0, 0.0, 0.0)


def series_axes(model: Description) -> tuple[int, ...]:
    """The series that the model itself distinguishes; a live filter follows just one."""
    return Problem(model, model.steps).batch


class Request(NamedTuple):
    """One live call, with its arguments as the user gave them."""

    predict: bool
    update: bool
    z: ArrayLike | None = None
    R: ArrayLike | None = None
    H: ArrayLike | None = None
    u: ArrayLike | None = None
    dt: ArrayLike | None = None
    aux: ArrayLike | None = None
    sensor: object = None


class Checked(NamedTuple):
    """Its arrays, and for a nonlinear model the functions to run."""

    rows: int
    u: Array | None
    R: Array | None
    H: Array | None
    aux: Array | None = None
    functions: tuple[object, ...] | None = None


def own_matrix(H: ArrayLike, states: int) -> Array:
    return check.no_leading_axes("H", check.state_map("H", H, states, state_axis=-1), 2)


def own_noise(R: ArrayLike | None, rows: int) -> Array | None:
    return None if R is None else check.no_leading_axes("R", check.covariance("R", R, rows), 2)


class Live(ABC):
    """Owns one core filter for good, so that its direct functions stay valid.

    Anything but a step builds a new core filter, which the old one then becomes in one atomic
    move. So an error leaves the filter as it was, and another thread's step is never lost.
    """

    def __init__(
        self,
        model: Description,
        sqrt_form: bool,
        method: Method,
        steady: tuple[Array, Array] | None = None,
    ) -> None:
        self._steady = steady
        self._model = model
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

    def restart(self, state: State | None, totals: Totals = _NO_STEPS_YET) -> None:
        self.core.become(self._build(state, totals), None)

    def edit(self, *, mean: Array | None = None, cov: Array | None = None) -> None:
        state, totals, revision = self.snapshot()
        if self._method.particles:  # They are drawn again, from the Gaussian.
            state = State._of(**{k: state._fields[k] for k in ("mean", "cov", "time", "_streams")})
            state._fields |= {} if cov is None else {"cov": cov}
        elif cov is not None:
            state = State._of(mean=state.mean, cov=cov, time=state.time)
        if mean is not None:
            state = State._of(**(state._fields | {"mean": mean}))
        self.core.become(self._build(state, totals, self.core.is_complex()), revision)

    @abstractmethod
    def _check(self, request: Request) -> Checked: ...

    def advance(self, request: Request) -> Array:
        model = self._model
        step = max(self.core.step_index() + request.predict, 0)
        if step >= model.steps > 1:
            raise ValueError(
                f"the model has matrices for {model.steps} steps, and all have been used; "
                "call reset()"
            )
        length = model.step_length(request.dt) if request.predict else 0.0
        rows, u, R, H, aux, functions = self._check(request)
        z = check.one_reading(request.z, rows) if request.update else None

        core, revision = self.core, None
        if is_complex(u, z, R, H) and not core.is_complex():
            if not model.is_linear:
                raise TypeError("z, R and H must be real for a nonlinear model")
            state, totals, revision = self.snapshot()
            core = self._build(state, totals, promote=True)
        dtype = COMPLEX if core.is_complex() else REAL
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
        return mean


class LinearLive(Live):
    def _check(self, request: Request) -> Checked:
        model = self._model
        check.unused_aux(request.aux)
        if request.sensor is not None or (request.u is not None and not request.predict):
            raise ValueError(
                "update takes sensor and u for a NonlinearModel only; give a linear model H and R"
            )
        H = None if request.H is None else own_matrix(request.H, model.states)
        rows = model.readings if H is None else len(H)
        if request.R is None and rows != model.readings:
            raise ValueError(
                f"H has {rows} row(s) and the model's R is for {model.readings}; pass R too"
            )
        u = None if request.u is None else check.one_input(request.u, model.inputs)
        return Checked(rows, u, own_noise(request.R, rows), H)
