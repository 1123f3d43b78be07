"""Which groups of a joint incidence hold identical twins, and which hold fraternal ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import some, unknown, warn
from cohazard._intake.labels import Labels, encode
from cohazard._report import counted
from cohazard._types import Integers
from cohazard.errors import InputError, MissingDataWarning

_USUAL = (("mz", "identical", "monozygotic"), ("dz", "fraternal", "dizygotic"))


def _kind(level: pl.Series, label: Any, usual: tuple[str, ...]) -> list[bool]:
    """Which groups have a label, or without one any of the usual names."""
    if label is None:
        return [str(value).casefold() in usual for value in level]
    own = encode([level])
    try:
        return list(own.codes == own.group(label))
    except InputError:
        return [False] * len(level)


def zygosity_columns(by: Labels | None, labels: tuple[Any, Any] = (None, None)) -> list[str]:
    """The columns of ``by`` that hold both kinds of twins."""
    kinds = [*zip(labels, _USUAL, strict=True)]
    levels = by.levels if by else ()
    return [level.name for level in levels if all(any(_kind(level, *kind)) for kind in kinds)]


def apart_from(by: Labels, column: str) -> Labels:
    """Each group's stratum: its values in the other columns."""
    if column not in (names := [level.name for level in by.levels]):
        raise unknown("by= column", column, names)
    others = [level for level in by.levels if level.name != column]
    if not others:
        return Labels(np.zeros(by.count, dtype=np.uint32), ())
    return encode(
        others,
        [level.unique(maintain_order=True) for level in others[:1]] + [None] * len(others[1:]),
    )


def members_of(strata: Labels) -> list[list[int]]:
    """The groups in each stratum."""
    return [np.flatnonzero(strata.codes == k).tolist() for k in np.unique(strata.codes)]


@dataclass(frozen=True)
class Twins:
    """The strata that have both kinds."""

    strata: Labels
    groups: dict[int, tuple[int, int]]
    """By stratum, its identical and its fraternal group."""

    @staticmethod
    def find(
        by: Labels | None, labels: tuple[Any, Any], column: str | None, rows: Integers
    ) -> Twins:
        """``rows`` holds each group's size, for the count of what is left out."""
        if by is None:
            raise InputError("This compares two kinds of twins; fit with by= their zygosity.")
        found = [name for name in zygosity_columns(by, labels) if column in (None, name)]
        if len(found) > 1:
            raise InputError(f"The columns {some(found)} hold those labels; choose with zygosity=.")
        strata = apart_from(by, column or [*found, by.levels[0].name][0])
        if not found:
            raise InputError(
                "identical= and fraternal= must be two values of one by= column. The groups are "
                f"{some(by.names(), 12)}."
            )
        level = next(level for level in by.levels if level.name == found[0])
        kinds = [np.flatnonzero(_kind(level, *kind)) for kind in zip(labels, _USUAL, strict=True)]
        first, second = ({int(strata.codes[k]): int(k) for k in kind} for kind in kinds)
        groups = {k: (first[k], second[k]) for k in sorted(first.keys() & second.keys())}
        if first == second:
            raise InputError("identical= and fraternal= must be different groups.")
        if not groups:
            raise InputError("No combination of the other by= columns has both kinds of twins.")
        if left := sorted({*range(by.count)}.difference(*groups.values())):
            count, names = counted(int(rows[left].sum()), "pair"), [by.names()[k] for k in left]
            warn(
                f"Left out: {count} of another zygosity, or with no twins of the other kind beside "
                f"them, in {some(names)}.",
                MissingDataWarning,
            )
        return Twins(strata, groups)

    def keys(self, repeats: int) -> dict[str, pl.Series]:
        """The columns that name the strata, each for so many rows."""
        return self.strata.keys(np.repeat([*self.groups], repeats).tolist())

    def titles(self) -> list[str]:
        return [self.strata.describe(stratum) for stratum in self.groups]
