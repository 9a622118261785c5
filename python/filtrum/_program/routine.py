"""A model function for one shape of its arguments, in a form that the core can call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.arrays import REAL
from .._build import _core
from .derivative import with_jacobian
from .lower import foreign_registers, lower
from .program import Program
from .signature import Shapes, Signature

_PLAIN_NUMBERS = frozenset((float, int, np.float64))


class Routine:
    normals = uniforms = 0

    def __init__(self, signature: Signature, shapes: Shapes, outputs: int) -> None:
        self.signature, self.shapes, self.outputs = signature, shapes, outputs
        self._cores: dict[tuple[int, ...], _core.Function] = {}

    @property
    def components(self) -> int:
        """Of the reading that it predicts, or that it takes."""
        return self.shapes.sizes()[-1] or self.outputs

    def reads_to_the_end_of(self, name: str) -> bool:
        """Whether it may use the last number of u or aux."""
        return getattr(self.shapes, name) is not None

    def core(self, angles: tuple[int, ...] = ()) -> _core.Function:
        """`angles` lists the outputs that are angles."""
        if angles not in self._cores:
            flags = None
            if angles:
                flags = np.zeros(self.outputs, bool)
                flags[list(angles)] = True
            self._cores[angles] = self._describe(angles=flags, **self._code())
        return self._cores[angles]

    def _code(self) -> dict[str, Any]:
        arguments = self.signature.arguments(self.shapes) + self.uniforms
        return {"values": foreign_registers(arguments, self.outputs), "is_affine": False}

    def _describe(self, **code: Any) -> _core.Function:
        signature = self.signature
        inputs, aux, readings = self.shapes.sizes()
        return _core.Function(
            states=signature.states,
            inputs=inputs,
            aux=aux,
            readings=readings,
            normals=self.normals,
            uniforms=self.uniforms,
            outputs=self.outputs,
            takes_state=signature.takes("x"),
            takes_dt=signature.takes("dt"),
            takes_time=signature.takes("t"),
            **code,
        )


class TracedRoutine(Routine):
    def __init__(self, signature: Signature, shapes: Shapes, program: Program) -> None:
        super().__init__(signature, shapes, len(program.results))
        self.program = program
        self.normals, self.uniforms = program.normals, program.uniforms
        self._values = lower(program)

    def reads_to_the_end_of(self, name: str) -> bool:
        sizes = self.shapes.sizes()[: Shapes._fields.index(name) + 1]
        last = self.signature.states + 1 + sum(sizes)
        used = {*self.program.results, *(i for step in self.program.steps for i in step[1:])}
        return sizes[-1] > 0 and last in used

    def evaluate(self, arguments: Array) -> Array:
        return self._describe(values=self._values, is_affine=False).evaluate(
            arguments, False, False
        )

    def _code(self) -> dict[str, Any]:
        states = self.signature.states
        code = {"values": self._values, "is_affine": self.program.is_affine_in(states)}
        if self.signature.role in ("f", "h"):
            code["slopes"] = lower(with_jacobian(self.program, states))
        return code


class CallbackRoutine(Routine):
    def __init__(
        self, signature: Signature, shapes: Shapes, outputs: int, function: Callable[..., Any]
    ) -> None:
        super().__init__(signature, shapes, outputs)
        self._call = signature.caller(function, shapes)
        self.uniforms = int(signature.takes("rng"))  # To seed it.

    def __call__(self, arguments: Array) -> Array:
        """Both arrays have a column for each point."""
        results = np.empty((self.outputs, arguments.shape[1]))
        rows, call = results.T, self._call
        usual = None if self.signature.role == "Q" else (self.outputs,)
        rng = np.random.default_rng(int(arguments[-1, 0] * 2**53)) if self.uniforms else None
        for point, flat in enumerate(arguments.T.copy()):
            result = call(flat, rng)
            is_plain = type(result) is np.ndarray and result.shape == usual and result.dtype is REAL
            rows[point] = result if is_plain else self._checked(result)
        return results

    def _checked(self, result: Any) -> Any:
        if self.signature.role != "Q":
            items = result if type(result) in (list, tuple) else (result,)
            if len(items) == self.outputs and _PLAIN_NUMBERS.issuperset(map(type, items)):
                return result
        values = self.signature.flat_result(result)
        if len(values) != self.outputs:
            raise ValueError(
                f"{self.signature.role} returned {len(values)} value(s) after returning "
                f"{self.outputs}; return NaN for a component that does not exist"
            )
        return values

    def _code(self) -> dict[str, Any]:
        return super()._code() | {"callback": self}


class PointerRoutine(Routine):
    def __init__(self, signature: Signature, shapes: Shapes, outputs: int, address: int) -> None:
        super().__init__(signature, shapes, outputs)
        self._address = address

    def _code(self) -> dict[str, Any]:
        return super()._code() | {"address": self._address}
