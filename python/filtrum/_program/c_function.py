"""Compiled model functions."""

from typing import Any, NoReturn

from .._base import check
from .routine import PointerRoutine
from .signature import Shapes, Signature

_DECLARATION = (
    "void (const double *x, const double *u, double dt, double t, const double *aux, double *out)"
)


def is_c_pointer(value: object) -> bool:
    import ctypes

    return isinstance(getattr(value, "ctypes", value), ctypes._CFuncPtr)  # type: ignore[attr-defined]


def _address_of(pointer: Any) -> int:
    import ctypes

    if not is_c_pointer(pointer):
        raise TypeError(
            f"pointer must be a Numba cfunc or a ctypes function, got {type(pointer).__name__}"
        )
    function = getattr(pointer, "ctypes", pointer)
    array, number = (ctypes.POINTER(ctypes.c_double), ctypes.c_void_p), (ctypes.c_double,)
    needed = (array, array, number, number, array, array)
    # A function straight from a library declares nothing, and is taken on trust.
    declared = function.argtypes
    if declared is not None and not (
        len(declared) == len(needed) and all(map(tuple.__contains__, needed, declared))
    ):
        got = ", ".join(kind.__name__ for kind in declared)
        raise TypeError(f"pointer must be {_DECLARATION}, got one that takes ({got})")
    if not (address := ctypes.cast(function, ctypes.c_void_p).value):
        raise ValueError("pointer is null")
    return address


class CFunction:
    """Compiled code to use as `f`, `h` or `Q`: the fast way in for a model that cannot be traced.

    The function is ``void (const double *x, const double *u, double dt, double t,
    const double *aux, double *out)``. It may be called from several threads at once, and reports
    a failure by writing NaN.

    Args:
        pointer: A Numba `cfunc`, or a ctypes function.
        outputs: How many numbers it writes; for Q, the whole matrix by rows.
        u: How many it reads of u.
        aux: How many it reads of aux.
        timed: Whether it reads dt or t. If not, it is given NaN for them.
    """

    __module__ = "filtrum"
    __slots__ = ("_address", "_outputs", "_pointer", "_shapes", "_timed")

    def __init__(
        self, pointer: Any, outputs: int, *, u: int = 0, aux: int = 0, timed: bool = False
    ) -> None:
        self._address = _address_of(pointer)
        self._pointer = pointer  # It owns the code.
        self._outputs = check.count("outputs", outputs, least=1)
        sizes = check.count("u", u), check.count("aux", aux)
        self._shapes = Shapes(*((size,) if size else None for size in sizes))
        self._timed = check.flag("timed", timed)

    def _routine(self, role: str, states: int) -> PointerRoutine:
        taken = {"x": True, "dt": self._timed, "t": self._timed, **self._shapes._asdict()}
        signature = Signature(role, states, tuple(name for name in taken if taken[name]), (), ())
        if signature.outputs not in (None, self._outputs):
            raise ValueError(f"{role} must have {signature.outputs} output(s), got {self._outputs}")
        return PointerRoutine(signature, self._shapes, self._outputs, self._address)

    def __repr__(self) -> str:
        return f"CFunction({self._pointer!r}, outputs={self._outputs})"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a CFunction is an address in this process, and cannot be pickled; save the filter's "
            "x and P, or a result's last, and build the model again"
        )
