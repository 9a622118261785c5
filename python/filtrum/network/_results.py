"""What information filters take and give."""

from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, read_only
from .._base.fields import Field
from .._base.storage import unpack_read_only
from .._results.estimates import State, _Gaussian
from .._results.labelled import Labelled
from .._results.record import Record


class Information(Record):
    """What is known of a state, as ``matrix = inv(P)`` and ``vector = inv(P) @ x``.

    That of independent readings adds, with ``+`` or `sum`.
    """

    __module__ = "filtrum"
    __slots__ = ()

    vector = Field[Array]("(n,).")
    matrix = Field[Array]("(n, n).")

    def __init__(self, vector: ArrayLike, matrix: ArrayLike) -> None:
        states = check.count("the length of vector", as_numbers("vector", vector).size, least=1)
        self._fields = {
            "vector": check.mean("vector", as_numbers("vector", vector).ravel(), states),
            "matrix": check.no_leading_axes(
                "matrix", check.covariance("matrix", matrix, states), 2
            ),
        }

    def __add__(self, other: "Information") -> "Information":
        if not isinstance(other, Information):
            return NotImplemented
        if other.vector.shape != self.vector.shape:
            raise ValueError(
                f"information of {len(self.vector)} and of {len(other.vector)} states does not add"
            )
        angles = self._fields.get("_angles", other._fields.get("_angles"))
        return Information._of(
            vector=read_only(self.vector + other._vector_near(angles)),
            matrix=read_only(self.matrix + other.matrix),
            **({} if angles is None else {"_angles": angles}),
        )

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self._fields = unpack_read_only(stored)

    def _vector_near(self, x: Array | None) -> Array:
        """The vector, if each angle is taken in the turn nearest `x` and not in its own."""
        if x is None or "_angles" not in self._fields:
            return self.vector
        turns = np.nan_to_num(np.round((x.real - self._fields["_angles"]) / (2 * np.pi)))
        return np.asarray(self.vector + self.matrix @ (2 * np.pi * turns))

    @classmethod
    def _unpacked(cls, packed: Array, near: Array, angles: tuple[int, ...]) -> Self:
        """`near` is the state about which it was found."""
        states = len(near)
        lower = np.tri(states, dtype=bool)
        matrix = np.empty((states, states), packed.dtype)
        matrix.T[lower] = packed[states:].conj()
        matrix[lower] = packed[states:]
        own = {"_angles": np.where(np.isin(range(states), angles), near, np.nan)} if angles else {}
        return cls._of(vector=read_only(packed[:states].copy()), matrix=read_only(matrix), **own)

    def _packed(self, near: Array) -> Array:
        return np.concatenate([self._vector_near(near), self.matrix[np.tri(len(near), dtype=bool)]])


class FusedEstimates(_Gaussian, Labelled):
    """The result of a recorded run on many sensors.

    `mean` is (..., T, n) from an `InformationFilter`, and (..., T, nodes, n) from a
    `NetworkFilter`, where it is NaN while a node is down.
    """

    __module__ = "filtrum"
    __slots__ = ()

    ok = Field[Any]('Whether each run got to its end, (...). False only with ``on_error="mask"``.')
    last = Field[State]("The state after the last step, to pass as `start`.")
