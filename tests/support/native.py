"""Compiles C++ and Cython against the installed package, as a user would."""

import importlib
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import filtrum as ft

EIGEN = Path(find_spec("eigency").origin).parent / "eigen"
INCLUDES = [f"-I{ft.get_include()}", "-isystem", EIGEN]
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]


def run(*command, **options):
    """It must succeed. Returns what it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def cython_module(source, folder):
    code = folder / f"{source.stem}.c"
    run(sys.executable, "-m", "cython", "-3", source, "-o", code)
    library = folder / f"{source.stem}{sysconfig.get_config_var('EXT_SUFFIX')}"
    python = sysconfig.get_path("include")
    run(
        "cc", "-O2", "-shared", "-fPIC", f"-I{ft.get_include()}", f"-I{python}", code, "-o", library
    )
    sys.path.insert(0, str(folder))
    try:
        return importlib.import_module(source.stem)
    finally:
        sys.path.remove(str(folder))
