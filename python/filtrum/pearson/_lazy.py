"""The spectral filter on a Dask array, a block at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arguments as check
from .._arrays import as_numbers, is_lazy
from .._lazy.chunks import stand_in, worker_threads
from .._lazy.graph import Place, cut_state, examples_of, lazy_result
from .._typing import Array
from ._posterior import Posterior, SpectralEstimates

if TYPE_CHECKING:
    from ._filter import SpectralFilter


class _Job:
    def __init__(
        self,
        kf: "SpectralFilter",
        update_first: bool,
        start: Posterior | None,
        options: dict[str, Any],
    ) -> None:
        self._filter, self._options = kf.replace(), options
        self._update_first, self._start = update_first, start

    def run(
        self, place: Place, given: dict[str, Array], last: Any, trial: bool = False
    ) -> SpectralEstimates:
        z = np.broadcast_to(as_numbers("z", given["z"]), (*(p.stop - p.start for p in place), 1))
        beside = {name: array[..., 0] for name, array in given.items() if name != "z"}
        start = last or (
            self._start and cut_state(self._start, place[:-1], np.ndim(self._start.mean))
        )
        update_first = self._update_first and last is None
        job = self._filter._job(z, beside.pop("times", None), update_first, start, **beside)
        options: dict[str, Any] = self._options | ({"on_error": "mask"} if trial else {})
        return self._filter._estimate(job, **options)


def run_lazily(
    kf: "SpectralFilter",
    z: Any,
    beside: dict[str, Any],
    update_first: bool,
    start: Posterior | None,
    options: dict[str, Any],
) -> tuple[SpectralEstimates, int]:
    """With the number of axes that z has, up to its steps."""
    options = options | {"threads": worker_threads(options["threads"], options["progress"])}
    check.choice("on_error", options["on_error"], ("raise", "mask"))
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
    inputs = {"z": z.reshape(shape)} | {
        name: given[name].reshape(array.shape) if is_lazy(given[name]) else array
        for name, array in lined_up.items()
    }
    # A degree that is chosen from the readings needs them all.
    carries = kf._degree is not None and not options.get("smooths")
    job, grid = _Job(kf, update_first, start, options), (*batch, whole.steps)
    return lazy_result(job, inputs, lined_up | {"z": gaps}, grid, carries), len(shape) - 1
