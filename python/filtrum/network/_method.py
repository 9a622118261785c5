"""The information filter and the network, as methods of the engine."""

from typing import Any

import numpy as np

from .._base.aliases import Array, Shape
from .._base.clock import Instant
from .._engine.method import Method
from .._engine.problem import Problem
from .._results.estimates import State

KNOWS_NOTHING = 3  # The `_knowledge` that a state holds of a node that has just restarted.


def require_usable(start: State, is_linear: bool) -> None:
    if "_information" in start._fields or not np.isinf(start.var).any():
        return
    if "_factors" in start._fields:
        raise ValueError(
            "start is another filter's, and still diffuse; an information filter takes only one "
            "that knows every state, or State(mean, variances)"
        )
    if not is_linear:
        raise ValueError("start must have finite variances, since the model is linearised about it")


class FusionMethod(Method):
    way_out = 'pass keep="var" or keep="mean", or go through the steps in chunks with start='
    sensors = 1
    steps_done = 0  # By the end of the run, which decides the losses of the next.

    def line_up(self, problem: Problem) -> None:
        if problem.start is not None and self.name == "information":
            require_usable(problem.start, problem.model.is_linear)

    def state(self, held: dict[str, Any], time: Instant | None) -> State:
        if time and self.name == "network":
            time = time.each(lambda part: part[..., None]).spread(held["mean"].shape[:-1])
        return super().state(held | {"_steps": self.steps_done}, time)

    def place(self, of_series: dict[str, Array], series: Shape) -> str:
        if self.sensors < 2 or not (culprit := int(of_series.get("culprit", np.array(0))[series])):
            return ""
        return f"{'node' if self.name == 'network' else 'sensor'} {culprit - 1}"
