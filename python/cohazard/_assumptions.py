"""Warnings for assumptions that the data visibly break. The core does the checking."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

from cohazard import _core
from cohazard._checks import FEW_EVENTS, Notes, some
from cohazard._formulas.design import Covariates, Heading
from cohazard._intake.grouping import Grouping
from cohazard._intake.sample import Followed
from cohazard._publication.census import Census
from cohazard.errors import AssumptionWarning, SmallSampleWarning

SIZE_TREND = 3.0
_SHARED_ENTRY = (
    "share their entry, or hardly any who enters late lacks one of the two. If a pair is in the "
    "data only because it was free of both outcomes at entry, and the "
    "outcomes depend on each other, then the single failure hazards and every survival value and "
    "measure of dependence are biased. The double failure hazard is not. Keep those who had one "
    "outcome before entry, with that outcome missing; or estimate joint survival by "
    "joint_survival(method='path'), which allows for a common entry."
)


def check_outcomes(
    outcomes: Mapping[str, _core.Outcome], *, entry: bool = True, alone: bool = True
) -> Notes:
    """The outcomes hold one row for each subject.

    The flags say whether a shared entry matters, and whether rows that lack an outcome do.
    """
    notes, entry_named = Notes(), not entry
    for (first, a), (second, b) in itertools.permutations(outcomes.items(), 2):
        if _core.failure_censors(a, b):
            notes.warn(
                f"A failure of {first!r} ends the follow-up of {second!r}, as death does. The "
                "method needs each outcome to be followed after the other's failure, so its joint "
                f"results are biased. Replace {second!r} by the first of the two events "
                f"('{second} or {first}'), or treat them as competing risks.",
                AssumptionWarning,
            )
        if not entry_named and _core.entry_is_shared(a, b):
            entry_named = True
            notes.warn(f"{first!r} and {second!r} {_SHARED_ENTRY}", AssumptionWarning)
        if alone and _core.lone_rows_differ(a, b):
            notes.warn(
                f"The rows that lack {second!r} have another hazard of {first!r} than those that "
                "have both. They count in the margin, so every joint result is biased. Drop them.",
                AssumptionWarning,
            )
    return notes


def check_members(*pair: _core.Outcome, all_paired: bool) -> Notes:
    """The outcomes hold one row for each pair. ``all_paired`` is false if many are alone."""
    notes, (first, second) = Notes(), pair
    if _core.failure_censors(first, second) or _core.failure_censors(second, first):
        notes.warn(
            "One member's failure ends the follow-up of the others. The method needs each member "
            "to be followed after another's failure, so its results are biased. Model the first "
            "failure in each cluster instead.",
            AssumptionWarning,
        )
    if all_paired and _core.entry_is_shared(first, second):
        notes.warn(f"The members of a cluster {_SHARED_ENTRY}", AssumptionWarning)
    return notes


def check_retention(outcome: _core.Outcome, removal: str) -> Notes:
    """For a model that keeps a row at risk after ``removal`` has ended its follow-up."""
    notes = Notes()
    if stretch := _core.first_thin_stretch(outcome):
        notes.warn(
            f"From time {stretch.start:.6g} to {stretch.end:.6g} at most {stretch.at_risk} row(s) "
            f"are under observation, before more enter. {removal} there gets a huge weight. Begin "
            "follow-up later: raise the early entries, and drop the rows that end before then.",
            AssumptionWarning,
        )
    return notes


def check_observation(
    spells: Followed,
    columns: Covariates,
    grouping: Grouping,
    reach: float,
    remedy: str,
) -> Notes:
    """For a model that needs censoring and entry to be independent of the ``columns``.

    ``grouping.by`` holds the strata within which it is needed. ``reach`` is about the bias, in
    standard errors, if a standard deviation of a column multiplies the censoring's hazard by e.
    """
    notes = Notes()
    if not (columns and reach):
        return notes
    # A smaller effect biases a coefficient by under half of its error, or by very little.
    least = max(0.03, 0.5 / reach)
    found = _core.uneven_observation(spells.ranked(), columns, grouping, least)
    each = [("censoring", found.censoring), ("entry", found.entry)]
    if named := [f"{what} on {some([columns[k][0] for k in own])}" for what, own in each if own]:
        notes.warn(
            f"Who is under observation depends on the covariates: the {' and the '.join(named)}. "
            f"This model assumes that it does not, so its results are biased. {remedy}.",
            AssumptionWarning,
        )
    return notes


def check_levels(
    notes: Notes, part: str, headings: Sequence[Heading], census: Census, noun: str
) -> None:
    """A factor or an indicator compares groups, each of which needs some events."""
    lone = dict.fromkeys(own.variables[0][0] for own in headings if len(own.variables) == 1)
    if scarce := [f"{own.name} = {level}" for own in lone for level in census.scarce_levels(own)]:
        notes.warn(
            f"In part {part!r}, {some(scarce)} has under {FEW_EVENTS} {noun}s, so the intervals "
            "and tests that compare it are rough. Merge it with another level if you can.",
            SmallSampleWarning,
        )


def check_size_trend(notes: Notes, trend: float, consequence: str) -> None:
    """``trend`` is the z statistic of the cluster's size as a further covariate."""
    if abs(trend) > SIZE_TREND:
        notes.warn(
            f"The members of large clusters have a {'higher' if trend > 0 else 'lower'} hazard "
            f"than those of small ones. {consequence}",
            AssumptionWarning,
        )
