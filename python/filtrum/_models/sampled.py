"""The model of any distribution, for particle filters."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers
from .._base.fields import Alias
from .._base.storage import pack, unpack
from .._build import _core
from .._program.function import ModelFunction, neighbourhood
from .._program.routine import Routine
from .._program.trace import Neighbourhood
from .functions import FunctionDescription, Functions
from .of_functions import ModelOfFunctions

_ROLES = ("initial", "transition", "log_likelihood")
_LONGEST_USUAL_READING = 6


class SampledFunctions(Functions):
    def __init__(
        self, given: dict[str, Any], n_readings: int | None, angles: ArrayLike, dt: float | None
    ) -> None:
        """Each of `given` is a function, a `ModelFunction` or its stored form."""
        dt = None if dt is None else check.duration("dt", dt)

        def function(role: str, near: Neighbourhood) -> ModelFunction:
            source = given[role]
            if isinstance(source, dict):
                return ModelFunction.restore(role, source, near)
            if isinstance(source, ModelFunction):
                return source.for_states(near)
            if not callable(source):
                raise TypeError(f"{role} must be a function, got {source!r}")
            return ModelFunction(role, source, near)

        self.initial = function("initial", neighbourhood(np.zeros(1), np.ones((1, 1)), dt))
        draws = self.initial.examples(8)
        if not np.isfinite(draws).all():
            raise ValueError(
                f"initial must return finite numbers, got {draws[~np.isfinite(draws)][0]}"
            )
        near = neighbourhood(draws[0], np.diag(draws.var(axis=0)), dt)
        angles = check.indices("state_angles", angles, draws.shape[1])
        super().__init__(
            [function("transition", near)], function("log_likelihood", near), angles, dt
        )
        self.n_readings = None if n_readings is None else check.count("n_readings", n_readings, 1)

    @property
    def compiled(self) -> bool:
        return super().compiled and self.initial.compiled

    def readings_in(self, z: Array | None) -> list[Array | None]:
        if self.n_readings or z is None:
            return [np.full(self.n_readings or min(self.h.reading_sizes, default=1), np.nan)]
        numbers = np.full((), np.nan)
        if z.ndim < 2 or z.shape[-1] == 0:
            return [numbers]
        length, known = z.shape[-1], self.h.reading_sizes
        if length > _LONGEST_USUAL_READING and 1 in known:
            if not self.h.shapes_for_reading(length) and len(known - {1}) < 2:
                return [numbers]
            if len(known - {1}) > 1:
                raise ValueError(
                    f"z of shape {z.shape} could be series of numbers, or one of vectors, and "
                    "log_likelihood takes either; give the model n_readings, or z a last axis of 1"
                )
        return [np.full(length, np.nan), numbers]

    def one_reading(self, z: ArrayLike | None) -> Array | None:
        if self.n_readings or z is None:
            return self.readings_in(None)[0]
        return check.real("z", as_numbers("z", z)).squeeze()

    def reader(self, u: Array | None, aux: Array | None, z: Array | None) -> Routine:
        return self.h.routine(u, aux, z)

    def reader_core(self, routine: Routine) -> _core.Function:
        return routine.core()

    def describe(self, readings: int | None = None) -> FunctionDescription:
        description = FunctionDescription(self, readings or self.n_readings or 1, {}, None)
        description.for_core["initial"] = self.initial.routine(None, None).core()
        return description


class SampledModel(ModelOfFunctions[SampledFunctions]):
    """A model given by how to draw its states, and how likely a reading is.

    Write the functions for one particle, in plain NumPy, with `rng.normal()` and its kin. They are
    traced as those of a `NonlinearModel` are, and the last two may also take `u`, `dt`, `t` and
    `aux` by name. Models are immutable.

    Args:
        initial: ``initial(rng)`` draws the state before the first prediction.
        transition: ``transition(x, rng)`` draws the next state.
        log_likelihood: ``log_likelihood(x, z)`` is the log density of the reading; -inf where it is
            impossible. It is not called for a reading that is missing altogether.
        n_readings: The number of components of z, if the function would take several.
        state_angles: The indices of the states that are angles. They are kept in [-pi, pi].
        dt: The step to take when a call gives neither `dt` nor `times`.
        state_names: For labelled results and plots.
    """

    __module__ = "filtrum"
    __slots__ = ()

    n_readings = Alias[int | None]("_functions.n_readings", "As it was given.")

    def __init__(
        self,
        initial: Callable[..., Any],
        transition: Callable[..., Any],
        log_likelihood: Callable[..., Any],
        *,
        n_readings: int | None = None,
        state_angles: ArrayLike = (),
        dt: float | None = None,
        state_names: Iterable[str] | None = None,
    ) -> None:
        given = dict(zip(_ROLES, (initial, transition, log_likelihood), strict=True))
        self._set_up(SampledFunctions(given, n_readings, state_angles, dt))
        self._names = check.state_names(state_names, self.n_states)

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with some arguments of its constructor changed."""
        changed = object.__new__(type(self))
        SampledModel.__init__(changed, **self._arguments() | changes)
        changed._names = check.replaced_names(self._names, changes, changed.n_states)
        return changed

    def _arguments(self) -> dict[str, Any]:
        functions = dict(zip(_ROLES, (self._functions.initial, *self._functions.all), strict=True))
        return functions | {k: getattr(self, k) for k in ("n_readings", "state_angles", "dt")}

    def __repr__(self) -> str:
        return f"SampledModel(states={self.n_states}{'' if self.compiled else ', not compiled'})"

    def __getstate__(self) -> dict[str, Any]:
        fields = self._arguments()
        return pack(
            **fields | {role: fields[role].store() for role in _ROLES}, state_names=self._names
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        SampledModel.__init__(self, **unpack(stored))
