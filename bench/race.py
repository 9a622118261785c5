"""A race is one piece of work, done by filtrum and by peers whose answers must agree with it."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
SECONDS_EACH = 3


def use_cores(count):
    """Pin this thread, and the threads that it starts from now on."""
    if CORES:
        os.sched_setaffinity(0, CORES[-count:])


@dataclass(frozen=True)
class Entry:
    """`work` is what is timed; `answer` turns its result into arrays to compare, or is None."""

    work: Callable
    answer: Callable | None = lambda result: result


@dataclass(frozen=True, eq=False)
class Race:
    """`ours` and each value of `peers` are functions that set an `Entry` up.

    A name such as "peer/variant" is one way of using that peer, and its fastest way counts.
    """

    name: str
    steps: int
    ours: Callable
    peers: dict
    targets: dict = field(default_factory=dict)
    tolerance: float = 1e-8
    cores: int = 1
    unit: str = "step"  # What `steps` counts.


def each_peer(races):
    heats = [(race, name) for race in races for name in race.peers]
    return pytest.mark.parametrize(
        ("race", "name"), heats, ids=[f"{race.name}-{name}" for race, name in heats]
    )


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _difference(ours, theirs):
    results = ours.work(), theirs.work()
    if ours.answer is None:
        return None
    pairs = zip(ours.answer(results[0]), theirs.answer(results[1]), strict=True)
    return float(max(np.abs(np.asarray(b) - a).max() / np.abs(a).max() for a, b in pairs))


def run(benchmark, race, name):
    """Time the peer's rounds with filtrum's in between, so that both meet the same machine."""
    use_cores(race.cores)
    ours, theirs = race.ours(), race.peers[name]()
    difference = _difference(ours, theirs)
    assert difference is None or difference <= race.tolerance

    our_times = []

    def our_turn():
        # Each side runs once untimed first, so that neither starts on the other's cache.
        ours.work()
        our_times.append(_seconds(ours.work))
        theirs.work()

    rounds = np.clip(SECONDS_EACH / 2 / (_seconds(ours.work) + _seconds(theirs.work)), 9, 200)
    benchmark.group = race.name
    benchmark.pedantic(theirs.work, setup=our_turn, rounds=int(rounds))
    peer = name.partition("/")[0]
    ours, theirs = (1e9 * np.array(t) / race.steps for t in (our_times, benchmark.stats.stats.data))
    keep(benchmark, peer, ours, theirs, race.targets.get(peer), difference, race.unit)


def keep(benchmark, peer, our_ns, their_ns, target, difference, unit):
    """From the times of paired rounds. `noise` is the relative standard error of the ratio."""
    low, middle, high = np.percentile(np.log(their_ns / our_ns), [25, 50, 75])
    benchmark.extra_info.update(
        peer=peer,
        our_ns=np.median(our_ns),
        their_ns=np.median(their_ns),
        ratio=np.exp(middle),
        noise=0.93 * (high - low) / np.sqrt(len(our_ns)),
        target=target,
        difference=difference,
        unit=unit,
    )
