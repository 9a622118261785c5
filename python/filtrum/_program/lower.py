"""From a program to the core's instructions, with fused products and few registers."""

from collections import Counter

import numpy as np

from .._base.aliases import Array
from .._build import _core
from .program import Program, Step

Lowered = tuple[Array, Array, int, Array]  # Instructions, constants, registers, results.

_CODES = {name: code for code, name in enumerate(_core.OPERATIONS)}
# By the operation, and which of its operands is a product.
_FUSED = {
    "add": ("multiply_add", "multiply_add"),
    "subtract": ("multiply_subtract", "subtract_product"),
}


def _fuse(program: Program) -> dict[int, Step]:
    steps = dict(enumerate(program.steps, program.first_step))
    uses = Counter([*program.results, *(i for step in program.steps for i in step[1:])])
    for value, (name, *operands) in list(steps.items()):
        for side in (1, 0) if name in _FUSED else ():
            product = operands[side]
            if uses[product] == 1 and steps.get(product, ())[:1] == ("multiply",):
                steps[value] = (_FUSED[name][side], *steps.pop(product)[1:], operands[1 - side])
                break
    return steps


def lower(program: Program) -> Lowered:
    steps = _fuse(program)
    last_use = {operand: value for value, step in steps.items() for operand in step[1:]}
    for kept in (*range(program.first_step), *program.results):
        last_use.pop(kept, None)

    register = {value: value for value in range(program.first_step)}
    registers, free, code = program.first_step, list[int](), []
    for value, (name, *operands) in steps.items():
        sources = [register[operand] for operand in operands]
        free += [register[i] for i in set(operands) if last_use.get(i) == value]
        register[value] = free.pop() if free else registers
        registers = max(registers, register[value] + 1)
        code.append((_CODES[name], register[value], *sources, 0, 0)[:5])
    return (
        np.array(code, np.int32).reshape(-1, 5),
        np.array(program.constants, float),
        registers,
        np.array([register[value] for value in program.results], np.int32),
    )


def foreign_registers(arguments: int, outputs: int) -> Lowered:
    """No code: just room for a foreign function's arguments and outputs."""
    results = np.arange(arguments, arguments + outputs, dtype=np.int32)
    return np.empty((0, 5), np.int32), np.empty(0), arguments + outputs, results
