"""The particle filter."""

from typing import Any, TypeAlias, cast

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import first_nonzero, read_only
from .._base.clock import Instant
from .._base.errors import warn_of_collapse
from .._base.fields import Alias, Field
from .._engine.call import Call
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._models.sampled import SampledModel
from .._results.estimates import State
from .._results.particle import ParticleEstimates, ParticleState
from .base import Filter, follow, wanted_of
from .selection import KeepBest, Resample, Selection, settings_of
from .settings import StudentT, student_dof

_Model: TypeAlias = LinearModel | NonlinearModel | SampledModel
_SYSTEMATIC = Resample()
_MOST_PARTICLES = 10**9


class ParticleMethod(Method):
    results = ParticleEstimates
    masked = ("mean", "cov", "_log_weights")
    live_way_out = "use fewer particles"

    def line_up(self, problem: Problem) -> None:
        start, count = problem.start, self.settings["particles"]
        if isinstance(start, ParticleState) and (held := start.particles.shape[-2]) != count:
            raise ValueError(
                f"start has {held} particles and the filter has {count}; to draw new ones "
                "from its Gaussian, pass State(start.mean, start.cov, start.time)"
            )
        if np.isinf(problem.held.get("cov", 0)).any():
            raise ValueError("particles cannot be drawn from a diffuse prior; give a finite P0")

    def state(self, held: dict[str, Any], time: Instant | None) -> State:
        return ParticleState._holding(super().state(held, time)._fields)

    def review(self, of_series: dict[str, Array]) -> None:
        if (counts := of_series["collapses"]).any():
            series = first_nonzero(counts)
            step = int(of_series["first_collapse"][series])
            warn_of_collapse(series, step, int(counts.sum()) - 1)


class ParticleFilter(Filter[_Model]):
    """Carries weighted samples of the state, so it needs no straight lines and no Gaussians.

    It is used as `KalmanFilter` is. Its errors shrink as one over the root of `n_particles`.

    Args:
        model: Any model with a finite prior, and with an R that is not singular.
        n_particles: For each series.
        seed: Decides every draw, whatever the number of threads. By default it is random.
        selection: `Resample`, `KeepBest` or `KeepLikely`.
        robust: Makes the readings' noise Student's t, with R as the square of its scale.
    """

    __module__ = "filtrum"
    __slots__ = ("_selection",)

    selection = Alias[Selection]("_selection")
    particles = Alias[Array](
        "_state.particles", "The live particles, (n_particles, n): a read-only copy."
    )
    weights = Alias[Array]("_state.weights", "Theirs, which sum to 1.")
    seed = Field[int]("The one in use, even if none was given.")

    def __init__(
        self,
        model: _Model,
        n_particles: int = 1000,
        seed: int | None = None,
        selection: Selection = _SYSTEMATIC,
        *,
        robust: StudentT | None = None,
    ) -> None:
        if not isinstance(model, LinearModel | NonlinearModel):
            check.instance("model", model, SampledModel, ", NonlinearModel or LinearModel")
            if robust is not None:
                raise ValueError("robust needs a model with an R; write it into log_likelihood")
        count = check.count("n_particles", n_particles, least=1, most=_MOST_PARTICLES)
        if isinstance(selection, KeepBest) and round(selection.share * count) <= model.n_states:
            raise ValueError(
                f"{selection} keeps too few of {count} particles to span {model.n_states} state(s)"
            )
        own = {"dof": student_dof(robust), "particles": count, "seed": check.seed(seed)}
        self._selection = selection
        self._set_up(model, ParticleMethod("particle", **settings_of(selection), **own))

    @property
    def n_particles(self) -> int:
        return int(self._method.settings["particles"])

    @property
    def ess(self) -> float:
        """Their effective sample size: from 1, if one has all the weight, to `n_particles`."""
        return float(1 / np.sum(self.weights**2))

    def quantile(self, levels: ArrayLike) -> Array:
        """Of each live state: (n,) for one level, and (levels, n) for several."""
        state = self._state
        n = self._model.n_states
        still = LinearModel(np.eye(n), np.eye(1, n), Q=0, R=1, P0=0)._matrices
        still.for_core["state_angles"] = self._model._description.for_core.get("state_angles")
        method, gap = _at_levels(self._method, levels), np.full((1, 1), np.nan)
        problem = Problem(still, method, 1, z=gap, update_first=True, start=state)
        found: Array = run(problem, ("quantiles",))["quantiles"][0]
        return read_only(found if np.ndim(levels) else found[0])

    @property
    def _state(self) -> ParticleState:
        return check.instance("the state", self._live.snapshot()[0], ParticleState)

    def filter(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        details: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
        quantiles: ArrayLike | None = None,
        particles: bool = False,
    ) -> ParticleEstimates:
        """Estimate each state from the readings up to it.

        Args:
            z: As for `KalmanFilter.filter`, and so are all but the last two.
            quantiles: Levels from 0 to 1, at which to find each state's quantiles.
            particles: Also return every step's particles and weights.
        """
        wanted = wanted_of(keep, details)
        call = Call(self._model, self._method, wanted, False, threads, progress, on_error)
        call = _sampling(call, quantiles, particles)
        return cast(ParticleEstimates, follow(call, z, u, times, aux, update_first, start))

    def smooth(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        details: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
        quantiles: ArrayLike | None = None,
        particles: bool = False,
        lag: int = 20,
    ) -> ParticleEstimates:
        """Estimate each state from later readings too, by following its particles' descendants.

        Args:
            z: As for `filter`, and so are all but the last.
            lag: Each step uses at least this many later readings, and fewer than twice as many.
                A longer one leaves fewer distinct ancestors, as `ess` shows.
        """
        if not isinstance(self._selection, Resample):
            raise ValueError(f"smooth needs Resample, since {self._selection} leaves no ancestors")
        method = self._method.replace(lag=min(check.count("lag", lag, 1), 2**53))
        wanted = wanted_of(keep, details)
        call = Call(self._model, method, wanted, True, threads, progress, on_error)
        call = _sampling(call, quantiles, particles)
        return cast(ParticleEstimates, follow(call, z, u, times, aux, update_first, start))

    def _options(self) -> dict[str, Any]:
        options = {"n_particles": self.n_particles, "seed": self.seed, "selection": self._selection}
        return options | ({"robust": self.robust} if self.robust else {})


def _at_levels(method: Method, quantiles: ArrayLike) -> Method:
    method = method.replace(level_count=len(levels := check.levels(quantiles)))
    method.given = {"levels": levels}
    return method


def _sampling(call: Call, quantiles: ArrayLike | None, particles: bool) -> Call:
    if check.flag("particles", particles):
        call = call._replace(wanted=(*call.wanted, "particles"))
    if quantiles is None:
        return call
    return call._replace(
        method=_at_levels(call.method, quantiles), wanted=(*call.wanted, "quantiles")
    )
