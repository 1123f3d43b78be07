"""The result of ``cumulative_incidence``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import polars as pl

from cohazard._curves import Selection, reads
from cohazard._curves.groups import Only
from cohazard._curves.long_form import under_causes
from cohazard._intake import one_cause
from cohazard._intake.labels import Labels, group_of
from cohazard._life_tables.ranks import RankOptions, expected, rank_test
from cohazard._life_tables.table import LifeTable
from cohazard._plots.style import Axes
from cohazard._types import Times


@reads("cause", quantity="incidence")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CumulativeIncidence(LifeTable):
    """The result of ``cumulative_incidence``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``.
    Leaving out ``cause`` gives every cause within each group, with the column ``cause``.
    """

    _quantities: ClassVar[Sequence[str]] = ("incidence", *LifeTable._quantities)
    _causes: Labels

    def _competing(self) -> Labels:
        return self._causes

    def incidence(self, at: Times = None, **options: Unpack[Selection]) -> pl.DataFrame:
        """The chance of having failed of a cause, by default at each group's failure times."""
        return self._table(None, "incidence", at, options)

    def _ranked(self, cause: Any, read: Callable[[int], pl.DataFrame]) -> pl.DataFrame:
        if cause is not None:
            return read(one_cause(self._causes, cause))
        return under_causes({k: read(k) for k in range(self._causes.count)}, self._causes)

    def test(self, cause: Any = None, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """Gray's test that a cause has the same incidence in all groups, within any ``strata``.

        Each group may have its own censoring, and the test begins once all have begun to enter.
        See ``RankOptions``.
        """
        return self._ranked(
            cause, lambda k: rank_test(self._model, self._by, "incidence", options, k)
        )

    def expected(self, cause: Any = None) -> pl.DataFrame:
        """Each group's ``observed`` events of a cause, and those ``expected`` by Gray's test."""
        return self._ranked(cause, lambda k: expected(self._model, self._by, "incidence", k))

    def plot_stacked(
        self,
        group: Any = None,
        *,
        at_risk: bool | Times = True,
        events: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one group's incidences. What lies above them is survival."""
        groups = [group_of(self._by, group)] if self._by or group is not None else [0]
        return self._stacked(Only(groups), {}, at_risk, ax, self._totals(events, groups))
