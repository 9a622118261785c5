"""How the demo shows what it has measured."""

import timeit
from collections.abc import Callable


def millions_per_second(work: Callable[[], object], steps: int) -> str:
    return f"{steps / min(timeit.repeat(work, number=1, repeat=5)) / 1e6:7.1f} million steps/s"


def compare(claim: str, measured: str) -> None:
    """A paper's claim, and what has just been measured of it."""
    print(f"  claimed:  {claim}\n  measured: {measured}\n")
