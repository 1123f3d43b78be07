"""The nonparametric mean number of events."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce
from cohazard._curves import Curve, Inference, Multipliers, reads
from cohazard._intake import Frame, Roles, as_list, one_outcome
from cohazard._life_tables.ranks import RankOptions, expected, rank_test
from cohazard._life_tables.table import TableCurves
from cohazard._models.parts import Exposure
from cohazard._plots.style import Axes
from cohazard._recurrent.history import Recurrences, uses_history
from cohazard._report import Report, p_value
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Integers, Mask, Missing, Times
from cohazard.errors import EstimationError, InputError

MOST_TESTED = 50


@reads(quantity="mean")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanFunction(TableCurves):
    """The result of ``mean_function``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``. A
    ``quantity`` is the name of one of the first three methods.
    """

    _quantities: ClassVar[Sequence[str]] = ("mean", "area", "rate_while_alive")
    _rates: _core.HazardModel | None
    """If nobody dies: a rates model with no terms, whose strata are the groups."""

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        curve = self._curve(None, who)
        if self._rates is None or quantity != "mean":
            return replace(curve, renamed={"area": "mean-area"})
        groups = np.array(self._groups(who), dtype=np.uint32)
        source = self._rates.at(
            _core.Profiles.table(len(groups), [Exposure(0, [0], [], groups, None)])
        )
        return replace(
            curve, series=self._series(source, who), renamed={"mean": "cumulative-hazard"}
        )

    def mean(self, at: Times = None, **options: Unpack[Multipliers]) -> pl.DataFrame:
        """Each group's mean number of events by each time, by default each event time.

        With ``death``, those who die count with the events that they had. Without it, the options
        of ``Multipliers`` apply too.
        """
        return self._table(None, "mean", at, options)

    def area(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The area under the mean function, in which an early event counts for more."""
        return self._table(None, "area", until, options)

    def rate_while_alive(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The events per unit of time alive: the mean over the restricted mean survival.

        Time is counted from ``start``, or else from the group's first entry.
        """
        return self._table(None, "rate_while_alive", until, options)

    def test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The log-rank test that all groups have the same mean function. See ``RankOptions``.

        It allows for any dependence within a subject, and for death.
        """
        return rank_test(self._model, self._by, "mean", options)

    def equality_test(self, *groups: Any, **arguments: Any) -> pl.DataFrame:
        """The supremum test of two groups, as in ``CoxFit``. With no groups it is ``test()``."""
        return super().equality_test(*groups, **arguments) if groups or arguments else self.test()

    def expected(self) -> pl.DataFrame:
        """Each group's ``observed`` events, and those ``expected`` if the groups do not differ."""
        return expected(self._model, self._by, "mean")

    def joint_test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The test that the groups differ neither in their mean function nor in their survival.

        It joins ``test`` and the log-rank test of death, by their joint covariance.
        """
        if not sum(self._tally.get("deaths", ())):
            raise InputError("The joint test needs some deaths; fit with death=.")
        return rank_test(self._model, self._by, "joint", options)

    def plot(
        self,
        at: Times = None,
        *,
        at_risk: bool | Times = False,
        events: bool = False,
        ax: Axes | None = None,
        **options: Unpack[Multipliers],
    ) -> Axes:
        """Plot each group's mean function with its limits, and with ``band=True`` its band.

        ``at_risk`` and ``events`` add a table, as in ``KaplanMeier.plot``.
        """
        totals = self._totals(events, self._groups())
        return self._plot(None, "mean", at, options, ax, at_risk=at_risk, tallies=totals)

    def _report(self) -> Report:
        tested = []
        if self._by and 1 < self._by.count <= MOST_TESTED:
            with contextlib.suppress(EstimationError, InputError):
                [test] = self._model.rank_test("mean", 0, "null", (0, 0), False).tests
                tested.append(
                    f"Log-rank test of equal means: p {p_value(test and test.p_value, '= ')}."
                )
        return self._described({}, tested)


def _tally(rows: Recurrences, deaths: Mask | None) -> dict[str, Integers]:
    by = rows.options.by
    codes = by.codes if by else np.zeros(rows.table.rows, dtype=np.uint32)

    def subjects(chosen: Mask | slice) -> Integers:
        both = codes[chosen].astype(np.int64) * rows.subjects.count + rows.subjects.codes[chosen]
        both.sort()
        distinct = both[np.diff(both, prepend=-1) > 0]
        return np.bincount(distinct // rows.subjects.count, minlength=by.count if by else 1)

    events = np.bincount(codes[rows.followed.event], minlength=by.count if by else 1)
    tally = {"subjects": subjects(slice(None)), "events": events}
    return tally if deaths is None else tally | {"deaths": subjects(deaths)}


def mean_function(
    data: Data,
    outcome: Surv,
    *,
    subject: Columns,
    by: Columns | None = None,
    death: Column | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    missing: Missing = "drop",
) -> MeanFunction:
    """Estimate the mean number of recurrent events by each time, without covariates.

    The errors are robust to any dependence within a subject.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        subject: Identifies a subject.
        by: Groups with a function each.
        death: 1 or true in the last row of a subject who dies at its end. A recurrence at that very
            time counts. Without it, death is a censoring, and the mean is the Nelson-Aalen sum of
            the rates among the living.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
        strata: Makes ``test`` compare the groups within these strata. The curves ignore them.
        weights: Sampling weights.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    roles, frame, outcome = Roles.of(locals()), Frame.open(data), one_outcome(outcome)
    if uses_history(map(frame.bind, as_list(by))):
        raise InputError("Groups that depend on earlier events have no mean function.")
    rows = Recurrences.read_history(frame, outcome, roles, death=death)
    deaths = None if death is None else rows.deaths(death)
    table, groups = rows.history.table(rows.options, deaths), rows.options.by
    all_live = (deaths is None or not deaths.any()) and rows.followed.event.any()
    return MeanFunction(
        _title="Mean number of events" + " before death" * (deaths is not None),
        _model=table,
        _rates=rows.history.means(rows.options) if all_live else None,
        _by=groups and groups.without_rows(),
        _counts=rows.counts,
        _tally=_tally(rows, deaths),
        _notes=announce(table.notices()),
    )
