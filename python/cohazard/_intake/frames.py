"""Reading columns from any kind of frame."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import some, unknown
from cohazard._specification import column_name
from cohazard._types import Column, Data
from cohazard.errors import InputError


def key(column: Column) -> str:
    """The entry of a column or an expression in a table. No column name holds a null byte."""
    return column if isinstance(column, str) else f"\0{column.meta.serialize().hex()}"


def root_names(column: Column) -> list[str]:
    return [column] if isinstance(column, str) else column.meta.root_names()


def check_by_row(column: Column) -> None:
    """Refuse an expression whose value in one row depends on the other rows."""
    try:
        by_row = isinstance(column, str) or not root_names(column) or column.meta.is_row_separable()
    except pl.exceptions.PolarsError:
        by_row = False
    if not by_row:
        raise InputError(
            f"The expression {column} may compare a row with the others, as a mean or a median "
            "does, so it cannot be read at a profile. Make it a column of the data, and fit again."
        )


def _from_pandas(name: str, column: Any) -> pl.Series:
    if column.dtype.name == "category":
        levels = [str(level) for level in column.cat.categories]
        labels = pl.Series(name, [*levels, None], dtype=pl.Enum(levels))
        return labels[np.asarray(column.cat.codes, dtype=np.int64) % len(labels)]
    try:
        return pl.Series(pl.from_pandas(column)).alias(name)
    except (ImportError, TypeError, ValueError):
        # Without pyarrow, or with numbers and text in one column.
        values = column.to_numpy(dtype=object, na_value=None).tolist()
        return pl.Series(name, values, strict=False)


class Frame:
    """The caller's data, which is never changed, and of which only the used columns are read."""

    def __init__(self, data: Data, what: str = "data") -> None:
        self._lazy = data if isinstance(data, pl.LazyFrame) else None
        self._get: Callable[[str], pl.Series]
        pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
        if self._lazy is not None:
            self.names = list(_query(self._lazy.collect_schema))
        elif isinstance(data, pl.DataFrame):
            self.names, self._get = data.columns, data.get_column
        elif pandas and isinstance(data, pandas.DataFrame):
            self.names = [str(name) for name in data.columns]
            self._get = lambda name: _from_pandas(name, data.iloc[:, self.names.index(name)])
        elif arrow and isinstance(data, arrow.Table | arrow.RecordBatch):
            self.names = list(data.schema.names)
            self._get = lambda name: pl.Series(name, data.column(name))
        elif hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype"):
            frame = _query(lambda: pl.DataFrame(data))
            self.names, self._get = frame.columns, frame.get_column
        else:
            raise InputError(
                f"{what} must be a polars frame, a pandas frame or an Arrow table; "
                f"got {type(data).__name__}."
            )

    def require(self, names: Iterable[str]) -> None:
        counts = Counter(self.names)
        for name in names:
            if counts[name] > 1:
                raise InputError(f"Several columns are named {name!r}; rename all but one.")
            if counts[name] == 0:
                raise self._absent(name)

    def _absent(self, name: str) -> InputError:
        joined = [each for each in self.names if any(mark in each for mark in ";\t|")]
        if joined and name in joined[0]:
            return InputError(
                f"Unknown column {name!r}, but there is one named {joined[0][:80]!r}. The file "
                "seems to have another separator: read it with separator=';' or the like."
            )
        if sum(each == "" or "_duplicated_" in each for each in self.names) > 1:
            return InputError(
                f"Unknown column {name!r}; the names are {some(self.names)}. If the file has "
                "lines above its header, read it with skip_rows=."
            )
        return unknown("column", name, self.names)

    def read(self, columns: Iterable[Column]) -> dict[str, pl.Series]:
        """The columns under their keys. Each series carries the name to show for it."""
        wanted = {key(column): column for column in columns if column_name(column) is not None}
        expressions = {k: c for k, c in wanted.items() if isinstance(c, pl.Expr)}
        roots = [name for each in expressions.values() for name in root_names(each)]
        names = list(dict.fromkeys([k for k in wanted if k not in expressions] + roots))
        self.require(names)
        if self._lazy is None:
            read = {name: self._get(name) for name in names}
        else:
            # By position, since a name such as "^a$" would be taken for a pattern.
            chosen = self._lazy.select(pl.nth([self.names.index(name) for name in names]))
            read = _query(chosen.collect).to_dict()
        frame = pl.DataFrame(read) if expressions else pl.DataFrame()
        for entry, expression in expressions.items():
            read[entry] = _evaluate(frame, expression)
        return {entry: read[entry] for entry in wanted}


def _query(run: Callable[[], Any]) -> Any:
    try:
        return run()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"polars could not compute the data: {error}") from error


def _evaluate(frame: pl.DataFrame, expression: pl.Expr) -> pl.Series:
    result: pl.DataFrame = _query(lambda: frame.select(expression))
    if result.shape == (1, 1) and frame.width:
        return result.to_series().new_from_index(0, frame.height)
    if result.width != 1 or result.height != frame.height:
        raise InputError(f"The expression {expression} must give one value for each row.")
    return result.to_series()
