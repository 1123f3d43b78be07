"""The nonparametric mean number of events."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import Notes, choice
from cohazard._curves.curve import Curve
from cohazard._curves.long_form import keyed
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference, Multipliers
from cohazard._formulas.design import Design
from cohazard._hazards.fit import Fitted, summarize
from cohazard._hazards.parts import Hazard, Part
from cohazard._intake.columns import as_list
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._intake.sample import Counts, one_outcome
from cohazard._life_tables.ranks import RankOptions, Ranks
from cohazard._life_tables.shared import required, tallies
from cohazard._plots.curves import NAMES
from cohazard._plots.style import Axes
from cohazard._recurrent.death import read_deaths
from cohazard._recurrent.history import Recurrences, read_recurrences, uses_history
from cohazard._recurrent.rates import RecurrentCoxFit
from cohazard._report import Report, Reported, Section, p_value
from cohazard._specification import Surv
from cohazard._summary import CAUTION, check_clusters, describe_rows
from cohazard._types import Column, Columns, Data, Floats, Integers, Mask, Times
from cohazard.errors import EstimationError, InputError

MOST_TESTED = 50
_QUANTITIES = {"mean": "mean", "area": "mean-area", "rate_while_alive": "rate-while-alive"}


@dataclass(frozen=True, eq=False, repr=False)
class MeanFunction(Reported):
    """The result of ``mean_function``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``. A
    ``quantity`` is the name of one of the first three methods.
    """

    _table: _core.LifeTable
    _fit: RecurrentCoxFit | None
    """If nobody dies: a rates model with no terms, whose strata are the groups."""
    _name: str
    _by: Labels | None
    _counts: Counts
    _tally: Mapping[str, Integers]
    _notes: Sequence[str]

    def _keys(self) -> dict[str, pl.Series]:
        return self._by.keys(range(self._by.count)) if self._by else {}

    def _curve(self, quantity: str, pair: Sequence[Any] = ()) -> tuple[Curve, str]:
        """The curves of all groups or of a pair, and the core's name for the quantity."""
        name, by = _QUANTITIES[choice("quantity", quantity, list(_QUANTITIES))], self._by
        groups = [group_of(by, label) for label in pair] or list(range(by.count if by else 1))
        if self._fit is None or quantity != "mean":
            series = Series.of_groups(self._table.curves(groups, None), by, groups)
            curve = Curve(series, [self._counts.time_label(self._name)], self._counts.in_days)
        else:
            curve, name = self._fit._curve(by.keys(groups) if by else {}), "cumulative-hazard"
        keys = by.keys(groups) if by and not pair else {}
        series = replace(curve.series, keys=keys, stratum="group" if by else curve.series.stratum)
        return replace(curve, series=series), name

    def _read(
        self,
        quantity: str,
        at: Times,
        options: Mapping[str, Any],
        pair: Sequence[Any] = (),
        contrast: str | None = None,
    ) -> pl.DataFrame:
        curve, name = self._curve(quantity, pair)
        return curve.table(name, at if quantity == "mean" else required(at), options, contrast)

    def mean(self, at: Times = None, **options: Unpack[Multipliers]) -> pl.DataFrame:
        """Each group's mean number of events by each time, by default each event time.

        With ``death``, those who die count with the events that they had. Without it, the options
        of ``Multipliers`` apply too.
        """
        return self._read("mean", at, options)

    def area(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The area under the mean function, in which an early event counts for more."""
        return self._read("area", until, options)

    def rate_while_alive(self, until: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The events per unit of time alive: the mean over the restricted mean survival.

        Time is counted from ``start``, or else from the group's first entry.
        """
        return self._read("rate_while_alive", until, options)

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "mean",
        **options: Unpack[Multipliers],
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``."""
        return self._read(quantity, at, options, (first, second), "difference")

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "mean",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``."""
        return self._read(quantity, at, options, (first, second), "ratio")

    def curve_vcov(self, at: Times, *, quantity: str = "mean") -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        curve, name = self._curve(quantity)
        return curve.vcov(name, at)

    def test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The log-rank test that all groups have the same mean function. See ``RankOptions``.

        It allows for any dependence within a subject, and for death.
        """
        return Ranks(self._table, self._by, "mean").test(options)

    def equality_test(self) -> pl.DataFrame:
        """The same as ``test()``."""
        return self.test()

    def expected(self) -> pl.DataFrame:
        """Each group's ``observed`` events, and those ``expected`` if the groups do not differ."""
        return Ranks(self._table, self._by, "mean").expected()

    def joint_test(self, **options: Unpack[RankOptions]) -> pl.DataFrame:
        """The test that the groups differ neither in their mean function nor in their survival.

        It joins ``test`` and the log-rank test of death, by their joint covariance.
        """
        if not sum(self._tally.get("deaths", ())):
            raise InputError("The joint test needs some deaths; fit with death=.")
        return Ranks(self._table, self._by, "joint").test(options)

    def glance(self) -> pl.DataFrame:
        """One row for each group, with its subjects, its events and any deaths."""
        return keyed(self._keys(), self._tally)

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
        curve, name = self._curve("mean")
        totals = tallies(self._table, events, range(self._by.count if self._by else 1))
        return curve.plot(name, NAMES["mean"], at, options, ax, at_risk=at_risk, tallies=totals)

    def _report(self) -> Report:
        rows = [
            [name, *(f"{each[k]:,}" for each in self._tally.values())]
            for k, name in enumerate(self._by.names() if self._by else ["all"])
        ]
        tested = []
        if self._by and 1 < self._by.count <= MOST_TESTED:
            with contextlib.suppress(EstimationError, InputError):
                found = self._table.rank_test("mean", 0, "null", (0, 0), range(self._by.count))
                tested.append(
                    f"Log-rank test of equal means: p {p_value(found.test.p_value, '= ')}."
                )
        return Report(
            "Mean number of events" + " before death" * ("deaths" in self._tally),
            describe_rows(self._counts),
            [group_heading(self._by), *self._tally],
            [Section("", rows)],
            [*tested, *self._notes],
        )


def _as_rates(rows: Recurrences, grouping: Grouping, name: str) -> RecurrentCoxFit:
    by, model = grouping.by and grouping.by.without_rows(), rows.history.means(grouping)
    names = tuple(level.name for level in by.levels) if by else ()
    part = Part(name, Design(), (names,), (), by, (names,))
    summary = summarize(
        "", Fitted(model, (replace(part, name="mean"),), [Hazard("mean", [], [])], {}), rows.counts
    )
    return RecurrentCoxFit(
        summary, (part,), None, model, rows.followed.time, name, None, True, None
    )


def _tally(rows: Recurrences, by: Labels | None, deaths: Mask | None) -> dict[str, Integers]:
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
    weights: Column | None = None,
    missing: Literal["drop", "raise"] = "drop",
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
        weights: Sampling weights.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome = Frame.open(data), one_outcome(outcome)
    if uses_history(map(frame.bind, as_list(by))):
        raise InputError("Groups that depend on earlier events have no mean function.")
    rows = read_recurrences(
        frame, outcome, subject, [by, weights], missing, cluster=cluster, death=death
    )
    grouping = Grouping(rows.table.labels_if(by), rows.units.clusters, rows.table.weights(weights))
    deaths = None if death is None else read_deaths(rows, death)
    table, fit, notes = rows.history.table(grouping, deaths), None, Notes()
    if (deaths is not None and deaths.any()) or not rows.followed.event.any():
        check_clusters(notes, table.clusters(), remedy=CAUTION)
    else:
        fit = _as_rates(rows, grouping, outcome.name)
        notes += fit._summary.notes
    by_group, tally = grouping.by and grouping.by.without_rows(), _tally(rows, grouping.by, deaths)
    return MeanFunction(table, fit, outcome.name, by_group, rows.counts, tally, notes)
