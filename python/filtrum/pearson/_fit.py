"""The likelihood of a spectral filter, as the numbers of its process and its sensor change."""

import math
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._fit import Estimate, Setup, names_in, set_up
from .._fit.likelihood import Recording
from .._fit.parameters import Block
from ._filter import SpectralFilter
from ._process import LOWER_LIMITS
from ._recorded import WRONG, at_fixed_degree, at_settled_degree

_OF_SENSOR = ("H", "R", "offset")


class Number(Block):
    """One number, through a logarithm for each bound that it has."""

    has_score = False

    def __init__(self, value: float, low: float, high: float, size: float) -> None:
        self._low, self._high = low, high
        self._size = size if low == -math.inf else 1.0
        free = value if low == -math.inf else math.log(value - low)
        self.start = np.array([free - (math.log(high - value) if high < math.inf else 0)])

    def value(self, numbers: Array) -> float:
        if self._low == -math.inf:
            return float(numbers[0])
        if self._high == math.inf:
            return self._low + float(np.exp(numbers[0]))
        return self._low + (self._high - self._low) / (1 + float(np.exp(-numbers[0])))

    def change(self, numbers: Array, step: Array) -> Any:
        length = 1e-6 * self._size / (abs(float(step[0])) or 1.0)
        return super().change(numbers, length * step) / length

    def sizes(self, numbers: Array) -> Array:
        return np.array([self._size])

    def scaled(self, numbers: Array, factor: float) -> Array:
        return numbers + math.log(factor)


class SpectralLikelihood:
    is_complex = is_continuous = False

    def __init__(
        self,
        start: SpectralFilter,
        recordings: list[Recording],
        update_first: bool,
        threads: int | None,
    ) -> None:
        if any(one.u is not None or one.aux is not None for one in recordings):
            raise ValueError("a SpectralFilter takes no u or aux")
        self._start = start
        self._filter: SpectralFilter | None = start
        self._jobs = [
            start._job(one.z, one.times, update_first, None)._replace(threads=threads)
            for one in recordings
        ]
        self._recordings, self._update_first = recordings, update_first

    def blocks(self, names: list[str] | None) -> dict[str, Block]:
        """By default, for the process's shape and R."""
        process, start = self._start.process, self._start
        own = {
            name: value for name, value in process._fields.items() if name not in ("low", "high")
        }
        values = own | {name: getattr(start, name) for name in _OF_SENSOR}
        limits = {name: (low, math.inf) for name, low in (LOWER_LIMITS | {"R": 0.0}).items()}
        limits["theta"] = process.bounds
        sizes = {
            "theta": process.var**0.5,
            "H": (start.R / process.var) ** 0.5,
            "offset": start.R**0.5,
        }
        return {
            name: Number(
                values[name], *limits.get(name, (-math.inf, math.inf)), sizes.get(name, 1.0)
            )
            for name in [
                check.choice("each name in estimate", one, tuple(values))
                for one in names or [*own, "R"]
            ]
        }

    def with_values(self, values: dict[str, Any]) -> SpectralFilter:
        process = self._start.process.replace(
            **{k: v for k, v in values.items() if k not in _OF_SENSOR}
        )
        return self._start.replace(
            process=process, **{k: v for k, v in values.items() if k in _OF_SENSOR}
        )

    def set(self, values: dict[str, Any]) -> None:
        try:
            self._filter = self.with_values(values)
        except ValueError:
            self._filter = None

    def value(self) -> float:
        """NaN where the filter cannot be trusted."""
        if (kf := self._filter) is None:
            return math.nan
        total = 0.0
        for job in self._jobs:
            job = job._replace(sensor=kf._sensor, prior=kf._prior)
            out = (
                at_fixed_degree(job, kf._degree)
                if kf._degree
                else at_settled_degree(job, kf._tolerance)
            )
            is_wrong = (out["failed"] < job.readings.steps) | (out["error"] > WRONG)
            total += math.nan if is_wrong.any() else float(out["loglik"].sum())
        return total

    def require_sound(self) -> None:
        self._through_the_filter(self._start)

    def reported(self) -> float:
        return self._through_the_filter(self._filter or self._start)

    def _through_the_filter(self, kf: SpectralFilter) -> float:
        each = (
            kf.loglik_of(one.z, times=one.times, update_first=self._update_first)
            for one in self._recordings
        )
        return float(sum(map(np.sum, each)))


@set_up.register
def _set_up(
    model: SpectralFilter,
    recordings: list[Recording],
    estimate: Estimate | None,
    unscented: bool,
    update_first: bool,
    threads: int | None,
) -> Setup:
    likelihood = SpectralLikelihood(model, recordings, update_first, threads)
    blocks = likelihood.blocks(None if estimate is None else names_in(estimate))
    return Setup(likelihood, blocks, {name: name for name in blocks})
