"""Builds a program an operation at a time, folding constants and sharing repeated terms."""

from collections.abc import Sequence

import numpy as np

from .program import Program, Step

_COMMUTATIVE = frozenset(("add", "multiply", "equal", "hypot"))


class Graph:
    """A node is a number. The first ones are the arguments."""

    def __init__(self, arguments: int) -> None:
        self.arguments = arguments
        self.steps: list[Step] = [()] * arguments
        self.values: dict[int, float] = {}  # Of the nodes that are constants.
        self.draws: dict[str, list[int]] = {"normal": [], "uniform": []}
        self._known: dict[Step | str, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float) -> int:
        key = value.hex()  # Tells the zeros apart, and NaN equals itself.
        if (node := self._known.get(key)) is None:
            node = self._known[key] = len(self.steps)
            self.steps.append(())
            self.values[node] = value
        return node

    def draw(self, kind: str) -> int:
        """A random number, which is one more argument of the program."""
        self.draws[kind].append(len(self.steps))
        self.steps.append(())
        return len(self.steps) - 1

    def apply(self, name: str, *operands: int) -> int:
        if name in _COMMUTATIVE and operands[0] > operands[1]:
            operands = operands[::-1]
        step = (name, *operands)
        if (node := self._known.get(step)) is None:
            if (node := self._simplify(name, operands)) is None:
                node = len(self.steps)
                self.steps.append(step)
            self._known[step] = node
        return node

    def _simplify(self, name: str, operands: tuple[int, ...]) -> int | None:
        values = [self.values.get(operand) for operand in operands]
        if name == "where":
            if values[0] is not None or operands[1] == operands[2]:
                return operands[1] if values[0] else operands[2]
            return None
        if name == "chain":
            return None if values == [None, None] else self.apply("multiply", *operands)
        if None not in values:
            with np.errstate(all="ignore"):
                return self.constant(float(getattr(np, name)(*values)))
        if name == "negative" and self.steps[operands[0]][:1] == ("negative",):
            return int(self.steps[operands[0]][1])
        if len(operands) == 2:
            return self._without_identity(name, *operands)
        return None

    def _without_identity(self, name: str, a: int, b: int) -> int | None:
        if a in self.values and name in _COMMUTATIVE:
            a, b = b, a
        left, right = self.values.get(a), self.values.get(b)
        if name in ("add", "subtract") and right == 0:
            return a
        if name == "subtract" and left == 0:
            return self.apply("negative", b)
        if name in ("multiply", "divide") and right in (1, -1):
            return a if right == 1 else self.apply("negative", a)
        if name == "multiply" and right == 0:
            return self.zero
        return None

    def include(self, program: Program) -> list[int]:
        """Returns the node of each of the program's values."""
        nodes = [*range(program.arguments), *map(self.constant, program.constants)]
        for name, *operands in program.steps:
            nodes.append(self.apply(name, *(nodes[i] for i in operands)))
        return nodes

    def freeze(self, results: Sequence[int]) -> Program:
        """The program of just what `results` need."""
        needed = set(results)
        for node in range(max(needed), self.arguments - 1, -1):
            if node in needed:
                needed.update(self.steps[node][1:])
        constants = [node for node in self.values if node in needed]
        steps = [node for node in sorted(needed) if self.steps[node]]
        normals, uniforms = self.draws.values()
        arguments = [*range(self.arguments), *normals, *uniforms]
        place = {node: i for i, node in enumerate([*arguments, *constants, *steps])}
        return Program(
            len(arguments),
            tuple(self.values[node] for node in constants),
            tuple(
                (self.steps[node][0], *map(place.__getitem__, self.steps[node][1:]))
                for node in steps
            ),
            tuple(place[node] for node in results),
            len(normals),
            len(uniforms),
        )
