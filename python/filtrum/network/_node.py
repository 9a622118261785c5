"""One sensor's side of a network: bytes in, and bytes out."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, is_complex
from .._base.fields import Alias
from .._build import _core
from .._engine.description import Request
from .._engine.live import NO_STEPS_YET
from .._models.nonlinear import NonlinearModel
from .._results.estimates import State
from ._base import FusionFilter
from ._design import Design
from ._graph import Graph, require_graph
from ._live import check_sensors, checked_start
from ._method import KNOWS_NOTHING
from ._plan import Scheme, Weights, check_rounds
from ._sensors import OWN_AXES, Model, Sensors

# In the order of the core's numbers.
_RECEIPTS = (
    "accepted",
    "late",
    "repeated",
    "early",
    "truncated",
    "oversized",
    "non_finite",
    "unknown_sender",
    "corrupt",
    "incompatible",
    "missed",
)


def _of_one_sensor(**given: ArrayLike | None) -> dict[str, Any]:
    return {
        name: check.no_leading_axes(name, as_numbers(name, value), OWN_AXES[name])[None]
        for name, value in given.items()
        if value is not None
    }


class Node(FusionFilter):
    """One node of a `NetworkFilter`, which talks to the others through any transport.

    In each step, call `begin` and send its message to the `listeners`. Give `receive` whatever
    arrives. When nobody is `awaited`, or time is up, call `advance` and send its message, until
    it gives None.

    Args:
        model: Nodes must share the state and its motion, but each may have its own sensor.
        graph: All the links that may exist. One that is not heard counts as lost.
        index: This node's number.
        aux: This node's own; likewise `H` and `R`.
        rounds: As for `NetworkFilter`, and the same at every node; likewise `scheme` and
            `weights`. The rest are as for `InformationFilter`.
    """

    __module__ = "filtrum.network"
    __slots__ = (
        "_design",
        "_earlier",
        "_graph",
        "_index",
        "_link",
        "_neighbours",
        "_predicted",
        "_state",
        "_step",
        "_totals",
    )
    _sensors: Sensors

    graph = Alias[Graph]("_graph")
    index = Alias[int]("_index")
    rounds = Alias[int]("_design.rounds")
    x = Alias[Array]("_state.mean", "The mean after the last step that was finished, (n,).")
    P = Alias[Array]("_state.cov", "Its covariance, (n, n).")
    step_index = Alias[int](
        "_step", "The step that is under way, or else the next, counted from 0."
    )

    def __init__(
        self,
        model: Model,
        graph: Graph,
        index: int,
        aux: ArrayLike | None = None,
        rounds: int | None = None,
        *,
        scheme: Scheme = "capped",
        weights: Weights | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        sensing_range: float | None = None,
        dims: int = 2,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self._choose(model, sensing_range, dims, alpha, beta, kappa)
        self._graph, self._index = require_graph(graph), graph._node("index", index)
        self._neighbours = graph.neighbours(index)
        self._design = Design.of((graph,), rounds, scheme, weights)
        check_rounds(self._design.rounds, least=1)
        self._sensors = Sensors(model, 1, self._reach, _of_one_sensor(aux=aux, H=H, R=R))
        plan = _core.make_plan(self._design.plan((graph,), is_lossy=True))
        self._link = _core.Link(self._live.core, plan, self._index)
        self._earlier: Array = np.zeros(len(_RECEIPTS), int)  # Counted before it was stored.
        self._predicted: Array | None = None  # That information, while a step is under way.
        self._move_to(0)

    @property
    def listeners(self) -> tuple[int, ...]:
        """The nodes to send each message to."""
        return self._graph.listeners(self._index)

    @property
    def message_size(self) -> int:
        """In bytes."""
        return self._link.message_size()

    @property
    def awaited(self) -> tuple[int, ...]:
        """The neighbours whose message for this round has not come, and still may."""
        turn = self._link.turn()
        states = zip(self._neighbours, self._link.neighbours(), strict=True)
        passed = range(turn + 1, turn + 2 * self.rounds)  # One that is further on was dropped.
        return tuple(node for node, (is_in, latest) in states if not is_in and latest not in passed)

    @property
    def latest_step(self) -> int | None:
        """The furthest step that a neighbour was in when last heard; None if none has been."""
        latest = max((turn for _, turn in self._link.neighbours()), default=-1)
        return None if latest < 0 else latest // self.rounds

    @property
    def counts(self) -> dict[str, int]:
        """The messages accepted, dropped for each reason, and `missed` at a round's end."""
        return dict(zip(_RECEIPTS, (self._earlier + self._link.counts()).tolist(), strict=True))

    def begin(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
    ) -> bytes:
        """Predict, take this node's reading (None or NaN if blind), and give the first message."""
        with self._turns:
            self._require_idle("begin again")
            self._require_bearings()
            try:
                found = self._predict_and_read(z, u, dt, aux)
            except BaseException:
                self._live.restart(self._state, self._totals)
                raise
            is_real = found["has_mean"] and not self._live.model.is_complex
            self._predicted = found["complete"]
            return self._link.begin(
                self._live.core.mean() if is_real else None,
                self._predicted,
                found["news"] if found["sees"] else None,
            )

    def _predict_and_read(self, z: Any, u: Any, dt: float | None, aux: Any) -> dict[str, Array]:
        live = self._live
        if self._direct_predict(u, dt, None) is None:
            live.advance(Request(True, False, u=u, dt=dt))
        z = None if z is None else as_numbers("z", z).reshape(1, -1)
        request = Request(False, True, z, u=None if live.model.is_linear else u)
        checked = check_sensors(live, self._sensors.replace(**_of_one_sensor(aux=aux)), request)
        found = live.consider(request, ("complete", "news"), checked)
        if is_complex(found["news"]) != live.model.is_complex:
            raise TypeError(
                "z, u, H and R must be real, as the model is; give every node a complex x0"
            )
        return found

    def receive(self, message: bytes | bytearray | memoryview, sender: int | None = None) -> str:
        """Take a message at any time, and say what became of it: one of the keys of `counts`.

        Anything but ``"accepted"`` was dropped. Give `sender` if the transport can vouch for it.
        """
        if not isinstance(message, bytes | bytearray | memoryview):
            raise TypeError(f"message must be bytes, got {type(message).__name__}")
        known = -1 if sender is None else check.count("sender", sender, most=2**32)
        return _RECEIPTS[self._link.receive(bytes(message), known)]

    def advance(self) -> bytes | None:
        """End the round with what has arrived, and give the next message.

        After the last round, it sets `x` and `P` and gives None. If that fails, the node is as it
        was before `begin`.
        """
        with self._turns:
            if (predicted := self._predicted) is None:
                raise RuntimeError("there is no round to end; call begin(z) first")
            if (message := self._link.advance(predicted, total := predicted.copy())) is not None:
                return message
            try:
                self._live.update_with("total", total)
            except BaseException:
                self._live.restart(self._state, self._totals)
                self._move_to(self._step)
                raise
            self._move_to(self._step + 1)
            return None

    def reset(self, start: State | None = None, step: int = 0) -> None:
        """Drop any step under way, and make `step` the next, from `start` or the model's prior."""
        start, step = checked_start(start, self._model.n_states), self._checked_step(step)
        if start and is_complex(start.mean, start.cov) and not self._live.model.is_complex:
            raise TypeError("start must be real, as the model is")
        self._start_from(start, step)

    def rejoin(self, step: int, time: float | None = None) -> None:
        """Forget everything, and make `step` the next. The node then learns from its neighbours.

        A model that takes `t` needs the `time` of the step before.
        """
        step, n = self._checked_step(step), self._model.n_states
        when = np.nan if time is None else check.real_number("time", time)
        nothing = {"_information": None, "_knowledge": np.uint8(KNOWS_NOTHING)}
        mean, cov = np.full(n, np.nan), np.diag(np.full(n, np.inf))
        self._start_from(State._of(mean=mean, cov=cov, time=when, **nothing), step)

    def _start_from(self, start: State | None, step: int) -> None:
        steps = self._live.model.steps
        with self._turns:
            self._live.restart(
                start, ((min(step, steps) if steps > 1 else step) - 1, *NO_STEPS_YET[1:])
            )
            self._move_to(step)

    @staticmethod
    def _checked_step(step: int) -> int:
        return check.count("step", step, most=_core.MOST_STEPS)

    def _require_bearings(self) -> None:
        """What a node that has rejoined cannot learn from its neighbours."""
        is_lost = self._state._fields["_knowledge"] == KNOWS_NOTHING
        if is_lost and self._design.scheme in ("measurements", "paper"):
            raise RuntimeError(
                f"this node has rejoined, and the scheme {self._design.scheme!r} passes on no "
                f"estimates; give it one with reset(start, step={self.step_index})"
            )
        model = self._model
        takes_time = isinstance(model, NonlinearModel) and model._functions.takes("t")
        if takes_time and math.isnan(self._state.time):
            raise RuntimeError(
                "this node has rejoined, and its model takes t; give it the time of the step "
                f"before with rejoin({self.step_index}, time)"
            )

    def _move_to(self, step: int) -> None:
        """Makes that step the next, from the live state."""
        self._link.move_to(step)
        self._state, self._totals = self._live.snapshot(keeps_time=True)
        self._step, self._predicted = step, None

    def _require_idle(self, action: str) -> None:
        if self._predicted is not None:
            raise RuntimeError(
                f"a node cannot {action} during a step; call advance() until it gives None"
            )

    def _options(self) -> dict[str, Any]:
        own = {name: array[0] for name, array in self._sensors.given.items()}
        place = {"graph": self._graph, "index": self._index}
        return place | own | self._design._asdict() | super()._options()

    def _live_state(self) -> Any:
        self._require_idle("be stored")
        return self._state, self.step_index, self.counts

    def _resume(self, live: Any) -> None:
        Node.reset(self, *live[:2])
        self._earlier = np.array([live[2].get(name, 0) for name in _RECEIPTS])
