"""The likelihood as a function of one vector of free numbers, and EM steps on that."""

import math
from typing import Any

import numpy as np

from .._base.aliases import Array
from .likelihood import Score
from .parameters import COVARIANCES, Block, Entries

_DIFFERENCE = 1e-3  # Of a deviation.
_MOST_EM_STEPS = 50
_WORTHWHILE = 0.5  # Below this gain in log-likelihood, the quasi-Newton method does better.


class Objective:
    """It is minus infinity wherever the model is not sound."""

    def __init__(self, likelihood: Any, blocks: dict[str, Block]) -> None:
        """`likelihood` needs only `set` and `value` if no block has a score."""
        self._likelihood, self.blocks = likelihood, blocks
        ends = np.cumsum([0, *(len(block.start) for block in blocks.values())]).tolist()
        self.places = {name: slice(*ends[k : k + 2]) for k, name in enumerate(blocks)}
        self.start = np.concatenate([block.start for block in blocks.values()])
        self._scored = {name: block for name, block in blocks.items() if block.has_score}
        self._unscored = [
            index
            for name in blocks
            if name not in self._scored
            for index in range(ends[-1])[self.places[name]]
        ]
        self.is_exact = not self._unscored
        self._last: tuple[bytes, Score | None] = b"", None

    def arrays(self, point: Array) -> dict[str, Any]:
        return {name: block.value(point[self.places[name]]) for name, block in self.blocks.items()}

    def sizes(self, point: Array) -> Array:
        return np.concatenate(
            [block.sizes(point[self.places[name]]) for name, block in self.blocks.items()]
        )

    def move_to(self, point: Array) -> bool:
        if not point.dot(point) < 1e300:
            return False
        arrays = self.arrays(point)
        if is_sound := all(array is not None for array in arrays.values()):
            self._likelihood.set(arrays)
        return is_sound

    def value(self, point: Array) -> float:
        if self._last[1] and point.tobytes() == self._last[0]:
            return self._last[1].loglik
        value = self._likelihood.value() if self.move_to(point) else math.nan
        return value if math.isfinite(value) else -math.inf

    def _score(self, point: Array) -> Score | None:
        """Each stage of the search begins where the last one ended, so that score is kept."""
        if (key := point.tobytes()) != self._last[0]:
            score = self._likelihood.score() if self.move_to(point) else None
            self._last = key, score if score and math.isfinite(score.loglik) else None
        return self._last[1]

    def value_and_gradient(self, point: Array, deviations: Array) -> tuple[float, Array]:
        """What has no score of its own gets central differences, sized by `deviations`."""
        gradient = np.zeros(len(point))
        if not self._scored:
            value = self.value(point)
        elif score := self._score(point):
            value, factor = score.loglik, 2 if self._likelihood.is_complex else 1
            for name, block in self._scored.items():
                place, weight = self.places[name], factor / 2 if name in COVARIANCES else factor
                gradient[place] = weight * block.pull(point[place], score.sums[name])
        else:
            value = -math.inf
        for index in self._unscored if value > -math.inf else ():
            step = np.zeros(len(point))
            step[index] = _DIFFERENCE * deviations[index]
            gradient[index] = (self.value(point + step) - self.value(point - step)) / (
                2 * step[index]
            )
        return (
            (value, gradient) if np.isfinite(gradient).all() else (-math.inf, np.zeros(len(point)))
        )

    def off_the_edge(self, point: Array) -> Array:
        """A covariance that ends all but singular would keep that rank in a fit from there."""
        moved = np.concatenate(
            [block.of_full_rank(point[self.places[name]]) for name, block in self.blocks.items()]
        )
        is_free = (moved != point).any() and self.value(moved) > self.value(point) - 1e-6
        return moved if is_free else point

    def _scaled(self, point: Array, factor: float, names: tuple[str, ...]) -> Array:
        scaled = point.copy()
        for name in self.blocks.keys() & set(names):
            scaled[self.places[name]] = self.blocks[name].scaled(point[self.places[name]], factor)
        return scaled

    def approach(self, point: Array) -> Array:
        """A point from which the quasi-Newton method has little left to do."""
        if self._scored and (score := self._score(point)):
            point = self._expect_and_maximise(point, score)
        unscaled = [
            name for name in COVARIANCES if name in self.blocks and name not in self._scored
        ]
        for names in ([COVARIANCES] if len(unscaled) > 1 else []) + [(name,) for name in unscaled]:
            point = self._best_decade(point, names)
        return point

    def best_decades(self, point: Array) -> Array:
        """The same object, if no power of ten on a covariance does better."""
        for name in (name for name in COVARIANCES if name in self.blocks):
            point = self._best_decade(point, (name,))
        return point

    def _best_decade(self, point: Array, names: tuple[str, ...]) -> Array:
        """Goes on over level ground, since a variance that is far too small has no slope."""
        best, most = point, self.value(point)
        for direction in 10.0, 0.1:
            factor = 1.0
            for _ in range(30 if best is point else 0):
                value = self.value(
                    trial := self._scaled(point, factor := factor * direction, names)
                )
                if value < most - 1e-6 or (direction < 1 and value < most + 1e-6):
                    break
                if value > most + 1e-6:
                    best, most = trial, value
        return best

    def _expect_and_maximise(self, point: Array, score: Score) -> Array:
        """EM, whose steps lengthen while they gain (Salakhutdinov and Roweis, 2003)."""
        for leap in self._with_best_start, self._with_best_scale, self._with_best_scale:
            trial = leap(point, score)
            if trial is not point and (found := self._score(trial)) and found.loglik > score.loglik:
                point, score = trial, found
        stride = 1.0
        for _ in range(_MOST_EM_STEPS):
            found = self._score(trial := self._em_step(point, score, stride))
            gain = found.loglik - score.loglik if found else -1.0
            if found and gain > 0:
                point, score = trial, found
            if gain < _WORTHWHILE and (gain > 0 or stride == 1):
                break
            stride = 2 * stride if gain > 0 else 1.0
        return point

    def _with_best_scale(self, point: Array, score: Score) -> Array:
        factor = score.nis / max(score.readings, 1)
        return (
            point if factor == 0 or 0.5 < factor < 2 else self._scaled(point, factor, COVARIANCES)
        )

    def _with_best_start(self, point: Array, score: Score) -> Array:
        block = self._scored.get("x0")
        if not isinstance(block, Entries):
            return point
        free, step = block.free.real, np.zeros_like(score.sums["x0"])
        step[free] = _solve(score.sums["N"][free][:, free], score.sums["x0"][free])
        moved = point.copy()
        moved[self.places["x0"]] += block.free.read(step)
        return moved

    def _em_step(self, point: Array, score: Score, stride: float) -> Array:
        moved, steps = point.copy(), max(self._likelihood.steps, 1)
        for name, block in self._scored.items():
            place, sums = self.places[name], score.sums[name]
            if not np.isfinite(sums).all():
                continue
            if name in COVARIANCES:
                # A density of low rank still spreads over all the states within a step.
                is_density = name == "Q" and self._likelihood.is_continuous
                count = steps * (len(sums) / block.rank if is_density else 1)
                moved[place] = block.em_step(point[place], sums, count, stride)
            elif name != "x0" and isinstance(block, Entries) and block.is_whole:
                noise = self._likelihood.current("Q" if name == "F" else "R")
                if noise.ndim == 2:
                    step = noise @ _solve(score.sums["xx"].T, sums.T).T
                    moved[place] += stride * block.free.read(step)
        return moved


def _solve(A: Array, B: Array) -> Array:
    """A is semidefinite, in any units."""
    sizes = np.sqrt(np.abs(A.diagonal()))
    sizes[sizes == 0] = 1
    scaled = A / np.outer(sizes, sizes)
    if not np.isfinite(scaled).all():
        return np.zeros_like(B)
    return np.asarray(np.linalg.pinv(scaled, 1e-12) / np.outer(sizes, sizes) @ B)
