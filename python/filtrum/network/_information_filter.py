"""The information filter: one estimate from any number of sensors."""

from typing import Any

from .._base import check
from .._base.aliases import Array, ArrayLike, Keep, OnError, Progress
from .._base.arrays import as_numbers_and_mask, read_only
from .._engine.problem import Problem
from .._labels.arrange import arrange
from .._models.requests import Request
from .._results.estimates import State
from ._base import FusionFilter
from ._local import Held, Local
from ._recorded import Fusion, line_up, require_finite_or_missing, with_labels
from ._results import FusedEstimates, Information, information_in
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
    __slots__ = ("_held_or_none", "_local_or_none", "_sensors")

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
        self._set_up(model, sensing_range, dims, alpha, beta, kappa)
        given = {"aux": aux, "H": H, "R": R}
        count = count_sensors(**given) if n_sensors is None else n_sensors
        self._sensors = None
        if count is not None or any(v is not None for v in (sensing_range, *given.values())):
            count = 1 if count is None else check.count("n_sensors", count, least=1)
            self._sensors = Sensors(model, count, self._reach, given)
        self._local_or_none: Local | None = None
        self._held_or_none: Held | None = None

    @property
    def n_sensors(self) -> int | None:
        """None if readings have no axis of sensors."""
        return None if self._sensors is None else self._sensors.count

    @property
    def _local(self) -> Local:
        if self._local_or_none is None:
            self._local_or_none = Local(self._model, self._method)
        return self._local_or_none

    @property
    def _held(self) -> Held:
        return self._held_or_none or self._local.begin()

    @property
    def x(self) -> Array:
        """The live mean, (n,)."""
        return read_only(self._local.mean(self._held))

    @property
    def P(self) -> Array:
        """The live covariance, (n, n); infinite where nothing is known yet."""
        return self._local.cov(self._held)

    @property
    def information(self) -> Information:
        """The live estimate in information form."""
        with self._turns:
            held = self._local.complete(self._held)
        return self._public(information_in(held.row, self._model.n_states), held)

    def _public(self, packed: Array, held: Held) -> Information:
        angles = getattr(self._model, "state_angles", ())
        return Information._unpacked(packed, self._local.mean(held), angles)

    def reset(self, start: State | None = None) -> None:
        """Return the live filter to the model's prior, or move it to a result's `last`."""
        with self._turns:
            self._held_or_none = self._local.begin(start)

    def predict(self, u: ArrayLike | None = None, dt: float | None = None) -> None:
        """Move the live state on by one step."""
        with self._turns:
            self._held_or_none = self._local.predict(self._held, u, dt)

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
        with self._turns:
            return self._public(self._local.contribute_one(self._held, request), self._held)

    def add(self, information: Information) -> None:
        """Correct the live state by a contribution, or a sum of them."""
        states = len(check.instance("information", information, Information).vector)
        if states != self._model.n_states:
            raise ValueError(
                f"information is of {states} state(s), and the model has {self._model.n_states}"
            )
        with self._turns:
            held = self._local.complete(self._held)
            self._held_or_none = self._local.add(held, information._packed(self._local.mean(held)))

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
        with self._turns:
            held = self._local.complete(self._held)
            self._held_or_none = self._updated(held, Request(False, True, z, R, H, u, aux=aux))

    def step(
        self,
        z: ArrayLike | None,
        u: ArrayLike | None = None,
        dt: float | None = None,
        aux: ArrayLike | None = None,
    ) -> Array:
        """Predict, update, and return the mean as a new array."""
        with self._turns:
            request = Request(False, True, z, u=None if self._local.model.is_linear else u, aux=aux)
            self._held_or_none = held = self._updated(
                self._local.predict(self._held, u, dt), request
            )
        return self._local.mean(held)

    def _updated(self, held: Held, request: Request) -> Held:
        if self._sensors is None:
            return self._local.add(held, self._local.contribute_one(held, request))
        sensors = self._sensors.replace(aux=request.aux, H=request.H, R=request.R)
        return self._local.add(
            held, self._local.contribute_all(held, sensors, request.z, request.u)[0]
        )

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
            fusion = line_up(
                sensors, self._method, check.not_none("z", z), spread=False, u=u, **common
            )
        elif H is not None or R is not None:
            raise ValueError("H and R are given for each sensor; make the filter with n_sensors")
        else:
            given = arrange(z, self._model.n_readings, u=u, aux=aux, times=times)
            require_finite_or_missing(*as_numbers_and_mask("z", given.z))
            arguments = common | given.beside
            problem = Problem.of_readings(self._model, given.z, method=self._method, **arguments)
            labels = given.labels(problem.arrays["z"].ndim - 2, state=self._model.state_names)
            fusion = Fusion(problem, 1, {}, start, spread=False)
        result = fusion.run(keep=keep, threads=threads, progress=progress, on_error=on_error)
        if self._sensors is None:
            result._fields |= labels
            return result
        return with_labels(result, z, times, self._model.state_names)

    def _options(self) -> dict[str, Any]:
        own = {"n_sensors": self._sensors.count, **self._sensors.given} if self._sensors else {}
        return own | super()._options()

    def _live_state(self) -> Any:
        held = self._held_or_none
        return held and (self._local.state(held), held.step, held.dt)

    def _restore(self, model: Model, options: dict[str, Any], live: Any) -> None:
        InformationFilter.__init__(self, model, **options)
        if live is not None:
            self._held_or_none = self._local.begin(live[0])._replace(step=live[1], dt=live[2])
