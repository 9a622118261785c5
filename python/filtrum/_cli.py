"""The `filtrum` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ._build import build_info, cmake_dir


def main(arguments: Sequence[str] | None = None) -> int:
    info = build_info()
    parser = argparse.ArgumentParser(prog="filtrum", description="State estimation.")
    parser.add_argument(
        "--version", action="version", version=f"filtrum {info.version} ({info.simd})"
    )
    parser.add_argument(
        "--cmake-dir", action="store_true", help="print the folder to give CMake as filtrum_DIR"
    )
    commands = parser.add_subparsers(dest="command")
    demo = commands.add_parser("demo", help="run each system on simulated data and plot it")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("filtrum-demo.png"),
        help="where to save the figure (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    if options.cmake_dir:
        print(cmake_dir())
        return 0
    if options.command is None:
        parser.error("give a command, such as demo")
    from ._demo import run_demo

    try:
        run_demo(options.output)
    except (OSError, ValueError) as error:
        print(f"filtrum: {error}", file=sys.stderr)
        return 1
    return 0
