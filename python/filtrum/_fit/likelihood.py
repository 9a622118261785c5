"""The pooled log-likelihood of recordings, as the model's arrays change, and its score."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.aliases import Array, ArrayLike
from .._base.resources import require_memory, thread_count
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel

_TOTALS = 4
_LIKELIHOOD, _NOISE, _MATRICES = range(3)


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
        self._options: dict[str, Any] = {"update_first": update_first, "method": method}
        self._problems = self._line_up(model)
        self.is_linear = isinstance(model, LinearModel)
        self.is_continuous = self.is_linear and model._description.continuous
        self.is_complex = any(problem.is_complex for problem in self._problems)
        self.steps = sum(problem.series * problem.steps for problem in self._problems)
        self._buffers: dict[str, Array] = {}
        self._cores: list[tuple[_core.KalmanProblem, dict[str, Array], int]] = []
        self._Q_scale: float | None = None

    def _line_up(self, model: LinearModel | NonlinearModel) -> list[Problem]:
        return [
            Problem.of_readings(model, z, u, aux, times=times, **self._options)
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
        n, m = self._problems[0].model.states, self._problems[0].model.readings
        if any(problem.model.readings != m for problem in self._problems):
            raise ValueError("the recordings must have readings of the same length")
        self._buffers = {name: base.copy() for name, base in bases.items() if base is not None}
        self._wanted = _MATRICES if bases.keys() & {"F", "H"} else _NOISE
        shapes = {
            "Q": (n, n),
            "R": (m, m),
            "x0": (n,),
            "N": (n, n),
            "F": (n, n),
            "H": (m, n),
            "xx": (n, n),
        }
        ends = np.cumsum([_TOTALS, *map(math.prod, shapes.values())]).tolist()
        self._places = {
            name: (slice(*ends[k : k + 2]), shapes[name])
            for k, name in enumerate(shapes)
            if name in bases
            or (name == "N" and "x0" in bases)
            or (name == "xx" and self._wanted == _MATRICES)
        }
        self._size = ends[-1]
        self._connect()

    def _connect(self) -> None:
        self._cores = []
        for problem in self._problems:
            for name, buffer in self._buffers.items():
                key = "mean" if name == "x0" else name
                problem.arrays[key] = buffer.reshape(problem.arrays[key].shape)
            problem.is_complex = self.is_complex
            problem.is_correlated |= "R" in self._buffers and problem.model.readings > 1
            self._cores.append(
                (problem.to_core(), self._outputs(problem), self._threads_for(problem))
            )

    def _threads_for(self, problem: Problem) -> int:
        n, m = problem.model.states, problem.model.readings
        work = problem.series * problem.steps * (20 + n * n)
        threads = (
            1 if problem.model.calls_python else thread_count(self._threads, problem.series, work)
        )
        kept = m * (n + 4) + (2 * n * (n + 1) if self._wanted == _MATRICES else 0)
        require_memory(
            threads * problem.steps * kept * problem.dtype.itemsize * self.is_linear,
            f"a fit to {problem.steps:,} steps",
            "use part of the recording",
        )
        return threads

    def _outputs(self, problem: Problem) -> dict[str, Array]:
        if self.is_linear:
            groups = -(-problem.series // _core.SCORE_GROUP)
            return {"sums": np.empty((groups, self._size), problem.dtype)}
        kinds = {"loglik": float, "failure": np.uint8, "failed_step": np.int64}
        return {name: np.zeros(problem.batch, kind) for name, kind in kinds.items()}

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
            totals = self._sum(_LIKELIHOOD).real
            return float(totals[0] - totals[1])
        total = 0.0
        for core, out, threads in self._cores:
            out["failure"][...] = 0
            core.run(out, False, False, True, threads, None)
            total += math.nan if out["failure"].any() else float(out["loglik"].sum())
        return total

    def reported(self) -> float:
        """As the filters give it."""
        return float(self._sum(_LIKELIHOOD)[0].real) if self.is_linear else self.value()

    def score(self) -> Score:
        sums = self._sum(self._wanted)
        loglik, of_diffuse, nis, readings = sums[:_TOTALS].real.tolist()
        named = {name: sums[place].reshape(shape) for name, (place, shape) in self._places.items()}
        return Score(loglik - of_diffuse, nis, readings, named)

    def _sum(self, wanted: int) -> Array:
        total: Any = 0.0
        for core, out, threads in self._cores:
            _core.score(core, wanted, sums := out["sums"], threads)
            total = total + (sums[0] if len(sums) == 1 else sums.sum(axis=0))
        return np.asarray(total)
