"""One part of a hazard model, from its formula to the arrays of the fit and of a profile."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from cohazard import _core
from cohazard._checks import some, unknown
from cohazard._intake.formulas import Covariates, Design
from cohazard._intake.labels import Labels
from cohazard._intake.table import Table, as_list
from cohazard._specification import Varying
from cohazard._types import Column, Columns, Floats
from cohazard.errors import InputError

Piece: TypeAlias = tuple[int, list[float], float, list[tuple[float, float]]]
"""A stratum, the value of each term, the offset, and an interval of time on each axis or none."""
Exposure: TypeAlias = tuple[int, list[int], list[Piece]]
"""A part's position, the profile's axis for each of its outcomes, and its pieces."""


@dataclass(frozen=True)
class Hazard:
    """The arrays of one part, as the core reads them."""

    name: str
    outcomes: list[_core.Outcome]
    covariates: Covariates
    varying: list[tuple[str, Floats, Callable[..., Floats]]] = field(default_factory=list)
    strata: Labels | None = None
    cluster: Labels | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    ties: str = "breslow"

    def __post_init__(self) -> None:
        names = [term[0] for term in self.covariates] + [term[0] for term in self.varying]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Part {self.name!r} has the term {some(repeated)} twice.")


@dataclass(frozen=True)
class Part:
    """What is kept of a part's specification, to turn profiles into its terms."""

    name: str
    design: Design
    varying: tuple[Column, ...] = ()
    strata: Labels | None = None
    strata_columns: tuple[Column, ...] = ()
    offset: Column | None = None

    @property
    def columns(self) -> list[Column]:
        own = [*self.design.terms.columns, *self.varying, *self.strata_columns]
        return own + as_list(self.offset)

    def pieces(self, table: Table) -> list[Piece]:
        """One piece for each row, for all time."""
        columns = [values for _, values in self.design.apply(table)]
        columns += [table.numbers(column, "covariate") for column in self.varying]
        values = np.array(columns).reshape(len(columns), table.rows).T.tolist()
        strata = offsets = [0] * table.rows
        if self.strata is not None:
            strata = self.strata.find([table[c] for c in self.strata_columns], "stratum").tolist()
        if self.offset is not None:
            offsets = table.numbers(self.offset, "offset").tolist()
        return [(*each, []) for each in zip(strata, values, offsets, strict=True)]


def build_part(
    name: str,
    outcomes: list[_core.Outcome],
    table: Table,
    learned: tuple[Design, Covariates],
    varying: Sequence[Varying],
    *,
    strata: tuple[Columns | None, Labels | None],
    cluster: Labels | None,
    weights: Floats | None,
    offset: Column | None = None,
    ties: str = "breslow",
) -> tuple[Part, Hazard]:
    """``strata`` holds their columns, and their labels in ``table``."""
    (design, covariates), (strata_columns, groups) = learned, strata
    changing = [(t.name, table.numbers(t.column, "covariate"), t._values) for t in varying]
    offsets = None if offset is None else table.numbers(offset, "offset")
    hazard = Hazard(name, outcomes, covariates, changing, groups, cluster, weights, offsets, ties)
    columns, levels = tuple(term.column for term in varying), groups and groups.without_rows()
    return Part(name, design, columns, levels, tuple(as_list(strata_columns)), offset), hazard


def varying_terms(varying: Any) -> list[Varying]:
    terms = varying if isinstance(varying, list | tuple) else [] if varying is None else [varying]
    if not all(isinstance(term, Varying) for term in terms):
        raise InputError("varying must be Varying(column, function, name=...), or a list of those.")
    return list(terms)


def varying_by_part(terms: Sequence[Varying], axes: dict[str, int]) -> list[list[Varying]]:
    """``axes`` holds the number of outcomes of each part."""

    def belongs(term: Varying, part: str) -> bool:
        return term.part == part if term.part is not None else term._takes(axes[part])

    for term in terms:
        if term.part is not None and term.part not in axes:
            raise unknown("part", term.part, axes)
        if not any(belongs(term, part) for part in axes):
            raise InputError(
                f"The function of {term.name!r} suits no part: it must take one time for each "
                "outcome of a part."
            )
    return [[term for term in terms if belongs(term, part)] for part in axes]
