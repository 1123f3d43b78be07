"""The text of a formula, read into terms and factors."""

import ast
import itertools
import keyword
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from cohazard._checks import some, unknown
from cohazard._formulas.code import Code
from cohazard._intake import named
from cohazard._types import Formula, Formulas
from cohazard.errors import InputError

_WORD = re.compile(r""""(?:\\.|[^"])*"|'(?:\\.|[^'])*'|`([^`]*)`|(\w+)""")
"""Some quoted text, a name in backticks, or a bare word."""


@dataclass(frozen=True)
class Factor:
    """What a term multiplies: a column, or the value of some code."""

    name: str
    """As the caller wrote it."""
    code: Code | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,) if self.code is None else self.code.columns


@dataclass(frozen=True)
class Term:
    factors: tuple[Factor, ...]
    scale: float = 1.0

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)


@dataclass(frozen=True)
class Terms:
    """A parsed formula."""

    listed: tuple[Term, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.listed for factor in term.factors))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def parse(formula: Formula, available: Collection[str]) -> Terms:
    """``available`` tells a column from a function of the same name."""
    if formula is None:
        formula = []
    if isinstance(formula, str):
        formula = formula.strip().removeprefix("~").strip()
        names = [name.strip() for name in formula.split("+") if formula not in ("", "1")]
        if not all(name.isidentifier() for name in names):
            return _parse_text(formula, available)
        formula = list(dict.fromkeys(names))
    if not isinstance(formula, list | tuple) or not all(isinstance(n, str) for n in formula):
        raise InputError(
            f"A formula here is text, such as 'age + sex', or a list of column names; "
            f"got {formula!r}."
        )
    return Terms(tuple(Term((Factor(name),)) for name in formula))


def formula_by_part(formula: Formulas, parts: Mapping[str, str]) -> list[Formula]:
    """``parts`` holds each part's kind, such as ``"double"``, which a mapping may name instead."""
    if not isinstance(formula, Mapping):
        return [formula] * len(parts)
    formula = {named(name, parts): entry for name, entry in formula.items()}
    for name in formula:
        if name not in parts and name not in parts.values():
            raise unknown("part", name, parts)
    if lacking := [part for part, kind in parts.items() if not {part, kind} & formula.keys()]:
        raise InputError(
            f"The formula has no entry for the part(s) {some(lacking)}; "
            "give '1' for a part with no covariates."
        )
    return [formula[part if part in formula else kind] for part, kind in parts.items()]


class _Aliases:
    """Stand-ins for the names that Python, or formulaic, would not read back as they are."""

    def __init__(self, text: str, available: Collection[str]) -> None:
        self._prefix = next(p for k in itertools.count() if (p := f"_q{k}_") not in text)
        self._available = available
        self.columns: dict[str, str] = {}
        self._written: dict[str, str] = {}
        self.text = _WORD.sub(self._replace, text)

    def _replace(self, match: re.Match[str]) -> str:
        quoted, bare = match.groups()
        name = bare if quoted is None else quoted
        if name is None:
            return match[0]
        changed = unicodedata.normalize("NFKC", name) != name
        if quoted is None and not (changed or (name == "lambda" and name in self._available)):
            return name
        if name.isidentifier() and not (changed or keyword.iskeyword(name)):
            return name
        known = {column: alias for alias, column in self.columns.items()}
        alias = known.get(name, f"{self._prefix}{len(known)}_")
        self.columns[alias], self._written[alias] = name, match[0]
        return alias

    def restore(self, text: str) -> str:
        return re.sub(rf"{self._prefix}\d+_", lambda match: self._written[match[0]], text)


def _parse_text(text: str, available: Collection[str]) -> Terms:
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula

    aliases = _Aliases(text, available)
    _check_spelling(aliases, available)
    try:
        parsed: Any = Parsed(aliases.text)
    except Exception as error:
        reason = aliases.restore(str(error).partition("\n")[0])
        raise InputError(
            f"The formula {text!r} cannot be read: {reason} A column whose name has spaces, or is "
            "a word of Python's, goes in backticks or in a list of columns."
        ) from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The formula {text!r} must be a right-hand side only, without '~' or '|'."
        )
    terms = []
    for term in parsed:
        factors, scale = [], 1.0
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                factors.append(Factor(aliases.columns.get(factor.expr, factor.expr)))
            elif factor.eval_method.value == "python":
                code = Code.read(factor.expr, aliases.columns, available)
                factors.append(Factor(aliases.restore(factor.expr), code))
            else:
                scale *= ast.literal_eval(factor.expr)
        # The baseline stands in for an intercept, whether the formula has one or not.
        if factors:
            terms.append(Term(tuple(factors), scale))
    return Terms(tuple(terms))


def _check_spelling(aliases: _Aliases, available: Collection[str]) -> None:
    """Refuse what would be read in another way than it was meant."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        tokens: list[Any] = list(tokenize(aliases.text))
    except FormulaicError:
        return  # The parser says what is wrong.
    if any(token.token == "." for token in tokens):
        raise InputError(f"'.' is not supported; name the terms, from {some(list(available), 12)}.")
    for base, power in itertools.pairwise(tokens):
        if power.token in ("**", "^") and base.kind.value in ("name", "python"):
            name = aliases.restore(base.token)
            raise InputError(
                f"In a formula, {name}{power.token}2 means {name} crossed with itself. "
                f"For a power, write I({name}**2)."
            )
