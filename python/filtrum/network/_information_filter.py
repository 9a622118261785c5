"""The information filter: one estimate from any number of sensors."""

from typing import Any

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import as_numbers_and_mask, read_only
from .._engine.description import Request
from .._engine.live import NO_STEPS_YET
from .._engine.problem import Problem
from .._labels.arrange import arrange
from .._results.estimates import State
from ._base import FusionFilter
from ._live import check_sensors, checked_start
from ._recorded import fuse, line_up, require_finite_or_missing, with_labels
from ._results import FusedEstimates, Information
from ._sensors import Model, Sensors, count_sensors


class InformationFilter(FusionFilter):
    """The Kalman filter in information form, in which the contributions of sensors add.

    On a `NonlinearModel` it is unscented, and every sensor of a step is linearised about the same
    prediction. Time grows linearly with the sensors. After any error the filter is as it was.

    Args:
        model: Its h or H, and its R, are those of one sensor.
        n_sensors: How many read at each step. `aux`, `H` or `R` also tell that. If none of the
            four is given there is one, and readings have no axis for it.
        aux: Each sensor's context for h, such as its position: (sensors,) or (sensors, k).
        H: Each sensor's own, for a linear model: (sensors, n) or (sensors, m, n).
        R: Likewise: (sensors,), (sensors, m) or (sensors, m, m). The last forms of these three may
            have (..., T) in front.
        sensing_range: Leave a reading out if the predicted target is further from its sensor.
        dims: For that: the first `dims` states are a position, as are the first `dims` of `aux`.
        alpha: As for `UnscentedKalmanFilter`; likewise `beta` and `kappa`.
    """

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(
        self,
        model: Model,
        n_sensors: int | None = None,
        *,
        aux: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        sensing_range: float | None = None,
        dims: int = 2,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self._choose(model, sensing_range, dims, alpha, beta, kappa)
        given = {"aux": aux, "H": H, "R": R}
        count = count_sensors(**given) if n_sensors is None else n_sensors
        self._sensors = None
        if count is not None or any(v is not None for v in (sensing_range, *given.values())):
            count = 1 if count is None else check.count("n_sensors", count, least=1)
            self._sensors = Sensors(model, count, self._reach, given)

    @property
    def n_sensors(self) -> int | None:
        """None if readings have no axis of sensors."""
        return None if self._sensors is None else self._sensors.count

    @property
    def x(self) -> Array:
        """The live mean, (n,)."""
        return read_only(self._live.core.mean())

    @property
    def P(self) -> Array:
        """The live covariance, (n, n); infinite where nothing is known yet."""
        return check.not_none("P", self._live.look("cov"))

    @property
    def information(self) -> Information:
        """The live estimate in information form."""
        return self._public(check.not_none("information", self._live.look("complete")))

    def _public(self, packed: Array) -> Information:
        return Information._unpacked(packed, self.x, getattr(self._model, "state_angles", ()))

    def reset(self, start: State | None = None) -> None:
        """Return the live filter to the model's prior, or move it to a result's `last`."""
        self._live.restart(checked_start(start, self._model.n_states))

    def predict(self, u: ArrayLike | None = None, dt: float | None = None) -> None:
        """Move the live state on by one step."""
        if self._direct_predict(u, dt, None) is None:
            self._live.advance(Request(True, False, u=u, dt=dt))

    def contribution(
        self,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        *,
        u: ArrayLike | None = None,
        sensor: Any = None,
    ) -> Information:
        """What one sensor's reading says, linearised about the live state, which it leaves alone.

        The arguments are those of `UnscentedKalmanFilter.update`. The filter's own `aux`, `H`, `R`
        and `sensing_range` play no part.
        """
        request = Request(False, True, z=z, R=R, H=H, u=u, aux=aux, sensor=sensor)
        return self._public(self._live.consider(request, ("news",))["news"])

    def add(self, information: Information) -> None:
        """Correct the live state by a contribution, or a sum of them."""
        states = len(check.instance("information", information, Information).vector)
        if states != self._model.n_states:
            raise ValueError(
                f"information is of {states} state(s), and the model has {self._model.n_states}"
            )
        live = self._live
        revision, known = live.core.revision(), check.not_none("information", live.look("complete"))
        live.update_with("total", known + information._packed(self.x), revision)

    def update(
        self,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        *,
        u: ArrayLike | None = None,
    ) -> None:
        """Add the contributions of all the sensors. `z` is (sensors, m), with NaN for a blind one.

        `R`, `H` and `aux` stand in for the filter's, for this reading only.
        """
        if self._direct_update(z, R, H, aux, u, None) is None:
            self._advance(Request(False, True, z, R, H, u, aux=aux))

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
    ) -> Array:
        """Predict, update, and return the mean as a new array."""
        if (mean := self._direct_step(z, u, dt, aux, None)) is not None:
            return mean
        return self._advance(Request(True, True, z, u=u, dt=dt, aux=aux))

    def _advance(self, request: Request) -> Array:
        live = self._live
        if self._sensors is None:
            return live.advance(request)
        sensors = self._sensors.replace(aux=request.aux, H=request.H, R=request.R)
        mean = live.advance(request, checked=(checked := check_sensors(live, sensors, request)))
        if request.H is request.R is None and self._sensors.at(0) is self._sensors:
            # Later readings of the same sensors need not come this way.
            example = None if sensors.example is None else sensors.example[()]
            again = live.for_core(request._replace(predict=False), checked)[2]
            live.core.stand(again, example, request.aux is not None)
        return mean

    def filter(
        self,
        z: ArrayLike,
        *,
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        update_first: bool = False,
        start: State | None = None,
        keep: Keep = "cov",
        threads: int | None = None,
        progress: Progress = False,
        on_error: OnError = "raise",
    ) -> FusedEstimates:
        """Estimate each state from the readings up to it. The live state is left alone.

        `z` is (..., T, sensors, m), and `mean` is (..., T, n). `aux`, `H` and `R` stand in for the
        filter's. The other arguments are those of `KalmanFilter.filter`.
        """
        common: dict[str, Any] = {"times": times, "update_first": update_first, "start": start}
        if self._sensors is not None:
            sensors = self._sensors.replace(aux=aux, H=H, R=R)
            problem = line_up(
                sensors, self._method, check.not_none("z", z), spread=False, u=u, **common
            )
        elif H is not None or R is not None:
            raise ValueError("H and R are given for each sensor; make the filter with n_sensors")
        else:
            given = arrange(z, self._model.n_readings, u=u, aux=aux, times=times)
            require_finite_or_missing(*as_numbers_and_mask("z", given.z))
            problem = Problem.of_readings(
                self._model, self._method.replace(), given.z, **common | given.beside
            )
            labels = given.labels(problem.arrays["z"].ndim - 2, state=self._model.state_names)
        result = fuse(problem, keep, threads=threads, progress=progress, on_error=on_error)
        if self._sensors is None:
            result._fields |= labels
            return result
        return with_labels(result, z, times, self._model.state_names)

    def _options(self) -> dict[str, Any]:
        own = {"n_sensors": self._sensors.count, **self._sensors.given} if self._sensors else {}
        return own | super()._options()

    def _live_state(self) -> Any:
        if not self._lives:
            return None
        state, (step, *_, dt) = self._live.snapshot(keeps_time=True)
        return state, step, dt

    def _resume(self, live: Any) -> None:
        self._live.restart(live[0], (live[1], *NO_STEPS_YET[1:5], live[2]))
