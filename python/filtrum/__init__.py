"""State estimation: write the model once in NumPy, run it at compiled speed."""

from . import models
from ._build import BuildInfo, build_info
from ._core import version as __version__
from ._errors import NumericalError
from ._kalman import KalmanFilter
from ._linear_model import LinearModel
from ._results import Estimates, Forecast, Simulation, State

__all__ = [
    "BuildInfo",
    "Estimates",
    "Forecast",
    "KalmanFilter",
    "LinearModel",
    "NumericalError",
    "Simulation",
    "State",
    "__version__",
    "build_info",
    "models",
]
