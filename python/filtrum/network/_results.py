"""What information filters take and give, and the rows in which the core holds an estimate."""

from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import COMPLEX, REAL, as_numbers, flat_matrices, is_complex, read_only
from .._base.clock import Instant, time_fields
from .._base.storage import unpack_read_only
from .._results.estimates import State, _Gaussian
from .._results.labelled import Labelled
from .._results.record import Record

# What a row's last number may be. The rest are the core's to set.
ONLY_MOMENTS, NOTHING = 0, 3


class Information(Record):
    """What is known of a state, as ``matrix = inv(P)`` and ``vector = inv(P) @ x``.

    That of independent readings adds, with ``+`` or `sum`.
    """

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(self, vector: ArrayLike, matrix: ArrayLike) -> None:
        states = check.count("the length of vector", as_numbers("vector", vector).size, least=1)
        self._fields = {
            "vector": check.mean("vector", as_numbers("vector", vector).ravel(), states),
            "matrix": check.no_leading_axes(
                "matrix", check.covariance("matrix", matrix, states), 2
            ),
        }

    @property
    def vector(self) -> Array:
        """(n,)."""
        return self._array("vector")

    @property
    def matrix(self) -> Array:
        """(n, n)."""
        return self._array("matrix")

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

    @property
    def ok(self) -> Any:
        """Whether each run got to its end, (...). False only with ``on_error="mask"``."""
        return self._fields["ok"]

    @property
    def last(self) -> State:
        """The state after the last step, to pass as `start`."""
        last: State = self._fields["last"]
        return last


def row_size(states: int) -> int:
    return 2 * states + states**2 + states * (states + 1) // 2 + 1


def information_in(rows: Array, states: int) -> Array:
    return rows[..., states * (states + 1) : -1]


def rows_of(state: State, shape: Shape, is_linear: bool, promote: bool) -> Array:
    """A new array of `shape` estimates. The state's own axes must broadcast to that."""
    n, private = state.mean.shape[-1], state._fields
    if "_factors" in private and np.isinf(state.var).any():
        raise ValueError(
            "start is another filter's, and still diffuse; an information filter takes only one "
            "that knows every state, or State(mean, variances)"
        )
    if not is_linear and "_information" not in private and np.isinf(state.var).any():
        raise ValueError("start must have finite variances, since the model is linearised about it")
    dtype = COMPLEX if promote or is_complex(state.mean, state.cov) else REAL
    rows = np.zeros((*shape, row_size(n)), dtype)
    rows[..., :n], rows[..., n : n * (n + 1)] = state.mean, flat_matrices(state.cov)
    if "_information" in private:
        information_in(rows, n)[...], rows[..., -1] = private["_information"], private["_knowledge"]
    return rows


def state_of(rows: Array, states: int, time: Instant | None = None, steps: int = 0) -> State:
    """`steps` is how many have been taken, which decides the losses of the next."""
    rows, shape = read_only(rows), rows.shape[:-1]
    return State._of(
        mean=rows[..., :states],
        cov=rows[..., states : states * (states + 1)].reshape(*shape, states, states),
        **time_fields(time and time.spread(shape)),
        _information=information_in(rows, states),
        _knowledge=rows[..., -1].real.astype(np.uint8),
        _steps=steps,
    )
