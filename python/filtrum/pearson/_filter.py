"""The spectral filter."""

import math
from typing import Any, Literal

import numpy as np

from .._base import check
from .._base.aliases import ArrayLike, OnError, Progress
from .._base.arrays import as_numbers, is_lazy, read_only
from .._base.clock import instant_in, require_timed_start
from .._base.fields import Alias
from .._base.resources import Turns, require_memory
from .._base.storage import pack_filter, restore_attributes, unpack
from .._labels.arrange import arrange
from .._labels.axes import axis_of_times, label_field
from .._results.estimates import Simulation
from .._results.record import computed
from ._live import LiveSpectral
from ._posterior import Posterior, SpectralEstimates
from ._prior import Prior, make_prior
from ._process import MOST_DEGREE, Process
from ._recorded import LADDER, WRONG, Job, estimates
from ._sensor import Kind, Sensor
from ._simulate import simulate

_Keep = Literal["density", "var"]


class SpectralFilter:
    """The exact filter of a Pearson diffusion S, read as ``z = H S + offset + noise``.

    It carries the whole density, as a sum of the process's polynomials. It is used as the other
    filters are, but its state is one number, so `mean` and `var` are (..., T).

    Args:
        process: The signal.
        dt: The step to take when a call gives neither `dt` nor `times`.
        H: The sensor's gain.
        R: The variance of a sample's noise, or the density of an increment's.
        degree: That of the highest polynomial. ``"auto"`` raises it until the answer settles.
        offset: The sensor's.
        readings: ``"samples"``; or ``"increments"``, each the integral over its step.
        x0: With `P0`, the mean and the variance of a normal, gamma or beta prior, as suits the
            process. By default the prior is the stationary density.
        P0: Zero makes the start known.
        prior: Any other, as points and their weights.
        tolerance: For ``"auto"``: by how many deviations two degrees may differ.
    """

    __module__ = "filtrum.pearson"
    __slots__ = ("_degree", "_live", "_options", "_prior", "_sensor", "_tolerance", "_turns")

    process = Alias[Process]("_sensor.process")
    dt = Alias[float | None]("_sensor.dt")
    H = Alias[float]("_sensor.H")
    R = Alias[float]("_sensor.R")
    offset = Alias[float]("_sensor.offset")
    x = Alias[float]("_live.pair.mean", "The live mean.")
    P = Alias[float]("_live.pair.var", "The live variance.")
    loglik = Alias[float](
        "_live.pair.loglik", "That of all the live readings since the last `reset`."
    )

    def __init__(
        self,
        process: Process,
        dt: float | None = None,
        H: float = 1.0,
        R: float | None = None,
        degree: int | Literal["auto"] = "auto",
        *,
        offset: float = 0.0,
        readings: Kind = "samples",
        x0: float | None = None,
        P0: float | None = None,
        prior: tuple[ArrayLike, ArrayLike] | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        if R is None:
            raise TypeError("R must be given: the variance of a reading's noise")
        self._sensor = Sensor.of(process, dt, H, R, offset, readings)
        is_auto = isinstance(degree, str) and check.choice("degree", degree, ("auto",))
        self._degree = None if is_auto else check.count("degree", degree, 2, MOST_DEGREE)
        if not 1e-12 <= (tolerance := check.positive("tolerance", tolerance)) <= WRONG:
            raise ValueError(f"tolerance must be from 1e-12 to {WRONG}, got {tolerance}")
        self._tolerance, self._prior = tolerance, make_prior(process, x0, P0, prior)
        kept = (
            None
            if prior is None
            else tuple(read_only(as_numbers("prior", part).astype(float)) for part in prior)
        )
        start = {"x0": x0, "P0": P0, "prior": kept}
        self._options: dict[str, Any] = self._sensor._asdict() | {
            "degree": self._degree or "auto",
            **start,
            "tolerance": tolerance,
        }
        self._turns = Turns()
        self.reset()

    @property
    def degree(self) -> int:
        """The one that the live filter has reached."""
        return len(self._live.pair.own) - 1

    @property
    def posterior(self) -> Posterior:
        """The live density."""
        pair = self._live.pair
        return Posterior._of(
            mean=pair.mean, var=pair.var, time=None, _forward=pair.own, _process=self.process
        )

    def replace(self, **changes: Any) -> "SpectralFilter":
        """A new filter, with some arguments of the constructor changed."""
        return SpectralFilter(**self._options | changes)

    def _prior_from(self, start: Posterior | None) -> Prior:
        if start is None:
            return self._prior
        if not isinstance(start, Posterior):
            raise TypeError(f"start must be a spectral result's last, got {type(start).__name__}")
        if start._form[:5] != self.process._form[:5]:
            raise ValueError(
                f"start is of {start._fields['_process']}, whose polynomials are not this process's"
            )
        return Prior(
            self.process._form, start._array("_forward"), is_certain=np.asarray(start.var == 0)
        )

    def reset(self, start: Posterior | None = None) -> None:
        """Return the live filter to its prior, or move it to a result's `last`."""
        prior = self._prior_from(start := computed(start))
        if start is not None and np.ndim(start.mean):
            raise ValueError(
                f"a live filter follows one series, and start has {np.shape(start.mean)}"
            )
        if start is not None and np.isnan(start.mean):
            raise ValueError("start is that of a series that failed")
        with self._turns:
            self._live = LiveSpectral(self._sensor, prior, self._degree, self._tolerance)

    def _length(self, dt: float | None) -> float:
        if dt is not None:
            return check.duration("dt", dt)
        if self._sensor.dt is None:
            raise ValueError("a step length is needed: pass dt, or give the filter one")
        return self._sensor.dt

    def _advance(
        self, z: ArrayLike | None, H: float | None, R: float | None, length: float
    ) -> float:
        if not (isinstance(z, float) and math.isfinite(z)):
            z = float(check.real("z", check.one_reading(z, 1))[0])
        if length == 0 and self._sensor.integrates and not math.isnan(z):
            raise ValueError("an increment takes time; pass it to step, with a dt above zero")
        H = self._sensor.H if H is None else check.real_number("H", H)
        R = self._sensor.R if R is None else check.positive("R", R)
        if self._sensor.integrates and not math.isnan(z):
            self._sensor.check_increments(H * H * length**2 / R)
        with self._turns:
            return self._live.advance((z, H, R, length))

    def predict(self, dt: float | None = None) -> None:
        """Move the live density on by one step."""
        self._advance(None, None, None, self._length(dt))

    def update(self, z: ArrayLike | None, R: float | None = None, H: float | None = None) -> None:
        """Correct it by one sample, which may have its own R and H. NaN or None is a gap."""
        self._advance(z, H, R, 0.0)

    def step(self, z: ArrayLike | None, dt: float | None = None) -> float:
        """Predict, update, and return the mean."""
        return self._advance(z, None, None, self._length(dt))

    def _job(
        self,
        z: ArrayLike,
        times: ArrayLike | None,
        update_first: bool,
        start: Posterior | None,
        **own: Any,
    ) -> Job:
        prior = self._prior_from(start)
        time, shape = (
            (None, ()) if start is None else (instant_in(start._fields), np.shape(start.mean))
        )
        if start is not None and times is not None:
            require_timed_start(time is not None, check.flag("update_first", update_first))
        return Job(
            self._sensor, self._sensor.line_up(z, times, update_first, time, shape, **own), prior
        )

    def _estimate(
        self, job: Job, keep: _Keep, on_error: OnError, **options: Any
    ) -> SpectralEstimates:
        keeps = check.choice("keep", keep, ("density", "var")) == "density"
        settings: dict[str, Any] = {"keeps_density": keeps, "shapes": "last"} | options
        return estimates(job._replace(**settings), self._degree, self._tolerance, on_error)

    def _follow(
        self,
        z: ArrayLike,
        update_first: bool,
        start: Posterior | None,
        options: dict[str, Any],
        **beside: ArrayLike | None,
    ) -> SpectralEstimates:
        given, start = arrange(z, 1, **beside), computed(start)
        if is_lazy(given.z):
            from ._lazy import run_lazily

            result, axes = run_lazily(self, given.z, given.beside, update_first, start, options)
        else:
            job = self._job(given.z, update_first=update_first, start=start, **given.beside)
            result, axes = self._estimate(job, **options), job.readings.arrays["z"].ndim
        result._fields |= given.labels(axes - 1)
        return result

    def filter(
        self,
        z: ArrayLike,
        *,
        times: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        update_first: bool = False,
        start: Posterior | None = None,
        keep: _Keep = "density",
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> SpectralEstimates:
        """The density at each step, from the readings up to it. The live state is left alone.

        Args:
            z: (..., T), where leading axes are independent series. NaN is a gap.
            times: Of the samples, or of the ends of the increments.
            H: (..., T), in place of the filter's; likewise `R`.
            keep: ``"var"`` keeps only means and variances, which takes far less memory.
            update_first: As for `KalmanFilter.filter`; likewise the rest.
        """
        options = {"keep": keep, "on_error": on_error, "threads": threads, "progress": progress}
        return self._follow(z, update_first, start, options, times=times, H=H, R=R)

    def smooth(
        self,
        z: ArrayLike,
        *,
        times: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        update_first: bool = False,
        start: Posterior | None = None,
        keep: _Keep = "density",
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> SpectralEstimates:
        """The density at each step, from all the readings. The arguments are those of `filter`."""
        options = {"keep": keep, "on_error": on_error, "threads": threads, "progress": progress}
        return self._follow(
            z, update_first, start, options | {"smooths": True}, times=times, H=H, R=R
        )

    def loglik_of(
        self,
        z: ArrayLike,
        *,
        times: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        update_first: bool = False,
        start: Posterior | None = None,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Any:
        """The log-likelihood of each series, (...). The arguments are those of `filter`."""
        options = {"keep": "var", "on_error": on_error, "threads": threads, "progress": progress}
        return self._follow(z, update_first, start, options, times=times, H=H, R=R).loglik

    def forecast(
        self,
        steps: int | None = None,
        *,
        times: ArrayLike | None = None,
        start: Posterior | None = None,
        on_error: OnError = "raise",
    ) -> SpectralEstimates:
        """The densities at further steps, from `start` or else the live state.

        `times` are on the clock of `start` if it has one, and otherwise counted from now.
        """
        is_fresh = start is None and self._live.is_at(self._prior)
        start = self.posterior if start is None else computed(start)
        self._prior_from(start)
        if start.time is None:
            start = start._of(**start._fields | {"time": 0.0})
        steps = check.step_count(steps, times)
        require_memory(8 * LADDER[0] * steps, f"a forecast of {steps:,} steps", "take fewer")
        job = self._job(np.full(steps, np.nan), times, False, start)
        if is_fresh:  # The prior is known to any degree.
            job = job._replace(prior=self._prior)
        result = self._estimate(job, "density", on_error, shapes="every")
        result._fields |= label_field([axis_of_times(times)])
        return result

    def simulate(
        self,
        steps: int | None = None,
        *,
        times: ArrayLike | None = None,
        series: int | tuple[int, ...] = (),
        seed: int | None = None,
    ) -> Simulation:
        """Draw the signal, from the filter's prior, and its readings. Both are (..., T)."""
        return simulate(
            self._sensor,
            self._prior,
            check.step_count(steps, times),
            times,
            series,
            check.seed(seed),
        )

    def __repr__(self) -> str:
        shown = {
            name: "<given>" if name == "prior" else repr(value)
            for name, value in self._options.items()
            if value is not None
        }
        return f"SpectralFilter({', '.join(f'{name}={value}' for name, value in shown.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return pack_filter(self, options=self._options, live=self._live.store())

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        SpectralFilter.__init__(self, **fields["options"])
        self._live.restore(fields["live"])
        restore_attributes(self, fields)
