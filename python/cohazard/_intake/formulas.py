"""From a formula to named columns, for the fit and again for each profile.

Formulas that only add up columns are handled here. The rest go to formulaic, which is handed a
pandas frame whose levels are already fixed, and whose output is checked.
"""

from __future__ import annotations

import ast
import builtins
import math
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, unknown, within_limit
from cohazard._intake.labels import TEXT, Labels
from cohazard._intake.table import READ_AS_NUMBERS, Table, looks_numeric
from cohazard._types import Floats, Formula, Formulas
from cohazard.errors import CohazardError, InputError

Covariates: TypeAlias = list[tuple[str, Floats]]


@dataclass(frozen=True)
class Terms:
    """A parsed formula."""

    columns: tuple[str, ...]
    expression: str | None = None
    """The text for formulaic, unless the formula is just the sum of ``columns``."""
    declared: frozenset[str] = frozenset()
    """The columns written as ``C(column)``."""
    products: tuple[tuple[str, ...], ...] = ()
    """For each term, those of its factors that are a column alone or in ``C``."""


def parse(formula: Formula, available: Collection[str]) -> Terms:
    """``available`` tells a column from a function of the same name."""
    if formula is None:
        formula = []
    if isinstance(formula, str):
        formula = formula.strip().removeprefix("~").strip()
        names = [name.strip() for name in formula.split("+") if formula not in ("", "1")]
        if not all(name.isidentifier() for name in names):
            return _parse_expression(formula, available)
        formula = list(dict.fromkeys(names))
    if not isinstance(formula, list | tuple) or not all(isinstance(n, str) for n in formula):
        raise InputError(
            f"A formula here is text, such as 'age + sex', or a list of column names; "
            f"got {formula!r}."
        )
    return Terms(tuple(formula), products=tuple((name,) for name in formula))


def formula_by_part(formula: Formulas, parts: Mapping[str, str]) -> list[Formula]:
    """``parts`` holds each part's kind, such as ``"double"``, which a mapping may name instead."""
    if not isinstance(formula, Mapping):
        return [formula] * len(parts)
    for name in formula:
        if name not in parts and name not in parts.values():
            raise unknown("part", name, parts)
    if lacking := [part for part, kind in parts.items() if not {part, kind} & formula.keys()]:
        raise InputError(
            f"The formula has no entry for the part(s) {some(lacking)}; "
            "give '1' for a part with no covariates."
        )
    return [formula[part if part in formula else kind] for part, kind in parts.items()]


def _parse_expression(text: str, available: Collection[str]) -> Terms:
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula
    from formulaic.transforms import TRANSFORMS

    try:
        parsed: Any = Parsed(text)
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"The formula {text!r} cannot be read: {reason} A column whose name has spaces "
            "goes in backticks, or in a list of columns."
        ) from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The formula {text!r} must be a right-hand side only, without '~' or '|'."
        )
    columns, declared, products = [], set(), []
    for term in parsed:
        plain = []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                columns.append(factor.expr)
                plain.append(factor.expr)
            elif factor.eval_method.value == "python":
                names, category = _names_in(factor.expr)
                known = {*TRANSFORMS, *vars(builtins)}
                columns += [name for name in names if name in available or name not in known]
                declared.update(category)
                plain += category
        products.append(tuple(plain))
    # The baseline stands in for an intercept, so a factor always has a reference level.
    return Terms(tuple(dict.fromkeys(columns)), f"{text} + 1", frozenset(declared), tuple(products))


def _names_in(code: str) -> tuple[list[str], list[str]]:
    """The values that some Python code reads, and the one it declares with ``C``, if any."""
    quoted = {f"_quoted_{k}": name for k, name in enumerate(re.findall(r"`([^`]*)`", code))}
    for alias, name in quoted.items():
        code = code.replace(f"`{name}`", alias)
    root = ast.parse(code.strip(), mode="eval").body
    calls = [node for node in ast.walk(root) if isinstance(node, ast.Call)]
    functions = {call.func: call for call in calls}
    names = []
    for node in ast.walk(root):
        if isinstance(node, ast.Name) and node not in functions:
            names.append(quoted.get(node.id, node.id))
        elif isinstance(node, ast.Name) and node.id in ("strata", "cluster", "offset"):
            raise InputError(f"Pass {node.id}= as an argument; it is not part of the formula.")
        elif isinstance(node, ast.Name) and node.id == "Q":
            names += [str(a.value) for a in functions[node].args if isinstance(a, ast.Constant)]
    match root:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
            return names, [quoted.get(name, name)]
    return names, []


def check_width(width: float, rows: int) -> None:
    remedy = "use fewer levels, or make a column with many levels a stratum"
    within_limit("The number of design columns", width, _core.MAX_TERMS, remedy)
    within_limit("The design's rows times columns", width * rows, _core.MAX_TABLE_CELLS, remedy)


def _checked_category(data: Any, *arguments: Any, **options: Any) -> Any:
    import pandas as pd
    from formulaic.transforms import C

    check_width(pd.Series(data).nunique() - 1, len(data))
    return C(data, *arguments, **options)


@dataclass(frozen=True)
class Design:
    """A formula with what it learned from the data: levels, knots and centres."""

    terms: Terms
    levels: Mapping[str, Labels]
    specification: Any = None

    @staticmethod
    def learn(terms: Terms, table: Table) -> tuple[Design, Covariates]:
        levels = {}
        for name in terms.columns:
            if table[name].dtype in TEXT or name in terms.declared:
                levels[name] = table.labels(name)
                _check_levels(name, levels[name], table[name].dtype, name in terms.declared)
        sizes = [[levels[n].count for n in term if n in levels] for term in terms.products]
        check_width(sum(max(math.prod(size) - 1, 1) for size in sizes), table.rows)
        levels = {name: labels for name, labels in levels.items() if table[name].dtype in TEXT}
        design = Design(terms, {name: labels.without_rows() for name, labels in levels.items()})
        specification, covariates = design._build(table, levels)
        return replace(design, specification=specification), covariates

    def apply(self, table: Table) -> Covariates:
        levels = {
            name: replace(labels, codes=labels.find([table[name]], "level"))
            for name, labels in self.levels.items()
        }
        return self._build(table, levels)[1]

    def matrix(self, table: Table) -> Floats:
        columns = [values for _, values in self.apply(table)]
        return np.array(columns).reshape(len(columns), table.rows).T

    def _build(self, table: Table, levels: Mapping[str, Labels]) -> tuple[Any, Covariates]:
        if self.terms.expression is not None:
            return self._evaluate(table, levels)
        covariates = []
        for name in self.terms.columns:
            if name not in levels:
                covariates.append((name, table.numbers(name, "covariate")))
                continue
            for code, level in list(enumerate(levels[name].names()))[1:]:
                covariates.append(
                    (f"{name}[T.{level}]", (levels[name].codes == code).astype(float))
                )
        return None, covariates

    def _evaluate(self, table: Table, levels: Mapping[str, Labels]) -> tuple[Any, Covariates]:
        import pandas as pd
        from formulaic import ModelSpec
        from formulaic.errors import DataMismatchWarning

        def values(name: str) -> Any:
            if name in levels:
                return pd.Categorical.from_codes(levels[name].codes, levels[name].names())
            numbers = table.numbers(name, "covariate")
            whole = name in self.terms.declared and (numbers == np.rint(numbers)).all()
            return numbers.astype(np.int64) if whole else numbers

        columns = {name: values(name) for name in self.terms.columns}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(table.rows), copy=False)
        shown = str(self.terms.expression).removesuffix(" + 1")
        try:
            specification = self.specification or ModelSpec.from_spec(
                str(self.terms.expression), na_action="ignore"
            )
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                context = {} if "C" in columns else {"C": _checked_category}
                matrix: Any = specification.get_model_matrix(frame, context=context)
                built = [(str(name), matrix[name].to_numpy(np.float64)) for name in matrix][1:]
        except DataMismatchWarning as error:
            raise InputError(f"A level in {shown!r} was not seen in the fit. {error}") from error
        except Exception as error:
            if isinstance(error.__cause__, CohazardError):
                raise error.__cause__ from None
            raise InputError(f"The formula {shown!r} cannot be evaluated: {error}") from error
        for name, column in built:
            remedy = "Change the formula, or drop those rows"
            table.refuse(~np.isfinite(column), f"The term {name!r}", "is not finite", remedy)
        return matrix.model_spec, built


def _check_levels(name: str, labels: Labels, dtype: pl.DataType, declared: bool) -> None:
    if dtype == pl.String and not declared and looks_numeric(labels.names()):
        raise InputError(
            f"Column {name!r} seems to hold numbers that were read as text, with {labels.count:,} "
            f"different values ({some(labels.names())}). {READ_AS_NUMBERS}. If they are "
            f"categories, write C({name}) or cast the column to pl.Categorical."
        )
    if labels.count == 1 and (declared or dtype in TEXT):
        raise InputError(f"The term {name!r} is constant, always {labels.names()[0]!r}; remove it.")
