"""Warnings for assumptions that the data visibly break. The core does the checking."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

from cohazard import _core
from cohazard._checks import warn
from cohazard._records import Stretch
from cohazard._summary import Notes
from cohazard._types import Floats
from cohazard.errors import AssumptionWarning

_SHARED_ENTRY = (
    "If a pair is in the data only because it was free of both outcomes at that time, and the "
    "outcomes depend on each other, then the single failure hazards and every survival value and "
    "measure of dependence are biased. The double failure hazard is not. Keep those who had one "
    "outcome before entry, with that outcome missing; or estimate joint survival by "
    "joint_survival(method='path'), which allows for a common entry."
)


def check_outcomes(outcomes: Mapping[str, _core.Outcome], entry_matters: bool = True) -> Notes:
    """The outcomes hold one row for each subject."""
    notes, entry_named = Notes(), not entry_matters
    for (first, a), (second, b) in itertools.permutations(outcomes.items(), 2):
        if a.censors(b):
            notes.warn(
                f"A failure of {first!r} ends the follow-up of {second!r}, as death does. The "
                "method needs each outcome to be followed after the other's failure, so its joint "
                f"results are biased. Replace {second!r} by the first of the two events "
                f"('{second} or {first}'), or treat them as competing risks.",
                AssumptionWarning,
            )
        if not entry_named and a.shares_entry(b):
            entry_named = True
            notes.warn(
                f"{first!r} and {second!r} share their entry. {_SHARED_ENTRY}", AssumptionWarning
            )
    return notes


def check_members(*pair: _core.Outcome, all_paired: bool) -> Notes:
    """The outcomes hold one row for each pair. ``all_paired`` is false if many are alone."""
    notes, (first, second) = Notes(), pair
    if first.censors(second) or second.censors(first):
        notes.warn(
            "One member's failure ends the follow-up of the others. The method needs each member "
            "to be followed after another's failure, so its results are biased. Model the first "
            "failure in each cluster instead.",
            AssumptionWarning,
        )
    if all_paired and first.shares_entry(second):
        notes.warn(
            f"The members of a cluster share their entry. {_SHARED_ENTRY}", AssumptionWarning
        )
    return notes


def check_retention(outcome: _core.Outcome, removal: str) -> Notes:
    """For a model that keeps a row at risk after ``removal`` has ended its follow-up."""
    notes = Notes()
    if stretch := outcome.thin_stretch():
        notes.warn(
            f"From time {stretch.start:.6g} to {stretch.end:.6g} at most {stretch.at_risk} row(s) "
            f"are under observation, before more enter. {removal} there gets a huge weight. Begin "
            "follow-up later: raise the early entries, and drop the rows that end before then.",
            AssumptionWarning,
        )
    return notes


def warn_of_stretches(stretches: Sequence[Stretch | None], at: Floats) -> None:
    """``stretches`` holds the first thin stretch on each axis of the points ``at``."""
    for stretch, times in zip(stretches, at.T, strict=True):
        if stretch is not None and times.max() > stretch.start:
            who = f"at most {stretch.at_risk} row(s)" if stretch.at_risk else "nobody"
            return warn(
                f"From time {stretch.start:.6g} to {stretch.end:.6g} the curve has {who} at risk, "
                "before more enter. Failures there are missed or count for too much, and the "
                "errors do not show it. Every later value is affected, so start the curve after "
                "that stretch, with start=.",
                AssumptionWarning,
            )
    return None
