"""Joint survival without covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, choice
from cohazard._curves import Selection, reads
from cohazard._curves.surface import OF_CAUSES, QUANTITIES
from cohazard._empirical.surfaces import GroupSurfaces, tally
from cohazard._intake import Followed, Frame, Options, Roles, Units
from cohazard._intake.columns import Table, as_list
from cohazard._intake.points import lists_per_axis, per_axis
from cohazard._intake.sample import (
    are_durations,
    read_outcomes,
    read_sample,
    refuse_entry,
    several_outcomes,
)
from cohazard._intake.whole_pairs import whole_pairs
from cohazard._plots.style import Axes
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Floats, Missing, Times
from cohazard.errors import InputError

METHODS = {
    "dabrowska": "Dabrowska",
    "volterra": "Volterra",
    "prentice-cai": "Prentice-Cai",
    "path": "Path",
    "van-der-laan": "van der Laan",
}


@reads("part", quantity="survival")
class JointSurvival(GroupSurfaces):
    """The result of ``joint_survival``.

    Its methods return one row for each group and point. In each, ``at`` is a list of time tuples,
    ``part`` chooses some of the outcomes, as ``"first"`` or ``"first:second"``, and the other
    arguments are those of ``Inference``.
    """

    _quantities: ClassVar[Sequence[str]] = (*QUANTITIES, *OF_CAUSES)

    def survival(self, at: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """The probability of outliving every time of a point."""
        return self._table(None, "survival", at, options)

    def cumulative_hazard(self, at: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard of failing on all of the outcomes."""
        return self._table(None, "cumulative_hazard", at, options)

    def cross_ratio(self, at: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """The average cross ratio from the origin to each point (Prentice and Zhao's 14)."""
        return self._table(None, "cross_ratio", at, options)

    def reciprocal_cross_ratio(self, at: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """Fan's average reciprocal cross ratio, which is one over ``cross_ratio``."""
        return self._table(None, "reciprocal_cross_ratio", at, options)

    def concordance(self, at: Times, **options: Unpack[Selection]) -> pl.DataFrame:
        """The average concordance, a local Kendall's tau (Prentice and Zhao's 15)."""
        return self._table(None, "concordance", at, options)

    def conditional_probability(  # type: ignore[misc]
        self, at: Times, *, given: str | None = None, **options: Unpack[Selection]
    ) -> pl.DataFrame:
        """The probability that one outcome occurs by its time, if ``given`` outlives its own.

        By default ``given`` is the second outcome, which gives ``P(T1 <= t1 | T2 > t2)``.
        """
        return self._surface(options).conditional(given, at, self._others(options))

    def check_surface(self, until: Times = None, **selectors: Any) -> pl.DataFrame:
        """Report where a surface fails to be a survival function, as ``JointCoxFit`` does."""
        return self._surface(selectors).shapes(until)

    def plot_slices(
        self,
        second: Times = None,
        *,
        quantity: str = "survival",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot the surfaces against the first time, with the second fixed at each of ``second``."""
        quantity = self._quantity(quantity, options)
        return self._surface(options).slices(quantity, second, until, ax, self._others(options))

    def plot_dependence(
        self,
        *,
        measure: str = "cross_ratio",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot a measure of dependence, averaged up to ``(t, t)``, against ``t``."""
        return self._surface(options).dependence(measure, until, ax, self._others(options))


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


def _check_method(method: str, outcomes: Sequence[Surv], arguments: Mapping[str, Any]) -> None:
    ends = as_list(arguments["censoring_times"])
    if method != "path":
        refuse_entry(outcomes, f"The {METHODS[method]} estimator")
        if arguments["start"] is not None:
            raise InputError("start= needs method='path'.")
        if arguments["subject"] is not None:
            raise InputError(
                "subject= needs method='path', since the others take no start-stop rows."
            )
    if method != "van-der-laan" and (ends or arguments["cuts"] is not None):
        raise InputError("cuts= and censoring_times= need method='van-der-laan'.")
    if method == "van-der-laan" and len(ends) not in (1, 2):
        raise InputError(
            "Van der Laan's estimator needs censoring_times=, one column or two, with the time at "
            "which follow-up would have ended. If a failure's is unknown, use method='dabrowska'."
        )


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
    missing: Missing = "drop",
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
    roles, title = Roles.of(locals()), METHODS[choice("method", method, [*METHODS])]
    path, repaired, ends = method == "path", method == "van-der-laan", as_list(censoring_times)
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 2 if path or repaired else 3)
    _check_method(method, outcomes, locals())
    if subject is None:
        used = [*roles.used, ends, *(outcome._columns for outcome in outcomes if path or repaired)]
        table, counts = read_sample(
            frame, outcomes, used=used, identifiers=roles.ids, missing=missing
        )
        followed = read_outcomes(table, outcomes)
    else:
        table, counts, members = whole_pairs(frame, outcomes, roles)
        followed = {own.name: each.followed for own, each in zip(outcomes, members, strict=True)}
    options = replace(Options.read(table, roles), cluster=table.clusters(cluster))
    first = followed[outcomes[0].name]
    ranked = [each.ranked() for each in followed.values()]
    horizons = [each.horizon() for each in followed.values()]
    begins = None if start is None else per_axis(start, 1, "start", counts.in_days)[0]
    notes = announce(
        Units.read(table, first, None, options.cluster).core.notices() if subject is None else []
    )
    named = [*zip(followed, ranked, strict=True)]
    notes += announce(_core.joint_notices(named, "shared-entry" if path else "nothing"))
    if begins is None and first.entry is not None and first.entry.min() > 0:
        notes.append(
            "Nobody is observed from the origin, so the margins and conditional probabilities are "
            "null without start=."
        )
    model: _core.PathSurvival | _core.JointSurvival
    if repaired:
        edges = None if cuts is None else lists_per_axis(cuts, "cuts", counts.in_days)
        each = zip([ends[0], ends[-1]], outcomes, followed.values(), strict=True)
        model = _core.JointSurvival.repaired(
            ranked, [_potential_censoring(table, *side) for side in each], edges, options
        )
        one, other = model.cuts() or []
        horizons = np.minimum(horizons, [one[-1], other[-1]]).tolist()
        notes.append(
            f"There are {len(one)} by {len(other)} cuts, and the estimate ends at "
            f"({one[-1]:.6g}, {other[-1]:.6g})."
        )
    else:
        model = (
            _core.PathSurvival.fit(ranked, options)
            if path
            else _core.JointSurvival.fit(ranked, method, options)
        )
    title = f"Joint survival of {' and '.join(followed)}, {title} estimator"
    return JointSurvival(
        _model=model,
        _title=title if begins is None else f"{title}, from {begins:g}",
        _horizons=dict(zip(followed, horizons, strict=True)),
        _by=options.by and options.by.without_rows(),
        _counts=counts,
        _tally=tally(options.by, {name: each.event for name, each in followed.items()}),
        _notes=notes,
        _start=begins,
    )
