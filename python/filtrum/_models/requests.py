"""Checks the arguments of one live call."""

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.fields import Alias
from .._engine.description import Checked, Description, Request
from .functions import AdditiveFunctions, Functions, refuse_unused
from .sensor import Sensor


def own_matrix(H: ArrayLike, states: int) -> Array:
    return check.no_leading_axes("H", check.state_map("H", H, states, state_axis=-1), 2)


def own_noise(R: ArrayLike | None, rows: int) -> Array | None:
    return None if R is None else check.no_leading_axes("R", check.covariance("R", R, rows), 2)


class LinearChecks:
    is_compiled = True

    def __init__(self, model: Description) -> None:
        self.model = model

    def __call__(self, request: Request) -> Checked:
        model = self.model
        check.unused_aux(request.aux)
        if request.sensor is not None or (request.u is not None and not request.predict):
            raise ValueError(
                "update takes sensor and u for a NonlinearModel only; give a linear model H and R"
            )
        H = None if request.H is None else own_matrix(request.H, model.states)
        rows = model.readings if H is None else len(H)
        if request.R is None and rows != model.readings:
            raise ValueError(
                f"H has {rows} row(s) and the model's R is for {model.readings}; pass R too"
            )
        u = None if request.u is None else check.one_input(request.u, model.inputs)
        return Checked(rows, u, own_noise(request.R, rows), H)


class NonlinearChecks:
    """Also chooses the functions for each step."""

    is_compiled = Alias[bool]("_functions.compiled")

    def __init__(self, model: Functions) -> None:
        self._functions, self.model = model, model.describe()

    def __call__(self, request: Request) -> Checked:
        model = self._functions
        is_sampled = not isinstance(model, AdditiveFunctions)
        if is_sampled and any(own is not None for own in (request.H, request.R, request.sensor)):
            raise ValueError("a SampledModel takes no H, R or sensor; tell readings apart by aux")
        if request.H is not None:
            return self._check_matrix(request)
        sensor = None if request.sensor is None else self._own_sensor(request.sensor)
        # A prediction and its update may be handed the same u and aux, whichever of them uses it.
        users = [*model.motion, sensor._h if sensor else model.h]
        refuse_unused(users, u=request.u, aux=request.aux)
        u, aux = check.context("u", request.u), check.context("aux", request.aux)
        f, Q = model.motion_cores(u, aux) if request.predict else (None, None)
        h, noise, rows = None, None, self.model.readings
        if request.update and sensor:
            routine = sensor._routine(u, aux)
            h, rows = sensor._core_of(routine), routine.outputs
            noise = sensor._noise(rows)
        elif request.update:
            routine = model.reader(u, aux, model.one_reading(request.z))
            h, rows = model.reader_core(routine), routine.components
            if isinstance(model, AdditiveFunctions) and rows != self.model.readings:
                noise = model.sensor._noise(rows)
        shapes = (None if given is None else given.shape for given in (u, aux))
        call = f, Q, h, noise, sensor and sensor._key, *shapes
        return Checked(rows, u, own_noise(request.R, rows), None, aux, call)

    def _own_sensor(self, given: object) -> Sensor:
        sensor = check.instance("sensor", given, Sensor, " (from model.sensor)")
        if (states := sensor._h.signature.states) != self.model.states:
            raise ValueError(
                f"sensor was made for {states} state(s), and the model has {self.model.states}"
            )
        return sensor

    def _check_matrix(self, request: Request) -> Checked:
        if callable(request.H) or request.sensor is not None:
            raise TypeError(
                "H must be a matrix, given without a sensor; for a function, pass "
                "sensor=model.sensor(h, R)"
            )
        refuse_unused([], u=request.u, aux=request.aux)
        H = own_matrix(request.H, self.model.states)
        if H[:, self._functions.state_angles].any():
            raise ValueError(
                "H reads an angle, and a matrix cannot say whether its reading wraps; pass "
                "sensor=model.sensor(H, R, angles=...)"
            )
        if request.R is None:
            raise ValueError("H stands in for the model's h, and needs an R of its own")
        return Checked(len(H), None, own_noise(request.R, len(H)), H)
