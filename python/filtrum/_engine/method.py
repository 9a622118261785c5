"""How a filter linearises or samples its model, judges its readings, and learns its noise."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._base import check
from .._base.storage import Setting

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


class SageHusa(Setting):
    """Learns the noise from the innovations as the filter runs, for a filter's `adapt`.

    Args:
        forgetting: What each reading's weight is multiplied by at the next. The memory is about
            ``1 / (1 - forgetting)`` readings, and 1 forgets nothing.
        estimate: ``"R"``, ``"Q"``, or both as ``("Q", "R")``. The model's are where they start.
        diagonal: Learn only variances. R is then diagonal, and Q keeps the model's correlations.
    """

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(
        self, forgetting: float = 0.99, estimate: str | Iterable[str] = "R", diagonal: bool = False
    ) -> None:
        names = list(estimate) if isinstance(estimate, Iterable) else []
        names = ["Q", "R"] if isinstance(estimate, str) and estimate == "both" else names
        if not names or not all(isinstance(name, str) and name in ("Q", "R") for name in names):
            raise ValueError(f"estimate must be 'R', 'Q' or ('Q', 'R'), got {estimate!r}")
        self._fields = {
            "forgetting": check.share("forgetting", forgetting),
            "estimate": tuple(sorted(set(names))),
            "diagonal": check.flag("diagonal", diagonal),
        }

    @property
    def forgetting(self) -> float:
        return float(self._fields["forgetting"])

    @property
    def estimate(self) -> tuple[str, ...]:
        return tuple(self._fields["estimate"])

    @property
    def diagonal(self) -> bool:
        return bool(self._fields["diagonal"])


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
    adapts_R: bool = False
    adapts_Q: bool = False
    diagonal: bool = False
    forgetting: float = 1.0

    @property
    def adapted(self) -> tuple[str, ...]:
        return ("Q",) * self.adapts_Q + ("R",) * self.adapts_R

    @property
    def screens(self) -> bool:
        return bool(self.gate or self.dof) and not self.particles

    def working_numbers(self, states: int, smooth: bool = False) -> int:
        """Those that one particle filter holds."""
        return self.particles * (3 * states + 7 + smooth * (2 * self.lag * (states + 1) + 3))


PLAIN = Method()


def student_dof(robust: StudentT | None) -> float:
    return 0.0 if robust is None else check.instance("robust", robust, StudentT).dof


def adapted_size(states: int, readings: int) -> int:
    """What an adaptive filter holds: R, three numbers a component, and then T and the last Q."""
    return readings * (readings + 3) + 2 * states * (states + 1)


def gaussian_method(
    gate: float | None, robust: StudentT | None, patience: int | None, adapt: SageHusa | None
) -> Method:
    names = () if adapt is None else check.instance("adapt", adapt, SageHusa).estimate
    return Method(
        gate=0.0 if gate is None else check.probability("gate", gate),
        dof=student_dof(robust),
        patience=math.inf if patience is None else check.count("patience", patience),
        adapts_R="R" in names,
        adapts_Q="Q" in names,
        diagonal=adapt is not None and adapt.diagonal,
        forgetting=1.0 if adapt is None else adapt.forgetting,
    )
