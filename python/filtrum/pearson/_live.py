"""The live spectral filter: two degrees side by side, and the recent readings to go over again."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array
from .._build import _core
from ._form import gauss_basis
from ._prior import Prior
from ._recorded import (
    BROKEN,
    LADDER,
    ROUNDED,
    WRONG,
    Job,
    at_settled_degree,
    checking_degree,
    discrepancy,
    failure,
    moments_of,
    warn_of_error,
)
from ._sensor import Readings, Sensor

_RECENT = 500  # At least this many readings are kept, and at most twice as many.

Event = tuple[float, float, float, float]  # z, H, R and the length.


class Pair(NamedTuple):
    """The coefficients that are reported, and those that check them."""

    own: Array
    other: Array
    is_certain: bool
    mean: float
    var: float
    loglik: float
    allowed: float  # The error beyond which something must be done.


class LiveSpectral:
    """A step changes nothing until it has succeeded."""

    def __init__(self, sensor: Sensor, prior: Prior, degree: int | None, tolerance: float) -> None:
        self._sensor, self._degree = sensor, degree
        self._cores: dict[int, _core.SpectralStep] = {}
        degrees = LADDER[1::-1] if degree is None else (degree, checking_degree(degree))
        if degree is None and prior.coefficients is not None:
            held = max(min(len(prior.coefficients) - 1, LADDER[-1]), LADDER[1])
            degrees = held, max(d for d in LADDER if d < held)
        own, other = (prior.to_size(d + 1) for d in degrees)
        mean, var = map(float, moments_of(sensor, own, prior.is_certain))
        allowed = WRONG if degree else tolerance
        self.pair = Pair(own, other, bool(prior.is_certain), mean, var, 0.0, allowed)
        self.steps = 0
        # What was known before the recent readings.
        self._prior, self._earlier_loglik, self._tolerance = prior, 0.0, tolerance
        self._recent: list[Event] = []

    def is_at(self, prior: Prior) -> bool:
        return self.steps == 0 and self._prior is prior

    def _core_for(self, state: Array) -> _core.SpectralStep:
        if (size := len(state)) not in self._cores:
            basis = gauss_basis(self._sensor.process._form.standard, size)
            self._cores[size] = _core.SpectralStep(self._sensor.for_core(), *basis)
        return self._cores[size]

    def advance(self, event: Event) -> float:
        """Returns the mean."""
        pair = self.pair
        own, is_certain, health, mean, var, loglik = self._core_for(pair.own).step(
            pair.own, pair.is_certain, *event
        )
        other, _, other_health, other_mean, other_var, _ = self._core_for(pair.other).step(
            pair.other, pair.is_certain, *event
        )
        pair = Pair(own, other, is_certain, mean, var, pair.loglik + loglik, pair.allowed)
        error = math.inf
        if health < ROUNDED and other_health < BROKEN:
            error = discrepancy(mean, var, other_mean, other_var)
        if self._degree is None and error > pair.allowed:
            pair = self._gone_over([*self._recent, event])
        elif health == BROKEN:
            raise failure((), self.steps, False)
        elif error > pair.allowed:
            warn_of_error(f" at step {self.steps}", error, False)
            pair = pair._replace(allowed=math.inf)
        self.pair, self.steps = pair, self.steps + 1
        if self._degree is None:
            self._remember(event)
        return pair.mean

    def _job(self, events: list[Event]) -> Job:
        arrays = dict(zip(("z", "H", "R", "lengths"), np.array(events).T, strict=True))
        return Job(
            self._sensor, Readings((), len(events), arrays, None), self._prior, shapes="last"
        )

    def _gone_over(self, events: list[Event]) -> Pair:
        best = at_settled_degree(job := self._job(events), self._tolerance)
        degree, error = int(best["degree"][0]), float(best["error"][0])
        if best["failed"][0] < len(events):
            raise failure((), self.steps, True)
        if error > self._tolerance:
            warn_of_error(f" at step {self.steps}", error, True)
        other = job.run(LADDER[LADDER.index(degree) - 1], np.arange(1))["state"][0]
        allowed = self._tolerance if error <= self._tolerance else min(10 * error, WRONG)
        loglik = self._earlier_loglik + float(best["loglik"][0])
        mean, var = (float(best[name][0, -1]) for name in ("mean", "var"))
        is_certain = bool(best["is_certain"][0])
        return Pair(best["state"][0], other, is_certain, mean, var, loglik, allowed)

    def _remember(self, event: Event) -> None:
        self._recent.append(event)
        if len(self._recent) == 2 * _RECENT:
            job = self._job(self._recent[:_RECENT])
            old = at_settled_degree(job, self._tolerance)
            if old["failed"][0] < _RECENT:  # The live pair has been through these, and agreed.
                old = job.run(len(self.pair.own) - 1, np.arange(1))
            self._prior = Prior(self._prior.form, old["state"][0], is_certain=old["is_certain"][0])
            self._earlier_loglik += float(old["loglik"][0])
            del self._recent[:_RECENT]

    def store(self) -> dict[str, Any]:
        coefficients = self._prior.coefficients
        return {
            "pair": self.pair._asdict(),
            "steps": self.steps,
            "recent": list(self._recent),
            "before": None if coefficients is None else (coefficients, self._prior.is_certain),
            "earlier_loglik": self._earlier_loglik,
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.pair, self.steps = Pair(**stored["pair"]), stored["steps"]
        self._recent, self._earlier_loglik = list(stored["recent"]), stored["earlier_loglik"]
        if (before := stored["before"]) is not None:
            self._prior = Prior(self._prior.form, before[0], is_certain=before[1])
