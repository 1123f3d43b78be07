"""Columns turned into times, events, numbers and labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from cohazard._checks import some, unknown, warn
from cohazard._intake.advice import POLARS, Dialect
from cohazard._intake.expressions import key
from cohazard._intake.labels import (
    MISSING_MARKS,
    TEXT,
    Labels,
    encode,
    stack,
    unnamed,
    warn_of_stray_labels,
)
from cohazard._intake.naming import from_enum
from cohazard._intake.values import in_double
from cohazard._specification import column_name
from cohazard._types import Codes, Column, Columns, Floats, Integers, Mask
from cohazard.errors import AssumptionWarning, InputError

_PER_DAY = {"ms": 8.64e7, "us": 8.64e10, "ns": 8.64e13}
_NUMBER = re.compile(r"[<>$€£(']?\s*[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%)$€£-]?")
_PLACEHOLDERS = {"-", "–", "?", "none", "missing", "unknown", *map(str.casefold, MISSING_MARKS)}  # noqa: RUF001


def how_to_read(values: Sequence[str], dialect: Dialect) -> str:
    """The remedy for numbers that were read as text, of which these are some."""
    marks = [value for value in values if not _NUMBER.fullmatch(value.strip())][:3] or ["NA", "."]
    return (
        f"Read the file with {dialect.nulls.format(marks)} or {dialect.decimal_comma}, or convert "
        f"the column with {dialect.to_number}"
    )


def as_list(columns: Columns | None) -> list[Column]:
    if columns is None:
        return []
    listed = list(columns) if isinstance(columns, list | tuple) else [columns]
    for column in listed:
        column_name(column)
    return listed  # type: ignore[return-value]


def flat(each: Iterable[Columns | None]) -> list[Column]:
    return [column for columns in each for column in as_list(columns)]


def is_missing(series: pl.Series) -> Mask | None:
    """Where a column is null or NaN, if anywhere."""
    if series.dtype.is_float():
        values = series.to_numpy()
        return np.isnan(values) if len(values) and np.isnan(values.min()) else None
    return unnamed(series).is_null().to_numpy() if series.null_count() else None


def looks_numeric(levels: Sequence[str]) -> bool:
    """Whether the levels of a text column are numbers in disguise."""
    words = [word for level in levels if (word := level.strip().casefold()) not in _PLACEHOLDERS]
    numbers = sum(_NUMBER.fullmatch(word) is not None for word in words)
    return numbers == len(words) > 0 or numbers > max(10, len(words) / 2)


@dataclass(frozen=True)
class Table:
    """Some columns of the input, for some of its rows."""

    columns: dict[str, pl.Series]
    rows: int
    origin: Integers | None = None
    """The input row behind each row, unless they are the same."""
    orders: Mapping[str, pl.Series] = field(default_factory=dict)
    """The levels of each column that is a factor of numbers, booleans or dates."""
    dialect: Dialect = POLARS
    inputs: Mapping[str, pl.Series] = field(default_factory=dict)
    """The columns of the input that were read, for all of its rows."""
    bound: Mapping[str, Column] = field(default_factory=dict)
    """Each expression that was read, with the input's names in place of any selectors."""

    def __getitem__(self, column: Column) -> pl.Series:
        if key(column) not in self.columns:
            raise unknown("column", column_name(column), self.columns)
        return self.columns[key(column)]

    def __contains__(self, column: Column) -> bool:
        return key(column) in self.columns

    def only(self, columns: Iterable[Column]) -> Table:
        return replace(self, columns={key(column): self[column] for column in columns})

    def positions(self) -> Integers:
        return np.arange(self.rows) if self.origin is None else self.origin

    def take(self, rows: Integers | Codes) -> Table:
        columns = {name: series[rows] for name, series in self.columns.items()}
        return replace(self, columns=columns, rows=len(rows), origin=self.positions()[rows])

    def refuse(self, bad: Mask, subject: str, problem: str, remedy: str) -> None:
        """Raise if any row is bad, naming the first few by their positions in the input."""
        if bad.any():
            rows = np.unique(self.positions()[bad]).tolist()
            count = "1 row (position" if len(rows) == 1 else f"{len(rows):,} rows (positions"
            raise InputError(f"{subject} {problem} in {count} {some(rows)}, from 0). {remedy}.")

    def decoded(self, column: Column) -> pl.Series:
        """A column, which must not hold bytes in place of text."""
        series = self[column]
        if series.dtype == pl.Binary:
            raise InputError(
                f"Column {series.name!r} holds bytes in an unknown encoding, as files from SAS "
                f"give; decode it with {self.dialect.decode}."
            )
        return series

    def is_factor(self, column: Column) -> bool:
        return self.decoded(column).dtype in TEXT or key(column) in self.orders

    def floats(self, column: Column, role: str) -> Floats:
        series = from_enum(self.decoded(column))
        dtype, subject = series.dtype, f"Column {series.name!r} ({role})"
        if isinstance(dtype, pl.Duration):
            return (
                unnamed(series).to_physical().cast(pl.Float64).to_numpy()
                / _PER_DAY[dtype.time_unit]
            )
        if dtype.is_temporal():
            raise InputError(
                f"{subject} holds dates or clock times where a number or a duration is needed. "
                f"Subtract the origin, as in pl.col({series.name!r}) - pl.col('start_date'), or "
                "make the rows with follow_up."
            )
        if dtype in TEXT:
            text = unnamed(series).cast(pl.String)
            odd = (text.cast(pl.Float64, strict=False).is_null() & text.is_not_null()).to_numpy()
            shown = list(dict.fromkeys(text[np.flatnonzero(odd)[:100]]))
            remedy = how_to_read(shown, self.dialect)
            if shown and not any(map(str.isdigit, "".join(filter(None, text[:100])))):
                remedy = f"Make an indicator, such as pl.col({series.name!r}) == {shown[0]!r}"
            self.refuse(odd, subject, f"holds text ({some(shown, 3)})", remedy)
            raise InputError(f"{subject} holds numbers as text. {remedy}.")
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            raise InputError(f"{subject} is of type {dtype}, where numbers are needed.")
        return (series if dtype == pl.Float64 else series.cast(pl.Float64)).to_numpy()

    def numbers(self, column: Column, role: str, *, signed: bool = True) -> Floats:
        """A numeric column, with NaN where it is missing. A duration is in days."""
        values, subject = self.floats(column, role), f"Column {self[column].name!r} ({role})"
        self.refuse(np.isinf(values), subject, "is infinite", "Correct or drop those rows")
        if not signed:
            self.refuse(values < 0, subject, "is negative", "Correct or drop those rows")
        return values

    def times(self, column: Column, role: str = "time") -> Floats:
        series = self[column]
        values = self.numbers(column, role, signed=False)
        if series.dtype.is_float() and series.dtype != pl.Float64:
            return in_double(series).to_numpy()
        return values

    def events(self, column: Column) -> Floats:
        """Ones and zeros, with NaN where missing."""
        series = from_enum(self[column])
        subject = f"Column {series.name!r} (event)"
        if series.dtype in TEXT:
            values = sorted(unnamed(series).cast(pl.String).drop_nulls().unique().to_list())
            failure = values[-1] if values else "yes"
            raise InputError(
                f"{subject} holds text ({some(values)}). Say which value is a failure with an "
                f"expression, such as pl.col({_quoted(series.name)}) == {_quoted(failure)}."
            )
        events = self.floats(column, "event")
        other = (events != 0) & (events != 1) & ~np.isnan(events)
        if other.any():
            self.refuse(
                other,
                subject,
                "is neither 0 nor 1",
                "Say which value is a failure with an expression, such as "
                f"pl.col({_quoted(series.name)}) == {events[other].max():g}",
            )
        return events

    def labels(self, columns: Columns) -> Labels:
        listed = as_list(columns)
        labels = encode(
            [self.decoded(c) for c in listed], [self.orders.get(key(c)) for c in listed]
        )
        warn_of_stray_labels(labels, self.dialect)
        return labels

    def clusters(self, columns: Columns | None) -> Labels | None:
        if labels := self.labels_if(columns):
            warn_of_nesting(labels)
        return labels

    def labels_if(self, columns: Columns | None) -> Labels | None:
        return self.labels(listed) if (listed := as_list(columns)) else None

    def weights(self, column: Column | None) -> Floats | None:
        if column is None:
            return None
        weights = self.numbers(column, "weights", signed=False)
        if not weights.any():
            raise InputError(f"Column {self[column].name!r} (weights) is zero in every row.")
        return weights


def warn_of_nesting(clusters: Labels) -> None:
    """Several columns make one id. A caller who lists nested ones expects the outer to count."""
    counts = {s.name: encode([s]).count for s in clusters.levels if len(clusters.levels) > 1}
    inner = [name for name, count in counts.items() if count == clusters.count]
    outer = sorted((name for name in counts if 1 < counts[name] < clusters.count), key=counts.get)  # type: ignore[arg-type]
    if inner and outer:
        warn(
            f"In cluster=, {inner[0]!r} is nested in {outer[0]!r}. The columns are joined into "
            f"one id, so the clusters are those of {inner[0]!r} and the errors ignore dependence "
            f"within {outer[0]!r}. To allow for both levels, give cluster={outer[0]!r} alone.",
            AssumptionWarning,
        )


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def across(tables: Sequence[Table], columns: Columns) -> list[Labels]:
    """Labels that are numbered alike in all tables."""
    filled = [table for table in tables if table.rows]
    labels = encode([stack([table.decoded(c) for table in filled]) for c in as_list(columns)])
    warn_of_stray_labels(labels, tables[0].dialect)
    rows = np.split(np.arange(len(labels.codes)), np.cumsum([table.rows for table in tables[:-1]]))
    return [labels.take(own) for own in rows]


def check_constant(
    what: str,
    tables: Sequence[Table],
    subjects: Sequence[Labels],
    values: Sequence[np.ndarray],
    unit: str = "subject",
) -> None:
    """Refuse values that differ between the rows of one subject, or of another unit."""
    settled = np.zeros(subjects[0].count)
    for subject, own in zip(subjects, values, strict=True):
        settled[subject.codes] = own
    for table, subject, own in zip(tables, subjects, values, strict=True):
        remedy = f"It must be the same in all of a {unit}'s rows"
        table.refuse(
            settled[subject.codes] != own, f"The {what}", f"changes within a {unit}", remedy
        )
