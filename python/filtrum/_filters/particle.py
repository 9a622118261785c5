"""The particle filter."""

from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import read_only
from .._base.resources import require_memory
from .._engine.method import Method, StudentT, student_dof
from .._engine.problem import Problem
from .._engine.recorded import DETAILS, run
from .._engine.run import Recipe
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._models.sampled import SampledModel
from .._results.estimates import State
from .._results.particle import ParticleEstimates, ParticleState
from .base import Filter
from .selection import KeepBest, Resample, Selection, for_core

_Model: TypeAlias = LinearModel | NonlinearModel | SampledModel
_SYSTEMATIC = Resample()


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
        count = check.count("n_particles", n_particles, least=1, most=_core.MOST_PARTICLES)
        if isinstance(selection, KeepBest) and round(selection.share * count) <= model.n_states:
            raise ValueError(
                f"{selection} keeps too few of {count} particles to span {model.n_states} state(s)"
            )
        kind, share = for_core(selection)
        method = Method(
            dof=student_dof(robust),
            particles=count,
            selection=kind,
            share=share,
            seed=check.seed(seed),
        )
        require_memory(
            method.working_numbers(model.n_states) * 16, f"{count:,} particles", "use fewer"
        )
        self._selection = selection
        self._set_up(model, "standard", method)

    @property
    def n_particles(self) -> int:
        return self._method.particles

    @property
    def seed(self) -> int:
        """The one in use, even if none was given."""
        return self._method.seed

    @property
    def selection(self) -> Selection:
        return self._selection

    @property
    def particles(self) -> Array:
        """The live particles, (n_particles, n): a read-only copy."""
        return self._state.particles

    @property
    def weights(self) -> Array:
        """Theirs, which sum to 1."""
        return self._state.weights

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
        gap = np.full((1, 1), np.nan)
        problem = Problem(still, 1, z=gap, update_first=True, start=state, method=self._method)
        found: Array = run(problem, ("quantiles",), levels=check.levels(levels))["quantiles"][0]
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
        recipe = self._recipe(self._wanted(keep, details), threads, progress, on_error)
        result: ParticleEstimates = _sampling(recipe, quantiles, particles).follow(
            z, update_first, start, u=u, times=times, aux=aux
        )
        return result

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
        recipe = self._recipe(self._wanted(keep, details), threads, progress, on_error, smooth=True)
        recipe = recipe._replace(method=self._method._replace(lag=check.count("lag", lag, 1)))
        result: ParticleEstimates = _sampling(recipe, quantiles, particles).follow(
            z, update_first, start, u=u, times=times, aux=aux
        )
        return result

    @property
    def _details(self) -> tuple[str, ...]:
        return DETAILS[:2] if isinstance(self._model, SampledModel) else DETAILS

    def _options(self) -> dict[str, Any]:
        options = {"n_particles": self.n_particles, "seed": self.seed, "selection": self._selection}
        return options | super()._options()

    def _restore(self, model: _Model, options: dict[str, Any]) -> None:
        ParticleFilter.__init__(self, model, **options)


def _sampling(recipe: Recipe, quantiles: ArrayLike | None, particles: bool) -> Recipe:
    wanted, options = (*recipe.wanted, "ess"), recipe.options
    if check.flag("particles", particles):
        wanted += ("particles", "log_weights")
    if quantiles is not None:
        wanted, options = (*wanted, "quantiles"), options | {"levels": check.levels(quantiles)}
    return recipe._replace(kind=ParticleEstimates, wanted=wanted, options=options)
