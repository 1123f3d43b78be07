"""Joint survival without covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import Notes, choice
from cohazard._curves.request import Inference
from cohazard._curves.surface import quantity_of
from cohazard._empirical.groups import GroupSurfaces, tally
from cohazard._intake.columns import Table, as_list, check_constant, flat
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.points import lists_per_axis, per_axis
from cohazard._intake.sample import (
    Counts,
    Followed,
    are_durations,
    read_outcomes,
    read_sample,
    refuse_entry,
    several_outcomes,
)
from cohazard._intake.units import Units
from cohazard._plots.style import Axes
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Floats, Times
from cohazard.errors import InputError

METHODS = {
    "dabrowska": "Dabrowska",
    "volterra": "Volterra",
    "prentice-cai": "Prentice-Cai",
    "path": "Path",
    "van-der-laan": "van der Laan",
}


@dataclass(frozen=True, eq=False, repr=False)
class JointSurvival(GroupSurfaces):
    """The result of ``joint_survival``.

    Its methods return one row for each group and point. In each, ``at`` is a list of time tuples,
    ``part`` chooses some of the outcomes, as ``"first"`` or ``"first:second"``, and the other
    arguments are those of ``Inference``.
    """

    def survival(
        self, at: Times, *, part: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The probability of outliving every time of a point."""
        return self._surface(part).read("survival", at, options)

    def cumulative_hazard(
        self, at: Times, *, part: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard of failing on all of the outcomes."""
        return self._surface(part).read("cumulative_hazard", at, options)

    def cross_ratio(
        self, at: Times, *, part: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The average cross ratio from the origin to each point (Prentice and Zhao's 14)."""
        return self._surface(part).read("cross_ratio", at, options)

    def reciprocal_cross_ratio(
        self, at: Times, *, part: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """Fan's average reciprocal cross ratio, which is one over ``cross_ratio``."""
        return self._surface(part).read("reciprocal_cross_ratio", at, options)

    def concordance(
        self, at: Times, *, part: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The average concordance, a local Kendall's tau (Prentice and Zhao's 15)."""
        return self._surface(part).read("concordance", at, options)

    def conditional_probability(
        self,
        at: Times,
        *,
        given: str | None = None,
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The probability that one outcome occurs by its time, if ``given`` outlives its own.

        By default ``given`` is the second outcome, which gives ``P(T1 <= t1 | T2 > t2)``.
        """
        return self._surface(part).read("conditional_probability", at, options, given=given)

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``, for the method named by ``quantity``.

        A group is a value of the ``by`` column, or a tuple if there are several.
        """
        return self._both(first, second, part).read(quantity, at, options, contrast="difference")

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "survival",
        part: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``, with errors by default."""
        both = replace(self._both(first, second, part), bare=())
        return both.read(quantity, at, options, contrast="ratio")

    def equality_test(
        self,
        first: Any,
        second: Any,
        *,
        quantity: str = "survival",
        part: str | None = None,
        between: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that the surfaces of two groups are equal.

        ``between`` holds the near and the far corner of the region. By default it runs from the
        origin to the 99th percentile of each outcome's failure times.
        """
        both = self._both(first, second, part)
        return both.equality_test(quantity, between, {"draws": draws, "seed": seed})

    def curve_vcov(
        self, at: Times, *, quantity: str = "survival", part: str | None = None
    ) -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        return self._surface(part).vcov(quantity_of(quantity), at)

    def check_surface(self, until: Times = None, *, part: str | None = None) -> pl.DataFrame:
        """Report where a surface of two outcomes fails to be a survival function.

        The columns count and sum the cells of negative probability, count the steps at which
        survival rises, and give the largest such step, the lowest value and the grid examined.
        By default the region ends at the 99th percentile of each outcome's failure times.
        """
        return self._surface(part).shapes(until)

    def plot_surface(
        self,
        *,
        group: Any = None,
        quantity: str = "survival",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one group's surface as a heat map with contours, grey where nobody is at risk.

        ``until`` is where the axes end, and ``ax`` is the matplotlib axes to draw on.
        """
        return self._surface(part, None if group is None else [group]).heat_map(quantity, until, ax)

    def plot_slices(
        self,
        second: Times = None,
        *,
        quantity: str = "survival",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the surfaces against the first time, with the second fixed at each of ``second``."""
        return self._surface(part).slices(quantity, second, until, ax, options)

    def plot_dependence(
        self,
        *,
        measure: str = "cross_ratio",
        part: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot a measure of dependence, averaged up to ``(t, t)``, against ``t``."""
        return self._surface(part).dependence(measure, until, ax, options)


def _potential_censoring(table: Table, column: Column, outcome: Surv, followed: Followed) -> Floats:
    are_durations([table[column], table[outcome.time]])
    ends, slack = table.times(column, "censoring time"), 1 + _core.TIE_TOLERANCE
    table.refuse(
        (followed.time > ends * slack) | (~followed.event & (ends > followed.time * slack)),
        f"Column {table[column].name!r} (censoring time)",
        f"does not agree with {table[outcome.time].name!r}",
        "It must be the time itself for a censoring, and no earlier for a failure",
    )
    return ends


def _whole_pairs(
    frame: Frame,
    outcomes: Sequence[Surv],
    subject: Columns,
    used: Sequence[Columns | None],
    cluster: Columns | None,
    missing: str,
) -> tuple[Table, Counts, dict[str, Followed]]:
    """One row for each subject, from its start-stop rows."""
    table, counts = read_sample(
        frame, outcomes, used=used, identifiers=[subject, cluster], missing=missing, cut=True
    )
    ids, followed = table.labels(subject), {}
    for name, own in read_outcomes(table, outcomes).items():
        units = Units.of(table, own, ids, None)
        units.require_first_events(table)
        assert units.order is not None
        gaps = (units.order.previous >= 0) & ~units.order.directly
        table.refuse(gaps, f"The follow-up of {name!r}", "has a gap", "End it there")
        followed[name] = units.whole()
    for column in flat([*used, cluster]):
        check_constant(
            f"column {table[column].name!r}", [table], [ids], [table.labels(column).codes]
        )
    return table.take(np.unique(ids.codes, return_index=True)[1]), counts, followed


def joint_survival(
    data: Data,
    outcomes: Sequence[Surv],
    *,
    method: Literal["dabrowska", "volterra", "prentice-cai", "path", "van-der-laan"] = "dabrowska",
    by: Columns | None = None,
    weights: Column | None = None,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    start: Times = None,
    cuts: Times = None,
    censoring_times: Columns | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> JointSurvival:
    """Estimate the joint survival function of two or three outcomes, without covariates.

    Args:
        data: One row for each subject.
        outcomes: The outcomes. Dabrowska's and the Volterra estimator take two or three, and the
            others two.
        method: The estimator. The first three have Kaplan-Meier margins. ``"path"`` is for pairs
            that enter late and together, and is the only one that takes an entry.
            ``"van-der-laan"`` is the repaired NPMLE, which has no negative probabilities.
        by: Groups with a surface each.
        weights: Sampling weights.
        subject: For the path estimator, identifies a pair whose follow-up was cut into several
            rows, with no gap. An outcome is null in the rows after its end.
        cluster: Subjects that may depend on each other.
        start: For the path estimator, makes survival conditional on being free of both outcomes
            at this time.
        cuts: For van der Laan's estimator, the times that divide each axis: one list for both, or a
            pair of lists. The estimate ends at the last. By default they are quantiles of the
            failure times up to 95%, twice the cube root of the failures in number, and at most 60.
        censoring_times: For van der Laan's estimator, when follow-up would have ended, which must
            be known for a failure too. It is one column for both outcomes, or one for each.
        missing: Whether rows with missing values are dropped with a warning, or refused. A row
            that lacks one outcome stays in the other margins, with the first three methods.
    """
    title = METHODS[choice("method", method, [*METHODS])]
    path, repaired, ends = method == "path", method == "van-der-laan", as_list(censoring_times)
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 2 if path or repaired else 3)
    if not path:
        refuse_entry(outcomes, f"The {title} estimator")
        if start is not None:
            raise InputError("start= needs method='path'.")
    if not repaired and (ends or cuts is not None):
        raise InputError("cuts= and censoring_times= need method='van-der-laan'.")
    if repaired and len(ends) not in (1, 2):
        raise InputError(
            "Van der Laan's estimator needs censoring_times=, one column or two, with the time at "
            "which follow-up would have ended. If a failure's is unknown, use method='dabrowska'."
        )
    if subject is None:
        used = [by, weights, ends, *(own._columns for own in outcomes if path or repaired)]
        table, counts = read_sample(
            frame, outcomes, used=used, identifiers=[cluster], missing=missing
        )
        followed, grouping = (
            read_outcomes(table, outcomes),
            Grouping.read(table, by, cluster, weights),
        )
        remarks = Units.of(table, followed[outcomes[0].name], None, grouping.cluster).notes
    elif path:
        table, counts, followed = _whole_pairs(
            frame, outcomes, subject, [by, weights], cluster, missing
        )
        grouping, remarks = Grouping.read(table, by, cluster, weights), ()
    else:
        raise InputError("subject= needs method='path', since the others take no start-stop rows.")
    ranked = {name: each.ranked() for name, each in followed.items()}
    horizons = {name: each.horizon() for name, each in followed.items()}
    begins = None if start is None else per_axis(start, 1, "start", counts.in_days)[0]
    notes = Notes([*remarks, *check_outcomes(ranked, entry=not path)])
    entry = followed[outcomes[0].name].entry
    if begins is None and entry is not None and entry.min() > 0:
        notes.append(
            "Nobody is observed from the origin, so the margins and conditional probabilities are "
            "null without start=."
        )
    model: _core.PathSurvival | _core.JointSurvival
    if repaired:
        edges = None if cuts is None else lists_per_axis(cuts, "cuts", counts.in_days)
        censoring = [
            _potential_censoring(table, column, outcome, followed[outcome.name])
            for column, outcome in zip([ends[0], ends[-1]], outcomes, strict=True)
        ]
        model = _core.JointSurvival.repaired([*ranked.values()], censoring, edges, grouping)
        first, second = model.cuts() or []
        horizons = dict(
            zip(
                horizons,
                np.minimum([*horizons.values()], [first[-1], second[-1]]).tolist(),
                strict=True,
            )
        )
        notes.append(
            f"There are {len(first)} by {len(second)} cuts, and the estimate ends at "
            f"({first[-1]:.6g}, {second[-1]:.6g})."
        )
    elif path:
        model = _core.PathSurvival.fit([*ranked.values()], grouping)
    else:
        model = _core.JointSurvival.fit([*ranked.values()], method, grouping)
    return JointSurvival(
        model,
        f"Joint survival of {' and '.join(followed)}, {title} estimator"
        + ("" if begins is None else f", from {begins:g}"),
        horizons,
        grouping.by and grouping.by.without_rows(),
        counts,
        tally(grouping.by, {name: each.event for name, each in followed.items()}),
        notes,
        begins,
    )
