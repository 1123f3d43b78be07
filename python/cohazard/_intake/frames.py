"""Reading columns from any kind of frame."""

from __future__ import annotations

import contextlib
import datetime
import importlib.util
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._intake import advice
from cohazard._intake.columns import Table
from cohazard._intake.expressions import check_bound, check_by_row, evaluate, key, query
from cohazard._intake.naming import from_enum
from cohazard._intake.selectors import bind, open_selectors, root_names
from cohazard._intake.values import Read, from_categories, from_pandas, from_sequence
from cohazard._specification import column_name
from cohazard._types import Column, Data
from cohazard.errors import InputError

Reader: TypeAlias = Callable[[Sequence[str]], list[Read]]
"""Reads the columns of these names, and no others."""
_BYTES_PER_VALUE = 16
"""The memory allowed for each value that is read: a few copies of it, as floats or codes."""


def _declared(table: Any, name: str) -> bool:
    """Whether the order of an Arrow dictionary was chosen, and is not that of first appearance.

    Compression writes indices of 32 bits. pandas, R and DuckDB write narrower ones for a factor.
    """
    kind = table.schema.field(name).type
    described = (table.schema.pandas_metadata or {}).get("columns", [])
    factors = [
        column["field_name"] for column in described if column["pandas_type"] == "categorical"
    ]
    return bool(kind.ordered or kind.index_type.bit_width < 32 or name in factors)


def _duration(months: int, days: int, nanoseconds: int) -> datetime.timedelta:
    """An interval as DuckDB's ``epoch`` has it: years of 365.25 days, and further months of 30."""
    days_in_months = 30 * months + 5.25 * int(months / 12)
    return datetime.timedelta(days_in_months + days, microseconds=nanoseconds // 1000)


def _from_arrow(table: Any, name: str) -> Read:
    import pyarrow as pa

    column = table.column(name)
    if pa.types.is_interval(column.type):
        spans = [span and _duration(*span) for span in column.to_pylist()]
        return Read(pl.Series(name, spans, pl.Duration("us")))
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
    converted = {
        # epoch() would round, and epoch_us() gives a year 360 days, so 5.25 are added.
        "interval": "epoch_us({0}) + year({0}) * 453600000000",
        "enum": "CAST(enum_code({}) AS BIGINT)",
    }
    # By position, since DuckDB does not tell the names age and Age apart.
    chosen = [
        converted.get(kinds[name].id, "{}").format(f"#{relation.columns.index(name) + 1}")
        + f" c{k}"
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


def _one_by_one(read: Callable[[str], Read]) -> Reader:
    return lambda names: [read(name) for name in names]


def _dtype(sample: Reader, name: str) -> Any:
    """The type that polars would give a column of another library's frame."""
    try:
        dtype = sample([name])[0].series.dtype
    except InputError:
        return pl.Object
    return pl.Categorical if isinstance(dtype, pl.Enum) else dtype


def _arrow_dtype(table: Any, name: str) -> Any:
    try:
        return pl.DataFrame(table.select([name]).slice(0, 0)).dtypes[0]
    except pl.exceptions.PolarsError:
        return _dtype(_one_by_one(lambda name: _from_arrow(table.slice(0, 0), name)), name)


def _open_pandas(data: Any) -> Frame:
    known = [str(name) for name in data.columns]

    def column(name: str) -> Any:
        return data.iloc[:, known.index(name)]

    # The type of a column of objects shows only in its values.
    sample = _one_by_one(lambda name: from_pandas(name, column(name).dropna().iloc[:1000]))
    read = _one_by_one(lambda name: from_pandas(name, column(name)))
    return Frame(known, read, advice.PANDAS, partial(_dtype, sample))


def _open(data: Data) -> Frame | None:
    pandas, arrow, duckdb = map(sys.modules.get, ("pandas", "pyarrow", "duckdb"))
    if isinstance(data, pl.LazyFrame):
        schema = query(data.collect_schema)
        known = list(schema)
        return Frame(known, partial(_from_lazy, data, known), advice.POLARS, schema.get)
    if isinstance(data, pl.DataFrame):
        return Frame(
            data.columns, _one_by_one(lambda name: Read(data.get_column(name))), advice.POLARS
        )
    if pandas and isinstance(data, pandas.DataFrame):
        return _open_pandas(data)
    if arrow and isinstance(data, arrow.Table | arrow.RecordBatch):
        read = _one_by_one(partial(_from_arrow, data))
        return Frame(list(data.schema.names), read, advice.ARROW, partial(_arrow_dtype, data))
    if duckdb and isinstance(data, duckdb.DuckDBPyRelation):
        dtype = partial(_dtype, lambda names: _from_duckdb(data.limit(0), names))
        return Frame(list(data.columns), partial(_from_duckdb, data), advice.DUCKDB, dtype)
    if not hasattr(data, "__arrow_c_stream__") or hasattr(data, "dtype"):
        return None
    if importlib.util.find_spec("pyarrow"):
        return _open(importlib.import_module("pyarrow").table(data))
    return _open(query(lambda: pl.DataFrame(data)))


class Frame:
    """The caller's data, which is never changed, and of which only the used columns are read."""

    def __init__(
        self,
        names: list[str],
        reader: Reader,
        dialect: advice.Dialect,
        dtype: Callable[[str], Any] | None = None,
    ) -> None:
        """``dtype`` gives a column's type, for a frame whose columns are costly to read."""
        self.names, self._reader, self._dialect = names, reader, dialect
        self._dtype = dtype or (lambda name: reader([name])[0].series.dtype)

    @staticmethod
    def open(data: Data, what: str = "data") -> Frame:
        if (opened := data if isinstance(data, Frame) else _open(data)) is None:
            raise InputError(
                f"{what} must be a polars frame, a pandas frame or an Arrow table; "
                f"got {type(data).__name__}."
            )
        return opened

    @staticmethod
    def of_sequences(columns: Mapping[str, Any]) -> Frame:
        def read(name: str) -> Read:
            try:
                return from_sequence(name, columns[name])
            except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
                raise InputError(f"The profiles do not form a table: {error}") from error

        return Frame(list(columns), _one_by_one(read), advice.POLARS)

    def _columns(self, names: Iterable[str]) -> dict[str, Read]:
        """Reads each column once, however often it is named."""
        distinct = list(dict.fromkeys(names))
        return dict(zip(distinct, self._reader(distinct) if distinct else [], strict=True))

    def with_columns(self, columns: Mapping[str, Read], hidden: Sequence[str] = ()) -> Frame:
        """The frame with some columns added or replaced, and without the ``hidden`` ones."""

        def read(names: Sequence[str]) -> list[Read]:
            found = {**self._columns(name for name in names if name not in columns), **columns}
            return [found[name] for name in names]

        kept = [name for name in self.names if name not in columns and name not in hidden]
        return Frame([*kept, *columns], read, self._dialect)

    def with_copies(self, sources: Mapping[str, str]) -> Frame:
        """The frame with some of its columns under further names."""
        read = self._columns(sources.values())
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

    @cached_property
    def _schema(self) -> dict[str, Any]:
        self.require(self.names)
        return {name: self._dtype(name) for name in self.names}

    def bind(self, column: Column) -> Column:
        """The column or expression, with this frame's names in place of any selectors."""
        return bind(column, lambda: self._schema)

    def _inputs(self, bound: Column) -> list[str]:
        """An expression that could not be bound needs the whole frame."""
        return self.names if open_selectors(bound) else root_names(bound)

    def read(self, columns: Iterable[Column], *, by_row: bool = False) -> Table:
        """The columns under their keys. Each series carries the name to show for it.

        With ``by_row``, an expression must not compare a row with the others.
        """
        wanted = {key(column): column for column in columns if column_name(column) is not None}
        for column in wanted.values() if by_row else ():
            check_bound(column)
        wanted = {entry: self.bind(column) for entry, column in wanted.items()}
        roots = [name for column in wanted.values() for name in self._inputs(column)]
        self.require(roots)
        read = self._columns(roots)
        inputs = {name: column.series for name, column in read.items()}
        rows = max(map(len, inputs.values()), default=0)
        _core.require_memory("reading the data", _BYTES_PER_VALUE * rows * len(wanted))
        series = {
            entry: inputs[column]
            if isinstance(column, str)
            else _compute(column, self._inputs(column), read, by_row)
            for entry, column in wanted.items()
        }
        orders = {name: order for name, (_, order) in read.items() if order is not None}
        return Table(
            series, rows, orders=orders, dialect=self._dialect, inputs=inputs, bound=wanted
        )


def _compute(
    expression: pl.Expr, names: Sequence[str], read: Mapping[str, Read], by_row: bool
) -> pl.Series:
    """The value of an expression in the columns that were read.

    If it fails on a factor whose levels are numbers, it is tried again with the levels in their
    other form: as text if they were numbers, and as numbers if they were text.
    """
    inputs = {name: read[name] for name in names or list(read)[:1]}

    def run(columns: Mapping[str, pl.Series]) -> pl.Series:
        frame = pl.DataFrame(columns)
        if by_row:
            check_by_row(expression, frame)
        return evaluate(frame, expression)

    try:
        return run({name: column.series for name, column in inputs.items()})
    except InputError:
        other = {
            name: from_enum(series) if order is None else series.cast(pl.String)
            for name, (series, order) in inputs.items()
        }
        if any(other[name].dtype != column.series.dtype for name, column in inputs.items()):
            with contextlib.suppress(InputError):
                return run(other)
        raise
