"""A whole network, simulated in one process."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import as_numbers
from .._base.fields import Alias
from .._build import _core
from .._engine.live import require_one_series
from .._engine.problem import Problem
from .._engine.simulate import SIMULATION, simulate
from .._results.estimates import Simulation, State
from ._base import FusionFilter
from ._consensus import round_bytes
from ._design import Design
from ._graph import Graph, Graphs, as_graphs
from ._information_filter import InformationFilter
from ._plan import Plan, Scheme, Weights
from ._recorded import fuse, line_up, with_labels
from ._results import FusedEstimates
from ._sensors import Model, Reach, Sensors

_MOST_PROBES = 80


class NetworkFilter(FusionFilter):
    """An information filter at every node, with rounds of consensus between the steps.

    Args:
        model: Its h or H, and its R, are those of one node. All start from its prior.
        graph: One, or a list with one for each step.
        aux: Each node's context for h, such as its position: (nodes,) or (nodes, k), or
            (..., T, nodes, k) if they move.
        rounds: Of consensus in each step. By default, the graph's diameter.
        scheme: What nodes exchange, and how they scale it: ``"capped"``, ``"hybrid"``, ``"icf"``,
            ``"measurements"`` or ``"paper"``. The first two are never overconfident.
        weights: As for `consensus`. By default they are ``"paper"`` for that scheme, and otherwise
            ``"metropolis"``, or ``"push-sum"`` on a directed graph.
        loss: The chance that a message is lost.
        seed: Decides which are lost.
        H: As for `InformationFilter`; likewise the rest.
    """

    __module__ = "filtrum.network"
    __slots__ = ("_caps", "_design", "_done", "_graphs", "_last", "_loss", "_seed")
    _sensors: Sensors

    rounds = Alias[int]("_design.rounds")
    scheme = Alias[Scheme]("_design.scheme")
    weights = Alias[Weights]("_design.weights")

    def __init__(
        self,
        model: Model,
        graph: Graphs,
        aux: ArrayLike | None = None,
        rounds: int | None = None,
        *,
        scheme: Scheme = "capped",
        weights: Weights | None = None,
        loss: float = 0.0,
        seed: int | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        sensing_range: float | None = None,
        dims: int = 2,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self._choose(model, sensing_range, dims, alpha, beta, kappa)
        self._graphs = as_graphs(graph)
        self._design = Design.of(self._graphs, rounds, scheme, weights)
        self._loss = check.share("loss", loss, may_be_zero=True)
        self._seed = check.seed(seed) if self._loss or seed is not None else 0
        self._design.plan(self._graphs[:1], self._loss > 0)
        given = {"aux": aux, "H": H, "R": R}
        self._sensors = Sensors(model, self._graphs[0].n_nodes, self._reach, given)
        self._caps: Array | None = None
        self._last: State | None = None
        self._done = 0  # Live steps since the last reset.

    @property
    def graph(self) -> Graph | list[Graph]:
        return self._graphs[0] if len(self._graphs) == 1 else list(self._graphs)

    @property
    def centralised(self) -> InformationFilter:
        """A new filter that takes all the nodes' readings at once: the best that they can do."""
        options: dict[str, Any] = self._sensors.given | super()._options()
        return InformationFilter(self._model, self._sensors.count, **options)

    def filter(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        graph: Graphs | None = None,
        alive: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> FusedEstimates:
        """Each node's estimate at each step, (..., T, nodes, n). The live state is left alone.

        Args:
            z: (..., T, nodes, m), with NaN where a node is blind. Leading axes are separate runs.
                If m is 1 its axis may be left out.
            aux: Stands in for the filter's; likewise `H`, `R` and `graph`.
            alive: Flags, (nodes,) or (..., T, nodes). A node that is down neither reads nor talks.
                It comes back knowing nothing; or, if the scheme exchanges no estimates, with its
                prediction.
            start: A result's `last`, or a `State` for all nodes or for each.
            u: Common to all nodes. It and the rest are as for `KalmanFilter.filter`.
        """
        sensors = self._sensors.replace(aux=aux, H=H, R=R)
        common: dict[str, Any] = {"u": u, "times": times, "update_first": update_first}
        common |= {"alive": self._flags(alive), "start": start}
        problem = line_up(sensors, self._method, check.not_none("z", z), spread=True, **common)
        graphs = self._graphs if graph is None else as_graphs(graph)
        result = self._run(
            problem, graphs, keep=keep, threads=threads, progress=progress, on_error=on_error
        )
        return with_labels(result, z, times, self._model.state_names)

    def _flags(self, alive: ArrayLike | None) -> Array | None:
        if alive is None:
            return None
        flags, nodes = check.flags("alive", alive), self._sensors.count
        if flags.shape[-1:] != (nodes,):
            raise ValueError(
                f"alive must have shape ({nodes},) or (..., T, {nodes}), got {flags.shape}"
            )
        return None if flags.ndim < 3 and flags.all() else flags

    def _run(self, problem: Problem, graphs: tuple[Graph, ...], **options: Any) -> FusedEstimates:
        steps, nodes = problem.steps, self._sensors.count
        if len(graphs) not in (1, steps) or graphs[0].n_nodes != nodes:
            raise ValueError(
                f"graph must be one graph of {nodes} nodes, or one for each of the {steps} steps; "
                f"got {len(graphs)} of {graphs[0].n_nodes} nodes"
            )
        is_lossy = self._loss > 0 or "alive" in problem.arrays
        plan = self._design.plan(graphs, is_lossy)._replace(loss=self._loss, seed=self._seed)
        n = self._model.n_states
        width = _MOST_PROBES + n * (n + 3) * problem.dtype.itemsize // 8
        problem.method = method = problem.method.replace(
            plan=_core.make_plan(plan),
            rounds_room=round_bytes(graphs, self.weights, width) / problem.dtype.itemsize,
            first_step=problem.held.get("_steps", 0),
            alive=problem.arrays.pop("alive", None),
        )
        if self.scheme == "capped" and len(graphs) == 1 and not is_lossy:
            method.given = {"largest_weights": self._largest_weights(plan, graphs)}
        return fuse(problem, **options)

    def _largest_weights(self, plan: Plan, graphs: tuple[Graph, ...]) -> Array:
        """They are the same at every step, and for the filter's own graph at every call."""
        is_own = len(self._graphs) == 1 and graphs[0] is self._graphs[0]
        if is_own and self._caps is not None:
            return self._caps
        _core.largest_weights(plan, caps := np.empty(self._sensors.count))
        if is_own:
            self._caps = caps
        return caps

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
        *,
        graph: Graph | None = None,
        alive: ArrayLike | None = None,
    ) -> Array:
        """Take one live step on `z`, (nodes, m), and return the means, (nodes, n).

        The other arguments are those of `filter`, for one step.
        """
        with self._turns:
            start, done, nodes = self._last, self._done, self._sensors.count
            require_one_series(self._model._description)
            if graph is None and done >= len(self._graphs) > 1:
                raise ValueError(f"the filter has graphs for {done} steps, and all have been used")
            graphs = as_graphs(graph or self._graphs[min(done, len(self._graphs) - 1)])
            flags = self._flags(alive)
            if flags is not None:
                check.no_leading_axes("alive", flags, 1)
            problem = line_up(
                self._sensors.replace(aux=aux).at(done),
                self._method,
                None if z is None else check.no_leading_axes("z", as_numbers("z", z), 2)[None],
                spread=True,
                steps=1,
                live_step=done,
                alive=flags,
                u=None if u is None else as_numbers("u", u)[None],
                start=start,
            )
            if z is None:
                problem.arrays["z"] = np.full((1, problem.model.readings), np.nan)
            result = self._run(problem, graphs, dt=problem.model.step_length(dt), keep="mean")
            self._last, self._done = result.last, done + 1
        return result.mean.reshape(nodes, -1)

    @property
    def x(self) -> Array:
        """The live means, (nodes, n)."""
        return self._each_node("mean", 1)

    @property
    def P(self) -> Array:
        """The live covariances, (nodes, n, n)."""
        return self._each_node("cov", 2)

    def _each_node(self, name: str, axes: int) -> Array:
        last, own = self._last, (self._model.n_states,) * axes
        if last is None:
            require_one_series(self._model._description)
        values = last._array(name) if last else (self._model.x0, self._model.P0)[axes - 1]
        return np.broadcast_to(values.reshape(-1, *own), (self._sensors.count, *own))

    def reset(self, start: State | None = None) -> None:
        """Return the live nodes to the model's prior, or move them to a result's `last`."""
        shapes = (n := self._model.n_states,), (self._sensors.count, n)
        if start is not None and check.instance("start", start, State).mean.shape not in shapes:
            raise ValueError(f"start must have a mean of shape {shapes[0]} or {shapes[1]}")
        with self._turns:
            self._last, self._done = start, 0

    def simulate(
        self,
        steps: int | None = None,
        *,
        series: int | tuple[int, ...] = (),
        sensing_range: float | None = None,
        dims: int = 2,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        update_first: bool = False,
        seed: Any = None,
    ) -> Simulation:
        """Draw a target's states, (..., T, n), and each node's readings, (..., T, nodes, m).

        With `sensing_range`, a reading is NaN where the true target is further from the node. The
        other arguments are those of `LinearModel.simulate`.
        """
        reach = Reach.of(sensing_range, dims, self._model.n_states)
        problem = line_up(
            self._sensors,
            self._method,
            None,
            spread=False,
            steps=check.step_count(steps, times),
            series=check.series_shape(series),
            u=u,
            times=times,
            update_first=update_first,
        )
        # Each sensor is drawn as a series of its own.
        problem.batch = problem.sensors, *problem.batch
        problem.series *= problem.sensors
        problem.method, problem.sensors = SIMULATION, 0
        copies, each = simulate(problem, seed, one_target=True)
        states, readings = copies[0].copy(), np.moveaxis(each, 0, -2).copy()
        if reach.dims:
            offsets = states[..., None, : reach.dims] - reach.places(self._sensors.aux_rows)
            readings[~(np.linalg.norm(offsets, axis=-1) <= reach.radius)] = np.nan
        return Simulation._of(states=states, readings=readings)

    def _options(self) -> dict[str, Any]:
        lossy = {"loss": self._loss, "seed": self._seed} if self._loss else {}
        own = {"graph": self.graph, **self._sensors.given, **self._design._asdict(), **lossy}
        return own | super()._options()

    def _live_state(self) -> Any:
        return self._last, self._done

    def _resume(self, live: Any) -> None:
        self._last, self._done = live
