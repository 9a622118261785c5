"""How a Gaussian filter linearises its model and judges its readings."""

import math
from typing import Any, NamedTuple

from . import _arguments as check
from ._storage import pack, unpack

PATIENCE = 2


class StudentT:
    """Heavy-tailed reading noise, for a filter's `robust`. R is then the square of its scale.

    Args:
        dof: The degrees of freedom. Fewer trust an outlier less; many give the plain filter.
    """

    __module__ = "filtrum"
    __slots__ = ("_dof",)

    def __init__(self, dof: float = 4.0) -> None:
        self._dof = check.positive("dof", dof)

    @property
    def dof(self) -> float:
        return self._dof

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StudentT) and other._dof == self._dof

    def __hash__(self) -> int:
        return hash(self._dof)

    def __repr__(self) -> str:
        return f"StudentT(dof={self._dof:g})"

    def __getstate__(self) -> dict[str, Any]:
        return pack(dof=self._dof)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        StudentT.__init__(self, **unpack(stored))


class Method(NamedTuple):
    """The core reads these by name. A `gate` or `dof` of zero is none."""

    unscented: bool = False
    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    iterations: int = 1
    gate: float = 0.0
    dof: float = 0.0
    patience: float = PATIENCE

    @property
    def screens(self) -> bool:
        return bool(self.gate or self.dof)


PLAIN = Method()


def screening(gate: float | None, robust: StudentT | None, patience: int | None) -> Method:
    return Method(
        gate=0.0 if gate is None else check.probability("gate", gate),
        dof=0.0 if robust is None else check.instance("robust", robust, StudentT).dof,
        patience=math.inf if patience is None else check.count("patience", patience),
    )
