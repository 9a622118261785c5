"""Any filter of the engine, a block at a time."""

from typing import Any

import numpy as np

from ..._base import check
from ..._base.aliases import Array
from ..._base.arrays import as_numbers_and_mask
from ..._results.estimates import Estimates, State
from ..call import Call
from ..description import Description
from ..problem import Problem
from .arguments import examples_of, stand_in, worker_threads
from .chunks import Place, cut
from .graph import lazy_result


class _Job:
    """Every shape has been settled on the whole problem, so a block's cannot be misread."""

    def __init__(self, call: Call, whole: Problem, update_first: bool) -> None:
        self._call, self.update_first, self.start = call, update_first, whole.start
        self._batch, self._prior, self._examples = whole.batch, whole.prior, whole.model.examples

    def _model(self, place: Place, given: dict[str, Array]) -> Description:
        part = self._call.model._for_block(self._examples, given)
        part.stepped = {name: cut(array, place, 2) for name, array in part.stepped.items()}
        part.leading_axes = {}
        if self._prior:
            part.prior = cut(self._prior[0], place[:-1], 1), cut(self._prior[1], place[:-1], 2)
        return part

    def run(
        self, place: Place, given: dict[str, Array], start: Any, update_first: bool, **changes: Any
    ) -> Estimates:
        series, shape = place[:-1], [p.stop - p.start for p in place]
        z, mask = (
            a if a is None else np.broadcast_to(a, (*shape, a.shape[-1]))
            for a in as_numbers_and_mask("z", given["z"])
        )
        problem = Problem(
            model := self._model(place, given),
            self._call.method.of_block(lambda array, own_axes: cut(array, series, own_axes)),
            shape[-1],
            z=z,
            z_mask=mask,
            u=given.get("u") if model.is_linear else None,
            times=given["times"][..., 0] if "times" in given else None,
            update_first=update_first,
            start=start,
        )
        if series and problem.series:
            problem.arrays["identities"] = np.ravel_multi_index(np.ogrid[series], self._batch)
        return self._call._replace(**changes).solve(problem)


def run_lazily(
    call: Call, z: Any, beside: dict[str, Any], update_first: bool, start: State | None
) -> tuple[Estimates, Problem]:
    """With the whole problem, in which zero-stride arrays stand in for the lazy ones."""
    check.choice("on_error", call.on_error, ("raise", "mask"))
    threads = worker_threads(call.threads, call.progress)
    call = call._replace(wanted=(*call.wanted, "last"), threads=threads)
    examples = examples_of(beside, start)
    whole = Problem.of_readings(
        call.model,
        call.method,
        stand_in("z", z),
        **examples,
        update_first=update_first,
        start=start,
    )
    lined_up: dict[str, Array] = {
        name: whole.arrays[name] for name in ("z", "u", "aux") if name in whole.arrays
    }
    if examples["times"] is not None:
        lined_up["times"] = check.times(examples["times"], whole.steps)[..., None]
    job, grid = _Job(call, whole, update_first), (*whole.batch, whole.steps)
    return lazy_result(job, {"z": z, **beside}, lined_up, grid, not call.smooth), whole
