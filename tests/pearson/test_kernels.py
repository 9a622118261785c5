from fractions import Fraction

import numpy as np
import pytest

import filtrum as ft
from filtrum.pearson import CoxIngersollRoss, Hermite, Jacobi, Laguerre, WrightFisher
from filtrum.pearson._explicit import Terms
from support import assert_close
from support.pearson import chain, numpy_kernel

PROCESSES = [Hermite(), Laguerre(1.5), Jacobi(2, 0.5), WrightFisher(1.5, 4, 0.8, 3, 7)]


def points(shape, is_complex):
    rng = np.random.default_rng(0)
    return rng.uniform(0.3, 3, shape) + (1j * rng.normal(0, 3, shape) if is_complex else 0)


def test_the_reference_values():
    for process, expected in [
        (Hermite(), [0, 1.56897797427, 0, 0.604036733776]),
        (Laguerre(1.5), [34.7315060521, 43.3044236451, 21.4040556058, 3.79030042282]),
        (Jacobi(2, 0.5), [-9.86615814e-2, 2.60954611e-2, -1.16958652e-3, 1.76094117e-5]),
    ]:
        np.testing.assert_allclose(process.kernel([0.1, 0.2, 0.3]), expected, rtol=1e-8)
    expected = [4.444444444444, 4.644595313372, 2.004497980238, 0.320217211436]
    assert_close(Laguerre(1.5).kernel_laplace([1, 2, 3]), expected, 1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("order", [0, 1, 2, 7, 16])
@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_many_points_against_numpy_and_theorem_4_2(process, order, is_complex):
    s = points((3, 101, order), is_complex)
    kernel = process.kernel_laplace(s, threads=2)
    np.testing.assert_allclose(kernel[1], numpy_kernel(process, s[1]), rtol=1e-9)
    np.testing.assert_allclose(process.kernel_explicit(s[2, :9]), kernel[2, :9], rtol=1e-8)
    np.testing.assert_array_equal(process.kernel_laplace(s[2, -1]), kernel[2, -1])


@pytest.mark.parametrize("order", [1, 2, 7, 10])
@pytest.mark.parametrize(
    ("process", "form"),
    [(Hermite(), "5.6"), (Hermite(), "theorem 5.1"), (Jacobi(1, 1), "theorem 5.1")],
)
def test_the_symmetric_forms(process, form, order):
    s = points((5, order), True)
    np.testing.assert_allclose(process.kernel_explicit(s, form), process.kernel_laplace(s), 1e-11)


def monic_kernel(a2, b, rates, s):
    """T over a[1] ... a[p], for which (4.6) needs no square root."""
    alpha = {0: Fraction(1)}
    for n, argument in enumerate(s[1:], 1):
        alpha = {
            p: (alpha.get(p - 1, 0) + b[p] * alpha.get(p, 0) + a2[p + 1] * alpha.get(p + 1, 0))
            / (argument + rates[p])
            for p in range(n + 1)
        }
    return alpha


@pytest.mark.parametrize("n", range(1, 11))
@pytest.mark.parametrize("form", ["theorem 4.2", "theorem 5.1", "5.6"])
def test_the_explicit_forms_in_exact_rationals(form, n):
    drawn = np.random.default_rng(n).integers(1, 50, (4, n + 2, 2)).tolist()
    a2, b, rates, s = ([Fraction(*pair) for pair in row] for row in drawn)
    rates[0], s = 0, s[:-1]
    if form != "theorem 4.2":
        b = [0] * (n + 2)
    if form == "5.6":
        a2 = rates = range(n + 2)
    terms = Terms(a2, b, rates, s)
    C = terms.hermite_C if form == "5.6" else terms.C
    gamma = terms.general() if form == "theorem 4.2" else terms.symmetric(C)
    found = {p: Fraction(gamma(p, n - p)) / terms.run(p, n - p) for p in range(n + 1)}
    assert found == monic_kernel(a2, b, rates, s)


def test_the_recursion_against_exact_rationals():
    k, alpha = range(19), Fraction(3, 2)
    a2, b = [i * (i + alpha) for i in k], [2 * i + alpha + 1 for i in k]
    s = [Fraction(i, 4) for i in range(17)]
    exact = np.array(list(monic_kernel(a2, b, k, s).values()), float)
    expected = exact * np.sqrt(np.cumprod(np.array([1, *a2[1:17]], float)))
    kernel = Laguerre(1.5).kernel_laplace(np.array(s[1:], float))
    np.testing.assert_allclose(kernel, expected, rtol=1e-14)


def test_the_transform_is_that_of_the_kernel_in_time():
    process, s = CoxIngersollRoss(0.5, 2, 0.4), np.array([3, 4])
    nodes, weights = np.polynomial.laguerre.laggauss(30)
    tau = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1) / s
    transform = np.einsum("i,j,ijp->p", weights, weights, process.kernel(tau)) / s.prod()
    assert_close(process.kernel_laplace(s), transform)


@pytest.mark.parametrize("process", PROCESSES[1:3], ids=repr)
def test_conditional_moments_against_a_fine_chain(process):
    x, _, moves = chain(process, 400)
    expected = moves(0.3) @ (x * (moves(0.2) @ (x * (moves(0.1) @ x))))
    assert_close(process.conditional_moment(x[:200], [0.1, 0.2, 0.3]), expected[:200], 2e-4)


def test_a_pole_or_an_overflow_names_its_point():
    s = points((20, 3), True)
    s[13, 1] = -2
    with pytest.raises(ft.NumericalError, match=r"s\[13\] is a pole"):
        Laguerre().kernel_laplace(s)
    with pytest.raises(ft.NumericalError, match=r"s\[13\] is a pole"):
        Laguerre().kernel_explicit(s)
    with pytest.raises(ft.NumericalError, match="beyond double precision"):
        Laguerre().kernel(np.zeros(300))


def test_what_only_looks_like_a_pole_or_an_overflow():
    assert_close(Hermite().kernel_laplace([0, 1]), [1, 0, 2**0.5 / 3], 1e-15)
    assert_close(Laguerre().kernel_laplace([1e200j]), [-1e-200j, -1e-200j], 1e-15)
    assert_close(Laguerre().kernel_laplace([1e-200j]), [-1e200j, 1], 1e-15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hermite().kernel([-1]), "must not be negative"),
        (lambda: Hermite().kernel([1j]), "real"),
        (lambda: Hermite().kernel_laplace([np.nan]), "finite"),
        (lambda: Hermite().kernel_laplace([1, np.inf]), r"s\[1\] must be finite"),
        (lambda: Hermite().kernel_laplace(1), "must have shape"),
        (lambda: Laguerre().kernel_explicit([1], "theorem 5.1"), "symmetric"),
        (lambda: Jacobi().kernel_explicit([1], "5.6"), "Hermite"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
