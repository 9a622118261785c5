"""What a checked model tells a run."""

from typing import Any, NamedTuple, Protocol

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import is_complex, is_correlated


class Description:
    """What every checked model tells a run."""

    is_linear: bool
    calls_python = False
    inputs: int
    examples: tuple[Array | None, ...] = ()  # Of the arguments that it was made to fit.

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
        self.correlated = "R" in stepped and is_correlated(stepped["R"])
        self.stepped = stepped  # The matrices that may have a step axis.
        self.leading_axes: dict[str, Shape] = {
            spelling.get(name, name): matrix.shape[:-2]
            for name, matrix in stepped.items()
            if matrix.ndim > 2
        }
        self.axes = check.common_shape(self.leading_axes, "leading axes of the matrices")
        self.steps = self.axes[-1] if self.axes else 1

    @property
    def has_axes(self) -> bool:
        """Whether any of its arrays has a leading axis."""
        prior = self.prior
        return bool(self.axes) or (prior is not None and prior[0].ndim + prior[1].ndim > 3)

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


class Request(NamedTuple):
    """One live call, with its arguments as the user gave them."""

    predict: bool
    update: bool
    z: ArrayLike | None = None
    R: ArrayLike | None = None
    H: ArrayLike | None = None
    u: ArrayLike | None = None
    dt: ArrayLike | None = None
    aux: ArrayLike | None = None
    sensor: object = None


class Checked(NamedTuple):
    """Its arrays, and for a nonlinear model the functions to run.

    With `sensors`, the arrays but u have one entry for each, and z is among them.
    """

    rows: int
    u: Array | None
    R: Array | None
    H: Array | None
    aux: Array | None = None
    functions: tuple[Any, ...] | None = None
    sensors: int = 0
    z: Array | None = None


class Checks(Protocol):
    """What a model tells a live filter."""

    @property
    def model(self) -> Description: ...
    @property
    def is_compiled(self) -> bool: ...
    def __call__(self, request: Request) -> Checked: ...


class Model(Protocol):
    """A public model. Where it gives inputs back, they are those that it does not hold itself."""

    @property
    def _description(self) -> Description: ...
    @property
    def n_states(self) -> int: ...
    @property
    def n_readings(self) -> int | None: ...
    @property
    def state_names(self) -> tuple[str, ...] | None: ...
    def _for_steps(self, steps: int, u: Any, aux: Any) -> tuple[Description, Any]: ...
    def _for_readings(self, z: Array, u: Any, aux: Any) -> tuple[Description, Any]: ...
    def _for_block(self, examples: tuple[Any, ...], given: dict[str, Array]) -> Description: ...
    def _for_live(self) -> Checks: ...
