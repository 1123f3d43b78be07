"""Python, NumPy and pandas values as polars columns, without a change of meaning."""

import datetime
import numbers
import sys
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl

_KEPT = (str, bytes, datetime.date, datetime.time, datetime.timedelta)


class Read(NamedTuple):
    """A column as it was read."""

    series: pl.Series
    order: pl.Series | None = None
    """The levels of a factor whose values are not text. A factor of text is read as an Enum."""


def plain(value: object) -> object:
    """The built-in value that stands for a scalar, or None for any kind of missing value."""
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.timedelta64 | np.datetime64):
        return value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, np.bool_ | bool):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        # The shortest decimal form, so that 0.1 in single precision is still 0.1.
        number = float(str(value) if isinstance(value, np.float32 | np.float16) else value)
        return None if np.isnan(number) else number
    return value if isinstance(value, _KEPT) else str(value)


def as_text(value: object) -> str:
    """A label's text. Numbers that are equal have the same text, whatever their types."""
    value = plain(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def in_double(series: pl.Series) -> pl.Series:
    """Floats of lower precision as the decimals that they were written as."""
    if series.dtype.is_float() and series.dtype != pl.Float64:
        return series.cast(pl.String).cast(pl.Float64)
    return series


def from_values(name: str, given: Iterable[object]) -> pl.Series:
    """The narrowest type that holds every value. polars would take the type of the first."""
    values: list[Any] = [plain(value) for value in given]
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {bool, int, float} and kinds - {bool}:
        known = [value for value in values if value is not None]
        largest = max((abs(value) for value in known if not isinstance(value, float)), default=0)
        whole = float not in kinds or (largest > 2**53 and all(value % 1 == 0 for value in known))
        if whole and max(map(abs, known)) < 2**127:
            dtype = pl.Int64 if max(map(abs, known)) < 2**63 else pl.Int128
            return pl.Series(name, [None if v is None else int(v) for v in values], dtype)
        return pl.Series(name, [None if v is None else float(v) for v in values], pl.Float64)
    if len({next((k for k in _KEPT if issubclass(kind, k)), kind) for kind in kinds}) > 1:
        values = [None if value is None else as_text(value) for value in values]
    return pl.Series(name, values, strict=False)


def from_categories(name: str, levels: pl.Series, codes: np.ndarray) -> Read:
    """A factor from its levels in order and each row's place among them, or -1 if missing."""
    levels = levels.alias(name)
    if levels.dtype in (pl.String, pl.Null):
        levels = levels.cast(pl.String).cast(pl.Enum(levels.drop_nulls().to_list()))
    padded = pl.concat([levels, pl.Series([None], dtype=levels.dtype)])
    order = None if isinstance(levels.dtype, pl.Enum) else levels
    return Read(padded[np.asarray(codes, dtype=np.int64) % len(padded)], order)


def from_pandas(name: str, column: Any) -> Read:
    if column.dtype.name == "category":
        return from_categories(name, from_values(name, column.cat.categories), column.cat.codes)
    if column.dtype != object or column.infer_objects().dtype.name in ("str", "string"):
        try:
            return Read(pl.Series(pl.from_pandas(column)).alias(name))
        except (ImportError, TypeError, ValueError):
            pass  # pyarrow is not installed, or has no such type.
    return Read(from_values(name, column.to_numpy(dtype=object, na_value=None)))


def from_sequence(name: str, given: Any) -> Read:
    """A column from a list, an array or a series of any library."""
    pandas = sys.modules.get("pandas")
    if isinstance(given, pl.Series):
        return Read(given.alias(name))
    if pandas and isinstance(given, pandas.Series | pandas.Index | pandas.Categorical):
        return from_pandas(name, pandas.Series(given))
    if isinstance(given, np.ndarray) and given.ndim != 1:
        raise ValueError(f"the values of {name!r} have {given.ndim} dimensions")
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        return Read(pl.Series(name, given))
    if hasattr(given, "to_pylist"):
        given = given.to_pylist()
    if any(isinstance(value, list | tuple | dict | set) for value in given):
        raise ValueError(f"the values of {name!r} are nested")
    return Read(from_values(name, given))
