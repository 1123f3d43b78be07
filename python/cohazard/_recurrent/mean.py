"""The nonparametric mean number of events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard._curves.request import Multipliers
from cohazard._curves.tables import keyed
from cohazard._formulas.design import Design
from cohazard._hazards.fit import Fitted, summarize
from cohazard._hazards.parts import Hazard, Part
from cohazard._hypotheses import test_table
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._intake.sample import one_outcome
from cohazard._intake.table import as_list
from cohazard._plots.style import Axes
from cohazard._records import Test
from cohazard._recurrent.history import read_recurrences, uses_history
from cohazard._recurrent.rates import RecurrentCoxFit
from cohazard._report import Report, Reported, Section, p_value
from cohazard._specification import Surv
from cohazard._summary import describe_rows
from cohazard._types import Columns, Data, Integers, Times
from cohazard.errors import EstimationError, InputError

MOST_TESTED = 50


@dataclass(frozen=True, eq=False, repr=False)
class MeanFunction(Reported):
    """The result of ``mean_function``."""

    _fit: RecurrentCoxFit
    """A rates model with no terms, whose strata are the groups."""
    _by: Labels | None
    _tally: Mapping[str, Integers]
    _test: Test | None

    def _keys(self) -> dict[str, pl.Series]:
        return self._by.keys(range(self._by.count)) if self._by else {}

    def mean(self, at: Times = None, **options: Unpack[Multipliers]) -> pl.DataFrame:
        """Each group's mean number of events by each time, by default each event time.

        The options are those of ``Inference`` and ``Multipliers``.
        """
        keys, columns = self._keys(), self._fit.mean(self._keys(), at, **options).to_dict()
        group = columns.pop("profile")
        return keyed({name: key[group] for name, key in keys.items()}, columns)

    def difference(
        self, first: Any, second: Any, at: Times, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The mean function of the group ``first`` minus that of the group ``second``."""
        rows = [group_of(self._by, label) for label in (first, second)]
        sides = ({name: key[row : row + 1] for name, key in self._keys().items()} for row in rows)
        return self._fit.difference(next(sides), next(sides), at, **options)

    def equality_test(self) -> pl.DataFrame:
        """The robust log-rank test that all groups have the same mean function."""
        if self._by is None or not 1 < self._by.count <= MOST_TESTED:
            raise InputError(f"The test needs from 2 to {MOST_TESTED} groups; fit with by=.")
        if self._test is None:
            raise EstimationError("The groups have too few subjects or events to be compared.")
        return test_table([self._test])

    def glance(self) -> pl.DataFrame:
        """One row for each group, with its subjects and events."""
        return keyed(self._keys(), self._tally)

    def plot(
        self, at: Times = None, *, ax: Axes | None = None, **options: Unpack[Multipliers]
    ) -> Axes:
        """Plot each group's mean function with its limits, and with ``band=True`` its band."""
        return self._fit.plot_curves(self._keys(), at, ax=ax, **options)

    def _report(self) -> Report:
        names, summary = self._by.names() if self._by else ["all"], self._fit._summary
        rows = [
            [name, *(f"{each[k]:,}" for each in self._tally.values())]
            for k, name in enumerate(names)
        ]
        tested = (
            [f"Robust log-rank test of equal means: p {p_value(self._test.p_value, '= ')}."]
            if self._test
            else []
        )
        return Report(
            "Mean number of events",
            describe_rows(summary.counts),
            [group_heading(self._by), *self._tally],
            [Section("", rows)],
            [*tested, *summary.notes],
        )


def mean_function(
    data: Data,
    outcome: Surv,
    *,
    subject: Columns,
    by: Columns | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> MeanFunction:
    """Estimate the mean number of recurrent events by each time, without covariates.

    It is the Nelson-Aalen sum, with errors that are robust to any dependence within a subject.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        subject: Identifies a subject.
        by: Groups with a function each.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    outcome = one_outcome(outcome)
    if uses_history(as_list(by)):
        raise InputError("Groups that depend on earlier events have no mean function.")
    rows = read_recurrences(Frame.open(data), outcome, subject, [by], missing)
    groups = rows.table.labels_if(by)
    model, test = rows.history.means(groups, groups is not None and groups.count <= MOST_TESTED)
    codes = groups.codes if groups else np.zeros(rows.table.rows, dtype=np.uint32)
    members = np.unique(codes.astype(np.int64) * rows.subjects.count + rows.subjects.codes)
    subjects = np.bincount(members // rows.subjects.count)
    tally = {
        "subjects": subjects,
        "events": np.bincount(codes[rows.followed.event], minlength=len(subjects)),
    }
    levels = groups and groups.without_rows()
    names = tuple(level.name for level in levels.levels) if levels else ()
    part = Part(outcome.name, Design(), (names,), (), levels, (names,))
    summary = summarize(
        "", Fitted(model, (replace(part, name="mean"),), [Hazard("mean", [], [])], {}), rows.counts
    )
    fit = RecurrentCoxFit(
        summary, (part,), None, model, rows.followed.time, outcome.name, None, True, None
    )
    return MeanFunction(fit, levels, tally, test)
