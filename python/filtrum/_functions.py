"""A checked nonlinear model, and its description for given shapes of u and aux."""

from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._problem import Description
from ._program.function import ModelFunction
from ._sensor import Sensor
from ._typing import Array


class Functions(NamedTuple):
    f: ModelFunction
    Q: ModelFunction | Array
    sensor: Sensor
    x0: Array
    P0: Array
    state_angles: tuple[int, ...]
    dt: float | None

    @property
    def motion(self) -> list[ModelFunction]:
        return [self.f, self.Q] if isinstance(self.Q, ModelFunction) else [self.f]

    @property
    def all(self) -> list[ModelFunction]:
        return [*self.motion, self.sensor._h]

    def takes(self, name: str) -> bool:
        return any(function.takes(name) for function in self.all)

    @property
    def default_dt(self) -> float | None:
        """A function's own default comes next, and a clock that nothing else sets counts steps."""
        if self.dt is not None:
            return self.dt
        if defaults := {f.default_dt for f in self.all if f.default_dt is not None}:
            return defaults.pop() if len(defaults) == 1 else None
        return None if self.takes("dt") else 1.0

    def motion_cores(
        self, u: Array | None, aux: Array | None
    ) -> tuple[_core.Function, _core.Function | None]:
        Q = self.Q.routine(u, aux).core() if isinstance(self.Q, ModelFunction) else None
        return self.f.routine(u, aux).core(self.state_angles), Q


def refuse_unused(functions: list[ModelFunction], **given: object) -> None:
    for name, value in given.items():
        if value is not None and not any(function.takes(name) for function in functions):
            roles = " and ".join(function.signature.role for function in functions)
            raise ValueError(f"{name} was given, but is not an argument of {roles or 'a matrix'}")


class FunctionDescription(Description):
    is_linear = False
    inputs = 0

    def __init__(self, model: Functions, readings: int) -> None:
        stepped = {"R": model.sensor._noise(readings)}
        if not isinstance(model.Q, ModelFunction):
            stepped["Q"] = model.Q
        is_timed = model.takes("dt") or model.takes("t") or model.dt is not None
        super().__init__(stepped, model.x0, model.P0, is_timed, model.default_dt, {})
        if model.state_angles:
            flags = self.for_core["state_angles"] = np.zeros(self.states, bool)
            flags[list(model.state_angles)] = True

    def replace(self, **stepped: Any) -> "FunctionDescription":
        changed = object.__new__(FunctionDescription)
        changed.__dict__ |= self.__dict__
        changed._set_matrices(self.stepped | stepped, {})
        return changed
