"""Exact nonlinear filters for a positive or bounded signal, after Wong (1981)."""

from . import _fit  # noqa: F401 (It registers the filter with `fit`.)
from ._filter import SpectralFilter
from ._lattice import LatticeEstimates, WienerLattice
from ._posterior import Posterior, SpectralEstimates
from ._process import Process
from ._processes import (
    CoxIngersollRoss,
    Hermite,
    Jacobi,
    Laguerre,
    OrnsteinUhlenbeck,
    WrightFisher,
)

__all__ = [
    "CoxIngersollRoss",
    "Hermite",
    "Jacobi",
    "Laguerre",
    "LatticeEstimates",
    "OrnsteinUhlenbeck",
    "Posterior",
    "Process",
    "SpectralEstimates",
    "SpectralFilter",
    "WienerLattice",
    "WrightFisher",
]
