"""The functions of a checked model, and its description for given shapes of their arguments."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base.aliases import Array, ArrayLike
from .._build import _core
from .._engine.description import Description
from .._program.function import ModelFunction
from .._program.routine import Routine
from .sensor import Sensor


class Functions(ABC):
    def __init__(
        self,
        motion: list[ModelFunction],
        h: ModelFunction,
        state_angles: tuple[int, ...],
        dt: float | None,
    ) -> None:
        self.motion, self.h, self.state_angles, self.dt = motion, h, state_angles, dt
        self.all = [*motion, h]
        self.states = motion[0].signature.states

    def takes(self, name: str) -> bool:
        return any(function.takes(name) for function in self.all)

    @property
    def compiled(self) -> bool:
        return all(function.compiled for function in self.all)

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
        f, *Q = (function.routine(u, aux) for function in self.motion)
        return f.core(self.state_angles), Q[0].core() if Q else None

    def describe_for(
        self, u: Array | None, aux: Array | None, z: Array | None
    ) -> "FunctionDescription":
        """For a run whose steps have arguments of these shapes."""
        h = self.reader(u, aux, z)
        description = self.describe(h.components)
        f, Q = self.motion_cores(u, aux)
        description.inputs, aux_size = (0 if a is None else a.size for a in (u, aux))
        description.for_core |= {
            "f": f,
            "Q_function": Q,
            "h": self.reader_core(h),
            "aux_size": aux_size,
        }
        description.examples = u, aux, z
        return description

    def readings_in(self, z: Array | None) -> list[Array | None]:
        """What one reading of the recording `z` could be, if `h` is given it."""
        return [None]

    def one_reading(self, z: ArrayLike | None) -> Array | None:
        """Likewise, of a live reading."""
        return None

    @abstractmethod
    def reader(self, u: Array | None, aux: Array | None, z: Array | None) -> Routine: ...

    @abstractmethod
    def reader_core(self, routine: Routine) -> _core.Function: ...

    @abstractmethod
    def describe(self, readings: int | None = None) -> "FunctionDescription": ...


class AdditiveFunctions(Functions):
    def __init__(
        self,
        f: ModelFunction,
        Q: ModelFunction | Array,
        sensor: Sensor,
        x0: Array,
        P0: Array,
        state_angles: tuple[int, ...],
        dt: float | None,
    ) -> None:
        super().__init__(
            [f, Q] if isinstance(Q, ModelFunction) else [f], sensor._h, state_angles, dt
        )
        self.f, self.Q, self.sensor, self.x0, self.P0 = f, Q, sensor, x0, P0

    def reader(self, u: Array | None, aux: Array | None, z: Array | None) -> Routine:
        return self.sensor._routine(u, aux)

    def reader_core(self, routine: Routine) -> _core.Function:
        return self.sensor._core_of(routine)

    def describe(self, readings: int | None = None) -> "FunctionDescription":
        readings = readings or self.sensor.n_readings or 1
        stepped = {"R": self.sensor._noise(readings)}
        if not isinstance(self.Q, ModelFunction):
            stepped["Q"] = self.Q
        return FunctionDescription(self, readings, stepped, (self.x0, self.P0))


def refuse_unused(functions: list[ModelFunction], **given: object) -> None:
    for name, value in given.items():
        if value is not None and not any(function.takes(name) for function in functions):
            roles = " and ".join(function.signature.role for function in functions)
            raise ValueError(f"{name} was given, but is not an argument of {roles or 'a matrix'}")


class FunctionDescription(Description):
    is_linear = False
    inputs = 0

    def __init__(
        self,
        model: Functions,
        readings: int,
        stepped: dict[str, Array],
        prior: tuple[Array, Array] | None,
    ) -> None:
        is_timed = model.takes("dt") or model.takes("t") or model.dt is not None
        super().__init__(model.states, readings, stepped, prior, is_timed, model.default_dt, {})
        self.calls_python = not model.compiled
        if model.state_angles:
            flags = self.for_core["state_angles"] = np.zeros(self.states, bool)
            flags[list(model.state_angles)] = True

    def replace(self, **stepped: Any) -> "FunctionDescription":
        changed = object.__new__(FunctionDescription)
        changed.__dict__ |= self.__dict__
        changed._set_matrices(self.stepped | stepped, {})
        return changed
