"""A nonlinear sensor: a function of the state, its noise, and which of its outputs are angles."""

from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, read_only
from .._base.fields import Alias
from .._base.storage import pack, unpack_read_only
from .._build import _core
from .._program.function import ModelFunction
from .._program.routine import Routine
from .._program.trace import Neighbourhood


def _checked_noise(R: ArrayLike) -> Array:
    """A scalar stays one, since the length of a reading may depend on aux."""
    given = check.real("R", as_numbers("R", R))
    if given.ndim == 0:
        return check.covariance("R", given, 1).reshape(())
    return check.covariance("R", given, max(given.shape[-1], 1))


class Sensor:
    """A further sensor for a live filter's `update`. `NonlinearModel.sensor` makes one."""

    __module__ = "filtrum"
    __slots__ = ("_R", "_angles", "_angles_name", "_h", "_key")

    _h: ModelFunction
    _R: Array
    _angles: tuple[int, ...]
    _angles_name: str
    _key: object  # What the core knows it by, without keeping it alive.

    h = Alias[Any](
        "_h.source", "The function as it was given; None once it has been stored as a program."
    )
    angles = Alias[tuple[int, ...]]("_angles")
    compiled = Alias[bool]("_h.compiled", "False if h runs through Python callbacks.")

    def __init__(self, *arguments: object, **options: object) -> None:
        raise TypeError("make a Sensor with model.sensor(h, R), which knows the model's state")

    @classmethod
    def _of(cls, h: ModelFunction, R: ArrayLike, angles: ArrayLike, angles_name: str) -> Self:
        sensor = object.__new__(cls)
        sensor._set_up(h, R, angles, angles_name)
        return sensor

    def _set_up(self, h: ModelFunction, R: ArrayLike, angles: ArrayLike, angles_name: str) -> None:
        self._h, self._R, self._key, self._angles_name = h, _checked_noise(R), object(), angles_name
        if not (h.takes("u") or h.takes("aux")):
            self._routine(None, None)
        self._angles = check.indices(angles_name, angles, self.n_readings)

    @property
    def R(self) -> Array:
        """(m, m); a scalar if it was given as one and m depends on aux."""
        return self._R if self.n_readings is None else self._noise(self.n_readings)

    @property
    def n_readings(self) -> int | None:
        """The number of components of one reading; None while that depends on aux."""
        if self._R.ndim:
            return int(self._R.shape[-1])
        return min(self._h.output_sizes) if len(self._h.output_sizes) == 1 else None

    def _noise(self, readings: int) -> Array:
        return self._R if self._R.ndim else read_only(self._R * np.eye(readings))

    def _routine(self, u: Array | None, aux: Array | None) -> Routine:
        routine = self._h.routine(u, aux)
        if self._R.ndim and routine.outputs != self._R.shape[-1]:
            given = "" if aux is None else f" for aux of shape {aux.shape}"
            raise ValueError(
                f"h returns {routine.outputs} value(s){given}, and R is for {self._R.shape[-1]}"
            )
        return routine

    def _core_of(self, routine: Routine) -> _core.Function:
        return routine.core(check.indices(self._angles_name, self._angles, routine.outputs))

    def __repr__(self) -> str:
        return f"Sensor(readings={self.n_readings}{'' if self.compiled else ', not compiled'})"

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return pack(h=self._h.store(), R=self._R, angles=self._angles, **self._h.near._asdict())

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack_read_only(stored)
        near = Neighbourhood(*(fields[name] for name in Neighbourhood._fields))
        h = ModelFunction.restore("h", fields["h"], near)
        self._set_up(h, fields["R"], fields["angles"], "angles")
