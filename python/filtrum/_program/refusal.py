"""Why a function could not be traced, where, and what would let it be."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import NamedTuple, NoReturn

from .._base.errors import is_ours

_ADVICE = {
    "branch": (
        "it branches on a value (if, while, and, or, min, max)",
        "Use np.where(condition, a, b), np.minimum, np.maximum or np.clip",
    ),
    "number": (
        "it needs a plain number (the math module, float(), compiled code)",
        "Use NumPy's functions, such as np.sin for math.sin, and leave out float()",
    ),
    "fill": (
        "it stores into an array of plain numbers, such as np.zeros(n)",
        "Start from np.zeros_like(x) or x.copy(), or build the array with np.array([...])",
    ),
    "index": (
        "it uses a value as an integer",
        "Look the entry up beforehand and pass it as aux, or use np.where or np.floor",
    ),
    "complex": ("it uses complex numbers", "Write the real and imaginary parts separately"),
    "draw": (
        "it draws random numbers in a way that is not traced",
        "Use rng.normal, uniform, standard_t, laplace, exponential or choice, or build on them",
    ),
    "random": (
        "it uses a random generator of its own",
        "Leave noise to Q and R, or in a SampledModel draw from the rng that is passed in",
    ),
    "kept": (
        "it uses a value kept from an earlier call",
        "Make its result depend on its arguments alone",
    ),
    "differs": (
        "its traced form does not give what a direct call gives",
        "Make its result depend on its arguments alone, with no random numbers or tests of type",
    ),
    "other": (
        "it calls something that does not take traced values",
        "Write that step with NumPy's arithmetic and elementary functions",
    ),
}


class Refusal(NamedTuple):
    cause: str
    file: str
    line: int

    def message(self, name: str) -> str:
        import linecache

        why, rewrite = _ADVICE[self.cause]
        source = linecache.getline(self.file, self.line).strip()
        return (
            f"{name} runs through Python callbacks, which is slow, because {why} at "
            f"{self.file}, line {self.line}{source and ':'}\n"
            + (f"    {source}\n" if source else "")
            + f"{rewrite}. Code that cannot be rewritten can be compiled and passed as a "
            "filtrum.CFunction."
        )


class Untraceable(TypeError):
    """Raised through the user's function."""


_refusals: ContextVar[list[Refusal]] = ContextVar("refusals")


@contextmanager
def watching() -> Iterator[list[Refusal]]:
    """Collects refusals, which NumPy or the function may catch and hide."""
    found: list[Refusal] = []
    token = _refusals.set(found)
    try:
        yield found
    finally:
        _refusals.reset(token)


def _is_library(code: CodeType) -> bool:
    standard = os.path.dirname(os.__file__) + os.sep
    return code.co_filename.startswith(standard) or "-packages" + os.sep in code.co_filename


def blame(cause: str, calls: Iterable[tuple[CodeType, int, int]]) -> Refusal:
    """`calls` has each one's code, line and instruction, from the innermost to the function."""
    import opcode

    foreign = [call for call in calls if not is_ours(call[0])]
    if not foreign:
        return Refusal(cause, "<unknown>", 0)
    code, line, instruction = next((c for c in foreign if not _is_library(c[0])), foreign[-1])
    operation = opcode.opname[code.co_code[instruction]]
    if cause == "number" and operation in ("STORE_SUBSCR", "STORE_SLICE"):
        cause = "fill"
    return Refusal(cause, code.co_filename, line)


def _open_calls() -> Iterator[tuple[CodeType, int, int]]:
    frame: FrameType | None = sys._getframe()
    while frame and not (is_ours(frame.f_code) and frame.f_code.co_name == "trace"):
        yield frame.f_code, frame.f_lineno, frame.f_lasti
        frame = frame.f_back


def refuse(cause: str) -> NoReturn:
    _refusals.get([]).append(blame(cause, _open_calls()))
    raise Untraceable(f"a traced function cannot go on, since {_ADVICE[cause][0]}")
