"""Numbers, matrices and traced programs, as C++."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._base.aliases import Array
from .._program.program import Program

_RENAMED = {"absolute": "abs", "power": "pow", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_FORMS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "less": "Real({0} < {1})",
    "less_equal": "Real({0} <= {1})",
    "equal": "Real({0} == {1})",
    "where": "{0} != 0 ? {1} : {2}",
    "chain": "{0} == 0 ? 0 : {0} * {1}",
    "minimum": "{0} < {1} || std::isnan({0}) ? {0} : {1}",
    "maximum": "{0} > {1} || std::isnan({0}) ? {0} : {1}",
    "remainder": "std::fmod({0}, {1}) + (std::fmod({0}, {1}) * std::copysign(Real(1), {1}) < 0 ? {1} : 0)",  # noqa: E501
}


def number(value: float, is_float: bool = False) -> str:
    """A double is written so that it reads back exactly."""
    if not math.isfinite(value):
        limits = f"std::numeric_limits<{'float' if is_float else 'double'}>"
        kind = "quiet_NaN" if math.isnan(value) else "infinity"
        return f"{'-' if value < 0 else ''}{limits}::{kind}()"
    if not is_float:
        return repr(float(value))
    limits32 = np.finfo(np.float32)
    if value and not float(limits32.tiny) <= abs(value) <= float(limits32.max):
        raise ValueError(f"the model holds {value:g}, which a float cannot; use scalar='double'")
    return f"{np.float32(value)!s}F"


def fill(target: str, rows: Iterable[Iterable[str]]) -> list[str]:
    """Eigen's comma initialiser, a row to a line."""
    first, *rest = (", ".join(row) for row in rows)
    lines = [f"{target} << {first}", *(" " * (len(target) + 4) + row for row in rest)]
    return [f"{line}," for line in lines[:-1]] + [f"{lines[-1]};"]


def fill_numbers(target: str, matrix: Array, is_float: bool) -> list[str]:
    return fill(target, ([number(one, is_float) for one in row] for row in np.atleast_2d(matrix)))


def statements(
    program: Program, arguments: Sequence[str], is_float: bool
) -> tuple[list[str], list[str]]:
    """The lines that compute it, and an expression for each result."""
    constants = [number(value, is_float) for value in program.constants]
    names = [*arguments, *(f"({text})" if text[0] == "-" else text for text in constants)]
    lines = []
    for index, (operation, *operands) in enumerate(program.steps):
        given = [names[operand] for operand in operands]
        call = f"std::{_RENAMED.get(operation, operation)}({', '.join(given)})"
        value = _FORMS[operation].format(*given) if operation in _FORMS else call
        names.append(f"v{index}")
        lines.append(f"const Real v{index} = {value};")
    return lines, [names[result] for result in program.results]


def block(head: str, body: Iterable[str], tail: str = "}") -> list[str]:
    return [f"{head} {{", *(f"  {line}" if line else "" for line in body), tail]
