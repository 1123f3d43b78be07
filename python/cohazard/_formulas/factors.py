"""One factor of a formula: its values in some rows, and the columns that stand for them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard._checks import some
from cohazard._formulas.code import Declared, State
from cohazard._formulas.parsing import Factor
from cohazard._formulas.rowwise import COLUMN
from cohazard._intake.columns import Table, how_to_read, is_missing, looks_numeric
from cohazard._intake.labels import TEXT, Labels, encode, is_long
from cohazard._intake.naming import from_enum
from cohazard._intake.values import as_text, from_sequence, from_values, in_double
from cohazard._types import Codes, Floats
from cohazard.errors import CohazardError, InputError

Values: TypeAlias = Codes | Mapping[Any, Floats]
"""Each row's level; or numeric columns by their fields, where a lone column has the field None."""
_UNDEFINED = "is not finite", "Change the formula, or drop those rows"


@dataclass(frozen=True)
class Coding:
    """The columns of a factor. The field of a level's indicator is that level's position."""

    names: tuple[str, ...]
    fields: tuple[Any, ...]
    matrix: Floats | None = None
    """Under other contrasts than indicators, each level's value in each column."""

    def column(self, values: Values, place: int) -> Floats:
        if isinstance(values, Mapping):
            return values[self.fields[place]]
        if self.matrix is None:
            return np.asarray(values == self.fields[place], dtype=np.float64)
        return self.matrix[:, place].take(values)


def _for_code(name: str, table: Table, known: Mapping[str, Labels]) -> Any:
    """A column as the code sees it."""
    import pandas as pd

    series = table.decoded(name)
    if name in known:
        labels = known[name]
        codes = labels.codes if len(labels.codes) == table.rows else labels.find([series], "level")
        ordered = labels.levels[0].dtype == pl.Enum
        return pd.Series(pd.Categorical.from_codes(codes, labels.names(), ordered=ordered))
    if is_long(series):
        return pd.Series([int(value) for value in series.to_list()], dtype=object)
    numbers = table.numbers(name, "covariate")
    values = in_double(series).to_numpy() if series.dtype.is_float() else numbers
    return pd.Series(values, copy=False)


def _run(factor: Factor, values: Callable[[str], Any], state: State, table: Table) -> Any:
    """The value of a factor's code. Rows where it depends on a comparison with NaN are refused."""
    assert factor.code is not None
    try:
        value, met_nan = factor.code.run(values, state, False)
        other = factor.code.run(values, state, True)[0] if met_nan else value
    except (CohazardError, MemoryError):
        raise
    except Exception as error:
        hint = ""
        if isinstance(error, NameError):
            hint = " A formula cannot see your own functions; make the term a column of the data."
        elif isinstance(error, ValueError) and factor.code.tests_truth():
            hint = " Write & for and, | for or, and .isin([...]) for in."
        raise InputError(f"The term {factor.name!r} cannot be evaluated: {error}.{hint}") from error
    if met_nan:
        first, second = np.asarray(_undeclared(value)), np.asarray(_undeclared(other))
        if first.shape[:1] == (table.rows,):
            differs = (first != second).reshape(table.rows, -1).any(axis=1)
            table.refuse(differs, f"A value that {factor.name!r} compares", *_UNDEFINED)
    return value


def _is_categorical(value: Any) -> bool:
    value = np.asarray(value) if isinstance(value, list) else value
    dtype = getattr(value, "dtype", None)
    if dtype is None or dtype.kind not in "OU":
        return False
    return dtype.name == "category" or isinstance(next(iter(np.ravel(value)), None), str)


def _wrong_length(factor: Factor) -> InputError:
    return InputError(f"The term {factor.name!r} must give one value for each row.")


def _undeclared(value: Any) -> Any:
    """The ``x`` of ``C(x, ...)``. Any other value is returned as it is."""
    return value.data if isinstance(value, Declared) else value


def _numeric(factor: Factor, value: Any, table: Table) -> dict[Any, Floats]:
    if factor.code is None:
        return {None: value}
    from formulaic.utils.cast import as_columns

    try:
        columns = as_columns(np.asarray(value) if isinstance(value, list) else value)
        fields = dict(columns) if isinstance(columns, dict) else {None: columns}
        fields = {name: np.asarray(column, dtype=np.float64) for name, column in fields.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"The term {factor.name!r} gives neither numbers nor labels.") from error
    for name, column in fields.items():
        if column.shape != (table.rows,):
            raise _wrong_length(factor)
        shown = factor.name if name is None else f"{factor.name}[{name}]"
        table.refuse(~np.isfinite(column), f"The term {shown!r}", *_UNDEFINED)
    return fields


def _categories(factor: Factor, value: Any, table: Table) -> tuple[pl.Series, pl.Series | None]:
    if np.ndim(value) != 1 or len(value) != table.rows:
        raise _wrong_length(factor)
    series, order = from_sequence(factor.name, value)
    if (gaps := is_missing(series)) is not None:
        table.refuse(gaps, f"The term {factor.name!r}", *_UNDEFINED)
    return series, order


def _declared_names(levels: pl.Series) -> list[str]:
    """The levels of ``C(column)``, in which whole numbers and booleans are written as integers."""
    values = in_double(levels).to_list()
    numeric = levels.dtype.is_numeric() or levels.dtype == pl.Boolean
    if not numeric:
        return [str(value) for value in values]
    whole = all(value % 1 == 0 for value in values)
    return [str(int(value) if whole else float(value)) for value in values]


@dataclass(frozen=True)
class Learned:
    """A factor with what it learned from the data: its levels, or its knots and centres."""

    factor: Factor
    state: State = field(default_factory=dict)
    levels: Labels | None = None
    level_names: tuple[str, ...] = ()
    contrasts: Any = None
    fields: tuple[Any, ...] = ()
    """The keys of its columns, if it is numeric."""
    spans_intercept: bool = False

    @staticmethod
    def learn(factor: Factor, table: Table, text: Mapping[str, Labels]) -> tuple[Learned, Values]:
        """The factor and its values in the data. ``text`` holds the labels of the text columns."""
        state: State = {}
        column, value = _read(factor, table, text, state)
        if column is None and not isinstance(value, Declared) and not _is_categorical(value):
            fields = _numeric(factor, value, table)
            metadata = getattr(value, "__formulaic_metadata__", None)
            spans = getattr(metadata, "spans_intercept", False)
            return Learned(factor, state, fields=tuple(fields), spans_intercept=spans), fields
        declared = value if isinstance(value, Declared) else Declared(value)
        if column is None:
            series, order = _categories(factor, declared.data, table)
            labels = encode([series], [order])
            names = labels.names()
        else:
            labels = text.get(column) or table.labels(column)
            names = labels.names() if column in table.orders else _declared_names(labels.levels[0])
        if declared.levels is not None:
            listed = Labels(labels.codes, (from_values(labels.levels[0].name, declared.levels),))
            labels = replace(listed, codes=_among(listed, labels.levels[0], factor)[labels.codes])
            names = [str(level) for level in declared.levels]
        learned = Learned(factor, state, labels.without_rows(), tuple(names), declared.contrasts)
        return replace(learned, spans_intercept=declared.spans_intercept), labels.codes

    def values(self, table: Table, text: Mapping[str, Labels]) -> Values:
        """The factor's values at some profiles. ``text`` holds the levels of the text columns."""
        column, value = _read(self.factor, table, text, copy.deepcopy(self.state), self)
        if self.levels is None:
            return _numeric(self.factor, value, table)
        value = _undeclared(value)
        series = _categories(self.factor, value, table)[0] if column is None else table[column]
        return self.levels.find([series], "level")

    @property
    def has_indicators(self) -> bool:
        return self.levels is not None and self.contrasts is None

    def width(self, reduced: bool) -> int:
        return max(len(self.level_names), len(self.fields)) - reduced

    def coding(self, reduced: bool, name: str) -> Coding:
        """With ``reduced``, one column fewer, since the model already holds their sum."""
        if self.levels is None:
            fields = self.fields[reduced:]
            return Coding(tuple(name if f is None else f"{name}[{f}]" for f in fields), fields)
        if self.contrasts is None:
            levels, mark = range(reduced, len(self.level_names)), "T." * reduced
            return Coding(tuple(f"{name}[{mark}{self.level_names[k]}]" for k in levels), (*levels,))
        return self._contrast_coding(reduced, name)

    def _contrast_coding(self, reduced: bool, name: str) -> Coding:
        import pandas as pd
        from formulaic.transforms import encode_contrasts

        assert self.levels is not None
        levels, contrasts = list(self.level_names), copy.copy(self.contrasts)
        if isinstance(base := getattr(contrasts, "base", None), str | int | float | np.generic):
            contrasts.base = levels[_among(self.levels, from_values("", [base]), self.factor)[0]]
        try:
            coded = encode_contrasts(
                pd.Series(levels), contrasts, levels=levels, reduced_rank=reduced, output="pandas"
            )
        except Exception as error:
            raise InputError(f"The contrasts of {name!r} cannot be made: {error}") from error
        layout = coded.__formulaic_metadata__.get_format()
        names = tuple(layout.format(name=name, field=column) for column in coded.columns)
        return Coding(names, tuple(range(len(names))), coded.to_numpy(np.float64))


def _among(levels: Labels, values: pl.Series, factor: Factor) -> Codes:
    try:
        return levels.find([values], "level")
    except InputError:
        known = {as_text(value) for value in levels.levels[0]}
        odd = [value for value in values.to_list() if as_text(value) not in known]
        raise InputError(
            f"In {factor.name!r}, {some(odd)} is not among the levels {some(levels.names(), 12)}."
        ) from None


def _read(
    factor: Factor,
    table: Table,
    text: Mapping[str, Labels],
    state: State,
    learned: Learned | None = None,
) -> tuple[str | None, Any]:
    """The column from which the factor takes its levels, if any, and the value of its code.

    ``learned`` is None in the fit. A bare column is read as if it were written ``I(column)``.
    """
    whole = ("I", factor.name) if factor.code is None else factor.code.whole_column()
    function, column = whole or ("", "")
    if factor.code is not None and function == "C":
        if learned is not None:
            return column, None
        # The levels are read from the table, so the code is run for its other arguments alone.
        if factor.code.source.count(COLUMN) == 1:
            return column, _run(factor, lambda _: None, state, table)
        return column, _run(factor, lambda name: _for_code(name, table, text), state, table)
    if function == "I" and (table.is_factor(column) if learned is None else learned.levels):
        return column, None
    if factor.code is None:
        return None, table.numbers(factor.name, "covariate")
    return None, _run_on_columns(factor, table, text, state)


def _run_on_columns(factor: Factor, table: Table, text: Mapping[str, Labels], state: State) -> Any:
    """Code that fails on an Enum of numbers, such as ``to_pairs`` writes, is given the numbers."""
    try:
        return _run(factor, lambda name: _for_code(name, table, text), state, table)
    except InputError:
        levels = {n: from_enum(text[n].levels[0]) for n in factor.columns if n in text}
        numeric = {n: s for n, s in levels.items() if s.dtype.is_numeric() or s.dtype == pl.Boolean}
        if not numeric:
            raise

    def values(name: str) -> Any:
        column = _for_code(name, table, text)
        if name not in numeric:
            return column
        return column.cat.codes.map(dict(enumerate(numeric[name].cast(pl.Float64))))

    return _run(factor, values, state, table)


def read_text(name: str, table: Table, declared: bool) -> Labels | None:
    """The levels of a column of text. Numbers that were read as text are refused."""
    dtype = table.decoded(name).dtype
    if dtype not in TEXT:
        return None
    if dtype == pl.String and not declared:
        levels = sorted(table[name].alias("").unique().to_list())
        if looks_numeric(levels):
            raise InputError(
                f"Column {name!r} seems to hold numbers that were read as text, with "
                f"{len(levels):,} different values ({some(levels)}). "
                f"{how_to_read(levels, table.dialect)}. If they are categories, write C({name}) "
                f"or {table.dialect.to_category}."
            )
    return table.labels(name)
