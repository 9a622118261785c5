"""What every filter holds: a model, a method, and a live state."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .._base.aliases import Array
from .._base.fields import Alias
from .._base.storage import pack_filter, restore_attributes, unpack
from .._engine.description import Model
from .._engine.live import Live
from .._engine.method import Method

AnyModel = TypeVar("AnyModel", bound=Model)


def _decline(*arguments: object) -> None:
    """Stands for a direct call until there is a live state, so that the checked path is taken."""


class Holder(Generic[AnyModel]):
    # Slots make `kf.R = ...`, which would change nothing, an error.
    __slots__ = (
        "__weakref__",
        "_direct_assign",
        "_direct_predict",
        "_direct_step",
        "_direct_update",
        "_lives",
        "_method",
        "_model",
    )

    _direct_step: Callable[..., Array | None]
    _direct_predict: Callable[..., bool | None]
    _direct_update: Callable[..., bool | None]
    _direct_assign: Callable[..., bool | None]

    model = Alias[AnyModel]("_model")
    _fields = Alias[dict[str, Any]]("_method.settings")

    def _set_up(self, model: AnyModel, method: Method) -> None:
        self._model, self._method = model, method
        self._lives: list[Live] = []  # Two threads may each make one, and both use the first.
        self._direct_step = self._direct_predict = _decline
        self._direct_update = self._direct_assign = _decline

    def _make_live(self) -> Live:
        return Live(self._model._for_live(), self._method)

    def _wake(self) -> bool:
        """Makes the live state, and returns whether that had still to be done."""
        if self._lives:
            return False
        self._lives.append(self._make_live())
        calls = self._lives[0].core.direct_calls()
        self._direct_step, self._direct_predict, self._direct_update, self._direct_assign = calls
        return True

    @property
    def _live(self) -> Live:
        self._wake()
        return self._lives[0]

    def _options(self) -> dict[str, Any]:
        """The keywords that make it again."""
        return self._method.settings

    def _restore(self, model: AnyModel, options: dict[str, Any]) -> None:
        """Calls our own constructor, whatever a user's subclass has made of it."""
        kinds = [kind for kind in type(self).__mro__[:-1] if "__init__" in vars(kind)]
        ours = [kind for kind in kinds if kind.__module__.partition(".")[0] == "filtrum"]
        vars((ours or kinds)[0])["__init__"](self, model, **options)

    def _live_state(self) -> Any:
        """What `_resume` takes; None if there is none."""
        raise NotImplementedError

    def _resume(self, live: Any) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        live = self._live_state()
        return pack_filter(self, model=self._model, options=self._options(), live=live)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        fields = unpack(stored)
        self._restore(fields["model"], fields["options"])
        if fields["live"] is not None:
            self._resume(fields["live"])
        restore_attributes(self, fields)

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, list):
                return f"<{len(value)} {type(value[0]).__name__.lower()}s>"
            return f"<{value.shape}>" if isinstance(value, np.ndarray) else repr(value)

        options = "".join(f", {name}={shown(value)}" for name, value in self._options().items())
        return f"{type(self).__name__}({self._model!r}{options})"
