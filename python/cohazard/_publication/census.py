"""The subjects and the events of one part of a model, counted by level."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cohazard._formulas.variables import Variable
from cohazard._intake import Units
from cohazard._types import Codes, Floats, Integers, Mask

FEW_EVENTS = 5
"""A level with fewer events is compared with a warning."""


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
    time: Floats | None = None
    """Each row's length of follow-up, where the part has one outcome."""
    sets: Mapping[str, int] = field(default_factory=dict)
    """With matched sets, how many inform each group of columns, and under ``""`` any."""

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
        if not self.sides:
            return self.unit, self.subjects
        members = [own if self.subjects is None else self.subjects[own] for own in self.sides]
        low, high = np.minimum(members[0], members[-1]), np.maximum(members[0], members[-1])
        return "pairs" if len(members) > 1 else self.unit, low.astype(np.int64) << 32 | high

    def take(self, rows: Mask) -> Census:
        """Of some rows, in a part with one outcome."""
        columns = {name: getattr(self, name) for name in ("events", "present", "subjects", "time")}
        return replace(self, **{n: each[rows] for n, each in columns.items() if each is not None})

    def by(self, units: Units) -> Census:
        """Counting the subjects of rows that may have been cut."""
        if units.reading.looks_cut and units.clusters and not self.sides:
            return replace(self, subjects=units.clusters.codes, unit="clusters")
        codes = units.subjects.codes if units.subjects else None
        return replace(self, subjects=codes, unit="rows" if units.reading.unsure else self.unit)

    def scarce_levels(self, variable: Variable) -> list[str]:
        """The levels that have rows, and under five events."""
        if self.events is None or variable.rows is None:
            return []
        failing = np.flatnonzero(self.events)
        if len(variable.rows) == len(self.present) and not self.sides:
            # Most variables have events to spare, which a few of those show.
            some = variable.rows[failing[:: len(failing) // 2000 + 1]]
            if np.bincount(some, minlength=len(variable.levels)).min() >= FEW_EVENTS:
                return []
        census = self if len(self.sides) > 1 else replace(self, subjects=None)
        units, events = census.count([variable]) or ((), ())
        each = zip(variable.levels, units, () if events is None else events, strict=False)
        return [level for level, size, count in each if size and count < FEW_EVENTS]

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

    def person_time(self, variables: Sequence[Variable]) -> Floats | None:
        if self.time is None or (codes := self._levels(variables)) is None:
            return None
        shape = [len(variable.levels) for variable in variables]
        lengths = np.where(self.present, self.time, 0)
        return np.bincount(codes, lengths, int(np.prod(shape))).astype(np.float64).reshape(shape)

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
