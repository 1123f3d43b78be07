"""A polars frame that prints whole, and that great_tables typesets."""

import functools
import html
import importlib.util
import inspect
import itertools
import secrets
from collections.abc import Callable
from typing import Any

import polars as pl

from cohazard._text import padded, width
from cohazard.errors import CohazardError

SPAN = ": "
"""Separates the name of a model or a part from that of its column, as in ``Crude: p``."""
_STUB = ("variable", "level")


def _kept(result: Any) -> Any:
    return PaperTable(result) if type(result) is pl.DataFrame else result


def _keeping(method: Callable[..., Any]) -> Callable[..., Any]:
    return functools.wraps(method)(lambda *args, **kwargs: _kept(method(*args, **kwargs)))


class PaperTable(pl.DataFrame):
    """The result of ``table``: a polars frame that prints in full.

    Counts are integers, and the other cells are text. ``tidy()`` has the unrounded numbers. The
    frame's own methods, such as ``drop``, ``filter`` and ``rename``, give such a table again.
    """

    def __getattribute__(self, name: str) -> Any:
        # Most methods of polars return a plain frame, which typesets an empty cell as None.
        found = super().__getattribute__(name)
        return _keeping(found) if inspect.ismethod(found) and name[0] != "_" else found

    def __getitem__(self, key: Any) -> Any:
        return _kept(super().__getitem__(key))

    def _headings(self) -> list[tuple[str, str]]:
        """Each column's model or part, which may be blank, and its name within that."""
        return [name.rpartition(SPAN)[::2] for name in self.columns]

    def _cells(self) -> list[list[str]]:
        def text(cell: Any) -> str:
            return "" if cell is None else f"{cell:,}" if type(cell) is int else str(cell)

        return [[text(cell) for cell in column] for column in self]

    def _left(self, column: int) -> bool:
        """Whether a column holds labels, and so is aligned left.

        The caller may have renamed or dropped the two label columns, so one of the first two also
        counts, whatever its name, unless it holds numbers.
        """
        name = self._headings()[column][1]
        numbers = (
            self.dtypes[column] != pl.String
            or name.startswith("person-")
            or name == "p"
            or name.endswith("CI)")
        )
        return name in _STUB or (column < len(_STUB) and not numbers)

    def __str__(self) -> str:
        headings = self._headings()
        columns = [
            [" ".join(cell.splitlines()) for cell in (name, *cells)]
            for (_, name), cells in zip(headings, self._cells(), strict=True)
        ]
        widths = [max(map(width, column)) for column in columns]
        spans = []
        for group, members in itertools.groupby(range(self.width), lambda k: headings[k][0]):
            places = [*members]
            room = sum(widths[k] + 2 for k in places) - 2
            widths[places[-1]] += max(width(group) - room, 0)
            title = group + " " * (width(group) < room)
            spans.append(padded(title, room, left=True, fill="─" if group else " "))
        cells = [
            [padded(cell, widths[k], left=left) for cell in columns[k]]
            for k, left in enumerate(map(self._left, range(self.width)))
        ]
        lines = ["  ".join(row).rstrip() for row in zip(*cells, strict=True)]
        top = "  ".join(spans).rstrip()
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
            from cohazard._publication.typeset import Typeset
        except ImportError as error:
            raise CohazardError(
                "HTML and LaTeX need great_tables: install it, or cohazard with the extra [tables]."
            ) from error
        keys, headings = [f"c{k}" for k in range(self.width)], self._headings()
        cells = pl.DataFrame(dict(zip(keys, self._cells(), strict=True)))
        # The id scopes the CSS. great_tables' default id would repeat after random.seed().
        table = Typeset(cells, id=f"cohazard-{secrets.token_hex(6)}")
        shown = ["" if name in _STUB else name[:1].upper() + name[1:] for _, name in headings]
        shown = ["p" if name == "P" else name for name in shown]
        table = table.cols_label(dict(zip(keys, shown, strict=True)))
        for group in dict.fromkeys(group for group, _ in headings if group):
            spanned = [key for k, key in enumerate(keys) if headings[k][0] == group]
            table = table.tab_spanner(group, spanned)
        left = [key for k, key in enumerate(keys) if self._left(k)]
        return table.cols_align("right").cols_align("left", left)
