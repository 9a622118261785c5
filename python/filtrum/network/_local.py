"""One live information filter's steps. Each makes a new estimate, so an error changes nothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import COMPLEX, REAL, as_numbers, is_complex, read_only
from .._base.clock import Instant
from .._base.errors import numerical_error
from .._engine.live import describe_live
from .._engine.method import Method
from .._engine.problem import Problem
from .._models.requests import Checked, Request, next_step
from .._results.estimates import State
from ._results import ONLY_MOMENTS, information_in, rows_of, state_of
from ._sensors import Model, Sensors


class Held(NamedTuple):
    """An estimate, and the clock that goes with it."""

    row: Array
    step: int = -1  # Before the first prediction.
    dt: float = 0.0
    time: float = 0.0

    @property
    def clock(self) -> tuple[int, float, float]:
        return self.step, self.dt, self.time


def require_one_series(model: Model) -> Problem:
    problem = Problem(model._description, model._description.steps)
    if problem.series != 1 or problem.steps == 0:
        raise ValueError(
            f"a live filter follows one series, and the model has series axes {problem.batch} and "
            f"matrices for {problem.steps} step(s); use filter(z, start=...) a step at a time"
        )
    return problem


class Local:
    def __init__(self, model: Model, method: Method) -> None:
        self.model, self._check = describe_live(model)
        self._method, self.states = method, model.n_states
        prior = require_one_series(model).arrays
        self._prior = State._of(
            mean=prior["mean"].ravel(), cov=prior["cov"].reshape(self.states, -1), time=None
        )
        self._cores: dict[bool, _core.LocalFilter] = {}
        self._checked: dict[object, Checked] = {}

    def _check_again(self, request: Request) -> Checked:
        """Only for its `u` and functions. With no `u`, those depend on the shape of aux alone."""
        if request.u is not None:
            return self._check(request)
        key = request.predict, getattr(request.aux, "shape", None)
        if key not in self._checked:
            self._checked[key] = self._check(request)
        return self._checked[key]

    def core_problem(self, promote: bool) -> _core.KalmanProblem:
        problem = Problem(self.model, self.model.steps, method=self._method)
        if promote and not self.model.is_linear:
            raise TypeError("z, R and the state must be real for a nonlinear model")
        problem.is_complex |= promote
        return problem.to_core(dt=math.nan)

    def _for_core(self, *arrays: Array | None) -> tuple[_core.LocalFilter, list[Any]]:
        """The core for these arrays, and the arrays as it takes them."""
        promote = is_complex(*arrays)
        if promote not in self._cores:
            self._cores[promote] = _core.LocalFilter(self.core_problem(promote))
        dtype = COMPLEX if promote else REAL
        return self._cores[promote], [
            a if a is None else np.ascontiguousarray(a, dtype) for a in arrays
        ]

    def begin(self, start: State | None = None) -> Held:
        start = self._prior if start is None else check.instance("start", start, State)
        if start.mean.shape != (self.states,):
            raise ValueError(
                f"start must have a mean of shape ({self.states},), got {start.mean.shape}"
            )
        if not self.model.is_linear:
            check.real("start", start.mean)
        return Held(
            rows_of(start, (), self.model.is_linear, self.model.is_complex),
            time=float(start._instant.seconds) if start._instant else 0.0,
        )

    def state(self, held: Held) -> State:
        return state_of(held.row, self.states, Instant(held.time))

    def mean(self, held: Held) -> Array:
        return held.row[: self.states].copy()

    def cov(self, held: Held) -> Array:
        n = self.states
        return read_only(held.row[n : n * (n + 1)].reshape(n, n).copy())

    def predict(self, held: Held, u: ArrayLike | None, dt: float | None) -> Held:
        step, length = next_step(self.model, held.step, True), self.model.step_length(dt)
        checked = self._check_again(Request(predict=True, update=False, u=u))
        moved = Held(held.row, step, length, held.time + length)
        return self._predict(moved, True, checked.u, checked.functions)

    def complete(self, held: Held) -> Held:
        """The same estimate, with its information."""
        return self._predict(held, False, None, None) if held.row[-1] == ONLY_MOMENTS else held

    def _predict(
        self, held: Held, moves: bool, u: Array | None, functions: tuple[object, ...] | None
    ) -> Held:
        core, (row, u) = self._for_core(held.row, u)
        result = np.empty_like(row)
        self._require(core.predict(row, moves, held.clock, u, functions, result), held)
        return Held(result, *held.clock)

    def contribute_one(self, held: Held, request: Request) -> Array:
        """The information in one reading, which has its own R, H, aux or sensor."""
        rows, u, R, H, aux, functions = self._check(request)
        z = check.one_reading(request.z, rows)[None]
        return self._contribute(held, u, functions, {"z": z, "R": R, "H": H, "aux": aux})[0]

    def contribute_all(
        self, held: Held, sensors: Sensors, z: ArrayLike | None, u: ArrayLike | None
    ) -> tuple[Array, bool]:
        """The information in a reading from each sensor, and whether any was used."""
        sensors = sensors.at(max(held.step, 0))
        checked = self._check_again(Request(False, True, u=u, aux=sensors.example))
        m, each = sensors.flat(checked.rows)
        given = np.full((sensors.count, m), np.nan) if z is None else as_numbers("z", z)
        each["z"] = check.no_leading_axes("z", sensors.readings(given, m, 0), 2)
        check.finite_or_missing(given)
        return self._contribute(held, checked.u, checked.functions, each, sensors.reach.radius)

    def _contribute(
        self,
        held: Held,
        u: Array | None,
        functions: tuple[object, ...] | None,
        each: Any,
        radius: float = 0.0,
    ) -> tuple[Array, bool]:
        core, (row, u, z, R, H, aux) = self._for_core(
            held.row, u, *map(each.get, ("z", "R", "H", "aux"))
        )
        places = np.ascontiguousarray(each["places"]) if "places" in each else None
        total = np.zeros_like(information_in(row, self.states))
        failure, found = core.contribute(
            row, held.clock, u, functions, z, R, H, aux, radius, places, total
        )
        self._require(failure, held, f"sensor {found}" if len(z) > 1 else "")
        return total, bool(found)

    def add(self, held: Held, news: Array) -> Held:
        return self.settle(held, information_in(held.row, self.states) + news)

    def settle(self, held: Held, information: Array) -> Held:
        """`information` is all that is known, with that of the prediction `held`."""
        core, (row, total) = self._for_core(held.row, information)
        result = np.empty_like(row)
        self._require(core.settle(row, total, result), held)
        return Held(result, *held.clock)

    @staticmethod
    def _require(failure: int, held: Held, place: str = "") -> None:
        if failure:
            raise numerical_error(failure, (), max(held.step, 0), place)
