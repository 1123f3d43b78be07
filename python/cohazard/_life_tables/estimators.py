"""The specification of a life table."""

from typing import Any

from cohazard import _core
from cohazard._checks import announce
from cohazard._intake import Frame, Roles, Rows, one_outcome, per_axis
from cohazard._intake.causes import competing_outcome
from cohazard._life_tables.incidence import CumulativeIncidence
from cohazard._life_tables.survival import KaplanMeier
from cohazard._specification import Competing, Surv
from cohazard._types import Column, Columns, Data, Missing, Times


def _fields(rows: Rows, start: Times) -> dict[str, Any]:
    """Those of a ``LifeTable``."""
    rows.units.require_first_events(rows.table)
    start = None if start is None else per_axis(start, 1, "start", rows.counts.in_days)[0]
    model, by = _core.LifeTable.fit(rows.causes.ranked(), rows.options, start), rows.options.by
    groups = model.tallies()
    tally = {"rows": [group.rows for group in groups]}
    tally |= {"subjects": [group.subjects for group in groups]} if rows.units.subjects else {}
    for k, name in enumerate(rows.causes.labels.names()):
        tally[f"events_{name}" if name else "events"] = [group.events[k] for group in groups]
    return {
        "_model": model,
        "_by": by and by.without_rows(),
        "_counts": rows.counts,
        "_start": start,
        "_tally": tally,
        "_notes": announce(model.notices()),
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
    missing: Missing = "drop",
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
    rows = Rows.read(Frame.open(data), one_outcome(outcome), Roles.of(locals()), sets=False)
    return KaplanMeier(**_fields(rows, start), _title="Kaplan-Meier estimate")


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
    missing: Missing = "drop",
) -> CumulativeIncidence:
    """Estimate the risk of each of several competing causes (Aalen and Johansen 1978).

    ``outcome`` holds the time and the cause, as codes or text. The other arguments are those of
    ``kaplan_meier``.
    """
    rows = Rows.read(Frame.open(data), competing_outcome(outcome), Roles.of(locals()), sets=False)
    title = "Cumulative incidence (Aalen-Johansen)"
    return CumulativeIncidence(**_fields(rows, start), _title=title, _causes=rows.causes.labels)
