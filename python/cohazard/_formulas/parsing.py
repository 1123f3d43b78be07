"""From a formula to named columns, for the fit and again for each profile.

Formulas that only add up columns are handled here. The rest go to formulaic, which is handed a
pandas frame whose levels are already fixed, and whose output is checked.
"""

from __future__ import annotations

import ast
import builtins
import functools
import itertools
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
from cohazard._intake.labels import TEXT, Labels, encode, warn_of_stray_labels
from cohazard._intake.table import Table, how_to_read, looks_numeric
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
    has_code: bool = False

    @property
    def shown(self) -> str:
        return str(self.expression).removesuffix(" + 1")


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

    _check_spelling(text, available)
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
    columns, declared, products, has_code = [], set(), [], False
    for term in parsed:
        plain = []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                columns.append(factor.expr)
                plain.append(factor.expr)
            elif factor.eval_method.value == "python":
                (names, category), has_code = _names_in(factor.expr), True
                known = {*TRANSFORMS, *vars(builtins)}
                columns += [name for name in names if name in available or name not in known]
                declared.update(category)
                plain += category
        products.append(tuple(plain))
    # The baseline stands in for an intercept, so a factor always has a reference level.
    used = tuple(dict.fromkeys(columns))
    return Terms(used, f"{text} + 1", frozenset(declared), tuple(products), has_code)


def _check_spelling(text: str, available: Collection[str]) -> None:
    """Refuse what would be read in another way than it was meant."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        tokens: list[Any] = list(tokenize(text))
    except FormulaicError:
        return  # The parser says what is wrong.
    if any(token.token == "." for token in tokens):
        raise InputError(f"'.' is not supported; name the terms, from {some(list(available), 12)}.")
    for base, power in itertools.pairwise(tokens):
        if power.token in ("**", "^") and base.kind.value in ("name", "python"):
            raise InputError(
                f"In a formula, {base.token}{power.token}2 means {base.token} crossed with itself. "
                f"For a power, write I({base.token}**2)."
            )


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
        elif isinstance(node, ast.Name) and node.id == "factor":
            raise InputError("Write C(x) where R has factor(x).")
        elif isinstance(node, ast.BitXor):
            raise InputError(f"In {code!r}, write a power with **, as in I(age**2).")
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
    extremes: tuple[Table, Floats] | None = None
    """The rows at which a column is least or greatest, with their terms."""

    @staticmethod
    def learn(terms: Terms, table: Table) -> tuple[Design, Covariates]:
        levels = {}
        for name in terms.columns:
            if table[name].dtype in TEXT or name in terms.declared:
                levels[name] = encode([table[name]])
                _check_levels(name, levels[name], table[name].dtype, name in terms.declared)
                warn_of_stray_labels(levels[name])
        sizes = [[levels[n].count for n in term if n in levels] for term in terms.products]
        check_width(sum(max(math.prod(size) - 1, 1) for size in sizes), table.rows)
        levels = {name: labels for name, labels in levels.items() if table[name].dtype in TEXT}
        design = Design(terms, {name: labels.without_rows() for name, labels in levels.items()})
        specification, covariates = design._build(table, levels)
        if terms.has_code:
            values = [
                levels[n].codes if n in levels else table.floats(n, "covariate")
                for n in terms.columns
            ]
            rows = np.unique([0, *(pick(v) for v in values for pick in (np.argmin, np.argmax))])
            expected = np.array([column[rows] for _, column in covariates]).T
            design = replace(design, extremes=(table.only(terms.columns).take(rows), expected))
        return replace(design, specification=specification), covariates

    @functools.cached_property
    def _by_row(self) -> bool:
        """Whether a row's terms are the same without the other rows, unlike ``x - x.mean()``."""
        if self.extremes is None:
            return True
        table, expected = self.extremes
        for row, values in enumerate(expected):
            try:
                alone = [column[0] for _, column in self._apply(table.take(np.array([row])))]
            except InputError:
                return False
            if (np.abs(alone - values) > 1e-9 * np.abs(expected).max(axis=0)).any():
                return False
        return True

    def apply(self, table: Table) -> Covariates:
        if not self._by_row:
            raise InputError(
                f"The formula {self.terms.shown!r} compares a row with the others, as a mean or a "
                "median does, so it cannot be read at a profile. Use center(x) or scale(x), or "
                "make that term a column of the data."
            )
        return self._apply(table)

    def _apply(self, table: Table) -> Covariates:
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
        shown = self.terms.shown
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
            known = [state[1].get("categories") for state in specification.encoder_state.values()]
            levels_seen = "; ".join(some(np.array(each).tolist(), 12) for each in known if each)
            raise InputError(
                f"A level in {shown!r} was not seen in the fit; use one of {levels_seen}."
            ) from error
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
            f"different values ({some(labels.names())}). {how_to_read(labels.names())}. If they "
            f"are categories, write C({name}) or cast the column to pl.Categorical."
        )
    if labels.count == 1 and (declared or dtype in TEXT):
        raise InputError(f"The term {name!r} is constant, always {labels.names()[0]!r}; remove it.")
