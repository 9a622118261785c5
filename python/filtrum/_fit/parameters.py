"""Writes what is free in a model's arrays as a vector of real numbers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array
from .._base.arrays import adjoint

COVARIANCES = ("Q", "R")
_RANK_TOLERANCE = 1e-10


class Block(ABC):
    """One of the model's arrays. A gradient G means that a change dM adds Re sum(conj(G) dM)."""

    start: Array
    has_score = True
    rank = 1  # Of a covariance.

    @abstractmethod
    def value(self, numbers: Array) -> Any: ...

    def pull(self, numbers: Array, gradient: Array) -> Array:
        """The gradient with respect to `numbers`, for a block that `has_score`."""
        raise NotImplementedError

    def change(self, numbers: Array, step: Array) -> Any:
        """To first order. Each value is at most quadratic, so a central difference is exact."""
        return (self.value(numbers + step) - self.value(numbers - step)) / 2

    def factor(self, numbers: Array) -> float | None:
        """If that is all that is free."""
        return None

    def sizes(self, numbers: Array) -> Array:
        """A first guess at how far each number is worth moving."""
        return np.asarray(np.abs(numbers) + (numbers == 0) * (np.abs(numbers).max() or 1.0))

    def scaled(self, numbers: Array, factor: float) -> Array:
        """Those of a covariance `factor` times as large, as far as it is free."""
        return np.asarray(numbers * np.sqrt(factor))

    def of_full_rank(self, numbers: Array) -> Array:
        """Those of nearly the same covariance, whose rank is clearly that of the start."""
        return numbers

    def em_step(self, numbers: Array, gradient: Array, count: float, stride: float) -> Array:
        """That of a covariance which `count` draws have had, taken `stride` times over."""
        return numbers


class _Masked:
    """The free entries of a contiguous array. A complex one has two parts, each free or not."""

    def __init__(self, real: Array, imaginary: Array | None) -> None:
        self.real = real
        self._places = np.flatnonzero(
            real if imaginary is None else np.stack([real, imaginary], -1)
        )

    def read(self, array: Array) -> Array:
        numbers: Array = array.ravel().view(float)[self._places]
        return numbers

    def write(self, array: Array, numbers: Array) -> Array:
        array.ravel().view(float)[self._places] = numbers
        return array


def _lower_triangle(mask: Array, is_complex: bool) -> _Masked:
    return _Masked(np.tril(mask), np.tril(mask, -1) if is_complex else None)


class Entries(Block):
    """Some entries, as they are."""

    def __init__(self, base: Array, mask: Array, is_hermitian: bool) -> None:
        is_complex = base.dtype.kind == "c"
        self._base, self._is_hermitian, self.is_whole = base, is_hermitian, bool(mask.all())
        self.free = (
            _lower_triangle(mask, is_complex)
            if is_hermitian
            else _Masked(mask, mask if is_complex else None)
        )
        self.start = self.free.read(base)

    def value(self, numbers: Array) -> Array | None:
        """None if it is not the covariance that it should be."""
        array = self.free.write(self._base.copy(), numbers)
        if not self._is_hermitian:
            return array
        array = np.tril(array) + adjoint(np.tril(array, -1))
        deviations = np.sqrt(np.abs(array.diagonal()))
        deviations[deviations == 0] = 1
        lowest = np.linalg.eigvalsh(array / np.outer(deviations, deviations))[0]
        return array if lowest >= -_RANK_TOLERANCE else None

    def pull(self, numbers: Array, gradient: Array) -> Array:
        return self.free.read(gradient + np.tril(gradient, -1) if self._is_hermitian else gradient)

    def change(self, numbers: Array, step: Array) -> Array:
        array = self.free.write(np.zeros_like(self._base), step)
        return array + adjoint(np.tril(array, -1)) if self._is_hermitian else array

    def scaled(self, numbers: Array, factor: float) -> Array:
        return numbers * factor


class Factor(Block):
    """A covariance ``fixed + (root L) (root L)^H``, which is semidefinite for any triangular L."""

    def __init__(self, fixed: Array, root: Array, pattern: Array) -> None:
        self._fixed, self._root, self._pattern = fixed, root, pattern
        self._free = _lower_triangle(pattern, root.dtype.kind == "c")
        self._eye = np.eye(len(pattern), dtype=root.dtype)
        self.start = self._free.read(self._eye)
        self._twice_adjoint, self.rank = 2 * adjoint(root), len(pattern)

    def _lower(self, numbers: Array) -> Array:
        return self._free.write(self._eye.copy(), numbers)

    def value(self, numbers: Array) -> Array:
        root = self._root.dot(self._lower(numbers))
        return np.asarray(self._fixed + root.dot(root.conj().T))

    def pull(self, numbers: Array, gradient: Array) -> Array:
        return self._free.read(
            self._twice_adjoint.dot(gradient).dot(self._root).dot(self._lower(numbers))
        )

    def of_full_rank(self, numbers: Array) -> Array:
        if self.rank == 1:
            return numbers
        lower = self._lower(numbers)
        least = np.sqrt(30 * _RANK_TOLERANCE) * np.linalg.norm(lower, axis=1)
        np.fill_diagonal(lower, np.where(np.abs(lower.diagonal()) < least, least, lower.diagonal()))
        return self._free.read(lower)

    def em_step(self, numbers: Array, gradient: Array, count: float, stride: float) -> Array:
        lower = self._lower(numbers)
        root = self._root @ lower
        values, vectors = np.linalg.eigh(
            self._eye + self._pattern * (adjoint(root) @ gradient @ root) / count
        )
        half = (
            vectors
            * np.clip(np.maximum(values, 1e-3) ** (stride / 2), 1e-3, 1e50)
            @ adjoint(vectors)
        )
        return self._free.read(adjoint(np.asarray(np.linalg.qr(half @ adjoint(lower), "r"))))


class Scale(Block):
    """A multiple of the model's own. That of a covariance is a square, so that it stays one."""

    def __init__(self, base: Array | float, is_covariance: bool, has_score: bool) -> None:
        self._base, self._power, self.has_score = base, 2 if is_covariance else 1, has_score
        self.start = np.ones(1)
        if is_covariance and has_score:
            self.rank = int(np.count_nonzero(np.diagonal(base)))

    def value(self, numbers: Array) -> Any:
        return self._base * self.factor(numbers)

    def factor(self, numbers: Array) -> float:
        return float(numbers[0]) ** self._power

    def pull(self, numbers: Array, gradient: Array) -> Array:
        slope = self._power * float(numbers[0]) ** (self._power - 1)
        return np.array([slope * np.vdot(gradient, self._base).real])

    def em_step(self, numbers: Array, gradient: Array, count: float, stride: float) -> Array:
        growth = 1 + np.vdot(gradient, self.value(numbers)).real / (count * self.rank)
        return np.asarray(numbers * np.clip(np.maximum(growth, 1e-3) ** (stride / 2), 1e-3, 1e50))


def _root(covariance: Array) -> Array:
    """With a column for each unit of its rank. Its variances are not zero."""
    deviations = np.sqrt(covariance.diagonal().real)
    if np.count_nonzero(covariance) == len(covariance):
        return np.diag(deviations).astype(covariance.dtype)
    correlation = covariance / np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _RANK_TOLERANCE
    root = (
        np.linalg.cholesky(correlation) if kept.all() else vectors[:, kept] * np.sqrt(values[kept])
    )
    return np.asarray(deviations[:, None] * root)


def _covariance_block(base: Array, mask: Array) -> Block:
    """Free entries that form whole blocks get a factor, and so can reach a variance of zero."""
    base = base + np.diag(mask.diagonal() & (base.diagonal() == 0))
    if mask.all():
        root = _root(base)
        return Factor(np.zeros_like(base), root, np.ones((root.shape[1],) * 2, bool))
    rows = np.flatnonzero(mask.any(axis=1))
    groups = mask[sorted(set(mask[rows].argmax(axis=1).tolist()))]
    is_tied = base[rows][~mask[rows]].any()
    if is_tied or not np.array_equal(groups.T.astype(int) @ groups, mask):
        return Entries(base, mask, is_hermitian=True)
    roots = [np.eye(len(base))[:, group] @ _root(base[group][:, group]) for group in groups]
    labels = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots])
    return Factor(base * ~mask, np.hstack(roots), labels[:, None] == labels)


def _mask(name: str, base: Array, how: object) -> Array:
    is_covariance = name in COVARIANCES
    if not isinstance(how, str):
        mask = check.flags(f"the mask of {name}", how)
        if is_covariance and mask.shape == base.shape[:1]:
            mask = np.diag(mask)
        elif mask.size == base.size == max(base.shape):
            mask = mask.reshape(base.shape)
        if mask.shape != base.shape or not mask.any():
            raise ValueError(
                f"the mask of {name} must have its shape {base.shape} and free some entry, got "
                f"{int(mask.sum())} of {mask.shape}"
            )
        return np.asarray(mask | mask.T if is_covariance else mask)
    if how == "diagonal" and base.ndim < 2:
        raise ValueError(f"{name} is a vector, and has no diagonal")
    mask = np.eye(*base.shape, dtype=bool) if how == "diagonal" else np.ones(base.shape, bool)
    if is_covariance and (has_noise := base.diagonal() != 0).any():
        mask &= np.outer(has_noise, has_noise)
    return mask


def make_block(name: str, base: Array | None, how: object, own_axes: int, has_score: bool) -> Block:
    """`base` is None for a function. `how` is None for all that can be free."""
    if isinstance(how, str):
        check.choice(f"estimate[{name!r}]", how, ("full", "diagonal", "scale"))
    is_plain = base is not None and base.ndim == own_axes
    if (how is None and not is_plain and name in COVARIANCES) or (
        isinstance(how, str) and how == "scale"
    ):
        if base is not None and not base.any():
            raise ValueError(f"{name} is zero, so it has no scale to estimate")
        return Scale(1.0 if base is None else base, name in COVARIANCES, has_score and is_plain)
    if base is None or not is_plain:
        raise ValueError(
            f"{name} is a function or differs between steps or series, so only its scale can be "
            f"estimated: pass estimate={{{name!r}: 'scale'}}"
        )
    mask = _mask(name, base, "full" if how is None else how)
    block = _covariance_block(base, mask) if name in COVARIANCES else Entries(base, mask, False)
    block.has_score = has_score
    return block
