import timeit
from collections.abc import Callable


def millions_per_second(work: Callable[[], object], steps: int) -> str:
    return f"{steps / min(timeit.repeat(work, number=1, repeat=5)) / 1e6:7.1f} million steps/s"
