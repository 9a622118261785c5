"""How a filter linearises or samples its model, and judges its readings."""

import math
from typing import NamedTuple

from . import _arguments as check
from ._storage import Setting

PATIENCE = 2


class StudentT(Setting):
    """Heavy-tailed reading noise, for a filter's `robust`. R is then the square of its scale.

    Args:
        dof: The degrees of freedom. Fewer trust an outlier less; many give the plain filter.
    """

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(self, dof: float = 4.0) -> None:
        self._fields = {"dof": check.positive("dof", dof)}

    @property
    def dof(self) -> float:
        return float(self._fields["dof"])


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
    particles: int = 0
    selection: int = 0
    share: float = 0.0
    seed: int = 0
    lag: int = 1

    @property
    def screens(self) -> bool:
        return bool(self.gate or self.dof) and not self.particles

    def working_numbers(self, states: int, smooth: bool = False) -> int:
        """Those that one particle filter holds."""
        return self.particles * (3 * states + 7 + smooth * (2 * self.lag * (states + 1) + 3))


PLAIN = Method()


def student_dof(robust: StudentT | None) -> float:
    return 0.0 if robust is None else check.instance("robust", robust, StudentT).dof


def screening(gate: float | None, robust: StudentT | None, patience: int | None) -> Method:
    return Method(
        gate=0.0 if gate is None else check.probability("gate", gate),
        dof=student_dof(robust),
        patience=math.inf if patience is None else check.count("patience", patience),
    )
