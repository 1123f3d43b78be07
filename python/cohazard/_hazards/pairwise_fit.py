"""The result of a model for clusters of any size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cohazard import _core
from cohazard._checks import some
from cohazard._curves.surface import outcomes_of
from cohazard._hazards.chosen import Chosen
from cohazard._hazards.joint_fit import JointFit
from cohazard._hazards.standardize import Cohort
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._intake.columns import Table
from cohazard._intake.expressions import key
from cohazard._intake.labels import Labels
from cohazard._types import Column, Profiles
from cohazard.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseCoxFit(JointFit):
    """The result of ``pairwise_cox``.

    Here ``part`` is a type or a pair of types, such as ``"f:m"``; without types it is the
    outcome's name for one member, and is left out for a pair. A profile gives ``x`` for both
    members, or ``x_1`` and ``x_2``, numbered as in ``pair_formula`` whatever the order in
    ``part``. ``at_risk`` counts a pair of one type in both orders.
    """

    _types: tuple[Column, Labels] | None
    _parts_of: Mapping[tuple[int, ...], Mapping[tuple[int, ...], int]]
    """For each type, and each pair of types that occurs, the position of each cause's part."""
    _members: Cohort
    _stand_ins: Mapping[tuple[tuple[int, ...], int], int]
    """For a pair of types and a single part, the part with the margin of the members of pairs."""

    def _fixed(self) -> list[str]:
        return [self._types[0]] if self._types and isinstance(self._types[0], str) else []

    def _averaged(self, chosen: Chosen) -> Cohort | None:
        members, kinds = self._members, self._types[1] if self._types else None
        if members.units:
            first = members.units.first_rows(np.arange(members.table.rows, dtype=np.uint32))
            members, kinds = members.take(first), kinds and kinds.take(first)
        assert members.cluster is not None
        codes = kinds.codes if kinds else np.zeros(members.table.rows, dtype=np.uint32)
        types = sorted(list(self._horizons).index(name) for name in chosen.outcomes)
        sides = (
            _core.pairs_within(members.cluster, kinds)
            if types[1:]
            else [np.arange(len(codes), dtype=np.uint32)]
        )
        kept = (codes[sides[0]] == types[0]) & (codes[sides[-1]] == types[-1])
        rows, table = sides[0][kept], members.table.take(sides[0][kept])
        if types[1:]:
            tables = enumerate([table, members.table.take(sides[1][kept])], 1)
            columns = {f"{n}_{k}": own for k, side in tables for n, own in side.columns.items()}
            orders = {f"{n}_{k}": own for k in (1, 2) for n, own in table.orders.items()}
            table = Table({n: own.alias(n) for n, own in columns.items()}, len(rows), orders=orders)
        weights = None if members.weights is None else members.weights[rows]
        return Cohort(table, members.cluster.take(rows), weights)

    def _outcomes(self, part: str | None) -> list[str]:
        names, pairs = list(self._horizons), [own for own in self._parts_of if len(own) == 2]
        if part is None and len(pairs) == 1:
            return [names[k] for k in pairs[0]]
        chosen = [] if part is None else outcomes_of(part, names)
        if tuple(sorted(map(names.index, chosen))) not in self._parts_of:
            known = [":".join(names[k] for k in own) for own in pairs]
            raise InputError(
                f"part must be a type, or one of the pairs of types {some(known, 12)}."
            )
        return chosen

    def _subjects(self, profiles: Profiles, chosen: Chosen) -> Subjects:
        axes = chosen.outcomes
        types = [list(self._horizons).index(name) for name in axes]
        pair = tuple(sorted(types))
        uses = [
            (self._stand_ins.get((pair, part), part), [axis], causes)
            for axis, own in enumerate(types)
            for causes, part in self._parts_of[own,].items()
        ]
        numbers = [types[0] + 1 if len(self._horizons) == 2 else None]
        if len(types) == 2:
            order = [0, 1] if types[0] <= types[1] else [1, 0]
            doubles = self._parts_of[tuple(sorted(types))]
            for causes, part in doubles.items():
                uses.append((part, order, causes))
                if causes[::-1] not in doubles:
                    uses.append((part, order[::-1], causes))
            numbers = [side + 1 for side in order]
        sides = [Axis(name, number) for name, number in zip(axes, numbers, strict=True)]
        if self._types is not None:
            column, labels = self._types
            sides = [
                replace(side, given={key(column): labels.levels[0][own : own + 1]})
                for side, own in zip(sides, types, strict=True)
            ]
        parts = (*self._parts, *(self._parts[part] for _, part in self._stand_ins))
        return read_subjects(profiles, parts, chosen.ordered(uses), sides)
