"""Makes a task of each block of series and steps, and a lazy result of them all.

A block follows the one before it in time, and is handed only that one's summary: its last state
and its running totals.
"""

import uuid
from collections.abc import Callable, Sequence
from operator import getitem
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from ..._base.aliases import Array, Shape
from ..._base.arrays import double_dtype, is_lazy
from ..._base.errors import ORIGIN, NumericalError, where_in_run
from ..._results.labelled import PER_SERIES
from ..._results.record import Record
from .chunks import (
    Chunks,
    Fields,
    Place,
    choose_chunks,
    cut,
    cut_state,
    in_blocks,
    is_array,
    places,
)

_RAGGED = ("_forward", "_backward")  # Their last axis is not known until a block has run.


class Job(Protocol):
    """It is sent to each worker once."""

    start: Any
    update_first: bool

    def run(
        self, place: Place, given: dict[str, Array], start: Any, update_first: bool, **changes: Any
    ) -> Record:
        """On one block. `changes` stand in for its options."""


def _run_first(job: Job, place: Place, given: dict[str, Array], **changes: Any) -> Record:
    start = job.start and cut_state(job.start, place[:-1])
    return job.run(place, given, start, job.update_first, **changes)


def _run(job: Job, place: Place, names: list[str], blocks: list[Array], before: Any) -> Fields:
    origin = tuple(part.start for part in place)
    token = ORIGIN.set(origin)
    try:
        given = dict(zip(names, blocks, strict=True))
        result = (
            job.run(place, given, before["last"], False)
            if before
            else _run_first(job, place, given)
        )
    except NumericalError as error:
        error.series = tuple(map(sum, zip(error.series, origin, strict=False)))
        error.step = (error.step or 0) + origin[-1]
        raise
    except ValueError as error:
        first = where_in_run((0,) * (len(place) - 1), 0)
        error.add_note(f"Its indices count from {first}, where its block begins.")
        raise
    finally:
        ORIGIN.reset(token)
    fields = result._fields
    for name in fields.keys() & PER_SERIES.keys() if before else ():
        fields[name] = PER_SERIES[name](before[name], fields[name])
    return fields


def _summary(fields: Fields) -> Fields:
    return {name: fields[name] for name in (*PER_SERIES, "last") if name in fields}


def _from_last(summary: Fields, name: str) -> Array:
    return np.asarray(summary["last"]._for_each_series()[name])


def _join_ragged(parts: list[Array], where: list[Place], shape: Shape) -> Array:
    """Boxed in an array of one object, since `dask.compute` can misorder Delayeds among arrays."""
    whole = np.zeros((*shape, max(part.shape[-1] for part in parts)))
    for part, place in zip(parts, where, strict=True):
        whole[(*place, slice(part.shape[-1]))] = part
    box = np.empty((), object)
    box[()] = whole
    return box


class _Graph:
    def __init__(self, job: Job, inputs: dict[str, Any], chunks: Chunks) -> None:
        self.chunks, self._name = chunks, f"filtrum-{uuid.uuid4().hex}"
        arrays = [in_blocks(array, chunks) for array in inputs.values()]
        job_key = f"job-{self._name}"
        tasks: dict[Any, Any] = {job_key: DataNode(job_key, job)}
        for index, place in places(chunks).items():
            blocks = [
                TaskRef((a.name, *(k % n for k, n in zip(index, a.numblocks, strict=False)), 0))
                for a in arrays
            ]
            before = TaskRef(self.summary(index[:-1], index[-1] - 1)) if index[-1] else None
            key, summary = self.block(index), self.summary(index[:-1], index[-1])
            arguments = TaskRef(job_key), place, list(inputs), List(*blocks), before
            tasks[key] = Task(key, _run, *arguments)
            tasks[summary] = Task(summary, _summary, TaskRef(key))
        self._blocks = HighLevelGraph.from_collections(self._name, tasks, arrays)

    def block(self, index: Shape) -> tuple[Any, ...]:
        return self._name, *index

    def summary(self, series: Shape, step: int | None = None) -> tuple[Any, ...]:
        return f"summary-{self._name}", *series, len(self.chunks[-1]) - 1 if step is None else step

    def _with(self, name: str, tasks: Sequence[Task]) -> HighLevelGraph:
        layers = {**self._blocks.layers, name: {task.key: task for task in tasks}}
        return HighLevelGraph(layers, {**self._blocks.dependencies, name: {self._name}})

    def field(
        self, field: str, sample: Any, per_step: bool, get: Callable[..., Any] = getitem
    ) -> Any:
        """A lazy array of what `get` takes from each block, or from each final summary."""
        if not is_array(sample):
            return sample
        name = f"{field.strip('_')}-{uuid.uuid4().hex}"
        chunks, source = (self.chunks, self.block) if per_step else (self.chunks[:-1], self.summary)
        own, where = sample.shape[len(chunks) :], places(chunks)
        tasks = [
            Task((name, *index, *(0,) * len(own)), get, TaskRef(source(index)), field)
            for index in where
        ]
        if field in _RAGGED:
            parts, shape = List(*(task.ref() for task in tasks)), tuple(map(sum, chunks))
            joined = Task((name,), _join_ragged, parts, list(where.values()), shape)
            return da.Array(self._with(name, [*tasks, joined]), name, (), object)
        meta = np.empty((0,) * sample.ndim, sample.dtype)
        return da.Array(self._with(name, tasks), name, (*chunks, *((n,) for n in own)), meta=meta)


def lazy_result(
    job: Job, given: dict[str, Any], lined_up: dict[str, Array], grid: Shape, carries: bool
) -> Any:
    """`lined_up` has each input as (..., T, item), or its stand-in if that in `given` is lazy.

    `grid` is the shape of the series and the steps. If it `carries`, the steps may be cut too.
    """
    inputs = {
        name: given[name].reshape(array.shape) if is_lazy(given[name]) else array
        for name, array in lined_up.items()
    }
    # One step of one series, with no reading, shows what the results will be like.
    gap = np.full(inputs["z"].shape[-1], np.nan, double_dtype(inputs["z"]))
    first = tuple(slice(0, min(length, 1)) for length in grid)
    examples = {name: cut(array, first, 1) for name, array in (lined_up | {"z": gap}).items()}
    trial = _run_first(job, first, examples, on_error="mask")
    sample, last = dict(trial._fields), trial._fields.get("last")
    ends = sample.pop("last")._for_each_series() if last else {}
    sizes = (sum(v.nbytes for v in part.values() if is_array(v)) for part in (sample, ends))
    z = inputs["z"]
    step_bytes = max(next(sizes), z.dtype.itemsize * z.shape[-1])
    graph = _Graph(job, inputs, choose_chunks(z, grid, carries, step_bytes, next(sizes)))
    fields = {name: graph.field(name, v, name not in PER_SERIES) for name, v in sample.items()}
    if last:
        fields["last"] = last._of(
            **{k: graph.field(k, v, False, _from_last) for k, v in ends.items()}
        )
    return trial._of(**{name: fields[name] for name in trial._fields})
