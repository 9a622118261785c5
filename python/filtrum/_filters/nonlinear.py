"""The extended and unscented Kalman filters."""

from typing import Any, TypeAlias

from .._base import check
from .._base.aliases import Form
from .._base.fields import Field
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .gaussian import PATIENCE, GaussianFilter, GaussianMethod
from .settings import SageHusa, StudentT

_Model: TypeAlias = NonlinearModel | LinearModel
_USUAL = {"alpha": 1.0, "beta": 2.0, "kappa": 0.0, "iterations": 1}


def _either_model(model: _Model) -> _Model:
    if isinstance(model, LinearModel):
        return model
    return check.instance("model", model, NonlinearModel, " or LinearModel")


class _NonlinearFilter(GaussianFilter[_Model]):
    __slots__ = ()

    def _options(self) -> dict[str, Any]:
        own = {name: self._method.settings.get(name, usual) for name, usual in _USUAL.items()}
        return {k: v for k, v in own.items() if v != _USUAL[k]} | super()._options()


class ExtendedKalmanFilter(_NonlinearFilter):
    """Linearises the model about the mean at each step, with Jacobians that it derives itself.

    It is used as `KalmanFilter` is, and on a `LinearModel` it is that filter.

    Args:
        model: The model.
        form: As for `KalmanFilter`; likewise `adapt`, `gate`, `robust` and `patience`.
        iterations: The most times that h is linearised for one reading. After the first, it is
            about the updated mean, until that settles.
    """

    __module__ = "filtrum"
    __slots__ = ()

    iterations = Field[int]()

    def __init__(
        self,
        model: _Model,
        form: Form = "standard",
        *,
        iterations: int = 1,
        adapt: SageHusa | None = None,
        gate: float | None = None,
        robust: StudentT | None = None,
        patience: int | None = PATIENCE,
    ) -> None:
        rounds = check.count("iterations", iterations, least=1, most=1000)
        method = GaussianMethod(form, gate, robust, patience, adapt, iterations=rounds)
        self._set_up(_either_model(model), method)


class UnscentedKalmanFilter(_NonlinearFilter):
    """Passes 2n + 1 sigma points through the model, drawn afresh for each prediction and update.

    It is used as `KalmanFilter` is, and on a `LinearModel` it is that filter.

    Args:
        model: The model.
        alpha: The points lie ``alpha * sqrt(n + kappa)`` standard deviations from the mean.
        beta: What the centre point adds to the covariance; 2 suits a Gaussian.
        kappa: See `alpha`.
        form: As for `KalmanFilter`; likewise `adapt`, `gate`, `robust` and `patience`.
    """

    __module__ = "filtrum"
    __slots__ = ()

    alpha = Field[float]()
    beta = Field[float]()
    kappa = Field[float]()

    def __init__(
        self,
        model: _Model,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        *,
        form: Form = "standard",
        adapt: SageHusa | None = None,
        gate: float | None = None,
        robust: StudentT | None = None,
        patience: int | None = PATIENCE,
    ) -> None:
        scaling = check.sigma_scaling(alpha, beta, kappa, _either_model(model).n_states)
        self._set_up(model, GaussianMethod(form, gate, robust, patience, adapt, **scaling))
