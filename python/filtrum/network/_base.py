"""What the filters of many sensors share: their settings, and how those are stored."""

from typing import Any

from .._base.resources import Turns
from .._engine.live import Live
from .._filters.holder import Holder
from ._method import FusionMethod
from ._sensors import Model, Reach, Sensors, sigma_settings

_DEFAULTS = {"sensing_range": None, "dims": 2, "alpha": 1.0, "beta": 2.0, "kappa": 0.0}


class FusionFilter(Holder[Model]):
    __slots__ = ("_reach", "_sensors", "_turns")
    _method: FusionMethod
    _sensors: Sensors | None

    def _choose(
        self,
        model: Model,
        sensing_range: float | None,
        dims: int,
        alpha: float,
        beta: float,
        kappa: float,
    ) -> None:
        settings = sigma_settings(model, alpha, beta, kappa)
        self._reach = Reach.of(sensing_range, dims, model.n_states)
        self._set_up(model, FusionMethod("information", **settings, **self._reach._asdict()))
        self._turns = Turns()

    def _make_live(self) -> Live:
        self._method.sensors = count = self._sensors.count if self._sensors else 0
        return Live(self._model._for_live(), self._method, count)

    def _options(self) -> dict[str, Any]:
        """The constructor's keywords, but for those of `_choose` that are at their defaults."""
        limit = (self._reach.radius, self._reach.dims) if self._reach.dims else (None, 2)
        values = zip(
            _DEFAULTS,
            (*limit, *map(self._method.settings.get, ("alpha", "beta", "kappa"))),
            strict=True,
        )
        return {name: value for name, value in values if value != _DEFAULTS[name]}
