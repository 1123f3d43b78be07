"""Ids, strata, levels and groups, as consecutive codes."""

from __future__ import annotations

import datetime
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard._checks import some, warn
from cohazard._types import Codes, Integers
from cohazard.errors import InputError, MissingDataWarning

TEXT = (pl.String, pl.Categorical, pl.Enum)
MISSING_MARKS = [
    "",
    ".",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#DIV/0!",
    "#VALUE!",
    "NaN",
    "nan",
    "NULL",
    "null",
]
"""What other programs write for a missing value, and ``read_csv`` keeps as text."""
_SCALAR = (str, numbers.Number, np.generic, datetime.date, datetime.time, datetime.timedelta)
KEEP_AS_LABELS = "If they are real labels, cast the column to pl.Categorical"


@dataclass(frozen=True)
class Labels:
    """Each row's group. Groups are in sorted order, or in that of an Enum."""

    codes: Codes
    levels: tuple[pl.Series, ...]
    """For each column, its value in each group."""

    @property
    def count(self) -> int:
        return len(self.levels[0])

    def take(self, rows: Integers | Codes) -> Labels:
        return replace(self, codes=self.codes[rows])

    def without_rows(self) -> Labels:
        return replace(self, codes=self.codes[:0].copy())

    def names(self) -> list[str]:
        return [", ".join(map(str, each)) for each in zip(*self.levels, strict=True)]

    def keys(self, groups: Sequence[int]) -> dict[str, pl.Series]:
        """The columns that name some groups in a result."""
        return {level.name: level[np.array(groups, dtype=np.int64)] for level in self.levels}

    def describe(self, group: int) -> str:
        return ", ".join(f"{level.name} = {level[group]}" for level in self.levels)

    def group(self, label: object, what: str = "group") -> int:
        """The group with one value, or with a tuple of one value for each column."""
        values = label if isinstance(label, tuple) else (label,)
        if isinstance(label, Mapping):
            values = tuple(label.get(level.name) for level in self.levels)
        if len(values) != len(self.levels) or not all(isinstance(v, _SCALAR) for v in values):
            raise InputError(f"A {what} is one of {some(self.names(), 12)}; got {label!r}.")
        return int(self.find([pl.Series([value]) for value in values], what)[0])

    def find(self, columns: Sequence[pl.Series], what: str) -> Codes:
        """The groups of new rows. A number matches the same number written as text."""
        given = encode(columns)
        known = {_key(each): code for code, each in enumerate(zip(*self.levels, strict=True))}
        wanted = list(zip(*given.levels, strict=True))
        unseen = [each if len(each) > 1 else each[0] for each in wanted if _key(each) not in known]
        if unseen:
            columns_named = ", ".join(repr(level.name) for level in self.levels)
            raise InputError(
                f"The {what} {some(unseen)} of {columns_named} was not seen in the fit; "
                f"use one of {some(self.names(), 12)}."
            )
        return np.array([known[_key(each)] for each in wanted], dtype=np.uint32)[given.codes]


def warn_of_stray_labels(labels: Labels) -> None:
    """Point out text that stands for a missing value, or differs from other text by spaces."""
    for level in (each for each in labels.levels if each.dtype == pl.String):
        # In plain Python, since polars' string functions hang in a forked child.
        text = set(level.to_list())
        padded = [each for each in text if each != each.strip()]
        spellings = Counter(each.strip() for each in padded)
        stray = text & {*MISSING_MARKS}
        for each in padded:
            if (bare := each.strip()) in text or bare in MISSING_MARKS or spellings[bare] > 1:
                stray |= {each} | (text & {bare})
        if stray:
            warn(
                f"Column {level.name!r} has the labels {some(sorted(stray))}, "
                "each of which counts as a level of its own. Read the file with null_values=, or "
                f"tidy it with .str.strip_chars(). {KEEP_AS_LABELS}.",
                MissingDataWarning,
            )


def unnamed(series: pl.Series) -> pl.Series:
    """Many methods of a series would take a name such as ``^a$`` for a pattern."""
    return series.alias("")


def group_heading(by: Labels | None) -> str:
    return ", ".join(level.name for level in by.levels) if by else "group"


def group_of(by: Labels | None, label: object) -> int:
    if by is None:
        raise InputError("There are no groups to choose from; fit with by=.")
    if label is None:
        raise InputError(f"Choose one of {some(by.names(), 12)} with group=.")
    return by.group(label)


def _key(values: Sequence[object]) -> tuple[str, ...]:
    def text(value: object) -> str:
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    return tuple(map(text, values))


def _compact(values: np.ndarray) -> tuple[Codes, Integers]:
    """Codes from zero, and one row for each."""
    if values.dtype.kind in "iu" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low <= 8 * len(values) and high < 2**63:
            places = values.astype(np.int64, copy=False) - low
            rows = np.full(high - low + 1, -1)
            rows[places] = np.arange(len(values))
            seen = rows >= 0
            return (np.cumsum(seen, dtype=np.uint32) - 1)[places], rows[seen]
    _, rows, codes = np.unique(values, return_index=True, return_inverse=True)
    return codes.astype(np.uint32), rows


def _sortable(series: pl.Series) -> np.ndarray:
    dtype = series.dtype
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
        raise InputError(f"Column {series.name!r} is of type {dtype}; use text or numbers.")
    if dtype in (pl.String, pl.Categorical):
        text = unnamed(series).cast(pl.String)
        series = text.cast(pl.Enum(sorted(text.unique().to_list())))
    elif dtype in (pl.Int128, pl.UInt128) or dtype.is_decimal():
        return np.array(series.to_list(), dtype=object)
    return unnamed(series).to_physical().to_numpy()


def encode(columns: Sequence[pl.Series]) -> Labels:
    """The combinations of values that occur in some columns with nothing missing."""
    codes, rows = _compact(_sortable(columns[0]))
    for column in columns[1:]:
        inner, inner_rows = _compact(_sortable(column))
        codes, rows = _compact(codes.astype(np.int64) * len(inner_rows) + inner)
    return Labels(codes, tuple(column[rows] for column in columns))


def stack(columns: Sequence[pl.Series]) -> pl.Series:
    """One column after another, from tables in which its type may differ."""
    dtypes = {column.dtype for column in columns}
    if len(dtypes) > 1:
        if all(dtype.is_integer() for dtype in dtypes):
            common: type[pl.DataType] = (
                pl.Int128 if dtypes & {pl.UInt64(), pl.Int128()} else pl.Int64
            )
        elif all(dtype.is_numeric() or dtype == pl.Boolean for dtype in dtypes):
            common = pl.Float64
        elif all(dtype in TEXT for dtype in dtypes):
            common = pl.String
        else:
            kinds = " and ".join(sorted(map(str, dtypes)))
            raise InputError(f"Column {columns[0].name!r} is {kinds} in different tables; cast it.")
        columns = [column.cast(common) for column in columns]
    return pl.concat(columns)
