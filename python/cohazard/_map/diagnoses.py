"""A study's people and their diagnoses, on the study's time scale."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import some, warn
from cohazard._intake import Frame, Table
from cohazard._intake.columns import flat
from cohazard._intake.labels import Labels, encode, warn_of_stray_labels
from cohazard._intake.sample import read_sample, read_table
from cohazard._register.clock import Clock
from cohazard._register.records import Events, Records
from cohazard._register.study import Study
from cohazard._specification import column_name
from cohazard._types import Codes, Column, Columns, Floats, Integers, Missing
from cohazard.errors import InputError, MissingDataWarning

ADDED = ("exposed", "case")
"""The columns that one pair's rows have beyond the study's."""


def _for_each_stay(person: Codes, stays: Integers) -> tuple[Codes, Integers | slice]:
    """Each record once for each of its person's ``stays``: that stay, and the record's position."""
    if (stays == 1).all():
        return person, slice(None)
    _core.require_memory("the diagnoses", 60.0 * stays[person].sum())
    copies = np.repeat(np.arange(len(person)), stays[person])
    shift = np.cumsum(stays)[person] - np.cumsum(stays[person])
    return (shift[copies] + np.arange(len(copies))).astype(np.uint32), copies


def _records(
    study: Study, events: Events, code: Column, people: Table, missing: str
) -> pl.DataFrame:
    """Each one's ``person``, its code as ``value``, its ``date`` and the ``day`` of its effect."""
    if not isinstance(events, Events):
        raise InputError("events must be Events(...), of all the diagnoses.")
    if any(option is not None for option in (events.lasts, events.among, events.value)):
        raise InputError("The events of a map take a lag=, and no lasts=, among= or value=.")
    found = Records.of_table(
        "events", "diagnoses", replace(events, value=code), people, study._subject
    )
    own, clock = Clock.of([found.stamps]), study._clock
    if found.rows.is_empty():
        raise InputError("None of the diagnoses is of somebody whom the study follows.")
    if own.dated != clock.dated or (own.dated and own.by_day and not clock.by_day):
        kind = (
            "numbers" if not clock.dated else "dates" if clock.by_day else "dates with times of day"
        )
        raise InputError(f"{found.stamps.label} must hold {kind}, as the study's times do.")
    uncoded = found.rows["value"].is_null()
    if missing == "raise":
        replace(found.stamps, label="The code").refuse(uncoded, "is missing", "Drop those records")
    elif lost := uncoded.sum():
        warn(f"{lost:,} record(s) have no code, and are left out.", MissingDataWarning)
    rows = found.rows.with_columns(date=clock.read(found.stamps.values))
    return replace(found, rows=rows).dated(clock, missing)


@dataclass(frozen=True, kw_only=True)
class Diagnosed:
    rows: dict[str, pl.Series]
    """The study's."""
    owner: Integers
    """By row, its person."""
    subject: str
    codes: Labels
    """By record, as are the next three."""
    person: Codes
    time: Floats
    onset: Floats
    """When it begins to count as an exposure."""

    @classmethod
    def read(cls, study: Study, events: Events, code: Column, missing: str) -> Self:
        if not isinstance(study, Study):
            raise InputError("study must be the result of follow_up.")
        ids = study.rows[study._subject].alias("")
        is_first = ids.ne_missing(ids.shift()).to_numpy()
        firsts = np.flatnonzero(is_first)
        people = read_table(Frame.open(study.rows.select(study._subject)[firsts]), [study._subject])
        records = _records(study, events, code, people, missing)
        if records.is_empty():
            raise InputError("Every diagnosis lacks its date or its code.")
        person, codes = (
            records["person"].to_numpy(),
            encode([records["value"].alias(column_name(code))]),
        )
        warn_of_stray_labels(codes)
        origin = study._origins.to_numpy()[firsts][person]
        time, onset = (
            (records[n].to_numpy() - origin) / study._clock.unit for n in ("date", "day")
        )
        return cls(
            rows=study.rows.to_dict(),
            owner=np.cumsum(is_first) - 1,
            subject=study._subject,
            codes=codes,
            person=person,
            time=time,
            onset=onset,
        )

    def complete(self, strata: Columns | None, missing: Missing) -> tuple[Self, Labels | None]:
        """Without the rows that lack a stratum, and the strata of the others."""
        frame = Frame.open(pl.DataFrame(self.rows))
        table = read_sample(frame, [], used=["entry", strata], missing=missing)[0]
        labels = table.labels_if(strata) if flat([strata]) else None
        if table.rows == len(self.owner):
            return self, labels
        assert table.origin is not None
        rows = {name: series[table.origin] for name, series in self.rows.items()}
        return replace(self, rows=rows, owner=self.owner[table.origin]), labels

    def job(self, strata: Labels | None, pairs: Codes, min_cases: int) -> _core.MapJob:
        """Each unbroken stay in a stratum counts as a person, with all of that person's records."""
        entry, exit_time = (self.rows[name].to_numpy() for name in ("entry", "exit"))
        breaks = (self.owner[1:] != self.owner[:-1]) | (entry[1:] != exit_time[:-1])
        if strata:
            breaks |= strata.codes[1:] != strata.codes[:-1]
        begins = np.append(True, breaks)
        firsts = np.flatnonzero(begins)
        spans = entry[firsts], exit_time[np.append(firsts[1:], len(begins)) - 1]
        stays = np.bincount(self.owner[firsts], minlength=self.person.max() + 1)
        stay, own = _for_each_stay(self.person, stays)
        records = stay, self.codes.codes[own], self.time[own], self.onset[own]
        return _core.MapJob.prepare(
            spans, strata and strata.take(firsts), records, pairs.ravel(), min_cases
        )

    def _first(self, code: int, times: Floats) -> Floats:
        """By row, that of its person's first record of a code."""
        own = np.flatnonzero(self.codes.codes == code)
        first = np.full(max(self.owner[-1], self.person.max()) + 1, np.inf)
        np.minimum.at(first, self.person[own], times[own])
        return first[self.owner]

    def rows_of(self, exposure: int, outcome: int) -> pl.DataFrame:
        """The study's rows, ended at the outcome and cut where the exposure begins."""
        if taken := sorted(self.rows.keys() & {*ADDED}):
            raise InputError(f"A pair's rows have their own column {some(taken)}; rename yours.")
        entry, exit_time = (self.rows[name].to_numpy() for name in ("entry", "exit"))
        ill, onset = self._first(outcome, self.time), self._first(exposure, self.onset)
        slack, ends = 1 + _core.TIE_TOLERANCE, np.minimum(exit_time, ill)
        at_risk, early, late = ill > entry * slack, onset > entry * slack, ends > onset * slack
        before, after = np.flatnonzero(at_risk & early), np.flatnonzero(at_risk & (late | ~early))
        row = np.concatenate([before, after])
        order = np.argsort(row, kind="stable")
        row, exposed = row[order], order >= len(before)
        is_last = exposed | ~late[row]
        own = {
            "entry": np.where(exposed & early[row], onset[row], entry[row]),
            "exit": np.where(is_last, ends[row], onset[row]),
            "exposed": exposed.astype(np.int8),
            "case": is_last & (ill <= exit_time * slack)[row],
        }
        return pl.DataFrame({name: series[row] for name, series in self.rows.items()} | own)
