"""Says in words what looks mistuned."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import is_complex
from .._results.estimates import _Gaussian
from .._results.record import Record, computed
from . import chi_square
from .statistics import nees, nis, standardised, whiteness

_WILD = 1e-4  # The chance of a reading that is called wild.
_NEAR_LAGS = 5
_LAGS = (
    "persist from step to step, and have {}: the filter lags. Q is too small beside R, or the "
    "model lacks some of the motion, or the sensor's errors last."
)
_SWINGS = "swing back and forth, and have {}: the filter follows noise. R is too small beside Q."
_SCALED = "are white, but have {}. Q and R are too WRONG, by about that factor."
_BIASED = "are not centred on zero: the sensor has a bias, or the model lacks a drift."


class Summary(Record):
    """The result of `summary`. It prints as its findings, and is true if there are none."""

    __module__ = "filtrum.diagnostics"
    __slots__ = ()

    @property
    def findings(self) -> tuple[str, ...]:
        return tuple(self._fields["findings"])

    def __bool__(self) -> bool:
        return not self.findings

    def __str__(self) -> str:
        return "\n".join([self._fields["headline"], *(f"- {line}" for line in self.findings)])

    __repr__ = __str__


def _named(components: Array, count: int) -> str:
    listed = ", ".join(map(str, np.flatnonzero(components)))
    return (
        "The innovations" if components.sum() == count else f"The innovations of component {listed}"
    )


def _size(power: float) -> str:
    return f"{power:.3g} times the variance expected"


def _wild_steps(scaled: Array) -> Array:
    """(series, T): those with a component far beyond the rest, even if those are large too."""
    parts = 1 + is_complex(scaled)
    squares = parts * np.abs(scaled[..., ~np.isnan(scaled).all(axis=(0, 1))]) ** 2
    usual = np.maximum(np.nanquantile(squares, 0.25, (0, 1)) / chi_square.quantile(0.25, parts), 1)
    excess = squares / (usual * chi_square.quantile(1 - _WILD, parts))
    expected = _WILD * np.count_nonzero(~np.isnan(excess))
    is_telling = (excess > 1).sum() > 1 + expected + 5 * expected**0.5 or (excess > 3).any()
    return np.asarray((excess > 1).any(axis=-1) & is_telling)


def _of_wild_steps(wild: Array) -> str:
    first, count = int(wild.any(axis=0).argmax()), int(wild.sum())
    if 2 * (wild[:, 1:] & wild[:, :-1]).sum() > count:
        return (
            f"From step {first}, {count} readings come in runs far from their prediction: the "
            "model stops holding there. Raise Q, or adapt it."
        )
    return (
        f"{count} reading(s) lie far from their prediction, the first at step {first}. If they are "
        "outliers, pass gate= or robust=."
    )


def _of_innovations(result: _Gaussian, tame: Array, confidence: float) -> Iterator[str]:
    """`tame` holds the standardised innovations that are not wild."""
    m, parts = tame.shape[-1], 1 + is_complex(tame)
    level = (1 - confidence) / m
    counts = np.maximum((~np.isnan(tame)).sum(axis=(0, 1)), 1)
    power, mean = (np.nansum(v, axis=(0, 1)) / counts for v in (np.abs(tame) ** 2, tame))
    tails = np.array(
        [chi_square.tail(parts * k * p, parts * int(k)) for k, p in zip(counts, power, strict=True)]
    )
    is_read = ~np.isnan(tame).all(axis=(0, 1))
    large, small = tails < level / 2, is_read & (tails > 1 - level / 2)

    unit = np.broadcast_to(np.eye(m), (*tame.shape, m))
    memory = whiteness(
        type(result)._of(innovation=tame, innovation_cov=unit), confidence=confidence
    )
    coloured = memory.p_value < level
    near = np.nansum(memory.autocorrelation[:_NEAR_LAGS].real, axis=0)
    for components, words in [
        (coloured & (near > 0), _LAGS),
        (coloured & (near <= 0), _SWINGS),
        (large & ~coloured, _SCALED.replace("WRONG", "small")),
        (small & ~coloured, _SCALED.replace("WRONG", "large")),
    ]:
        if components.any():
            yield f"{_named(components, m)} {words.format(_size(power[components].mean()))}"
    limit = chi_square.quantile(1 - level, parts) / parts
    if (biased := counts * np.abs(mean) ** 2 > limit * power * (1 + 2 * np.maximum(near, 0))).any():
        yield f"{_named(biased, m)} {_BIASED}"


def summary(
    result: _Gaussian, truth: ArrayLike | None = None, confidence: float = 0.999, **of_truth: Any
) -> Summary:
    """What looks mistuned, and what to try. Print it.

    Args:
        result: Made with ``details=True``.
        truth: The true states, if they are known. Further keywords go with it to `nees`.
        confidence: Of each test. A filter that is right fails one of them with about four times
            the chance that this leaves.
    """
    result = computed(result)
    consistency = nis(result, confidence := check.probability("confidence", confidence))
    scaled = standardised(result)
    wild = _wild_steps(scaled)
    findings = [_of_wild_steps(wild)] if wild.any() else []
    findings += _of_innovations(result, np.where(wild[..., None], np.nan, scaled), confidence)
    if not (findings or consistency):
        findings.append("Each component looks right alone, so R or Q has the wrong correlations.")
    if truth is not None and not (errors := nees(result, truth, confidence, **of_truth)):
        belief = "overconfident" if errors.mean > 1 else "more cautious than it need be"
        findings.append(f"The true errors have {_size(errors.mean)}: the filter is {belief}.")
    lower, upper = consistency.mean_bounds
    headline = (
        f"{'Mistuned' if findings else 'Nothing looks mistuned'}: the mean NIS of "
        f"{np.count_nonzero(consistency.dof):,} readings is {consistency.mean:.3g} a component, "
        f"where {lower:.3g} to {upper:.3g} is expected."
    )
    return Summary._of(headline=headline, findings=tuple(findings))
