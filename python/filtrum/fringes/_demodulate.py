"""Background, amplitude, frequency and phase at every sample."""

import math
import os
import warnings
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Progress
from .._base.arrays import first_where
from .._base.errors import CollapseWarning
from .._base.fields import Field
from .._base.resources import ProgressReport, require_memory
from .._filters.nonlinear import ExtendedKalmanFilter
from .._filters.particle import ParticleFilter
from .._filters.selection import KeepBest, KeepLikely
from .._labels.axes import along, label_field
from .._models.nonlinear import NonlinearModel
from .._results.estimates import State
from .._results.labelled import LabelledGrid
from .._results.record import Unpackable
from . import _models
from ._chunks import chunks
from ._spectrum import SHORTEST, centred
from ._tuning import Tuning, tune

Method: TypeAlias = Literal["smoother", "ekf", "particle", "bootstrap", "selection"]
_METHODS = ("smoother", "ekf", "particle", "bootstrap", "selection")
_SAMPLES_PER_CHUNK = 2**18
_SEED_STRIDE = 0x9E3779B97F4A7C15
_PAPER = KeepBest(0.3)


class Demodulation(Unpackable, LabelledGrid):
    """Arrays shaped as the signal. It unpacks as ``background, amplitude, frequency, phase``."""

    __module__ = "filtrum.fringes"
    __slots__ = ()
    _ARRAYS = _USUAL = ("background", "amplitude", "frequency", "phase")

    background = Field[Array]()
    amplitude = Field[Array]("The envelope, which is never negative.")
    frequency = Field[Array](
        "In cycles a sample; NaN throughout a signal in which no carrier stands out."
    )
    phase = Field[Array](
        "Unwrapped, and NaN where `frequency` is. It means little where the amplitude is small."
    )


class _Run(NamedTuple):
    method: Method
    frequency: float | None
    noise: float | None
    drift: Array | None
    n_particles: int
    selection: KeepBest | KeepLikely
    threads: int | None

    def follow(self, signals: Array, prior: tuple[Array, Array] | None, seed: int) -> Array:
        """The four results for rows of signals, which are worked on at a scale of 1."""
        scale = np.abs(centred(signals)).max(axis=1, keepdims=True)
        scale[scale == 0] = 1
        signals /= scale
        units = np.hstack([scale, scale, np.ones((len(scale), 2))])
        noise = None if self.noise is None else self.noise / scale
        tuning = tune(signals, self.method, self.frequency, noise)
        if self.drift is not None:
            tuning = tuning._replace(drift=self.drift / units, pull=0 * tuning.pull)
        if prior is not None:
            cov = prior[1] / units[:, None] / units[..., None]
            tuning = tuning._replace(mean=prior[0] / units, cov=cov)
        background, frequency, phasor = self._estimate(signals, tuning, prior is None, seed)
        results = np.array([background, np.abs(phasor), frequency, _unwrapped(phasor, frequency)])
        results[:2] *= scale
        results[2:, ~tuning.found & (prior is None)] = np.nan
        results[:, np.isnan(signals).all(axis=1)] = np.nan
        return results

    def _estimate(
        self, signals: Array, tuning: Tuning, own_prior: bool, seed: int
    ) -> tuple[Array, ...]:
        """The background, the frequency and the phasor."""
        z = signals[..., None]
        if self.method in ("particle", "bootstrap"):
            with warnings.catch_warnings(action="ignore", category=CollapseWarning):
                x = self._weighted(z, tuning, seed)  # Its spread is not reported.
            return x[..., 0], x[..., 2], x[..., 4] + 1j * x[..., 5]
        if self.method == "smoother" and own_prior and self.drift is None:
            x = self._additive(_models.cartesian(), z, tuning.in_cartesian_form(), seed)
            return x[..., 0], x[..., 3], x[..., 1] + 1j * x[..., 2]
        x = self._additive(_models.polar(), z, tuning, seed)
        return x[..., 0], x[..., 2], x[..., 1] * np.exp(1j * x[..., 3])

    def _additive(self, model: NonlinearModel, z: Array, tuning: Tuning, seed: int) -> Array:
        Q, R = tuning.drift[:, None, None] ** 2 * np.eye(4), tuning.noise[..., None, None] ** 2
        model = model.replace(Q=Q, R=R)
        chosen: ParticleFilter | ExtendedKalmanFilter = (
            ParticleFilter(model, self.n_particles, seed, self.selection)
            if self.method == "selection"
            else ExtendedKalmanFilter(model)
        )
        return (chosen.smooth if self.method == "smoother" else chosen.filter)(
            z,
            u=tuning.settings[..., :2],
            start=State(tuning.mean, tuning.cov),
            update_first=True,
            keep="mean",
            threads=self.threads,
        ).mean

    def _weighted(self, z: Array, tuning: Tuning, seed: int) -> Array:
        is_marginal = self.method == "particle"
        model = _models.marginalised() if is_marginal else _models.bootstrap()
        extra = model.n_states - 4
        mean, cov = (
            np.pad(tuning.mean, ((0, 0), (0, extra))),
            np.pad(tuning.cov, ((0, 0), (0, extra), (0, extra))),
        )
        if is_marginal:
            mean[:, 6:9] = cov[:, [0, 0, 1], [0, 1, 1]]
            cov[:, :2] = cov[:, :, :2] = 0
        return (
            ParticleFilter(model, self.n_particles, seed)
            .filter(
                z,
                u=tuning.settings,
                aux=z if is_marginal else None,
                start=State(mean, cov),
                keep="mean",
                threads=self.threads,
            )
            .mean
        )


def _unwrapped(phasor: Array, frequency: Array) -> Array:
    """About the carrier, so that even three samples a period leave no doubt."""
    carrier = 2 * np.pi * (np.cumsum(frequency, axis=1) - frequency)
    phase: Array = carrier + np.unwrap(np.angle(phasor * np.exp(-1j * carrier)))
    return phase


def demodulate(
    signal: ArrayLike,
    axis: int | str = -1,
    method: Method = "smoother",
    frequency: float | None = None,
    *,
    noise: float | None = None,
    drift: ArrayLike | None = None,
    start: State | None = None,
    n_particles: int | None = None,
    selection: KeepBest | KeepLikely = _PAPER,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Demodulation:
    """Follow the fringes along `axis`. Settings not given come from each signal's spectrum.

    Args:
        signal: Real numbers of any type. NaN and masked samples are gaps.
        axis: Its number, or its name in a DataArray. The others hold separate signals.
        method: ``"smoother"`` uses the whole signal. The rest use each sample and those before
            it, so their envelope lags: ``"ekf"``; ``"particle"``, in which each particle carries a
            Kalman filter; ``"bootstrap"``, in which none does; and the paper's ``"selection"``.
        frequency: The carrier, in cycles a sample.
        noise: The standard deviation of a sample's noise.
        drift: That of the random step of the background, amplitude, frequency and phase.
        start: The prior of those four at the first sample: one, or one for each signal.
        n_particles: 200 for ``"particle"``, and otherwise 1,000.
        selection: For ``"selection"``.
        seed: For the last three methods.
        threads: As for `KalmanFilter.filter`; likewise `progress`, which counts signals.
    """
    signal, axis, axes = along(signal, axis, -1)
    samples, mask = check.along("signal", signal, axis, SHORTEST)
    if samples.dtype.kind == "f" and first_where(
        np.isinf, samples if mask is None else samples[~mask]
    ):
        raise ValueError("signal must be finite, or NaN where a sample is missing")
    check.choice("method", method, _METHODS)
    if not isinstance(selection, KeepLikely):
        check.instance("selection", selection, KeepBest, " or KeepLikely")
    count = (200 if method == "particle" else 1000) if n_particles is None else n_particles
    run = _Run(
        method,
        None if frequency is None else check.carrier(frequency),
        None if noise is None else check.positive("noise", check.deviations("noise", noise, 1)),
        None if drift is None else check.deviations("drift", drift, 4),
        count,
        selection,
        threads,
    )
    seed = int.from_bytes(os.urandom(8)) if seed is None else check.count("seed", seed)
    length, *shape = samples.shape
    priors = None if start is None else _priors(start, tuple(shape))
    require_memory(32 * samples.size, "demodulating", "take a part at a time, or use height_map")

    out = np.empty((4, math.prod(shape), length))
    with ProgressReport(progress, out.shape[1]) as report:
        for rows, chunk in chunks(samples, mask, _SAMPLES_PER_CHUNK):
            prior = priors and (priors[0][rows], priors[1][rows])
            own_seed = (seed + rows.start * _SEED_STRIDE) % 2**64
            out[:, rows] = run.follow(chunk.T.astype(float, order="C"), prior, own_seed)
            if report:
                report(rows.stop)
    arrays = (np.moveaxis(values.reshape(*shape, length), -1, axis) for values in out)
    fields = dict(zip(Demodulation._ARRAYS, arrays, strict=True))
    return Demodulation._of(**fields, **label_field(axes, samples=int(axis)))


def _priors(start: State, shape: tuple[int, ...]) -> tuple[Array, Array]:
    own = check.instance("start", start, State).mean.shape
    if own[-1] != 4 or check.common_shape({"signal": shape, "start": own[:-1]}, "axes") != shape:
        raise ValueError(f"start must have the shape (4,) or {(*shape, 4)}, got {own}")
    mean, cov = np.broadcast_to(start.mean, (*shape, 4)), np.broadcast_to(start.cov, (*shape, 4, 4))
    return mean.reshape(-1, 4), cov.reshape(-1, 4, 4)
