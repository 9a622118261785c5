"""Runs the algebraic Riccati solver, and says why an equation has no stabilising solution."""

import math
from typing import NamedTuple

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._base.arrays import COMPLEX, REAL, first_nonzero, flat_matrices, is_complex
from .._base.errors import NumericalError
from .._base.resources import require_memory, thread_count
from .._build import _core

# A repeated pole is computed only to the square root of the rounding, or worse.
_ON_THE_CIRCLE = 1e-5
_RANK_TOLERANCE = 1e-7


class Wording(NamedTuple):
    """The causes of failure, in the terms of control or of filtering."""

    unreachable: str
    costless: str
    singular: str


CONTROL = Wording(
    unreachable="(A, B) is unstabilisable: no input moves the mode at {pole}",
    costless="a mode on the unit circle, at {pole}, carries no cost in Q",
    singular="R + B'XB is singular: some input has no cost and no effect on the cost",
)
FILTERING = Wording(
    unreachable="(F, H) is undetectable: no reading observes the mode at {pole}",
    costless="a mode on the unit circle, at {pole}, gets no noise from Q, so its variance only "
    "creeps towards zero",
    singular="H P H' + R is singular: some reading is predicted with certainty",
)


def _hidden_pole(A: Array, B: Array, poles: Array) -> complex | None:
    """The first of `poles` that fails Hautus's rank test on [A - pole I, B]."""
    for pole in poles:
        pencil = np.hstack([A - pole * np.eye(len(A)), B])
        terms = np.hstack([np.abs(A) + np.eye(len(A)), np.abs(B)])
        for axis in (0, 1) * 30:  # Equal row and column sums take the units out.
            sums = terms.sum(axis, keepdims=True)
            sums[sums == 0] = 1
            pencil, terms = pencil / sums, terms / sums
        if np.linalg.svd(pencil, compute_uv=False)[-1] < _RANK_TOLERANCE:
            return complex(pole)
    return None


def _cause(failure: int, A: Array, B: Array, Q: Array, wording: Wording) -> str:
    if failure == _core.SOLUTION_OVERFLOW:
        return "the solution overflows; choose other units"
    with np.errstate(all="ignore"):
        try:
            poles = np.linalg.eigvals(A)
            distance = np.abs(poles) - 1
            unreachable = _hidden_pole(A, B, poles[distance > -_ON_THE_CIRCLE])
            costless = _hidden_pole(A.T, Q.T, poles[np.abs(distance) < _ON_THE_CIRCLE])
        except np.linalg.LinAlgError:
            unreachable = costless = None
    for pole, cause in (unreachable, wording.unreachable), (costless, wording.costless):
        if pole is not None:
            pole = pole.conjugate() if wording is FILTERING else pole
            return cause.format(pole=f"{pole.real:.6g}" if pole.imag == 0 else f"{pole:.6g}")
    if failure == _core.SINGULAR_WEIGHT:
        return wording.singular
    return (
        "the closed loop keeps a mode on the unit circle, or the equation is too ill-conditioned "
        "for double precision"
    )


def solve(matrices: dict[str, Array], wording: Wording, threads: int | None) -> dict[str, Array]:
    """`X`, `gain` and `residual` for checked matrices A, B, Q, R and perhaps S."""
    batch = check.batch_of(matrices)
    n, m = matrices["B"].shape[-2:]
    dtype = COMPLEX if is_complex(*matrices.values()) else REAL
    count = math.prod(batch)
    threads = thread_count(threads, count, count * 50 * (100 + n**3))
    require_memory(
        (count * n + 30 * threads * (n + m)) * (n + m) * dtype.itemsize,
        f"solving {count:,} equation(s) of {n:,} states",
        "take fewer at a time",
    )
    out = {
        "X": np.empty((*batch, n, n), dtype),
        "gain": np.empty((*batch, m, n), dtype),
        "residual": np.empty(batch),
        "failure": np.zeros(batch, np.uint8),
    }
    given = {name: flat_matrices(matrix)[..., None, :] for name, matrix in matrices.items()}
    _core.solve_riccati(batch, n, m, dtype == COMPLEX, given, out, threads)

    if np.count_nonzero(failures := out.pop("failure")):
        index = first_nonzero(failures)
        A, B, Q = (
            np.broadcast_to(matrices[k], batch + matrices[k].shape[-2:])[index] for k in "ABQ"
        )
        which = check.which("equation", index)
        cause = _cause(int(failures[index]), A, B, Q, wording)
        raise NumericalError(f"found no stabilising solution{which}: {cause}", index)
    return out
