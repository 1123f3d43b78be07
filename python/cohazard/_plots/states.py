"""Boxes for states, and arrows for the moves between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cohazard._intake.causes import cause_name
from cohazard._plots.style import Axes, axes, colour, literal
from cohazard._states.graph import Graph
from cohazard._states.layers import depths
from cohazard._types import Floats

STEP = np.array([2.3, 1.25])
"""The inches between columns, and between rows."""
_ALONG = np.linspace(0, 1, 81)[:, None]
_BENDS = (0, 0.1, -0.1, 0.18, -0.18, 0.26, -0.26, 0.36, -0.36)


def _places(graph: Graph) -> Floats:
    """In inches. Each move leads right where it can, and the absorbing states stand beneath."""
    count, final = graph.states.count, np.array(graph.absorbing)
    depth = np.array(depths(count, [arrow for arrow in graph.arrows if not final[arrow[1]]]))
    places = np.zeros((count, 2))
    for column in np.unique(depth[~final]):
        own = np.flatnonzero(~final & (depth == column))
        places[own] = [(column, (len(own) - 1) / 2 - row) for row in range(len(own))]
    width, low, ends = places[:, 0].max(), places[:, 1].min(), np.arange(final.sum())
    if width == 0:
        places[final] = [(1, (len(ends) - 1) / 2 - row) for row in ends]
    else:
        places[final] = [(width / 2 + k - (len(ends) - 1) / 2, low - 1.2 + low / 2) for k in ends]
    return np.asarray(places * STEP)


def _route(ends: Floats, bend: float) -> Floats:
    """Points along matplotlib's arc between two places."""
    (start, stop), (dx, dy) = ends, ends[1] - ends[0]
    control = (start + stop) / 2 + bend * np.array([dy, -dx])
    return np.asarray(
        (1 - _ALONG) ** 2 * start + 2 * _ALONG * (1 - _ALONG) * control + _ALONG**2 * stop
    )


def _clearance(points: Floats, centres: Floats, halves: Floats) -> Floats:
    """For each point, how far it is outside the nearest of some boxes."""
    gaps = (np.abs(points[:, None] - centres) - halves).max(axis=2)
    return np.asarray(gaps.min(axis=1, initial=np.inf))


def _bend(graph: Graph, arrow: Sequence[int], places: Floats, halves: Floats) -> float:
    """The least that keeps an arrow clear of other boxes, and of the arrow that leads back."""
    others = np.setdiff1d(np.arange(len(places)), arrow)
    returns = any([*other] == [*arrow][::-1] for other in graph.arrows)
    bends = [bend for bend in _BENDS if bend > 0 or not returns]

    def room(bend: float) -> float:
        route = _route(places[[*arrow]], bend)
        return min(float(_clearance(route, places[others], halves[others]).min()), 0.08)

    return max(bends, key=room)


def state_diagram(graph: Graph, counts: Sequence[int], ax: Axes | None) -> Axes:
    from matplotlib.patches import FancyArrowPatch

    names = [cause_name(name, "state").replace("+", " +\n") for name in graph.states.names()]
    sizes = [(max(map(len, name.split("\n"))), name.count("\n") + 1) for name in names]
    places, halves = _places(graph), np.array(sizes) * (0.04, 0.08) + 0.1
    bends = [_bend(graph, arrow, places, halves) for arrow in graph.arrows]
    routes = [_route(places[[*a]], bend) for a, bend in zip(graph.arrows, bends, strict=True)]
    corners = np.concatenate([places - halves, places + halves, *routes])
    low, high = corners.min(axis=0) - 0.15, corners.max(axis=0) + 0.15
    ax = axes(ax, "", "", (high[0] - low[0] + 0.1, high[1] - low[1] + 0.1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    boxes = []
    for k, (name, (x, y)) in enumerate(zip(names, places, strict=True)):
        look = {
            "boxstyle": "round,pad=0.5",
            "ec": colour(k),
            "fc": "#EEEEEE" if graph.absorbing[k] else "white",
            "lw": 1.5,
        }
        boxes.append(ax.text(x, y, literal(name), bbox=look, zorder=4, **centred))
    taken = places, halves
    for k, (origin, to) in enumerate(graph.arrows):
        ends = {"patchA": boxes[origin].get_bbox_patch(), "patchB": boxes[to].get_bbox_patch()}
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "connectionstyle": f"arc3,rad={bends[k]}",
            **ends,
        }
        ax.add_patch(
            FancyArrowPatch(
                tuple(places[origin]),
                tuple(places[to]),
                color=colour(origin),
                mutation_scale=12,
                **style,
            )
        )
        # The count stands where it is furthest from boxes, from other counts and from other arrows.
        others = np.concatenate([np.empty((0, 2)), *routes[:k], *routes[k + 1 :]])
        room = np.minimum(
            _clearance(routes[k], *taken) - 0.1,
            _clearance(routes[k], others, np.array([0.1, 0.04])),
        )
        x, y = routes[k][(np.minimum(room, 0.1) - 0.05 * abs(_ALONG[:, 0] - 0.5)).argmax()]
        look = {"boxstyle": "round,pad=0.15", "ec": "none", "fc": "white"}
        ax.text(x, y, f"{counts[k]:,}", bbox=look, fontsize="small", zorder=3, **centred)
        taken = np.vstack([taken[0], (x, y)]), np.vstack([taken[1], (0.15, 0.06)])
    return ax
