"""A pair's joint incidence along the diagonal, beside what the margins imply."""

from collections.abc import Mapping, Sequence

import polars as pl

from cohazard._plots.style import GREY, Axes, legend


def add_yardsticks(ax: Axes, lines: Mapping[str, pl.DataFrame], colours: Sequence[str]) -> Axes:
    """Each table holds one curve after another, and is drawn thin in the curves' colours."""
    for (label, table), style in zip(lines.items(), ("-.", ":"), strict=False):
        length = len(table) // len(colours)
        for index, tint in enumerate(colours):
            rows = table.slice(index * length, length)
            rows = rows[rows["at_risk"].to_numpy().nonzero()[0]]
            ax.plot(rows["time_1"], rows["estimate"], style, color=tint, linewidth=1)
        ax.plot([], [], style, color=GREY, linewidth=1, label=label)
    legend(ax)
    return ax
