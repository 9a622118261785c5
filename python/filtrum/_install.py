"""Where the C++ headers and their CMake package are."""

import os

from . import _core

_FOLDER = os.path.dirname(_core.__file__)


def get_include() -> str:
    """The folder to add to a C or C++ include path, for ``<filtrum/...>``. C++ also needs Eigen."""
    return os.path.join(_FOLDER, "include")


def cmake_dir() -> str:
    return os.path.join(_FOLDER, "share", "cmake", "filtrum")
