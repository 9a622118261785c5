import os
from pathlib import Path

import pytest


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
