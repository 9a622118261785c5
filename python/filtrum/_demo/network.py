"""The three nodes of Wang, Li and Sun (2013), of which the middle one goes blind for a while."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import models
from .._base.aliases import Array
from .printing import compare

_PLACES = np.array([[0.0, 0.0], [200.0, 0.0], [0.0, 200.0]])
_BLIND = slice(20, 40)
_RUNS, _STEPS, _ROUNDS = 500, 60, 5


def run() -> Callable[[Any, Any], None]:
    from ..network import Graph, NetworkFilter, check

    prior: dict[str, Any] = {"x0": [50, 60, 1.5, 1.2], "P0": [25, 25, 0.25, 0.25]}
    model = models.ranges(models.constant_velocity(2, q=0.01, r=1, **prior), r=1)
    path = Graph([(0, 1), (1, 2)])
    paper = NetworkFilter(model, path, _PLACES, _ROUNDS, scheme="paper")
    truth, z = paper.simulate(_STEPS, series=_RUNS, seed=1)
    inside = (np.abs(truth[..., :2] - 100) < 90).all(axis=(1, 2))
    truth, z = truth[inside], z[inside]
    z[:, _BLIND, 1] = np.nan
    tracks = {
        "centralised": paper.centralised.filter(z).mean[:, :, None],
        "the paper's scheme": paper.filter(z).mean,
        "capped hybrid": NetworkFilter(model, path, _PLACES, _ROUNDS).filter(z).mean,
    }
    squares: dict[str, Array] = {
        name: np.sum((x - truth[:, :, None])[..., :2] ** 2, axis=-1).mean(axis=0)
        for name, x in tracks.items()
    }

    print(f"Three nodes in a line (Wang, Li and Sun, 2013), {_ROUNDS} rounds a step, {len(z)} runs")
    errors = {
        name: f"{np.sqrt(each[10:].mean(axis=0)).max():.3f} m" for name, each in squares.items()
    }
    compare(
        "every node tracks the target, also while one is blind",
        "the worst node's RMSE: " + ", ".join(f"{name} {error}" for name, error in errors.items()),
    )
    limit = np.round(np.asarray(check(path).weights), 3).tolist()
    compare("the protocol reaches the nodes' average", f"it does not: its weights tend to {limit}")

    def draw(plane: Any, over_time: Any) -> None:
        plane.plot(*truth[0, :, :2].T, color="black", linewidth=1, label="truth")
        steps = np.arange(1, _STEPS + 1)
        over_time.axvspan(
            steps[_BLIND][0], steps[_BLIND][-1], color="0.92", label="node 1 is blind"
        )
        for node, place in enumerate(_PLACES):
            style = {"color": f"C{node}", "linewidth": 1}
            plane.plot(*place, "^", **style)
            plane.plot(*tracks["capped hybrid"][0, :, node, :2].T, label=f"node {node}", **style)
            for name, line in ("capped hybrid", "-"), ("the paper's scheme", ":"):
                label = f"node {node}, {name}"
                over_time.plot(steps, np.sqrt(squares[name][:, node]), line, label=label, **style)
        over_time.plot(steps, np.sqrt(squares["centralised"]), "k--", label="centralised")
        plane.set(title="Each node's track, from its range alone", xlabel="x (m)", ylabel="y (m)")
        plane.set_aspect("equal", adjustable="datalim")
        over_time.set(title="Position RMSE at each node", xlabel="step", ylabel="m")
        plane.legend()
        over_time.legend(fontsize="x-small")

    return draw
