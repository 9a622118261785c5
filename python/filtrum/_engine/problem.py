"""Lines a model up with the arguments of one call, and describes them to the core."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import (
    COMPLEX,
    REAL,
    as_numbers_and_mask,
    flat_matrices,
    is_complex,
    read_only,
    spread,
)
from .._base.clock import Clock, Instant, require_timed_start, time_fields
from .._results.estimates import State
from .._results.particle import ParticleState
from .description import Description
from .method import PLAIN, Method, adapted_size

Layout = dict[str, tuple[Shape, np.dtype[Any]]]
_FLAG = np.dtype(bool)


def _prior_axes(array: Array, own_axes: int, series_axes: int) -> Array:
    """A prior has no step axis, but may be written with one of length 1, as the matrices are."""
    leading = array.shape[: array.ndim - own_axes]
    if len(leading) > series_axes and leading[-1] == 1:
        return array.reshape(leading[:-1] + array.shape[len(leading) :])
    return array


def _starting_arrays(start: State, states: int, particles: int) -> dict[str, Array]:
    if start.mean.shape[-1] != states:
        raise ValueError(f"start has {start.mean.shape[-1]} state(s) and the model has {states}")
    arrays = {"mean": start.mean[..., None, :], "cov": flat_matrices(start.cov)[..., None, :]}
    private = start._fields
    if "_streams" in private:
        arrays["streams"] = private["_streams"][..., None, None]
    if particles and isinstance(start, ParticleState):
        if (held := start.particles.shape[-2]) != particles:
            raise ValueError(
                f"start has {held} particles and the filter has {particles}; to draw new ones "
                "from its Gaussian, pass State(start.mean, start.cov, start.time)"
            )
        arrays["particles"] = start.particles
        arrays["log_weights"] = private["_log_weights"][..., None, :]
    if "_low_water" in private:
        arrays["low_water"] = private["_low_water"][..., None, :]
    if "_strikes" in private:
        arrays["strikes"] = private["_strikes"][..., None, :]
    if "_factors" in private:
        arrays["factored"] = private["_factored"][..., None, None]
        arrays["factors"] = flat_matrices(private["_factors"])
    return arrays


class Problem:
    """A model with everything that it is to be run on. Arrays are (..., step, item)."""

    def __init__(
        self,
        model: Description,
        steps: int,
        *,
        z: Array | None = None,
        z_mask: Array | None = None,
        series: Shape = (),
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        steady: tuple[Array, Array] | None = None,
        method: Method = PLAIN,
    ) -> None:
        self.model = model
        self.steps = steps
        self.update_first = check.flag("update_first", update_first)
        self.method = method
        self.prior = model.prior
        self.is_correlated = model.correlated and not method.adapts_R  # The R that the core reads.
        self.arrays = model.flat | model.context
        leading = {"z" if z is not None else "series": (*series, steps), **model.leading_axes}
        leading |= {name: array.shape[:-1] for name, array in model.context.items()}
        if z is not None:
            self.arrays["z"] = z
            leading["z"] = z.shape[:-1]
        if z_mask is not None:
            self.arrays["z_mask"] = z_mask
        if u is not None:
            self.arrays["u"] = check.inputs(u, model.inputs)
            leading["u"] = self.arrays["u"].shape[:-1]
        if start is not None:
            check.instance("start", start, State, " (a result's last)")
        self._start_time, self._clock = start._instant if start else None, None
        if times is not None:
            model.require_continuous("times")
            leading["times"] = (times := check.times(times, steps)).shape
            self._clock = clock = Clock(times, self._start_time)
            self.arrays["times"] = clock.seconds[..., None]
            if clock.exact_lengths is not None:
                self.arrays["lengths"] = clock.exact_lengths[..., None]
        for name, axes in leading.items():
            check.step_axis(name, axes, steps)

        self.batch = self._line_up_prior({name: axes[:-1] for name, axes in leading.items()})
        self.series = math.prod(self.batch)
        if start is not None:
            self._continue_from(start)
        elif times is not None:
            self.update_first = True
        if method.adapted:
            self._line_up_adaptation(start)
        if steady is not None:
            self._hold_gain(*steady, from_prior=start is None)
        if method.particles and np.isinf(self.arrays.get("cov", 0)).any():
            raise ValueError("particles cannot be drawn from a diffuse prior; give a finite P0")
        given = z, *map(self.arrays.get, ("u", "mean", "cov", "adapted"))
        self.is_complex = model.is_complex or is_complex(*given)
        if self.is_complex and not model.is_linear:
            raise TypeError(
                f"{'z' if is_complex(z) else 'the state'} must be real for a nonlinear model; "
                "write a complex number as two real ones"
            )

    @classmethod
    def of_readings(
        cls, model: Any, z: ArrayLike, u: ArrayLike | None, aux: ArrayLike | None, **options: Any
    ) -> "Problem":
        """From a public model, and the arguments as the user gave them."""
        given, mask = as_numbers_and_mask("z", z)
        description, u = model._for_readings(given, u, aux)
        readings, mask = check.readings(given, mask, description.readings)
        return cls(description, readings.shape[-2], z=readings, z_mask=mask, u=u, **options)

    def _line_up_prior(self, series_axes: dict[str, Shape]) -> Shape:
        if self.model.prior is None:
            return check.common_shape(series_axes, "series axes")
        known = max(map(len, series_axes.values()))
        x0 = _prior_axes(self.model.prior[0], 1, known)
        P0 = _prior_axes(self.model.prior[1], 2, known)
        self.prior = x0, P0
        self.arrays |= {"mean": x0[..., None, :], "cov": flat_matrices(P0)[..., None, :]}
        priors = {"x0": x0.shape[:-1], "P0": P0.shape[:-2]}
        return check.common_shape(series_axes | priors, "series axes")

    def _continue_from(self, start: State) -> None:
        shape = start.mean.shape[:-1]
        if check.common_shape({"the run": self.batch, "start": shape}, "series axes") != self.batch:
            raise ValueError(
                f"start holds series of shape {shape} and the run has {self.batch}; "
                "one step of several series has shape (..., 1, m)"
            )
        self.arrays |= _starting_arrays(start, self.model.states, self.method.particles)
        if self._start_time and (self._clock or not self.model.is_linear):
            self.arrays["start_time"] = np.asarray(self._start_time.seconds)[..., None, None]
        if self._clock:
            require_timed_start(start.time is not None, self.update_first)

    def _line_up_adaptation(self, start: State | None) -> None:
        R = self.arrays["R"]
        if self.method.adapts_R and R.shape[-2] != 1:
            raise ValueError(
                "adapting R needs one to start from, and the model has one for each step"
            )
        if start is not None and (held := start._fields.get("_adapted")) is not None:
            if held.shape[-1] != adapted_size(self.model.states, self.model.readings):
                raise ValueError(
                    "start holds noise that was learnt from readings of another length; pass "
                    "State(start.mean, start.cov, start.time)"
                )
            self.arrays["adapted"] = held[..., None, :]

    def _hold_gain(self, predicted: Array, filtered: Array, from_prior: bool) -> None:
        if "times" in self.arrays:
            raise ValueError("times cannot be used with constant_gain, which is for the model's dt")
        self.arrays["steady_cov"] = flat_matrices(predicted)[..., None, :]
        if from_prior:
            prior = predicted if self.update_first else filtered
            self.arrays["cov"] = flat_matrices(prior)[..., None, :]

    @property
    def dtype(self) -> np.dtype[Any]:
        return COMPLEX if self.is_complex else REAL

    @property
    def is_data_driven(self) -> bool:
        """Whether the covariance depends on the values read."""
        method = self.method
        return (
            bool(method.screens or method.adapted or method.particles) or not self.model.is_linear
        )

    def has_one_model(self) -> bool:
        """Whether everything that a covariance depends on, gaps aside, is common to all series."""
        return not self.is_data_driven and not any(
            length > 1 and stride != 0
            for name, array in self.arrays.items()
            if name not in ("z", "z_mask", "u", "mean")
            for length, stride in zip(array.shape[:-2], array.strides, strict=False)
        )

    def end_time(self) -> Instant | None:
        end = self._clock.end() if self._clock else self._start_time
        if end and not self._clock and (predictions := max(self.steps - self.update_first, 0)):
            end = end.after(predictions * (self.model.dt or 0.0)) if self.model.continuous else None
        return end and end.spread(self.batch)

    def to_core(self, *, sqrt_form: bool = False, dt: float | None = None) -> _core.KalmanProblem:
        model = self.model
        if dt is None:
            dt = 0.0 if "times" in self.arrays else model.step_length(None, "times")
        return _core.KalmanProblem(
            self.batch,
            self.steps,
            states=model.states,
            readings=model.readings,
            inputs=model.inputs,
            is_complex=self.is_complex,
            sqrt_form=sqrt_form,
            continuous=model.continuous,
            correlated=self.is_correlated,
            update_first=self.update_first,
            dt=dt,
            method=self.method if self.is_data_driven else None,
            **model.for_core,
            **self.arrays,
        )

    def state_layout(self, batch: Shape, covariances: Shape) -> Layout:
        """The arrays into which the core writes a state."""
        n, dtype = self.model.states, self.dtype
        layout: Layout = {
            "last_mean": ((*batch, n), dtype),
            "last_cov": ((*covariances, n, n), dtype),
        }
        if count := self.method.particles:
            layout |= {
                "last_particles": ((*batch, count, n), dtype),
                "last_log_weights": ((*batch, count), REAL),
                "last_streams": (batch, REAL),
            }
        else:
            layout |= {
                "last_low_water": ((*covariances, n), REAL),
                "last_factored": (covariances, _FLAG),
                "last_factors": ((*covariances, 2, n, n), dtype),
            }
        if self.method.screens:
            layout["last_strikes"] = ((*batch, 2 * n), REAL)
        if self.method.adapted:
            layout["last_adapted"] = ((*batch, adapted_size(n, self.model.readings)), dtype)
        if self.model.continuous and not self.model.is_linear:
            layout["last_time"] = (batch, REAL)
        return layout


def state_from(out: dict[str, Array], time: Instant | None = None) -> State:
    mean, cov = out["last_mean"], out["last_cov"]
    n = mean.shape[-1]
    if "last_time" in out:
        time = Instant(out["last_time"][()], time and time.date)
    fields = {
        "mean": read_only(mean),
        "cov": spread(read_only(cov), (*mean.shape, n)),
        **time_fields(time),
    }
    if "last_particles" in out:
        return ParticleState._of(
            **fields,
            particles=read_only(out["last_particles"]),
            _log_weights=out["last_log_weights"],
            _streams=out["last_streams"],
        )
    fields["_low_water"] = out["last_low_water"]
    if np.count_nonzero(out["last_factored"]):
        fields |= {"_factored": out["last_factored"], "_factors": out["last_factors"]}
    fields |= {
        f"_{name}": out[f"last_{name}"] for name in ("strikes", "adapted") if f"last_{name}" in out
    }
    return State._of(**fields)
