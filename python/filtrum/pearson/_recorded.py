"""Runs the spectral filter on recorded readings, at degrees that check each other."""

from typing import Any, Literal, NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array, OnError, Progress
from .._base.clock import time_fields
from .._base.errors import ConvergenceWarning, NumericalError, warn, where_in_run
from .._base.resources import ProgressReport, require_memory, thread_count
from .._build import _core
from ._form import fewer_terms, gauss_basis
from ._posterior import Posterior, SpectralEstimates
from ._prior import Prior
from ._sensor import Readings, Sensor

SOUND, DOUBTFUL, ROUNDED, BROKEN = range(4)
LADDER = (16, 24, 36, 54, 81, 122, 183, 275, 413)
WRONG = 0.01  # An error of this many deviations.
_LIGHT_TAIL = 1e-4
CAUSES = (
    "The usual cause is a sensor so precise that the density is too sharp for the degree, a wild "
    "reading, a signal far in a tail of the process, a prior much wider than the process, or a "
    "start that is too sharp for its own degree"
)

Outcome = dict[str, Array]


def checking_degree(degree: int) -> int:
    return max(degree + 4, (3 * degree + 1) // 2)


def discrepancy(mean: Any, var: Any, other_mean: Any, other_var: Any) -> Any:
    """In deviations. Where the signal is known exactly, it is 0."""
    spread = abs(var) + 1e-300
    gap = abs(mean - other_mean) - 1e-15 * abs(mean)  # Beyond rounding.
    return gap * (gap > 0) / spread**0.5 + abs(var - other_var) / (2 * spread)


class Job(NamedTuple):
    sensor: Sensor
    readings: Readings
    prior: Prior
    keeps_density: bool = False
    smooths: bool = False
    # The degree rises until the shape has settled too, at the "last" step or at "every" one.
    shapes: Literal["none", "last", "every"] = "none"
    threads: int | None = None
    progress: Progress = False

    def run(self, degree: int, chosen: Array, only_checks: bool = False) -> Outcome:
        size, count, steps = degree + 1, len(chosen), self.readings.steps
        factors = (
            ["forward", "backward"]
            if self.smooths
            else ["forward"] * (self.keeps_density and not only_checks)
        )
        require_memory(
            8 * count * (steps * (6 + size * len(factors)) + size),
            f"a run of {count:,} series of {steps:,} steps at degree {degree}",
            'pass keep="var", or take fewer series at a time, or fewer steps with start=',
        )
        start, is_certain = self.prior.to_size(size), self.prior.is_certain
        if start.ndim > 1:
            batch = self.readings.batch
            places = np.unravel_index(chosen, batch)
            start = np.broadcast_to(start, (*batch, size))[places]
            is_certain = np.broadcast_to(is_certain, batch)[places]
        out = {
            "state": np.full((count, size), start),
            "is_certain": np.full(count, is_certain),
            "loglik": np.empty(count),
            "health": np.empty((count, steps), np.uint8),
        }
        out |= {name: np.empty((count, steps)) for name in ("mean", "var")}
        out |= {name: np.empty((count, steps, size)) for name in factors}
        basis = gauss_basis(self.sensor.process._form.standard, size)
        threads = thread_count(self.threads, count, count * steps * size**2 // 4)
        with ProgressReport(False if only_checks else self.progress, count * steps) as report:
            _core.filter_spectral(
                self.sensor.for_core(self.readings), chosen, *basis, out, threads, report
            )
        if self.smooths and not self.keeps_density:
            del out["forward"], out["backward"]
        out["degree"], out["error"] = np.full(count, degree), np.full(count, np.nan)
        return out


def _first(flags: Array) -> Array:
    """The first step that is flagged in each series, or the number of steps."""
    first = np.full(len(flags), flags.shape[1])
    if np.count_nonzero(flags):
        np.copyto(first, flags.argmax(axis=1), where=flags.any(axis=1))
    return first


def _compare(own: Outcome, other: Outcome) -> tuple[Array, Array]:
    """The largest error of `own` in each series, and the step from which it is wrong."""
    with np.errstate(all="ignore"):
        errors = discrepancy(own["mean"], own["var"], other["mean"], other["var"])
    errors[(own["health"] >= ROUNDED) | (other["health"] == BROKEN) | np.isnan(errors)] = np.inf
    return errors.max(axis=1, initial=0), _first(errors > WRONG)


def _rows(outcome: Outcome, chosen: Array) -> Outcome:
    return {name: array[chosen] for name, array in outcome.items()}


def _overwrite(outcome: Outcome, chosen: Array, better: Outcome) -> None:
    """Those of `better` may have more coefficients."""
    for name, array in better.items():
        if name in ("state", "forward", "backward"):
            extra = array.shape[-1] - outcome[name].shape[-1]
            outcome[name] = np.pad(outcome[name], [(0, 0)] * (array.ndim - 1) + [(0, extra)])
        outcome[name][chosen] = array


def _is_sharp(job: Job, outcome: Outcome) -> Array:
    """A mean can settle long before the shape does, which is what a later run starts from."""
    held = outcome["forward"] if job.shapes == "every" else outcome["state"][:, None]
    with np.errstate(all="ignore"):
        tails = np.linalg.norm(held[..., -2:], axis=-1) / np.linalg.norm(held, axis=-1)
    return np.asarray((tails > _LIGHT_TAIL).any(axis=1) & (job.shapes != "none"))


def _check_start(job: Job, best: Outcome) -> None:
    """Every degree agrees on the coefficients that a start lacks, so some more are left out."""
    given = job.prior.coefficients
    if given is None:
        return
    cut = job._replace(prior=job.prior._replace(coefficients=given[..., : fewer_terms(given)]))
    for degree in np.unique(best["degree"]).tolist():
        chosen = np.flatnonzero(best["degree"] == degree)
        errors, failed = _compare(_rows(best, chosen), cut.run(degree, chosen, only_checks=True))
        best["failed"][chosen] = np.minimum(best["failed"][chosen], failed)
        best["error"][chosen] = np.maximum(best["error"][chosen], errors * (errors > WRONG / 10))


def at_settled_degree(job: Job, tolerance: float) -> Outcome:
    """Each series goes up the ladder until two degrees agree, and else keeps its best."""
    pending = np.arange(job.readings.series)
    coarse = job.run(LADDER[0], pending, only_checks=True)
    best: Outcome = {}
    for degree in LADDER[1:]:
        fine = job.run(degree, pending)
        fine["error"], fine["failed"] = _compare(fine, coarse)
        is_settled = fine["error"] <= tolerance
        if not best:
            best = dict(fine)
        else:
            further = fine["failed"] - best["failed"][pending]
            is_closer = (further == 0) & (fine["error"] < best["error"][pending])
            if (gains := is_settled | (further > 0) | is_closer).any():
                _overwrite(best, pending[gains], _rows(fine, gains))
        goes_on = (best["error"][pending] > tolerance) | (is_settled & _is_sharp(job, fine))
        if not goes_on.any():
            break
        coarse = _rows({name: fine[name] for name in ("mean", "var", "health")}, goes_on)
        pending, job = pending[goes_on], job._replace(progress=False)
    _check_start(job, best)
    return best


def at_fixed_degree(job: Job, degree: int) -> Outcome:
    """Only a series whose highest degrees may matter is run again to check it."""
    own = job.run(degree, np.arange(job.readings.series))
    own["failed"] = _first(own["health"] == BROKEN)
    # A density that is infinite at a bound has small coefficients that matter all the same.
    is_spiked = min(job.prior.form[1:3]) < 0
    if (is_spiked and len(own["health"])) or np.count_nonzero(own["health"]):
        doubtful = np.flatnonzero(own["health"].any(axis=1) | is_spiked)
        part = _rows({name: own[name] for name in ("mean", "var", "health")}, doubtful)
        own["error"][doubtful] = _compare(part, job.run(checking_degree(degree), doubtful, True))[0]
    return own


def failure(series: tuple[int, ...], step: int, is_auto: bool) -> NumericalError:
    what = (
        f"no degree up to {LADDER[-1]} settles"
        if is_auto
        else "the density has lost its mass or its variance"
    )
    way_out = "mark an outlier as NaN, or use a ParticleFilter" if is_auto else 'pass degree="auto"'
    return NumericalError(
        f"at {where_in_run(series, step)}, {what}. {CAUSES}; {way_out}", series, step
    )


def warn_of_error(place: str, error: float, is_auto: bool) -> None:
    size = f"by {error:.1g} deviations" if error < np.inf else "altogether"
    way_out = "" if is_auto else '; pass degree="auto"'
    warn(f"the estimate{place} may be wrong {size}. {CAUSES}{way_out}", ConvergenceWarning)


def estimates(
    job: Job, degree: int | None, tolerance: float, on_error: OnError
) -> SpectralEstimates:
    masking = check.choice("on_error", on_error, ("raise", "mask")) == "mask"
    readings, is_auto = job.readings, degree is None
    out = at_settled_degree(job, tolerance) if degree is None else at_fixed_degree(job, degree)
    ok = out["failed"] == readings.steps
    if np.count_nonzero(ok) < len(ok):
        if not masking:
            raise failure(
                readings.place(int(ok.argmin())), int(out["failed"][ok.argmin()]), is_auto
            )
        lost = ~ok[:, None] & (job.smooths | (np.arange(readings.steps) >= out["failed"][:, None]))
        for name in out.keys() & {"mean", "var", "forward", "backward"}:
            out[name][lost] = np.nan
        out["loglik"][~ok] = out["state"][~ok] = np.nan
    if np.count_nonzero(rough := ok & (out["error"] > (tolerance if is_auto else WRONG))):
        series = readings.place(int(rough.argmax()))
        warn_of_error(check.which("series", series), out["error"][rough.argmax()], is_auto)

    shaped = {
        name: array.reshape(readings.batch + array.shape[1:]) if readings.batch else array[0]
        for name, array in out.items()
    }
    process = job.sensor.process
    if readings.steps:
        mean, var = (np.array(shaped[name][..., -1])[()] for name in ("mean", "var"))
    else:
        mean, var = moments_of(job.sensor, shaped["state"], shaped["is_certain"])
    return SpectralEstimates._of(
        **{name: shaped[name] for name in ("mean", "var", "loglik", "degree", "error")},
        ok=ok.reshape(readings.batch)[()],
        last=Posterior._of(
            mean=mean,
            var=var,
            **time_fields(readings.end_time),
            _forward=shaped["state"],
            _process=process,
        ),
        _process=process,
        **{f"_{name}": shaped[name] for name in ("forward", "backward") if name in shaped},
    )


def moments_of(sensor: Sensor, coefficients: Array, is_certain: Any) -> tuple[Any, Any]:
    """The core's mean and variance, after a step of no length with no reading."""
    shape = coefficients.shape[:-1]
    nothing = Readings(shape, 1, {"z": np.array([np.nan]), "lengths": np.zeros(1)}, None)
    prior = Prior(sensor.process._form, coefficients, is_certain=np.asarray(is_certain))
    out = Job(sensor, nothing, prior).run(2, np.arange(nothing.series))
    return out["mean"].reshape(shape)[()], out["var"].reshape(shape)[()]
