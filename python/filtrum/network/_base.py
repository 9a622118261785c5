"""What the filters of many sensors share: their settings, and how those are stored."""

from typing import Any

import numpy as np

from .._base.resources import Turns
from .._base.storage import pack_filter, restore_attributes, unpack
from ._sensors import Model, Reach, unscented_method

_DEFAULTS = {"sensing_range": None, "dims": 2, "alpha": 1.0, "beta": 2.0, "kappa": 0.0}


class FusionFilter:
    __slots__ = ("__weakref__", "_method", "_model", "_reach", "_turns")

    def _set_up(
        self,
        model: Model,
        sensing_range: float | None,
        dims: int,
        alpha: float,
        beta: float,
        kappa: float,
    ) -> None:
        self._model, self._method = model, unscented_method(model, alpha, beta, kappa)
        self._reach = Reach.of(sensing_range, dims, model.n_states)
        self._turns = Turns()

    @property
    def model(self) -> Model:
        return self._model

    def _options(self) -> dict[str, Any]:
        """The constructor's keywords, but for those of `_set_up` that are at their defaults."""
        limit = (self._reach.radius, self._reach.dims) if self._reach.dims else (None, 2)
        values = zip(_DEFAULTS, (*limit, *self._method[1:4]), strict=True)
        return {name: value for name, value in values if value != _DEFAULTS[name]}

    def _live_state(self) -> Any:
        raise NotImplementedError

    def _restore(self, model: Model, options: dict[str, Any], live: Any) -> None:
        """Calls our own constructor, whatever a subclass has made of it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, list):
                return f"<{len(value)} graphs>"
            return f"<{value.shape}>" if isinstance(value, np.ndarray) else repr(value)

        options = "".join(f", {name}={shown(value)}" for name, value in self._options().items())
        return f"{type(self).__name__}({self._model!r}{options})"

    def __getstate__(self) -> dict[str, Any]:
        return pack_filter(
            self, model=self._model, options=self._options(), live=self._live_state()
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        self._restore(fields["model"], fields["options"], fields["live"])
        restore_attributes(self, fields)
