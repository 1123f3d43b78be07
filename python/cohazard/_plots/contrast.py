"""A ratio against one covariate."""

import numpy as np
import polars as pl

from cohazard._plots.style import (
    Axes,
    axes,
    legend,
    literal,
    ratio_axis,
    reference_line,
    unused_colours,
)
from cohazard._types import Floats


def contrast_plot(
    x: Floats,
    table: pl.DataFrame,
    names: tuple[str, str],
    ratio: bool,
    level: float,
    ax: Axes | None,
) -> Axes:
    """``table`` holds one part after another, each at all of ``x``."""
    ax = axes(ax, names[0], f"{names[1]} ({100 * level:g}% CI)")
    order = np.argsort(x)
    parts = list(table.iter_slices(len(x)))
    for rows, tint in zip(parts, unused_colours(ax, len(parts)), strict=True):
        middle, low, high = (
            rows[name].to_numpy()[order] for name in ("estimate", "conf_low", "conf_high")
        )
        ax.plot(x[order], middle, color=tint, label=literal(rows["part"][0]))
        ax.fill_between(x[order], low, high, color=tint, alpha=0.18, lw=0)
    if ratio:
        ratio_axis(ax, "y")
    else:
        reference_line(ax, "y", 0)
    if len(parts) > 1:
        legend(ax)
    return ax
