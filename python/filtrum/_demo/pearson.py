"""A rate near zero, by the exact filter of Wong (1981) and by the best linear one."""

from collections.abc import Callable
from typing import Any

import numpy as np

_STEPS, _DT, _R = 400, 0.02, 0.002
_BAND = 1.645  # Deviations that hold 90% of a normal.


def run() -> Callable[[Any, Any], None]:
    from .._kalman import KalmanFilter
    from .._linear_model import LinearModel
    from ..pearson import CoxIngersollRoss, SpectralFilter

    rate = CoxIngersollRoss(kappa=0.5, theta=0.02, sigma=0.14)
    spectral = SpectralFilter(rate, _DT, R=_R, tolerance=1e-4)
    truth, z = spectral.simulate(_STEPS, seed=13)  # A path that spends long near zero.
    exact = spectral.filter(z)
    low, high = exact.quantile([0.05, 0.95]).T
    same_moments = LinearModel.continuous(
        -rate.kappa, 1, Qc=2 * rate.kappa * rate.var, R=_R, x0=0, P0=rate.var, dt=_DT
    )
    linear = KalmanFilter(same_moments).filter(z - rate.mean)
    mean, half = linear.mean[:, 0] + rate.mean, _BAND * linear.std[:, 0]
    beliefs = {"spectral": (exact.mean, low, high), "Gaussian": (mean, mean - half, mean + half)}

    print(f"\nA Cox-Ingersoll-Ross rate near zero, {_STEPS} noisy readings, degree {exact.degree}")
    for name, (middle, bottom, _) in beliefs.items():
        print(
            f"  {name} filter: error {np.sqrt(np.mean((middle - truth) ** 2)):.4f}; below zero are "
            f"{np.mean(middle < 0):.0%} of its means and {np.mean(bottom < 0):.0%} of its 90% bands"
        )

    def draw(*axes: Any) -> None:
        times, x = _DT * np.arange(1, _STEPS + 1), np.linspace(-0.02, 0.06, 200)
        scores = (x - mean[:, None]) / linear.std
        densities = exact.density(x), np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * linear.std)
        for ax, density, (name, belief) in zip(axes, densities, beliefs.items(), strict=True):
            ax.pcolormesh(times, x, density.T, cmap="Blues", vmin=0, vmax=120, rasterized=True)
            ax.axhline(0, color="0.4", linewidth=0.6)
            ax.plot(times, truth, "black", linewidth=0.8, label="truth")
            ax.plot(times, belief[0], "C1", linewidth=1, label="mean")
            ax.set(title=f"Density of a rate, by the {name} filter", xlabel="time", ylabel="rate")
            ax.set_ylim(x[0], x[-1])
            ax.legend()

    return draw
