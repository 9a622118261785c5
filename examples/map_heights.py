"""Plot the height map of a white-light depth scan, saved by NumPy as (frame, row, column)."""

import argparse
from pathlib import Path

import numpy as np

import filtrum as ft


def open_stack(path: Path) -> np.ndarray:
    try:
        stack = np.load(path, mmap_mode="r")
    except (ValueError, EOFError):
        raise ValueError(f"{path} is not a whole .npy file of numbers") from None
    if not isinstance(stack, np.ndarray) or stack.ndim != 3:
        raise ValueError(f"{path} must hold one array, of shape (frame, row, column)")
    return stack


def report(stack: Path, step: float, unit: str, output: Path) -> None:
    from matplotlib.figure import Figure

    found = ft.fringes.height_map(open_stack(stack), step=step, surfaces=2)
    first, second = found.height
    if np.isnan(first).all():
        raise ValueError(f"no pixel of {stack} holds a whole packet of fringes")
    print(f"fringe period {step / found.frequency:.4g} {unit}")
    print(f"{np.isfinite(first).mean():.0%} of the pixels have a surface", end=", ")
    print(f"and {np.isfinite(second).mean():.0%} have two")
    print(f"the first spans {np.nanmin(first):.5g} to {np.nanmax(first):.5g} {unit}")

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    maps = {
        f"First surface ({unit})": first,
        f"Optical path to the second ({unit})": second - first,
        "Quality of the first": found.quality[0],
    }
    for axes, (title, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
        figure.colorbar(axes.imshow(values))
        axes.set(title=title, xlabel="column", ylabel="row")
    figure.savefig(output, dpi=120)
    print(f"figure saved to {output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack", type=Path, help="a .npy file")
    parser.add_argument("--step", type=float, default=1.0, help="between frames (default 1)")
    parser.add_argument("--unit", default="frames", help="of the step")
    parser.add_argument("--output", type=Path, default=Path("heights.png"), help="the figure")
    options = parser.parse_args()
    try:
        report(**vars(options))
    except (OSError, TypeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
