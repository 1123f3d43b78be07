"""The specification of a life table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from cohazard import _core
from cohazard._intake.causes import competing_outcome, read_causes, single_cause
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.points import per_axis
from cohazard._intake.sample import one_outcome, read_outcome, read_sample
from cohazard._intake.units import Units
from cohazard._life_tables.incidence import CumulativeIncidence
from cohazard._life_tables.survival import KaplanMeier
from cohazard._specification import Competing, Surv
from cohazard._types import Column, Columns, Data, Times


def _fit(
    data: Data,
    outcome: Surv | Competing,
    by: Columns | None,
    ids: Sequence[Columns | None],
    weights: Column | None,
    start: Times,
    strata: Columns | None,
    missing: str,
) -> dict[str, Any]:
    """The fields of a ``LifeTable``. ``ids`` are the subject and the cluster."""
    table, counts = read_sample(
        Frame.open(data),
        [outcome],
        used=[by, weights, strata],
        identifiers=ids,
        missing=missing,
    )
    if isinstance(outcome, Competing):
        causes = read_causes(table, outcome)
    else:
        causes = single_cause(read_outcome(table, outcome))
    groups, units = (
        table.labels_if(by),
        Units.read(table, causes.followed, *ids).checked_entry(table, [by]),
    )
    units.require_first_events(table)
    start = None if start is None else per_axis(start, 1, "start", counts.in_days)[0]
    grouping = Grouping(groups, units.clusters, table.weights(weights))
    model = _core.LifeTable.fit(
        causes.ranked(), grouping, units.subjects, table.labels_if(strata), start
    )
    return {
        "_model": model,
        "_name": outcome.name,
        "_by": groups and groups.without_rows(),
        "_causes": causes.labels,
        "_counts": counts,
        "_start": start,
        "_has_subjects": units.subjects is not None,
        "_notes": units.notes,
    }


def kaplan_meier(
    data: Data,
    outcome: Surv,
    *,
    by: Columns | None = None,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    start: Times = None,
    strata: Columns | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> KaplanMeier:
    """Estimate survival and the cumulative hazard, with errors that are robust to clusters.

    If another event, such as death, can prevent this one, one minus survival overstates its risk:
    use ``cumulative_incidence``.

    Args:
        data: One row for each subject, or start-stop rows.
        outcome: The time and the event, and any delayed entry.
        by: Groups with a curve each.
        subject: Identifies the person behind start-stop rows, which must end at a failure.
        cluster: Subjects that may depend on each other.
        weights: Sampling weights.
        start: Makes everything conditional on being free of the event at this time, such as age
            60. Choose one by which many have entered.
        strata: Makes ``test`` compare the groups within these strata. The curves ignore them.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    return KaplanMeier(
        **_fit(data, one_outcome(outcome), by, [subject, cluster], weights, start, strata, missing)
    )


def cumulative_incidence(
    data: Data,
    outcome: Competing,
    *,
    by: Columns | None = None,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    start: Times = None,
    strata: Columns | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> CumulativeIncidence:
    """Estimate the risk of each of several competing causes (Aalen and Johansen 1978).

    ``outcome`` holds the time and the cause, as codes or text. The other arguments are those of
    ``kaplan_meier``.
    """
    fields = _fit(
        data, competing_outcome(outcome), by, [subject, cluster], weights, start, strata, missing
    )
    return CumulativeIncidence(**fields)
