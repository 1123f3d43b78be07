"""The subjects and the events of one part of a model, counted by level."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._formulas.variables import Variable
from cohazard._intake.labels import Labels
from cohazard._intake.sample import Followed, are_cut
from cohazard._types import Codes, Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Census:
    events: Mask | Integers | None
    """By row of the part."""
    present: Mask
    """The rows that count."""
    subjects: Codes | None = None
    """Each row's subject, unless each row is one. With ``sides``, by row of the members."""
    sides: Sequence[Codes] = ()
    """Where the part's rows are members or their pairs, the member's row on each side."""
    by_member: bool = False
    """Whether the design was learned from the members, and not from the part's own rows."""
    unit: str = "subjects"
    spells: tuple[Followed, Labels | None] | None = None
    """The rows' intervals and clusters, where a subject may have been cut into several rows."""

    @staticmethod
    def of(outcomes: Sequence[_core.Outcome], weights: Floats | None) -> Census:
        """A row has an event if it fails on all of the outcomes."""
        each = zip(*(own.status() for own in outcomes), strict=True)
        events, present = (functools.reduce(np.logical_and, own) for own in each)
        return Census(events, present if weights is None else present & (weights > 0))

    @staticmethod
    def of_rows(
        events: Mask | Integers, weights: Floats | None = None, subjects: Codes | None = None
    ) -> Census:
        return Census(
            events, np.ones(len(events), bool) if weights is None else weights > 0, subjects
        )

    @functools.cached_property
    def units(self) -> tuple[str, Integers | Codes | None]:
        """What is counted, and which of those each row belongs to."""
        if self.spells and self.subjects is None:
            return _units_of_spells(*self.spells)
        if not self.sides:
            return self.unit, self.subjects
        members = [own if self.subjects is None else self.subjects[own] for own in self.sides]
        low, high = np.minimum(members[0], members[-1]), np.maximum(members[0], members[-1])
        return "pairs" if len(members) > 1 else self.unit, low.astype(np.int64) << 32 | high

    def _levels(self, variables: Sequence[Variable]) -> Integers | None:
        """Each row's combination of levels, unless the two sides of some row differ in it."""
        codes = np.zeros(len(self.present), dtype=np.int64)
        for variable in variables:
            assert variable.rows is not None
            rows = variable.rows
            views = (
                [rows[own] for own in self.sides]
                if self.by_member
                else rows.reshape(-1, len(codes))
            )
            if any((own != views[0]).any() for own in views[1:]):
                return None
            codes = codes * len(variable.levels) + views[0]
        return codes

    def count(self, variables: Sequence[Variable]) -> tuple[Integers, Integers | None] | None:
        """The units and the events, with one axis for each variable's levels.

        A subject counts at each level that it passes through.
        """
        if (codes := self._levels(variables)) is None:
            return None
        shape, units = [len(own.levels) for own in variables], self.units[1]
        size = int(np.prod(shape))

        def distinct(rows: Mask) -> Integers:
            own = codes[rows]
            if units is not None:
                order = np.lexsort((units[rows], own))
                own, who = own[order], units[rows][order]
                own = own[np.append(True, (np.diff(own) != 0) | (who[1:] != who[:-1]))[: len(own)]]
            return np.bincount(own, minlength=size).reshape(shape)

        if self.events is None:
            return distinct(self.present), None
        if len(self.sides) > 1:
            # A pair is a row in each of its two orders.
            return distinct(self.present), distinct(self.present & (self.events > 0))
        events = np.bincount(codes, self.events * self.present, size).astype(np.int64)
        return distinct(self.present), events.reshape(shape)


def _units_of_spells(followed: Followed, clusters: Labels | None) -> tuple[str, Codes | None]:
    """Rows with an entry may be subjects or their pieces. The heading says only what is sure."""
    assert followed.entry is not None
    if clusters is None:
        whole = Labels(np.zeros(len(followed.time), dtype=np.uint32), (pl.Series([0]),))
        return "rows" if are_cut(followed, whole) else "subjects", None
    order = np.lexsort((followed.time, clusters.codes))
    same = clusters.codes[order[1:]] == clusters.codes[order[:-1]]
    entry, before = followed.entry[order[1:]][same], followed.time[order[:-1]][same]
    joined = np.isclose(entry, before, rtol=_core.TIE_TOLERANCE, atol=0)
    if (joined | (entry > before)).all():
        return ("subjects", clusters.codes) if 2 * joined.sum() >= len(joined) else ("rows", None)
    return ("clusters", clusters.codes) if are_cut(followed, clusters) else ("subjects", None)
