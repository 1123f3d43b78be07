"""The factors of a formula as a reader thinks of them: variables, some of which have levels."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cohazard._formulas.factors import Coding, Learned, Values
from cohazard._formulas.parsing import Factor
from cohazard._types import Codes, Mask

_WRAPPED = re.compile(r"[CI]\((.*)\)")
_SPLINE = re.compile(r"(bs|ns|cr|cs|cc|poly)\(((?:[^(),]|\([^()]*\))*)[,)]")


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    """Without ``C()``, ``I()``, ``np.`` or backticks."""
    levels: tuple[str, ...]
    """Empty unless each of its columns is the indicator of one level."""
    places: tuple[int | str, ...]
    """For each column, the position of its level, or else the suffix of its name."""
    rows: Codes | Mask | None = None
    """The level of each row that the design was learned from."""
    curve: str = ""
    """For columns that mean nothing one by one, their kind, such as ``"spline"``."""
    binary: bool = False
    """Whether it is a number that takes the values 0 and 1."""
    columns: tuple[str, ...] = ()
    """The columns of the data that it reads."""

    @staticmethod
    def of(learned: Learned, coding: Coding, values: Values, boolean: bool) -> Variable:
        """``boolean`` says whether it is a column of booleans."""
        factor, name = learned.factor, _plain(learned.factor)
        variable = partial(Variable, columns=factor.columns)
        suffixes = tuple(term.removeprefix(f"{factor.name}[")[:-1] for term in coding.names)
        if isinstance(values, np.ndarray):
            marked = coding.fields if coding.matrix is None else _marked(coding.matrix)
            if marked is None:
                return variable(name, (), suffixes)
            return variable(name, learned.level_names, marked, values)
        if len(coding.names) > 1:
            if (call := _SPLINE.match(name)) is None:
                return variable(name, (), suffixes)
            kind = "polynomial" if call[1] == "poly" else "spline"
            return variable(call[2], (), suffixes, curve=kind)
        if (ones := _ones(values[coding.fields[0]]) if coding.fields else None) is None:
            return variable(name, (), ("",))
        levels = ("no", "yes") if boolean or factor.code is not None else ("0", "1")
        return variable(name, levels, (1,), ones, binary=True)


def _plain(factor: Factor) -> str:
    if factor.code is None:
        return factor.name
    if whole := factor.code.whole_column():
        return whole[1]
    wrapped = _WRAPPED.fullmatch(factor.name)
    return re.sub(r"\bnp\.|`", "", wrapped[1] if wrapped else factor.name)


def _marked(contrasts: Any) -> tuple[int, ...] | None:
    """The level that each column marks, if the contrasts are indicators."""
    plain = np.isin(contrasts, (0, 1)).all() and (contrasts.sum(axis=0) == 1).all()
    return tuple(contrasts.argmax(axis=0).tolist()) if plain else None


def _ones(values: Any) -> Mask | None:
    """Where a column is one, if it is zero everywhere else."""
    if not np.isin(values[:20], (0, 1)).all():
        return None
    ones: Mask = values == 1
    return ones if np.count_nonzero(ones) + np.count_nonzero(values == 0) == len(values) else None
