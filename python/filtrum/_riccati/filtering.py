"""The Riccati equation of a linear filter or regulator: its recursion and its fixed point."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike, Shape
from .._base.arrays import adjoint
from .._base.fields import Field
from .._build import _core
from .._engine.method import Method
from .._engine.problem import Problem
from .._engine.recorded import run
from .._models.linear import LinearModel
from .._models.matrices import Matrices
from .._results.record import Unpackable
from . import dare


class _Covariances(Unpackable):
    __slots__ = ()

    predicted_cov = Field[Array]("The covariance before a reading, (..., n, n).")
    filtered_cov = Field[Array]("The covariance after it, (..., n, n).")
    gain = Field[Array]("K in ``x + K (z - H x)``, (..., n, m).")


class RiccatiRecursion(_Covariances):
    """The result of `riccati_recursion`. Each array has a step axis before its last two."""

    __module__ = "filtrum"
    __slots__ = ()


class SteadyState(_Covariances):
    """The result of `steady_state`."""

    __module__ = "filtrum"
    __slots__ = ()

    predictor_gain = Field[Array](
        "F times `gain`: it carries an innovation to the next prediction."
    )

    @property
    def residual(self) -> Any:
        """The largest entry of the equation's residual, relative to its terms, (...).

        A closed form of `filtrum.fibonacci` is exact by derivation, and gives 0 without measuring.
        """
        return self._fields["residual"]


def solve_dare(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    S: ArrayLike | None = None,
    *,
    threads: int | None = None,
) -> Array:
    """The stabilising solution of the discrete algebraic Riccati equation, as SciPy writes it::

        X = Q + A'XA - (A'XB + S) (R + B'XB)^-1 (B'XA + S')

    A prime is the conjugate transpose. Leading axes broadcast into a batch of equations.

    Args:
        A: (..., n, n). It may be singular.
        B: (..., n, m).
        Q: Hermitian (..., n, n), its diagonal, or a scalar. It may be singular or indefinite.
        R: Likewise, of size m.
        S: The cross term, (..., n, m).
        threads: How many share a batch. By default, every core if there is work for it.

    Raises:
        NumericalError: If there is no stabilising solution. The message names the cause.
    """
    if threads is None and (X := _core.solve_plain_riccati(A, B, Q, R, S)) is not None:
        return X
    A, B = check.plant(A, B)
    n, m = B.shape[-2:]
    matrices = {"A": A, "B": B, "Q": check.hermitian("Q", Q, n), "R": check.hermitian("R", R, m)}
    if S is not None:
        matrices["S"] = check.cross_term("S", S, n, m)
    return dare.solve(matrices, dare.CONTROL, threads)["X"]


class _Recursion(Method):
    way_out = "take fewer steps, or use steady_state for the limit"


def recurse(model: Matrices, steps: int, threads: int | None, **options: Any) -> dict[str, Array]:
    """The covariances and gains of a model that has no readings."""
    problem = Problem(model, _Recursion("recursion"), steps, **options)
    found = run(problem, ("recursion",), threads=threads)
    return {name: found[name] for name in ("predicted_cov", "filtered_cov", "gain")}


def recurse_from(
    P0: Array,
    F: Array,
    H: Array,
    Q: Array,
    R: Array,
    *,
    steps: int,
    batch: Shape,
    update_first: bool,
    threads: int | None,
) -> dict[str, Array]:
    """As `recurse`, for matrices that have no step axis."""
    F, H, Q, R = (matrix[..., None, :, :] for matrix in (F, H, Q, R))
    model = Matrices(F, H, Q, R, None, np.zeros(P0.shape[-1]), P0, continuous=False, dt=None)
    return recurse(model, steps, threads, series=batch, update_first=update_first)


def riccati_recursion(
    model: LinearModel, steps: int, *, update_first: bool = False, threads: int | None = None
) -> RiccatiRecursion:
    """The covariances and gains of the model's filter over `steps` readings with no gaps.

    The keywords, and the model's leading axes, mean what they do in `KalmanFilter.filter`.
    """
    matrices = check.instance("model", model, LinearModel)._matrices
    matrices.step_length(None, "model.replace(dt=...)")
    steps = check.count("steps", steps)
    return RiccatiRecursion._of(**recurse(matrices, steps, threads, update_first=update_first))


def steady_state(model: LinearModel, *, threads: int | None = None) -> SteadyState:
    """The covariances and gain to which the model's filter settles, from any positive prior.

    Leading axes of F, H, Q and R give a batch of results; a step axis of length 1 is dropped.

    Raises:
        NumericalError: If no steady filter is stable. The message names the cause.
    """
    if check.instance("model", model, LinearModel).is_continuous:
        model._matrices.step_length(None, "model.replace(dt=...)")
        model = model.discretise()
    F, H, Q, R = matrices = model.F, model.H, model.Q, model.R
    if np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))[-1:] == (1,):
        F, H, Q, R = (matrix[..., 0, :, :] if matrix.ndim > 2 else matrix for matrix in matrices)

    dual = dare.solve({"A": adjoint(F), "B": adjoint(H), "Q": Q, "R": R}, dare.FILTERING, threads)
    P = dual["X"]
    # Rounding can leave the variance of a state that has none just below zero.
    variances = np.einsum("...ii->...i", P)
    variances[...] = np.maximum(variances.real, 0)
    # One step of a model with no memory and the noise P is the update from P.
    zero = np.zeros(P.shape[-2:])
    update = recurse_from(
        zero, zero, H, P, R, steps=1, batch=P.shape[:-2], update_first=False, threads=threads
    )
    return SteadyState._of(
        predicted_cov=P,
        filtered_cov=update["filtered_cov"][..., 0, :, :],
        gain=update["gain"][..., 0, :, :],
        predictor_gain=adjoint(dual["gain"]).copy(),
        residual=dual["residual"][()],
    )
