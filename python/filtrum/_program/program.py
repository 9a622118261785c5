"""A straight-line program: what tracing gives, and what is stored."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

# An operation's name, then its operands.
Step: TypeAlias = tuple[Any, ...]

_UNARY = (
    "negative absolute sqrt exp log sin cos arctan floor rint cbrt expm1 log1p tan arcsin arccos "
    "sinh cosh tanh arcsinh arccosh arctanh"
)
_BINARY = (
    "add subtract multiply divide minimum maximum less less_equal equal hypot remainder arctan2 "
    "power fmod copysign chain"
)
# Each is NumPy's function of that name, with 1 and 0 for true and false. `chain` is a product in
# which a zero first factor wins over an infinite second one.
OPERANDS = dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(_BINARY.split(), 2) | {"where": 3}
_MOST_DRAWS = 2**20


class Program(NamedTuple):
    """Values are numbered: the arguments, then the constants, then one for each step."""

    arguments: int
    constants: tuple[float, ...]
    steps: tuple[Step, ...]
    results: tuple[int, ...]
    normals: int = 0  # The last of the arguments are random: normals, then uniforms.
    uniforms: int = 0

    @property
    def first_step(self) -> int:
        return self.arguments + len(self.constants)

    def is_same_as(self, other: "Program") -> bool:
        return self._replace(constants=()) == other._replace(constants=()) and np.array_equal(
            self.constants, other.constants, equal_nan=True
        )

    def is_affine_in(self, states: int) -> bool:
        """Judged by form, since a constant Jacobian could still hide jumps."""
        varies = [i < states for i in range(self.first_step)]
        for name, *operands in self.steps:
            which = [varies[i] for i in operands]
            varies.append(any(which))
            if varies[-1] and not (
                name in ("add", "subtract", "negative")
                or (name == "multiply" and not all(which))
                or (name == "divide" and not which[1])
                or (name == "where" and not which[0])
            ):
                return False
        return True


def _are_below(indices: Iterable[object], limit: int) -> bool:
    return all(type(index) is int and 0 <= index < limit for index in indices)


def load_program(stored: dict[str, Any], arguments: int) -> Program:
    """Check a stored program, whose every operand must come before its use."""
    try:
        program = Program(
            stored["arguments"],
            tuple(map(float, stored["constants"])),
            tuple(map(tuple, stored["steps"])),
            tuple(stored["results"]),
            stored["normals"],
            stored["uniforms"],
        )
        if not _are_below(program[-2:], _MOST_DRAWS):
            raise ValueError(f"it draws {program[-2:]} random numbers")
        arguments += program.normals + program.uniforms
        if type(program.arguments) is not int or program.arguments != arguments:
            raise ValueError(f"it has {program.arguments!r} arguments and needs {arguments}")
        for index, (name, *operands) in enumerate(program.steps, program.first_step):
            if OPERANDS.get(name) != len(operands) or not _are_below(operands, index):
                raise ValueError(f"value {index} is {name!r} of {operands}")
        values = program.first_step + len(program.steps)
        if not program.results or not _are_below(program.results, values):
            raise ValueError(f"its results are {program.results} of {values} values")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"a stored model function is damaged: {error}") from None
    return program
