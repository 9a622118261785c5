"""The settings of a fringe filter, from the signal itself."""

from typing import NamedTuple

import numpy as np

from .._base.aliases import Array
from ._spectrum import analyse, centred, periodogram

_FREQUENCY_DRIFT = 0.1  # Of the phase's drift over one time constant of the amplitude.
_FREQUENCY_MEMORY = 20  # In time constants of the amplitude.
_FAINTEST = 1e-30
_FLANKS = 2  # In lengths of the strong parts.
# As shares of the peak amplitude. No real signal fits the model to better than the first, and a
# sharper likelihood than the second would leave too few particles.
_LEAST_NOISE, _LEAST_NOISE_FOR_WEIGHTS = 0.01, 0.08
# Selection by rank shrinks the cloud at every sample, so the phase needs more drift to keep up.
_SELECTION_PHASE_DRIFT = 4


class Tuning(NamedTuple):
    """Each has a row for each signal. States are (background, amplitude, frequency, phase)."""

    mean: Array
    cov: Array
    drift: Array
    noise: Array
    carrier: Array
    pull: Array  # Of the frequency towards the carrier, so that it cannot stray between packets.
    found: Array

    @property
    def settings(self) -> Array:
        """The `u` of the models, held for every sample."""
        return np.hstack([self.carrier, self.pull, self.drift, self.noise])[:, None]

    def in_cartesian_form(self) -> "Tuning":
        """For the states (background, phasor, frequency), with nothing known of the phase."""
        order = [0, 1, 1, 2]
        variances = self.cov[:, order, order] * [1, 4, 4, 1]
        mean, cov = self.mean[:, order] * [1, 0, 0, 1], variances[:, None] * np.eye(4)
        return self._replace(mean=mean, cov=cov, drift=self.drift[:, order])


def _power_near_packets(analytic: Array, seen: Array) -> Array:
    """The periodogram of the strong parts and their flanks. Long empty stretches would otherwise
    choose a gain that suits them, and flatten the packets."""
    envelope, length = np.abs(analytic), analytic.shape[1]
    strong = np.cumsum(2 * envelope >= envelope.max(axis=1, keepdims=True), axis=1)
    strong, reach = np.pad(strong, ((0, 0), (1, 0))), _FLANKS * strong[:, -1:]
    before, after = (
        np.take_along_axis(strong, np.clip(np.arange(length) + shift, 0, length), axis=1)
        for shift in (-reach, reach + 1)
    )
    near = after > before
    power = np.abs(np.fft.fft(analytic * near)[:, : length // 2 + 1] / 2) ** 2
    return np.asarray(power / np.maximum((near & seen).sum(axis=1, keepdims=True), 1))


def tune(signals: Array, method: str, frequency: float | None, noise: Array | None) -> Tuning:
    """`signals` are scaled to about 1, and `noise` is a column of deviations, if it is known."""
    is_weighted, causal = method in ("particle", "bootstrap"), method != "smoother"
    length = signals.shape[1]
    spectrum = analyse(periodogram(signals), length, frequency)
    transform = np.fft.rfft(centred(signals))
    analytic = np.fft.ifft(2 * transform * spectrum.in_band, length)
    if noise is not None:
        spectrum = spectrum._replace(noise=noise**2)
    else:
        peak = np.abs(analytic).max(axis=1, keepdims=True)
        share = _LEAST_NOISE_FOR_WEIGHTS if is_weighted else _LEAST_NOISE
        noise = np.maximum(np.sqrt(spectrum.noise), share * np.maximum(peak, _FAINTEST))
        spectrum = spectrum._replace(noise=noise**2) if is_weighted else spectrum
    carrier, offsets = spectrum.carrier, spectrum.offsets
    packets = spectrum._replace(power=_power_near_packets(analytic, np.isfinite(signals)))
    gain = packets.best_gain(offsets, spectrum.in_band, spectrum.room, causal=causal)
    low = spectrum.frequencies < carrier / 2
    background_gain = spectrum.best_gain(
        2 * np.pi * spectrum.frequencies, low, 0.4 * np.pi * carrier, causal=causal
    )

    passed = spectrum.in_band * 2 * gain**2 / (gain**2 + offsets**2)
    rough = np.fft.ifft(transform * passed, length)
    peak = np.maximum(np.abs(rough).max(axis=1, keepdims=True), _FAINTEST)
    amplitude_drift = gain * np.sqrt(2) * noise
    phase_drift = np.minimum(amplitude_drift / peak, 1)
    frequency_drift, pull = (
        _FREQUENCY_DRIFT * gain * phase_drift / (2 * np.pi),
        gain / _FREQUENCY_MEMORY,
    )

    early = np.isfinite(signals)
    early &= np.cumsum(early, axis=1) <= 2 / carrier
    background = np.where(early, signals, 0).sum(axis=1) / np.maximum(early.sum(axis=1), 1)
    amplitude = np.abs(rough[:, :1])
    mean = np.column_stack([background, amplitude, carrier, np.angle(rough[:, 0])])
    variances = noise**2, noise**2 + amplitude**2, frequency_drift**2 / (2 * pull), 0.5 + 0 * pull
    phase_drift *= _SELECTION_PHASE_DRIFT if method == "selection" else 1
    drift = background_gain * noise, amplitude_drift, frequency_drift, phase_drift
    cov = np.hstack(variances)[:, None] * np.eye(4)
    return Tuning(mean, cov, np.hstack(drift), noise, carrier, pull, spectrum.found[:, 0])
