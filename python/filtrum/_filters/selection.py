"""How a particle filter renews its particles."""

from .._base import check
from .._base.fields import Field
from .._base.storage import Setting

_SCHEMES = ("systematic", "stratified", "residual", "multinomial")  # In the core's order.


class Resample(Setting):
    """Copy particles in proportion to their weights. This is the Bayesian filter.

    Args:
        scheme: ``"systematic"``, ``"stratified"``, ``"residual"`` or ``"multinomial"``.
        threshold: Resample when the effective sample size is below this share of the particles:
            1 for every reading, 0 for never.
    """

    __module__ = "filtrum"
    __slots__ = ()

    scheme = Field[str]()
    threshold = Field[float]()

    def __init__(self, scheme: str = "systematic", threshold: float = 0.5) -> None:
        self._fields = {
            "scheme": check.choice("scheme", scheme, _SCHEMES),
            "threshold": check.share("threshold", threshold, may_be_zero=True),
        }


class KeepBest(Setting):
    """Keep the particles that fit a reading best, and draw the next from their Gaussian.

    It goes by rank alone, so it shrugs outliers off, but its covariance is no true uncertainty.

    Args:
        share: Of the particles.
    """

    __module__ = "filtrum"
    __slots__ = ()

    share = Field[float]()

    def __init__(self, share: float = 0.3) -> None:
        self._fields = {"share": check.share("share", share)}


class KeepLikely(Setting):
    """As `KeepBest`, but keep those above a likelihood; or all, if fewer than ten are.

    Args:
        level: A share of the greatest likelihood possible; for a `SampledModel`, of the greatest
            among the particles.
    """

    __module__ = "filtrum"
    __slots__ = ()

    level = Field[float]()

    def __init__(self, level: float = 0.5) -> None:
        self._fields = {"level": check.share("level", level)}


Selection = Resample | KeepBest | KeepLikely


def settings_of(selection: Selection) -> dict[str, float]:
    if isinstance(selection, Resample):
        return {"resampling": _SCHEMES.index(selection.scheme), "threshold": selection.threshold}
    if isinstance(selection, KeepBest):
        return {"best_share": selection.share}
    check.instance("selection", selection, KeepLikely, ", KeepBest or Resample")
    return {"likely_level": selection.level}
