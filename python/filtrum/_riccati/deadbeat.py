"""Deadbeat feedback by orthogonal deflation, after Van Dooren (1984).

The states that one input can send to zero are found, given that input, and then factored out. What
remains is a smaller problem of the same kind, whose states take one step longer.
"""

import numpy as np

from .._base.aliases import Array
from .._base.arrays import adjoint

_RANK_TOLERANCE = 1e-12
_LARGEST_RESIDUE = 1e-7


def _state_units(A: Array, B: Array) -> Array:
    """How far the inputs move each state; for the rest, what it takes to move the others as far."""
    links = np.abs(A) / max(1, np.sqrt(np.abs(A) * np.abs(A.T)).max())
    units: Array = np.abs(B).max(axis=1)
    for _ in A:
        before, units = units, np.maximum(units, (links * units).max(axis=1))
        if np.count_nonzero(units) == np.count_nonzero(before):
            break
    while not units.all():
        known = units > 0
        effect = (np.abs(A[known]) / units[known, None]).max(axis=0, initial=0)
        fresh = ~known & (effect > 0)
        if fresh.any():
            units[fresh] = 1 / effect[fresh]
        else:
            units[known.argmin()] = 1
    return units


def deadbeat_gain(A: Array, B: Array) -> Array | None:
    """L for which A - B L is nilpotent in the fewest steps, or None if there is no such L."""
    states = _state_units(A, B)
    A, B = A * states / states[:, None], B / states[:, None]
    inputs = np.where(B.any(axis=0), np.abs(B).max(axis=0), 1)
    B = B / inputs
    size = np.linalg.norm(A, 2)

    gain = np.zeros(B.shape[::-1], np.result_type(A, B))
    rest, rest_A, rest_B = np.eye(len(A)), A, B
    while len(rest_A):
        directions, strengths, mixes = np.linalg.svd(rest_B)
        rank = np.count_nonzero(strengths > _RANK_TOLERANCE)
        beyond_reach = adjoint(directions[:, rank:]) @ rest_A
        _, gaps, basis = np.linalg.svd(beyond_reach)
        later = np.count_nonzero(gaps > _RANK_TOLERANCE * size)
        if later == len(rest_A):
            return None
        inverse = adjoint(mixes[:rank]) / strengths[:rank] @ adjoint(directions[:, :rank])
        gain += inverse @ rest_A @ adjoint(basis[later:]) @ basis[later:] @ rest
        kept = basis[:later]
        rest, rest_A, rest_B = kept @ rest, kept @ rest_A @ adjoint(kept), kept @ rest_B

    # What is left after n steps must be small beside the largest swing on the way.
    loop, power, peak = A - B @ gain, np.eye(len(A)), 1.0
    for _ in A:
        peak = max(peak, float(np.abs(power).max()), float(size))
        power = loop @ power
    if not np.abs(power).max() <= _LARGEST_RESIDUE * peak:
        return None
    restored: Array = gain / inputs[:, None] / states
    return restored
