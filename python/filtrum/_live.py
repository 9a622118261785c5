"""The state of a live linear filter, and the checked way to advance it."""

import math

import numpy as np

from . import _arguments as check
from . import _core
from ._arrays import COMPLEX, REAL, is_complex
from ._errors import numerical_error
from ._problem import Matrices, Problem, state_from, state_layout
from ._results import State
from ._typing import Array, ArrayLike

Totals = tuple[int, float, float, float, float]
_NO_STEPS_YET: Totals = (-1, 1.0, 0.0, 0.0, 0.0)


def series_axes(model: Matrices) -> tuple[int, ...]:
    """The series that the model itself distinguishes; a live filter follows just one."""
    return Problem(model, model.steps).batch


class Live:
    """Owns one core filter for good, so that its direct functions stay valid.

    Anything but a step builds a new core filter, which the old one then becomes in one atomic
    move. So an error leaves the filter as it was, and another thread's step is never lost.
    """

    def __init__(
        self, model: Matrices, sqrt_form: bool, steady: tuple[Array, Array] | None
    ) -> None:
        self._steady = steady
        self._model = model
        self._sqrt_form = sqrt_form
        self.core = self._build(None, _NO_STEPS_YET)

    def _build(
        self, state: State | None, totals: Totals, promote: bool = False
    ) -> _core.LiveKalman:
        model = self._model
        problem = Problem(model, model.steps, start=state, steady=self._steady)
        problem.is_complex |= promote
        dt = math.nan if model.continuous and model.dt is None else model.step_length(None)
        return _core.LiveKalman(problem.to_core(sqrt_form=self._sqrt_form, dt=dt), totals)

    def snapshot(self) -> tuple[State, Totals, int]:
        dtype = COMPLEX if self.core.is_complex() else REAL
        layout = state_layout(self._model.states, dtype, (), ())
        out = {name: np.zeros(*shape_and_dtype) for name, shape_and_dtype in layout.items()}
        totals, revision = self.core.save(out)
        return state_from(out), totals, revision

    def restart(self, state: State | None, totals: Totals = _NO_STEPS_YET) -> None:
        self.core.become(self._build(state, totals), None)

    def edit(self, *, mean: Array | None = None, cov: Array | None = None) -> None:
        state, totals, revision = self.snapshot()
        if cov is not None:
            state = State._of(mean=state.mean, cov=cov, time=None)
        if mean is not None:
            state = State._of(**(state._fields | {"mean": mean}))
        self.core.become(self._build(state, totals, self.core.is_complex()), revision)

    def advance(
        self,
        *,
        predict: bool,
        update: bool,
        u: ArrayLike | None = None,
        dt: ArrayLike | None = None,
        z: ArrayLike | None = None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
    ) -> Array:
        model = self._model
        step = max(self.core.step_index() + predict, 0)
        if step >= model.steps > 1:
            raise ValueError(
                f"the model has matrices for {model.steps} steps, and all have been used; "
                "call reset()"
            )
        length = model.step_length(dt) if predict else 0.0
        rows = model.readings
        if H is not None:
            H = check.no_leading_axes("H", check.state_map("H", H, model.states, state_axis=-1), 2)
            rows = len(H)
        if R is not None:
            R = check.no_leading_axes("R", check.covariance("R", R, rows), 2)
        elif rows != model.readings:
            raise ValueError(
                f"H has {rows} row(s) and the model's R is for {model.readings}; pass R too"
            )
        u = None if u is None else check.one_input(u, model.inputs)
        z = check.one_reading(z, rows) if update else None

        core, revision = self.core, None
        if is_complex(u, z, R, H) and not core.is_complex():
            state, totals, revision = self.snapshot()
            core = self._build(state, totals, promote=True)
        dtype = COMPLEX if core.is_complex() else REAL
        u, z, R, H = (a if a is None else np.array(a, dtype, order="C") for a in (u, z, R, H))
        failure, mean = core.advance(predict, u, length, z, rows, R, H)
        if failure:
            raise numerical_error(failure, (), step)
        if core is not self.core:
            self.core.become(core, revision)
        return mean
