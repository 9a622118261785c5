"""What particle filters return."""

import numpy as np

from .._base.aliases import Array
from .._base.arrays import read_only
from .estimates import Estimates, State


class ParticleState(State):
    """A particle filter's `last`. It holds the particles, so a run continues from it exactly."""

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(self, *arguments: object, **options: object) -> None:
        raise TypeError("a ParticleState comes from a filter; start from a Gaussian with State")

    @property
    def particles(self) -> Array:
        """(..., n_particles, n)."""
        return self._array("particles")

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

    @property
    def last(self) -> ParticleState:
        """The state after the last reading."""
        last: ParticleState = self._fields["last"]
        return last

    @property
    def ess(self) -> Array:
        """The effective sample size behind each estimate, (..., T)."""
        return self._array("ess")

    @property
    def quantiles(self) -> Array:
        """(..., T, levels, n). Those of a complex state are of each part."""
        return self._array("quantiles", "quantiles=")

    @property
    def particles(self) -> Array:
        """(..., T, n_particles, n)."""
        return self._array("particles", "particles=True")

    @property
    def log_weights(self) -> Array:
        """The logarithms of `weights`."""
        return self._array("log_weights", "particles=True")

    @property
    def weights(self) -> Array:
        """(..., T, n_particles), summing to 1."""
        weights: Array = np.exp(self.log_weights)
        return weights
