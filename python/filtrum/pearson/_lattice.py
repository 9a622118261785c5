"""The paper's own filter: a Wiener series, cut at an order."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import first_nonzero
from .._base.errors import ConvergenceWarning, warn, where_in_run
from .._base.fields import Field
from .._base.resources import require_memory, thread_count
from .._base.storage import Setting
from .._build import _core
from .._results.record import Record
from ._process import Process
from ._recorded import WRONG, discrepancy
from ._sensor import Kind, Sensor

_MOST_ORDER = 100


class LatticeEstimates(Record):
    """The result of `WienerLattice.filter`."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    var = Field[Array]()
    converged = Field[Array](
        "Whether the last two orders have mattered little at every step so far, (..., T)."
    )
    terms = Field[Array]("Each order's term of the likelihood ratio, (..., T, order + 1).")
    mean_by_order = Field[Array](
        "The mean, if the series is cut at each order, (..., T, order + 1)."
    )

    @property
    def mean(self) -> Array:
        """(..., T). It means nothing where the series has not `converged`; likewise `var`."""
        return self.mean_by_order[..., -1]


class WienerLattice(Setting):
    """The series of Wong (1981), as a lattice of linear filters and multipliers.

    It starts from the stationary density, and converges for a short time only. For real use, take
    `SpectralFilter`, whose arguments it shares.

    Args:
        order: The highest power of the readings.
        centred: Expand about the mean of the process, not about the zero of its standard form.
    """

    __module__ = "filtrum.pearson"
    __slots__ = ()

    order = Field[int]()

    def __init__(
        self,
        process: Process,
        dt: float | None = None,
        H: float = 1.0,
        R: float | None = None,
        order: int = 8,
        *,
        offset: float = 0.0,
        readings: Kind = "samples",
        centred: bool = False,
    ) -> None:
        if R is None:
            raise TypeError("R must be given: the variance of a reading's noise")
        self._fields = Sensor.of(process, dt, H, R, offset, readings)._asdict()
        self._fields["order"] = check.count("order", order, 2, _MOST_ORDER)
        self._fields["centred"] = check.flag("centred", centred)

    def filter(
        self, z: ArrayLike, *, times: ArrayLike | None = None, threads: int | None = None
    ) -> LatticeEstimates:
        """As `SpectralFilter.filter`. It warns where the series stops converging."""
        sensor = Sensor(*(self._fields[name] for name in Sensor._fields))
        readings, size = sensor.line_up(z, times), self.order + 1
        numbers = readings.series * readings.steps * size
        require_memory(
            32 * numbers, f"a lattice of {readings.steps:,} steps", "take fewer steps or series"
        )
        out = {
            name: np.empty((*readings.batch, readings.steps, size))
            for name in ("terms", "mean", "var")
        }
        workers = thread_count(threads, readings.series, numbers * size**2)
        chosen, centred = np.arange(readings.series), self._fields["centred"]
        _core.filter_lattice(sensor.for_core(readings), chosen, self.order, centred, out, workers)

        mean, var, mass = out["mean"], out["var"], out["terms"].sum(axis=-1)
        with np.errstate(all="ignore"):
            moved: Any = discrepancy(
                mean[..., -1:], var[..., -1:], mean[..., -3:-1], var[..., -3:-1]
            )
            is_settled = (moved <= WRONG).all(axis=-1) & (var[..., -1] > 0) & (mass > 0)
        converged = np.logical_and.accumulate(is_settled, axis=-1)
        if not converged.all():
            *series, step = first_nonzero(~converged)
            warn(
                f"from {where_in_run(tuple(series), step)}, the series has not converged at order "
                f"{self.order}, and it may not at any; use SpectralFilter",
                ConvergenceWarning,
            )
        return LatticeEstimates._of(
            var=var[..., -1].copy(), converged=converged, terms=out["terms"], mean_by_order=mean
        )
