"""Particle filters as they are written without filtrum."""

import json
import os
import subprocess
import weakref
from pathlib import Path

import numpy as np
import pytest

from race import Entry


def numba_volatility(mu, rho, sigma, count, z):
    import numba

    @numba.njit(fastmath=True)
    def run(rng, z):
        x = mu + sigma / np.sqrt(1 - rho**2) * rng.standard_normal(count)
        weights, moved, means, loglik = np.empty(count), np.empty(count), np.empty(len(z)), 0.0
        for t, reading in enumerate(z):
            for i in range(count):
                weights[i] = -0.5 * (x[i] + reading**2 * np.exp(-x[i]))
            peak, total, moment = weights.max(), 0.0, 0.0
            for i in range(count):
                weights[i] = np.exp(weights[i] - peak)
                total += weights[i]
                moment += weights[i] * x[i]
            means[t] = moment / total
            loglik += peak + np.log(total / count) - 0.5 * np.log(2 * np.pi)
            j, reached, point = 0, weights[0], rng.random() * total / count
            for i in range(count):
                while reached < point and j < count - 1:
                    j += 1
                    reached += weights[j]
                moved[i] = mu + rho * (x[j] - mu) + sigma * rng.standard_normal()
                point += total / count
            x, moved = moved, x
        return means, loglik

    rng = np.random.default_rng(0)
    return Entry(lambda: run(rng, z), lambda result: result[:1])


def particles_volatility(mu, rho, sigma, count, z):
    if not (python := os.environ.get("PARTICLES_PYTHON")):
        pytest.skip("set PARTICLES_PYTHON to an interpreter that has the particles package")
    command = [python, Path(__file__).with_name("particles_worker.py")]
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    request = json.dumps([mu, rho, sigma, count, z.tolist()])

    def work():
        print(request, file=worker.stdin, flush=True)
        return [json.loads(worker.stdout.readline())]

    weakref.finalize(work, worker.communicate)
    return Entry(work)


def numpy_selection(model, count, kept, z):
    """The paper's filter, with the likelihood and the covariances that filtrum also gives."""
    F = np.eye(4)
    F[3, 2] = 2 * np.pi
    Q, R, rng = np.array(model.Q), model.R.item(), np.random.default_rng(0)

    def work():
        mean, cov, loglik = model.x0, model.P0, 0.0
        means, covs = np.empty((len(z), 4)), np.empty((len(z), 4, 4))
        for t, reading in enumerate(z):
            if t:
                mean, cov = F @ mean, F @ cov @ F.T + Q
            x = np.linalg.cholesky(cov) @ rng.standard_normal((4, count)) + mean[:, None]
            squares = (x[0] + x[1] * np.cos(x[3]) - reading) ** 2
            best = x[:, squares.argpartition(kept)[:kept]]
            least = squares.min()
            loglik += np.log(np.exp((least - squares) / (2 * R)).mean()) - least / (2 * R)
            means[t] = mean = best.mean(axis=1)
            best -= mean[:, None]
            covs[t] = cov = best @ best.T / (kept - 1)
        return means, covs, loglik

    return Entry(work, lambda result: strong_part(result[0]))


def strong_part(means):
    """The amplitude where there are fringes to fix it."""
    return [np.abs(means[200:300, 1])]


def hilbert_heights(stack):
    """A row of pixels at a time, which keeps it in the cache."""
    from scipy import ndimage, signal

    frames = np.arange(len(stack))

    def work():
        heights = np.empty(stack.shape[1:])
        for row in range(stack.shape[1]):
            signals = stack[:, row].T.astype(float, order="C")
            envelope = np.abs(signal.hilbert(signals - signals.mean(axis=1, keepdims=True)))
            envelope = ndimage.gaussian_filter1d(envelope, 5)
            above = np.maximum(envelope - envelope.max(axis=1, keepdims=True) / 2, 0)
            heights[row] = above @ frames / above.sum(axis=1)
        return [heights]

    return Entry(work)
