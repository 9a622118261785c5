"""The linear Gaussian model."""

import copy
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import read_only
from .._base.errors import NumericalError
from .._base.fields import Alias
from .._base.resources import require_memory
from .._base.storage import pack, unpack_read_only
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run
from .._engine.simulate import simulate_model
from .._results.estimates import Simulation
from .matrices import Matrices
from .requests import LinearChecks


def _checked(
    F: ArrayLike,
    H: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    x0: ArrayLike | None,
    P0: ArrayLike | None,
    B: ArrayLike | None,
    *,
    continuous: bool = False,
    dt: float | None = None,
) -> Matrices:
    F = check.square_matrix("A" if continuous else "F", F)
    n = F.shape[-1]
    H = check.state_map("H", H, n, state_axis=-1)
    m = H.shape[-2]
    require_memory(
        3 * 8 * m * m, f"R for {m:,} components", "split the reading, and pass H= and R= to update"
    )
    R = check.covariance("R", R, m)
    return Matrices(
        F=F,
        H=H,
        Q=check.covariance("Qc" if continuous else "Q", Q, n),
        R=R,
        B=None if B is None else check.state_map("B", B, n, state_axis=-2),
        x0=check.mean("x0", 0.0 if x0 is None else x0, n),
        P0=check.covariance("P0", math.inf if P0 is None else P0, n, may_be_infinite=True),
        continuous=continuous,
        dt=None if dt is None else check.duration("dt", dt),
    )


class LinearModel:
    """``x[t] = F x[t-1] + B u[t] + w`` and ``z[t] = H x[t] + v``, with noise covariances Q and R.

    A covariance may be a scalar (that multiple of the identity), a vector (the diagonal) or a
    matrix, and may be singular. Leading axes of F, H, Q, R and B broadcast against the
    ``(..., T)`` axes of the readings, and those of x0 and P0 against the series axes ``(...)``.
    Any complex argument makes the model complex, with circular noise. Models are immutable.

    Args:
        F: (..., n, n).
        H: (..., m, n).
        Q: The covariance of w.
        R: The covariance of v.
        x0: The mean before the first prediction; zero by default.
        P0: Its covariance. An infinite variance makes that state diffuse: nothing is known of it,
            and the first readings decide it. By default every state is diffuse.
        B: (..., n, p), if there are inputs.
        state_names: For labelled results and plots.
    """

    __module__ = "filtrum"
    __slots__ = ("_matrices", "_names")

    H = Alias[Array]("_matrices.H")
    R = Alias[Array]("_matrices.R")
    B = Alias[Array | None](
        "_matrices.B",
        "The input matrix as it was given: `discretise` gives a continuous model's per step.",
    )
    x0 = Alias[Array]("_matrices.x0")
    P0 = Alias[Array]("_matrices.P0")
    dt = Alias[float | None]("_matrices.dt")
    state_names = Alias[tuple[str, ...] | None]("_names")
    n_states = Alias[int]("_matrices.states")
    n_readings = Alias[int]("_matrices.readings", "The number of components of one reading.")
    n_inputs = Alias[int]("_matrices.inputs")
    is_continuous = Alias[bool]("_matrices.continuous")
    is_complex = Alias[bool]("_matrices.is_complex")
    _description = Alias[Matrices]("_matrices")

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        B: ArrayLike | None = None,
        *,
        state_names: Iterable[str] | None = None,
    ) -> None:
        self._matrices = _checked(F, H, Q, R, x0, P0, B)
        self._names = check.state_names(state_names, self.n_states)

    @classmethod
    def continuous(
        cls,
        A: ArrayLike,
        H: ArrayLike,
        Qc: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        B: ArrayLike | None = None,
        *,
        dt: float | None = None,
        state_names: Iterable[str] | None = None,
    ) -> Self:
        """``dx/dt = A x + B u + w``, read at any times, and discretised exactly for each step.

        Args:
            A: (..., n, n).
            H: (..., m, n).
            Qc: The spectral density of w.
            R: The covariance of one reading's noise.
            x0: As for a discrete model.
            P0: As for a discrete model.
            B: (..., n, p). Each input is held over its step.
            dt: The step to take when a call gives neither `dt` nor `times`.
            state_names: As for a discrete model.
        """
        matrices = _checked(A, H, Qc, R, x0, P0, B, continuous=True, dt=dt)
        return cls._of(matrices, check.state_names(state_names, matrices.states))

    @classmethod
    def _of(cls, matrices: Matrices, names: tuple[str, ...] | None = None) -> Self:
        model = object.__new__(cls)
        model._matrices, model._names = matrices, names
        return model

    @property
    def F(self) -> Array:
        """The transition matrix; of a continuous model, over its own `dt`."""
        return self._discrete("F").F

    @property
    def Q(self) -> Array:
        """The process noise covariance; of a continuous model, over its own `dt`."""
        return self._discrete("Q").Q

    @property
    def A(self) -> Array:
        """The drift matrix of a continuous model."""
        return self._continuous("A").F

    @property
    def Qc(self) -> Array:
        """The noise density of a continuous model."""
        return self._continuous("Qc").Q

    def replace(self, **changes: ArrayLike | None) -> Self:
        """A model like this one, with some arguments of its constructor changed."""
        arguments = self._arguments() | {"state_names": None}
        if unknown := [name for name in changes if name not in arguments]:
            raise TypeError(
                f"a {'continuous' if self.is_continuous else 'discrete'} model has no argument "
                f"{', '.join(unknown)} to replace; it takes {', '.join(arguments)}"
            )
        arguments |= changes
        dt = arguments.pop("dt", None)
        F, H, Q, R, x0, P0, B, _ = arguments.values()
        matrices = _checked(F, H, Q, R, x0, P0, B, continuous=self.is_continuous, dt=dt)
        return self._of(matrices, check.replaced_names(self._names, changes, matrices.states))

    def discretise(self, dt: float | None = None) -> Self:
        """The discrete model that equals this continuous one over `dt` (by default its own)."""
        model = self._matrices
        model.require_continuous("discretise")
        dt = model.step_length(dt)
        n = model.states
        # The sensor and the prior play no part, so their axes must not reach the result.
        dynamics = model.replace(H=np.eye(1, n), R=np.eye(1), x0=np.zeros(n), P0=np.eye(n))
        problem = Problem(dynamics, Method("discretisation"), dynamics.steps)
        found = run(problem, ("F", "Q", "B"), threads=1, dt=dt)
        F, Q, B = (found[k] if dynamics.axes else found[k][0].copy() for k in "FQB")
        if not all(np.isfinite(matrix).all() for matrix in (F, Q, B)):
            raise NumericalError(
                f"discretising over dt = {dt} overflowed. The usual cause is an unstable A; "
                "take shorter steps"
            )
        return self._of(
            model.replace(
                F=read_only(F),
                Q=read_only(Q),
                B=read_only(B) if model.inputs else None,
                continuous=False,
                dt=None,
            ),
            self._names,
        )

    def simulate(
        self,
        steps: int | None = None,
        *,
        series: int | tuple[int, ...] = (),
        u: ArrayLike | None = None,
        times: ArrayLike | None = None,
        update_first: bool = False,
        seed: Any = None,
    ) -> Simulation:
        """Draw states and readings. A diffuse state starts at its entry of x0.

        Args:
            steps: How many. It may be left out if `times` is given.
            series: The shape of the series axes; by default one series.
            u: As for `KalmanFilter.filter`.
            times: As for `KalmanFilter.filter`.
            update_first: As for `KalmanFilter.filter`.
            seed: Anything that `np.random.default_rng` takes.
        """
        return simulate_model(self, steps, series, u, times, None, update_first, seed)

    def _for_steps(
        self, steps: int, u: ArrayLike | None, aux: ArrayLike | None
    ) -> tuple[Matrices, ArrayLike | None]:
        check.unused_aux(aux)
        return self._matrices, u

    def _for_readings(
        self, z: Array, u: ArrayLike | None, aux: ArrayLike | None
    ) -> tuple[Matrices, ArrayLike | None]:
        return (self._matrices, u) if aux is None else self._for_steps(0, u, aux)

    def _for_block(self, examples: tuple[Any, ...], given: dict[str, Array]) -> Matrices:
        return copy.copy(self._matrices)

    def _for_live(self) -> LinearChecks:
        return LinearChecks(self._matrices)

    def _arguments(self) -> dict[str, Any]:
        model = self._matrices
        F, Q = ("A", "Qc") if model.continuous else ("F", "Q")
        arguments = {F: model.F, "H": model.H, Q: model.Q, "R": model.R}
        rest = {"x0": model.x0, "P0": model.P0, "B": model.B}
        return {**arguments, **rest, **({"dt": model.dt} if model.continuous else {})}

    def _discrete(self, name: str) -> Matrices:
        if not self.is_continuous:
            return self._matrices
        if self.dt is None:
            raise AttributeError(f"{name} depends on the step: use model.discretise(dt).{name}")
        return self.discretise()._matrices

    def _continuous(self, name: str) -> Matrices:
        if not self.is_continuous:
            raise AttributeError(f"only a continuous model has {name}")
        return self._matrices

    def __repr__(self) -> str:
        facts = [f"states={self.n_states}", f"readings={self.n_readings}"]
        if self.n_inputs:
            facts.append(f"inputs={self.n_inputs}")
        if self.is_complex:
            facts.append("complex")
        if self.is_continuous:
            facts.append(f"continuous, dt={self.dt}")
        if axes := self._matrices.axes:
            facts.append(f"leading_axes={axes}")
        return f"{type(self).__name__}({', '.join(facts)})"

    def __getstate__(self) -> dict[str, Any]:
        return pack(**self._matrices.fields(), state_names=self._names)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack_read_only(stored)
        self._names = fields.pop("state_names", None)
        self._matrices = Matrices(**fields)
