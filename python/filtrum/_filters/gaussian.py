"""What the Kalman, extended and unscented filters share."""

import math
from collections.abc import Callable
from typing import Any, Self

from .._base import check
from .._base.aliases import Array, Form
from .._base.arrays import flat_matrices
from .._base.clock import Instant
from .._base.fields import Alias
from .._engine.method import Method
from .._engine.problem import Problem
from .._results.estimates import State
from .base import Filter
from .holder import AnyModel
from .settings import SageHusa, StudentT, student_dof

PATIENCE = 2


class GaussianMethod(Method):
    # The steady predicted and filtered covariances, for the constant-gain mode.
    steady: tuple[Array, Array] | None = None

    def __init__(
        self,
        form: Form = "standard",
        gate: float | None = None,
        robust: StudentT | None = None,
        patience: int | None = PATIENCE,
        adapt: SageHusa | None = None,
        **settings: Any,
    ) -> None:
        if adapt is not None:
            names = check.instance("adapt", adapt, SageHusa).estimate
            settings |= {"adapts_R": "R" in names, "adapts_Q": "Q" in names}
            settings |= {"diagonal": adapt.diagonal, "forgetting": adapt.forgetting}
        if gate is not None:
            settings["gate"] = check.probability("gate", gate)
        if robust is not None:
            settings["dof"] = student_dof(robust)
        settings["patience"] = math.inf if patience is None else check.count("patience", patience)
        settings["sqrt_form"] = check.choice("form", form, ("standard", "sqrt")) == "sqrt"
        self.name, self.settings, self.given = "gaussian", settings, {}
        self.adapt = adapt

    def holding(self, steady: tuple[Array, Array] | None) -> Self:
        flat = steady and flat_matrices(steady[0])[..., None, :]
        changed = self.replace(steady_cov=flat)
        changed.steady = steady
        return changed

    def for_forecast(self) -> Self:
        return self.holding(None)

    def of_block(self, cut: Callable[[Array, int], Array]) -> Self:
        return self.holding(self.steady and (cut(self.steady[0], 2), cut(self.steady[1], 2)))

    def line_up(self, problem: Problem) -> None:
        if problem.start is not None:
            problem.start._array("cov", "State(start.mean, cov)")
        if self.adapt and "R" in self.adapt.estimate:
            problem.is_correlated = False
            if problem.arrays["R"].shape[-3:-2] not in ((), (1,)):
                raise ValueError(
                    "adapting R needs one to start from, and the model has one for each step"
                )
        if self.steady is None:
            return
        if "times" in problem.arrays:
            raise ValueError("times cannot be used with constant_gain, which is for the model's dt")
        if problem.start is None:
            problem.held["cov"] = self.steady[0 if problem.update_first else 1]

    def check_reading(self, readings: int, model_readings: int) -> None:
        if readings != model_readings and self.settings.get("adapts_R"):
            raise ValueError(
                f"adapting R needs readings of one length, and this has {readings} component(s), "
                f"not {model_readings}; give the model's R as a vector"
            )

    def state(self, held: dict[str, Any], time: Instant | None) -> State:
        factored = held["_factored"]
        if not (factored.any() if factored.ndim else factored):
            del held["_factored"], held["_factors"]
        return Method.state(self, held, time)


class GaussianFilter(Filter[AnyModel]):
    """One that carries a mean and a covariance."""

    __slots__ = ()
    _method: GaussianMethod

    adapt = Alias[SageHusa | None]("_method.adapt")

    @property
    def form(self) -> Form:
        return "sqrt" if self._method.settings["sqrt_form"] else "standard"

    @property
    def R(self) -> Array:
        """The live R of a filter that adapts it, (m, m): a read-only copy."""
        return self._adapted("R")

    @property
    def Q(self) -> Array:
        """The live Q of a filter that adapts it, (n, n), for a step like the last."""
        return self._adapted("Q")

    def _adapted(self, name: str) -> Array:
        if (learnt := self._live.look(name)) is None:
            raise AttributeError(
                f"this filter does not adapt {name}; see model.{name}, or pass adapt="
            )
        return learnt

    @property
    def gate(self) -> float | None:
        return self._method.settings.get("gate")

    @property
    def patience(self) -> int | None:
        return None if math.isinf(patience := self._method.settings["patience"]) else int(patience)

    def _options(self) -> dict[str, Any]:
        """Those that are not at their defaults, and the form."""
        chosen = {"gate": self.gate, "robust": self.robust, "adapt": self.adapt}
        options = {"form": self.form} | {name: value for name, value in chosen.items() if value}
        return options | ({} if self.patience == PATIENCE else {"patience": self.patience})
