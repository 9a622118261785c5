"""The linear Kalman filter."""

from typing import Any

from .._base import check
from .._base.aliases import Array, Form
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._riccati.filtering import steady_state
from .gaussian import PATIENCE, GaussianFilter, GaussianMethod
from .settings import SageHusa, StudentT


class KalmanFilter(GaussianFilter[LinearModel]):
    """The exact filter and smoother of a `LinearModel`, real or complex.

    Live, it holds one series' state: `predict`, `update`, `step`, `x`, `P`, `loglik`.
    Recorded, it takes any number of series from the model's prior and leaves the live state
    alone: `filter`, `smooth`, `loglik_of`. After any error the filter is as it was.

    Args:
        model: The model.
        form: ``"standard"`` works on the covariance, and turns to its square root for just the
            steps that would lose precision. ``"sqrt"`` works on the square root throughout.
        constant_gain: Start at the model's `steady_state`, in place of P0, and do no work on the
            covariance while it is there. After a gap or an unusual step the full recursion runs
            until it has settled again.
        adapt: Learn R, Q or both from the readings.
        gate: Leave out a reading that lies beyond the region that should hold this share of them,
            such as 0.9973.
        robust: Take the readings' noise to be heavy-tailed, and weigh each by how well it fits.
        patience: How many recent outliers it takes before the filter starts to doubt itself, and
            to let such readings in. With None it never does, and can lose its target for good.
    """

    __module__ = "filtrum"
    __slots__ = ()

    def __init__(
        self,
        model: LinearModel,
        form: Form = "standard",
        *,
        constant_gain: bool = False,
        adapt: SageHusa | None = None,
        gate: float | None = None,
        robust: StudentT | None = None,
        patience: int | None = PATIENCE,
    ) -> None:
        if not isinstance(model, LinearModel):
            is_nonlinear = isinstance(model, NonlinearModel)
            hint = " (or use ExtendedKalmanFilter or UnscentedKalmanFilter)" * is_nonlinear
            check.instance("model", model, LinearModel, hint)
        method = GaussianMethod(form, gate, robust, patience, adapt)
        if check.flag("constant_gain", constant_gain):
            if adapt is not None:
                raise ValueError("constant_gain contradicts adapt, which changes the gain")
            method = method.holding(_steady_covariances(model))
        # An optimiser makes filters that it never steps, and nothing about this one can be refused.
        self._set_up(model, method, waits=not model._matrices.has_axes)

    @property
    def constant_gain(self) -> bool:
        return self._method.steady is not None

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({"constant_gain": True} if self.constant_gain else {})


def _steady_covariances(model: LinearModel) -> tuple[Array, Array]:
    if model._matrices.steps != 1:
        raise ValueError("constant_gain needs a model whose matrices are the same at every step")
    steady = steady_state(model)
    return steady.predicted_cov, steady.filtered_cov
