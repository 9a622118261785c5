"""A number whose value is not known yet: what is done to it is added to a graph."""

import numbers
from collections.abc import Callable
from typing import Any, NoReturn, Self

import numpy as np

from .graph import Graph
from .refusal import refuse

_LARGEST_UNROLLED_POWER = 16


def node_of(graph: Graph, value: object) -> int:
    if isinstance(value, Scalar):
        if value.graph is not graph:
            refuse("kept")
        return value.node
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return node_of(graph, value.item())
    if not isinstance(value, float | int | np.bool_ | numbers.Real):
        refuse("complex" if isinstance(value, numbers.Complex) else "other")
    return graph.constant(float(value))


def apply(name: str, *operands: Any, is_truth: bool = False) -> Any:
    """One operation of a program; a plain number if none of the operands is traced."""
    for operand in operands:
        if isinstance(operand, Scalar):
            graph = operand.graph
            nodes = [node_of(graph, each) for each in operands]
            return type(operand)(graph, graph.apply(name, *nodes), is_truth)
    graph = Graph(0)
    value = graph.values[graph.apply(name, *(node_of(graph, each) for each in operands))]
    return np.bool_(value) if is_truth else np.float64(value)


def is_truth(value: object) -> bool:
    return value.is_truth if isinstance(value, Scalar) else isinstance(value, bool | np.bool_)


def where(condition: Any, a: Any, b: Any) -> Any:
    return apply("where", condition, a, b, is_truth=is_truth(a) and is_truth(b))


def logical_not(a: Any) -> Any:
    return apply("equal", a, 0.0, is_truth=True)


def truth(a: Any) -> Any:
    return a if is_truth(a) else logical_not(logical_not(a))


def as_number(a: Any) -> Any:
    return type(a)(a.graph, a.node) if isinstance(a, Scalar) else float(a)


def add(a: Any, b: Any) -> Any:
    if is_truth(a) and is_truth(b):  # NumPy adds two truths by "or".
        return apply("maximum", a, b, is_truth=True)
    return apply("add", a, b)


def multiply(a: Any, b: Any) -> Any:
    return apply("multiply", a, b, is_truth=is_truth(a) and is_truth(b))


def power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Scalar):
        exponent = exponent.graph.values.get(exponent.node, exponent)
    if not isinstance(exponent, numbers.Real):
        return apply("power", base, exponent)
    size = abs(float(exponent))
    if size > _LARGEST_UNROLLED_POWER or not (2 * size).is_integer():
        return apply("power", base, exponent)
    result = apply("sqrt", base) if size % 1 else 1.0
    for bit in reversed(f"{int(size):b}"):
        result = apply("multiply", result, base) if bit == "1" else result
        base = apply("multiply", base, base)
    return apply("divide", 1.0, result) if exponent < 0 else result


def _operator(ufunc: np.ufunc, rule: Callable[..., Any], *, reflected: bool = False) -> Any:
    """Skips NumPy's dispatch between plain numbers, which would be most of a trace's time."""

    def method(self: "Scalar", other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        return (rule if isinstance(other, Scalar | float | int) else ufunc)(*operands)

    return method


def _subtract(a: Any, b: Any) -> Any:
    return apply("subtract", a, b)


def _divide(a: Any, b: Any) -> Any:
    return apply("divide", a, b)


class Scalar(np.lib.mixins.NDArrayOperatorsMixin):
    __slots__ = ("graph", "is_truth", "node")
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, node: int, is_truth: bool = False) -> None:
        self.graph, self.node, self.is_truth = graph, node, is_truth

    __add__ = __radd__ = __iadd__ = _operator(np.add, add)
    __mul__ = __rmul__ = __imul__ = _operator(np.multiply, multiply)
    __sub__ = __isub__ = _operator(np.subtract, _subtract)
    __rsub__ = _operator(np.subtract, _subtract, reflected=True)
    __truediv__ = __itruediv__ = _operator(np.divide, _divide)
    __rtruediv__ = _operator(np.divide, _divide, reflected=True)
    __pow__ = __ipow__ = _operator(np.power, power)
    # A number is never changed in place.
    __imod__: Any = np.lib.mixins.NDArrayOperatorsMixin.__mod__
    __ifloordiv__: Any = np.lib.mixins.NDArrayOperatorsMixin.__floordiv__
    __iand__: Any = np.lib.mixins.NDArrayOperatorsMixin.__and__
    __ior__: Any = np.lib.mixins.NDArrayOperatorsMixin.__or__
    __ixor__: Any = np.lib.mixins.NDArrayOperatorsMixin.__xor__

    def __neg__(self) -> Any:
        return apply("negative", self)

    def __getattr__(self, name: str) -> Any:
        """NumPy calls a method of each entry of a plain array of objects: `entry.sin()`."""
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return lambda *others: ufunc(self, *others)
        raise AttributeError(f"a traced number has no attribute {name!r}")

    def _itself(self, *ignored: object) -> Self:
        return self

    copy = item = squeeze = sum = __copy__ = __deepcopy__ = _itself
    real = T = property(_itself)

    def astype(self, dtype: Any) -> Any:
        return as_number(self) if np.dtype(dtype) == float else refuse("number")

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def __bool__(self) -> NoReturn:
        refuse("branch")

    def __float__(self) -> NoReturn:
        refuse("number")

    __complex__ = __float__

    def __index__(self) -> NoReturn:
        refuse("index")

    __int__ = __round__ = __index__

    def __repr__(self) -> str:
        return f"<traced value {self.node}>"
