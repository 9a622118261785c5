"""The linear Kalman filter."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _arguments as check
from ._arrays import read_only
from ._linear_model import LinearModel
from ._live import Live, series_axes
from ._problem import Matrices, Problem
from ._recorded import DETAILS, run
from ._results import Estimates, Forecast, State
from ._riccati import steady_state
from ._storage import pack, unpack
from ._typing import Array, ArrayLike, Form, Keep, OnError, Progress


class KalmanFilter:
    """The exact filter and smoother of a `LinearModel`, real or complex.

    Live, it holds one series' state: `predict`, `update`, `step`, `x`, `P`, `loglik`.
    Recorded, it takes any number of series from the model's prior and leaves the live state
    alone: `filter`, `smooth`, `loglik_of`. After any error the filter is as it was.

    Args:
        model: The model.
        form: ``"standard"`` works on the covariance, and turns to its square root for just the
            steps that would lose precision. ``"sqrt"`` works on the square root throughout.
        constant_gain: Start at the model's `steady_state`, in place of P0, and do no work on the
            covariance while it is there. After a gap or an unusual step the full recursion runs
            until it has settled again.
    """

    __module__ = "filtrum"
    # Slots make `kf.R = ...`, which would change nothing, an error.
    __slots__ = (
        "__weakref__",
        "_direct_predict",
        "_direct_step",
        "_direct_update",
        "_form",
        "_live_or_none",
        "_model",
        "_series_axes",
        "_steady",
    )

    _direct_step: Callable[[object, object, object], Array | None]
    _direct_predict: Callable[[object, object], bool | None]
    _direct_update: Callable[[object, object, object], bool | None]

    def __init__(
        self, model: LinearModel, form: Form = "standard", *, constant_gain: bool = False
    ) -> None:
        self._model = check.instance("model", model, LinearModel)
        self._form = check.choice("form", form, ("standard", "sqrt"))
        self._steady = (
            _steady_covariances(model) if check.flag("constant_gain", constant_gain) else None
        )
        self._series_axes = series_axes(model._matrices)
        self._live_or_none = None
        self._direct_step = self._direct_predict = self._direct_update = _decline
        if math.prod(self._series_axes) == 1 and model._matrices.steps > 0:
            self._live_or_none = live = Live(model._matrices, form == "sqrt", self._steady)
            self._direct_step = live.core.direct_step()
            self._direct_predict = live.core.direct_predict()
            self._direct_update = live.core.direct_update()

    @property
    def model(self) -> LinearModel:
        return self._model

    @property
    def form(self) -> Form:
        return self._form

    @property
    def constant_gain(self) -> bool:
        return self._steady is not None

    @property
    def _live(self) -> Live:
        if self._live_or_none is None:
            raise ValueError(
                f"a live filter follows one series, and the model has series axes "
                f"{self._series_axes} and matrices for {self._model._matrices.steps} step(s); "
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

    def predict(self, u: ArrayLike | None = None, dt: float | None = None) -> None:
        """Move the live state on by one step, with input `u`, and of length `dt` if continuous."""
        if self._direct_predict(u, dt) is None:
            self._live.advance(predict=True, update=False, u=u, dt=dt)

    def update(
        self,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        aux: None = None,
    ) -> None:
        """Correct the live state by one reading, whose NaN, None or masked entries are missing.

        `R` and `H` stand in for the model's, for this reading only. With both, the reading may
        have any number of components.
        """
        if aux is not None or self._direct_update(z, R, H) is None:
            check.unused_aux(aux)
            self._live.advance(predict=False, update=True, z=z, R=R, H=H)

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: None = None,
    ) -> Array:
        """Predict, update, and return the mean as a new array."""
        if aux is None and (mean := self._direct_step(z, u, dt)) is not None:
            return mean
        check.unused_aux(aux)
        return self._live.advance(predict=True, update=True, z=z, u=u, dt=dt)

    def reset(self, start: State | None = None) -> None:
        """Return the live filter to the model's prior, or move it to a result's `last`."""
        self._live.restart(start)

    def filter(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: None = None,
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
                left out. NaN, None and masked entries are missing.
            u: (..., T, p), or (p,) to hold one input. ``u[t]`` drives the step into t.
            times: (..., T), in order, for a continuous model. The prior holds at the first.
            aux: Unused by a linear model, which refuses it.
            update_first: Make (x0, P0) the prior of the first reading, with no prediction before.
            start: An earlier result's `last`, in place of the model's prior.
            keep: What to keep beside the means: ``"cov"``, its diagonal ``"var"``, or nothing
                (``"mean"``).
            details: Also return the predictions, the innovations and the NIS.
            threads: How many share the series. By default, every core if there is work for it.
            progress: True for a progress bar, or a function to call with ``(done, total)``.
            on_error: ``"mask"`` marks a series that fails with NaN and ``ok = False``, and
                carries on with the others.
        """
        problem = self._problem(z, u, times, aux, update_first, start)
        return self._estimate(problem, False, keep, details, threads, progress, on_error)

    def smooth(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        details: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Estimates:
        """Estimate each state from all the readings. The arguments are those of `filter`."""
        problem = self._problem(z, u, times, aux, update_first, start)
        return self._estimate(problem, True, keep, details, threads, progress, on_error)

    def loglik_of(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: None = None,
        update_first: bool = False,
        start: State | None = None,
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> Any:
        """The log-likelihood of each series, (...), in memory that does not grow with the steps.

        The arguments are those of `filter`.
        """
        return run(
            self._problem(z, u, times, aux, update_first, start),
            (),
            sqrt_form=self._form == "sqrt",
            threads=threads,
            progress=progress,
            on_error=on_error,
        )["loglik"]

    def forecast(
        self,
        steps: int | None = None,
        *,
        start: State | None = None,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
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
            threads: As for `filter`.
            on_error: As for `filter`; a series that fails is NaN.
        """
        model = self._model._matrices
        steps = check.step_count(steps, times)
        if start is None:
            start, totals, _ = self._live.snapshot()
            model = _next_steps(model, totals[0] + 1, steps)
        if check.instance("start", start, State, " (a result's last)").time is None:
            start = State._of(**(start._fields | {"time": 0.0}))
        gaps = np.broadcast_to(np.nan, (*start.mean.shape[:-1], steps, model.readings))
        problem = Problem(model, steps, z=gaps, u=u, times=times, start=start)
        out = run(
            problem, DETAILS, sqrt_form=self._form == "sqrt", threads=threads, on_error=on_error
        )
        return Forecast._of(
            mean=out["predicted_mean"],
            cov=out["predicted_cov"],
            reading_mean=out["predicted_reading"],
            reading_cov=out["innovation_cov"],
        )

    def _problem(
        self,
        z: ArrayLike,
        u: ArrayLike | None,
        times: ArrayLike | None,
        aux: None,
        update_first: bool,
        start: State | None,
    ) -> Problem:
        check.unused_aux(aux)
        readings, mask = check.readings(z, self._model.n_readings)
        return Problem(
            self._model._matrices,
            readings.shape[-2],
            z=readings,
            z_mask=mask,
            u=u,
            times=times,
            update_first=update_first,
            start=start,
            steady=self._steady,
        )

    def _estimate(
        self,
        problem: Problem,
        smooth: bool,
        keep: Keep,
        details: bool,
        threads: int | None,
        progress: Progress,
        on_error: OnError,
    ) -> Estimates:
        spread = () if check.choice("keep", keep, ("cov", "var", "mean")) == "mean" else (keep,)
        wanted = ("mean", *spread, *(DETAILS if check.flag("details", details) else ()), "last")
        return Estimates._of(
            **run(
                problem,
                wanted,
                sqrt_form=self._form == "sqrt",
                smooth=smooth,
                threads=threads,
                progress=progress,
                on_error=on_error,
            )
        )

    def __repr__(self) -> str:
        mode = ", constant_gain=True" if self.constant_gain else ""
        return f"{type(self).__name__}({self._model!r}, form={self._form!r}{mode})"

    def __getstate__(self) -> dict[str, Any]:
        live = None if self._live_or_none is None else self._live.snapshot()[:2]
        return pack(
            model=self._model,
            form=self._form,
            constant_gain=self.constant_gain,
            live=live,
            extra=getattr(self, "__dict__", {}),
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        KalmanFilter.__init__(
            self, fields["model"], fields["form"], constant_gain=fields["constant_gain"]
        )
        if fields["live"] is not None:
            self._live.restart(*fields["live"])
        for name, value in fields["extra"].items():
            setattr(self, name, value)


def _decline(*arguments: object) -> None:
    """Stands for the direct functions where there is no live filter, so the checked path raises."""


def _steady_covariances(model: LinearModel) -> tuple[Array, Array]:
    if model._matrices.steps != 1:
        raise ValueError("constant_gain needs a model whose matrices are the same at every step")
    steady = steady_state(model)
    return steady.predicted_cov, steady.filtered_cov


def _next_steps(model: Matrices, first: int, steps: int) -> Matrices:
    """The model's matrices for the steps that a live filter would take next."""
    if 1 < model.steps < first + steps:
        raise ValueError(
            f"steps is {steps}, and the model has matrices for only {model.steps - first} more"
        )
    ahead: dict[str, Any] = {
        name: matrix[..., first : first + steps, :, :]
        for name, matrix in model.stepped.items()
        if matrix.ndim > 2 and matrix.shape[-3] > 1
    }
    return model.replace(**ahead)
