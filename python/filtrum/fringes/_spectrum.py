"""What the spectrum of a signal says about its carrier, its noise and how fast it changes.

Every function takes rows of signals, and treats each row alone.
"""

from typing import NamedTuple

import numpy as np

from .._base.aliases import Array

SHORTEST = 16
_FEWEST_FRINGES = 3
_LONGEST_PERIOD = 200  # Anything slower is background.
_SIGNIFICANT = 6.0  # Standard deviations of the noise in a band.


def centred(signals: Array) -> Array:
    """Less their means, with zeros in the gaps."""
    seen = np.isfinite(signals)
    # About a sample of its own, a constant row is exactly zero.
    first = np.take_along_axis(signals, seen.argmax(axis=1)[:, None], axis=1)
    values = np.subtract(signals, first, out=np.zeros(signals.shape), where=seen)
    means = values.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return np.where(seen, values - means, 0.0)


def periodogram(signals: Array) -> Array:
    """Scaled so that white noise gives its variance. The ends are tapered, to keep a slope in."""
    length = signals.shape[1]
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(20 * from_end / length, 1)) ** 2
    present = np.maximum(np.isfinite(signals) @ window**2, 1)[:, None]
    power: Array = np.abs(np.fft.rfft(centred(signals) * window)) ** 2 / present
    return power


def _band_sums(values: Array, centres: Array, half_widths: Array) -> Array:
    sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    low, high = (
        np.clip(np.rint(edge).astype(int), 0, values.shape[1])
        for edge in (centres - half_widths, centres + half_widths + 1)
    )
    within: Array = sums[:, high] - sums[:, low]
    return within


def _ratio(numerator: Array, denominator: Array) -> Array:
    quotient: Array = numerator / np.where(denominator > 0, denominator, np.inf)
    return quotient


class Spectrum(NamedTuple):
    """`carrier`, `noise` and `found` are columns."""

    frequencies: Array
    power: Array
    carrier: Array
    noise: Array  # Its variance, as if it were white at the level that it has beside the carrier.
    found: Array  # Whether any carrier stands out.

    @property
    def offsets(self) -> Array:
        """From the carrier, in radians a sample."""
        return np.asarray(2 * np.pi * (self.frequencies - self.carrier))

    @property
    def room(self) -> Array:
        """How far the band can reach before it meets the background or its own alias, likewise."""
        return 2 * np.pi * np.minimum(self.carrier / 2, 0.5 - self.carrier)

    @property
    def in_band(self) -> Array:
        return np.asarray(abs(self.offsets) <= np.maximum(self.room, np.pi * self.frequencies[1]))

    def bandwidth(self) -> Array:
        """The deviation of the band, were it Gaussian. Squaring it leaves the noise out."""
        weights = np.where(self.in_band, np.maximum(self.power - self.noise, 0), 0) ** 2
        spread = _ratio((weights * self.offsets**2).sum(axis=1), weights.sum(axis=1))
        return np.asarray(np.maximum(np.sqrt(2 * spread), self.frequencies[1]))

    def best_gain(self, offsets: Array, inside: Array, most: Array, *, causal: bool) -> Array:
        """The gain with which a random walk follows that band best, by Stein's estimate of risk."""
        gains = most * np.geomspace(1, 0.003, 18)
        signal, noise, squares = inside * (self.power - self.noise), inside * self.noise, offsets**2
        risks = []
        for gain in gains.T:
            passed = gain[:, None] ** 2 / (gain[:, None] ** 2 + squares)
            lost, kept = (1 - passed, passed) if causal else ((1 - passed) ** 2, passed**2)
            risks.append((lost * signal + kept * noise).sum(axis=1))
        return np.take_along_axis(gains, np.argmin(risks, axis=0)[:, None], axis=1)


def _find_carrier(
    frequencies: Array, excess: Array, floor: Array, averaged: int
) -> tuple[Array, Array]:
    """The band that most exceeds those beside it, as a background or coloured noise does not."""
    bins = np.arange(len(frequencies))
    half = 0.15 * bins + 1
    below, above = (
        _band_sums(excess, 0.55 * bins, half / 2),
        _band_sums(excess, 1.75 * bins, 2 * half),
    )
    beside = np.maximum(np.maximum(below / (half + 1), above / (4 * half + 1)), 0)
    scatter = floor / averaged**0.5
    score = _band_sums(excess, bins, half) - beside * (2 * half + 1)
    score -= _SIGNIFICANT * (scatter + beside / averaged**0.5) * (np.sqrt(2 * half + 1) + 1)
    score[:, (bins < _FEWEST_FRINGES) | (frequencies < 1 / _LONGEST_PERIOD)] = -np.inf
    carrier = frequencies[score.argmax(axis=1)][:, None]
    for _ in range(4):
        near = np.abs(frequencies - carrier) < 0.4 * carrier + frequencies[1]
        weights = np.where(near & (excess > _SIGNIFICANT * scatter), excess, 0)
        carrier += _ratio((weights * (frequencies - carrier)).sum(1), weights.sum(1))[:, None]
    found = (score.max(axis=1, keepdims=True) > 0) & (carrier > 0)
    return np.where(found, np.minimum(carrier, 0.49), 0.25), found


def analyse(power: Array, length: int, frequency: float | None, averaged: int = 1) -> Spectrum:
    """`power` is a periodogram of `length` samples, or the mean of `averaged` of them."""
    frequencies = np.fft.rfftfreq(length)

    def noise_quantile(deviations: float) -> float:
        """Of noise of unit variance (Wilson and Hilferty, 1931)."""
        return float((1 - 1 / (9 * averaged) + deviations / (3 * averaged**0.5)) ** 3)

    floor = np.quantile(power, 0.3, axis=1, keepdims=True) / noise_quantile(-0.524)
    if frequency is None:
        carrier, found = _find_carrier(frequencies, power - floor, floor, averaged)
    else:
        carrier, found = np.full_like(floor, frequency), power.max(axis=1, keepdims=True) > 0
    # Real noise is seldom white. Above the carrier it is clear of the background.
    ratios = frequencies / carrier
    beside = ((ratios > 1.4) & (ratios < 2)) | ((ratios > 0.6) & (ratios < 0.7) & (carrier > 0.25))
    ordered = np.sort(np.where(beside, power, np.inf), axis=1)
    median = np.take_along_axis(ordered, beside.sum(axis=1, keepdims=True) // 2, axis=1)
    noise = np.maximum(floor, np.where(median < np.inf, median, 0) / noise_quantile(0))
    return Spectrum(frequencies, power, carrier, noise, found)
