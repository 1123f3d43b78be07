"""A label, a cause or a part is named by its value, whatever the type that the caller writes."""

import contextlib
import datetime
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import polars as pl

from cohazard._intake.values import as_text, from_values, plain

_READERS: tuple[Callable[[str], Any], ...] = (
    int,
    float,
    {"True": True, "False": False}.__getitem__,
    datetime.date.fromisoformat,
    datetime.datetime.fromisoformat,
)


def _value_of(text: str) -> object:
    """The value that prints exactly as this text. Codes like ``"01"`` or ``"2.10"`` stay text."""
    for read in _READERS:
        with contextlib.suppress(ValueError, KeyError):
            if str(value := read(text)) == text and value == value:
                return value
    return text


def meaning(value: object) -> str:
    """A text that is the same for all ways of writing one value.

    So 1, 1.0, True and ``"1.0"`` agree, as do a date, its midnight and either of those as text.
    """
    value = plain(_value_of(value) if isinstance(value, str) else value)
    if isinstance(value, bool):
        value = int(value)
    elif isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value if value.tzinfo else value.date()
    elif isinstance(value, datetime.timedelta):
        # pandas prints its own kind of duration in another way.
        value = datetime.timedelta(value.days, value.seconds, value.microseconds)
    elif isinstance(value, float) and abs(value) < 2**24 and float(np.float32(value)) == value:
        # A number that was stored in single precision, as Stata stores 0.1.
        value = np.float32(value)
    return as_text(value)


def name_meaning(name: object) -> str:
    """As ``meaning``, also within the name of a part, such as ``"age=1.0:age=2.0"``."""
    if not isinstance(name, str) or not isinstance(_value_of(name), str):
        return meaning(name)
    return "".join(map(meaning, re.split("([:=])", name)))


def named(given: object, names: Collection[str]) -> str:
    """The one name that a value stands for, or else its own text."""
    if str(given) in names:
        return str(given)
    wanted = name_meaning(given)
    found = {name for name in names if name_meaning(name) == wanted}
    if not found and not isinstance(given, str):
        # A column of decimals names its parts with trailing zeros.
        found = {name for name in names if "." in name and name.rstrip("0").rstrip(".") == wanted}
    return found.pop() if len(found) == 1 else str(given)


def as_enum(series: pl.Series, order: pl.Series | None) -> pl.Series:
    """A column for a result. polars has factors of text alone, so other levels are written out."""
    if order is None:
        return series
    names = {level: str(level) for level in order.drop_nulls().to_list()}
    written = [names.get(value) for value in series.to_list()]
    return pl.Series(series.name, written, pl.Enum(list(names.values())))


def from_enum(series: pl.Series) -> pl.Series:
    """The values of an Enum whose levels are all numbers, booleans or dates that were written out.

    Any other column is returned as it is.
    """
    if not isinstance(series.dtype, pl.Enum):
        return series
    values = [_value_of(level) for level in series.dtype.categories]
    if not values or any(isinstance(value, str) for value in values):
        return series
    return from_values(series.name, values).gather(series.alias("").to_physical())
