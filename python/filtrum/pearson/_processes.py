"""The three standard forms, and the same in users' own units."""

from .._base import check
from .._base.fields import Field
from ._form import HERMITE, JACOBI, LAGUERRE, Form
from ._process import Process


class Hermite(Process):
    """``dZ = -Z dt + sqrt(2) dB``, which is standard normal."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    def __init__(self) -> None:
        self._set_up({}, Form(HERMITE))


class Laguerre(Process):
    """``dZ = (alpha + 1 - Z) dt + sqrt(2 Z) dB``, with a density like ``z**alpha * exp(-z)``."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    alpha = Field[float]()

    def __init__(self, alpha: float = 0.0) -> None:
        given = self._checked(alpha=alpha)
        self._set_up(given, Form(LAGUERRE, **given))


class Jacobi(Process):
    """It has noise ``sqrt(2 (1 - Z**2))``, and a density like ``(1 - z)**alpha (1 + z)**beta``."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    alpha = Field[float]()
    beta = Field[float]()

    def __init__(self, alpha: float = 0.0, beta: float = 0.0) -> None:
        given = self._checked(alpha=alpha, beta=beta)
        self._set_up(given, Form(JACOBI, **given))


class _Reverting(Process):
    """``dS = kappa (theta - S) dt + noise``."""

    __slots__ = ()

    kappa = Field[float]()
    theta = Field[float]()
    sigma = Field[float]()


class OrnsteinUhlenbeck(_Reverting):
    """``dS = kappa (theta - S) dt + sigma dB``."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    def __init__(self, kappa: float, theta: float, sigma: float) -> None:
        kappa, theta, sigma = (
            given := self._checked(kappa=kappa, theta=theta, sigma=sigma)
        ).values()
        self._set_up(
            given, Form(HERMITE, shift=theta, scale=sigma / (2 * kappa) ** 0.5, rate=kappa)
        )


class CoxIngersollRoss(_Reverting):
    """``dS = kappa (theta - S) dt + sigma sqrt(S) dB``, which is never negative.

    It touches zero if ``2 kappa theta < sigma**2``, and that is allowed.
    """

    __module__ = "filtrum.pearson"
    __slots__ = ()

    def __init__(self, kappa: float, theta: float, sigma: float) -> None:
        kappa, theta, sigma = (
            given := self._checked(kappa=kappa, theta=theta, sigma=sigma)
        ).values()
        scale = check.positive("sigma**2 / (2 kappa)", sigma * sigma / (2 * kappa))
        alpha = check.positive("theta", theta) / scale - 1
        self._set_up(given, Form(LAGUERRE, alpha, scale=scale, rate=kappa))


class WrightFisher(_Reverting):
    """``dS = kappa (theta - S) dt + sigma sqrt((S - low) (high - S)) dB``, within those bounds."""

    __module__ = "filtrum.pearson"
    __slots__ = ()

    def __init__(
        self, kappa: float, theta: float, sigma: float, low: float = 0.0, high: float = 1.0
    ) -> None:
        given = self._checked(kappa=kappa, theta=theta, sigma=sigma, low=low, high=high)
        kappa, theta, sigma, low, high = given.values()
        if not low < theta < high:
            raise ValueError(f"theta must lie between low and high, got {theta}, {low} and {high}")
        rate = check.positive("sigma**2 / 2", sigma * sigma / 2)
        alpha, beta = (kappa / rate * gap / (high - low) - 1 for gap in (high - theta, theta - low))
        self._set_up(given, Form(JACOBI, alpha, beta, (low + high) / 2, (high - low) / 2, rate))

    @property
    def bounds(self) -> tuple[float, float]:  # type: ignore[override]
        return self._fields["low"], self._fields["high"]
