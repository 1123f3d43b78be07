"""A formula with what it learned from the data, and the columns that it gives."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import within_limit
from cohazard._formulas.factors import Coding, Learned, Values, read_text
from cohazard._formulas.indicators import Indicator, is_wide
from cohazard._formulas.parsing import Factor, Term, Terms
from cohazard._formulas.variables import Variable
from cohazard._intake import Labels, Table
from cohazard._types import Floats, Integers
from cohazard.errors import InputError

Covariates: TypeAlias = list[tuple[str, Floats]]
_Scope: TypeAlias = tuple[Term, list[tuple[Factor, bool]]]
"""Some of a term's factors, each with whether it goes without its reference level."""


def check_width(width: float, rows: int, made: float | None = None, coded: int = 0) -> None:
    """Refuse a design that is too large, of which ``made`` columns are yet to be allocated.

    ``coded`` of its columns are never stored.
    """
    remedy = "use fewer levels, or make a column with many levels a stratum"
    within_limit("The number of design columns", width, _core.MAX_TERMS, remedy)
    cells = (width - coded) * rows
    within_limit("The design's rows times columns", cells, _core.MAX_TABLE_CELLS, remedy)
    _core.require_memory("the design", 8 * rows * ((width if made is None else made) - coded))


@dataclass(frozen=True)
class Heading:
    """What one column of a design is."""

    name: str
    term: str
    """The term of the formula that gave it."""
    group: str
    """The product of factors that it belongs to, such as ``"trt:type"``."""
    generated: bool
    """Whether a factor, an interaction or a spline made it."""
    implied: bool
    """Whether it is a lower-order effect that the formula does not name."""
    variables: tuple[tuple[Variable, int], ...] = ()
    """Its factors, each with which of its columns enters. Empty if a constant multiplies them."""


@dataclass(frozen=True)
class Block:
    """Every product of one column from each of some factors, the first factor fastest."""

    factors: tuple[tuple[Factor, Coding], ...]
    scale: float

    def places(self) -> list[tuple[int, ...]]:
        ranges = [range(len(coding.names)) for _, coding in reversed(self.factors)]
        return [places[::-1] for places in itertools.product(*ranges)]

    def names(self) -> list[str]:
        return [
            ":".join(coding.names[k] for (_, coding), k in zip(self.factors, places, strict=True))
            for places in self.places()
        ]

    def columns(self, values: Mapping[Factor, Values]) -> list[Floats]:
        def column(places: Sequence[int]) -> Floats:
            each = zip(self.factors, places, strict=True)
            parts = [coding.column(values[factor], k) for (factor, coding), k in each]
            product: Floats = functools.reduce(np.multiply, parts)
            return product if self.scale == 1 else product * self.scale

        return [column(places) for places in self.places()]

    def indicators(self, values: Mapping[Factor, Values]) -> list[Any]:
        """Stand-ins for the columns of a lone factor."""
        [(factor, coding)] = self.factors
        codes = values[factor]
        assert not isinstance(codes, Mapping)
        return [Indicator(codes, level) for level in coding.fields]


def _scopes(terms: Terms, learned: Mapping[Factor, Learned]) -> list[_Scope]:
    """Which factors of each term need all of their levels, by formulaic's rule.

    It is asked about two rows of stand-in columns, since the rule does not depend on the data.
    """
    spans = {factor: each.spans_intercept for factor, each in learned.items()}
    if not any(spans[f] for term in terms.listed if term.factors[1:] for f in term.factors):
        return [(term, [(f, spans[f]) for f in term.factors]) for term in terms.listed]
    import pandas as pd
    from formulaic import model_matrix

    alias = {factor: f"f{k}" for k, factor in enumerate(learned)}
    factor_of = {name: factor for factor, name in alias.items()}
    rows = pd.DataFrame({alias[f]: ["a", "b"] if spans[f] else [0.0, 1.0] for f in learned})
    written = {":".join(alias[f] for f in term.factors): term for term in terms.listed}
    matrix: Any = model_matrix(" + ".join(written), rows)
    return [
        (
            written[str(term)],
            [(factor_of[each.factor.expr], each.reduced) for each in scope.factors],
        )
        for term, scopes, _ in matrix.model_spec.structure[1:]
        for scope in scopes
    ]


def _learn(
    factor: Factor, table: Table, text: Mapping[str, Labels], heads: Integers | None
) -> tuple[Learned, Values]:
    if heads is None or factor.code is None:
        return Learned.learn(factor, table, text)
    is_head = heads == np.arange(table.rows)
    rows, spell = np.flatnonzero(is_head), (np.cumsum(is_head) - 1)[heads]
    own = {name: labels.take(rows) for name, labels in text.items()}
    learned, values = Learned.learn(factor, table.only(factor.columns).take(rows), own)
    if isinstance(values, Mapping):
        return learned, {name: column[spell] for name, column in values.items()}
    return learned, values[spell]


@dataclass(frozen=True)
class Design:
    """A formula with what it learned from the data: levels, knots and centres."""

    terms: Terms = field(default_factory=Terms)
    text: Mapping[str, Labels] = field(default_factory=dict)
    """The levels of each column of text."""
    learned: Mapping[Factor, Learned] = field(default_factory=dict)
    blocks: tuple[Block, ...] = ()
    headings: tuple[Heading, ...] = ()

    @staticmethod
    def learn(
        terms: Terms,
        table: Table,
        aliased: str = "raise",
        *,
        compact: bool = False,
        heads: Callable[[], Integers | None] = lambda: None,
    ) -> tuple[Design, Covariates]:
        """With ``compact``, the columns of a factor with many levels are ``Indicator`` objects.

        ``heads`` finds the first row of each row's spell. Knots and centres are learned from those,
        so that they do not depend on how the follow-up was cut.
        """
        codes = {f: f.code for f in terms.factors if f.code is not None}
        least = [[codes[f].least_width() for f in t.factors if f in codes] for t in terms.listed]
        # A spline's recursion holds about three times its own columns.
        splines = 3 * sum(code.least_width() for code in codes.values())
        check_width(sum(map(math.prod, least)), table.rows, splines)
        declared = {
            own[1] for code in codes.values() if (own := code.whole_column()) and own[0] == "C"
        }
        read = {name: read_text(name, table, name in declared) for name in terms.columns}
        text = {name: labels for name, labels in read.items() if labels is not None}
        learned, values, spells = {}, {}, heads() if codes else None
        for factor in terms.factors:
            learned[factor], values[factor] = _learn(factor, table, text, spells)
            if len(levels := learned[factor].level_names) == 1 and aliased != "drop":
                raise InputError(
                    f"The term {factor.name!r} is constant, always {levels[0]!r}; remove it."
                )
        scopes = _scopes(terms, learned)
        widths = [math.prod(learned[f].width(less) for f, less in own) for _, own in scopes]
        lone = sum(len(own) == 1 and learned[own[0][0]].levels is None for _, own in scopes)
        wide = [
            k
            for k, (term, own) in enumerate(scopes)
            if compact and term.scale == 1 and is_wide(widths[k], table.rows)
            if len(own) == 1 and learned[own[0][0]].has_indicators
        ]
        check_width(sum(widths), table.rows, sum(widths) - lone, sum(widths[k] for k in wide))
        blocks, headings = _arrange(scopes, learned)
        headings = _described(headings, blocks, learned, values, table)
        kept = {name: labels.without_rows() for name, labels in text.items()}
        design = Design(terms, kept, learned, blocks, headings)
        return design, design._columns(values, table.rows, wide)

    def _columns(
        self, values: Mapping[Factor, Values], rows: int, wide: Sequence[int] = ()
    ) -> Covariates:
        def of_block(place: int, block: Block) -> list[Floats]:
            if place in wide:
                return block.indicators(values)
            return (
                block.columns(values)
                if block.factors[0][0] in values
                else [np.zeros(rows)] * len(block.places())
            )

        with np.errstate(over="ignore"):
            columns = [column for own in enumerate(self.blocks) for column in of_block(*own)]
        return [(each.name, column) for each, column in zip(self.headings, columns, strict=True)]

    def apply(self, table: Table, partly: bool = False) -> Covariates:
        """The columns at some profiles. With ``partly``, a term that has no values is zero."""
        wanted = {f for f in self.learned if not partly or any(c in table for c in f.columns)}
        for block in self.blocks if partly else ():
            factors = [factor for factor, _ in block.factors]
            lacking = [c for factor in factors for c in factor.columns if c not in table]
            if lacking and wanted.intersection(factors):
                name = ":".join(factor.name for factor in factors)
                raise InputError(f"The term {name!r} also needs a value for {lacking[0]!r}.")
        for factor in (factor for factor in self.learned if factor in wanted):
            if factor.code is not None and not factor.code.by_row():
                raise InputError(
                    f"The term {factor.name!r} compares a row with the others, as a mean or a "
                    "median does, or calls a function that is not known to work row by row. So it "
                    "cannot be read at a profile. Use center(x) or scale(x), or make that term a "
                    "column of the data."
                )
        check_width(len(self.headings), table.rows)
        values = {
            factor: each.values(table, self.text)
            for factor, each in self.learned.items()
            if factor in wanted
        }
        return self._columns(values, table.rows)


def _arrange(
    scopes: Sequence[_Scope],
    learned: Mapping[Factor, Learned],
    quoted: frozenset[str] = frozenset(),
) -> tuple[tuple[Block, ...], tuple[Heading, ...]]:
    """A column whose own name is also that of a generated one is shown in backticks."""

    def shown(factor: Factor) -> str:
        return f"`{factor.name}`" if factor.code is None and factor.name in quoted else factor.name

    blocks, headings = [], []
    for term, own in scopes:
        codings = tuple((f, learned[f].coding(reduced, shown(f))) for f, reduced in own)
        blocks.append(Block(codings, term.scale))
        whole, group = [":".join(map(shown, each)) for each in (term.factors, [f for f, _ in own])]
        generated = len(term.factors) > 1 or learned[own[0][0]].fields != (None,)
        implied = len(own) < len(term.factors)
        headings += [Heading(name, whole, group, generated, implied) for name in blocks[-1].names()]
    repeated = [name for name, count in Counter(h.name for h in headings).items() if count > 1]
    odd = {f.name for f in learned if not f.name.isidentifier() and f.code is None}
    if (clashing := {name for name in odd if any(name in each for each in repeated)}) - quoted:
        return _arrange(scopes, learned, quoted | clashing)
    return tuple(blocks), tuple(headings)


def _described(
    headings: Sequence[Heading],
    blocks: Sequence[Block],
    learned: Mapping[Factor, Learned],
    values: Mapping[Factor, Values],
    table: Table,
) -> tuple[Heading, ...]:
    """The headings with their variables."""

    def variable(factor: Factor, coding: Coding) -> Variable:
        boolean = factor.code is None and table[factor.name].dtype == pl.Boolean
        return Variable.of(learned[factor], coding, values[factor], boolean)

    found = []
    for block in blocks:
        own = [variable(*each) for each in block.factors]
        found += [
            (*zip(own, places, strict=True),) * (block.scale == 1) for places in block.places()
        ]
    return tuple(replace(own, variables=each) for own, each in zip(headings, found, strict=True))


def as_matrix(covariates: Covariates, rows: int) -> Floats:
    """One row for each row of the data."""
    return np.array([values for _, values in covariates]).reshape(len(covariates), rows).T
