"""The Pearson diffusions without their polynomials, and the spectral method in plain NumPy."""

from functools import cache

import numpy as np
from scipy import stats
from scipy.linalg import eigh_tridiagonal

from filtrum.pearson import Hermite, Jacobi, Laguerre


def stationary(process):
    if isinstance(process, Hermite):
        return stats.norm()
    if isinstance(process, Laguerre):
        return stats.gamma(process.alpha + 1)
    assert isinstance(process, Jacobi)
    return stats.beta(process.beta + 1, process.alpha + 1, -1, 2)


@cache
def chain(process, cells):
    """A birth-death chain by finite volumes, on cells that the signal takes equally long to cross.

    Returns the centres, their masses, and a function that gives the transition matrix for a time.
    """
    u = np.linspace(0, 1, 2 * cells + 1)
    if isinstance(process, Laguerre):
        points = spread = 40 * u**2
    else:
        points = -np.cos(np.pi * u)
        spread = 1 - points**2
    centres, faces, law = points[1::2], points[::2], stationary(process)
    mass = np.where(centres < law.mean(), np.diff(law.cdf(faces)), -np.diff(law.sf(faces)))
    flow = spread[2:-1:2] * law.pdf(faces[1:-1]) / np.diff(centres)
    root = np.sqrt(mass)
    rates, modes = eigh_tridiagonal(
        -(np.r_[flow, 0] + np.r_[0, flow]) / mass, flow / root[1:] / root[:-1]
    )
    return (
        centres,
        mass,
        cache(lambda t: (modes * np.exp(rates * t)) @ modes.T * root / root[:, None]),
    )


def _on_a_grid(process, z, lengths, H, R, prior, cells):
    x, mass, moves = chain(process, cells)
    seen = np.where(np.isnan(z)[:, None], 1, stats.norm.pdf(z[:, None], H * x, np.sqrt(R)))
    belief, beliefs, loglik = mass * prior(x) / (mass @ prior(x)), [], 0
    for likelihood, length in zip(seen, lengths, strict=True):
        belief = belief @ moves(length) * likelihood
        loglik += np.log(belief.sum())
        beliefs.append(belief := belief / belief.sum())
    later, smoothed = np.ones(cells), []
    for belief, likelihood, length in zip(beliefs[::-1], seen[::-1], lengths[::-1], strict=True):
        smoothed.insert(0, belief * later / (belief @ later))
        later = moves(length) @ (likelihood * later) / (belief @ later)
    both = np.array([beliefs, smoothed])
    return both @ x, both @ x**2 - (both @ x) ** 2, both @ np.cos(x), loglik


def grid_filter(process, z, lengths, H, R, prior=np.ones_like):
    """The filter's and the smoother's mean, variance and mean cosine, and the log-likelihood.

    `prior` is the density over the stationary one. Two grids are extrapolated to no cell size.
    """
    lengths = np.broadcast_to(lengths, z.shape)
    coarse, fine = (_on_a_grid(process, z, lengths, H, R, prior, cells) for cells in (200, 400))
    return [(4 * b - a) / 3 for a, b in zip(coarse, fine, strict=True)]


def numpy_kernel(process, s):
    """(4.6), with the points along the last axis, where NumPy is fastest."""
    order = s.shape[-1]
    (a, b), rates = process.recurrence(order + 1), process.eigenvalues(order)
    alpha = np.ones((1, len(s)), s.dtype)
    for n, argument in enumerate(np.ascontiguousarray(s.T), 1):
        new = np.empty((n + 1, len(s)), s.dtype)
        np.multiply(b[:n, None], alpha, out=new[:n])
        new[n] = 0
        new[1:] += a[1 : n + 1, None] * alpha
        new[: n - 1] += a[1:n, None] * alpha[1:]
        new /= argument + rates[: n + 1, None]
        alpha = new
    return alpha.T


def numpy_filter(process, z, dt, H, R, degree):
    """Means, variances and the log-likelihood, with the same guard against rounding."""
    a, b = process.recurrence(degree)
    nodes, U = eigh_tridiagonal(b, a[1:])
    to_nodes = np.ascontiguousarray(U.T * np.exp(-dt * process.eigenvalues(degree)))
    exponents = -((z[:, None] - H * nodes) ** 2) / (2 * R)
    y, history = np.eye(degree + 1)[0], np.empty((len(z), degree + 1))
    peaks = np.empty(len(z))
    for step, exponent in enumerate(exponents):
        values = to_nodes @ y
        exponent = np.where(np.abs(values) > 1e-13 * (values @ values) ** 0.5, exponent, -np.inf)
        peak = peaks[step] = exponent.max()
        y = history[step] = U @ (values * np.exp(exponent - peak))
        y = y / y[0]
    mass, first, second = history.T[:3]
    shift = a[1] * first / mass
    var = a[1] ** 2 + (b[1] - b[0]) * shift + a[1] * a[2] * second / mass - shift**2
    return b[0] + shift, var, np.sum(peaks + np.log(mass / np.sqrt(2 * np.pi * R)))
