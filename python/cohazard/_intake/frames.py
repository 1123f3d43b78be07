"""Reading columns from any kind of frame."""

from __future__ import annotations

import importlib.util
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._intake import advice
from cohazard._intake.expressions import check_by_row, evaluate, key, query, root_names
from cohazard._intake.table import Table
from cohazard._intake.values import Read, from_categories, from_pandas, from_sequence
from cohazard._specification import column_name
from cohazard._types import Column, Data
from cohazard.errors import InputError

Reader: TypeAlias = Callable[[Sequence[str]], list[Read]]
"""Reads the columns of these names, and no others."""
_BYTES_PER_VALUE = 16
"""What intake may take for each value that it reads: a few copies as floats or codes."""


def _declared(table: Any, name: str) -> bool:
    """Whether the order of an Arrow dictionary was chosen, and is not that of first appearance.

    Compression writes indices of 32 bits. pandas, R and DuckDB write narrower ones for a factor.
    """
    kind = table.schema.field(name).type
    described = (table.schema.pandas_metadata or {}).get("columns", [])
    factors = [each["field_name"] for each in described if each["pandas_type"] == "categorical"]
    return bool(kind.ordered or kind.index_type.bit_width < 32 or name in factors)


def _from_arrow(table: Any, name: str) -> Read:
    import pyarrow as pa

    column = table.column(name)
    if not pa.types.is_dictionary(column.type):
        return Read(query(lambda: pl.Series(name, column)))
    column = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    column = column.unify_dictionaries().combine_chunks()
    levels = from_sequence(name, column.dictionary).series
    codes = column.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    if not _declared(table, name):
        order = levels.arg_sort(nulls_last=True).to_numpy()
        levels, codes = levels[order], np.append(np.argsort(order), -1)[codes]
    return from_categories(name, levels, codes)


def _from_duckdb(relation: Any, names: Sequence[str]) -> list[Read]:
    """One query for all columns, since a second might give the rows in another order."""
    kinds = dict(zip(relation.columns, relation.dtypes, strict=True))
    converted = {"interval": "epoch_us({})", "enum": "CAST(enum_code({}) AS BIGINT)"}
    chosen = [
        converted.get(kinds[name].id, "{}").format('"' + name.replace('"', '""') + '"') + f" c{k}"
        for k, name in enumerate(names)
    ]
    frame = query(lambda: pl.DataFrame(relation.project(", ".join(chosen))))

    def restore(name: str, series: pl.Series) -> Read:
        if kinds[name].id == "enum":
            levels = pl.Series(dict(kinds[name].children)["values"], dtype=pl.String)
            return from_categories(name, levels, series.fill_null(-1).to_numpy())
        interval = kinds[name].id == "interval"
        return Read((series.cast(pl.Duration("us")) if interval else series).alias(name))

    return [restore(name, series) for name, series in zip(names, frame, strict=True)]


def _from_lazy(frame: pl.LazyFrame, known: Sequence[str], names: Sequence[str]) -> list[Read]:
    # By position, since a name such as "^a$" would be taken for a pattern.
    chosen = frame.select(pl.nth([known.index(name) for name in names]))
    return [Read(series) for series in query(chosen.collect)]


def _each(read: Callable[[str], Read]) -> Reader:
    return lambda names: [read(name) for name in names]


def _open(data: Data) -> tuple[list[str], Reader, advice.Dialect] | None:
    pandas, arrow, duckdb = map(sys.modules.get, ("pandas", "pyarrow", "duckdb"))
    if isinstance(data, pl.LazyFrame):
        known = list(query(data.collect_schema))
        return known, lambda names: _from_lazy(data, known, names), advice.POLARS
    if isinstance(data, pl.DataFrame):
        return data.columns, _each(lambda name: Read(data.get_column(name))), advice.POLARS
    if pandas and isinstance(data, pandas.DataFrame):
        known = [str(name) for name in data.columns]
        read = _each(lambda name: from_pandas(name, data.iloc[:, known.index(name)]))
        return known, read, advice.PANDAS
    if arrow and isinstance(data, arrow.Table | arrow.RecordBatch):
        return list(data.schema.names), _each(lambda name: _from_arrow(data, name)), advice.ARROW
    if duckdb and isinstance(data, duckdb.DuckDBPyRelation):
        return list(data.columns), lambda names: _from_duckdb(data, names), advice.DUCKDB
    if not hasattr(data, "__arrow_c_stream__") or hasattr(data, "dtype"):
        return None
    if importlib.util.find_spec("pyarrow"):
        return _open(importlib.import_module("pyarrow").table(data))
    return _open(query(lambda: pl.DataFrame(data)))


class Frame:
    """The caller's data, which is never changed, and of which only the used columns are read."""

    def __init__(self, names: list[str], reader: Reader, dialect: advice.Dialect) -> None:
        self.names, self._reader, self._dialect = names, reader, dialect

    @staticmethod
    def open(data: Data, what: str = "data") -> Frame:
        if (opened := _open(data)) is None:
            raise InputError(
                f"{what} must be a polars frame, a pandas frame or an Arrow table; "
                f"got {type(data).__name__}."
            )
        return Frame(*opened)

    @staticmethod
    def of_sequences(columns: Mapping[str, Any]) -> Frame:
        def read(name: str) -> Read:
            try:
                return from_sequence(name, columns[name])
            except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
                raise InputError(f"The profiles do not form a table: {error}") from error

        return Frame(list(columns), _each(read), advice.POLARS)

    def with_columns(self, columns: Mapping[str, Read], hidden: Sequence[str] = ()) -> Frame:
        """The frame with some columns added or replaced, and without the ``hidden`` ones."""

        def read(names: Sequence[str]) -> list[Read]:
            own = [name for name in names if name not in columns]
            found = {**dict(zip(own, self._reader(own) if own else [], strict=True)), **columns}
            return [found[name] for name in names]

        kept = [name for name in self.names if name not in columns and name not in hidden]
        return Frame([*kept, *columns], read, self._dialect)

    def with_copies(self, sources: Mapping[str, str]) -> Frame:
        """The frame with some of its columns under further names."""
        own = self._reader(list(dict.fromkeys(sources.values()))) if sources else []
        read = dict(zip(dict.fromkeys(sources.values()), own, strict=True))
        return self.with_columns({name: read[source] for name, source in sources.items()})

    def require(self, names: Iterable[str]) -> None:
        counts = Counter(self.names)
        for name in names:
            if counts[name] > 1:
                raise InputError(f"Several columns are named {name!r}; rename all but one.")
            if counts[name] == 0:
                raise self._dialect.unknown_column(name, self.names)

    def no_rows(self) -> InputError:
        return InputError(f"The data have no rows.{self._dialect.for_line_ends(self.names)}")

    def read(self, columns: Iterable[Column], *, by_row: bool = False) -> Table:
        """The columns under their keys. Each series carries the name to show for it.

        With ``by_row``, an expression must not compare a row with the others.
        """
        wanted = {key(column): column for column in columns if column_name(column) is not None}
        roots = [name for column in wanted.values() for name in root_names(column)]
        self.require(names := list(dict.fromkeys(roots)))
        read = dict(zip(names, self._reader(names) if names else [], strict=True))
        rows = max((len(each.series) for each in read.values()), default=0)
        _core.require_memory("reading the data", _BYTES_PER_VALUE * rows * len(wanted))
        series = {
            entry: read[column].series
            if isinstance(column, str)
            else _compute(column, read, by_row)
            for entry, column in wanted.items()
        }
        orders = {name: each.order for name, each in read.items() if each.order is not None}
        inputs = {name: each.series for name, each in read.items()}
        return Table(series, rows, orders=orders, dialect=self._dialect, inputs=inputs)


def _compute(expression: pl.Expr, read: Mapping[str, Read], by_row: bool) -> pl.Series:
    """A factor of numbers is tried as numbers, and then as the text of its levels."""
    own = {name: read[name] for name in root_names(expression) or list(read)[:1]}
    frame = pl.DataFrame({name: each.series for name, each in own.items()})
    if by_row:
        check_by_row(expression, frame)
    try:
        return evaluate(frame, expression)
    except InputError:
        text = {n: each.series.cast(pl.String) for n, each in own.items() if each.order is not None}
        if not text:
            raise
        return evaluate(pl.DataFrame(frame.to_dict() | text), expression)
