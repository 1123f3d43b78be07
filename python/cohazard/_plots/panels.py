"""Several small plots on shared axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cohazard._plots.style import Axes, axes, legend, literal
from cohazard.errors import InputError

MOST = 24
LEGEND = 2.0
"""Its width, in inches."""


def panels(
    titles: Sequence[str], draw: Callable[[int, Axes], object], ax: Axes | Sequence[Axes] | None
) -> Axes:
    """Draws each panel, on the given axes or in a new figure, and returns the first.

    In a new figure of several panels, that one holds the legend of all.
    """
    count, columns = len(titles), math.ceil(math.sqrt(len(titles)))
    rows = math.ceil(count / columns)
    if ax is not None:
        cells = [*np.ravel(np.array(ax, dtype=object))]
    elif count > MOST:
        raise InputError(f"A figure holds up to {MOST} panels, and this needs {count}.")
    elif count == 1:
        cells = [axes(None, "", "")]
    else:
        figure = axes(None, "", "", (3.3 * columns + LEGEND, 2.7 * rows + 0.4)).figure
        figure.clear()
        cells = [*figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat]
    if len(cells) < count:
        raise InputError(f"This plot has {count} panels; give that many axes in ax=, or none.")
    for index, (title, cell) in enumerate(zip(titles, cells, strict=False)):
        draw(index, cell)
        cell.set_title(literal(title), fontsize="medium")
    if ax is None and count > 1:
        _share(cells, count, columns)
    first: Axes = cells[0]
    return first


def _share(cells: Sequence[Axes], count: int, columns: int) -> None:
    """Leaves one legend, and labels on the outer axes alone."""
    keys: dict[str, Any] = {}
    for index, cell in enumerate(cells[:count]):
        keys |= {
            label: handle for handle, label in zip(*cell.get_legend_handles_labels(), strict=True)
        }
        if own := cell.get_legend():
            own.remove()
        is_lowest = index + columns >= count
        cell.spines[["top", "right"]].set_visible(False)
        cell.tick_params(labelbottom=is_lowest)
        cell.set(
            xlabel=cell.get_xlabel() * is_lowest, ylabel=cell.get_ylabel() * (index % columns == 0)
        )
    for cell in cells[count:]:
        cell.remove()
    # The layout would make room for the legend beside its own panel.
    figure: Any = cells[0].figure
    right = 1 - LEGEND / figure.get_figwidth()
    figure.get_layout_engine().set(rect=(0, 0, right, 1))
    place = {
        "loc": "upper left",
        "bbox_to_anchor": (right, 0.97),
        "bbox_transform": figure.transFigure,
    }
    legend(cells[0], handles=[*keys.values()], **place)
    shared: Any = cells[0].get_legend()
    shared.set_in_layout(False)
    # A tight crop, as a notebook makes, would now miss the legend.
    figure.text(0.99, 0.5, " ")
