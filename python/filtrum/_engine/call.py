"""A filter's recorded call, as it is handed to the core or to the blocks of a lazy run."""

from typing import NamedTuple

from .._base.aliases import OnError, Progress
from .._results.estimates import Estimates
from .description import Model
from .method import Method
from .problem import Problem
from .recorded import run


class Call(NamedTuple):
    """It holds no live state, and pickles."""

    model: Model
    method: Method
    wanted: tuple[str, ...]
    smooth: bool
    threads: int | None
    progress: Progress
    on_error: OnError

    def solve(self, problem: Problem) -> Estimates:
        _, method, wanted, smooth, threads, progress, on_error = self
        return method.results._holding(run(problem, wanted, smooth, threads, progress, on_error))
