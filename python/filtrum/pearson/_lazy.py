"""The spectral filter on a Dask array, a block at a time."""

from typing import Any, Protocol

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._base.arrays import as_numbers
from .._engine.lazy.arguments import block_options, examples_of, stand_in
from .._engine.lazy.chunks import Place
from .._engine.lazy.graph import lazy_result
from ._posterior import Posterior, SpectralEstimates
from ._recorded import Job


class Spectral(Protocol):
    """What a block needs of the filter."""

    _degree: int | None

    def replace(self) -> "Spectral": ...
    def _job(self, z: Any, times: Any, update_first: bool, start: Any, **own: Any) -> Job: ...
    def _estimate(
        self, job: Job, keep: Any, on_error: Any, **options: Any
    ) -> SpectralEstimates: ...


class _Job:
    def __init__(
        self,
        kf: Spectral,
        update_first: bool,
        start: Posterior | None,
        options: dict[str, Any],
    ) -> None:
        self._filter, self._options = kf.replace(), options
        self.update_first, self.start = update_first, start

    def run(
        self, place: Place, given: dict[str, Array], start: Any, update_first: bool, **changes: Any
    ) -> SpectralEstimates:
        z = np.broadcast_to(as_numbers("z", given["z"]), (*(p.stop - p.start for p in place), 1))
        beside = {name: array[..., 0] for name, array in given.items() if name != "z"}
        job = self._filter._job(z, beside.pop("times", None), update_first, start, **beside)
        return self._filter._estimate(job, **self._options | changes)


def run_lazily(
    kf: Spectral,
    z: Any,
    beside: dict[str, Any],
    update_first: bool,
    start: Posterior | None,
    options: dict[str, Any],
) -> tuple[SpectralEstimates, int]:
    """With the number of axes that z has, up to its steps."""
    options = block_options(options)
    shape = check.readings(check.real("z", stand_in("z", z)), None, 1)[0].shape
    given = {name: value for name, value in beside.items() if value is not None}
    examples = examples_of(given, start)
    gaps = np.broadcast_to(np.nan, (*(1,) * (len(shape) - 2), *shape[-2:]))
    whole = kf._job(
        gaps, examples.get("times"), update_first, start, H=examples.get("H"), R=examples.get("R")
    ).readings
    batch = check.common_shape({"z": shape[:-2], "the other arguments": whole.batch}, "series axes")
    lined_up = {
        name: (check.times(value, whole.steps) if name == "times" else whole.arrays[name])[
            ..., None
        ]
        for name, value in examples.items()
    }
    lined_up["z"] = np.broadcast_to(np.nan, shape)
    # A degree that is chosen from the readings needs them all.
    carries = kf._degree is not None and not options.get("smooths")
    job, grid = _Job(kf, update_first, start, options), (*batch, whole.steps)
    return lazy_result(job, {"z": z, **given}, lined_up, grid, carries), len(shape) - 1
