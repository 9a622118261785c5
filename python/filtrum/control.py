"""State feedback ``u = -L x`` for the plant ``x[t+1] = A x[t] + B u[t]``, real or complex.

Leading axes of the matrices broadcast into a batch of plants.
"""

import numpy as np

from ._base import check as _check
from ._base.aliases import Array, ArrayLike
from ._base.arrays import adjoint as _adjoint
from ._base.errors import NumericalError
from ._base.fields import Field as _Field
from ._results.record import Unpackable as _Unpackable
from ._riccati import dare
from ._riccati.deadbeat import deadbeat_gain as _deadbeat_gain
from ._riccati.filtering import recurse_from as _recurse_from

__all__ = ["Regulator", "deadbeat", "deadbeat_observer", "lqr"]


class Regulator(_Unpackable):
    """The result of `lqr`. It unpacks as ``gain, cost``."""

    __slots__ = ()

    gain = _Field[Array](
        "L, (..., m, n); with a horizon of N steps, (..., N, m, n) in order of time."
    )
    cost = _Field[Array](
        "X in the cost to go ``x' X x``, (..., n, n); with a horizon, (..., N + 1, n, n)."
    )


def lqr(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    horizon: int | None = None,
    final_cost: ArrayLike | None = None,
    threads: int | None = None,
) -> Regulator:
    """The feedback that minimises the sum of ``x' Q x + u' R u``.

    Args:
        A: (..., n, n).
        B: (..., n, m).
        Q: Positive semidefinite (..., n, n), its diagonal, or a scalar.
        R: Likewise, of size m.
        horizon: The number of steps. By default there is no end, and the gain is the best of
            those that stabilise the plant.
        final_cost: The weight of the state at the horizon, as for Q; zero by default.
        threads: How many share a batch. By default, every core if there is work for it.

    Raises:
        NumericalError: If no gain is both optimal and stabilising, or the cost overflows.
    """
    A, B = _check.plant(A, B)
    n, m = B.shape[-2:]
    matrices = {
        "A": A,
        "B": B,
        "Q": _check.covariance("Q", Q, n),
        "R": _check.covariance("R", R, m),
    }
    if horizon is None:
        if final_cost is not None:
            raise ValueError("final_cost needs a horizon")
        solution = dare.solve(matrices, dare.CONTROL, threads)
        return Regulator._of(gain=solution["gain"], cost=solution["X"])

    steps = _check.count("horizon", horizon) + 1
    final = _check.covariance("final_cost", 0 if final_cost is None else final_cost, n)
    batch = _check.batch_of(matrices | {"final_cost": final})
    try:
        # Backwards in time, the cost follows the covariance of the transposed plant's filter.
        dual = _recurse_from(
            final,
            _adjoint(A),
            _adjoint(B),
            matrices["Q"],
            matrices["R"],
            steps=steps,
            batch=batch,
            update_first=True,
            threads=threads,
        )
    except NumericalError as error:
        raise NumericalError(
            f"the cost{_check.which('plant', error.series)} left the range of double precision "
            f"{error.step} steps before the horizon. The usual cause is an unstable mode that no "
            "input moves, or a final cost over 1e20 times R",
            error.series,
            error.step,
        ) from None
    return Regulator._of(
        gain=_adjoint(dual["gain"][..., -2::-1, :, :]) @ A[..., None, :, :],
        cost=dual["predicted_cov"][..., ::-1, :, :],
    )


def _each_deadbeat(A: Array, B: Array, batch: tuple[int, ...], cause: str) -> Array:
    n, m = B.shape[-2:]
    A, B = np.broadcast_to(A, (*batch, n, n)), np.broadcast_to(B, (*batch, n, m))
    gains = np.empty((*batch, m, n), np.result_type(A, B))
    for index in np.ndindex(batch):
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                gain = _deadbeat_gain(A[index], B[index])
        except (FloatingPointError, np.linalg.LinAlgError):
            gain = None
        if gain is None:
            raise NumericalError(
                f"found no deadbeat gain{_check.which('plant', index)}: {cause}, or too little to "
                "tell in double precision",
                index,
            )
        gains[index] = gain
    return gains


def deadbeat(A: ArrayLike, B: ArrayLike) -> Array:
    """The gain L, (..., m, n), that brings every state to zero in the fewest steps, at most n.

    Raises:
        NumericalError: If a mode that does not die out by itself is beyond the inputs' reach.
    """
    A, B = _check.plant(A, B)
    batch = _check.batch_of({"A": A, "B": B})
    return _each_deadbeat(A, B, batch, "the inputs move some lasting mode not at all")


def deadbeat_observer(F: ArrayLike, H: ArrayLike) -> Array:
    """The gain K, (..., n, m), with which an observer is exact after the fewest readings.

    K is used as a Kalman gain is: predict with F, then add ``K (z - H x)``.

    Raises:
        NumericalError: If a mode that does not die out by itself is hidden from the readings.
    """
    F = _check.square_matrix("F", F)
    H = _check.state_map("H", H, F.shape[-1], state_axis=-1)
    batch = _check.batch_of({"F": F, "H": H})
    cause = "the readings show some lasting mode not at all"
    with np.errstate(over="ignore", invalid="ignore"):
        seen = H @ F
    return _adjoint(_each_deadbeat(_adjoint(F), _adjoint(seen), batch, cause)).copy()
