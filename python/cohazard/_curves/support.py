"""Warnings for values that the data support badly or not at all. The core does the judging."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohazard import _core
from cohazard._checks import FEW_EVENTS, warn
from cohazard._curves.long_form import Estimates, where
from cohazard._curves.request import Request
from cohazard._records import Stretch, Support
from cohazard._types import Floats
from cohazard.errors import AssumptionWarning, SmallSampleWarning, SupportWarning

_OF_ANY_FAILURE = ("survival", "restricted-mean", "first-given-second", "second-given-first")
OF_DOUBLES = ("incidence", "casewise", "risk-ratio", "cross-ratio", "reciprocal-cross-ratio")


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


def checked_support(source: _core.Source, request: Request) -> Support:
    support, at = source.support(request), request.at
    remedy = (
        "Ask for times within the data, or start the curve after the gap with start=."
        if at.shape[1] == 1
        else "Ask for earlier times. The hazard ratios do not rest on the gap."
    )
    if len(support.lost):
        warn(
            f"{support.gap}. The estimate is null in {where(at, support.lost)}, since it would "
            f"count the hazard there as zero. {remedy}",
            SupportWarning,
        )
    if len(support.doubtful):
        warn(
            f"{support.gap}. The estimate in {where(at, support.doubtful)} counts the hazard there "
            f"as zero, and so may be off by a tenth, which its error does not show. {remedy}",
            AssumptionWarning,
        )
    if support.gap is None or not support.gap.startswith(
        ("Nobody is at risk from", "Nobody is at risk before")
    ):
        warn_of_stretches(source.thin_stretches(support.start or request.start), at)
    return support


def warn_of_uneven_entry(source: _core.Source, request: Request, support: Support) -> None:
    """Each group's curve begins at its own first entry, so curves side by side may mislead."""
    entries = [first for first, _ in source.follow_up() if first == first]
    if request.start is not None or min(entries, default=0) == max(entries, default=0):
        return
    if len(source.support(replace(request, start=min(entries))).lost) > len(support.lost):
        warn(
            f"The groups first enter at times from {min(entries):.6g} to {max(entries):.6g}. Each "
            "curve is conditional on being free of every event at its own first entry, so they "
            f"cannot be compared as they stand. Give start={max(entries):.6g} or later.",
            AssumptionWarning,
        )


def warn_of_few_events(source: _core.Source, request: Request, support: Support) -> None:
    """A group with no events yet seems to have no error, and one with a few has too small a one."""
    at, start = request.at, support.start or request.start
    chosen = request.quantity not in _OF_ANY_FAILURE
    if not len(counts := source.failures(at, chosen)):
        return
    counts = counts.reshape(-1, len(at))
    if start is not None:
        counts = counts - source.failures(np.full((1, at.shape[1]), start), chosen)[:, None]
    few = (counts.min(axis=0) < FEW_EVENTS) & (counts.max(axis=0) > 0)
    if len(rows := np.setdiff1d(np.flatnonzero(few), support.lost)):
        warn(
            f"A group has under {FEW_EVENTS} events in {where(at, rows)}, so the limits are too "
            "narrow there. A rank test holds its size with so few.",
            SmallSampleWarning,
        )


def warn_of_no_events(request: Request, columns: Estimates) -> None:
    """Any curve is certain until its first event, but one that ends so says little."""
    at = request.at
    last = (at == at.max(axis=0)).all(axis=1) & (at > (request.start or 0)).all(axis=1)
    certain = (columns["std_error"] == 0) & (columns["at_risk"] > 0)
    if len(rows := np.flatnonzero(certain & np.resize(last, len(certain)))):
        warn(
            f"There is no event yet in {where(at, rows)}, so the limits have no width and mean "
            "nothing. With n at risk throughout, a risk of up to 3 / n is still plausible.",
            SmallSampleWarning,
        )


def warn_of_heaps(source: _core.Source, request: Request, columns: Estimates) -> None:
    shifts = np.abs(source.shift_by_heaps(request))
    if len(shifts) and len(rows := np.flatnonzero(shifts > columns["std_error"])):
        warn(
            f"Failures are heaped at a few times. If each happened somewhere in the step before "
            f"it was recorded, the area in {where(request.at, rows)} is off by up to "
            f"{shifts[rows].max():.3g}, more than its error. The curve is right at those times.",
            AssumptionWarning,
        )


def warn_of_no_doubles(source: _core.Source, request: Request, support: Support) -> None:
    """As ``warn_of_no_events``, for a measure that rests on the double failures."""
    at = request.at
    last = (at == at.max(axis=0)).all(axis=1) & (at > 0).all(axis=1)
    if len(counts := source.failures(at, True)):
        none = np.flatnonzero((counts == 0) & np.resize(last, len(counts)))
        if len(rows := np.setdiff1d(none, support.lost)):
            warn(
                f"There is no double failure yet in {where(at, rows)}, so the estimate and its "
                "limits mean nothing.",
                SmallSampleWarning,
            )


def warn_of_steps(request: Request, columns: Estimates, tied: float) -> None:
    """``exp(-Λ)`` lies above the product limit, by half of each squared step of the hazard."""
    estimate = columns["estimate"]
    of_risk = request.quantity == "breslow-incidence"
    survival = 1 - estimate if of_risk else estimate
    remedy = "product_limit=True" if of_risk else "ties='efron'"
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts = -np.log(survival) * survival * tied / 2
    if tied > 0.02 and len(rows := np.flatnonzero(shifts > 0.7 * columns["std_error"])):
        warn(
            f"The times are coarse: at a typical failure, {tied:.0%} of those at risk fail at "
            f"once. The risk in {where(request.at, rows)} is then too low, by up to about "
            f"{shifts[rows].max():.2g}. Use {remedy}.",
            AssumptionWarning,
        )
