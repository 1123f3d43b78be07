"""Columns that are given as polars expressions."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from cohazard._intake.selectors import open_selectors, serialized
from cohazard._intake.selectors import root_names as root_names
from cohazard._types import Column
from cohazard.errors import InputError

_COMPARISONS = (operator.gt, operator.ge, operator.lt, operator.le, operator.eq, operator.ne)
_ARITHMETIC = (operator.add, operator.sub, operator.mul, operator.truediv)


def key(column: Column) -> str:
    """The key under which a table holds a column or an expression.

    An expression's key starts with a null byte, so that it cannot be the name of a column.
    """
    if isinstance(column, str):
        return column
    # An expression that calls Python cannot always be serialised.
    written = None if "python_udf" in str(column) else serialized(column)
    return f"\0{id(column) if written is None else written.hex()}"


def check_bound(column: Column) -> None:
    """Refuse a selector at a profile, where it might choose other columns than in the data."""
    if open_selectors(column):
        raise InputError(
            f"The expression {column} chooses its columns by a selector or a pattern, so it cannot "
            "be read at a profile. Name its columns or make it a column of the data, and fit again."
        )


def check_by_row(expression: pl.Expr, frame: pl.DataFrame) -> None:
    """Refuse an expression whose value in one row of a frame depends on the other rows."""
    schema = frame.schema
    if root_names(expression) and not query(
        lambda: expression.meta.is_row_separable(schema=schema)
    ):
        raise InputError(
            f"The expression {expression} may compare a row with the others, as a mean or a median "
            "does, so it cannot be read at a profile. Make it a column of the data, and fit again."
        )


def query(run: Callable[[], Any]) -> Any:
    try:
        return run()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"polars could not compute the data: {error}") from error


def _rebuilders(
    expression: pl.Expr, count: int, dtype: pl.DataType
) -> Sequence[Callable[..., Any]]:
    """Guesses at the operation that made a node from its inputs, which polars lists in reverse."""
    if count == 1:
        return [operator.invert, lambda x: x.cast(dtype), lambda x: x.alias(_name(expression))]
    if count == 2:
        binary = (*_COMPARISONS, *_ARITHMETIC, operator.and_, operator.or_, operator.xor)
        return [functools.partial(lambda op, b, a: op(a, b), op) for op in binary]
    return [
        lambda test, other, then: pl.when(test).then(then).otherwise(other),
        lambda high, low, x: x.is_between(low, high),
    ]


def _name(expression: pl.Expr) -> str:
    return expression.meta.output_name(raise_if_undetermined=False) or ""


def _without_nan(expression: pl.Expr, frame: pl.DataFrame) -> pl.Expr:
    """The expression with null for a NaN that arises inside it, as in ``a / b > 1``.

    polars holds NaN to be larger than any number. It offers no way to rewrite an expression, so
    a node is rebuilt only where a guess at its operation proves equal to it.
    """
    inputs = expression.meta.pop()
    if not 1 <= len(inputs) <= 3:
        return expression
    if not (dtypes := frame.lazy().select(expression).collect_schema().dtypes()):
        return expression
    for rebuild in _rebuilders(expression, len(inputs), dtypes[0]):
        if expression.meta.eq(rebuild(*inputs)):
            expression = rebuild(*(_without_nan(operand, frame) for operand in inputs))
            break
    return expression.fill_nan(None) if all(dtype.is_float() for dtype in dtypes) else expression


def _joined(columns: pl.DataFrame) -> pl.Series:
    """A struct that is missing wherever one of its columns is."""
    known = pl.all_horizontal(pl.all().is_not_null())
    joined = columns.fill_nan(None).select(pl.when(known).then(pl.struct(pl.all())))
    return joined.to_series().alias(", ".join(columns.columns))


def evaluate(frame: pl.DataFrame, expression: pl.Expr) -> pl.Series:
    """One value for each row. NaN counts as null, unless the expression itself asks about NaN.

    Several columns become a struct, which will do where a list of columns does.
    """
    if not any(word in str(expression) for word in ("_nan(", "_nans(", "finite(")):
        floats = {s.name: s.alias("").fill_nan(None) for s in frame if s.dtype.is_float()}
        frame = pl.DataFrame(frame.to_dict() | floats)
        if any(sign in str(expression) for sign in ("<", ">", "=", "is_between")):
            query(lambda: frame.lazy().select(expression).collect_schema())
            expression = _without_nan(expression, frame)
    result: pl.DataFrame = query(lambda: frame.select(expression))
    if result.width == 0:
        raise InputError("An expression's selector or pattern matches no column of the data.")
    if result.width > 1 and result.height == frame.height:
        return _joined(result)
    if result.shape == (1, 1) and frame.width:
        return result.to_series().new_from_index(0, frame.height)
    if result.width != 1 or result.height != frame.height:
        raise InputError(f"The expression {expression} must give one value for each row.")
    return result.to_series()
