"""How a filter judges its readings, and learns its noise."""

from collections.abc import Iterable

from .._base import check
from .._base.fields import Field
from .._base.storage import Setting


class StudentT(Setting):
    """Heavy-tailed reading noise, for a filter's `robust`. R is then the square of its scale.

    Args:
        dof: The degrees of freedom. Fewer trust an outlier less; many give the plain filter.
    """

    __module__ = "filtrum"
    __slots__ = ()

    dof = Field[float]()

    def __init__(self, dof: float = 4.0) -> None:
        self._fields = {"dof": check.positive("dof", dof)}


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

    forgetting = Field[float]()
    diagonal = Field[bool]()
    estimate = Field[tuple[str, ...]]()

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


def student_dof(robust: StudentT | None) -> float:
    return 0.0 if robust is None else check.instance("robust", robust, StudentT).dof
