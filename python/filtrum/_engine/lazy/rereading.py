"""Lets a Dask array be read twice, so that no block is held from the first pass to the second.

`dask.graph_manipulation.bind` is meant for this, but loses the dependencies of sliced arrays.
"""

import uuid
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Alias, DataNode, Task, TaskRef


def _second(first: object, second: object) -> object:
    return second


def read_again(array: Any, after: Any) -> Any:
    """The same values from tasks of their own, which wait for the Delayed `after`.

    Where that cannot be done it is `array` itself, which is as right but takes more memory.
    """
    try:
        from dask._task_spec import convert_legacy_graph
    except ImportError:
        return array
    nodes = convert_legacy_graph(dict(array.__dask_graph__()))
    if any(type(node) not in (Task, Alias, DataNode) for node in nodes.values()):
        return array  # A shuffle's tasks are tied to their names.
    prefix = f"again-{uuid.uuid4().hex}"
    new = {
        key: (f"{prefix}-{key[0]}", *key[1:]) if isinstance(key, tuple) else f"{prefix}-{key}"
        for key, node in nodes.items()
        if not isinstance(node, DataNode)
    }
    if not all((array.name, *index) in new for index in np.ndindex(array.numblocks)):
        return array  # It is in memory already.
    graph = nodes | dict(after.__dask_graph__())
    for key, name in new.items():
        own = {old: new[old] for old in nodes[key].dependencies if old in new}
        node = nodes[key].substitute(own, key=name)
        graph[name] = node if own else Task(name, _second, TaskRef(after.key), node)
    return da.Array(graph, f"{prefix}-{array.name}", array.chunks, meta=array._meta)
