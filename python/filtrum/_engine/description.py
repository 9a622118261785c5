"""What a checked model tells a run."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import (
    flat_matrices,
    is_complex,
)


class Description:
    """What every checked model tells a run."""

    is_linear: bool
    calls_python = False
    inputs: int

    def __init__(
        self,
        states: int,
        readings: int,
        stepped: dict[str, Array],
        prior: tuple[Array, Array] | None,
        continuous: bool,
        dt: float | None,
        spelling: dict[str, str],
    ) -> None:
        self.states, self.readings, self.prior = states, readings, prior
        self.continuous, self.dt = continuous, dt
        self.is_complex = is_complex(*stepped.values(), *prior or ())
        self.context: dict[str, Array] = {}  # u and aux, if the model was made to fit them.
        self.for_core: dict[str, Any] = {}
        self._set_matrices(stepped, spelling)

    def _set_matrices(self, stepped: dict[str, Array], spelling: dict[str, str]) -> None:
        R = stepped.get("R", np.eye(0))
        self.correlated = bool(np.count_nonzero(R) > np.count_nonzero(R.diagonal(0, -2, -1)))

        # The matrices that may have a step axis: as given, and as the core reads them.
        self.stepped = stepped
        self.flat = {name: np.atleast_2d(flat_matrices(matrix)) for name, matrix in stepped.items()}
        self.leading_axes: dict[str, Shape] = {
            spelling.get(name, name): matrix.shape[:-2]
            for name, matrix in stepped.items()
            if matrix.ndim > 2
        }
        self.axes = check.common_shape(self.leading_axes, "leading axes of the matrices")
        self.steps = self.axes[-1] if self.axes else 1

    def step_length(self, dt: ArrayLike | None, argument: str = "dt") -> float:
        """The dt of a prediction, where the call's `argument` gave `dt`."""
        if dt is not None:
            self.require_continuous(argument)
            return check.duration("dt", dt)
        if self.continuous and self.dt is None:
            raise ValueError(
                f"{'a continuous model' if self.is_linear else 'a model that takes dt'} needs a "
                f"step length: pass {argument}, or give the model a dt"
            )
        return self.dt or 0.0

    def require_continuous(self, argument: str) -> None:
        if self.continuous:
            return
        raise ValueError(
            f"{argument} needs a continuous model, and this one has a fixed F and Q; build it "
            "with LinearModel.continuous or filtrum.models"
            if self.is_linear
            else f"{argument} would change nothing, since no function of the model takes dt or t"
        )

    def replace(self, **changes: Any) -> "Description":
        raise NotImplementedError

    def during(self, first: int, steps: int) -> dict[str, Array]:
        """The matrices that vary, cut to the steps that a live filter would take next."""
        if 1 < self.steps < first + steps:
            raise ValueError(
                f"steps is {steps}, and the model has matrices for only {self.steps - first} more"
            )
        return {
            name: matrix[..., first : first + steps, :, :]
            for name, matrix in self.stepped.items()
            if matrix.ndim > 2 and matrix.shape[-3] > 1
        }


class Matrices(Description):
    """A checked linear model. If it is continuous, F and Q hold A and Qc."""

    is_linear = True

    def __init__(
        self,
        F: Array,
        H: Array,
        Q: Array,
        R: Array,
        B: Array | None,
        x0: Array,
        P0: Array,
        continuous: bool,
        dt: float | None,
    ) -> None:
        self.F, self.H, self.Q, self.R, self.B, self.x0, self.P0 = F, H, Q, R, B, x0, P0
        self.inputs = 0 if B is None else B.shape[-1]
        stepped = {"F": F, "H": H, "Q": Q, "R": R} | ({} if B is None else {"B": B})
        spelling = {"F": "A", "Q": "Qc"} if continuous else {}
        super().__init__(F.shape[-1], H.shape[-2], stepped, (x0, P0), continuous, dt, spelling)

    def fields(self) -> dict[str, Any]:
        names = ("F", "H", "Q", "R", "B", "x0", "P0", "continuous", "dt")
        return {name: getattr(self, name) for name in names}

    def replace(self, **changes: Any) -> "Matrices":
        return Matrices(**self.fields() | changes)
