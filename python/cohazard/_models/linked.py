"""Covariates of a row that joins two or three others: two members, or two start-stop rows.

A name such as ``x_1`` or ``x_2`` is the column ``x`` on one side. A term that reads plain ``x`` is
computed on each side and averaged, so it is just ``x`` where the sides agree. A side without ``x``
borrows it from the first that has it.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard._checks import unknown
from cohazard._formulas import Terms
from cohazard._formulas.design import Covariates, Design, check_width
from cohazard._intake import Table
from cohazard._intake.expressions import key
from cohazard._intake.labels import Labels, stack, unnested
from cohazard._intake.selectors import matches, root_names
from cohazard._specification import column_name
from cohazard._types import Codes, Column, Floats


def with_suffixes(sides: Sequence[Sequence[str]]) -> list[str]:
    """Every name that a formula may use, given the names on each side."""
    plain = [name for names in sides for name in names]
    return plain + [f"{name}_{k}" for k, names in enumerate(sides, 1) for name in names]


def sources(column: Column, sides: Sequence[Collection[str]]) -> dict[int, Column]:
    """The sides on which a column is read, and what it is called there. Empty if on none."""
    found = {
        k: column for k, side in enumerate(sides) if all(n in side for n in root_names(column))
    }
    if found or not isinstance(column, str):
        # A pattern may suit one side alone. A selector by type says nothing of names.
        return {k: column for k in found if matches(column, sides[k])} or found
    base, _, number = column.rpartition("_")
    return {k: base for k, side in enumerate(sides) if number == str(k + 1) and base in side}


def needs(columns: Iterable[Column], sides: Sequence[Sequence[str]]) -> list[list[Column]]:
    """The columns to read on each side, given the names there."""
    read: list[list[Column]] = [[] for _ in sides]
    for column in columns:
        if not (found := sources(column, sides)):
            raise unknown("column", column_name(column), with_suffixes(sides))
        for side, name in found.items():
            read[side].append(name)
    return read


def _located(column: Column, sides: Sequence[Table]) -> dict[int, Column]:
    found = {k: column for k, side in enumerate(sides) if column in side}
    if not (found := found or sources(column, [side.columns for side in sides])):
        raise unknown(
            "column", column_name(column), with_suffixes([list(s.columns) for s in sides])
        )
    return found


def views(sides: Sequence[Table], columns: Sequence[Column]) -> list[Table]:
    """The columns as each side sees them, or once if all sides see the same."""
    seen: list[dict[str, pl.Series]] = [{} for _ in sides]
    orders = {}
    for column in columns:
        located = _located(column, sides)
        found = {k: sides[k][name] for k, name in located.items()}
        if listed := [
            sides[k].orders[key(n)] for k, n in located.items() if key(n) in sides[k].orders
        ]:
            orders[key(column)] = stack(listed)
        for k, view in enumerate(seen):
            view[key(column)] = found.get(k, next(iter(found.values()))).alias(column_name(column))
    alike = all(each.equals(seen[0][name]) for view in seen[1:] for name, each in view.items())
    return [replace(sides[0], columns=view, orders=orders) for view in seen[: 1 if alike else None]]


def _mean(arrays: Sequence[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else sum(arrays[1:], arrays[0]) / len(arrays)


def mean_column(seen: Sequence[Table], column: Column) -> Floats:
    return _mean([view.numbers(column, "covariate") for view in seen])


def mean_covariates(sides: Sequence[Covariates]) -> Covariates:
    return [
        (term[0][0], _mean([values for _, values in term])) for term in zip(*sides, strict=True)
    ]


@dataclass(frozen=True)
class Link:
    """The tables of a part's sides, and the row of each that makes up each row of the part."""

    tables: Sequence[Table]
    rows: Sequence[Codes]

    def needs(self, columns: Sequence[Column]) -> list[list[Column]]:
        located = [_located(column, self.tables) for column in columns]
        return [[found[k] for found in located if k in found] for k in range(len(self.tables))]

    def sides(self, columns: Sequence[Column]) -> list[Table]:
        check_width(len(columns), len(self.rows[0]))
        each = zip(self.tables, self.needs(columns), self.rows, strict=True)
        return [table.only(own).take(rows) for table, own, rows in each]

    def learn(self, terms: Terms, aliased: str) -> tuple[Design, Covariates]:
        """Levels and knots are learned from the views of all sides together."""
        seen = views(self.sides(terms.columns), terms.columns)
        columns = {c: stack([view[c] for view in seen]) for c in terms.columns}
        origin = np.tile(seen[0].positions(), len(seen))
        design, stacked = Design.learn(
            terms, replace(seen[0], columns=columns, rows=len(origin), origin=origin), aliased
        )
        return design, [(name, _mean(np.split(values, len(seen)))) for name, values in stacked]

    def average(self, covariates: Covariates) -> Covariates:
        """The mean over the sides of covariates by row of their one table."""
        check_width(len(covariates), len(self.rows[0]))
        return [(name, _mean([values[rows] for rows in self.rows])) for name, values in covariates]

    def levels(self, columns: Sequence[Sequence[Column]], examples: Codes) -> Labels | None:
        """The values of some columns on each side, in one row of the part for each stratum."""
        each = zip(self.tables, columns, self.rows, strict=True)
        fields = unnested(t.decoded(c)[rows[examples]] for t, side, rows in each for c in side)
        return Labels(examples[:0].copy(), tuple(fields)) if fields else None
