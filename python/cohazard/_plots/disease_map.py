"""The hazard ratios of a disease map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cohazard._plots.style import (
    GREY,
    NO_VALUE,
    Axes,
    axes,
    colour,
    legend,
    literal,
    ratio_axis,
    ratio_ticks,
)
from cohazard._types import Codes

MOST_NAMED = 50
"""On one axis. With more codes, evenly spaced ones are named."""
MOST_LABELLED = 12


def _name_ticks(axis: Any, names: Sequence[str], **style: object) -> None:
    places = range(0, len(names), math.ceil(len(names) / MOST_NAMED))
    size = "small" if len(places) <= 25 else "x-small"
    axis.set_ticks(places, [literal(names[k]) for k in places], fontsize=size, **style)


def all_pairs(
    pairs: Codes, table: pl.DataFrame, names: Sequence[str], fdr: float, ax: Axes | None
) -> Axes:
    """``table`` has each pair's ratio as ``estimate``, and whether it is ``found``."""
    from matplotlib import colormaps, colors

    (rows, row), (columns, column) = (np.unique(own, return_inverse=True) for own in pairs.T)
    ratios, found = table["estimate"].to_numpy(), table["found"].to_numpy()
    strengths = np.abs(np.log(ratios[found & ~table["infinite"].to_numpy()]))
    reach = max(2.0, np.exp(np.quantile(strengths, 0.98))) if len(strengths) else 2.0
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[row, column] = np.where(found | np.isnan(ratios), ratios.clip(1 / reach, reach), 1.0)
    height, width = (min(8.0, 2.4 + 0.25 * side) for side in cells.shape)
    ax = axes(ax, "Outcome", "Exposure", (width + 1.8, height + 0.6))
    ax.set_facecolor(NO_VALUE)
    shades = colormaps["RdBu_r"](np.linspace(0, 1, 11))
    shades[5] = 1
    scale: dict[str, Any] = {
        "cmap": colors.LinearSegmentedColormap.from_list("", shades, 255),
        "norm": colors.LogNorm(1 / reach, reach),
    }
    image = ax.imshow(cells, aspect="auto", interpolation="nearest", **scale)
    if max(cells.shape) > 2 * MOST_NAMED and found.sum() < cells.size / 50:
        # Single cells are too small to see.
        ax.scatter(
            column[found], row[found], 14, cells[row, column][found], marker="s", lw=0, **scale
        )
    bar = ax.figure.colorbar(image, ax=ax, label="Hazard ratio", extend="both", shrink=0.8)
    ratio_ticks(bar.ax.yaxis, 1 / reach, reach)
    _name_ticks(ax.xaxis, [names[k] for k in columns], rotation=90)
    _name_ticks(ax.yaxis, [names[k] for k in rows])
    ax.set_title(f"White: q > {fdr:g}. Grey: no estimate.", fontsize="small", loc="left")
    return ax


def one_exposure(
    table: pl.DataFrame, outcomes: Sequence[str], exposure: str, fdr: float, ax: Axes | None
) -> Axes:
    """The outcomes in order, with their limits. Among many, the strongest findings are named."""
    ratios, low, high, found = (
        table[n].to_numpy() for n in ("estimate", "conf_low", "conf_high", "found")
    )
    is_long, places = len(table) > MOST_NAMED, np.arange(len(table))
    ax = axes(
        ax, "Outcome", f"Hazard ratio after {exposure} (95% CI)", (9 if is_long else 6.4, 4.8)
    )
    for chosen, tint, label in ((~found, GREY, f"q > {fdr:g}"), (found, colour(1), f"q ≤ {fdr:g}")):
        own = chosen & np.isfinite(low)
        ax.vlines(places[own], low[own], high[own], tint, lw=0.5 if is_long else 1.2, alpha=0.6)
        ax.plot(
            places[own],
            ratios[own],
            "o",
            color=tint,
            markersize=2.5 if is_long and tint == GREY else 5,
            label=label,
        )
    for edge, marker, bound in ((0.98, "^", np.inf), (0.02, "v", 0)):
        own = places[ratios == bound]
        ax.plot(own, [edge] * len(own), marker, color=colour(1), transform=ax.get_xaxis_transform())
    named = np.flatnonzero(found & np.isfinite(low) & is_long)
    for k in named[np.argsort(-np.abs(np.log(ratios[named])))][:MOST_LABELLED]:
        ax.annotate(
            literal(outcomes[k]),
            (k, ratios[k]),
            (4, 2),
            textcoords="offset points",
            fontsize="small",
        )
    _name_ticks(ax.xaxis, outcomes, rotation=90)
    ratio_axis(ax, "y")
    legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return ax
