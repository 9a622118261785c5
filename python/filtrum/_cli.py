"""The `filtrum` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ._build import build_info
from ._demo import run_demo


def main(arguments: Sequence[str] | None = None) -> int:
    info = build_info()
    parser = argparse.ArgumentParser(prog="filtrum", description="State estimation.")
    parser.add_argument(
        "--version", action="version", version=f"filtrum {info.version} ({info.simd})"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run each system on simulated data and plot it")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("filtrum-demo.png"),
        help="where to save the figure (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    try:
        run_demo(options.output)
    except (OSError, ValueError) as error:
        print(f"filtrum: {error}", file=sys.stderr)
        return 1
    return 0
