"""The numbers at risk, beneath a plot of curves. Importing this imports matplotlib."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from cohazard._plots.risk_rows import Row
from cohazard._plots.style import Axes, literal
from cohazard._types import Floats

TOP, LINE, DIGIT, MARGIN = 4.4, 1.3, 0.53, 2.4
"""In font sizes: the drop to the table, a line's height, a digit's width, and the labels' gap."""


class _Cell(NamedTuple):
    text: str
    line: int
    colour: str | None = None
    """None for a heading."""
    time: float | None = None
    """None for a heading or a label."""


class RiskTable(Artist):
    """Rewrites its texts whenever the axes are laid out or drawn, so that they follow the ticks."""

    zorder = -np.inf
    """It is drawn before the texts that it may remove."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax, self._size = ax, rcParams["font.size"]
        self._rows: list[Row] = []
        self._cells: list[_Cell] = []
        self._texts: list[Annotation] = []
        self.set_clip_on(False)

    def __getstate__(self) -> dict[str, Any]:
        # The core's counts do not pickle, so a copy of the figure keeps the numbers that it has.
        state: dict[str, Any] = super().__getstate__()  # type: ignore[assignment]
        return state | {"_rows": []}

    def add(self, rows: Sequence[Row]) -> None:
        self._rows += rows
        self._refresh()

    def _shown(self, chosen: Floats | None) -> Floats:
        low, high = sorted(self._ax.get_xlim())
        times = np.asarray(self._ax.get_xticks() if chosen is None else chosen, dtype=np.float64)
        slack = 1e-10 * (high - low)
        return np.maximum(times[(times >= max(low, 0) - slack) & (times <= high + slack)], 0)

    def _layout(self) -> Iterator[_Cell]:
        line = 0
        for heading in dict.fromkeys(row.heading for row in self._rows):
            yield _Cell(heading, line)
            line += 1
            rows = [row for row in self._rows if row.heading == heading]
            for row in rows:
                # Curves from separate calls may have no labels, and then their colours are the key.
                yield _Cell(row.label or "——" * (len(rows) > 1), line, row.colour)
                if len(times := self._shown(row.times)):
                    for time, count in zip(times.tolist(), row.count(times), strict=True):
                        yield _Cell(f"{count:,}", line, row.colour, time)
                line += row.lines

    def _write(self, cell: _Cell, margin: float) -> Annotation:
        is_number, is_label = cell.time is not None, cell.time is None and cell.colour is not None
        text = self._ax.annotate(
            literal(cell.text),
            (cell.time or 0, 0),
            (-margin * self._size * is_label, -(TOP + LINE * cell.line) * self._size),
            self._ax.get_xaxis_transform() if is_number else "axes fraction",
            "offset points",
            annotation_clip=False,
            ha="center" if is_number else "right" if is_label else "left",
            va="top",
            color=cell.colour,
            weight="normal" if cell.colour else "bold",
            fontsize=0.833 * self._size,
        )
        # A text may be out of date at layout time, so get_tightbbox reports its room instead.
        text.set_in_layout(False)
        return text

    def _refresh(self) -> None:
        if not self._rows or (cells := list(self._layout())) == self._cells:
            return
        for text in (old for old in self._texts if old.axes):
            text.set_visible(False)
            text.remove()
        digits = max((len(cell.text) for cell in cells if cell.time is not None), default=0)
        margin = max(MARGIN, DIGIT * digits / 2 + 1)
        self._cells, self._texts = cells, [self._write(cell, margin) for cell in cells]

    def get_tightbbox(self, renderer: Any = None) -> Bbox | None:
        self._refresh()
        shown = [
            text for text in self._texts if text.axes and text.get_visible() and text.get_text()
        ]
        return Bbox.union([text.get_window_extent(renderer) for text in shown]) if shown else None

    def draw(self, renderer: Any) -> None:
        before = self._texts
        self._refresh()
        # The axes listed what to draw before this refresh, so any new texts are drawn here.
        for text in self._texts if self._texts is not before else ():
            text.draw(renderer)


def risk_table(ax: Axes, rows: Sequence[Row]) -> None:
    """Start a table, or add to the one that these axes or their twin have."""
    siblings, place = ax.get_shared_x_axes().get_siblings(ax), ax.get_position().bounds
    twins = [other for other in siblings if other.get_position().bounds == place]
    artists = (artist for twin in (ax, *twins) for artist in twin.artists)
    tables = (artist for artist in artists if isinstance(artist, RiskTable))
    if (table := next(tables, None)) is None:
        ax.add_artist(table := RiskTable(ax))
    if (times := rows[0].times) is not None:
        low, high = ax.get_xlim()
        if low < high and (times[0] < low or times[-1] > high):
            ax.set_xlim(min(low, times[0]), max(high, times[-1]))
        if ax.xaxis.isDefault_majloc:
            ax.set_xticks(times)
    table.add(rows)
