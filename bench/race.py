"""A race is one piece of work, done by filtrum and by peers whose answers must agree with it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
OURS = "filtrum"


def use_cores(count):
    """Pin this thread, and the threads that it starts from now on."""
    if CORES:
        os.sched_setaffinity(0, CORES[-count:])


@dataclass(frozen=True)
class Entry:
    """`work` is what is timed; `answer` turns its result into arrays to compare."""

    work: Callable
    answer: Callable = lambda result: result


@dataclass(frozen=True, eq=False)
class Race:
    """`entries` maps names to functions that set an `Entry` up.

    A name such as "peer/variant" is one way of using that peer, and its fastest way counts.
    """

    name: str
    steps: int
    entries: dict
    targets: dict = field(default_factory=dict)
    tolerance: float = 1e-8
    cores: int = 1


@cache
def _our_answer(race):
    entry = race.entries[OURS]()
    return entry.answer(entry.work())


def each_entry(races):
    return pytest.mark.parametrize(
        ("race", "name"),
        [
            pytest.param(race, name, id=f"{race.name}-{name}")
            for race in races
            for name in race.entries
        ],
    )


def run(benchmark, race, name):
    use_cores(race.cores)
    entry = race.entries[name]()
    difference = max(
        np.abs(np.asarray(theirs) - ours).max() / np.abs(ours).max()
        for theirs, ours in zip(entry.answer(entry.work()), _our_answer(race), strict=True)
    )
    assert difference <= race.tolerance
    peer = name.partition("/")[0]
    benchmark.group = race.name
    benchmark.extra_info.update(
        peer=peer, steps=race.steps, target=race.targets.get(peer), difference=float(difference)
    )
    benchmark(entry.work)
