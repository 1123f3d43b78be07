"""The listings of some parts or models, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import polars as pl

from cohazard._publication.frame import SPAN, PaperTable
from cohazard._publication.lines import TOTAL, Labeller, Line, Listing

_Key: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]


def interval(line: Line, digits: int, ratios: bool) -> str:
    """An estimate with its limits, in more digits if these would not tell the limits apart."""
    if line.estimate is None:
        return f"{ratios:d} (reference)" if line.remark == "reference" else line.remark
    values = [own for own in (line.estimate, line.low, line.high) if own is not None]
    for places in range(digits, max(digits, 6) + 1):
        shown = [f"{own:z.{places}f}" if abs(own) < 1e5 else f"{own:.2e}" for own in values]
        vanishes = ratios and line.estimate > 0 and float(shown[0]) == 0
        if not vanishes and (len(values) < 3 or shown[1] != shown[2]):
            break
    return f"{shown[0]} ({shown[1]} to {shown[2]})" if len(values) == 3 else shown[0]


def short_p(value: float | None) -> str:
    return "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _aligned(listings: Mapping[str, Listing]) -> dict[str, Listing]:
    """With each interaction's variables in the order in which it is first written."""
    first: dict[tuple[str, ...], tuple[str, ...]] = {}

    def aligned(line: Line) -> Line:
        names = first.setdefault(tuple(sorted(line.variables)), line.variables)
        if names == line.variables:
            return line
        levels = dict(zip(line.variables, line.levels, strict=False))
        return replace(line, variables=names, levels=tuple(levels[own] for own in names if levels))

    return {name: replace(own, lines=[*map(aligned, own.lines)]) for name, own in listings.items()}


def _order(listings: Sequence[Listing]) -> list[_Key]:
    """Every line, with the levels of a variable together and the footers last."""
    variables: dict[tuple[str, ...], dict[tuple[str, ...], None]] = {}
    lines = [line for own in listings for line in own.lines]
    for line in (*lines, *(line for own in listings for line in own.footer)):
        variables.setdefault(line.variables, {})[line.levels] = None
    return [(name, own) for name, levels in variables.items() for own in sorted(levels, key=bool)]


def _shared(columns: dict[tuple[str, str], list[Any]], name: str, groups: Sequence[str]) -> None:
    """Replace the groups' columns of one name with a single one, if they do not disagree."""
    own = [(group, name) for group in groups if (group, name) in columns]
    cells = [{*row} - {None} for row in zip(*(columns[key] for key in own), strict=True)]
    if len(own) == len(groups) and all(len(each) <= 1 for each in cells):
        columns["", name] = [next(iter(each), None) for each in cells]
        for key in own:
            del columns[key]


def side_by_side(
    listings: Mapping[str, Listing], labeller: Labeller, level: float, digits: int, p_values: bool
) -> PaperTable:
    """``listings`` holds each under its heading, which a lone one goes without."""
    listings = _aligned(listings)
    order, columns = _order([*listings.values()]), dict[tuple[str, str], list[Any]]()
    counted = any(own.total.units is not None for own in listings.values())
    for group, own in listings.items():
        known = {(line.variables, line.levels): line for line in (*own.lines, *own.footer)}
        lines = [own.total] * counted + [known.get(key, Line(())) for key in order]
        if own.total.units is not None:
            columns[group, own.unit] = [line.units for line in lines]
        if own.total.events is not None:
            columns[group, "events"] = [line.events for line in lines]
        if own.total.sets is not None:
            columns[group, "informative sets"] = [line.sets for line in lines]
        estimates = f"{own.measure or 'coefficient'} ({100 * level:g}% CI)"
        columns[group, estimates] = [interval(line, digits, bool(own.measure)) for line in lines]
        if p_values:
            columns[group, "p"] = [short_p(line.p_value) for line in lines]
    for name in ("subjects", "rows", "clusters", "pairs", "events", "informative sets"):
        _shared(columns, name, [*listings])
    rows = [Line((TOTAL,))] * counted + [Line(*key) for key in order]
    named = {
        "variable": ["" if line.levels else labeller.variable(line) for line in rows],
        "level": [labeller.level(line) for line in rows],
    }
    for group, name in sorted(columns, key=lambda key: key[0] != ""):
        named[f"{group}{SPAN}{name}" if group and len(listings) > 1 else name] = columns[
            group, name
        ]
    kinds = {
        name: pl.String if isinstance(next(iter(own), ""), str) else pl.Int64
        for name, own in named.items()
    }
    return PaperTable(named, kinds)
