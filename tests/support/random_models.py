import numpy as np

import filtrum as ft


def normal(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def adjoint(matrices):
    return matrices.swapaxes(-1, -2).conj()


def covariance(rng, size, is_complex=False, leading=(), rank=None):
    root = normal(rng, (*leading, size, size + 2 if rank is None else rank), is_complex)
    return root @ adjoint(root) / size


def random_model(rng, n, m, is_complex=False, leading=(), inputs=0, diagonal_R=False):
    F = normal(rng, (*leading, n, n), is_complex)
    F *= 0.95 / np.abs(np.linalg.eigvals(F)).max(axis=-1)[..., None, None]
    R = covariance(rng, m, is_complex, leading)
    return ft.LinearModel(
        F=F,
        H=normal(rng, (*leading, m, n), is_complex),
        Q=covariance(rng, n, is_complex, leading),
        R=R * np.eye(m) if diagonal_R else R,
        x0=normal(rng, n, is_complex),
        P0=covariance(rng, n, is_complex),
        B=normal(rng, (*leading, n, inputs), is_complex) if inputs else None,
    )


def with_gaps(rng, z, share=0.25):
    return np.where(rng.random(z.shape) < share, np.nan, z)


def hostile(rng, *names):
    """Some of the named arguments, with any shape, extreme values, or no numbers at all."""
    extremes = np.array([0, 1, -1, 0.5, 1e-320, 1e-160, 1e160, 1e308, np.nan, np.inf])
    oddities = [None, "a", {}, [], [[]], [None], object(), 1j, True, 2**70, b"ab", np.ma.masked]

    def anything():
        if rng.random() < 0.15:
            return oddities[rng.integers(len(oddities))]
        shape = rng.choice([0, 1, 2, 2, 2, 2, 3], rng.integers(0, 4))
        return rng.choice(extremes[: rng.integers(2, 11)], shape)

    return {name: anything() for name in names if rng.random() < 0.2}
