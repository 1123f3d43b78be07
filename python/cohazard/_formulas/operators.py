"""What the operators of a formula's code mean, where pandas would give a surprise.

A column reaches the code as floats, as Python integers if floats would round it, or as a pandas
categorical if it is text.
"""

import contextlib
import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cohazard._intake import named
from cohazard._intake.values import as_text

COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}


def _kind(value: Any) -> str:
    dtype = getattr(value, "dtype", None)
    return "" if dtype is None else "text" if dtype.name == "category" else str(dtype.kind)


def _like(column: Any, value: Any) -> Any:
    """A value in the type of the column that it is compared with: a number as text, or back."""
    if _kind(column) == "text" and isinstance(value, int | float):
        levels = [str(level) for level in column.dtype.categories]
        return as_text(value) if as_text(value) in levels else named(value, levels)
    if _kind(column) == "f" and isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float({"True": "1", "False": "0"}.get(value, value))
    return value


class Operators:
    """The helpers of one run of some code."""

    def __init__(self, undefined: bool) -> None:
        self._undefined = undefined
        self.met_nan = False

    @staticmethod
    def logical(value: Any) -> Any:
        """An operand of ``&``, ``|`` or ``~``: zeros and ones are truth values."""
        return value == 1 if _kind(value) == "f" and np.isin(value, (0, 1)).all() else value

    @staticmethod
    def counted(value: Any) -> Any:
        """An operand of arithmetic: truth values are numbers, so that two of them add up to 2."""
        return value.astype(np.float64) if _kind(value) == "b" else value

    @staticmethod
    def rounded(value: Any) -> Any:
        """An argument of a function: long integers become floats."""
        long = _kind(value) == "O" and np.ndim(value) == 1 and type(next(iter(value))) is int
        return value.astype(np.float64) if long else value

    def _settled(self, answer: Any, operands: Iterable[Any]) -> Any:
        """A comparison's answer, set to ``undefined`` in the rows where an operand is NaN."""
        for operand in operands:
            if _kind(operand) == "f" and (nan := np.isnan(operand)).any():
                self.met_nan = True
                answer = (answer | nan) if self._undefined else (answer & ~nan)
        return answer

    def compare(self, names: Sequence[str], *operands: Any) -> Any:
        answers = [
            self._settled(COMPARISONS[name](_like(right, left), _like(left, right)), (left, right))
            for name, left, right in zip(names, operands, operands[1:], strict=False)
        ]
        return functools.reduce(operator.and_, answers)

    def isin(self, column: Any, values: Any, invert: bool = False) -> Any:
        import pandas as pd

        listed = [values] if np.isscalar(values) else values
        found = pd.Series(column).isin([_like(column, value) for value in listed])
        return self._settled(found != invert, [column])
