"""State estimation: write the model once in NumPy, run it at compiled speed."""

from . import control, fibonacci, models
from ._build import BuildInfo, build_info
from ._core import version as __version__
from ._errors import NumericalError
from ._kalman import KalmanFilter
from ._linear_model import LinearModel
from ._results import Estimates, Forecast, Simulation, State
from ._riccati import RiccatiRecursion, SteadyState, riccati_recursion, solve_dare, steady_state

__all__ = [
    "BuildInfo",
    "Estimates",
    "Forecast",
    "KalmanFilter",
    "LinearModel",
    "NumericalError",
    "RiccatiRecursion",
    "Simulation",
    "State",
    "SteadyState",
    "__version__",
    "build_info",
    "control",
    "fibonacci",
    "models",
    "riccati_recursion",
    "solve_dare",
    "steady_state",
]
