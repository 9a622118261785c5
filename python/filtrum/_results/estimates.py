"""What filters return."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, is_lazy, spread, without_repeats
from .._base.clock import Instant, instant_in, time_fields
from .._base.fields import Field
from .._base.storage import unpack_read_only
from .labelled import Labelled
from .record import Computable, Unpackable


class _Gaussian(Computable):
    __slots__ = ()

    mean = Field[Array]("The mean of the state, (..., n).")
    cov = Field[Array](
        "The covariance of the state, (..., n, n); infinite where a state is still diffuse.",
        'keep="cov"',
    )

    @property
    def var(self) -> Array:
        """The diagonal of `cov`, (..., n)."""
        if "cov" in self._fields:
            return np.diagonal(self.cov, axis1=-2, axis2=-1).real
        return self._array("var", 'keep="var" or keep="cov"')

    @property
    def std(self) -> Array:
        """The square root of `var`."""
        if is_lazy(var := self.var):
            return var**0.5
        return spread(np.sqrt(without_repeats(var)), var.shape)


class State(_Gaussian):
    """A filter's belief at one moment, for any number of series: a result's `last`.

    Pass it as `start` to continue. One that comes from a filter also holds the square-root
    factors behind `cov`, so that nothing is lost between chunks.

    Args:
        mean: (..., n).
        cov: A scalar, n variances or (..., n, n). An infinite variance makes a state diffuse.
        time: When it holds, as a number or a date, if the run that continues from it has `times`.
    """

    __module__ = "filtrum"
    __slots__ = ()

    time = Field[Any]("The time of each series, (...), or None if the run kept no clock.")

    def __init__(self, mean: ArrayLike, cov: ArrayLike, time: ArrayLike | None = None) -> None:
        given = np.atleast_1d(as_numbers("mean", mean))
        states = check.count("the length of mean", given.shape[-1], least=1)
        x = check.mean("mean", given, states)
        P = check.covariance("cov", cov, states, may_be_infinite=True)
        when = None if time is None else Instant.of("time", time)
        batch = check.common_shape(
            {"mean": x.shape[:-1], "cov": P.shape[:-2], "time": when.seconds.shape if when else ()},
            "series axes",
        )
        self._fields = {
            "mean": np.broadcast_to(x, (*batch, states)),
            "cov": np.broadcast_to(P, (*batch, states, states)),
            **time_fields(when and when.spread(batch)),
        }

    @property
    def _instant(self) -> Instant | None:
        return instant_in(self._fields)

    def _for_each_series(self) -> dict[str, Any]:
        fields = dict(self._fields)
        if "_low_water" in fields:
            *batch, n = fields["mean"].shape
            factors = fields.get("_factors", np.zeros((), fields["mean"].dtype))
            fields["_low_water"] = np.broadcast_to(fields["_low_water"], (*batch, n))
            fields["_factored"] = np.broadcast_to(fields.get("_factored", False), batch)
            fields["_factors"] = np.broadcast_to(factors, (*batch, 2, n, n))
        return fields

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._fields = unpack_read_only(stored)


class Estimates(_Gaussian, Labelled):
    """The result of `filter` or `smooth`. Arrays have a step axis: `mean` is (..., T, n).

    When all series share one covariance recursion, their covariances are a read-only view of it.
    """

    __module__ = "filtrum"
    __slots__ = ()

    loglik = Field[Any](
        "The log-likelihood of this call's readings, (...); a float for one series."
    )
    ok = Field[Any](
        'Whether each series ran to its end, (...). False only with ``on_error="mask"``.'
    )
    last = Field[State]("The state after the last reading.")
    predicted_mean = Field[Array]("The mean before each reading, (..., T, n).", "details=True")
    predicted_cov = Field[Array](
        "The covariance before each reading, (..., T, n, n).", "details=True"
    )
    predicted_reading = Field[Array](
        "The mean of each reading before it was seen, (..., T, m).", "details=True"
    )
    innovation = Field[Array](
        "Each reading less `predicted_reading`, (..., T, m); NaN where it is missing.",
        "details=True",
    )
    innovation_cov = Field[Array](
        "The covariance of a whole reading about its prediction, (..., T, m, m).", "details=True"
    )
    nis = Field[Array](
        "The normalised innovation squared of the components present, (..., T); 0 if none.",
        "details=True",
    )
    R = Field[Array](
        "The R that had been learnt after each reading, (..., T, m, m).",
        "details=True to a filter that adapts it",
    )
    Q = Field[Array](
        "Likewise the Q, for a step like that one, (..., T, n, n).",
        "details=True to a filter that adapts it",
    )

    @property
    def weight(self) -> Array:
        """What each reading's noise was divided by, (..., T): 0 if rejected, 1 unless `robust`."""
        if "weight" in self._fields:
            return self._array("weight")
        return np.broadcast_to(1.0, self._array("nis", "details=True").shape)

    @property
    def rejected(self) -> Array:
        """Whether the gate left each reading out, (..., T)."""
        rejected: Array = self.weight == 0
        return rejected


class Forecast(_Gaussian, Labelled):
    """The result of `forecast`: the state, and the reading, at each future step."""

    __module__ = "filtrum"
    __slots__ = ()

    reading_mean = Field[Array]("(..., T, m).", "a model with an R")
    reading_cov = Field[Array]("(..., T, m, m), with the sensor's noise.", "a model with an R")


class Simulation(Unpackable):
    """The result of `simulate`. It unpacks as ``states, readings``."""

    __module__ = "filtrum"
    __slots__ = ()

    states = Field[Array]("(..., T, n).")
    readings = Field[Array]("(..., T, m).")
