"""Joint survival without covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import choice
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._curves.surface import ALL, Surface, outcomes_of, quantity_of
from cohazard._curves.tables import keyed
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, group_heading, group_of
from cohazard._intake.sample import (
    Counts,
    read_outcomes,
    read_sample,
    refuse_entry,
    several_outcomes,
)
from cohazard._plots.style import Axes
from cohazard._report import Report, Reported, Section
from cohazard._specification import Surv
from cohazard._summary import describe_rows
from cohazard._types import Column, Columns, Data, Floats, Integers, Times


@dataclass(frozen=True, eq=False, repr=False)
class JointSurvival(Reported):
    """The result of ``joint_survival``.

    Its methods return one row for each group and point. In each, ``at`` is a list of time tuples,
    ``part`` chooses some of the outcomes, as ``"first"`` or ``"first:second"``, and the other
    arguments are those of ``Inference``.
    """

    _model: _core.JointSurvival
    _method: str
    _horizons: Mapping[str, float]
    _by: Labels | None
    _counts: Counts
    _tally: Mapping[str, Integers]
    """Rows and failures in each group."""
    _notes: Sequence[str]

    def _surface(self, part: str | None, chosen: Sequence[Any] | None = None) -> Surface:
        names, by = outcomes_of(part, list(self._horizons)), self._by
        groups = list(range(by.count if by else 1))
        groups = groups if chosen is None else [group_of(by, label) for label in chosen]
        source = self._model.surfaces([list(self._horizons).index(name) for name in names], groups)
        return Surface(
            Series.of_groups(source, by, groups),
            [self._counts.time_label(name) for name in names],
            self._counts.in_days,
            bare=ALL,
            outcomes=names,
            horizons=[self._horizons[name] for name in names],
        )

    def _both(self, first: Any, second: Any, part: str | None) -> Surface:
        both = self._surface(part, [first, second])
        return replace(both, series=replace(both.series, keys={}))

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

    def glance(self) -> pl.DataFrame:
        """One row for each group, with its rows and its failures of each kind."""
        return keyed(self._by.keys(range(self._by.count)) if self._by else {}, self._tally)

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

    def _report(self) -> Report:
        names = self._by.names() if self._by else ["all"]
        rows = [
            [name, *(f"{column[k]:,}" for column in self._tally.values())]
            for k, name in enumerate(names[:20])
        ]
        header = [
            group_heading(self._by),
            *(
                name.replace("events_", "events: ").replace("_fail", " fail")
                for name in self._tally
            ),
        ]
        title = (
            f"Joint survival of {' and '.join(self._horizons)}, {self._method.title()} estimator"
        )
        more = [f"{len(names) - 20:,} more groups are in glance()."] * (len(names) > 20)
        return Report(
            title, describe_rows(self._counts), header, [Section("", rows)], [*more, *self._notes]
        )


def joint_survival(
    data: Data,
    outcomes: Sequence[Surv],
    *,
    method: Literal["dabrowska", "volterra", "prentice-cai"] = "dabrowska",
    by: Columns | None = None,
    weights: Column | None = None,
    cluster: Columns | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> JointSurvival:
    """Estimate the joint survival function of two or three outcomes, without covariates.

    Args:
        data: One row for each subject.
        outcomes: The outcomes. The Prentice-Cai estimator takes two only.
        method: The estimator. All three have Kaplan-Meier margins.
        by: Groups with a surface each.
        weights: Sampling weights.
        cluster: Subjects that may depend on each other.
        missing: Whether rows with missing values are dropped with a warning, or refused. A row
            that lacks one outcome stays in the other margins.
    """
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 3)
    choice("method", method, ("dabrowska", "volterra", "prentice-cai"))
    refuse_entry(outcomes, "joint_survival")
    table, counts = read_sample(
        frame, outcomes, used=[by, weights], identifiers=cluster, missing=missing
    )
    followed = read_outcomes(table, outcomes)
    groups, ranked = table.labels_if(by), [each.ranked() for each in followed.values()]
    model = _core.JointSurvival.fit(
        ranked, method, groups, table.clusters(cluster), table.weights(weights)
    )
    failed = {f"events_{name}": each.event for name, each in followed.items()}
    failed[("double", "triple")[len(outcomes) - 2] + "_failures"] = np.all(
        [*failed.values()], axis=0
    )
    codes = groups.codes if groups else np.zeros(table.rows, dtype=np.uint32)
    rows = np.bincount(codes)
    tally = {name: np.bincount(codes[mask], minlength=len(rows)) for name, mask in failed.items()}
    horizons = {name: each.horizon() for name, each in followed.items()}
    notes = check_outcomes(dict(zip(followed, ranked, strict=True)))
    return JointSurvival(
        model,
        method,
        horizons,
        groups and groups.without_rows(),
        counts,
        {"rows": rows} | tally,
        notes,
    )
