"""Makes a task of each block of series and steps, and a lazy result of them all.

A block follows the one before it in time, and is handed only that one's summary: its last state
and its running totals.
"""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from operator import getitem
from typing import Any, Protocol, TypeAlias

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from .._errors import ORIGIN, NumericalError, where_in_run
from .._labelled import PER_SERIES
from .._record import Record
from .._typing import Array, Shape
from .chunks import Chunks, limited, stand_in

Place: TypeAlias = tuple[slice, ...]
Fields: TypeAlias = dict[str, Any]

_TOTALS: dict[str, Callable[..., Any]] = {
    "loglik": np.add,
    "ok": np.logical_and,
    "degree": np.maximum,
    "error": np.fmax,
}
_RAGGED = ("_forward", "_backward")  # Their last axis is not known until a block has run.


class Job(Protocol):
    """It is sent to each worker once."""

    def run(self, place: Place, given: dict[str, Array], last: Any, trial: bool = False) -> Record:
        """On one block. `last` is that of the block before, if any. A `trial` must not fail."""


def cut(array: Any, place: Place, own_axes: int) -> Any:
    """A block of an array whose leading axes broadcast against those that `place` cuts."""
    array = np.asarray(array)
    array = array[(None,) * (len(place) + own_axes - array.ndim)]
    return array[
        (*(p if n != 1 else slice(None) for p, n in zip(place, array.shape, strict=False)), ...)
    ]


def _per_series(state: Record) -> Fields:
    """A state's fields, with those that its series share, or may lack, spelt out for each."""
    fields = dict(state._fields)
    if "_low_water" in fields:
        *batch, n = fields["mean"].shape
        factors = fields.get("_factors", np.zeros((), fields["mean"].dtype))
        fields["_low_water"] = np.broadcast_to(fields["_low_water"], (*batch, n))
        fields["_factored"] = np.broadcast_to(fields.get("_factored", False), batch)
        fields["_factors"] = np.broadcast_to(factors, (*batch, 2, n, n))
    return fields


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic)


def cut_state(state: Any, place: Place, series_axes: int) -> Any:
    return state._of(
        **{
            name: cut(value, place, np.ndim(value) - series_axes) if _is_array(value) else value
            for name, value in _per_series(state).items()
        }
    )


def _run(job: Job, place: Place, names: list[str], blocks: list[Array], before: Any) -> Fields:
    origin = tuple(part.start for part in place)
    token = ORIGIN.set(origin)
    try:
        fields = job.run(
            place, dict(zip(names, blocks, strict=True)), before and before["last"]
        )._fields
    except NumericalError as error:
        error.series = tuple(map(sum, zip(error.series, origin, strict=False)))
        error.step = (error.step or 0) + origin[-1]
        raise
    except ValueError as error:
        first = where_in_run((0,) * (len(place) - 1), 0)
        raise ValueError(f"in the block whose indices count from {first}: {error}") from None
    finally:
        ORIGIN.reset(token)
    for name in fields.keys() & _TOTALS.keys() if before else ():
        fields[name] = _TOTALS[name](before[name], fields[name])
    return fields


def _summary(fields: Fields) -> Fields:
    return {name: fields[name] for name in (*PER_SERIES, "last") if name in fields}


def _from_last(summary: Fields, name: str) -> Array:
    return np.asarray(_per_series(summary["last"])[name])


def _join_ragged(parts: list[Array], places: list[Place], shape: Shape) -> Array:
    """Boxed in an array of one object, since `dask.compute` can misorder Delayeds among arrays."""
    whole = np.zeros((*shape, max(part.shape[-1] for part in parts)))
    for part, place in zip(parts, places, strict=True):
        whole[(*place, slice(part.shape[-1]))] = part
    box = np.empty((), object)
    box[()] = whole
    return box


def _places(chunks: Chunks) -> dict[Shape, Place]:
    edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in chunks]
    return {
        index: tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, index, strict=True))
        for index in np.ndindex(*map(len, chunks))
    }


def _choose_chunks(z: Any, grid: Shape, carries: bool, step_bytes: int, last_bytes: int) -> Chunks:
    own = [(1,)] * (len(grid) + 1 - z.ndim) + list(z.chunks[:-1])
    *series, steps = (c if sum(c) == n else (n,) for c, n in zip(own, grid, strict=True))
    if not carries:
        return (*limited(tuple(series), step_bytes * grid[-1] + last_bytes), (grid[-1],))
    # Series are cut before steps, since they can run side by side.
    series = list(limited(tuple(series), step_bytes * max(steps) + last_bytes))
    return (*series, *limited((steps,), step_bytes * math.prod(map(max, series))))


def _in_blocks(array: Any, chunks: Chunks) -> Any:
    """`array` is (..., T, item), where any axis but the last may be 1."""
    array = array[(None,) * (len(chunks) + 1 - array.ndim)]
    wanted = (*(c if sum(c) == n else (n,) for c, n in zip(chunks, array.shape, strict=False)), -1)
    if isinstance(array, da.Array):
        return array.rechunk(wanted)
    return da.from_array(array, wanted, name=False)


class _Graph:
    def __init__(self, job: Job, inputs: dict[str, Any], chunks: Chunks) -> None:
        self.chunks, self._name = chunks, f"filtrum-{uuid.uuid4().hex}"
        arrays = [_in_blocks(array, chunks) for array in inputs.values()]
        job_key = f"job-{self._name}"
        tasks: dict[Any, Any] = {job_key: DataNode(job_key, job)}
        for index, place in _places(chunks).items():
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
        if not _is_array(sample):
            return sample
        name = f"{field.strip('_')}-{uuid.uuid4().hex}"
        chunks, source = (self.chunks, self.block) if per_step else (self.chunks[:-1], self.summary)
        own, places = sample.shape[len(chunks) :], _places(chunks)
        tasks = [
            Task((name, *index, *(0,) * len(own)), get, TaskRef(source(index)), field)
            for index in places
        ]
        if field in _RAGGED:
            parts, shape = List(*(task.ref() for task in tasks)), tuple(map(sum, chunks))
            joined = Task((name,), _join_ragged, parts, list(places.values()), shape)
            return da.Array(self._with(name, [*tasks, joined]), name, (), object)
        meta = np.empty((0,) * sample.ndim, sample.dtype)
        return da.Array(self._with(name, tasks), name, (*chunks, *((n,) for n in own)), meta=meta)


def lazy_result(
    job: Job, inputs: dict[str, Any], examples: dict[str, Array], grid: Shape, carries: bool
) -> Any:
    """`inputs` are (..., T, item) and begin with the Dask array z. `examples` stand in for them.

    `grid` is the shape of the series and the steps. If it `carries`, the steps may be cut too.
    """
    first = tuple(slice(0, min(length, 1)) for length in grid)
    trial = job.run(first, {name: cut(a, first, 1) for name, a in examples.items()}, None, True)
    sample, last = dict(trial._fields), trial._fields.get("last")
    ends = _per_series(sample.pop("last")) if last else {}
    sizes = (sum(v.nbytes for v in part.values() if _is_array(v)) for part in (sample, ends))
    z = inputs["z"]
    step_bytes = max(next(sizes), z.dtype.itemsize * z.shape[-1])
    graph = _Graph(job, inputs, _choose_chunks(z, grid, carries, step_bytes, next(sizes)))
    fields = {name: graph.field(name, v, name not in PER_SERIES) for name, v in sample.items()}
    if last:
        fields["last"] = last._of(
            **{k: graph.field(k, v, False, _from_last) for k, v in ends.items()}
        )
    return trial._of(**{name: fields[name] for name in trial._fields})


def examples_of(beside: dict[str, Any], start: Any) -> dict[str, Any]:
    """What stands in for arguments that are lazy. Such times must not be before a start's."""
    time = getattr(start, "time", None)
    latest = 0 if time is None else np.max(time)
    if getattr(getattr(beside.get("times"), "dtype", None), "kind", "f") in "iu":
        latest = np.ceil(latest)
    return {
        name: stand_in(name, value, latest if name == "times" else 1)
        for name, value in beside.items()
    }
