"""``follow_up``, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cohazard._checks import choice, some, warn
from cohazard._intake import Frame, Table
from cohazard._intake.labels import unnamed
from cohazard._intake.naming import as_enum
from cohazard._intake.sample import keep_complete, read_table
from cohazard._publication.frame import PaperTable
from cohazard._register import columns, cuts, flow
from cohazard._register.clock import Clock, Stamps
from cohazard._register.cohort import Cohort
from cohazard._register.records import Events, Records, first_of_group, for_relatives
from cohazard._report import Report, Reported, Section, counted
from cohazard._specification import Competing, States, Surv, column_name, of_study
from cohazard._types import Column, Data, Missing
from cohazard.errors import InputError, MissingDataWarning

MOST_CONDITIONS = 30
Named = Mapping[str, Events | Column]
Source = tuple[str, str, Events | Column]
"""An event's name, its role, and where its records are."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Reported):
    """The result of ``follow_up``.

    Attributes:
        rows: Start-stop rows, by person and time, with the people's columns and these: ``entry``
            and ``exit``; ``to``, which is an outcome, the next state or ``"censored"``; a column
            for each exposure; and where they apply ``state``, ``event``, ``band`` and ``period``.
        outcome: Those rows' ``Competing``, or with conditions their ``States``. For ``cox`` and
            ``kaplan_meier``, take one outcome with ``outcome.of("stroke")``.
        recurrence: The ``Surv`` of the recurrences, if there are any. With no outcomes and no
            conditions it is also ``outcome``.
    """

    rows: pl.DataFrame
    outcome: Any
    recurrence: Surv | None
    _steps: Sequence[flow.Step]
    _subject: str
    _clock: Clock
    _origins: pl.Series
    """By row, as the clock reads them."""
    _notes: Sequence[str]

    def flow(self) -> PaperTable:
        """Who was left out and why, and what became of each record, as ``source, step, count``.

        Everyone is either left out or followed. The lines beneath an event's ``records`` sum to it.
        A record with a ``lag`` is placed by the time at which it takes effect.
        """
        return flow.as_table(self._steps)

    def _report(self) -> Report:
        people = [(step, f"{count:,}") for source, step, count in self._steps if source == "people"]
        time = (self.rows["exit"] - self.rows["entry"]).sum()
        unit = "person-years" if self._clock.dated else "units of person-time"
        summary = f"{counted(len(self.rows), 'row')}, {time:,.0f} {unit}"
        return Report("Follow-up", summary, ["people", "count"], [Section("", people)], self._notes)


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, list | tuple | range | np.ndarray | pl.Series)
    return [] if given is None else list(given) if several else [given]


def _sources(arguments: Mapping[str, Any]) -> list[Source]:
    sources: list[Source] = []
    for role in ("outcome", "condition", "exposure"):
        named = {} if arguments[f"{role}s"] is None else arguments[f"{role}s"]
        if not isinstance(named, Mapping) or not all(n and isinstance(n, str) for n in named):
            raise InputError(f"{role}s must map names to events, as in {{'stroke': Events(...)}}.")
        sources += [(name, role, events) for name, events in named.items()]
    if arguments["recurrences"] is not None:
        sources.append(("event", "recurrence", arguments["recurrences"]))
    for name, role, events in sources:
        if not isinstance(events, Events | str | pl.Expr):
            raise InputError(f"The {role} {name!r} must be Events(...), or a column of the people.")
        if (
            isinstance(events, Events)
            and role != "exposure"
            and (events.lasts or events.value is not None)
        ):
            raise InputError(f"lasts= and value= are for exposures, and {name!r} is no exposure.")
    ends = [name for name, role, _ in sources if role in ("outcome", "condition")]
    taken = {columns.CENSORED, columns.NO_CONDITION}
    if bad := [name for name in ends if name in taken or ends.count(name) > 1 or "+" in name]:
        raise InputError(
            f"Rename {bad[0]!r}: outcomes and conditions need names of their own, without a '+', "
            f"and other than {some(sorted(taken))}."
        )
    if sum(role == "condition" for _, role, _ in sources) > MOST_CONDITIONS:
        raise InputError(f"There may be at most {MOST_CONDITIONS} conditions.")
    return sources


def _people(data: Data, subject: str, used: Sequence[Any]) -> tuple[Table, list[str]]:
    """All of their columns, with any expressions that are ``used``; and the names of the
    columns."""
    if not isinstance(subject, str):
        raise InputError("subject= must name the one column that identifies a person.")
    frame = Frame.open(data, "people")
    wanted = [each for each in used if isinstance(each, str | pl.Expr)]
    if dates := [
        n for n in wanted if isinstance(n, str) and n[:4].isdigit() and n not in frame.names
    ]:
        raise InputError(
            f"Text names a column, and there is no {dates[0]!r}. For a date, give date(...)."
        )
    table = read_table(frame, [subject, *wanted, *frame.names])
    keep_complete(table, [], [], [subject], "raise")
    ids = unnamed(table.decoded(subject))
    if ids.n_unique() < len(ids):
        label = f"Column {subject!r} (subject)"
        table.refuse(
            ids.is_duplicated().to_numpy(), label, "repeats a person", "Keep one row for each"
        )
    return table, frame.names


def _stamps(role: str, given: Any, people: Table) -> list[Stamps]:
    def one(each: Any) -> Stamps:
        if role in ("bands", "periods") or not isinstance(each, str | pl.Expr):
            return Stamps.constant(role, each)
        return Stamps.read(f"Column {column_name(each)!r} ({role})", people.decoded(each))

    return [one(each) for each in _listed(given)]


def _check_origin(
    origin: Sequence[Stamps], end: Sequence[Stamps], clock: Clock, missing: str
) -> None:
    if not end:
        raise InputError("end= must say when follow-up ends, such as the register's closing date.")
    if len(origin) > 1 or (clock.dated and not origin):
        raise InputError(
            "origin= must give the one date at which the time scale starts, such as birth."
        )
    for stamps in origin:
        if choice("missing", missing, ("drop", "raise")) == "raise":
            stamps.refuse(stamps.values.is_null(), "is missing", "Fill in or drop those people")
        elif lost := stamps.values.null_count():
            warn(
                f"{stamps.label} is missing for {lost:,} people, who are left out.",
                MissingDataWarning,
            )


def _bands(name: str, given: Sequence[Stamps], clock: Clock) -> tuple[list[float], list[str]]:
    if name == "bands" and any(each.values.dtype != pl.Float64 for each in given):
        raise InputError("bands are numbers on the time scale, such as ages. Dates go in periods=.")
    edges = [(each.values if name == "bands" else clock.read(each.values))[0] for each in given]
    if not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise InputError(f"{name} must be finite, and each later than the last.")
    return edges, columns.band_labels(given)


def _columns(
    cohort: Cohort,
    placed: Sequence[tuple[Records, pl.DataFrame]],
    bands: Mapping[str, tuple[list[float], list[str]]],
) -> tuple[pl.Series, list[tuple[str, pl.Series]]]:
    """Each row's person, and the columns that the study adds."""
    changing = [source for source, _ in placed if source.role != "outcome"]
    tracks = [cuts.track(source, records) for source, records in placed if source.role != "outcome"]
    units = {"band": None, "period": cohort.unit}
    followed = cohort.people.filter(pl.col("reason").is_null())
    more = [cuts.crossings(followed, edges, units[name]) for name, (edges, _) in bands.items()]
    rows = cuts.cut(cohort.people, [changes for changes, _ in tracks], more)
    person, added = rows["person"], list[tuple[str, pl.Series]]()
    held, reached = np.zeros((2, len(rows)), dtype=np.uint32)
    conditions = [source.name for source in changing if source.role == "condition"]
    for k, (source, (_, values)) in enumerate(zip(changing, tracks, strict=True)):
        now, after = rows[str(k)], rows[f"next {k}"]
        if source.role == "condition":
            held |= now.to_numpy() << k
            reached |= after.to_numpy() << k
        elif source.role == "recurrence":
            added.append((source.name, after != now))
        else:
            added.append((source.name, now > 0 if values is None else values[now]))
    rows = rows.with_columns(origin=cohort.people["origin"].gather(person))
    for name, (edges, labels) in bands.items():
        added.append((name, columns.factor(labels, cuts.band(rows, edges, units[name], "entry"))))
    ended = cohort.people["to"].gather(person).to_numpy() * rows["last"].to_numpy()
    outcomes = [source.name for source, _ in placed if source.role == "outcome"]
    moves = columns.states(held, reached, ended, conditions, outcomes)
    return person, [("entry", rows["entry"]), ("exit", rows["exit"]), *moves.items(), *added]


def _account(
    table: Table, cohort: Cohort, records: Sequence[Records], clock: Clock, missing: str
) -> tuple[Cohort, list[tuple[Records, pl.DataFrame]], list[flow.Step]]:
    """The cohort with its outcomes, each event's records on its time scale, and the flow."""
    dated, theirs = [source.dated(clock, missing) for source in records], []
    for source, rows in zip(records, dated, strict=True):
        among = source.events.among
        theirs.append(
            for_relatives(rows, first_of_group(table[among]), source.is_once) if among else rows
        )
    outcomes = {
        s.name: rows for s, rows in zip(records, theirs, strict=True) if s.role == "outcome"
    }
    cohort = cohort.ended_by(outcomes)
    placed, steps = [cohort.placed(rows) for rows in theirs], [*flow.of_people(cohort, [*outcomes])]
    if not cohort.people["reason"].has_nulls():
        raise InputError(
            f"Nobody is followed; check origin=, start= and end=.\n{flow.as_table(steps)}"
        )
    for k, source in enumerate(records):
        steps += flow.of_records(source, dated[k], placed[k], (k + 1) * (source.role == "outcome"))
    return cohort, list(zip(records, placed, strict=True)), steps


def _outcomes(sources: Sequence[Source], clock: Clock) -> dict[str, Any]:
    roles, ends = {each[1] for each in sources}, [n for n, role, _ in sources if role == "outcome"]
    shared: dict[str, Any] = {"censored": columns.CENSORED, "entry": "entry"}
    shared["name"] = "years" if clock.dated else "time"
    outcome: Any = Competing("exit", "to", **shared)
    if "condition" in roles:
        outcome = States("exit", "to", state="state", absorbing=ends, **shared)
    recurrence = None
    if "recurrence" in roles:
        recurrence = of_study(Surv("exit", "event", entry="entry", name="event"), clock.dated)
        outcome = outcome if roles & {"outcome", "condition"} else recurrence
    return {"outcome": of_study(outcome, clock.dated, ends), "recurrence": recurrence}


def follow_up(
    people: Data,
    *,
    subject: str,
    origin: Any = None,
    start: Any = None,
    end: Any,
    outcomes: Named | None = None,
    conditions: Named | None = None,
    exposures: Named | None = None,
    recurrences: Events | Column | None = None,
    bands: Sequence[float] | None = None,
    periods: Sequence[Any] | None = None,
    missing: Missing = "drop",
) -> Study:
    """Turn a register's dated tables into start-stop rows.

    Times are all dates or datetimes, and the rows are then in years of 365.25 days since the
    origin; or they are all numbers in one unit, and so are the rows. A person is at risk on
    ``(entry, exit]``. An event is ``Events``, or a column of ``people`` that is null if it never
    came.

    Args:
        people: One row for each person.
        subject: The column of their ids.
        origin: Where the time scale starts, such as birth or an index date. For numbers it is zero
            by default.
        start: Entry is at the latest of these and the origin. Text is a column, in which a null is
            ignored, and a date or a number holds for everyone.
        end: Follow-up ends at the earliest of these, given in the same way.
        outcomes: The first of these events ends follow-up. One on or before the day of entry
            excludes the person. One on the last day counts, and of two on one day the first listed.
        conditions: Events that change the state, which is ``"none"`` or like ``"diabetes+htn"``.
            One on or before entry sets the first state.
        exposures: Events that become covariates. Each holds after its day, never on it.
        recurrences: One event that may repeat. It marks the column ``event``.
        bands: Times at which to cut for the column ``band``, such as ages.
        periods: Dates at which to cut for the column ``period``.
        missing: Whether a person with no origin, or a record with no date, is left out with a
            warning or refused.
    """
    arguments = dict(locals())
    sources, timed = _sources(arguments), ("origin", "start", "end", "bands", "periods")
    used = [each.among if isinstance(each, Events) else each for _, _, each in sources]
    table, names = _people(
        people, subject, [*used, *(x for r in timed[:3] for x in _listed(arguments[r]))]
    )
    times = {role: _stamps(role, arguments[role], table) for role in timed}
    records = [
        Records.of_table(name, role, events, table, subject)
        if isinstance(events, Events)
        else Records.of_column(name, role, events, table)
        for name, role, events in sources
    ]
    read = [
        *(s for role in timed if role != "bands" for s in times[role]),
        *(r.stamps for r in records),
    ]
    clock = Clock.of(read)
    _check_origin(
        times["origin"], times["end"], clock, choice("missing", missing, ("drop", "raise"))
    )
    edges = {role[:-1]: _bands(role, times[role], clock) for role in timed[3:] if times[role]}
    [zero] = times["origin"] or [Stamps.constant("origin", 0)]
    cohort = Cohort.of(table.rows, clock, zero, times["start"], times["end"])
    cohort, placed, steps = _account(table, cohort, records, clock, missing)
    person, added = _columns(cohort, placed, edges)
    headings = [*names, *(name for name, _ in added)]
    if clash := sorted({name for name in headings if headings.count(name) > 1}):
        raise InputError(f"The rows have their own column {some(clash)}; rename yours.")
    carried = {
        name: as_enum(table[name], None if name == subject else table.orders.get(name))
        for name in names
    }
    coarse = [each.label for each in read if clock.by_day and each.has_clock_times()]
    return Study(
        rows=pl.DataFrame(carried)[person].hstack([series.alias(name) for name, series in added]),
        **_outcomes(sources, clock),
        _steps=steps,
        _subject=subject,
        _clock=clock,
        _origins=cohort.people["origin"].gather(person),
        _notes=[f"{label} is read by its day, since other times are dates." for label in coarse],
    )
