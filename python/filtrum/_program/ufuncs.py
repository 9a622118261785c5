"""NumPy's elementwise functions, for one traced number, in terms of a program's operations."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .program import OPERANDS
from .refusal import refuse
from .scalar import add, apply, is_truth, logical_not, multiply, power, truth, where

_Rule = Callable[..., Any]


def _compare(name: str, *, swapped: bool = False) -> _Rule:
    return lambda a, b: apply(name, *((b, a) if swapped else (a, b)), is_truth=True)


def _scaled(factor: float) -> _Rule:
    return lambda a: apply("multiply", a, factor)


def _of_truths(rule: _Rule) -> _Rule:
    return lambda *operands: rule(*operands) if all(map(is_truth, operands)) else refuse("index")


def _and(a: Any, b: Any) -> Any:
    return multiply(truth(a), truth(b))


def _or(a: Any, b: Any) -> Any:
    return add(truth(a), truth(b))


_less, _equal = _compare("less"), _compare("equal")


def _xor(a: Any, b: Any) -> Any:
    return logical_not(_equal(truth(a), truth(b)))


def _is_nan(a: Any) -> Any:
    return logical_not(_equal(a, a))


def _ignoring_nan(name: str) -> _Rule:
    return lambda a, b: where(_is_nan(a), b, where(_is_nan(b), a, apply(name, a, b)))


def _ceil(a: Any) -> Any:
    return -apply("floor", -a)


def _logaddexp(a: Any, b: Any) -> Any:
    first_wins = _less(b, a)
    high, low = where(first_wins, a, b), where(first_wins, b, a)
    return high + apply("log1p", apply("exp", low - high))


def _log_gamma(a: Any) -> Any:
    """For a positive argument: Stirling's series, ten steps up."""
    shifted = a + 10
    inverse = 1 / shifted
    series = 0.0
    for coefficient in 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12:
        series = series * inverse * inverse + coefficient
    # Dividing each step by the last keeps their product from overflowing.
    steps = math.prod((a + k) * inverse for k in range(10))
    value = (a - 0.5) * apply("log", shifted) - shifted + math.log(2 * math.pi) / 2
    return where(_less(0, a), value + series * inverse - apply("log", steps), math.nan)


RULES: dict[str, _Rule] = {name: partial(apply, name) for name in OPERANDS} | {
    "add": add,
    "multiply": multiply,
    "power": power,
    "float_power": power,
    "square": lambda a: power(a, 2),
    "reciprocal": lambda a: power(a, -1),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": partial(apply, "absolute"),
    "sign": lambda a: where(_less(0, a), 1.0, where(_less(a, 0), -1.0, where(_is_nan(a), a, 0.0))),
    "heaviside": lambda a, b: where(_less(0, a), 1.0, where(_less(a, 0), 0.0, b)),
    "ceil": _ceil,
    "trunc": lambda a: where(_less(a, 0), _ceil(a), apply("floor", a)),
    "floor_divide": lambda a, b: apply("rint", apply("divide", a - apply("remainder", a, b), b)),
    "clip": lambda a, low, high: apply("minimum", apply("maximum", a, low), high),
    "fmin": _ignoring_nan("minimum"),
    "fmax": _ignoring_nan("maximum"),
    "exp2": partial(power, 2.0),
    "log2": lambda a: apply("log", a) / math.log(2),
    "log10": lambda a: apply("log", a) / math.log(10),
    "logaddexp": _logaddexp,
    "gammaln": _log_gamma,  # This and the next two are SciPy's.
    "expit": lambda a: 1 / (1 + apply("exp", -a)),
    "xlogy": lambda a, b: where(_equal(a, 0), 0.0, a * apply("log", b)),
    "deg2rad": _scaled(math.pi / 180),
    "radians": _scaled(math.pi / 180),
    "rad2deg": _scaled(180 / math.pi),
    "degrees": _scaled(180 / math.pi),
    "less": _less,
    "less_equal": _compare("less_equal"),
    "greater": _compare("less", swapped=True),
    "greater_equal": _compare("less_equal", swapped=True),
    "equal": _equal,
    "not_equal": lambda a, b: logical_not(_equal(a, b)),
    "isnan": _is_nan,
    "isinf": lambda a: _equal(apply("absolute", a), math.inf),
    "isfinite": lambda a: _less(apply("absolute", a), math.inf),
    "logical_and": _and,
    "logical_or": _or,
    "logical_xor": _xor,
    "logical_not": logical_not,
    "bitwise_and": _of_truths(_and),
    "bitwise_or": _of_truths(_or),
    "bitwise_xor": _of_truths(_xor),
    "invert": _of_truths(logical_not),
}
