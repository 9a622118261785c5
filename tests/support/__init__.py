"""Slow, obvious methods and random problems that the tests compare the library with."""

import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import numpy as np

ROOT = Path(__file__).parents[2]


def assert_close(actual, expected, tolerance=1e-10):
    """Agreement relative to the largest expected value, with exactly the same shape."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def assert_same_belief(result, mean, cov, tolerance=1e-9):
    """Agreement in units of each state's own deviation, at every step."""
    assert result.mean.shape == mean.shape
    assert result.cov.shape == cov.shape
    std = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))
    assert np.all(np.abs(result.mean - mean) <= tolerance * (std + np.abs(mean)))
    assert np.all(np.abs(result.cov - cov) <= tolerance * std[..., :, None] * std[..., None, :])


def run_python(*arguments, code=None, **options):
    """Run a fresh interpreter, which must succeed, and return what it printed."""
    command = [sys.executable, *(("-c", dedent(code)) if code else ()), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
