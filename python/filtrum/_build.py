"""What is installed beside the core: the kernel library, chosen on import, and the C++ headers."""

import os
from typing import NamedTuple

from . import _core as _core  # Others take it from here, so that it has its kernels.

_FOLDER = os.path.dirname(_core.__file__)


class BuildInfo(NamedTuple):
    """What `build_info` returns."""

    version: str
    simd: str
    """The instruction set in use."""
    available: tuple[str, ...]
    """The instruction sets that are both built and supported by this processor."""
    lanes: int
    """How many series one instruction works on."""
    eigen: str
    compiler: str


def _load() -> BuildInfo:
    libraries = {
        name: path
        for name in _core.supported_instruction_sets()
        if os.path.exists(path := os.path.join(_FOLDER, f"_kernels_{name}.so"))
    }
    if not libraries:
        raise ImportError(
            f"{_FOLDER} holds no kernel library for this processor; reinstall filtrum"
        )
    chosen = os.environ.get("FILTRUM_SIMD", "").strip().lower() or list(libraries)[-1]
    if chosen not in libraries:
        raise ImportError(
            f"FILTRUM_SIMD is {chosen!r}, but this processor and build offer {', '.join(libraries)}"
        )
    facts = _core.load_kernels(os.fsencode(libraries[chosen]))
    return BuildInfo(version=_core.version, simd=chosen, available=tuple(libraries), **facts)


_INFO = _load()


def build_info() -> BuildInfo:
    """Tell which instruction set is in use, and what the library was built with."""
    return _INFO


def get_include() -> str:
    """The folder to add to a C or C++ include path, for ``<filtrum/...>``. C++ also needs Eigen."""
    return os.path.join(_FOLDER, "include")


def cmake_dir() -> str:
    return os.path.join(_FOLDER, "share", "cmake", "filtrum")
