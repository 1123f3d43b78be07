"""One part of a model, from its formula to the arrays of the fit and of a profile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohazard import _core
from cohazard._checks import some, unknown
from cohazard._formulas import Covariates, Design, Terms
from cohazard._intake import Frame, Labels, Roles, Rows, Table, as_list, named
from cohazard._intake.expressions import key
from cohazard._intake.profiles import read_profiles
from cohazard._models.linked import Link, mean_column, mean_covariates, views
from cohazard._publication.census import Census
from cohazard._specification import Varying
from cohazard._types import Codes, Column, Floats, Integers, Mask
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
    axes: int
    function: Callable[..., Floats]


@dataclass(frozen=True, kw_only=True)
class Arrays:
    """The terms of one part by row, as the core reads them."""

    part: str
    columns: Covariates
    changing: Sequence[Changing]
    droppable: Sequence[str]
    """The columns that get a null row if they cannot be estimated. Any other is refused."""

    def __post_init__(self) -> None:
        names = [name for name, _ in self.columns] + [term.name for term in self.changing]
        if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
            raise InputError(f"Part {self.part!r} has the term {some(repeated)} twice.")


@dataclass(frozen=True, kw_only=True)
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
    aliases: _core.Aliases | None = None

    def droppable(self, aliased: str) -> list[str]:
        """A main effect that is the stratum counts as generated, if an interaction holds it too."""
        strata = {name for side in self.strata_columns for name in side if isinstance(name, str)}
        products = (term for term in self.design.terms.listed if term.factors[1:])
        crossed = strata & {factor.name for term in products for factor in term.factors}
        headings = self.design.headings
        return [h.name for h in headings if aliased == "drop" or h.generated or h.name in crossed]

    def exposure(
        self, position: int, axes: list[int], sides: Sequence[Table]
    ) -> tuple[Exposure, Mask]:
        """The terms at each row of the sides, and which of those rows can be estimated."""
        rows, strata = sides[0].rows, self._strata(sides)
        seen = views(sides, [*self.design.terms.columns, *self.varying])
        columns = [values for _, values in mean_covariates([self.design.apply(v) for v in seen])]
        estimable = np.ones(rows, dtype=bool)
        if self.aliases is not None:
            codes = np.zeros(rows, dtype=np.uint32) if strata is None else strata
            estimable = self.aliases.have_curves(np.array(columns).T, codes)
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
            codes = np.zeros(table.rows, dtype=np.uint32) if strata is None else strata
            estimable[complete] = self.aliases.estimable(values[complete], codes)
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


_NONE = Arrays(part="", columns=[], changing=[], droppable=[])


@dataclass(frozen=True, kw_only=True)
class Built:
    """A part that is ready to be fitted."""

    part: Part
    columns: Arrays = _NONE
    census: Census
    remedy: str = ""
    """For a part of some causes, the argument that leaves it without covariates."""

    @property
    def advice(self) -> str:
        return f" To fit it without covariates, give {self.remedy}." * bool(self.remedy)

    @staticmethod
    def on_table(
        name: str,
        table: Table,
        learned: tuple[Design, Covariates],
        roles: Roles,
        strata: Labels | None,
        census: Census,
        axes: int = 1,
    ) -> Built:
        """A part whose sides are all one table. ``roles`` holds its own varying terms alone."""
        (design, covariates), grouping = learned, tuple(as_list(roles.strata))
        varying = tuple(term.column for term in roles.varying)
        part = Part(
            name=name,
            design=design,
            sides=((*design.terms.columns, *varying, *grouping, *as_list(roles.offset)),) * axes,
            varying=varying,
            strata=strata and strata.without_rows(),
            strata_columns=(grouping,),
            offset=roles.offset,
        )
        return Built._of(_bound(part, [table]), covariates, roles, [table], census)

    @staticmethod
    def on_link(
        name: str,
        link: Link,
        learned: tuple[Design, Covariates],
        roles: Roles,
        strata: Sequence[Sequence[Column]],
        examples: Codes,
        census: Census,
    ) -> Built:
        """A part whose rows join a row of each table. ``examples`` holds one in each stratum."""
        (design, covariates), varying = learned, tuple(term.column for term in roles.varying)
        read = link.needs([*design.terms.columns, *varying])
        part = Part(
            name=name,
            design=design,
            sides=tuple((*terms, *more) for terms, more in zip(read, strata, strict=True)),
            varying=varying,
            strata=link.levels(strata, examples),
            strata_columns=tuple(map(tuple, strata)),
        )
        seen = views(link.sides(varying), varying)
        return Built._of(_bound(part, link.tables), covariates, roles, seen, census)

    @staticmethod
    def _of(
        part: Part, covariates: Covariates, roles: Roles, seen: Sequence[Table], census: Census
    ) -> Built:
        changing = [
            Changing(term.name, mean_column(seen, term.column), len(part.sides), term._values)
            for term in roles.varying
        ]
        columns = Arrays(
            part=part.name,
            columns=covariates,
            changing=changing,
            droppable=part.droppable(roles.aliased),
        )
        return Built(part=part, columns=columns, census=census)


def learn(
    rows: Rows, terms: Terms, compact: bool = False, chosen: Mask | None = None
) -> tuple[Design, Covariates]:
    """Knots and centres are learned from the spells, however those were cut into rows.

    ``chosen`` confines the design to some whole spells.
    """

    def heads() -> Integers | None:
        found = rows.units.heads(rows.table, rows.used)
        return found if found is None or chosen is None else (np.cumsum(chosen) - 1)[found[chosen]]

    table = rows.table if chosen is None else rows.table.take(np.flatnonzero(chosen))
    return Design.learn(terms, table, rows.roles.aliased, compact=compact, heads=heads)


def build(
    rows: Rows,
    name: str,
    learned: tuple[Design, Covariates],
    events: Mask | None = None,
    varying: Sequence[Varying] | None = None,
) -> Built:
    """A part of one outcome. By default it has all events and all varying terms."""
    varying = varying_by_part(rows.roles.varying, {name: 1})[0] if varying is None else varying
    census = Census.of_rows(rows.followed.event if events is None else events, rows.options.weights)
    census = replace(census, time=rows.followed.lengths())
    roles = replace(rows.roles, varying=varying)
    return Built.on_table(
        name, rows.table, learned, roles, rows.options.strata, census.by(rows.units)
    )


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
