"""Start-stop rows of recurrent events: building them, and deriving each row's past."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake import Frame, Roles, per_axis
from cohazard._intake.columns import Table, across, as_list
from cohazard._intake.expressions import root_names
from cohazard._intake.naming import as_enum
from cohazard._intake.sample import are_durations, keep_complete, one_outcome, read_table
from cohazard._recurrent.history import Recurrences
from cohazard._specification import Surv, column_name
from cohazard._types import Column, Columns, Data, Missing
from cohazard.errors import InputError, MissingDataWarning


def _refuse_clash(taken: Iterable[str], names: Iterable[str]) -> None:
    if shared := sorted({*taken} & {*names}):
        raise InputError(f"The result has its own column {some(shared)}; rename or drop yours.")


def _carried(table: Table, name: str, plain: Iterable[object]) -> pl.Series:
    """A column for a result, in which a category of numbers stays a factor unless it is plain."""
    kept = name not in (own for own in plain if isinstance(own, str))
    return as_enum(table[name], table.orders.get(name) if kept else None)


def event_history(
    data: Data,
    outcome: Surv,
    *,
    subject: Columns,
    window: float | None = None,
    step: float | None = None,
    death: str | None = None,
    missing: Missing = "drop",
) -> pl.DataFrame:
    """Add to start-stop rows what was known of each subject's events when the row began.

    The rows come back in order of subject and time, with times as numbers (durations in days),
    and with these columns:

    - ``prior_events``: the number of earlier events.
    - ``last_event``: the time of the last of them, or 0.
    - ``time_since_event``: the time from then to the row's start.
    - ``recent_event``: with ``window``, whether an event came at most that long ago.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry. Where one is an expression, the result has it as
            the column ``stop``, ``event`` or ``start``.
        subject: Identifies a subject.
        window: A length of time. Rows are cut where it runs out after an event.
        step: Cuts rows at each multiple of this, so that ``time_since_event`` is brought up to
            date. In a model on total time ``last_event`` has the same effect exactly, with the
            opposite sign and no cutting.
        death: A column that marks the row in which a subject dies. If that row is cut, its last
            piece alone stays marked.
        missing: Whether rows with a missing time or event are dropped with a warning, or refused.
    """
    frame, outcome = Frame.open(data), one_outcome(outcome)
    rows = Recurrences.read_history(
        frame, outcome, Roles(subject=subject, missing=missing), carried=frame.names
    )
    lengths = [
        None if v is None else per_axis(v, 1, name, rows.counts.in_days)[0]
        for name, v in [("window", window), ("step", step)]
    ]
    episodes = {name: pl.Series(values) for name, values in rows.history.episodes(*lengths).items()}
    source = episodes.pop("row")
    plain = [*outcome._columns, *as_list(subject)]
    columns = {name: _carried(rows.table, name, plain)[source] for name in frame.names}
    if death is not None:
        frame.require([death := column_name(death)])
        last = np.diff(source.to_numpy(), append=-1) != 0
        columns[death] = pl.Series((rows.table.events(death) == 1)[source.to_numpy()] & last)
    if isinstance(outcome.event, str):
        episodes["event"] = episodes["event"].cast(columns[outcome.event].dtype)
    for role, column in [
        ("start", outcome.entry),
        ("stop", outcome.time),
        ("event", outcome.event),
    ]:
        if not isinstance(column, str):
            _refuse_clash(
                [role],
                {*frame.names} - {*(() if column is None else root_names(frame.bind(column)))},
            )
        columns[column if isinstance(column, str) else role] = episodes.pop(role)
    if window is None:
        del episodes["recent_event"]
    _refuse_clash(episodes, frame.names)
    return pl.DataFrame(columns | episodes)


def start_stop(
    events: Data,
    follow_up: Data,
    *,
    subject: Columns,
    time: Column,
    end: Column,
    death: Column | None = None,
) -> pl.DataFrame:
    """Build start-stop rows from a list of event times and each subject's end of follow-up.

    The result has the columns of ``follow_up``, and ``start``, ``stop`` and ``event``. A subject
    whose follow-up ends at zero has no row. A second event at one time gets a row that starts
    where it stops, which the estimators of recurrent events accept. Missing values are refused.

    Args:
        events: One row for each event.
        follow_up: One row for each subject, with any baseline covariates.
        subject: Identifies a subject in both.
        time: The time of an event.
        end: The end of follow-up.
        death: 1 or true in ``follow_up`` for a subject who dies at that end. In the result this
            column marks the subject's last row alone; an expression becomes the column ``death``.
    """
    people, ids = Frame.open(follow_up, "follow_up"), as_list(subject)
    tables = [
        read_table(people, [end, *ids, *as_list(death), *people.names]),
        Frame.open(events, "events").read([time, *ids]),
    ]
    for table, column in zip(tables, (end, time), strict=True):
        keep_complete(table, [], [column], ids, "raise")
    keep_complete(tables[0], [], as_list(death), [], "raise")
    are_durations([tables[0][end], tables[1][time]])
    _refuse_clash(["start", "stop", "event"], {*people.names} - {*root_names(people.bind(end))})
    owners, of_events = across(tables, subject)
    repeated = np.bincount(owners.codes, minlength=owners.count)
    tables[0].refuse(
        repeated[owners.codes] > 1,
        "In follow_up, a subject",
        "is repeated",
        "Keep one row for each",
    )
    tables[1].refuse(
        repeated[of_events.codes] == 0,
        "In events, the subject",
        "is not in follow_up",
        "Check the ids",
    )
    order = np.argsort(owners.codes)
    rows = _core.intervals_from_times(of_events, tables[1].times(time), tables[0].times(end)[order])
    source = order[rows.pop("row")]
    columns = {name: _carried(tables[0], name, ids)[source] for name in people.names} | rows
    if death is not None:
        dies, name = tables[0].events(death) == 1, death if isinstance(death, str) else "death"
        if not isinstance(death, str):
            _refuse_clash([name], {*people.names} - {*root_names(people.bind(death))})
        columns[name] = dies[source] & (np.diff(source, append=-1) != 0)
        if lost := int(dies.sum() - columns[name].sum()):
            warn(
                f"{lost:,} subject(s) die at time zero, and so have no row. The estimates are of "
                "those who outlive it.",
                MissingDataWarning,
            )
    return pl.DataFrame(columns)
