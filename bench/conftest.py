"""Adds what is not a race to pytest-benchmark's JSON, from which `report` takes everything."""

import os
from importlib import metadata

import pytest

# Thread pools read these when they are first imported.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu")

PACKAGES = [
    "numpy",
    "scipy",
    "filterpy",
    "fast-kalman",
    "opencv-python-headless",
    "statsmodels",
    "simdkalman",
    "dynamax",
    "jax",
    "numba",
    "pykalman",
]
FINDINGS = {}


@pytest.fixture
def record():
    """Keeps a value under a topic and a name."""
    return lambda topic, name, value: FINDINGS.setdefault(topic, {}).update({name: value})


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::DeprecationWarning")  # Raised by peers.


def pytest_benchmark_update_json(output_json):
    import filtrum as ft

    versions = {name: metadata.version(name) for name in PACKAGES}
    output_json["filtrum"] = FINDINGS | {"build": ft.build_info()._asdict(), "versions": versions}
