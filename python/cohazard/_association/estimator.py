"""The specification of the cause-specific cross ratio."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._association.result import CauseCrossRatio
from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import announce, whole
from cohazard._intake import Frame, Options, Table
from cohazard._intake.causes import cause_column, warn_of_no_censoring
from cohazard._intake.labels import Labels, encode, stack, warn_of_stray_labels
from cohazard._intake.points import lists_per_axis
from cohazard._intake.sample import Followed, read_sample, refuse_entry, require_events
from cohazard._specification import Competing, Surv
from cohazard._types import Columns, Data, Floats, Mask, Missing, Times
from cohazard.errors import InputError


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


def _wanted(outcomes: Sequence[Surv | Competing], causes: Any) -> list[Any]:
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
    return wanted


def _check_follow_up(names: Sequence[str], times: Sequence[Floats], ended: Sequence[Mask]) -> None:
    """On enough pairs to tell, which are quick to sort."""
    step = len(times[0]) // 50_000 + 1
    sampled = [
        Followed(None, t[::step], e[::step]).ranked() for t, e in zip(times, ended, strict=True)
    ]
    members = [f"{name} (member {k})" for k, name in enumerate(names, 1)]
    announce(_core.joint_notices([*zip(members, sampled, strict=True)], "nothing"))


def cause_cross_ratio(
    data: Data,
    outcomes: Sequence[Competing | Surv],
    *,
    causes: Any = None,
    cuts: Times = None,
    by: Columns | None = None,
    cluster: Columns | None = None,
    bootstrap: Bootstrap | None = None,
    quantiles: Any = None,
    exchangeable: bool = False,
    missing: Missing = "drop",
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
        cluster: Pairs that share a member, or may depend on each other in another way.
        bootstrap: Gives bootstrap errors and bias-corrected percentile intervals.
        quantiles: In place of ``cuts``: a number of bins of equal size on each axis, or
            probabilities given like ``cuts``.
        exchangeable: Enters each pair in both orders, so that it does not matter who is listed
            first. The counts then cover all four ways to order two pairs.
        missing: Whether pairs with missing values are dropped with a warning, or refused.
    """
    frame, bootstrap, wanted = Frame.open(data), checked(bootstrap), _wanted(outcomes, causes)
    used = [by, *(each._columns for each in outcomes)]
    table, counts = read_sample(frame, outcomes, used=used, identifiers=[cluster], missing=missing)
    by_quantile, edges = _read_bins(cuts, quantiles, counts.in_days)
    labels, groups = _read_causes(table, outcomes), table.labels_if(by)
    warn_of_stray_labels(labels, table.dialect)
    _check_censoring(table, outcomes, labels)
    for each in outcomes:
        if isinstance(each, Surv):
            require_events(each.name, table.events(each.event))
    times, held = [table.times(each.time) for each in outcomes], np.split(labels.codes, 2)
    codes = [labels.group(cause, "cause") for cause in wanted]
    options = Options(by=groups, cluster=table.clusters(cluster))
    members = list(zip(times, held, strict=True))
    fit = _core.CauseCrossRatioFit.fit(
        members, codes, edges, by_quantile, options, bool(exchangeable)
    )
    announce(fit.notices())
    censorings = [_code_of(getattr(each, "censored", 0), labels) for each in outcomes]
    events, censored = (np.equal(held, np.array(each)[:, None]) for each in (codes, censorings))
    _check_follow_up([each.name for each in outcomes], times, [*~censored])
    return CauseCrossRatio(
        _model=fit,
        _replicates=None if bootstrap is None else replicate(fit, bootstrap),
        _members=[(each.name, cause) for each, cause in zip(outcomes, wanted, strict=True)],
        _causes=labels.without_rows(),
        _by=groups and groups.without_rows(),
        _counts=counts,
        _tally={"events": int(events.sum()), "censored": int(censored.sum())},
    )
