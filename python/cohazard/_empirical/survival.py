"""Joint survival without covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import polars as pl

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import choice
from cohazard._curves.request import Inference
from cohazard._curves.surface import quantity_of
from cohazard._empirical.groups import GroupSurfaces, tally
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.points import per_axis
from cohazard._intake.sample import read_outcomes, read_sample, refuse_entry, several_outcomes
from cohazard._plots.style import Axes
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Floats, Times
from cohazard.errors import InputError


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


def joint_survival(
    data: Data,
    outcomes: Sequence[Surv],
    *,
    method: Literal["dabrowska", "volterra", "prentice-cai", "path"] = "dabrowska",
    by: Columns | None = None,
    weights: Column | None = None,
    cluster: Columns | None = None,
    start: Times = None,
    missing: Literal["drop", "raise"] = "drop",
) -> JointSurvival:
    """Estimate the joint survival function of two or three outcomes, without covariates.

    Args:
        data: One row for each subject.
        outcomes: The outcomes. The Prentice-Cai and path estimators take two only.
        method: The estimator. The first three have Kaplan-Meier margins. ``"path"`` is for pairs
            that enter late and together, and is the only one that takes an entry.
        by: Groups with a surface each.
        weights: Sampling weights.
        cluster: Subjects that may depend on each other.
        start: For the path estimator, makes survival conditional on being free of both outcomes
            at this time.
        missing: Whether rows with missing values are dropped with a warning, or refused. A row
            that lacks one outcome stays in the other margins, except for the path estimator.
    """
    path = choice("method", method, ("dabrowska", "volterra", "prentice-cai", "path")) == "path"
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 2 if path else 3)
    if not path:
        refuse_entry(outcomes, f"The {method.title()} estimator")
        if start is not None:
            raise InputError("start= needs method='path'.")
    used = [by, weights, *(outcome._columns for outcome in outcomes if path)]
    table, counts = read_sample(frame, outcomes, used=used, identifiers=cluster, missing=missing)
    followed, grouping = read_outcomes(table, outcomes), Grouping.read(table, by, cluster, weights)
    ranked = {name: each.ranked() for name, each in followed.items()}
    begins = None if start is None else per_axis(start, 1, "start", counts.in_days)[0]
    notes, entry = check_outcomes(ranked, entry_matters=not path), followed[outcomes[0].name].entry
    if begins is None and entry is not None and entry.min() > 0:
        notes.append(
            "Nobody is observed from the origin, so the margins and conditional probabilities are "
            "null without start=."
        )
    return JointSurvival(
        _core.PathSurvival.fit([*ranked.values()], grouping)
        if path
        else _core.JointSurvival.fit([*ranked.values()], method, grouping),
        f"Joint survival of {' and '.join(followed)}, {method.title()} estimator"
        + ("" if begins is None else f", from {begins:g}"),
        {name: each.horizon() for name, each in followed.items()},
        grouping.by and grouping.by.without_rows(),
        counts,
        tally(grouping.by, {name: each.event for name, each in followed.items()}),
        notes,
        begins,
    )
