"""Made-up interferometer signals, and how estimates of them are scored."""

from types import SimpleNamespace

import numpy as np

import filtrum as ft

PRIOR_DEVIATIONS = np.array([2, 5, 0.002, np.sqrt(np.pi / 4)])


def scenario(count, period=1 / 0.22, length=500, width=50, noise=10, wobble=1, seed=0):
    """By default, that of Volynsky et al. (2014), with the values that they leave out filled in."""
    rng, k = np.random.default_rng(seed), np.arange(length)
    centre = rng.uniform(0.46, 0.54, count) * length
    amplitude = 100 * np.exp(-((k - centre[:, None]) ** 2) / (2 * width**2))
    turns = k / period + wobble * np.sin(2 * np.pi * k / length)
    phase = rng.uniform(-np.pi, np.pi, (count, 1)) + 2 * np.pi * turns
    signal = 120 + amplitude * np.cos(phase) + noise * rng.standard_normal(phase.shape)
    first = np.column_stack(np.broadcast_arrays(120, amplitude[:, 0], turns[1], phase[:, 0]))
    start = ft.State(rng.normal(first, PRIOR_DEVIATIONS), PRIOR_DEVIATIONS**2)
    return SimpleNamespace(
        signal=signal, amplitude=amplitude, phase=phase, centre=centre, start=start
    )


def score(result, truth):
    """For each signal. The amplitude error is in per cent of the peak."""
    useful = truth.amplitude >= 50
    error = np.abs(np.angle(np.exp(1j * (result.phase - truth.phase))))
    above = np.maximum(result.amplitude - result.amplitude.max(axis=1, keepdims=True) / 2, 0)
    return SimpleNamespace(
        amplitude=np.sqrt(np.mean((result.amplitude - truth.amplitude) ** 2, axis=1)),
        phase=np.sqrt((error**2 * useful).sum(axis=1) / useful.sum(axis=1)),
        worst_phase=(error * useful).max(axis=1),
        worst_phase_anywhere=error.max(axis=1),
        height=above @ np.arange(above.shape[1]) / above.sum(axis=1) - truth.centre,
    )


def depth_scan(heights, period=8, width=20, noise=2, length=300, contrast=50, seed=0):
    """(frame, ...), with the same phase at the peak of every packet."""
    offsets = np.arange(length).reshape(-1, *[1] * np.ndim(heights)) - heights
    fringes = np.exp(-(offsets**2) / (2 * width**2)) * np.cos(2 * np.pi * offsets / period + 0.7)
    return 100 + contrast * fringes + np.random.default_rng(seed).normal(0, noise, offsets.shape)
