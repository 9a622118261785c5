"""State estimation: write the model once in NumPy, run it at compiled speed."""

from . import control, fibonacci, models
from ._build import BuildInfo, build_info
from ._core import version as __version__
from ._errors import NumericalError, TracingWarning
from ._kalman import KalmanFilter
from ._linear_model import LinearModel
from ._method import StudentT
from ._nonlinear_filters import ExtendedKalmanFilter, UnscentedKalmanFilter
from ._nonlinear_model import NonlinearModel
from ._program.c_function import CFunction
from ._results import Estimates, Forecast, Simulation, State
from ._riccati import RiccatiRecursion, SteadyState, riccati_recursion, solve_dare, steady_state
from ._sensor import Sensor

__all__ = [
    "BuildInfo",
    "CFunction",
    "Estimates",
    "ExtendedKalmanFilter",
    "Forecast",
    "KalmanFilter",
    "LinearModel",
    "NonlinearModel",
    "NumericalError",
    "RiccatiRecursion",
    "Sensor",
    "Simulation",
    "State",
    "SteadyState",
    "StudentT",
    "TracingWarning",
    "UnscentedKalmanFilter",
    "__version__",
    "build_info",
    "control",
    "fibonacci",
    "models",
    "riccati_recursion",
    "solve_dare",
    "steady_state",
]
