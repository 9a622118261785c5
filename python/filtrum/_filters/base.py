"""The interface that every filter shares."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Form, Keep, OnError, Progress
from .._base.arrays import read_only
from .._base.clock import Clock, Instant
from .._base.storage import pack_filter, restore_attributes, unpack
from .._engine.live import Live, describe_live, series_axes
from .._engine.method import PATIENCE, Method, SageHusa, StudentT
from .._engine.problem import Problem
from .._engine.recorded import DETAILS, run
from .._engine.run import Recipe
from .._labels.axes import axis_of_times, label_field
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._models.requests import Request
from .._models.sampled import SampledModel
from .._models.sensor import Sensor
from .._results.estimates import Estimates, Forecast, State
from .._results.record import computed

Model = TypeVar("Model", bound=LinearModel | NonlinearModel | SampledModel)


class Filter(Generic[Model]):
    # Slots make `kf.R = ...`, which would change nothing, an error.
    __slots__ = (
        "__weakref__",
        "_direct_predict",
        "_direct_step",
        "_direct_update",
        "_form",
        "_live_or_none",
        "_method",
        "_model",
        "_series_axes",
        "_steady",
    )

    _direct_step: Callable[..., Array | None]
    _direct_predict: Callable[..., bool | None]
    _direct_update: Callable[..., bool | None]

    def _set_up(
        self, model: Model, form: Form, method: Method, steady: tuple[Array, Array] | None = None
    ) -> None:
        self._model, self._method, self._steady = model, method, steady
        self._form = check.choice("form", form, ("standard", "sqrt"))
        self._series_axes = series_axes(model._description)
        self._live_or_none: Live | None = None
        self._direct_step = self._direct_predict = self._direct_update = _decline
        if math.prod(self._series_axes) == 1 and model._description.steps > 0:
            self._live_or_none = live = Live(*describe_live(model), form == "sqrt", method, steady)
            self._direct_step = live.core.direct_step()
            self._direct_predict = live.core.direct_predict()
            self._direct_update = live.core.direct_update()

    def _options(self) -> dict[str, Any]:
        """The constructor's keywords that are not at their defaults."""
        return {} if self.robust is None else {"robust": self.robust}

    def _restore(self, model: Model, options: dict[str, Any]) -> None:
        """Calls our own constructor, whatever a subclass has made of it."""
        raise NotImplementedError

    @property
    def model(self) -> Model:
        return self._model

    @property
    def robust(self) -> StudentT | None:
        return StudentT(self._method.dof) if self._method.dof else None

    @property
    def _live(self) -> Live:
        if self._live_or_none is None:
            raise ValueError(
                f"a live filter follows one series, and the model has series axes "
                f"{self._series_axes} and matrices for {self._model._description.steps} step(s); "
                "use filter(z, start=...) a step at a time"
            )
        return self._live_or_none

    @property
    def x(self) -> Array:
        """The live mean, (n,): a read-only copy. Assign to the attribute to change it."""
        return read_only(self._live.core.mean())

    @x.setter
    def x(self, value: ArrayLike) -> None:
        mean = check.mean("x", value, self._model.n_states)
        self._live.edit(mean=check.no_leading_axes("x", mean, 1))

    @property
    def P(self) -> Array:
        """The live covariance, (n, n): a read-only copy. Assign to the attribute to change it."""
        return read_only(self._live.core.flat_cov()).reshape(self._model.n_states, -1)

    @P.setter
    def P(self, value: ArrayLike) -> None:
        cov = check.covariance("P", value, self._model.n_states, may_be_infinite=True)
        self._live.edit(cov=check.no_leading_axes("P", cov, 2))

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
        recipe = self._recipe(self._wanted(keep, details), threads, progress, on_error)
        result: Estimates = recipe.follow(z, update_first, start, u=u, times=times, aux=aux)
        return result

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
        recipe = self._recipe(self._wanted(keep, details), threads, progress, on_error, smooth=True)
        result: Estimates = recipe.follow(z, update_first, start, u=u, times=times, aux=aux)
        return result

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
        recipe = self._recipe((), threads, progress, on_error)
        return recipe.follow(z, update_first, start, u=u, times=times, aux=aux).loglik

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
            start, totals, _ = self._live.snapshot()
            model = model.replace(**model.during(totals[0] + 1, steps))
            if times is not None and start.time is not None:
                times = Clock(check.times(times, steps), Instant(0.0)).seconds + start.time
        if check.instance("start", start, State, " (a result's last)").time is None:
            start = start._of(**(start._fields | {"time": 0.0}))
        gaps = np.broadcast_to(np.nan, (*start.mean.shape[:-1], steps, model.readings))
        problem = Problem(model, steps, z=gaps, u=u, times=times, start=start, method=self._method)
        out = run(
            problem,
            self._details,
            sqrt_form=self._form == "sqrt",
            threads=threads,
            on_error=on_error,
        )
        names = {
            "mean": "predicted_mean",
            "cov": "predicted_cov",
            "reading_mean": "predicted_reading",
            "reading_cov": "innovation_cov",
        }
        return Forecast._of(
            **{name: out[source] for name, source in names.items() if source in out}, **labels
        )

    def _recipe(
        self,
        wanted: tuple[str, ...],
        threads: int | None,
        progress: Progress,
        on_error: OnError,
        smooth: bool = False,
    ) -> Recipe:
        options = {"sqrt_form": self._form == "sqrt", "smooth": smooth}
        given = {"threads": threads, "progress": progress, "on_error": on_error}
        return Recipe(self._model, self._method, self._steady, Estimates, wanted, options | given)

    @property
    def _details(self) -> tuple[str, ...]:
        return (*DETAILS, *("weight",) * self._method.screens, *self._method.adapted)

    def _wanted(self, keep: Keep, details: bool) -> tuple[str, ...]:
        spread = () if check.choice("keep", keep, ("cov", "var", "mean")) == "mean" else (keep,)
        return ("mean", *spread, *(self._details if check.flag("details", details) else ()), "last")

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options().items())
        return f"{type(self).__name__}({self._model!r}{options})"

    def __getstate__(self) -> dict[str, Any]:
        live = None if self._live_or_none is None else self._live.snapshot()[:2]
        return pack_filter(self, model=self._model, options=self._options(), live=live)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        if stored["format"] == 1:
            fields = _from_format_1(fields)
        self._restore(fields["model"], fields["options"])
        if fields["live"] is not None:
            self._live.restart(*fields["live"])
        restore_attributes(self, fields)


class GaussianFilter(Filter[Model]):
    """One that carries a mean and a covariance."""

    __slots__ = ()

    @property
    def form(self) -> Form:
        return self._form

    @property
    def adapt(self) -> SageHusa | None:
        method = self._method
        return (
            SageHusa(method.forgetting, method.adapted, method.diagonal) if method.adapted else None
        )

    @property
    def R(self) -> Array:
        """The live R of a filter that adapts it, (m, m): a read-only copy."""
        return self._live.adapted("R")

    @property
    def Q(self) -> Array:
        """Likewise its Q, (n, n), for a step like the last."""
        return self._live.adapted("Q")

    @property
    def gate(self) -> float | None:
        return self._method.gate or None

    @property
    def patience(self) -> int | None:
        return None if math.isinf(self._method.patience) else int(self._method.patience)

    def _options(self) -> dict[str, Any]:
        options = (
            {"form": self._form} | ({"gate": self.gate} if self.gate else {}) | super()._options()
        )
        options |= {"adapt": self.adapt} if self.adapt else {}
        return options | ({} if self.patience == PATIENCE else {"patience": self.patience})


def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """It listed its two options, and its totals lacked the length of the last step."""
    live = fields["live"] and (fields["live"][0], (*fields["live"][1], 0.0))
    return fields | {
        "options": {name: fields[name] for name in ("form", "constant_gain")},
        "live": live,
    }


def _decline(*arguments: object) -> None:
    """Stands for the direct functions where there is no live filter, so the checked path raises."""
