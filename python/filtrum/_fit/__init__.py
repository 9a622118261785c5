"""Maximum likelihood for the arrays of a model."""

from collections.abc import Iterable, Iterator, Mapping
from functools import singledispatch
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._base import check
from .._base.aliases import Array, ArrayLike
from .._base.arrays import as_numbers, read_only
from .._base.errors import ConvergenceWarning, warn
from .._base.extras import import_extra
from .._base.fields import Field
from .._filters.gaussian import GaussianMethod
from .._labels.arrange import arrange, has_time_axis
from .._models.linear import LinearModel
from .._models.nonlinear import NonlinearModel
from .._results.record import Record
from .likelihood import Likelihood, Recording
from .objective import Objective
from .parameters import COVARIANCES, Block, make_block
from .search import Summit, maximise

Estimate: TypeAlias = str | Iterable[str] | Mapping[str, Any]
_CONTINUOUS = {"A": "F", "Qc": "Q"}


class Fit(Record):
    """The result of `fit`. It unpacks as ``model, loglik, converged``."""

    __module__ = "filtrum"
    __slots__ = ()

    model = Field[Any]("The model with the estimates in it.")
    loglik = Field[float]("What a filter of that model gives for the recordings, summed.")

    @property
    def converged(self) -> bool:
        """Whether it is a local maximum, by its slope and its curvature."""
        return bool(self._fields["converged"])

    @property
    def message(self) -> str:
        return str(self._fields["_message"])

    @property
    def std_errors(self) -> dict[str, Any]:
        """For each name estimated, from the curvature, in the shape of its array.

        One is 0 for an entry held fixed, infinite for one that the readings leave open, and NaN for
        a variance of zero or a fit that did not converge. That of a function is of its scale.
        """
        return dict(self._fields["_std_errors"])

    @property
    def scales(self) -> dict[str, float]:
        """The factor found for each name of which only the scale was free."""
        return dict(self._fields["_scales"])

    def __iter__(self) -> Iterator[Any]:
        return iter((self.model, self.loglik, self.converged))

    def __repr__(self) -> str:
        return f"Fit(model={self.model!r}, loglik={self.loglik:.8g}, converged={self.converged})"


def _recordings(z: ArrayLike, **beside: ArrayLike | None) -> list[Recording]:
    """A list of unequal lengths, or of dated tables, is of recordings. Any other is one array."""
    is_listed = isinstance(z, list | tuple) and all(hasattr(one, "__len__") for one in z)
    if not is_listed or (len({np.shape(one) for one in z}) < 2 and not any(map(has_time_axis, z))):
        return [Recording(z, **beside)]
    for name, value in beside.items():
        if value is not None and not (isinstance(value, list | tuple) and len(value) == len(z)):
            raise ValueError(f"z lists {len(z)} recordings, so {name} must be a list of as many")
    columns = {name: [None] * len(z) if value is None else value for name, value in beside.items()}
    return [
        Recording(one, **{name: columns[name][k] for name in beside}) for k, one in enumerate(z)
    ]


def _arranged(recording: Recording, components: int | None) -> Recording:
    given = arrange(
        recording.z, components, u=recording.u, times=recording.times, aux=recording.aux
    )
    return Recording(given.z, **given.beside)


def names_in(estimate: Estimate) -> list[str]:
    names = [estimate] if isinstance(estimate, str) else estimate
    if not isinstance(names, Iterable) or not (listed := list(names)):
        raise ValueError(f"estimate must name some of the model's arrays, got {estimate!r}")
    return listed


def _wishes(model: LinearModel | NonlinearModel, estimate: Estimate) -> dict[str, tuple[str, Any]]:
    """By the core's name for each array: the user's, and how it is to be free."""
    is_linear = isinstance(model, LinearModel)
    known = ("Q", "R", "x0", *(("F", "H") if is_linear else ()))
    spelling = _CONTINUOUS if isinstance(model, LinearModel) and model.is_continuous else {}
    wishes = {}
    for name in names_in(estimate):
        check.choice("each name in estimate", name, (*known, *spelling))
        how = estimate[name] if isinstance(estimate, Mapping) else None
        wishes[spelling.get(name, name)] = name, None if how is True else how
    return wishes


def _blocks(
    model: LinearModel | NonlinearModel, likelihood: Likelihood, wishes: dict[str, tuple[str, Any]]
) -> dict[str, Block]:
    bases = {name: likelihood.base(name) for name in wishes}
    if "Q" in bases and bases["Q"] is None and not callable(model.Q):
        raise ValueError("Q can be scaled only if it is a Python function, and has not been stored")
    blocks = {
        name: make_block(
            name,
            base,
            wishes[name][1],
            1 if name == "x0" else 2,
            likelihood.is_linear and not (name == "F" and likelihood.is_continuous),
        )
        for name, base in bases.items()
    }
    if "x0" in blocks:
        block = blocks["x0"]
        is_free = block.value(block.start + 1) != block.value(block.start)
        if (is_free & np.isinf(model.P0.diagonal(0, -2, -1))).any():
            raise ValueError(
                "x0 has no effect where P0 is infinite, as it is by default; give P0=0 to estimate "
                "a fixed start"
            )
    likelihood.free(bases)
    return blocks


def _std_errors(block: Block, name: str, summit: Summit, place: slice) -> Any:
    point = summit.point[place]
    value = np.asarray(block.value(point))
    if not summit.converged:
        return np.full(value.shape, np.nan)[()]

    def variances(directions: Array) -> Array:
        steps = directions[place].T
        changes = [block.change(point, step) for step in steps]
        return np.asarray(np.sum(np.abs(changes) ** 2, axis=0) + np.zeros(value.shape))

    spread = variances(summit.spread)
    errors = np.where(variances(summit.level) > 1e-6 * spread, np.inf, np.sqrt(spread))
    if name in COVARIANCES and value.ndim > 1:
        is_zero = np.abs(value.diagonal(0, -2, -1)) < 1e-2 * np.sqrt(spread.diagonal(0, -2, -1))
        errors[(is_zero[..., None] | is_zero[..., None, :]) & (errors > 0)] = np.nan
    return read_only(errors)[()]


class Setup(NamedTuple):
    """What `fit` maximises, over what, and the user's name for each block."""

    likelihood: Any
    blocks: dict[str, Block]
    spelling: dict[str, str]


@singledispatch
def set_up(
    model: Any,
    recordings: list[Recording],
    estimate: Estimate | None,
    unscented: bool,
    update_first: bool,
    threads: int | None,
) -> Setup:
    """An application registers its own kind of model here."""
    wishes = _wishes(model, COVARIANCES if estimate is None else estimate)
    method = GaussianMethod(unscented=unscented)
    likelihood = Likelihood(model, recordings, method, update_first, threads)
    spelling = {name: given for name, (given, _) in wishes.items()}
    return Setup(likelihood, _blocks(model, likelihood, wishes), spelling)


def fit(
    model: Any,
    z: ArrayLike,
    estimate: Estimate | None = None,
    *,
    u: ArrayLike | None = None,
    times: ArrayLike | None = None,
    aux: ArrayLike | None = None,
    update_first: bool = False,
    method: Literal["unscented", "extended"] = "unscented",
    max_iterations: int = 1000,
    threads: int | None = None,
) -> Fit:
    """Find the values that make the readings most likely, starting from the model's own.

    It needs the ``fit`` extra, and gives a `ConvergenceWarning` unless it ends at a maximum.

    Args:
        model: A `LinearModel`, `NonlinearModel` or `pearson.SpectralFilter`: where to start, and
            everything that is not estimated.
        z: As for `KalmanFilter.filter`, or a list of such recordings of unequal length. All share
            the estimates. With a list, `u`, `times` and `aux` are lists too.
        estimate: Some of Q, R, F, H and x0; for a nonlinear model, of Q, R and x0. A continuous
            model's Q and F stand for Qc and A. A dict says for each what is free: ``"full"``,
            ``"diagonal"``, ``"scale"``, or a mask that is True for the free entries. The default
            is Q and R. For a `SpectralFilter`, it names some of the process's numbers, H, R and
            offset; by default, all the process's and R.
        method: The filter whose likelihood counts, for a nonlinear model.
        max_iterations: Of each of the up to eight runs of the quasi-Newton method.
        u: As for `KalmanFilter.filter`; likewise the rest.
    """
    if not isinstance(model, (LinearModel, *set_up.registry.keys() - {object})):
        check.instance("model", model, NonlinearModel, ", LinearModel or pearson.SpectralFilter")
    iterations = check.count("max_iterations", max_iterations, least=1)
    unscented = check.choice("method", method, ("unscented", "extended")) == "unscented"
    import_extra("scipy.optimize", "fit")
    components = getattr(model, "n_readings", 1)
    recordings = [_arranged(one, components) for one in _recordings(z, u=u, times=times, aux=aux)]
    likelihood, blocks, spelling = set_up(
        model, recordings, estimate, unscented, update_first, threads
    )
    if all(np.isnan(as_numbers("z", one.z)).all() for one in recordings):
        raise ValueError("z has no readings")
    objective = Objective(likelihood, blocks)

    with np.errstate(all="ignore"):
        if objective.value(objective.start) == -np.inf:
            likelihood.require_sound()
            raise ValueError("the model gives the readings no likelihood; start with more noise")
        summit = maximise(objective, iterations)
        summit = summit._replace(point=objective.off_the_edge(summit.point))
    if not summit.converged:
        warn(f"the fit did not converge: {summit.message}", ConvergenceWarning)
    objective.move_to(summit.point)
    parts = [
        (spelling[name], name, block, objective.places[name])
        for name, block in objective.blocks.items()
    ]
    return Fit._of(
        model=likelihood.with_values(objective.arrays(summit.point)),
        loglik=likelihood.reported(),
        converged=summit.converged,
        _message=summit.message,
        _std_errors={
            given: _std_errors(block, name, summit, place) for given, name, block, place in parts
        },
        _scales={
            given: factor
            for given, _, block, place in parts
            if (factor := block.factor(summit.point[place])) is not None
        },
    )
