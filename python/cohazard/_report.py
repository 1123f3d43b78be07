"""A result as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cohazard import _core
from cohazard._intake import Counts
from cohazard._text import padded, width
from cohazard.errors import InputError


@dataclass(frozen=True)
class Section:
    heading: str
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Report:
    title: str
    summary: str
    header: Sequence[str]
    sections: Sequence[Section]
    notes: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *(row for section in self.sections for row in section.rows)]
        widths = [max(map(width, column)) for column in zip(*rows, strict=True)]

        def line(row: Sequence[str]) -> str:
            cells = [padded(cell, widths[k], left=k == 0) for k, cell in enumerate(row)]
            return "  ".join(["", *cells]).rstrip()

        lines = [self.title, self.summary]
        for section in self.sections:
            lines += ["", section.heading] if section.heading else [""]
            lines += map(line, [self.header, *section.rows] if section.rows else [])
        notes = [textwrap.fill(note, 88, subsequent_indent="  ") for note in self.notes]
        return "\n".join([*lines, *([""] if self.notes else []), *notes])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left", *["right"] * (len(cells) - 1)]
            joined = "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{joined}</tr>"

        body, span = [], f'colspan="{len(self.header)}" style="text-align:left"'
        for section in self.sections:
            if section.heading:
                body.append(f"<tr><th {span}>{html.escape(section.heading)}</th></tr>")
            body += [row(cells, "td") for cells in section.rows]
        return (
            f"<div><p><strong>{html.escape(self.title)}</strong><br>{html.escape(self.summary)}</p>"
            f"<table><thead>{row(self.header, 'th')}</thead><tbody>{''.join(body)}</tbody></table>"
            f"<p>{'<br>'.join(map(html.escape, self.notes))}</p></div>"
        )


def _check_version(version: str) -> None:
    if version != _core.VERSION:
        raise InputError(f"unreadable pickle: it is from cohazard {version}; fit the model again")


def _blank(version: str, kind: type[Reported]) -> Reported:
    """The first step of unpickling, so that nothing else of another version's is looked for."""
    _check_version(version)
    return kind.__new__(kind)


class Reported:
    """A result. It prints itself, in a terminal and in a notebook, and pickles for this version."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (_core.VERSION, type(self)), [vars(self)]

    def __setstate__(self, state: Any) -> None:
        if not isinstance(state, list):
            _check_version("0.1.0")
        vars(self).update(state[0])

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def figure(value: float | None, decimals: int = 4) -> str:
    """Fixed decimals, unless they would hide the number."""
    if value is None:
        return "-"
    plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if plain else f"{value:.2e}"


def p_value(value: float | None, equals: str = "") -> str:
    return "-" if value is None else "<0.0001" if value < 1e-4 else f"{equals}{value:.4f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_rows(counts: Counts, *more: str) -> str:
    dropped = f" ({counts.dropped:,} dropped for missing values)" if counts.dropped else ""
    unit = ["times in days"] if counts.in_days else []
    return ", ".join([counted(counts.rows, "row") + dropped, *more, *unit])
