"""A wheeled robot that follows a reference measured with noise, after Cao, Zhao and Wu (2011).

A pose is ``(x, y, heading)``, and a robot's state is that with its speed and turn rate. Units are
SI, and angles are radians, anticlockwise.
"""

from ._drive import DiffDrive
from ._paths import arc, poses_along
from ._simulate import Run, simulate
from ._tracker import Command, Tracker

__all__ = ["Command", "DiffDrive", "Run", "Tracker", "arc", "poses_along", "simulate"]
