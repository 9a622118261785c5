import os
from pathlib import Path

import pytest

# These compile, start processes, or take long over kernels that other tests run on every set.
ONCE = (
    "ecosystem",
    "embedding",
    "engine",
    "promises",
    "released",
    "test_arguments.py",
    "test_check.py",
    "test_demodulate.py",
    "test_diagnostics.py",
    "test_diffuse.py",
    "test_docs.py",
    "test_examples.py",
    "test_fibonacci.py",
    "test_fit.py",
    "test_foreign.py",
    "test_long_runs.py",
    "test_processes.py",
    "test_report.py",
    "test_resources.py",
    "test_scenarios.py",
    "test_spectral.py",
    "test_transport.py",
    "test_uwb.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {item.path.name, item.path.parent.name} & set(ONCE):
            item.add_marker("once")
        bounds_memory = "PEAK" in item.function.__code__.co_names or "client" in item.fixturenames
        if bounds_memory and "FILTRUM_SANITIZED" in os.environ:
            item.add_marker(pytest.mark.skip(reason="a sanitizer holds on to freed memory"))


@pytest.fixture(params=["standard", "sqrt"])
def form(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("FILTRUM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set FILTRUM_DATA to the folder of real recordings")
    return Path(folder)
