"""A polars frame that prints whole, and that great_tables typesets."""

from __future__ import annotations

import html
import importlib.util
from typing import Any

import polars as pl

from cohazard.errors import CohazardError

SPAN = ": "
"""Parts a column's heading from that of the model or part that it belongs to."""


class PaperTable(pl.DataFrame):
    """The result of ``table``: a polars frame that prints in full.

    Counts are integers, and the other cells are text. ``tidy()`` has the unrounded numbers.
    """

    def _headings(self) -> list[tuple[str, str]]:
        return [(own[0], own[2]) for own in (name.rpartition(SPAN) for name in self.columns)]

    def _cells(self) -> list[list[str]]:
        def text(cell: Any) -> str:
            return "" if cell is None else f"{cell:,}" if isinstance(cell, int) else str(cell)

        return [[text(cell) for cell in column] for column in self]

    def _left(self, column: int) -> bool:
        return self.columns[column] in ("variable", "level")

    def __str__(self) -> str:
        headings = self._headings()
        columns = [[own[1], *cells] for own, cells in zip(headings, self._cells(), strict=True)]
        widths, spans = [max(map(len, own)) for own in columns], list[tuple[int, str]]()
        for last, (group, _) in enumerate(headings):
            if last + 1 == len(headings) or headings[last + 1][0] != group:
                first = spans[-1][0] + 1 if spans else 0
                room = sum(widths[first : last + 1]) + 2 * (last - first)
                widths[last] += max(len(group) - room, 0)
                spans.append(
                    (
                        last,
                        (f"{group} " if group else "").ljust(room, "─" if group else " ")[
                            : max(room, len(group))
                        ],
                    )
                )
        padded = [
            [cell.ljust(width) if self._left(k) else cell.rjust(width) for cell in own]
            for k, (own, width) in enumerate(zip(columns, widths, strict=True))
        ]
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        top = "  ".join(text for _, text in spans).rstrip()
        rule = "─" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([*[top] * bool(top), *lines[:1], rule, *lines[1:]])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self, **_: Any) -> str:
        if importlib.util.find_spec("great_tables") is None:
            return f"<pre>{html.escape(str(self))}</pre>"
        return str(self.style.as_raw_html())

    @property
    def style(self) -> Any:
        """The table as a ``great_tables.GT``, with ``as_raw_html()`` and ``as_latex()``.

        It needs the extra ``tables``.
        """
        try:
            from great_tables import GT
        except ImportError as error:
            raise CohazardError(
                "HTML and LaTeX need great_tables: install it, or cohazard with the extra [tables]."
            ) from error
        keys, headings = [f"c{k}" for k in range(self.width)], self._headings()
        table = GT(pl.DataFrame(dict(zip(keys, self._cells(), strict=True))), id="cohazard")
        shown = [
            "" if self._left(k) else name[:1].upper() + name[1:]
            for k, (_, name) in enumerate(headings)
        ]
        table = table.cols_label(
            {key: "p" if own == "P" else own for key, own in zip(keys, shown, strict=True)}
        )
        for group in dict.fromkeys(group for group, _ in headings if group):
            table = table.tab_spanner(
                group, [key for key, own in zip(keys, headings, strict=True) if own[0] == group]
            )
        return table.cols_align("right", [key for k, key in enumerate(keys) if not self._left(k)])
