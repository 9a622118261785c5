"""Takes a filter's recorded call from the user's arguments to its result."""

from typing import Any, NamedTuple

from .._base.aliases import Array, ArrayLike
from .._base.arrays import is_lazy
from .._labels.arrange import arrange
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._models.sampled import SampledModel
from .._results.estimates import Estimates, State
from .._results.record import computed
from .method import Method
from .problem import Problem
from .recorded import run


class Recipe(NamedTuple):
    """What a filter is to do with its readings. It holds no live state, and pickles."""

    model: LinearModel | NonlinearModel | SampledModel
    method: Method
    steady: tuple[Array, Array] | None
    kind: type[Estimates]
    wanted: tuple[str, ...]
    options: dict[str, Any]

    def problem(
        self, z: ArrayLike, u: ArrayLike | None, aux: ArrayLike | None, **timing: Any
    ) -> Problem:
        return Problem.of_readings(
            self.model, z, u, aux, steady=self.steady, method=self.method, **timing
        )

    def solve(self, problem: Problem) -> Estimates:
        if (method := problem.method).lag > problem.steps + 1:
            problem.method = method._replace(lag=problem.steps + 1)
        return self.kind._of(**run(problem, self.wanted, **self.options))

    def follow(self, z: ArrayLike, update_first: bool, start: State | None, **beside: Any) -> Any:
        """On the arguments as the user gave them."""
        given = arrange(z, self.model.n_readings, **beside)
        timing: dict[str, Any] = {"update_first": update_first, "start": computed(start)}
        if is_lazy(given.z):
            from .lazy.filters import run_lazily

            result, problem = run_lazily(self, given.z, given.beside, **timing)
        else:
            result = self.solve(problem := self.problem(given.z, **given.beside, **timing))
        if self.wanted or given.time_axis is not None:
            names = {"state": self.model.state_names, "level": self.options.get("levels")}
            result._fields |= given.labels(problem.arrays["z"].ndim - 2, **names)
        return result
