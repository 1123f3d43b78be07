"""Ids, strata, levels and groups, as consecutive codes."""

from __future__ import annotations

import datetime
import numbers
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake.advice import POLARS, Dialect
from cohazard._intake.naming import meaning
from cohazard._intake.values import as_text, from_values, in_double
from cohazard._types import Codes, Integers
from cohazard.errors import InputError, MissingDataWarning

TEXT = (pl.String, pl.Categorical, pl.Enum)
_SPELT_OUT = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"]
MISSING_MARKS = ["", ".", *_SPELT_OUT, "#N/A", "#DIV/0!", "#VALUE!"]
"""What other programs write for a missing value, and ``read_csv`` keeps as text."""
_SCALAR = (str, numbers.Number, np.generic, datetime.date, datetime.time, datetime.timedelta)
MOST_COMPARED = 10_000
"""Spellings are compared only up to this many labels: among more, ids look alike by chance."""


@dataclass(frozen=True)
class Labels:
    """Each row's group. Groups are in sorted order, or in that of an Enum."""

    codes: Codes
    levels: tuple[pl.Series, ...]
    """For each column, its value in each group."""
    tidy: bool = False
    """True if the labels were checked, and none marks a missing value or has a space at an end."""

    @property
    def count(self) -> int:
        return len(self.levels[0])

    def take(self, rows: Integers | Codes) -> Labels:
        return replace(self, codes=self.codes[rows])

    def without_rows(self) -> Labels:
        return replace(self, codes=self.codes[:0].copy())

    def names(self) -> list[str]:
        return [", ".join(map(str, values)) for values in zip(*self.levels, strict=True)]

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
        if len(values) != len(self.levels) or not all(map(_is_label, values)):
            raise InputError(f"A {what} is one of {some(self.names(), 12)}; got {label!r}.")
        return int(self.find([from_values("", [value]) for value in values], what)[0])

    def positions(self, given: Labels) -> Integers:
        """Each given group's position here, or -1. A value matches its like of any type."""
        known = {_key(values): code for code, values in enumerate(_rows(self.levels))}
        codes = [known.get(_key(values)) for values in _rows(given.levels)]
        if None in codes:
            alike = self._by_meaning(given)
            codes = [alike[k] if code is None else code for k, code in enumerate(codes)]
        return np.array([-1 if code is None else code for code in codes], dtype=np.int64)

    def find(self, columns: Sequence[pl.Series], what: str) -> Codes:
        """The groups of new rows."""
        codes = self.positions(given := encode(columns))
        lost = _rows([level[np.flatnonzero(codes < 0)] for level in given.levels])
        unseen = [values if len(values) > 1 else values[0] for values in lost]
        if unseen:
            columns_named = ", ".join(repr(level.name) for level in self.levels)
            raise InputError(
                f"The {what} {some(unseen)} of {columns_named} was not seen in the fit; "
                f"use one of {some(self.names(), 12)}."
            )
        return codes.astype(np.uint32)[given.codes]

    def _by_meaning(self, given: Labels) -> list[int | None]:
        """For each given group, the group here that has the same values, if there is just one.

        Values are compared by ``meaning``, except that text must equal text exactly.
        """
        pairs = zip(self.levels, given.levels, strict=False)
        readers = [as_text if a.dtype in TEXT and b.dtype in TEXT else meaning for a, b in pairs]

        def keys(labels: Labels) -> list[tuple[str, ...]]:
            rows = _rows(labels.levels)
            return [tuple(read(v) for read, v in zip(readers, row, strict=True)) for row in rows]

        if len(given.levels) != len(self.levels):
            return [None] * given.count
        known: dict[tuple[str, ...], int | None] = {}
        for code, key in enumerate(keys(self)):
            known[key] = None if key in known else code
        return [known.get(key) for key in keys(given)]


def _is_label(value: object) -> bool:
    interval = hasattr(value, "closed_left")
    return interval or (isinstance(value, _SCALAR) and value == value)


def _rows(levels: Sequence[pl.Series]) -> list[tuple[object, ...]]:
    return list(zip(*(in_double(level).to_list() for level in levels), strict=True))


def _bare(label: str) -> str:
    """A label without its case, its spaces, its Unicode form and a final period."""
    letters = unicodedata.normalize("NFKC", label)
    letters = "".join(c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")
    genotype = len(letters) == 2 and letters[0].lower() == letters[1].lower()
    return letters if genotype else letters.casefold().removesuffix(".")


def _variants(labels: set[str], reduce: Callable[[str], str]) -> set[str]:
    """The labels that some other label equals once both are reduced."""
    alike = defaultdict(list)
    for label in labels:
        alike[reduce(label)].append(label)
    return {label for group in alike.values() if len(group) > 1 for label in group}


def warn_of_stray_labels(labels: Labels, dialect: Dialect = POLARS) -> None:
    """Point out text that stands for a missing value, or is another spelling of other text."""
    if labels.tidy and labels.count > MOST_COMPARED:
        return
    for level in (column for column in labels.levels if column.dtype == pl.String):
        # In plain Python, since polars' string functions hang in a forked child.
        text = set(level.to_list())
        padded = {label for label in text if label != label.strip()}
        stray = (text & {*MISSING_MARKS}) | {p for p in padded if p.strip() in MISSING_MARKS}
        if len(text) <= MOST_COMPARED:
            stray |= _variants(text, _bare)
        stray |= _variants(padded | (text & {label.strip() for label in padded}), str.strip)
        if shown := sorted(sorted(stray), key=_bare):
            warn(
                f"Column {level.name!r} has the labels {some(shown, 12)}, each "
                "of which counts as a level of its own. Spell each level in one way (spaces go "
                f"with {dialect.strip}), and read missing values with "
                f"{dialect.nulls.format('[...]')}. {dialect.keep_as_labels()}.",
                MissingDataWarning,
            )


def unnamed(series: pl.Series) -> pl.Series:
    """Many methods of a series would take a name such as ``^a$`` for a pattern."""
    return series.alias("")


def unnested(columns: Iterable[pl.Series]) -> list[pl.Series]:
    """An expression that gives several columns is read as a struct. These are its fields."""
    return [
        field for s in columns for field in (s.struct.unnest() if s.dtype == pl.Struct else [s])
    ]


def group_heading(by: Labels | None) -> str:
    return ", ".join(level.name for level in by.levels) if by else "group"


def group_of(by: Labels | None, label: object) -> int:
    if by is None:
        raise InputError("There are no groups to choose from; fit with by=.")
    if label is None:
        raise InputError(f"Choose one of {some(by.names(), 12)} with group=.")
    return by.group(label)


def _key(values: Sequence[object]) -> tuple[str, ...]:
    return tuple(map(as_text, values))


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


def _sortable(series: pl.Series, order: pl.Series | None = None) -> np.ndarray:
    dtype = series.dtype
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
        raise InputError(f"Column {series.name!r} is of type {dtype}; use text or numbers.")
    if order is not None:
        listed = _sortable(order.drop_nulls().cast(dtype))
        rising = np.argsort(listed, kind="stable")
        return rising[np.searchsorted(listed[rising], _sortable(series))]
    if dtype in (pl.String, pl.Categorical):
        text = unnamed(series).cast(pl.String)
        series = text.cast(pl.Enum(sorted(text.unique().to_list())))
    elif dtype in (pl.Int128, pl.UInt128) or dtype.is_decimal():
        return np.array(series.to_list(), dtype=object)
    return unnamed(series).to_physical().to_numpy()


def _are_ids(series: pl.Series) -> bool:
    """Whether a column of text has so many distinct values that the core sorts it faster."""
    if series.dtype != pl.String or len(series) < MOST_COMPARED or series.null_count():
        return False
    return len(set(unnamed(series).gather_every(len(series) // 1000).to_list())) > 500


def _codes(series: pl.Series, order: pl.Series | None) -> tuple[Codes, Integers | Codes, bool]:
    """Codes from zero, one row for each, and whether the labels are tidy."""
    if order is None and _are_ids(series):
        return _core.text_codes(series.to_list(), MISSING_MARKS)
    return *_compact(_sortable(series, order)), False


def encode(columns: Sequence[pl.Series], orders: Sequence[pl.Series | None] = ()) -> Labels:
    """The combinations of values that occur in some columns with nothing missing.

    ``orders`` holds the levels of each column, where they are not simply sorted.
    """
    orders = orders or [None] * len(columns)
    orders = [order for c, order in zip(columns, orders, strict=True) for _ in unnested([c])]
    columns = unnested(columns)
    codes, rows, tidy = _codes(columns[0], orders[0])
    for column, order in zip(columns[1:], orders[1:], strict=True):
        inner, inner_rows, _ = _codes(column, order)
        codes, rows = _compact(codes.astype(np.int64) * len(inner_rows) + inner)
    return Labels(codes, tuple(column[rows] for column in columns), tidy and len(columns) == 1)


def is_long(series: pl.Series) -> bool:
    """Whether a column holds whole numbers that a float would round."""
    whole = series.dtype.is_integer() or getattr(series.dtype, "scale", None) == 0
    values = series.cast(pl.Float64).to_numpy() if whole else np.empty(0)
    return bool((np.abs(values) >= 2**53).any())


def _common_type(columns: Sequence[pl.Series]) -> type[pl.DataType]:
    """The type that holds the values of columns whose types differ."""
    dtypes = {column.dtype for column in columns}
    if any(map(is_long, columns)) and all(dtype.is_numeric() for dtype in dtypes):
        if not all(column.dtype.is_integer() or is_long(column) for column in columns):
            raise InputError(
                f"Column {columns[0].name!r} holds long integers in one table and floats in "
                "another, which cannot tell them apart; read it as integers in both."
            )
        return pl.Int128
    if all(dtype.is_integer() for dtype in dtypes):
        return pl.Int128 if dtypes & {pl.UInt64(), pl.Int128()} else pl.Int64
    if all(dtype.is_numeric() or dtype == pl.Boolean for dtype in dtypes):
        return pl.Float64
    if all(dtype in TEXT for dtype in dtypes):
        return pl.String
    kinds = " and ".join(sorted(map(str, dtypes)))
    raise InputError(f"Column {columns[0].name!r} is {kinds} in different tables; cast it.")


def stack(columns: Sequence[pl.Series]) -> pl.Series:
    """One column after another, from tables in which its type may differ."""
    if len({column.dtype for column in columns}) > 1:
        common = _common_type(columns)
        columns = [in_double(column).cast(common) for column in columns]
    return pl.concat(columns)


@contextmanager
def naming_largest(clusters: Labels) -> Iterator[None]:
    """If the block is refused for too many pairs, name a cluster that makes 5% or more of them."""
    try:
        yield
    except InputError as error:
        sizes = np.bincount(clusters.codes)
        largest, pairs = int(sizes.argmax()), sizes * (sizes - 1.0)
        if pairs[largest] < pairs.sum() / 20:
            raise
        raise InputError(
            f"The cluster with {clusters.describe(largest)} has {sizes[largest]:,} rows, which "
            f"make {pairs[largest] / 2:,.0f} pairs. If that id stands for unknown, drop those rows "
            f"or give each an id of its own. As they are, {error}"
        ) from None
