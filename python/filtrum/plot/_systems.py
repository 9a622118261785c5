"""Plots of networks and of fringes."""

from typing import Any

import numpy as np

from .._base import check
from .._base.aliases import ArrayLike
from .._base.extras import import_extra
from ..fringes import Demodulation, HeightMap
from ..network._graph import Graph, require_graph
from ._choices import Series, axes_for, index_in, real

_MOST_NUMBERED = 60


def network(
    graph: Graph,
    positions: ArrayLike | None = None,
    values: ArrayLike | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Nodes and links, with arrows if they are directed.

    `positions` is (nodes, 2), by default on a circle. `values` colours the nodes; NaN is grey.
    """
    nodes = require_graph(graph).n_nodes
    angles = 2 * np.pi * np.arange(nodes) / nodes
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    places = (
        circle
        if positions is None
        else real("positions", check.finite("positions", positions), (nodes, 2)).astype(float)
    )
    shades = None if values is None else real("values", values, (nodes,))
    ax, links = axes_for(ax), places[graph.edges]
    lines = import_extra("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(links, color="0.6", linewidth=0.8, zorder=1))
    if graph.directed and len(links):
        along = links[:, 1] - links[:, 0]
        arrows = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1,
            "width": 0.002,
            "headwidth": 8,
            "headlength": 10,
            "headaxislength": 9,
        }
        ax.quiver(*links[:, 0].T, *(0.7 * along).T, color="0.6", **arrows)
    is_small = nodes <= _MOST_NUMBERED
    look = {"s": 60 if is_small else 12, "zorder": 2}
    ax.scatter(*places.T, color="C0" if shades is None else "0.8", **look)
    if shades is not None:
        ax.figure.colorbar(ax.scatter(*places.T, c=shades, **look), ax=ax)
    for node, place in enumerate(places if is_small else ()):
        ax.annotate(str(node), place, (5, 5), textcoords="offset points", fontsize="small")
    ax.set_aspect("equal", adjustable="datalim")
    if positions is None:
        ax.set_axis_off()
    return ax


def fringes(
    result: Demodulation,
    signal: ArrayLike | None = None,
    *,
    series: Series = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """A demodulated signal's background and envelope, over the `signal` if it is given.

    `style` goes to the envelope's lines.
    """
    shape = check.instance("result", result, Demodulation).amplitude.shape
    style = import_extra("matplotlib.cbook", "plot").normalize_kwargs(
        style, import_extra("matplotlib.lines", "plot").Line2D
    )
    axis = result._fields["_labels"]["samples"] % len(shape)
    index = index_in("series", series, shape[:axis] + shape[axis + 1 :])
    where: Any = (*index[:axis], slice(None), *index[axis:])
    samples = None if signal is None else real("signal", signal, shape)[where]
    background, amplitude, ax = result.background[where], result.amplitude[where], axes_for(ax)
    if samples is not None:
        ax.plot(samples, color="0.7", linewidth=0.6, label="signal")
    (line,) = ax.plot(background + amplitude, **{"label": "envelope"} | style)
    ax.plot(background - amplitude, **style | {"color": line.get_color(), "label": None})
    ax.plot(background, "--", color=line.get_color(), linewidth=0.8)
    ax.set(xlabel="sample", ylabel="intensity")
    return ax


def height_map(
    result: HeightMap, array: str = "height", *, surface: int = 0, ax: Any = None, **style: Any
) -> Any:
    """The map of ``"height"``, ``"envelope_height"`` or ``"quality"``, grey where there is none.

    A single row of pixels is drawn as a profile. `style` goes to `imshow`, or to `plot`.
    """
    check.instance("result", result, HeightMap)
    values, surfaces = (
        getattr(result, check.choice("array", array, HeightMap._ARRAYS)),
        np.shape(result.refined),
    )
    check.count("surface", surface, most=surfaces[0] - 1 if surfaces else 0)
    values, label = real("result", values[surface] if surfaces else values), array.replace("_", " ")
    if values.ndim not in (1, 2):
        raise ValueError(f"result must be of a row or a frame of pixels, got shape {values.shape}")
    ax = axes_for(ax)
    if values.ndim == 1:
        ax.plot(values, **style)
        ax.set(xlabel="pixel", ylabel=label)
    else:
        ax.figure.colorbar(ax.imshow(values, **style), ax=ax, label=label)
        ax.set(xlabel="column", ylabel="row", facecolor="0.85")
    return ax
