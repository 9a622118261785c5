"""The line and the circle of Cao, Zhao and Wu (2011), with and without the filter."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .printing import compare

_SEEDS, _SETTLED = 40, 10.0


def run() -> Callable[[Any, Any], None]:
    from ..robot import Tracker, arc, simulate

    scenarios: dict[str, dict[str, Any]] = {
        "line": {
            "reference": arc(30, start=(1, 1, 0)),
            "start": (0, 0, np.pi / 6),
            "noise": (0.5, 0.01, 0.001),
            "disturbance": (0.1, 0.2),
        },
        "circle": {
            "reference": arc(63, turn_rate=0.1),
            "start": (0, 1, np.pi / 6),
            "noise": (0.2, 0.5, 0.01),
            "disturbance": (0.2, 0.2),
        },
    }
    ways = {"filtered": True, "raw, told the true rates": False}
    runs = {
        (path, way): simulate(
            Tracker(filtered=filters), **scenario, exact_rates=not filters, series=_SEEDS, seed=0
        )
        for path, scenario in scenarios.items()
        for way, filters in ways.items()
    }
    variable = simulate(Tracker(switching="variable"), **scenarios["line"], series=_SEEDS, seed=0)
    sign = simulate(Tracker(switching="sign"), **scenarios["line"], series=_SEEDS, seed=0)

    def figures(loop: Any) -> str:
        error, chatter = loop.rms_error(_SETTLED), loop.chatter(_SETTLED)[:, 0]
        return f"error {np.median(error):.3f} m, chatter {np.median(chatter):.1f} N"

    print(f"A robot on a noisy reference (Cao, Zhao and Wu, 2011), medians of {_SEEDS} runs")
    for path in scenarios:
        compare(
            f"on the {path}, the adaptive filter lowers the tracking error",
            "; ".join(f"{way}: {figures(runs[path, way])}" for way in ways),
        )
    compare(
        "the variable-speed function removes the chatter of the sign",
        f"sign: {figures(sign)}; variable: {figures(variable)}",
    )

    def draw(plane: Any, over_time: Any) -> None:
        for path in scenarios:
            loop = runs[path, "filtered"]
            plane.plot(*loop.measured[0, ::5, :2].T, ".", color="0.85", markersize=2)
            plane.plot(*loop.reference[:, :2].T, color="black", linewidth=1)
        for way, colour in zip(reversed(ways), ("C1", "C0"), strict=True):
            for path in scenarios:
                label = way if path == "line" else None
                plane.plot(*runs[path, way].states[0, :, :2].T, colour, linewidth=1, label=label)
            loop = runs["line", way]
            over_time.plot(loop.times, loop.torques[0, :, 0], colour, linewidth=0.4, label=way)
        plane.set(title="Robot on a line and a circle", xlabel="x (m)", ylabel="y (m)")
        plane.set_aspect("equal", adjustable="datalim")
        over_time.set(title="Right wheel on the line", xlabel="time (s)", ylabel="torque (N m)")
        plane.legend()
        over_time.legend()

    return draw
