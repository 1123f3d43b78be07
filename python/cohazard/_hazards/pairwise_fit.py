"""The result of a model for clusters of any size."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some
from cohazard._curves import reads
from cohazard._curves.surface import outcomes_of
from cohazard._hazards.joint_fit import JointFit
from cohazard._intake import Labels, Table
from cohazard._intake.expressions import key
from cohazard._models import Axis, Cohort, View
from cohazard._types import Column, Data
from cohazard.errors import InputError


@reads("part", "causes", quantity="survival")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairwiseCoxFit(JointFit):
    """The result of ``pairwise_cox``.

    Here ``part`` is a type or a pair of types, such as ``"f:m"``; without types it is the
    outcome's name for one member, and is left out for a pair. A profile gives ``x`` for both
    members, or ``x_1`` and ``x_2``, numbered as in ``pair_formula`` whatever the order in
    ``part``. ``at_risk`` counts a pair of one type in both orders.
    """

    _types: tuple[Column, Labels] | None

    def linear_predictor(self, data: Data = None) -> pl.DataFrame:
        """``x'β`` in each part, for each row of ``data``. A pair is no row of the fit's input."""
        if data is None:
            raise InputError("This fit's parts have rows of their own; give the rows in data=.")
        return super().linear_predictor(data)

    def _settable(self) -> list[str]:
        fixed = self._types and key(self._types[0])
        return [name for name in super()._settable() if name != fixed]

    def _averaged(self, view: View) -> Cohort:
        first = self._cohort.first_rows()
        members = self._cohort.take(first)
        kinds = self._types[1].take(first) if self._types else None
        assert members.cluster is not None
        codes = kinds.codes if kinds else np.zeros(members.table.rows, dtype=np.uint32)
        types = sorted(list(self._horizons).index(axis.outcome) for axis in view.axes)
        everyone = [np.arange(len(codes), dtype=np.uint32)]
        sides = _core.pairs_within(members.cluster, kinds) if types[1:] else everyone
        kept = (codes[sides[0]] == types[0]) & (codes[sides[-1]] == types[-1])
        rows, table = sides[0][kept], members.table.take(sides[0][kept])
        if types[1:]:
            tables = enumerate([table, members.table.take(sides[1][kept])], 1)
            columns = {f"{n}_{k}": own for k, side in tables for n, own in side.columns.items()}
            orders = {f"{n}_{k}": own for k in (1, 2) for n, own in table.orders.items()}
            table = Table({n: own.alias(n) for n, own in columns.items()}, len(rows), orders=orders)
        weights = None if members.weights is None else members.weights[rows]
        return Cohort(table, members.cluster.take(rows), weights)

    def _axes(self, part: str | None) -> list[Axis]:
        names, sets = list(self._horizons), self._model.sets()
        pairs = [types for types in sets if len(types) == 2]
        types = [] if part is None else [names.index(name) for name in outcomes_of(part, names)]
        types = pairs[0] if part is None and len(pairs) == 1 else types
        if sorted(types) not in sets:
            known = [":".join(names[k] for k in pair) for pair in pairs]
            raise InputError(
                f"part must be a type, or one of the pairs of types {some(known, 12)}."
            )
        numbers: list[int | None] = [1, 2] if types[0] <= types[-1] else [2, 1]
        numbers = numbers if types[1:] else [types[0] + 1 if len(names) == 2 else None]

        def given(k: int) -> dict[str, pl.Series]:
            return {key(self._types[0]): self._types[1].levels[0][k : k + 1]} if self._types else {}

        return [Axis(names[k], number, given(k)) for k, number in zip(types, numbers, strict=True)]
