"""What differs from one sensor to the next: aux, H and R."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, read_only
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel

Model: TypeAlias = NonlinearModel | LinearModel
OWN_AXES = {"aux": 1, "H": 2, "R": 2}


def sigma_settings(model: Model, alpha: float, beta: float, kappa: float) -> dict[str, Any]:
    """Checks the model too."""
    if not isinstance(model, LinearModel):
        check.instance("model", model, NonlinearModel, " or LinearModel")
        if any(function.takes("aux") for function in model._functions.motion):
            raise ValueError("f and Q must not take aux, which is a sensor's own; pass it as u")
    return check.sigma_scaling(alpha, beta, kappa, model.n_states)


def count_sensors(**given: ArrayLike | None) -> int | None:
    """The length of the sensor axis in the first of aux, H and R that is given."""
    for name, value in given.items():
        if value is not None and (shape := as_numbers(name, value).shape):
            return int(shape[max(len(shape) - OWN_AXES[name] - 1, 0)])
    return None


class Reach(NamedTuple):
    radius: float = 0.0
    dims: int = 0  # Zero for no limit.

    @classmethod
    def of(cls, sensing_range: float | None, dims: int, states: int) -> "Reach":
        if sensing_range is None:
            return cls()
        return cls(
            check.positive("sensing_range", sensing_range), check.count("dims", dims, 1, states)
        )

    def places(self, aux: Array | None) -> Array:
        if aux is None or aux.shape[-1] < self.dims:
            raise ValueError(
                f"sensing_range needs each sensor's position, as the first {self.dims} numbers of "
                "its aux; see dims"
            )
        return aux[..., : self.dims]


class Sensors:
    """`count` of them. Each array has the sensors' axis before its own, and may have (..., T)."""

    def __init__(self, model: Model, count: int, reach: Reach, given: dict[str, Any]) -> None:
        self.model, self.count, self.reach = model, count, reach
        self.is_linear = isinstance(model, LinearModel)
        # Otherwise aux can only be positions, for a sensing range.
        self.reads_aux = isinstance(model, NonlinearModel) and model._functions.takes("aux")
        self.given: dict[str, Array] = {}
        for name, value in given.items():
            if value is not None:
                self.given[name] = self._checked(name, as_numbers(name, value))

    def _checked(self, name: str, array: Array) -> Array:
        if name == "R" and array.ndim == 0:
            array = np.full(self.count, array)
        if count_sensors(**{name: array}) != self.count:
            forms = {"aux": ", k)", "H": ", m, n)", "R": ",), (sensors, m) or (sensors, m, m)"}
            raise ValueError(
                f"{name} must have an entry for each of the {self.count} sensor(s), of shape "
                f"(sensors{forms[name]}, with (..., T) before that if it changes; got {array.shape}"
            )
        if not self.is_linear:
            check.real(name, array)
        if name == "aux":
            return read_only(check.real(name, array).astype(float))
        if name == "H":
            if not self.is_linear:
                raise ValueError(
                    "H is for a LinearModel; tell a nonlinear one's sensors apart by aux"
                )
            matrices = array.reshape(self.count, 1, -1) if array.ndim < 3 else array
            return check.state_map("H", matrices, self.model.n_states, state_axis=-1)
        if array.ndim > 2:
            return check.covariance("R", array, array.shape[-1])
        return check.variances("R", array)

    def replace(self, **given: ArrayLike | None) -> "Sensors":
        if all(value is None for value in given.values()):
            return self
        changed = Sensors(self.model, self.count, self.reach, given)
        changed.given = self.given | changed.given
        return changed

    def at(self, step: int) -> "Sensors":
        """Those of one step of a live filter."""
        held = {}
        for name, array in self.given.items():
            if leading := array.shape[: -1 - OWN_AXES[name]]:
                if len(leading) > 1 or step >= leading[0] > 1:
                    raise ValueError(
                        f"{name} has the leading axes {leading}, and a live filter needs step "
                        f"{step} of one series"
                    )
                held[name] = array[min(step, leading[0] - 1)]
        return self.replace(**held) if held else self

    @property
    def example(self) -> Array | None:
        """One sensor's aux, if the model's h is to have it."""
        aux = self.given.get("aux")
        if aux is None or not self.reads_aux:
            return None
        own = aux.shape[-1:] if aux.ndim > 1 else ()
        return np.asarray(aux[(0,) * (aux.ndim - len(own))]) if aux.size else np.ones(own)

    @property
    def aux_rows(self) -> Array | None:
        aux = self.given.get("aux")
        return aux[:, None] if aux is not None and aux.ndim == 1 else aux

    def arrays(self, components: int) -> tuple[int, dict[str, Array]]:
        """The length of a reading, and the arrays, each with its sensors before its own axes.

        `components` is that length in the model itself.
        """
        arrays: dict[str, Array] = {}
        aux, H, R = self.aux_rows, self.given.get("H"), self.given.get("R")
        if self.reach.dims:
            self.reach.places(aux)
        if aux is not None and (self.reads_aux or self.reach.dims):
            arrays["aux"] = aux
        m = components if H is None else H.shape[-2]
        if H is not None:
            arrays["H"] = H
        if R is None and m != components:
            raise ValueError(f"H has {m} row(s) and the model's R is for {components}; pass R too")
        if R is not None:
            if R.ndim > 1 and R.shape[-1] != m:
                raise ValueError(
                    f"R is for readings of {R.shape[-1]} component(s), and they have {m}"
                )
            arrays["R"] = R if R.ndim > 2 else R.reshape(self.count, -1, 1) * np.eye(m)
        return m, arrays

    def readings(self, z: Array, m: int, leading: int) -> Array:
        """z as (..., sensor, m), with at least `leading` axes before those."""
        has_axis = m > 1 or (z.ndim >= leading + 2 and z.shape[-2:] == (self.count, 1))
        shaped = z if has_axis else z[..., None]
        if shaped.ndim < leading + 2 or shaped.shape[-2:] != (self.count, m):
            raise ValueError(
                f"z must have shape ({'..., T, ' * leading}{self.count}, {m}): a reading of {m} "
                f"component(s) for each of {self.count} sensor(s), got {z.shape}"
            )
        return shaped
