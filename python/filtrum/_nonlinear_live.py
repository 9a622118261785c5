"""Chooses the functions for each step of a live filter on a nonlinear model."""

from . import _arguments as check
from ._functions import FunctionDescription, Functions, refuse_unused
from ._live import Checked, Live, Request, own_matrix, own_noise
from ._method import Method
from ._sensor import Sensor


class NonlinearLive(Live):
    def __init__(self, model: Functions, sqrt_form: bool, method: Method) -> None:
        self._functions = model
        super().__init__(
            FunctionDescription(model, model.sensor.n_readings or 1), sqrt_form, method
        )

    def _check(self, request: Request) -> Checked:
        if request.H is not None:
            return self._check_matrix(request)
        model = self._functions
        sensor = model.sensor if request.sensor is None else self._own_sensor(request.sensor)
        # A prediction and its update may be handed the same u and aux, whichever of them uses it.
        refuse_unused([*model.motion, sensor._h], u=request.u, aux=request.aux)
        u, aux = check.context("u", request.u), check.context("aux", request.aux)
        f, Q = model.motion_cores(u, aux) if request.predict else (None, None)
        h, noise, rows = None, None, self._model.readings
        if request.update:
            routine = sensor._routine(u, aux)
            h, rows = sensor._core_of(routine), routine.outputs
            if sensor is not model.sensor or rows != self._model.readings:
                noise = sensor._noise(rows)
        key = None if request.sensor is None else sensor._key
        shapes = (None if given is None else given.shape for given in (u, aux))
        return Checked(
            rows, u, own_noise(request.R, rows), None, aux, (f, Q, h, noise, key, *shapes)
        )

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
