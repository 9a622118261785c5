"""Interferometric fringes, ``background + amplitude * cos(phase)``, after Volynsky et al. (2014).

Frequencies are in cycles a sample, and phases in radians.
"""

from ._demodulate import Demodulation, demodulate
from ._height_map import height_map
from ._heights import HeightMap
from ._models import model
from ._tracker import Tracker

__all__ = ["Demodulation", "HeightMap", "Tracker", "demodulate", "height_map", "model"]
