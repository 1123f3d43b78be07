"""A surface of two outcomes, from above."""

import numpy as np

from cohazard._plots.style import NO_VALUE, Axes, axes, literal
from cohazard._types import Floats


def heat_map(
    times: tuple[Floats, Floats],
    values: Floats,
    names: tuple[str, str, str],
    title: str,
    ax: Axes | None,
) -> Axes:
    """``names`` are those of the two axes and of the values."""
    first, second = times
    shown = np.ma.masked_invalid(values.T)
    ax = axes(ax, names[0], names[1], (6.4, 5))
    ax.set_facecolor(NO_VALUE)
    mesh = ax.pcolormesh(first, second, shown, cmap="viridis", shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label=names[2])
    if shown.count() and shown.min() < shown.max():
        from matplotlib.ticker import MaxNLocator

        ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(shown.min(), shown.max())
        levels = [tick for tick in ticks if shown.min() < tick < shown.max()]
        lines = ax.contour(first, second, shown, levels, colors="white", linewidths=0.8)
        ax.clabel(lines, fontsize="small", fmt="%g")
    if shown.count() < shown.size:
        ax.fill_between([], [], color=NO_VALUE, label="Nobody at risk, or undefined")
        ax.legend(fontsize="small", loc="upper right", framealpha=1)
    ax.set(xlim=first[[0, -1]], ylim=second[[0, -1]], title=literal(title))
    return ax
