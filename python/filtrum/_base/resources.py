"""Memory, threads and progress for long calls."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress

from . import check
from .aliases import Progress
from .extras import import_extra

_TOO_SMALL_TO_ASK = 2**26
_WORK_PER_THREAD = 500_000
_MOST_THREADS = 256


def _read(path: str) -> str:
    with open(path) as file:
        return file.read()


def _available_bytes() -> float:
    limits = [math.inf]
    with suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, KeyError):
        fields = dict(line.split()[:2] for line in _read("/proc/meminfo").splitlines())
        limits.append(1024 * (int(fields["MemAvailable:"]) + int(fields["SwapFree:"])))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(_read(f"/sys/fs/cgroup/{container_limit}")))
    return min(limits)


def require_memory(needed: float, what: str, way_out: str) -> None:
    """Refuse now what the system would grant, and then kill the process for using."""
    if needed > _TOO_SMALL_TO_ASK and needed > (available := _available_bytes()):
        raise MemoryError(
            f"{what} needs {needed / 2**30:,.1f} GiB and {available / 2**30:,.1f} GiB is "
            f"available; {way_out}"
        )


def thread_count(threads: int | None, series: int, work: int) -> int:
    """The threads to use; by default, as many as there are cores and work to keep busy."""
    if threads is not None:
        wanted = check.count("threads", threads, least=1)
    elif series < 2:
        wanted = 1
    elif hasattr(os, "sched_getaffinity"):
        wanted = min(len(os.sched_getaffinity(0)), work // _WORK_PER_THREAD)
    else:
        wanted = min(os.cpu_count() or 1, work // _WORK_PER_THREAD)
    return max(1, min(wanted, series, _MOST_THREADS))


class ProgressReport:
    """Entering gives the function that the core calls with the number of steps done, or None."""

    def __init__(self, progress: Progress, total: int) -> None:
        self._total = total
        self._callback = progress if callable(progress) else None
        self._bar = None
        if self._callback is None and check.flag(
            "progress", progress, "a function of (done, total)"
        ):
            tqdm = import_extra("tqdm", "progress").tqdm
            self._bar = tqdm(total=total, unit="step", unit_scale=True)

    def _report(self, done: int) -> None:
        if self._callback is not None:
            self._callback(done, self._total)
        elif self._bar is not None:
            self._bar.update(done - self._bar.n)

    def __enter__(self) -> Callable[[int], None] | None:
        return None if self._callback is None and self._bar is None else self._report

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        if error is None:
            self._report(self._total)
        if self._bar is not None:
            self._bar.close()


class Turns:
    """Lets one thread at a time change a filter, and tells any other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(
                "this filter is in use by another thread; give each thread its own, or share a lock"
            )

    def __exit__(self, *details: object) -> None:
        self._lock.release()
