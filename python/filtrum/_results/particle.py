"""What particle filters return."""

import numpy as np

from .._base.aliases import Array
from .._base.arrays import read_only
from .._base.fields import Field
from .estimates import Estimates, State


class ParticleState(State):
    """A particle filter's `last`. It holds the particles, so a run continues from it exactly."""

    __module__ = "filtrum"
    __slots__ = ()

    particles = Field[Array]("(..., n_particles, n).")

    def __init__(self, *arguments: object, **options: object) -> None:
        raise TypeError("a ParticleState comes from a filter; start from a Gaussian with State")

    @property
    def weights(self) -> Array:
        """(..., n_particles), summing to 1."""
        logs = self._array("_log_weights")
        relative = np.exp(logs - logs.max(axis=-1, keepdims=True))
        weights: Array = relative / relative.sum(axis=-1, keepdims=True)
        return weights if self._is_lazy else read_only(weights)


class ParticleEstimates(Estimates):
    """The result of a particle filter's `filter` or `smooth`."""

    __module__ = "filtrum"
    __slots__ = ()

    last = Field[ParticleState]("The state after the last reading.")
    ess = Field[Array]("The effective sample size behind each estimate, (..., T).")
    quantiles = Field[Array](
        "(..., T, levels, n). Those of a complex state are of each part.", "quantiles="
    )
    particles = Field[Array]("(..., T, n_particles, n).", "particles=True")
    log_weights = Field[Array]("The logarithms of `weights`.", "particles=True")

    @property
    def weights(self) -> Array:
        """(..., T, n_particles), summing to 1."""
        weights: Array = np.exp(self.log_weights)
        return weights
