"""The Kalman, extended, unscented and particle filters, a block at a time."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import check
from ..._base.aliases import Array
from ..._base.arrays import as_numbers_and_mask
from ..._models.functions import FunctionDescription
from ..._models.linear import LinearModel
from ..._results.estimates import Estimates, State
from ..description import Description
from ..problem import Problem
from .arguments import block_options, examples_of, stand_in
from .chunks import Place, cut
from .graph import lazy_result

if TYPE_CHECKING:
    from ..run import Recipe


class _Job:
    """Every shape has been settled on the whole problem, so a block's cannot be misread."""

    def __init__(
        self, recipe: "Recipe", whole: Problem, update_first: bool, start: State | None
    ) -> None:
        self._recipe, self.update_first, self.start = recipe, update_first, start
        self._batch, self._prior = whole.batch, whole.prior
        self._examples = (
            whole.model.examples if isinstance(whole.model, FunctionDescription) else ()
        )

    def _model(self, place: Place, given: dict[str, Array]) -> Description:
        model = self._recipe.model
        part: Description
        if isinstance(model, LinearModel):
            part = copy.copy(model._description)
        else:
            part = model._functions.describe_for(*self._examples)
            checked = {name: check.context(name, given.get(name)) for name in ("u", "aux")}
            part.context = {name: array for name, array in checked.items() if array is not None}
        part.flat = {name: cut(array, place, 1) for name, array in part.flat.items()}
        part.leading_axes = {}
        if self._prior:
            part.prior = cut(self._prior[0], place[:-1], 1), cut(self._prior[1], place[:-1], 2)
        return part

    def run(
        self, place: Place, given: dict[str, Array], start: Any, update_first: bool, **changes: Any
    ) -> Estimates:
        recipe, series, shape = self._recipe, place[:-1], [p.stop - p.start for p in place]
        z, mask = (
            a if a is None else np.broadcast_to(a, (*shape, a.shape[-1]))
            for a in as_numbers_and_mask("z", given["z"])
        )
        steady = recipe.steady and (
            cut(recipe.steady[0], series, 2),
            cut(recipe.steady[1], series, 2),
        )
        problem = Problem(
            model := self._model(place, given),
            shape[-1],
            z=z,
            z_mask=mask,
            u=given.get("u") if model.is_linear else None,
            times=given["times"][..., 0] if "times" in given else None,
            update_first=update_first,
            start=start,
            steady=steady,
            method=recipe.method,
        )
        if recipe.method.particles and series and problem.series:
            places = np.ravel_multi_index(np.ogrid[series], self._batch)
            problem.arrays["identities"] = places[..., None, None]
        return recipe._replace(options=recipe.options | changes).solve(problem)


def run_lazily(
    recipe: "Recipe", z: Any, beside: dict[str, Any], update_first: bool, start: State | None
) -> tuple[Estimates, Problem]:
    """With the whole problem, in which zero-stride arrays stand in for the lazy ones."""
    wanted = tuple(dict.fromkeys((*recipe.wanted, "last")))
    recipe = recipe._replace(wanted=wanted, options=block_options(recipe.options))
    examples = examples_of(beside, start)
    whole = recipe.problem(stand_in("z", z), **examples, update_first=update_first, start=start)
    lined_up: dict[str, Array] = {
        name: whole.arrays[name] for name in ("z", "u", "aux") if name in whole.arrays
    }
    if examples["times"] is not None:
        lined_up["times"] = check.times(examples["times"], whole.steps)[..., None]
    job, grid = _Job(recipe, whole, update_first, start), (*whole.batch, whole.steps)
    return lazy_result(job, {"z": z, **beside}, lined_up, grid, not recipe.options["smooth"]), whole
