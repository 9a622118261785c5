"""`filtrum demo`. Each system prints what it measures and returns how to draw its row."""

from pathlib import Path

from .._base.extras import import_extra
from .._build import build_info
from . import fibonacci, fringes, kalman, network, nonlinear, pearson, robot

_SYSTEMS = (
    kalman.run,
    nonlinear.run,
    fibonacci.run,
    fringes.run_signal,
    fringes.run_sweeps,
    network.run,
    robot.run,
    pearson.run,
)


def run_demo(output: Path) -> None:
    info = build_info()
    print(f"filtrum {info.version}, {info.simd} kernels")
    drawings = [system() for system in _SYSTEMS]
    try:
        figures = import_extra("matplotlib.figure", "plot")
    except ImportError as error:
        print(f"No figure saved: {error}")
        return
    figure = figures.Figure(figsize=(11, 4.2 * len(drawings)), layout="constrained")
    for draw, axes in zip(drawings, figure.subplots(len(drawings), 2, squeeze=False), strict=True):
        draw(*axes)
    figure.savefig(output, dpi=120)
    print(f"Figure saved to {output}")
