"""Errors and warnings, and how they are worded."""

from . import _core
from ._typing import Shape


class NumericalError(ArithmeticError):
    """The arguments were valid, but the computation could not give a meaningful answer.

    Attributes:
        series: The index of the series that failed; ``()`` if there is only one.
        step: The step at which it failed, counted from 0.
    """

    __module__ = "filtrum"

    def __init__(self, message: str, series: Shape = (), step: int | None = None) -> None:
        super().__init__(message)
        self.series = series
        self.step = step


class TracingWarning(UserWarning):
    """A model function could not be traced. It gives the right answer, through Python, slowly."""

    __module__ = "filtrum"


_CAUSES = {
    _core.MEAN_NOT_FINITE: (
        "the mean overflowed. The usual cause is an unstable state that the readings do not "
        "hold back, or readings near the limit of double precision"
    ),
    _core.COVARIANCE_OVERFLOW: (
        "the covariance overflowed. The usual cause is an unstable state that no reading "
        "observes, or a long gap in an unstable model"
    ),
    _core.PRECISION_LOST: (
        "a reading fixed a combination of states 1e10 times more finely than the states themselves "
        "are known, which double precision cannot hold. The usual cause is a diffuse or huge P0 "
        "with first readings that barely tell the states apart, as with slow seasonal terms or "
        "regressors far from zero; give P0 finite variances, such as 1e7 times R, or centre the "
        "regressors"
    ),
    _core.CONTRADICTION: (
        "a reading differs from a value that the model predicts with certainty. The usual cause "
        "is R = 0 where Q and P0 leave no doubt either; give R or Q some variance"
    ),
    _core.MOTION_NOT_FINITE: (
        "f or its slope is not finite. The usual cause is a state outside its domain, as in the "
        "root of a negative number or a division by zero, at the mean or at a sigma point"
    ),
    _core.SENSOR_NOT_FINITE: (
        "h or its slope is not finite for a component that was read. The usual cause is a NaN in "
        "aux, or a state outside its domain, as in the bearing of a target at the sensor, at the "
        "mean or at a sigma point"
    ),
    _core.NOISE_NOT_COVARIANCE: (
        "the function Q gave a matrix that is not finite, symmetric and positive semidefinite"
    ),
}


def numerical_error(failure: int, series: Shape, step: int) -> NumericalError:
    """The error for a failure code of the core."""
    where = f"step {step}"
    if series:
        where = f"series {series[0] if len(series) == 1 else series}, {where}"
    return NumericalError(f"at {where}, {_CAUSES[failure]}", series, step)
