"""The nonlinear model with additive Gaussian noise."""

from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers
from .._base.fields import Alias
from .._base.storage import pack, unpack_read_only
from .._engine.simulate import simulate_model
from .._program.c_function import CFunction, is_c_pointer
from .._program.function import ModelFunction, neighbourhood
from .._results.estimates import Simulation
from .functions import AdditiveFunctions
from .of_functions import ModelOfFunctions
from .sensor import Sensor

Function: TypeAlias = Callable[..., Any] | CFunction | ArrayLike
_ARGUMENTS = ("f", "h", "Q", "R", "x0", "P0", "state_angles", "measurement_angles", "dt")


def _is_function(value: object) -> bool:
    return callable(value) or isinstance(value, CFunction | ModelFunction) or is_c_pointer(value)


def _count_states(x0: ArrayLike, P0: ArrayLike, Q: Function) -> int:
    if x0 is None or P0 is None:
        raise TypeError("a nonlinear model needs x0 and P0, since it is linearised about them")
    for name, value in ("P0", P0), ("Q", Q), ("x0", x0):
        if not _is_function(value) and (shape := as_numbers(name, value).shape):
            return check.count(f"the length of {name}", shape[-1], least=1)
    return 1


def _checked(
    f: Function,
    h: Function,
    Q: Function,
    R: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    state_angles: ArrayLike,
    measurement_angles: ArrayLike,
    dt: float | None,
) -> AdditiveFunctions:
    """A function that is already a `ModelFunction` is not traced again."""
    n = _count_states(x0, P0, Q)
    x0 = check.real("x0", check.mean("x0", x0, n))
    P0 = check.real("P0", check.covariance("P0", P0, n))
    angles = check.indices("state_angles", state_angles, n)
    dt = None if dt is None else check.duration("dt", dt)
    near = neighbourhood(x0, P0, dt)

    def function(role: str, given: Function) -> ModelFunction:
        return (
            given.for_states(near)
            if isinstance(given, ModelFunction)
            else ModelFunction(role, given, near)
        )

    motion = function("f", f)
    if _is_function(Q):
        (Q := function("Q", Q)).check_as_covariance()
    else:
        Q = check.real("Q", check.covariance("Q", Q, n))
    sensor = Sensor._of(function("h", h), R, measurement_angles, "measurement_angles")
    return AdditiveFunctions(motion, Q, sensor, x0, P0, angles, dt)


class NonlinearModel(ModelOfFunctions[AdditiveFunctions]):
    """``x[t] = f(x[t-1]) + w`` and ``z[t] = h(x[t]) + v``, with noise covariances Q and R.

    Write f and h in plain NumPy. Each takes the state, then any of `u`, `dt`, `t` and `aux` by
    name. They are traced here, so values that they capture are read once, now. One that cannot be
    traced gives a `TracingWarning` and runs through Python. Models are immutable.

    Args:
        f: Returns the next state. It may also be a `CFunction` or a matrix; likewise `h`.
        h: Returns a reading, as a scalar or a vector.
        Q: The covariance of w, in any form that `LinearModel` takes; or a function that returns
            a scalar, a diagonal or a matrix from `dt`, or from any of `x`, `u`, `dt`, `t`, `aux`.
        R: The covariance of v.
        x0: The mean before the first prediction.
        P0: Its covariance, which must be finite.
        state_angles: The indices of the states that are angles. They are kept in [-pi, pi].
        measurement_angles: The same for a reading, which may be given in any turn.
        dt: The step to take when a call gives neither `dt` nor `times`.
        state_names: For labelled results and plots.
    """

    __module__ = "filtrum"
    __slots__ = ()

    f = Alias[Any](
        "_functions.f.source",
        "The function as it was given; None once it has been stored as a program.",
    )
    h = Alias[Any]("_functions.sensor.h", "As `f`.")
    R = Alias[Array](
        "_functions.sensor.R", "(..., m, m); a scalar if it was given as one and m depends on aux."
    )
    x0 = Alias[Array]("_functions.x0")
    P0 = Alias[Array]("_functions.P0")
    measurement_angles = Alias[tuple[int, ...]]("_functions.sensor.angles")
    n_readings = Alias[int | None](
        "_functions.sensor.n_readings",
        "The number of components of one reading; None while that depends on aux.",
    )

    def __init__(
        self,
        f: Function,
        h: Function,
        Q: Function,
        R: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike,
        state_angles: ArrayLike = (),
        measurement_angles: ArrayLike = (),
        *,
        dt: float | None = None,
        state_names: Iterable[str] | None = None,
    ) -> None:
        self._set_up(_checked(f, h, Q, R, x0, P0, state_angles, measurement_angles, dt))
        self._names = check.state_names(state_names, self.n_states)

    @property
    def Q(self) -> Any:
        """The matrix; or, as `f`, the function."""
        Q = self._functions.Q
        return Q.source if isinstance(Q, ModelFunction) else Q

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with some arguments of its constructor changed."""
        if unknown := [name for name in changes if name not in (*_ARGUMENTS, "state_names")]:
            raise TypeError(
                f"a nonlinear model has no argument {', '.join(unknown)} to replace; it takes "
                f"{', '.join(_ARGUMENTS)}, state_names"
            )
        changed = object.__new__(type(self))
        given = self._arguments() | changes
        changed._set_up(_checked(*(given[name] for name in _ARGUMENTS)))
        changed._names = check.replaced_names(self._names, changes, changed.n_states)
        return changed

    def sensor(self, h: Function, R: ArrayLike, angles: ArrayLike = ()) -> Sensor:
        """Another sensor of this model's state, for a live filter's ``update(z, sensor=...)``.

        The arguments are like the model's `h`, `R` and `measurement_angles`.
        """
        sensor = Sensor._of(ModelFunction("h", h, self._functions.f.near), R, angles, "angles")
        check.no_leading_axes("R", sensor._R, 2)
        if (sensor._h.takes("dt") or sensor._h.takes("t")) and not self._description.continuous:
            raise ValueError("h takes dt or t, and the model keeps no clock; give the model a dt")
        return sensor

    def simulate(
        self,
        steps: int | None = None,
        *,
        series: int | tuple[int, ...] = (),
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        aux: ArrayLike | None = None,
        update_first: bool = False,
        seed: Any = None,
    ) -> Simulation:
        """Draw states and readings. The arguments are `LinearModel.simulate`'s, and `aux`."""
        return simulate_model(self, steps, series, u, times, aux, update_first, seed)

    def _arguments(self) -> dict[str, Any]:
        model, sensor = self._functions, self._functions.sensor
        angles = model.state_angles, sensor.angles
        values = model.f, model.h, model.Q, sensor._R, model.x0, model.P0, *angles, model.dt
        return dict(zip(_ARGUMENTS, values, strict=True))

    def __repr__(self) -> str:
        facts = [f"states={self.n_states}", f"readings={self.n_readings}"]
        facts += [f"takes {name}" for name in ("u", "aux") if self._functions.takes(name)]
        if self._description.continuous:
            facts.append(f"dt={self._description.dt}")
        if axes := self._description.axes:
            facts.append(f"leading_axes={axes}")
        if not self.compiled:
            facts.append("not compiled")
        return f"{type(self).__name__}({', '.join(facts)})"

    def __getstate__(self) -> dict[str, Any]:
        return pack(
            state_names=self._names,
            **{
                name: value.store() if isinstance(value, ModelFunction) else value
                for name, value in self._arguments().items()
            },
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack_read_only(stored)
        self._names = fields.pop("state_names")
        near = neighbourhood(fields["x0"], fields["P0"], fields["dt"])
        for role in "f", "h", "Q":
            if isinstance(fields[role], dict):
                fields[role] = ModelFunction.restore(role, fields[role], near)
        self._set_up(_checked(**fields))
