"""Errors and warnings, and how they are worded."""

import os
import sys
import warnings
from contextvars import ContextVar
from types import CodeType, FrameType

from .._build import _core
from .aliases import Shape

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# The first series and step of the block that is running, if it is part of a lazy result.
ORIGIN: ContextVar[Shape] = ContextVar("origin", default=())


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


class CollapseWarning(RuntimeWarning):
    """One particle took all the weight, so the estimate's spread means nothing there."""

    __module__ = "filtrum"


class ConvergenceWarning(RuntimeWarning):
    """A fit stopped short of a maximum, or a series was cut before it had settled."""

    __module__ = "filtrum"


COLLAPSED = _core.FAILURES.index("Collapsed")
_CAUSES = {
    "MeanNotFinite": (
        "the mean overflowed. The usual cause is an unstable state that the readings do not "
        "hold back, or readings near the limit of double precision"
    ),
    "CovarianceOverflow": (
        "the covariance overflowed. The usual cause is an unstable state that no reading "
        "observes, or a long gap in an unstable model"
    ),
    "PrecisionLost": (
        "a reading fixed a combination of states 1e10 times more finely than the states themselves "
        "are known, which double precision cannot hold. The usual cause is a diffuse or huge P0 "
        "with first readings that barely tell the states apart, as with slow seasonal terms or "
        "regressors far from zero; give P0 finite variances, such as 1e7 times R, or centre the "
        "regressors"
    ),
    "Contradiction": (
        "a reading differs from a value that the model predicts with certainty. The usual cause "
        "is R = 0 where Q and P0 leave no doubt either; give R or Q some variance"
    ),
    "MotionNotFinite": (
        "f or its slope is not finite. The usual cause is a state outside its domain, as in the "
        "root of a negative number or a division by zero, at the mean or at a sigma point"
    ),
    "SensorNotFinite": (
        "h or its slope is not finite for a component that was read. The usual cause is a NaN in "
        "aux, or a state outside its domain, as in the bearing of a target at the sensor, at the "
        "mean or at a sigma point"
    ),
    "NoiseNotCovariance": (
        "the function Q gave a matrix that is not finite, symmetric and positive semidefinite"
    ),
    "ParticlesNotFinite": (
        "a particle is not finite. The usual cause is an unstable model, or a state outside the "
        "domain of its transition"
    ),
    "LikelihoodNotFinite": (
        "a particle's log-likelihood is NaN or +inf. The usual cause is a state outside the domain "
        "of the function, or a NaN in z or aux; return -inf for a state that is impossible"
    ),
    "NoWeight": (
        "the weights collapsed: no particle could have given the reading. The usual cause is an "
        "outlier under bounded noise, or too few particles"
    ),
    "ExactReading": (
        "R is singular, so no particle could have given the reading exactly; give it some variance"
    ),
    "ExactSensor": (
        "R is singular, so the reading holds infinite information; give it some variance"
    ),
    "CovarianceSingular": (
        "the covariance is singular, or too nearly so to be inverted. The usual cause is a state "
        "that neither P0 nor Q gives any variance, or a huge P0 in a nonlinear model"
    ),
    "InformationSingular": (
        "the information is not positive definite, or too nearly singular to be inverted. The "
        "usual cause is too few Chebyshev rounds, or a reading 1e5 times finer than the prediction"
    ),
    "MotionSingular": (
        "F is singular while a state is still unknown, which the information form cannot predict; "
        "give P0 finite variances"
    ),
    "FarFromOrigin": (
        "the state is so far from the origin, and so unevenly known, that the information form "
        "would lose its mean in rounding; count from a point near it"
    ),
    "AllForgot": (
        "no node has an estimate left, and a nonlinear model cannot start without one. The cause "
        "is that all the nodes that had one were down at once"
    ),
}


def where_in_run(series: Shape, step: int) -> str:
    if len(origin := ORIGIN.get()) == len(series) + 1:
        series, step = tuple(map(sum, zip(series, origin, strict=False))), step + origin[-1]
    where = f"step {step}"
    if series:
        where = f"series {series[0] if len(series) == 1 else series}, {where}"
    return where


def numerical_error(failure: int, series: Shape, step: int, place: str = "") -> NumericalError:
    """The error for a failure code of the core. `place` names a node or a sensor."""
    where = f"{where_in_run(series, step)}{place and ', ' + place}"
    return NumericalError(f"at {where}, {_CAUSES[_core.FAILURES[failure]]}", series, step)


def warn(message: str, category: type[Warning]) -> None:
    """From the user's line that called into the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and is_ours(frame.f_code):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def is_ours(code: CodeType) -> bool:
    return code.co_filename.startswith(_PACKAGE)


def warn_of_collapse(series: Shape, step: int, others: int = 0) -> None:
    warn(
        f"at {where_in_run(series, step)}{f' and {others} more' if others else ''}, the weights "
        "collapsed onto one particle. The usual cause is an outlier, or a sensor far more precise "
        "than the prediction; use more particles, or heavier-tailed noise",
        CollapseWarning,
    )
