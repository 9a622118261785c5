"""What the models that are written as functions share."""

from typing import Any, Generic, Self, TypeVar

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.fields import Alias
from .functions import FunctionDescription, Functions
from .line_up import line_up
from .requests import NonlinearChecks

_Functions = TypeVar("_Functions", bound=Functions)


class ModelOfFunctions(Generic[_Functions]):
    __slots__ = ("_description", "_functions", "_names")
    _names: tuple[str, ...] | None

    state_names = Alias[tuple[str, ...] | None]("_names")
    n_states = Alias[int]("_functions.states")
    state_angles = Alias[tuple[int, ...]]("_functions.state_angles")
    dt = Alias[float | None]("_functions.dt")
    compiled = Alias[bool](
        "_functions.compiled", "False if any of the functions runs through Python callbacks."
    )

    def _set_up(self, functions: _Functions) -> None:
        self._functions = functions
        self._description = functions.describe()

    def _for_steps(
        self, steps: int, u: ArrayLike | None, aux: ArrayLike | None
    ) -> tuple[FunctionDescription, None]:
        return line_up(self._functions, u, aux, steps=steps), None

    def _for_readings(
        self, z: Array, u: ArrayLike | None, aux: ArrayLike | None
    ) -> tuple[FunctionDescription, None]:
        return line_up(self._functions, u, aux, z=z), None

    def _for_block(self, examples: tuple[Any, ...], given: dict[str, Array]) -> FunctionDescription:
        part = self._functions.describe_for(*examples)
        checked = {name: check.context(name, given.get(name)) for name in ("u", "aux")}
        part.context = {name: array for name, array in checked.items() if array is not None}
        return part

    def _for_live(self) -> NonlinearChecks:
        return NonlinearChecks(self._functions)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self
