"""The specification of the cause-specific cross ratio."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._association.result import CauseCrossRatio
from cohazard._assumptions import check_outcomes
from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import warn, whole
from cohazard._intake.causes import cause_column, warn_of_no_censoring
from cohazard._intake.columns import Table
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, encode, stack, warn_of_stray_labels
from cohazard._intake.points import lists_per_axis
from cohazard._intake.sample import Followed, read_sample, refuse_entry, require_events
from cohazard._specification import Competing, Surv
from cohazard._types import Codes, Columns, Data, Floats, Times
from cohazard.errors import AssumptionWarning, InputError, UndefinedEstimateWarning


def _read_bins(cuts: Times, quantiles: Any, in_days: bool) -> tuple[bool, list[list[float]]]:
    if quantiles is None:
        return False, lists_per_axis([] if cuts is None else cuts, "cuts", in_days)
    if cuts is not None:
        raise InputError("Give cuts or quantiles, not both.")
    if isinstance(quantiles, int | np.integer):
        quantiles = np.arange(1, whole("quantiles", quantiles, 1, 100)) / quantiles
    return True, lists_per_axis(quantiles, "quantiles", False)


def _read_causes(table: Table, outcomes: Sequence[Surv | Competing]) -> Labels:
    """The causes of the first members, and then of the second."""
    columns = [
        cause_column(table, each)
        if isinstance(each, Competing)
        else pl.Series("event", table.events(each.event).astype(np.int64))
        for each in outcomes
    ]
    return encode([stack([c.cast(pl.Int8) if c.dtype == pl.Boolean else c for c in columns])])


def _code_of(cause: object, labels: Labels) -> int:
    """A cause's position, or -1 if no row has it."""
    try:
        return labels.group(cause, "cause")
    except InputError:
        return -1


def _check_censoring(table: Table, outcomes: Sequence[Surv | Competing], labels: Labels) -> None:
    """A member may lack the code 0 if the other has it, and all of this one's codes too."""
    held = [np.flatnonzero(np.bincount(own)) for own in np.split(labels.codes, 2)]
    for outcome, own, other in zip(outcomes, held, held[::-1], strict=True):
        if not isinstance(outcome, Competing) or outcome.censored is None:
            continue
        if outcome.censored != 0:
            labels.group(outcome.censored, "censoring code")
        elif (zero := _code_of(0, labels)) not in own and not {zero, *own} <= {*other}:
            warn_of_no_censoring(labels.levels[0][own].alias(table[outcome.cause].name))


def _sample(members: Sequence[tuple[Floats, Codes]]) -> list[tuple[Floats, Codes]]:
    """Enough pairs to check an assumption on, which are quick to sort."""
    step = len(members[0][0]) // 50_000 + 1
    return [(time[::step], cause[::step]) for time, cause in members]


def _check_ties(
    fit: _core.CauseCrossRatioFit, members: Sequence[tuple[Floats, Codes]], causes: Sequence[int]
) -> None:
    """Tied pairings are left out, which moves a log ratio away from zero by about their share."""
    each = zip(members, causes, strict=True)
    failures = (Followed(None, time, own == cause).ranked() for (time, own), cause in each)
    if (share := np.mean([_core.tied_share(own, None).mean for own in failures])) > 0.02:
        found = fit.estimates("log", None, 0.95, False)
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = share * np.abs(np.log(found["estimate"])) * found["estimate"]
        if (shift > 0.7 * found["std_error"]).any():
            warn(
                f"The times are coarse: at a typical failure, {share:.0%} of those at risk fail at "
                "once. Tied pairings are left out, so the ratio is further from one than on finer "
                "times, by about as much as its error or more.",
                AssumptionWarning,
            )


def cause_cross_ratio(
    data: Data,
    outcomes: Sequence[Competing | Surv],
    *,
    causes: Any = None,
    cuts: Times = None,
    by: Columns | None = None,
    bootstrap: Bootstrap | None = None,
    quantiles: Any = None,
    exchangeable: bool = False,
    missing: Literal["drop", "raise"] = "drop",
) -> CauseCrossRatio:
    """Estimate the cause-specific cross ratio in bins of the plane (Bandeen-Roche and Ning 2005).

    It is one member's hazard of a cause when the other fails of a cause at some time, over the
    same hazard when the other is still free of all events then. Censoring counts as one more
    cause, so the estimand is that ratio among pairs still under observation. It equals the ratio
    without censoring if censoring is independent of the failures; where the ratio varies within a
    bin, the weights of its average depend on the censoring.

    Args:
        data: One row for each pair.
        outcomes: The two members, as ``Competing`` or, with one cause, as ``Surv``.
        causes: The cause in the first member and that in the second, or one for both. It may be
            left out for ``Surv`` outcomes.
        cuts: The times at which the axes are cut: one list for both, or a pair of lists. Bins are
            closed on the right. By default the one bin is the whole plane.
        by: Groups with ratios of their own.
        bootstrap: Gives bootstrap errors and bias-corrected percentile intervals.
        quantiles: In place of ``cuts``: a number of bins of equal size on each axis, or
            probabilities given like ``cuts``.
        exchangeable: Enters each pair in both orders, so that it does not matter who is listed
            first. The counts then cover all four ways to order two pairs.
        missing: Whether pairs with missing values are dropped with a warning, or refused.
    """
    frame, bootstrap = Frame.open(data), checked(bootstrap)
    listed = isinstance(outcomes, list | tuple) and len(outcomes) == 2
    if not (listed and all(isinstance(each, Surv | Competing) for each in outcomes)):
        raise InputError("outcomes must be a list of two of Competing(time, cause) or Surv.")
    refuse_entry(outcomes, "cause_cross_ratio")
    if causes is None and any(isinstance(each, Competing) for each in outcomes):
        raise InputError("Name the cause in each member, such as causes=(1, 1).")
    wanted = (
        list(causes) if isinstance(causes, list | tuple) else [1 if causes is None else causes] * 2
    )
    if len(wanted) != 2:
        raise InputError("causes must be one cause for each of the two members.")
    used = [by, *(each._columns for each in outcomes)]
    table, counts = read_sample(frame, outcomes, used=used, missing=missing)
    by_quantile, edges = _read_bins(cuts, quantiles, counts.in_days)
    labels, groups = _read_causes(table, outcomes), table.labels_if(by)
    warn_of_stray_labels(labels, table.dialect)
    _check_censoring(table, outcomes, labels)
    for each in outcomes:
        if isinstance(each, Surv):
            require_events(each.name, table.events(each.event))
    times = [table.times(each.time) for each in outcomes]
    members = list(zip(times, np.split(labels.codes, 2), strict=True))
    codes = [labels.group(cause, "cause") for cause in wanted]
    fit = _core.CauseCrossRatioFit.fit(
        members, codes, edges, by_quantile, groups, bool(exchangeable)
    )
    pairings = np.array(fit.counts())
    if (empty := (pairings == 0).any(axis=1)).any():
        warn(
            f"{(pairings[:, 1] == 0).sum()} of {len(empty)} bins have no discordant pairing, so "
            f"their estimate is null; {empty.sum()} lack a pairing of either kind, so they have no "
            "error. Use fewer or wider bins.",
            UndefinedEstimateWarning,
        )
    censored = [getattr(each, "censored", 0) for each in outcomes]
    tally = {
        "events": sum(
            int((own == code).sum()) for (_, own), code in zip(members, codes, strict=True)
        ),
        "censored": sum(
            int((own == _code_of(name, labels)).sum())
            for (_, own), name in zip(members, censored, strict=True)
        ),
    }
    ended = {
        f"{each.name} (member {k + 1})": Followed(
            None, time, own != _code_of(name, labels)
        ).ranked()
        for k, (each, (time, own), name) in enumerate(
            zip(outcomes, _sample(members), censored, strict=True)
        )
    }
    check_outcomes(ended)
    _check_ties(fit, _sample(members), codes)
    return CauseCrossRatio(
        fit,
        None if bootstrap is None else replicate(fit, bootstrap),
        [(each.name, cause) for each, cause in zip(outcomes, wanted, strict=True)],
        labels.without_rows(),
        groups and groups.without_rows(),
        counts,
        tally,
    )
