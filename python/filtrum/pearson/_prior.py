"""A starting density, as its coefficients to any degree."""

from typing import NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from ._form import HERMITE, LAGUERRE, Form
from ._process import Process


class Prior(NamedTuple):
    """Either `coefficients` are given, (..., any size), or a `shape`, or weighted `points`."""

    form: Form
    coefficients: Array | None = None
    shape: Form | None = None
    points: Array | None = None
    weights: Array | None = None
    is_certain: Array = np.array(False)

    def to_size(self, size: int) -> Array:
        if self.points is not None and self.weights is not None:
            return np.asarray(self.weights @ self.form.polynomials(self.points, size))
        if self.shape is not None:
            return _means_of_polynomials(self.form, self.shape, size)
        given = np.ones(1) if self.coefficients is None else self.coefficients[..., :size]
        padded = np.zeros((*given.shape[:-1], size))
        padded[..., : given.shape[-1]] = given
        return padded


def _means_of_polynomials(form: Form, shape: Form, size: int) -> Array:
    """Each polynomial is built up in terms of those of `shape`, and its mean is its first term."""
    a, b, _ = form.table(size + 1)
    above, along, _ = shape.scale * shape.table(size + 1)
    along = along + (shape.mean - form.standard_mean)
    before, now, means = np.zeros(size + 1), np.eye(1, size + 1)[0], np.empty(size)
    with np.errstate(all="ignore"):
        for k in range(size):
            means[k] = now[0]
            moved = (along - b[k]) * now - a[k] * before
            moved[1:] += above[1:] * now[:-1]
            moved[:-1] += above[1:] * now[1:]
            before, now = now, moved / a[k + 1]
    return means


def _matching(form: Form, mean: float, variance: float) -> Form:
    """The normal, gamma or beta density with these standard moments."""
    if form.weight == HERMITE:
        return Form(HERMITE, shift=mean, scale=variance**0.5)
    room = mean if form.weight == LAGUERRE else (1 - mean**2) - variance
    if room <= 0 or (form.weight == LAGUERRE and not -1 < mean * mean / variance - 1 < np.inf):
        raise ValueError(
            "no density within the process's bounds has the mean x0 and the variance P0"
        )
    if form.weight == LAGUERRE:
        return Form(LAGUERRE, mean**2 / variance - 1, scale=variance / mean)
    return Form(form.weight, *(room / variance * (1 + sign * mean) / 2 - 1 for sign in (-1, 1)))


def make_prior(
    process: Process, x0: float | None, P0: float | None, prior: tuple[ArrayLike, ArrayLike] | None
) -> Prior:
    form = process._form
    if prior is not None:
        if x0 is not None or P0 is not None or not (hasattr(prior, "__len__") and len(prior) == 2):
            raise ValueError("prior must be a pair (points, weights), given without x0 and P0")
        points, weights = (
            process._within("the prior's points", prior[0]),
            check.finite_real("the prior's weights", prior[1]),
        )
        if (
            points.ndim != 1
            or weights.shape not in ((), points.shape)
            or (weights < 0).any()
            or not (weights * np.ones(len(points))).any()
        ):
            raise ValueError(
                "prior must have a weight for each point, none negative and not all zero"
            )
        shares = np.broadcast_to(weights / weights.max(), points.shape)
        is_one_point = np.ptp(points[shares > 0]) == 0
        return Prior(
            form, points=points, weights=shares / shares.sum(), is_certain=np.array(is_one_point)
        )
    if x0 is None and P0 is None:
        return Prior(form)
    if x0 is None or P0 is None:
        raise ValueError("x0 and P0 go together; P0=0 makes the start known")
    mean = process._within("x0", check.real_number("x0", x0))
    if (variance := check.non_negative("P0", P0) / form.scale**2) == 0:
        return Prior(form, points=mean[None], weights=np.ones(1), is_certain=np.array(True))
    return Prior(form, shape=_matching(form, float(mean), variance))
