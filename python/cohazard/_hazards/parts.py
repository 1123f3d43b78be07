"""One part of a hazard model, from its formula to the arrays of the fit and of a profile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cohazard import _core
from cohazard._checks import some, unknown
from cohazard._formulas.aliases import Aliases, without
from cohazard._formulas.design import Covariates, Design, Heading
from cohazard._formulas.indicators import Coded, apart, stored
from cohazard._hazards.linked import Link, mean_column, mean_covariates, views
from cohazard._intake.columns import Table, as_list
from cohazard._intake.expressions import key
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.naming import named
from cohazard._intake.profiles import read_profiles
from cohazard._intake.units import Units
from cohazard._publication.census import Census
from cohazard._specification import Varying
from cohazard._types import Codes, Column, Columns, Floats, Mask
from cohazard.errors import InputError

KINDS = {1: "single", 2: "double", 3: "triple"}


@dataclass(frozen=True)
class Exposure:
    """One part's terms at some profiles, or at the pieces of one path."""

    part: int
    axes: list[int]
    """The profile's axis for each of the part's outcomes."""
    values: list[Floats]
    strata: Codes | None
    offset: Floats | None
    boxes: Sequence[Sequence[tuple[float, float]]] = ()
    """For each piece of a path, its interval of time on each axis."""

    def take(self, rows: Mask) -> Exposure:
        return replace(
            self,
            values=[column[rows] for column in self.values],
            strata=None if self.strata is None else self.strata[rows],
            offset=None if self.offset is None else self.offset[rows],
        )


class Changing(NamedTuple):
    """A term that varies with time."""

    name: str
    column: Floats
    function: Callable[..., Floats]


@dataclass(frozen=True)
class Hazard:
    """The arrays of one part, as the core reads them."""

    name: str
    outcomes: list[_core.Outcome]
    """Empty for recurrent events, whose one outcome comes from their history."""
    covariates: Covariates
    varying: list[Changing] = field(default_factory=list)
    strata: Labels | None = None
    cluster: Labels | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    ties: str = "breslow"
    may_be_empty: bool = False
    """Whether it may have no failures, if it has no terms."""
    factors: list[Coded] = field(default_factory=list)
    census: Census | None = None
    subject: Labels | None = None
    """Where the core needs to know whose the rows are."""
    matched: bool = False
    """Whether the strata are matched sets."""

    def __post_init__(self) -> None:
        names = [name for name, _ in self.covariates] + [term.name for term in self.varying]
        if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
            raise InputError(f"Part {self.name!r} has the term {some(repeated)} twice.")

    def for_core(self, dropped: Collection[str], takes_codes: bool) -> Hazard:
        """Without some columns, and with the stand-ins for indicators as codes or as columns."""
        kept = without(self.covariates, dropped)
        if self.varying or not takes_codes:
            return replace(self, covariates=stored(kept))
        plain, factors = apart(kept)
        return replace(self, covariates=plain, factors=factors)


@dataclass(frozen=True)
class Part:
    """What is kept of a part's specification, to turn profiles into its terms.

    A part has one *side* for each of its outcomes. See ``linked`` for how they are combined.
    """

    name: str
    design: Design
    sides: tuple[tuple[Column, ...], ...]
    """The columns that are read on each side."""
    varying: tuple[Column, ...] = ()
    strata: Labels | None = None
    strata_columns: tuple[tuple[Column, ...], ...] = ()
    """The stratum's columns on each side. If they are given once, the sides must agree."""
    offset: Column | None = None
    aliases: Aliases | None = None
    remedy: str = ""
    """For a part of some causes, a sentence on how to leave it without covariates."""
    ties: str = "breslow"

    def headings(self) -> list[Heading]:
        """A main effect that is the stratum counts as generated, if an interaction holds it too."""
        strata = {name for own in self.strata_columns for name in own if isinstance(name, str)}
        crossed = {
            f.name for term in self.design.terms.listed if term.factors[1:] for f in term.factors
        }
        return [
            replace(each, generated=True) if each.name in strata & crossed else each
            for each in self.design.headings
        ]

    def exposure(
        self, position: int, axes: list[int], sides: Sequence[Table]
    ) -> tuple[Exposure, Mask]:
        """The terms at each row of the sides, and which of those rows can be estimated."""
        rows, strata = sides[0].rows, self._strata(sides)
        seen = views(sides, [*self.design.terms.columns, *self.varying])
        columns = [values for _, values in mean_covariates([self.design.apply(v) for v in seen])]
        estimable = np.ones(rows, dtype=bool)
        if self.aliases is not None:
            codes = np.zeros(rows, dtype=np.int64) if strata is None else strata.astype(np.int64)
            estimable = self.aliases.estimable(np.array(columns).T, codes)
            columns = [each for each, kept in zip(columns, self.aliases.kept, strict=True) if kept]
        columns += [mean_column(seen, column) for column in self.varying]
        offset = None if self.offset is None else sides[0].numbers(self.offset, "offset")
        return Exposure(position, axes, columns, strata, offset), estimable

    def estimable(self, frame: Frame, count: int, values: Floats) -> Mask:
        """Which rows of a frame, with these columns of the design, need no null coefficient."""
        estimable = np.ones(count, dtype=bool)
        table, complete = read_profiles(
            frame, count, [c for own in self.strata_columns for c in own]
        )
        if self.aliases is not None and table.rows:
            strata = self._strata([table] * len(self.sides))
            estimable[complete] = self.aliases.estimable(
                values[complete], 0 if strata is None else strata
            )
        return estimable

    def _strata(self, sides: Sequence[Table]) -> Codes | None:
        if self.strata is None:
            return None
        if len(self.strata_columns) < len(sides) and len(views(sides, self.strata_columns[0])) > 1:
            raise InputError(
                "This model was fitted with one stratum for all outcomes of a subject."
            )
        columns = [
            side[c] for side, own in zip(sides, self.strata_columns, strict=False) for c in own
        ]
        return self.strata.find(columns, "stratum")


def _bound(part: Part, tables: Sequence[Table]) -> Part:
    """With the columns that its selectors chose in the data, which are those of any profile too."""

    def one(column: Column) -> Column:
        found = [table.bound[key(column)] for table in tables if key(column) in table.bound]
        return found[0] if len({*map(key, found)}) == 1 else column

    return replace(
        part,
        sides=tuple(tuple(map(one, own)) for own in part.sides),
        varying=tuple(map(one, part.varying)),
        strata_columns=tuple(tuple(map(one, own)) for own in part.strata_columns),
        offset=None if part.offset is None else one(part.offset),
    )


def build_part(
    name: str,
    outcomes: list[_core.Outcome],
    table: Table,
    learned: tuple[Design, Covariates],
    varying: Sequence[Varying],
    *,
    strata: tuple[Columns | None, Labels | None],
    units: Units,
    weights: Floats | None = None,
    offset: Column | None = None,
    ties: str = "breslow",
    census: Census | None = None,
) -> tuple[Part, Hazard]:
    """A part whose sides are all one table. ``strata`` holds their columns and their labels.

    By default the census is of the outcomes.
    """
    census = (census or Census.of(outcomes, weights)).by(units)
    (design, covariates), own, groups = learned, tuple(as_list(strata[0])), strata[1]
    changing = [Changing(t.name, table.numbers(t.column, "covariate"), t._values) for t in varying]
    offsets = None if offset is None else table.numbers(offset, "offset")
    hazard = Hazard(
        name,
        outcomes,
        covariates,
        changing,
        groups,
        units.clusters,
        weights,
        offsets,
        ties,
        census=census,
        matched=units.matched,
    )
    columns, levels = tuple(term.column for term in varying), groups and groups.without_rows()
    side = (*design.terms.columns, *columns, *own, *as_list(offset))
    part = Part(
        name, design, (side,) * max(len(outcomes), 1), columns, levels, (own,), offset, ties=ties
    )
    return _bound(part, [table]), hazard


def build_linked_part(
    name: str,
    outcomes: Sequence[_core.Outcome],
    link: Link,
    learned: tuple[Design, Covariates],
    varying: Sequence[Varying],
    *,
    strata: Sequence[Sequence[Column]],
    cluster: Labels,
    weights: Floats | None = None,
    **counting: Any,
) -> tuple[Part, Hazard]:
    """A part whose rows join a row of each table. ``cluster`` and ``weights`` are the first's.

    ``counting`` holds the fields of its ``Census`` that say who a row is.
    """
    (design, covariates), columns = learned, tuple(term.column for term in varying)
    seen = views(link.sides(columns), columns)
    changing = [
        Changing(term.name, mean_column(seen, term.column), term._values) for term in varying
    ]
    groups = link.labels(strata)
    hazard = Hazard(
        name,
        [outcome.select(rows) for outcome, rows in zip(outcomes, link.rows, strict=True)],
        covariates,
        changing,
        groups,
        cluster.take(link.rows[0]),
        None if weights is None else weights[link.rows[0]],
    )
    hazard = replace(hazard, census=replace(Census.of(hazard.outcomes, hazard.weights), **counting))
    read = link.needs([*design.terms.columns, *columns])
    sides = tuple((*own, *more) for own, more in zip(read, strata, strict=True))
    levels = groups and groups.without_rows()
    part = Part(name, design, sides, columns, levels, tuple(map(tuple, strata)))
    return _bound(part, link.tables), hazard


def varying_terms(varying: Any) -> list[Varying]:
    terms = varying if isinstance(varying, list | tuple) else [] if varying is None else [varying]
    if not all(isinstance(term, Varying) for term in terms):
        raise InputError("varying must be Varying(column, function, name=...), or a list of those.")
    return list(terms)


def varying_by_part(terms: Sequence[Varying], axes: dict[str, int]) -> list[list[Varying]]:
    """``axes`` holds the number of outcomes of each part."""

    def belongs(term: Varying, part: str) -> bool:
        return term.part == part if term.part is not None else term._takes(axes[part])

    terms = [t if t.part is None else replace(t, part=named(t.part, axes)) for t in terms]
    for term in terms:
        if term.part is not None and term.part not in axes:
            raise unknown("part", term.part, axes)
        if term.part is not None and not term._accepts(axes[term.part]):
            times = ", ".join(f"t{k + 1}" for k in range(axes[term.part]))
            raise InputError(f"In part {term.part!r}, {term.name!r} needs a function({times}).")
        if not any(belongs(term, part) for part in axes):
            raise InputError(
                f"The function of {term.name!r} suits no part: it must take one time for each "
                "outcome of a part."
            )
    return [[term for term in terms if belongs(term, part)] for part in axes]


def optional(built: tuple[Part, Hazard], remedy: str, absent: bool = False) -> tuple[Part, Hazard]:
    """Marks the part of one cause or two, which may have too few failures for any term."""
    advice = f" To fit it without covariates, give {remedy}." * bool(remedy)
    return replace(built[0], remedy=advice), replace(built[1], may_be_empty=absent or bool(remedy))
