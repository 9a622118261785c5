"""State estimation: write the model once in NumPy, run it at compiled speed."""

import importlib as _importlib
import typing as _t

from . import models
from ._build import BuildInfo, build_info
from ._core import version as __version__
from ._errors import CollapseWarning, ConvergenceWarning, NumericalError, TracingWarning
from ._install import get_include
from ._kalman import KalmanFilter
from ._linear_model import LinearModel
from ._method import SageHusa, StudentT
from ._nonlinear_filters import ExtendedKalmanFilter, UnscentedKalmanFilter
from ._nonlinear_model import NonlinearModel
from ._particle_filter import ParticleFilter
from ._particle_results import ParticleEstimates, ParticleState
from ._program.c_function import CFunction
from ._results import Estimates, Forecast, Simulation, State
from ._riccati import RiccatiRecursion, SteadyState, riccati_recursion, solve_dare, steady_state
from ._sampled_model import SampledModel
from ._selection import KeepBest, KeepLikely, Resample
from ._sensor import Sensor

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
    "Timeline": "._timeline",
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
    from ._fit import Fit, fit
    from ._timeline import Timeline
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
