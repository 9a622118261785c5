"""The interface that every filter shares."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import is_lazy, read_only
from .._base.clock import Clock, Instant
from .._engine.call import Call
from .._engine.description import Request
from .._engine.live import follows_one_series
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run
from .._labels.arrange import arrange
from .._labels.axes import axis_of_times, label_field
from .._models.sensor import Sensor
from .._results.estimates import Estimates, Forecast, State
from .._results.record import computed
from .holder import AnyModel, Holder
from .settings import StudentT


class Filter(Holder[AnyModel]):
    """A subclass checks its arguments, and calls `_set_up` with its model and its method."""

    __slots__ = ()

    def _set_up(self, model: AnyModel, method: Method, waits: bool = False) -> None:
        """If it `waits`, its live state is made when that is first used."""
        Holder._set_up(self, model, method)
        if not waits and follows_one_series(model._description):
            self._wake()

    @property
    def robust(self) -> StudentT | None:
        return StudentT(dof) if (dof := self._method.settings.get("dof")) else None

    @property
    def x(self) -> Array:
        """The live mean, (n,): a read-only copy. Assign to the attribute to change it."""
        return read_only(self._live.core.mean())

    @x.setter
    def x(self, value: ArrayLike) -> None:
        if self._direct_assign("mean", value, False) is None:
            mean = check.mean("x", value, self._model.n_states)
            self._live.assign("mean", check.no_leading_axes("x", mean, 1))

    @property
    def P(self) -> Array:
        """The live covariance, (n, n): a read-only copy. Assign to the attribute to change it."""
        if (cov := self._live.look("cov")) is None:
            raise AttributeError("this filter has no covariance")
        return cov

    @P.setter
    def P(self, value: ArrayLike) -> None:
        if self._direct_assign("cov", value, False) is None:
            cov = check.covariance("P", value, self._model.n_states, may_be_infinite=True)
            self._live.assign("cov", check.no_leading_axes("P", cov, 2))

    @property
    def loglik(self) -> float:
        """The log-likelihood of all the live readings since the last `reset`."""
        return self._live.core.loglik()

    def predict(
        self, u: ArrayLike | None = None, dt: float | None = None, aux: ArrayLike | None = None
    ) -> None:
        """Move the live state on by one step, with input `u`, and of length `dt` if it has one."""
        if self._direct_predict(u, dt, aux) is None:
            self._live.advance(Request(predict=True, update=False, u=u, dt=dt, aux=aux))

    def update(
        self,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        *,
        u: ArrayLike | None = None,
        sensor: Sensor | None = None,
    ) -> None:
        """Correct the live state by one reading, whose NaN, None or masked entries are missing.

        Args:
            z: (m,).
            R: Stands in for the model's, for this reading only.
            H: Likewise. With both, the reading may have any number of components.
            aux: For a nonlinear model's h, if it takes it; likewise `u`.
            u: See `aux`.
            sensor: From `NonlinearModel.sensor`, in place of the model's h and R.
        """
        key = sensor if sensor is None else getattr(sensor, "_key", sensor)
        if self._direct_update(z, R, H, aux, u, key) is None:
            self._live.advance(Request(False, True, z=z, R=R, H=H, u=u, aux=aux, sensor=sensor))

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
        *,
        out: Array | None = None,
    ) -> Array:
        """Predict, update, and return the mean: in `out`, (n,), or else as a new array."""
        if (mean := self._direct_step(z, u, dt, aux, out)) is not None:
            return mean
        if self._wake() and (mean := self._direct_step(z, u, dt, aux, out)) is not None:
            return mean
        return self._live.advance(Request(True, True, z=z, u=u, dt=dt, aux=aux), out)

    def borrow(
        self, z: ArrayLike | None = None, u: ArrayLike | None = None, aux: ArrayLike | None = None
    ) -> AbstractContextManager[object]:
        """Lend the live filter to Cython or C, which steps it through ``filtrum.native``.

        Within the ``with`` block, Python cannot use it. The arguments are examples of one step's,
        for their shapes, where a function of the model takes them.
        """
        return self._live.lent(Request(True, True, z=z, u=u, aux=aux))

    def reset(self, start: State | None = None) -> None:
        """Return the live filter to the model's prior, or move it to a result's `last`."""
        self._live.restart(computed(start))

    def filter(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        details: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Estimates:
        """Estimate each state from the readings up to it.

        Args:
            z: (..., T, m), where leading axes are independent series. If m is 1 its axis may be
                left out. NaN, None and masked entries are missing. A Dask array gives lazy results.
            u: (..., T, p), or (p,) to hold one input. ``u[t]`` drives the step into t.
            times: (..., T), in order, if steps have a length: numbers, or dates or durations, which
                count in seconds. The prior holds at the first.
            aux: Each reading's context for a nonlinear model's functions, shaped as `u` is.
            update_first: Make (x0, P0) the prior of the first reading, with no prediction before.
            start: An earlier result's `last`, in place of the model's prior.
            keep: What to keep beside the means: ``"cov"``, its diagonal ``"var"``, or nothing
                (``"mean"``).
            details: Also return the predictions, the innovations, the NIS, the weights, and
                the noise that is adapted.
            threads: How many share the series. By default, every core if there is work for it.
            progress: True for a progress bar, or a function to call with ``(done, total)``.
            on_error: ``"mask"`` marks a series that fails with NaN and ``ok = False``, and
                carries on with the others.
        """
        wanted = wanted_of(keep, details)
        call = Call(self._model, self._method, wanted, False, threads, progress, on_error)
        return follow(call, z, u, times, aux, update_first, start)

    def smooth(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        details: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Estimates:
        """Estimate each state from all the readings. The arguments are those of `filter`."""
        wanted = wanted_of(keep, details)
        call = Call(self._model, self._method, wanted, True, threads, progress, on_error)
        return follow(call, z, u, times, aux, update_first, start)

    def loglik_of(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Any:
        """The log-likelihood of each series, (...), keeping no result for each step.

        The arguments are those of `filter`.
        """
        call = Call(self._model, self._method, (), False, threads, progress, on_error)
        return follow(call, z, u, times, aux, update_first, start).loglik

    def forecast(
        self,
        steps: int | None = None,
        *,
        start: State | None = None,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        threads: int | None = None,
        on_error: OnError = "raise",
    ) -> Forecast:
        """Predict states and readings with no further data. The live state is left alone.

        Args:
            steps: How many. It may be left out if `times` is given.
            start: A result's `last`; by default, the live state.
            u: The future inputs, as for `filter`.
            times: The future times: on the clock of `start` if it has a time, and otherwise
                counted from now.
            aux: As for `filter`.
            threads: As for `filter`.
            on_error: As for `filter`; a series that fails is NaN.
        """
        steps = check.step_count(steps, times)
        model, u = self._model._for_steps(steps, u, aux)
        labels = label_field([axis_of_times(times)], state=self._model.state_names)
        if (start := computed(start)) is None:
            start, totals = self._live.snapshot()
            model = model.replace(**model.during(totals[0] + 1, steps))
            if times is not None and start.time is not None:
                times = Clock(check.times(times, steps), Instant(0.0)).seconds + start.time
        if check.instance("start", start, State, " (a result's last)").time is None:
            start = start._of(**(start._fields | {"time": 0.0}))
        gaps = np.broadcast_to(np.nan, (*start.mean.shape[:-1], steps, model.readings))
        method = self._method.for_forecast()
        problem = Problem(model, method, steps, z=gaps, u=u, times=times, start=start)
        out = run(problem, ("details",), threads=threads, on_error=on_error)
        names = {
            "mean": "predicted_mean",
            "cov": "predicted_cov",
            "reading_mean": "predicted_reading",
            "reading_cov": "innovation_cov",
        }
        return Forecast._of(
            **{name: out[source] for name, source in names.items() if source in out}, **labels
        )

    def _live_state(self) -> Any:
        return self._live.snapshot() if follows_one_series(self._model._description) else None

    def _resume(self, live: Any) -> None:
        self._live.restart(*live)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(_from_format_1(stored) if stored.get("format") == 1 else stored)


def wanted_of(keep: Keep, details: bool = False) -> tuple[str, ...]:
    """The fields of a recorded run, by their names and groups."""
    usual = "mean", check.choice("keep", keep, ("cov", "var", "mean")), "last"
    return (*usual, "details") if details is not False and check.flag("details", details) else usual


def follow(
    call: Call,
    z: ArrayLike,
    u: ArrayLike | None,
    times: ArrayLike | None,
    aux: ArrayLike | None,
    update_first: bool,
    start: State | None,
) -> Estimates:
    """Takes a recorded call from the arguments as the user gave them to its labelled result."""
    model, method, start = call.model, call.method, start if start is None else computed(start)
    if type(z) is np.ndarray and times is None and not method.given:
        result = call.solve(
            Problem.of_readings(model, method, z, u, aux, None, update_first, start)
        )
        if call.wanted and (names := model.state_names):
            result._fields |= label_field([], state=names)
        return result
    given = arrange(z, model.n_readings, u=u, times=times, aux=aux)
    if is_lazy(given.z):
        from .._engine.lazy.filters import run_lazily

        result, problem = run_lazily(call, given.z, given.beside, update_first, start)
    else:
        timing: dict[str, Any] = {"update_first": update_first, "start": start}
        result = call.solve(
            problem := Problem.of_readings(model, method, given.z, **given.beside, **timing)
        )
    if call.wanted or given.time_axis is not None:
        others = {"state": model.state_names, "level": method.given.get("levels")}
        result._fields |= given.labels(problem.arrays["z"].ndim - 2, **others)
    return result


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """It listed its two options, and its totals lacked the length of the last step."""
    fields = stored["fields"]
    live = fields["live"] and (fields["live"][0], (*fields["live"][1], 0.0))
    options = {name: fields[name] for name in ("form", "constant_gain")}
    return stored | {"fields": fields | {"options": options, "live": live}}
