"""Plots of results, with Matplotlib (the ``plot`` extra).

Each draws on `ax`, or on a new figure, and returns the axes. `series` picks one of a batch, a
state may be given by its name, and steps are placed by `times` or else by the input's labels.
"""

from ._estimates import density, estimate, innovations, particles, track
from ._systems import fringes, height_map, network

__all__ = [
    "density",
    "estimate",
    "fringes",
    "height_map",
    "innovations",
    "network",
    "particles",
    "track",
]
