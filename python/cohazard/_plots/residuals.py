"""Residuals against a variable, with a smoother."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from cohazard._intake.table import Table
from cohazard._plots.style import GREY, Axes, axes, colour, literal
from cohazard._types import Floats
from cohazard.errors import InputError

MOST_POINTS = 4000
FEW_VALUES = 10


def read_variable(against: Any, rows: int) -> tuple[str, Floats]:
    """The name and values of a variable that the caller gave, one for each input row."""
    if isinstance(against, str) or not hasattr(against, "__len__") or len(against) != rows:
        raise InputError(f"against must hold one number for each of the {rows:,} input rows.")
    name = str(getattr(against, "name", None) or "Covariate")
    series = against if isinstance(against, pl.Series) else pl.Series(name, np.asarray(against))
    return name, Table({name: series}, rows).numbers(name, "against")


def _smooth(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The mean at each value if they are few, and else a Gaussian kernel mean over the ranks."""
    values, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    sums = np.bincount(which, y)
    if len(values) <= FEW_VALUES:
        return values, sums / counts
    ranks = (np.cumsum(counts) - counts / 2) / len(x)
    knots = np.unique(np.searchsorted(ranks, np.linspace(0.02, 0.98, 60)).clip(max=len(values) - 1))
    width = 0.35 * len(x) ** -0.2
    kernels = (np.exp(-0.5 * ((ranks - ranks[knot]) / width) ** 2) for knot in knots)
    return values[knots], np.array([kernel @ sums / (kernel @ counts) for kernel in kernels])


def residual_plot(
    x: Floats,
    series: dict[str, Floats],
    names: tuple[str, str],
    ax: Axes | None,
    reference: float = 0.0,
) -> Axes:
    """The smoother uses every row, though only an even sample of a large cohort is drawn."""
    ax = axes(ax, *names)
    for index, (label, y) in enumerate(series.items()):
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        drawn = known[:: max(1, len(known) * len(series) // MOST_POINTS)]
        ax.plot(x[drawn], y[drawn], ".", color=colour(index), alpha=0.3, markeredgewidth=0)
        if len(known):
            places, means = _smooth(x[known], y[known])
            marker = "o" if len(places) <= FEW_VALUES else None
            ax.plot(places, means, color=colour(index), lw=2, marker=marker, label=literal(label))
    ax.axhline(reference, color=GREY, linestyle=":", linewidth=1)
    ax.legend(frameon=False, fontsize="small")
    return ax
