"""Dates, datetimes or plain numbers, as times on one scale."""

import datetime
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._intake import Table
from cohazard._intake.labels import TEXT, unnamed
from cohazard._intake.values import from_values, in_double
from cohazard._types import Integers
from cohazard.errors import InputError

Length: TypeAlias = datetime.timedelta | str | float
YEAR = 365.25
_DAY = 8.64e10
"""In microseconds."""
_MARKS = [(1800, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (2099, 12, 31)]
"""What programs and clerks write for an unknown date, within the years that may be real."""
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?$"
_DURATION = re.compile(r"(\d+(ns|us|ms|s|mo|m|h|d|w|q|y))+")


def later(time: pl.Expr, other: pl.Expr) -> pl.Expr:
    """By more than rounding.

    The column ``shift`` holds the size of the origin that was taken off.
    """
    return time - other > 4 * _core.TIE_TOLERANCE * (time.abs() + pl.col("shift"))


@dataclass(frozen=True)
class Stamps:
    """A checked column of times, as ``Date``, ``Datetime`` or ``Float64``."""

    label: str
    """What to call it in a message."""
    values: pl.Series
    origin: Integers | None = None
    """The input row behind each value, unless they are the same."""

    @classmethod
    def read(cls, label: str, series: pl.Series, origin: Integers | None = None) -> Self:
        given, dtype = cls(label, unnamed(series), origin), series.dtype
        if series.null_count() == len(series):
            return cls(label, given.values.cast(pl.Null, strict=False).clear(len(series)), origin)
        if dtype.is_numeric():
            return cls(label, given._numbers(), origin)
        if dtype not in (*TEXT, pl.Date, pl.Datetime):
            raise InputError(
                f"{label} is of type {dtype}, where dates or plain numbers are needed."
            )
        found = cls(label, given._parsed() if dtype in TEXT else given.values, origin)
        found._refuse_placeholders()
        return found

    @classmethod
    def constant(cls, role: str, value: Any) -> Self:
        if not isinstance(value, datetime.date | np.datetime64 | numbers.Real) or value != value:
            raise InputError(f"{role} takes columns, dates or numbers; got {value!r}.")
        series = from_values("", [value])
        if series.dtype == pl.Boolean:
            raise InputError(f"{role} takes columns, dates or numbers; got {value!r}.")
        return cls(
            f"{role}={value}", series.cast(pl.Float64) if series.dtype.is_numeric() else series
        )

    def refuse(self, bad: pl.Series, problem: str, remedy: str) -> None:
        rows = Table({}, len(bad), self.origin)
        rows.refuse(bad.fill_null(False).to_numpy(), self.label, problem, remedy)

    def _numbers(self) -> pl.Series:
        values = in_double(self.values).cast(pl.Float64).fill_nan(None)
        known = values.drop_nulls()
        if len(known) and known.is_between(18_000_101, 99_991_231).all() and (known % 1 == 0).all():
            text = known.cast(pl.Int64).cast(pl.String)
            if not text.str.to_date("%Y%m%d", strict=False).has_nulls():
                raise InputError(
                    f"{self.label} seems to hold dates written as numbers, such as {text[0]}. "
                    "Convert it, as with .cast(pl.String).str.to_date('%Y%m%d')."
                )
        return values

    def _parsed(self) -> pl.Series:
        """Only the order year, month, day is read, since no other can be told from its reverse."""
        text = self.values.cast(pl.String).str.strip_chars()
        whole = text.str.replace(" ", "T").str.pad_end(11, "T").str.replace(r"T$", "T00:00")
        whole = whole.str.replace(r"^(.{16})$", "${1}:00")
        dates = whole.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", strict=False, time_unit="us")
        bad = text.is_not_null() & (dates.is_null() | ~text.str.contains(_ISO))
        shown = some(text.filter(bad).unique(maintain_order=True).head(4).to_list(), 3)
        remedy = "Convert it with its format, as in .str.to_date('%d/%m/%Y'), with null for no date"
        self.refuse(bad, f"holds text that is no date like 2020-01-31 ({shown})", remedy)
        return dates

    def _refuse_placeholders(self) -> None:
        """A date such as 1900-01-01 is taken as real if the column has another within a year."""
        days = self.values.dt.date()
        low, high = days.min(), days.max()
        assert isinstance(low, datetime.date)
        if isinstance(high, datetime.date) and low.year > 1900 and high.year < 2099:
            return
        marks = [datetime.date(*mark) for mark in _MARKS]
        bad, others = ~days.dt.year().is_between(1800, 2199), days.filter(~days.is_in(marks))
        for mark in marks:
            if not ((others - mark).dt.total_days().abs() <= 366).any():
                bad |= days == mark
        shown = ", ".join(days.filter(bad).unique().sort().head(3).cast(pl.String))
        remedy = "Replace it by the true date, or by null where there is none"
        self.refuse(bad, f"holds a placeholder for a date ({shown})", remedy)

    def has_clock_times(self) -> bool:
        values = self.values
        return values.dtype == pl.Datetime and (values.dt.time() != datetime.time()).any()


@dataclass(frozen=True)
class Clock:
    dated: bool
    by_day: bool
    """Whether each datetime stands for its day, as it must beside a date."""

    @classmethod
    def of(cls, columns: Sequence[Stamps]) -> Self:
        known = [each for each in columns if each.values.dtype != pl.Null]
        dated = [each for each in known if each.values.dtype != pl.Float64]
        if plain := [each for each in known if dated and each.values.dtype == pl.Float64]:
            raise InputError(
                f"{dated[0].label} holds dates, and {plain[0].label} holds numbers. "
                "The times must all be dates, or all be numbers in one unit."
            )
        by_day = not all(each.has_clock_times() for each in dated)
        zoned = {bool(getattr(each.values.dtype, "time_zone", None)): each.label for each in dated}
        if len(zoned) > 1 and not by_day:
            raise InputError(
                f"{zoned[True]} has a time zone, and {zoned[False]} has none. Give it one with "
                ".dt.replace_time_zone(), or keep the days alone with .dt.date()."
            )
        return cls(bool(dated), by_day)

    @property
    def unit(self) -> float:
        """That of the rows, in the unit of ``read``."""
        return YEAR if self.dated else 1.0

    def check(self, name: str, length: Length | None) -> None:
        if length is not None and self.dated == isinstance(length, numbers.Real):
            wanted = "a timedelta or text such as '90d' or '1y'" if self.dated else "a number"
            times = "dates" if self.dated else "numbers"
            raise InputError(f"The times are {times}, so {name} must be {wanted}; got {length!r}.")
        if self.by_day and isinstance(length, str) and re.search(r"\d(m(?!o)|h|[nu]?s)", length):
            raise InputError(
                f"The times are days, and {name}={length!r} is in hours, minutes or less. "
                "Months are written as in '6mo'."
            )

    def read(self, values: pl.Series, *lengths: Any) -> pl.Series:
        """Each time plus some lengths, in days since 1970 or else as the numbers that they are."""
        lengths = tuple(length for length in lengths if length is not None)
        if not self.dated or values.dtype == pl.Null:
            return values.cast(pl.Float64) + float(0 if self.dated else sum(lengths))
        values = values.dt.date() if self.by_day else values
        if values.dtype == pl.Date and not lengths:
            return values.to_physical().cast(pl.Float64)
        values = values.cast(pl.Datetime("us")) if values.dtype == pl.Date else values
        for length in lengths:
            values = values.dt.offset_by(length) if isinstance(length, str) else values + length
        # polars would multiply by the reciprocal, which misses whole days by a rounding.
        return pl.Series(values.dt.epoch("us").cast(pl.Float64).to_numpy() / _DAY, nan_to_null=True)


def check_length(name: str, length: object, positive: bool) -> None:
    if isinstance(length, str):
        size = int(bool(re.search("[1-9]", length))) if _DURATION.fullmatch(length) else -1
    elif isinstance(length, datetime.timedelta):
        size = np.sign(length.total_seconds())
    else:
        real = isinstance(length, numbers.Real) and not isinstance(length, bool)
        size = np.sign(length) if real and np.isfinite(length) else -1  # type: ignore[call-overload]
    if length is not None and size < positive:
        raise InputError(
            f"{name} must be a {'positive length' if positive else 'length that is not negative'}: "
            f"a timedelta, a number, or text such as '90d', '6mo' or '1y'; got {length!r}."
        )
