"""The closed forms of Wong (1981) for the Laplace kernels T(p, v), with n = p + v, corrected.

Its sums over chains of indices are taken from the inside out, so each inner sum is found once.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._base.arrays import double_dtype, first_nonzero
from .._base.errors import NumericalError
from ._form import HERMITE, Form

ExplicitForm: TypeAlias = Literal["theorem 4.2", "theorem 5.1", "5.6"]
_MOST_ORDER = 64


class Terms:
    """The paper's symbols, on numbers of any kind. `s[0]` is not used, and `a2` is a squared."""

    def __init__(
        self, a2: Sequence[Any], b: Sequence[Any], rates: Sequence[Any], s: Sequence[Any]
    ) -> None:
        self.a2, self.b, self.rates, self.s = a2, b, rates, s

    def run(self, k: int, v: int) -> Any:
        return math.prod(self.s[j + v] + self.rates[j] for j in range(1, k + 1))

    def w(self, i: int, v: int) -> Any:
        return math.prod(self.b[0] / self.s[j] for j in range(i + 1, v + 1))

    def B(self, k: int, v: int) -> Any:
        """(4.9)."""
        return self.b[k] * self.run(k - 1, v) / self.run(k, v - 1)

    def C(self, k: int, v: int) -> Any:
        """(4.10)."""
        pole = self.s[k + v - 1] + self.rates[k - 1]
        return self.a2[k] / pole * self.run(k - 1, v) / self.run(k, v - 2)

    def hermite_C(self, k: int, v: int) -> Any:
        """(5.6)."""
        s = self.s
        ratio = math.prod((s[j + v] + j) / (s[j + v] + j + 2) for j in range(1, k - 1))
        return k * ratio / ((s[v - 1] + 1) * (s[v] + (2 if k > 1 else 0)))

    def general(self) -> Callable[[int, int], Any]:
        """gamma(p, v) = T / G, by Theorem 4.2: the top row of its matrices, applied."""

        @cache
        def gamma(p: int, v: int) -> Any:
            total = self.w(0, v)
            for i in range(2, v + 1):
                total = total + self.w(i, v) * self.C(1, i) * gamma(1, i - 2)
            for k in range(1, p + 1) if v >= 1 else ():
                total = total + self.B(k, v) * gamma(k, v - 1)
            for k in range(2, p + 2) if v >= 2 else ():
                total = total + self.C(k, v) * gamma(k, v - 2)
            return total

        return gamma

    @staticmethod
    def symmetric(C: Callable[[int, int], Any]) -> Callable[[int, int], Any]:
        """The same by Theorem 5.1, where every b is zero."""

        @cache
        def gamma(p: int, v: int) -> Any:
            return 1 - v if v < 2 else sum(C(k, v) * gamma(k, v - 2) for k in range(1, p + 2))

        return gamma


def explicit_kernel(form: Form, s: Array, name: ExplicitForm) -> Array:
    check.choice("form", name, get_args(ExplicitForm))
    n = check.count("the length of s", s.shape[-1], most=_MOST_ORDER)
    a, b, rates = form.table(n + 2) * [[form.scale], [form.scale], [form.rate]]
    b = b + form.mean
    if name == "theorem 5.1" and b.any():
        raise ValueError("Theorem 5.1 is for a process that is symmetric about zero")
    if name == "5.6" and form != Form(HERMITE):
        raise ValueError("equation 5.6 is for the Hermite process")
    terms = Terms(
        list(a**2), list(b), list(rates), [None, *np.moveaxis(s.astype(double_dtype(s)), -1, 0)]
    )
    gamma = (
        terms.general()
        if name == "theorem 4.2"
        else terms.symmetric(terms.hermite_C if name == "5.6" else terms.C)
    )
    out = np.empty((*s.shape[:-1], n + 1), double_dtype(s))
    with np.errstate(all="ignore"):
        for p in range(n + 1):
            out[..., p] = np.prod(a[1 : p + 1]) / terms.run(p, n - p) * gamma(p, n - p)
    if (failed := np.asarray(~np.isfinite(out).all(axis=-1))).any():
        at = first_nonzero(failed)
        raise NumericalError(
            f"{check.entry('s', at)} is a pole of this form, or overflows it; kernel_laplace tells "
            "whether the kernel itself has one",
            at,
        )
    return out
