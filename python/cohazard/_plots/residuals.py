"""Residuals against a variable, with a smoother."""

from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from cohazard._intake import Table
from cohazard._plots.style import Axes, axes, colour, legend, literal, reference_line
from cohazard._types import Codes, Floats
from cohazard.errors import InputError

MOST_POINTS = 4000
FEW_VALUES = 10
_Z = NormalDist().inv_cdf(0.975)


def read_variable(against: Any, rows: int) -> tuple[str, Floats]:
    """The name and values of a variable that the caller gave, one for each input row."""
    if isinstance(against, str) or not hasattr(against, "__len__") or len(against) != rows:
        raise InputError(f"against must hold one number for each of the {rows:,} input rows.")
    name = str(getattr(against, "name", None) or "Covariate")
    series = against if isinstance(against, pl.Series) else pl.Series(name, np.asarray(against))
    return name, Table({name: series}, rows).numbers(name, "against")


def _smooth(x: Floats, y: Floats, clusters: Codes | None) -> tuple[Floats, Floats, Floats]:
    """The mean at each value if they are few, and else a Gaussian kernel mean over the ranks.

    It returns the places, the means and their errors by cluster.
    """
    values, which = np.unique(x, return_inverse=True)
    if len(values) > MOST_POINTS:
        # Neighbours in rank are pooled, in steps that are far narrower than the kernel.
        step = len(values) // MOST_POINTS + 1
        values, which = values[::step], which // step
    counts, sums, squares = (np.bincount(which, summed) for summed in (None, y, y * y))
    ranks = (np.cumsum(counts) - counts / 2) / len(x)
    few = len(values) <= FEW_VALUES
    knots = np.searchsorted(ranks, ranks if few else np.linspace(0.02, 0.98, 40))
    knots = np.unique(knots.clip(max=len(values) - 1))
    width = 0.35 * len(x) ** -0.2

    def at(knot: int) -> tuple[float, float]:
        distance = ranks - ranks[knot]
        kernel = (distance == 0) * 1.0 if few else np.exp(-0.5 * (distance / width) ** 2)
        weights = kernel / (kernel @ counts)
        mean = weights @ sums
        if clusters is None:
            return mean, np.sqrt(abs(weights**2 @ (squares - 2 * mean * sums + mean**2 * counts)))
        return mean, float(np.linalg.norm(np.bincount(clusters, weights[which] * (y - mean))))

    means, errors = np.array([at(knot) for knot in knots]).T
    return values[knots], means, errors


def residual_plot(
    x: Floats,
    series: dict[str, Floats],
    names: tuple[str, str],
    ax: Axes | None,
    reference: float = 0.0,
    clusters: Codes | None = None,
) -> Axes:
    """The smoother uses every row, though only an even sample of a large cohort is drawn."""
    ax = axes(ax, *names)
    for index, (label, y) in enumerate(series.items()):
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        drawn = known[:: max(1, len(known) * len(series) // MOST_POINTS)]
        ax.plot(x[drawn], y[drawn], ".", color=colour(index), alpha=0.3, markeredgewidth=0)
        if len(known):
            codes = None if clusters is None else clusters[known]
            places, means, errors = _smooth(x[known], y[known], codes)
            marker = "o" if len(places) <= FEW_VALUES else None
            ax.plot(places, means, color=colour(index), lw=2, marker=marker, label=literal(label))
            limits = means - _Z * errors, means + _Z * errors
            ax.fill_between(places, *limits, color=colour(index), alpha=0.18, lw=0)
    reference_line(ax, "y", reference)
    legend(ax, title="With 95% CI", title_fontsize="small")
    return ax
