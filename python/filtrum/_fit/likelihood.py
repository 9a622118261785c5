"""The pooled log-likelihood of recordings, as the model's arrays change, and its score."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array, ArrayLike
from .._base.resources import require_memory
from .._build import _core
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run, threads_for
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel

_SCORE = Method("score")


class Recording(NamedTuple):
    z: ArrayLike
    u: ArrayLike | None
    times: ArrayLike | None
    aux: ArrayLike | None


class Score(NamedTuple):
    """The sums of the core. kalman/score.hpp says by what factors they are gradients."""

    loglik: float
    nis: float
    readings: float
    sums: dict[str, Array]


class Likelihood:
    """The core reads the free arrays from buffers, which `set` overwrites."""

    def __init__(
        self,
        model: LinearModel | NonlinearModel,
        recordings: list[Recording],
        method: Method,
        update_first: bool,
        threads: int | None,
    ) -> None:
        self._model, self._recordings, self._threads = model, recordings, threads
        self._method, self._update_first = method, update_first
        self._problems = self._line_up(model)
        self.is_linear = isinstance(model, LinearModel)
        self.is_continuous = self.is_linear and model._description.continuous
        self.is_complex = any(problem.is_complex for problem in self._problems)
        self.steps = sum(problem.series * problem.steps for problem in self._problems)
        self._buffers: dict[str, Array] = {}
        self._cores: list[tuple[_core.Method, int]] = []
        self._Q_scale: float | None = None

    def _line_up(self, model: LinearModel | NonlinearModel) -> list[Problem]:
        return [
            Problem.of_readings(model, self._method, z, u, aux, times, self._update_first)
            for z, u, times, aux in self._recordings
        ]

    def base(self, name: str) -> Array | None:
        """The model's own array, or None for a function."""
        description = self._problems[0].model
        if name != "x0" and name not in description.stepped:
            return None
        array = self._model.x0 if name == "x0" else description.stepped[name]
        return np.array(array, complex if self.is_complex else float, order="C")

    def current(self, name: str) -> Array:
        return self._buffers.get(name, self._problems[0].model.stepped[name])

    def free(self, bases: dict[str, Array | None]) -> None:
        m = self._problems[0].model.readings
        if any(problem.model.readings != m for problem in self._problems):
            raise ValueError("the recordings must have readings of the same length")
        self._buffers = {name: base.copy() for name, base in bases.items() if base is not None}
        self._keeps_states = bool(bases.keys() & {"F", "H"})
        self._wanted = "likelihood", *bases, *["xx"] * self._keeps_states
        self._connect()

    def _connect(self) -> None:
        self._cores = []
        for problem in self._problems:
            for name, buffer in self._buffers.items():
                arrays, key = (problem.held, "mean") if name == "x0" else (problem.arrays, name)
                arrays[key] = buffer.reshape(arrays[key].shape)
            problem.is_complex = self.is_complex
            problem.is_correlated |= "R" in self._buffers and problem.model.readings > 1
            problem.method = _SCORE if self.is_linear else self._method
            core, problem.method = problem.declare(), self._method
            self._cores.append((core, self._threads_for(problem, core)))

    def _threads_for(self, problem: Problem, core: _core.Method) -> int:
        n, m = problem.model.states, problem.model.readings
        threads = threads_for(problem, core, self._threads)
        kept = m * (n + 4) + 2 * n * (n + 1) * self._keeps_states
        require_memory(
            threads * problem.steps * kept * problem.dtype.itemsize * self.is_linear,
            f"a fit to {problem.steps:,} steps",
            "use part of the recording",
        )
        return threads

    def scaled_Q(self, factor: float) -> Callable[..., Any]:
        function: Any = self._model.Q

        def Q(*arguments: Any, **named: Any) -> Any:
            return factor * np.asarray(function(*arguments, **named))

        Q.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        return Q

    def with_values(self, values: dict[str, Any]) -> LinearModel | NonlinearModel:
        if "Q" in values and "Q" not in self._buffers:
            values = values | {"Q": self.scaled_Q(values["Q"])}
        spelling = {"F": "A", "Q": "Qc"} if self.is_continuous else {}
        return self._model.replace(**{spelling.get(k, k): value for k, value in values.items()})

    def set(self, values: dict[str, Any]) -> None:
        if "Q" in values and "Q" not in self._buffers and values["Q"] != self._Q_scale:
            self._Q_scale = values["Q"]
            self._problems = self._line_up(self._model.replace(Q=self.scaled_Q(values["Q"])))
            self._connect()
        for name, buffer in self._buffers.items():
            buffer[...] = values[name]

    def require_sound(self) -> None:
        """Raises what the filter would, if it fails."""
        for problem in self._problems:
            run(problem, ())

    def value(self) -> float:
        """NaN if the filter fails. Readings that fix a diffuse state are conditioned on."""
        if self.is_linear:
            return self._score(("likelihood",)).loglik
        total = 0.0
        for core, threads in self._cores:
            _, of_series, _, is_sound = core.run((), {}, False, True, threads, None, None)
            total += float(of_series["loglik"].sum()) if is_sound else math.nan
        return total

    def reported(self) -> float:
        """As the filters give it."""
        if self.is_linear:
            return float(self._score(("likelihood",)).sums["total"].real)
        return self.value()

    def score(self) -> Score:
        return self._score(self._wanted)

    def _score(self, wanted: tuple[str, ...]) -> Score:
        sums, *others = (
            core.run(wanted, {}, False, True, threads, None, None)[0]
            for core, threads in self._cores
        )
        for other in others:
            sums = {name: sums[name] + other[name] for name in sums}
        total, of_diffuse, nis, count = (
            sums[name].item().real for name in ("total", "of_diffuse", "total_nis", "count")
        )
        return Score(total - of_diffuse, nis, count, sums)
