"""Adds a filter by the recipe in the architecture page, and sees what the engine gives it."""

import ctypes
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from alpha_beta import AlphaBetaFilter

import filtrum as ft
from support import ROOT, assert_close
from support.native import INCLUDES, WARNINGS, run

HERE = Path(__file__).parent
ALPHA, BETA, DT = 0.5, 0.1, 0.25


@pytest.fixture(scope="module", autouse=True)
def _registered(tmp_path_factory):
    """Stands for the build, which would take the file into the kernel library itself."""
    library, kernels = tmp_path_factory.mktemp("filter") / "alpha_beta.so", ROOT / "csrc/kernels"
    installed = Path(ft.get_include()).parent / f"_kernels_{ft.build_info().simd}.so"
    sources = (
        HERE / "alpha_beta.cpp",
        *(kernels / f"engine/{s}.cpp" for s in ("transfer", "workers")),
    )
    (unit := library.with_suffix(".cpp")).write_text("".join(f'#include "{s}"\n' for s in sources))
    options = "-std=c++17", "-shared", "-fPIC", "-fvisibility=hidden", f"-I{kernels}"
    run("c++", *options, *INCLUDES, *WARNINGS, unit, installed, "-o", library)
    ctypes.CDLL(library)


@pytest.fixture
def tracker():
    model = ft.models.constant_velocity(1, q=1, r=1, dt=DT).replace(x0=[1, 2], P0=1)
    return AlphaBetaFilter(model, ALPHA, BETA)


def readings(*shape):
    rng = np.random.default_rng(0)
    z = rng.normal(size=shape).cumsum(-1)
    return np.where(rng.random(shape) < 0.2, np.nan, z)


def by_hand(z, lengths=DT):
    x, v, means = 1, 2, []
    for reading, dt in zip(z, np.broadcast_to(lengths, len(z)), strict=True):
        x += dt * v
        if not np.isnan(reading):
            x, v = x + ALPHA * (reading - x), v + (BETA / dt * (reading - x) if dt else 0)
        means.append((x, v))
    return np.array(means)


def test_batches_gaps_and_threads(tracker):
    z = readings(3, 7, 300)
    expected = [[by_hand(one) for one in row] for row in z]
    masked = np.ma.array(np.nan_to_num(z), mask=np.isnan(z))
    for given, threads in (z, 1), (z, 2), (masked, None):
        assert_close(tracker.filter(given[..., None], threads=threads).mean, expected)
    assert_close(
        tracker.filter(da.from_array(z[..., None], (1, 4, -1, 1))).mean.compute(), expected
    )
    assert_close(tracker.filter(z[0, 0] * 1j).mean, by_hand(z[0, 0] * 1j))


def test_labels_and_dates(tracker):
    lengths = np.r_[0, np.random.default_rng(1).integers(1, 5, 19)]
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(lengths.cumsum(), "s")
    z = pd.Series(readings(20), dates)
    frame = tracker.filter(z, times=dates).to_pandas()
    assert frame.index.equals(dates)
    assert_close(frame[list(tracker.model.state_names)], by_hand(z.to_numpy(), lengths))


def test_live_chunks_and_pickles(tracker):
    z = readings(30)
    first = pickle.loads(pickle.dumps(tracker.filter(z[:10])))
    assert_close(tracker.filter(z[10:], start=first.last).mean, by_hand(z)[10:])
    means = [tracker.step(reading) for reading in z[:10]]
    copy = pickle.loads(pickle.dumps(tracker))
    assert_close(means + [copy.step(reading) for reading in z[10:]], by_hand(z))


def test_failures_are_undone_or_masked(tracker):
    tracker.x = before = [-1e308, 0]
    with pytest.raises(ft.NumericalError):
        tracker.step(1e308)
    assert_close(tracker.x, before)
    result = tracker.filter([[[1], [2]], [[1], [np.inf]]], on_error="mask")
    assert result.ok.tolist() == [True, False]
    assert np.isnan(result.mean).any(-1).tolist() == [[False, False], [False, True]]


def test_the_architecture_page_shows_this_very_filter():
    page = (ROOT / "docs/architecture.md").read_text()
    assert (HERE / "alpha_beta.cpp").read_text() in page
    assert (HERE / "alpha_beta.py").read_text().partition("\n\n\n")[2] in page
