"""Chooses the functions for each step of a live filter on a nonlinear model."""

from . import _arguments as check
from ._functions import AdditiveFunctions, Functions, refuse_unused
from ._live import Checked, Live, Request, own_matrix, own_noise
from ._method import Method
from ._sensor import Sensor


class NonlinearLive(Live):
    def __init__(self, model: Functions, sqrt_form: bool, method: Method) -> None:
        self._functions = model
        super().__init__(model.describe(), sqrt_form, method)

    def _check(self, request: Request) -> Checked:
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
        h, noise, rows = None, None, self._model.readings
        if request.update and sensor:
            routine = sensor._routine(u, aux)
            h, rows, noise = (
                sensor._core_of(routine),
                routine.outputs,
                sensor._noise(routine.outputs),
            )
        elif request.update:
            routine = model.reader(u, aux, model.one_reading(request.z))
            h, rows = model.reader_core(routine), routine.components
            if isinstance(model, AdditiveFunctions) and rows != self._model.readings:
                noise = model.sensor._noise(rows)
        shapes = (None if given is None else given.shape for given in (u, aux))
        call = f, Q, h, noise, sensor and sensor._key, *shapes
        return Checked(rows, u, own_noise(request.R, rows), None, aux, call)

    def _own_sensor(self, given: object) -> Sensor:
        sensor = check.instance("sensor", given, Sensor, " (from model.sensor)")
        if (states := sensor._h.signature.states) != self._model.states:
            raise ValueError(
                f"sensor was made for {states} state(s), and the model has {self._model.states}"
            )
        return sensor

    def _check_matrix(self, request: Request) -> Checked:
        if callable(request.H) or request.sensor is not None:
            raise TypeError(
                "H must be a matrix, given without a sensor; for a function, pass "
                "sensor=model.sensor(h, R)"
            )
        refuse_unused([], u=request.u, aux=request.aux)
        H = own_matrix(request.H, self._model.states)
        if H[:, self._functions.state_angles].any():
            raise ValueError(
                "H reads an angle, and a matrix cannot say whether its reading wraps; pass "
                "sensor=model.sensor(H, R, angles=...)"
            )
        if request.R is None:
            raise ValueError("H stands in for the model's h, and needs an R of its own")
        return Checked(len(H), None, own_noise(request.R, len(H)), H)
