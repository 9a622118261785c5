"""Textbook nonlinear filters, and random models to try them on."""

import warnings
from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv

import filtrum as ft

from .random_models import covariance, normal

FILTERS = [ft.ExtendedKalmanFilter, ft.UnscentedKalmanFilter]


def jacobian(function, x):
    """By a complex step, which is exact to rounding."""
    columns = [np.imag(np.atleast_1d(function(x + 1e-100j * e))) for e in np.eye(len(x))]
    return np.transpose(columns) * 1e100


def extended(function, x, P):
    """The mean, the covariance and the cross-covariance of `function`."""
    J = jacobian(function, x)
    return np.atleast_1d(function(x)), J @ P @ J.T, P @ J.T


def unscented(function, x, P, alpha=1.0, beta=2.0, kappa=0.0):
    n = len(x)
    spread = alpha**2 * (n + kappa)
    root = np.linalg.cholesky(spread * P).T
    offsets = np.vstack([np.zeros(n), root, -root])
    weights = np.r_[1 - n / spread, np.full(2 * n, 0.5 / spread)]
    values = np.array([np.atleast_1d(function(x + offset)) for offset in offsets])
    mean = weights @ values
    weights[0] += 1 - alpha**2 + beta
    return (
        mean,
        (values - mean).T * weights @ (values - mean),
        offsets.T * weights @ (values - mean),
    )


def textbook(kind, model, z, **scaling):
    """Filters and smooths with a model whose functions take the state alone."""
    transform = extended if kind is ft.ExtendedKalmanFilter else unscented
    x, P, loglik, steps = model.x0, model.P0, 0.0, []
    for reading in z:
        predicted, spread, cross = transform(model.f, x, P, **scaling)
        x, P = predicted, (predicted_cov := spread + model.Q)
        expected, S, C = transform(model.h, x, P, **scaling)
        S, seen = S + model.R, ~np.isnan(reading)
        e, known = (reading - expected)[seen], S[np.ix_(seen, seen)]
        K = C[:, seen] @ inv(known)
        x, P, nis = x + K @ e, P - K @ known @ K.T, e @ inv(known) @ e
        loglik -= (nis + np.linalg.slogdet(2 * np.pi * known)[1]) / 2
        steps.append((x, P, predicted, predicted_cov, cross, expected, S, nis))
    names = "mean cov predicted_mean predicted_cov cross predicted_reading innovation_cov nis"
    out = SimpleNamespace(
        **dict(zip(names.split(), map(np.array, zip(*steps, strict=True)), strict=True))
    )
    out.loglik, out.smoothed_mean, out.smoothed_cov = loglik, out.mean.copy(), out.cov.copy()
    for t in range(len(z) - 1, 0, -1):
        G = out.cross[t] @ inv(out.predicted_cov[t])
        out.smoothed_mean[t - 1] += G @ (out.smoothed_mean[t] - out.predicted_mean[t])
        out.smoothed_cov[t - 1] += G @ (out.smoothed_cov[t] - out.predicted_cov[t]) @ G.T
    return out


def curved_model(rng, n, m, diagonal_R=False):
    A, B, C = (normal(rng, (rows, n)) / np.sqrt(n) for rows in (n, n, m))
    R = 0.3 * covariance(rng, m)
    return ft.NonlinearModel(
        f=lambda x: 0.4 * A @ x + 0.5 * np.sin(B @ x),
        h=lambda x: np.arctan(C @ x) + 0.2 * (C @ x) ** 2 + C @ x,
        Q=0.1 * covariance(rng, n),
        R=R * np.eye(m) if diagonal_R else R,
        x0=normal(rng, n),
        P0=0.3 * covariance(rng, n),
    )


def untraceable(function):
    return lambda x: function(x) if float(x[0]) < np.inf else None


def through_callbacks(model):
    with warnings.catch_warnings(action="ignore", category=ft.TracingWarning):
        slow = model.replace(f=untraceable(model.f), h=untraceable(model.h))
    assert not slow.compiled
    return slow
