"""A rate near zero, by the exact filter of Wong (1981) and by the best linear one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import plot
from .printing import compare

_STEPS, _DT, _R = 400, 0.02, 0.002
_BAND = 1.645  # Deviations that hold 90% of a normal.


def run() -> Callable[[Any, Any], None]:
    from .._filters.kalman import KalmanFilter
    from .._models.linear import LinearModel
    from ..pearson import CoxIngersollRoss, Laguerre, SpectralFilter

    rate = CoxIngersollRoss(kappa=0.5, theta=0.02, sigma=0.14)
    spectral = SpectralFilter(rate, _DT, R=_R, tolerance=1e-4)
    truth, z = spectral.simulate(_STEPS, seed=13)  # A path that spends long near zero.
    exact = spectral.filter(z)
    same_moments = LinearModel.continuous(
        -rate.kappa, 1, 2 * rate.kappa * rate.var, _R, rate.mean, rate.var, B=rate.kappa, dt=_DT
    )
    linear = KalmanFilter(same_moments).filter(z, u=rate.mean)
    beliefs = {
        "spectral": (exact.mean, exact.quantile(0.05)),
        "Gaussian": (linear.mean[:, 0], (linear.mean - _BAND * linear.std)[:, 0]),
    }

    print(f"A Cox-Ingersoll-Ross rate near zero (Wong, 1981), at degree {exact.degree}")
    compare(
        "the polynomials give the exact nonlinear filter",
        "; ".join(
            f"{name}: error {np.sqrt(np.mean((middle - truth) ** 2)):.4f}, "
            f"{np.mean(bottom < 0):.0%} of 90% bands below 0"
            for name, (middle, bottom) in beliefs.items()
        ),
    )
    process, s = Laguerre(1.5), np.linspace(0.5, 3, 6)
    misfit = np.abs(process.kernel_explicit(s) / process.kernel_laplace(s) - 1).max()
    compare(
        "Theorem 4.2 gives the kernels explicitly",
        f"once corrected, it differs from the recursion by {misfit:.1e} at order {len(s)}",
    )

    def draw(*axes: Any) -> None:
        times, x = _DT * np.arange(1, _STEPS + 1), np.linspace(-0.02, 0.06, 200)
        for ax, name, result in zip(axes, beliefs, (exact, linear), strict=True):
            plot.density(result, x=x, times=times, truth=truth, ax=ax, vmax=120)
            ax.axhline(0, color="0.4", linewidth=0.6)
            ax.set(title=f"Density of a rate, by the {name} filter", ylabel="rate")
            ax.legend()

    return draw
