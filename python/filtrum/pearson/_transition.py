"""The transition densities of the standard forms."""

import math

import numpy as np

from .._base.aliases import Array
from .._base.errors import NumericalError
from ._form import DENSITY, HERMITE, LAGUERRE, ONE, Form

_FORGOTTEN = 100  # Decays after which even a large polynomial leaves nothing.
_MOST_TERMS = 20_000
_LARGEST = 1e10


def transition_density(form: Form, z: Array, start: Array, time: float) -> Array:
    if form.weight == HERMITE:
        deviation = math.sqrt(-math.expm1(-2 * time))
        return np.asarray(
            form.query(DENSITY, np.asarray((z - start * math.exp(-time)) / deviation), ONE)[0]
            / deviation
        )
    if form.weight == LAGUERRE:
        spread = -math.expm1(-time)
        return (
            _poisson_mixture_of_gammas(form.alpha, z / spread, start * math.exp(-time) / spread)
            / spread
        )
    return _spectral_sum(form, z, start, time)


def _too_short() -> NumericalError:
    return NumericalError(
        "t is too short for the series of the transition density, which is nearly normal there"
    )


def _poisson_mixture_of_gammas(alpha: float, x: Array, mean: Array) -> Array:
    """All its terms are positive, and they are summed outwards from the largest."""
    at = np.maximum(x, 0)
    with np.errstate(over="ignore"):
        product = np.minimum(at * mean, 1e100)  # Which is far too many terms already.
    middle = np.floor((np.sqrt(alpha**2 + 4 * product) - abs(alpha)) / 2)
    if (reach := int(9 * math.sqrt(np.max(middle, initial=0))) + 30) > _MOST_TERMS:
        raise _too_short()
    log_gamma = np.vectorize(math.lgamma, otypes=[float])
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = sum(
            np.where(k == 0, 0, k * np.log(base))
            for k, base in [(middle, mean), (middle + alpha, at)]
        )
    largest = np.exp(powers - at - mean - log_gamma(middle + 1) - log_gamma(middle + alpha + 1))
    total, above, below = np.ones(x.shape), np.ones(x.shape), np.ones(x.shape)
    for k in range(reach):
        above = above * product / ((middle + k + 1) * (middle + k + 1 + alpha))
        below = (
            below
            * np.maximum(middle - k, 0)
            * (middle - k + alpha)
            / np.where(product > 0, product, 1)
        )
        total = total + above + below
    return np.where(x < 0, 0, largest * total)


def _spectral_sum(form: Form, z: Array, start: Array, time: float) -> Array:
    rates = form.table(_MOST_TERMS)[2]
    decay = np.exp(-time * rates[: np.searchsorted(rates * time, _FORGOTTEN) + 1])
    if len(decay) == _MOST_TERMS:
        raise _too_short()
    out = np.empty(z.shape)
    for first in np.unique(start):
        coefficients = decay * form.polynomials(np.array(first), len(decay))
        if not (np.abs(coefficients).max() < _LARGEST and abs(coefficients[-1]) < 1 / _LARGEST):
            raise NumericalError(
                "start is so far in a tail that the series of the transition density cancels"
            )
        out[start == first] = form.query(DENSITY, z[start == first], coefficients[None])[0]
    return out
