"""The selection filter of Volynsky et al. (2014) on a low-coherence signal: its figures 2 to 4."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import fringes, plot
from .._base.aliases import Array
from .._filters.selection import KeepBest
from .._results.estimates import State
from .printing import compare

_K = np.arange(500)
_ENVELOPE = 100 * np.exp(-((_K - 250) ** 2) / (2 * 50**2))
_PHASE = 2 * np.pi * (0.22 * _K + np.sin(2 * np.pi * _K / 500))
_START = State([120, 0, 0.22 + 2 * np.pi / 500, 0], [4, 25, 0.002**2, np.pi / 4])


def _signals(count: int) -> Array:
    noise = np.random.default_rng(1).normal(0, 10, (count, len(_K)))
    return np.asarray(120 + _ENVELOPE * np.cos(_PHASE) + noise)


def _select(signals: Array, particles: int = 1000, kept: int = 300) -> fringes.Demodulation:
    return fringes.demodulate(
        signals,
        method="selection",
        drift=[0.1, 3, 0.0005, 0.2],
        start=_START,
        n_particles=particles,
        selection=KeepBest(kept / particles),
        seed=0,
    )


def _amplitude_error(result: fringes.Demodulation) -> float:
    """In per cent of the peak: the median over the signals."""
    return float(np.median(np.sqrt(np.mean((result.amplitude - _ENVELOPE) ** 2, axis=1))))


def run_signal() -> Callable[[Any, Any], None]:
    signals = _signals(20)
    results = {"selection": _select(signals), "smoother": fringes.demodulate(signals)}
    errors = {name: np.angle(np.exp(1j * (r.phase - _PHASE))) for name, r in results.items()}
    print(
        "Fringes (Volynsky et al., 2014), by its selection filter and our smoother, on 20 signals"
    )
    worst = {
        name: np.median(np.abs(e[:, _ENVELOPE >= 50]).max(axis=1)) for name, e in errors.items()
    }
    compare(
        "the amplitude error is at most 8%",
        ", ".join(f"{name} {_amplitude_error(result):.1f}%" for name, result in results.items()),
    )
    compare(
        "the phase error is at most 0.785 rad",
        ", ".join(f"{name} {error:.3f} rad" for name, error in worst.items())
        + ", where there is signal",
    )

    def draw(signal: Any, phase: Any) -> None:
        plot.fringes(
            results["smoother"], signals, series=0, ax=signal, color="C0", label="smoother"
        )
        plot.fringes(results["selection"], series=0, ax=signal, color="C1", label="selection")
        signal.plot(120 + _ENVELOPE, color="black", linewidth=1, label="true envelope")
        for name, colour in zip(results, ("C1", "C0"), strict=True):
            phase.plot(errors[name][0], color=colour, label=name)
        phase.axhspan(-np.pi / 4, np.pi / 4, color="0.92", label="the paper's bound")
        signal.set(title="Fringes and their envelope")
        phase.set(title="Phase error", xlabel="sample", ylabel="rad")
        signal.legend()
        phase.legend()

    return draw


def run_sweeps() -> Callable[[Any, Any], None]:
    signals = _signals(10)
    by_kept = {
        m: _amplitude_error(_select(signals, 1000, m)) for m in (50, 100, 200, 300, 500, 700)
    }
    by_size = {
        n: _amplitude_error(_select(signals, n, 3 * n // 10)) for n in (30, 50, 150, 300, 1000)
    }
    for claim, sweep in (
        ("of 1000 particles, keeping about 300 is best", by_kept),
        ("more than 150 particles add little", by_size),
    ):
        compare(claim, ", ".join(f"{at}: {error:.1f}%" for at, error in sweep.items()))

    def draw(kept: Any, size: Any) -> None:
        for axes, sweep, label in (
            (kept, by_kept, "M kept of 1000"),
            (size, by_size, "N, keeping 30%"),
        ):
            axes.plot(list(sweep), list(sweep.values()), "o-", color="C1")
            axes.axhline(8, color="0.5", linestyle="--", label="the paper's bound")
            axes.set(title="Selection: amplitude error", xlabel=label, ylabel="% of the peak")
            axes.set_ylim(bottom=0)
            axes.legend()

    return draw
