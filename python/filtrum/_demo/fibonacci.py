"""Donoghue's complex Fibonacci system: its spiral, and a gain that tends to the golden ratio."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import fibonacci
from .._riccati.filtering import riccati_recursion, steady_state
from .printing import compare


def run() -> Callable[[Any, Any], None]:
    alpha, steps = np.pi / 3, 10
    model = fibonacci.golden(alpha)
    steady = steady_state(model)
    inverse_gains = 1 / riccati_recursion(model, steps).gain[:, 0, 0].real
    closed_form = fibonacci.golden_steady_state(alpha).predicted_cov
    print("\nComplex Fibonacci system (Donoghue, 2012), turned 60 degrees a step")
    compare(
        f"the gain tends to one over the golden ratio, {fibonacci.PHI:.12f}",
        f"1 / gain is {inverse_gains[-1]:.6f} at step {steps}, "
        f"and {1 / steady.gain[0, 0].real:.12f} in the limit",
    )
    compare(
        "the Riccati equation has a solution in closed form",
        f"the solver differs from it by {np.abs(steady.predicted_cov - closed_form).max():.1e}",
    )

    def draw(plane: Any, gains: Any) -> None:
        t = np.linspace(0, 8, 500)
        response = fibonacci.impulse_response(*fibonacci.golden_poles(alpha), 9)
        for points, style, label in (
            (fibonacci.logarithmic_spiral(t, alpha), "C1--", "logarithmic spiral"),
            (fibonacci.spiral(t, alpha), "C0-", "continuous response"),
            (response, "ko", "impulse response"),
        ):
            plane.plot(points.real, points.imag, style, markersize=4, label=label)
        plane.set(title="Complex Fibonacci spiral", xlabel="real", ylabel="imaginary")
        plane.set_aspect("equal", adjustable="datalim")
        gains.axhline(fibonacci.PHI, color="C1", linestyle="--", label="golden ratio")
        gains.plot(np.arange(1, steps + 1), inverse_gains, "o-", label="Riccati recursion")
        gains.set(title="Convergence of the Kalman gain", xlabel="step", ylabel="1 / gain")
        plane.legend()
        gains.legend()

    return draw
