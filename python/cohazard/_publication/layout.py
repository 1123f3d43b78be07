"""The listings of some parts or models, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import polars as pl

from cohazard._publication.frame import SPAN, PaperTable
from cohazard._publication.labeller import Labeller
from cohazard._publication.lines import TOTAL, Line, Listing

_Key: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]


def interval(line: Line, digits: int, ratios: bool) -> str:
    """An estimate with its limits, in more digits if these would not tell the limits apart."""
    if line.estimate is None:
        return f"{ratios:d} (reference)" if line.remark == "reference" else line.remark
    values = [value for value in (line.estimate, line.low, line.high) if value is not None]
    for places in range(digits, max(digits, 6) + 1):
        shown = [f"{value:z.{places}f}" if abs(value) < 1e5 else f"{value:.2e}" for value in values]
        vanishes = ratios and line.estimate > 0 and float(shown[0]) == 0
        if not vanishes and (len(values) < 3 or shown[1] != shown[2]):
            break
    return f"{shown[0]} ({shown[1]} to {shown[2]})" if len(values) == 3 else shown[0]


def short_p(value: float | None) -> str:
    return "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _time(value: float | None) -> str | None:
    return None if value is None else f"{value:,.{0 if value >= 100 else 1}f}"


def _aligned(listings: Mapping[str, Listing]) -> dict[str, Listing]:
    """The listings with ``b:a`` rewritten as ``a:b``, if that interaction first appears so."""
    first: dict[tuple[str, ...], tuple[str, ...]] = {}

    def aligned(line: Line) -> Line:
        names = first.setdefault(tuple(sorted(line.variables)), line.variables)
        if names == line.variables:
            return line
        levels = dict(zip(line.variables, line.levels, strict=False))
        reordered = tuple(levels[name] for name in names if levels)
        return replace(line, variables=names, levels=reordered)

    return {
        name: replace(listing, lines=[*map(aligned, listing.lines)])
        for name, listing in listings.items()
    }


def _order(listings: Sequence[Listing]) -> list[_Key]:
    """Every line, with the levels of a variable together and the footers last."""
    variables: dict[tuple[str, ...], dict[tuple[str, ...], None]] = {}
    lines = [line for listing in listings for line in listing.lines]
    for line in (*lines, *(line for listing in listings for line in listing.footer)):
        variables.setdefault(line.variables, {})[line.levels] = None
    return [(name, level) for name in variables for level in sorted(variables[name], key=bool)]


def _shared(columns: dict[tuple[str, str], list[Any]], name: str, groups: Sequence[str]) -> None:
    """Replace the groups' columns of one name with a single one, if they do not disagree."""
    keys = [(group, name) for group in groups if (group, name) in columns]
    cells = [{*row} - {None} for row in zip(*(columns[key] for key in keys), strict=True)]
    if len(keys) == len(groups) and all(len(values) <= 1 for values in cells):
        columns["", name] = [next(iter(values), None) for values in cells]
        for key in keys:
            del columns[key]


def side_by_side(
    listings: Mapping[str, Listing], labeller: Labeller, level: float, digits: int, p_values: bool
) -> PaperTable:
    """``listings`` maps headings to listings. A single listing is shown without its heading."""
    listings = _aligned(listings)
    order = _order([*listings.values()])
    columns: dict[tuple[str, str], list[Any]] = {}
    counted = any(
        each.total.units is not None or each.total.time is not None for each in listings.values()
    )
    for group, listing in listings.items():
        known = {(line.variables, line.levels): line for line in (*listing.lines, *listing.footer)}
        lines = [listing.total] * counted + [known.get(key, Line(())) for key in order]
        if listing.total.units is not None:
            columns[group, listing.unit] = [line.units for line in lines]
        if listing.total.events is not None:
            columns[group, "events"] = [line.events for line in lines]
        if listing.person_time and listing.total.time is not None:
            columns[group, listing.person_time] = [_time(line.time) for line in lines]
        if listing.total.sets is not None:
            columns[group, "informative sets"] = [line.sets for line in lines]
        estimates = f"{listing.measure or 'coefficient'} ({100 * level:g}% CI)"
        ratios = bool(listing.measure)
        columns[group, estimates] = [interval(line, digits, ratios) for line in lines]
        if p_values:
            columns[group, "p"] = [short_p(line.p_value) for line in lines]
    times = {listing.person_time: None for listing in listings.values()}
    for name in ("subjects", "rows", "clusters", "pairs", "events", *times, "informative sets"):
        _shared(columns, name, [*listings])
    rows = [Line((TOTAL,))] * counted + [Line(*key) for key in order]
    named = {
        "variable": ["" if line.levels else labeller.variable(line) for line in rows],
        "level": [labeller.level(line) for line in rows],
    }
    for group, name in sorted(columns, key=lambda key: key[0] != ""):
        heading = f"{group}{SPAN}{name}" if group and len(listings) > 1 else name
        named[heading] = columns[group, name]
    kinds = {
        name: pl.String if isinstance(next(iter(cells), ""), str) else pl.Int64
        for name, cells in named.items()
    }
    return PaperTable(named, kinds)
