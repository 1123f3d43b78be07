"""A copula's cross ratio beside the nonparametric one."""

from collections.abc import Sequence

import polars as pl

from cohazard._plots.curves import step_curves
from cohazard._plots.style import GREY, Axes, legend, ratio_axis, unused_colours


def check_plot(table: pl.DataFrame, labels: Sequence[str], level: float, ax: Axes | None) -> Axes:
    """``table`` holds one group after another, each at the same risks."""
    names = "Marginal risk reached by both members", "Average cross ratio"
    observed = pl.DataFrame({**table.to_dict(), "at_risk": [1] * len(table)})
    shown = [", ".join(filter(None, ("Nonparametric", label))) for label in labels]
    colours = unused_colours(ax, len(labels))
    ax = step_curves(observed, shown, names, level, ax, time="risk", steps=False)
    for index, rows in enumerate(table.iter_slices(len(table) // len(labels))):
        ax.plot(rows["risk"], rows["fitted"], "--", color=colours[index])
    ax.plot([], [], "--", color=GREY, label="Copula")
    legend(ax)
    ratio_axis(ax, "y")
    return ax
