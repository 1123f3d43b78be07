"""Ratios on a grid of bins."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cohazard._plots.style import NO_VALUE, Axes, axes, literal, ratio_ticks


def interval_label(low: float, high: float) -> str:
    left, right = "[" if low == 0 < high else "(", ")" if math.isinf(high) else "]"
    return f"{left}{low:.4g}, {high:.4g}{right}"


def _shown(low: float, high: float) -> str:
    return interval_label(low, high).replace("inf", "∞")


def bin_map(
    rows: Sequence[Mapping[str, Any]],
    height: int,
    names: tuple[str, str],
    title: str,
    level: float,
    ax: Axes | None,
) -> Axes:
    """``rows`` are one group's rows of ``tidy()``. ``height`` counts the second axis's bins."""
    ax = axes(ax, *names, (6.8, 5))
    from matplotlib.colors import LogNorm

    width = len(rows) // height
    ratios = np.array([row["estimate"] or np.nan for row in rows]).reshape(width, height)
    reach = math.exp(np.nanmax([math.log(2), *np.abs(np.log(ratios.ravel()))]))
    ax.set_facecolor(NO_VALUE)
    mesh = ax.pcolormesh(
        ratios.T, cmap="RdBu_r", norm=LogNorm(1 / reach, reach), edgecolors="white"
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=f"Cross ratio ({100 * level:g}% CI)")
    ratio_ticks(bar.ax.yaxis, 1 / reach, reach)
    for (i, j), row in zip(np.ndindex(width, height), rows, strict=True):
        text = "undefined" if row["estimate"] is None else f"{row['estimate']:.2f}"
        if row["conf_low"] is not None:
            text += f"\n({row['conf_low']:.2f}, {row['conf_high']:.2f})"
        dark = abs(math.log(row["estimate"] or 1)) > 0.6 * math.log(reach)
        ink, size = "white" if dark else "black", min(10, 36 / width)
        ax.annotate(text, (i + 0.5, j + 0.5), ha="center", va="center", color=ink, fontsize=size)
    ax.set_xticks(np.arange(width) + 0.5, [_shown(r["low_1"], r["high_1"]) for r in rows[::height]])
    ax.set_yticks(np.arange(height) + 0.5, [_shown(r["low_2"], r["high_2"]) for r in rows[:height]])
    ax.set_title(literal(title))
    return ax
