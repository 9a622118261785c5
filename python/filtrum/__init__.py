"""State estimation: write the model once in NumPy, run it at compiled speed."""

import importlib as _importlib
import typing as _t

from . import models
from ._base.errors import CollapseWarning, ConvergenceWarning, NumericalError, TracingWarning
from ._build import BuildInfo, build_info, get_include
from ._core import version as __version__
from ._filters.kalman import KalmanFilter
from ._filters.nonlinear import ExtendedKalmanFilter, UnscentedKalmanFilter
from ._filters.particle import ParticleFilter
from ._filters.selection import KeepBest, KeepLikely, Resample
from ._filters.settings import SageHusa, StudentT
from ._models.linear import LinearModel
from ._models.nonlinear import NonlinearModel
from ._models.sampled import SampledModel
from ._models.sensor import Sensor
from ._program.c_function import CFunction
from ._results.estimates import Estimates, Forecast, Simulation, State
from ._results.particle import ParticleEstimates, ParticleState
from ._riccati.filtering import (
    RiccatiRecursion,
    SteadyState,
    riccati_recursion,
    solve_dare,
    steady_state,
)

# These are imported on first use, which keeps `import filtrum` quick.
_LATER = {
    "control": ".control",
    "diagnostics": ".diagnostics",
    "fibonacci": ".fibonacci",
    "fringes": ".fringes",
    "network": ".network",
    "pearson": ".pearson",
    "plot": ".plot",
    "robot": ".robot",
    "Timeline": "._filters.timeline",
    "export_cpp": "._export",
    "Fit": "._fit",
    "fit": "._fit",
    "FusedEstimates": ".network._results",
    "Information": ".network._results",
    "InformationFilter": ".network._information_filter",
}

if _t.TYPE_CHECKING:
    from . import control, diagnostics, fibonacci, fringes, network, pearson, plot, robot
    from ._export import export_cpp
    from ._filters.timeline import Timeline
    from ._fit import Fit, fit
    from .network._information_filter import InformationFilter
    from .network._results import FusedEstimates, Information
else:

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'filtrum' has no attribute {name!r}")
        module = _importlib.import_module(_LATER[name], __name__)
        return module if _LATER[name] == f".{name}" else getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


__all__ = [
    "BuildInfo",
    "CFunction",
    "CollapseWarning",
    "ConvergenceWarning",
    "Estimates",
    "ExtendedKalmanFilter",
    "Fit",
    "Forecast",
    "FusedEstimates",
    "Information",
    "InformationFilter",
    "KalmanFilter",
    "KeepBest",
    "KeepLikely",
    "LinearModel",
    "NonlinearModel",
    "NumericalError",
    "ParticleEstimates",
    "ParticleFilter",
    "ParticleState",
    "Resample",
    "RiccatiRecursion",
    "SageHusa",
    "SampledModel",
    "Sensor",
    "Simulation",
    "State",
    "SteadyState",
    "StudentT",
    "Timeline",
    "TracingWarning",
    "UnscentedKalmanFilter",
    "__version__",
    "build_info",
    "control",
    "diagnostics",
    "export_cpp",
    "fibonacci",
    "fit",
    "fringes",
    "get_include",
    "models",
    "network",
    "pearson",
    "plot",
    "riccati_recursion",
    "robot",
    "solve_dare",
    "steady_state",
]
