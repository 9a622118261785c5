"""A checked linear model."""

from typing import Any

from .._base.aliases import Array
from .._engine.description import Description


class Matrices(Description):
    """If it is continuous, F and Q hold A and Qc."""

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
