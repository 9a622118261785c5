"""The tests of Bar-Shalom, Li and Kirubarajan (2001), with gaps and complex readings."""

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, is_complex
from .._base.fields import Field
from .._results.estimates import _Gaussian
from .._results.record import Record, computed
from . import chi_square


class Consistency(Record):
    """Squared errors in units of their own covariance. Each step's should be chi-square.

    It is true if their `mean` lies within `mean_bounds`.
    """

    __module__ = "filtrum.diagnostics"
    __slots__ = ()

    values = Field[Array]("(..., T); NaN where there is none.")
    dof = Field[Array]("What each should be on average, (..., T).")
    lower = Field[Array](
        "With `upper`, the interval that should hold the share `confidence` of them, (..., T)."
    )
    upper = Field[Array]()
    inside = Field[float]("The share that it does hold.")
    mean = Field[float]("Over all steps and series, for each degree of freedom: it should be 1.")

    @property
    def mean_bounds(self) -> tuple[float, float]:
        lower, upper = self._fields["mean_bounds"]
        return lower, upper

    def __bool__(self) -> bool:
        return self.mean_bounds[0] <= self.mean <= self.mean_bounds[1]


class Whiteness(Record):
    """Whether innovations depend on earlier ones. It is true if no component's do."""

    __module__ = "filtrum.diagnostics"
    __slots__ = ()

    autocorrelation = Field[Array]("(lags, m), from lag 1.")
    bound = Field[Array]("The size that each should be below, with the probability `confidence`.")
    p_value = Field[Array](
        "Of the test of Box and Pierce (1970) on all the lags, (m,); NaN if there are no pairs."
    )

    def __bool__(self) -> bool:
        return bool(self._fields["is_white"])


def _require_details(result: object) -> None:
    if not isinstance(result, _Gaussian) or "innovation" not in result._fields:
        raise ValueError(
            "result must come from a Kalman, extended or unscented filter, run with details=True; "
            f"got {result!r}"
        )


def standardised(result: _Gaussian) -> Array:
    """Each innovation in its own deviation, (series, T, m); NaN where it says nothing."""
    _require_details(result)
    innovation = result._array("innovation")
    variance = result._array("innovation_cov").diagonal(0, -2, -1).real
    is_diffuse = (np.isinf(variance) & ~np.isnan(innovation)).any(axis=-1, keepdims=True)
    scaled = innovation / np.sqrt(np.where((variance > 0) & ~is_diffuse, variance, np.nan))
    return np.asarray(scaled.reshape(int(np.prod(scaled.shape[:-2])), *scaled.shape[-2:]))


def _consistency(
    values: Array, dof: Array, parts: int, confidence: float, effective: int
) -> Consistency:
    """A complex number has two `parts`. The mean has `effective` degrees of freedom."""
    if not dof.any():
        raise ValueError("result has no step to judge: each is a gap, or fixes a diffuse state")
    outside = (1 - check.probability("confidence", confidence)) / 2
    levels = outside, 1 - outside
    kinds, places = np.unique(dof, return_inverse=True)
    lower, upper = (
        np.array([chi_square.quantile(level, parts * int(k)) for k in kinds])[places].reshape(
            dof.shape
        )
        / parts
        for level in levels
    )
    values, total = np.where(dof > 0, values, np.nan), parts * effective
    return Consistency._of(
        mean=float(np.nansum(values) / dof.sum()),
        mean_bounds=tuple(chi_square.quantile(level, total) / total for level in levels),
        inside=float(((lower <= values) & (values <= upper)).sum() / (dof > 0).sum()),
        values=values,
        dof=dof,
        lower=lower,
        upper=upper,
    )


def nis(result: _Gaussian, confidence: float = 0.95) -> Consistency:
    """The normalised innovation squared, which needs no truth. Rejected readings count too."""
    scaled = standardised(result := computed(result))
    values = result._array("nis")
    is_seen = ~np.isnan(scaled).reshape(*values.shape, -1)
    dof = is_seen.sum(axis=-1)
    if is_seen.shape[-1] > 1:  # Exact sensors of the same thing count once.
        both = is_seen[..., None] & is_seen[..., None, :]
        dof = _whitened(
            np.zeros(is_seen.shape), np.where(both, result._array("innovation_cov"), 0)
        )[1]
    return _consistency(values, dof, 1 + is_complex(scaled), confidence, int(dof.sum()))


def _whitened(errors: Array, cov: Array) -> tuple[Array, Array]:
    """With the rank of each covariance."""
    is_known = np.asarray(np.isfinite(errors).all(axis=-1) & np.isfinite(cov).all(axis=(-2, -1)))
    cov = np.where(is_known[..., None, None], cov, 0)
    deviations = np.sqrt(cov.diagonal(0, -2, -1).real)
    units = np.where(deviations > 0, deviations, np.inf)
    values, vectors = np.linalg.eigh(cov / units[..., None] / units[..., None, :])
    parts = np.einsum(
        "...ik,...i->...k", vectors.conj(), np.where(is_known[..., None], errors, 0) / units
    )
    has_spread = values > 1e-12
    parts = parts / np.sqrt(np.where(has_spread, values, np.inf))
    return np.einsum("...ik,...k->...i", vectors, parts), has_spread.sum(axis=-1)


def _autocorrelation(values: Array) -> Array:
    """Of (series, T), pooled, up to the first lag at which it is not positive."""
    spectrum = np.abs(np.fft.fft(values, 2 * values.shape[1])) ** 2
    covariance = np.fft.ifft(spectrum.sum(axis=0)).real[: values.shape[1]]
    lasting = covariance[np.logical_and.accumulate(covariance > 0)]
    return np.asarray(lasting / lasting[0] if lasting.size else np.ones(1))


def _independent_steps(whitened: Array, dof: Array) -> float:
    """The share of the steps that count as independent, since an error outlasts its step.

    The squares show errors that swing, and the errors themselves those that last a whole run.
    """
    steps, squares = dof.shape[-1], np.sum(np.abs(whitened) ** 2, axis=-1)
    excess = np.where(dof > 0, squares - dof * squares.sum() / dof.sum(), 0)
    spans = [_autocorrelation(excess.reshape(-1, steps)).sum()]
    for errors in np.moveaxis(whitened, -1, 0):
        correlation = _autocorrelation(errors.reshape(-1, steps))
        spans.append(np.sum(correlation**2 * steps / (steps - np.arange(len(correlation)))))
    return float(1 / (2 * max(spans) - 1))


def nees(
    result: _Gaussian,
    truth: ArrayLike,
    confidence: float = 0.95,
    *,
    states: ArrayLike | None = None,
    angles: ArrayLike = (),
) -> Consistency:
    """The normalised estimation error squared. `mean_bounds` allows for errors that persist.

    Args:
        result: Of any filter or smoother, with its covariances.
        truth: Like `result.mean`, with NaN for steps at which it is not known.
        confidence: Of the bounds.
        states: The indices of the states in `truth`, if it has only some.
        angles: Those of the model's states that are angles.
    """
    if not isinstance(result, _Gaussian) or "cov" not in result._fields or result.mean.ndim < 2:
        raise ValueError(f"result must come from a filter, with its covariances; got {result!r}")
    n = (result := computed(result)).mean.shape[-1]
    if states is not None and not check.indices("states", states, n):
        raise ValueError(f"states must list at least one index, got {states!r}")
    chosen = np.arange(n) if states is None else np.ravel(states) % n
    mean, known = result.mean[..., chosen], as_numbers("truth", truth)
    if len(chosen) == 1 and known.shape == mean.shape[:-1]:
        known = known[..., None]
    if known.shape != mean.shape[max(mean.ndim - known.ndim, 0) :] or known.ndim < 2:
        raise ValueError(f"truth must have shape {mean.shape}, got {known.shape}; see states")
    if is_complex(known) and not is_complex(mean):
        raise TypeError(f"truth must be real, as the result is, got dtype {known.dtype}")
    errors = mean - known
    if (wraps := np.isin(chosen, check.indices("angles", angles, n))).any():
        errors[..., wraps] = np.angle(np.exp(1j * errors[..., wraps]))
    cov = result.cov[..., chosen[:, None], chosen]
    whitened, dof = _whitened(errors, cov)
    if (np.abs(whitened) > 1e50).any():
        raise ValueError("truth is more than 1e50 deviations from the estimate; check its units")
    share = _independent_steps(whitened, dof) if dof.any() else 0
    sizes = np.max(np.abs(np.nan_to_num(known)), axis=-2, keepdims=True, initial=0)
    is_impossible = ((cov.diagonal(0, -2, -1) == 0) & (np.abs(errors) > 1e-9 * sizes)).any(axis=-1)
    values = np.where(is_impossible, np.inf, np.sum(np.abs(whitened) ** 2, axis=-1))
    dof = np.maximum(dof, is_impossible)
    effective = max(round(dof.sum() * share), int(dof.max(initial=0)))
    return _consistency(values, dof, 1 + is_complex(errors), confidence, effective)


def whiteness(result: _Gaussian, lags: int = 20, confidence: float = 0.95) -> Whiteness:
    """The autocorrelation of each component's innovations, which should be zero."""
    scaled = standardised(computed(result))
    lags = min(check.count("lags", lags, least=1), max(scaled.shape[1] - 1, 1))
    confidence, parts = check.probability("confidence", confidence), 1 + is_complex(scaled)
    is_seen = ~np.isnan(scaled)
    filled = np.where(is_seen, scaled, 0)
    power = np.sum(np.abs(filled) ** 2, axis=(0, 1)) / np.maximum(is_seen.sum(axis=(0, 1)), 1)

    def lagged(values: Array) -> Array:
        sums = [
            np.einsum("stm,stm->m", values[:, k:], values[:, :-k].conj())
            for k in range(1, lags + 1)
        ]
        return np.array(sums)

    pairs = lagged(is_seen.astype(float))
    counts = np.where(pairs * power > 0, pairs, np.nan)
    autocorrelation = lagged(filled) * (1 / (counts * power))
    statistics = parts * np.nansum(counts * np.abs(autocorrelation) ** 2, axis=0)
    dofs = parts * (~np.isnan(counts)).sum(axis=0)
    p_value = np.array(
        [chi_square.tail(x, int(dof)) for x, dof in zip(statistics, dofs, strict=True)]
    )
    return Whiteness._of(
        is_white=not (p_value < (1 - confidence) / len(p_value)).any(),
        p_value=p_value,
        autocorrelation=autocorrelation,
        bound=np.sqrt(chi_square.quantile(confidence, parts) / parts / counts),
    )
