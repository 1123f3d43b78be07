"""Who is followed, from when, and until what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import polars as pl

from cohazard._intake import Table
from cohazard._register.clock import Clock, Stamps, later

c = pl.col
REASONS = ("no origin", "follow-up ends on or before entry")
"""Why a person is left out, unless for an outcome. Those follow, in their order."""


@dataclass(frozen=True)
class Cohort:
    people: pl.DataFrame
    """For each, ``person``, ``origin``, ``shift``, ``entry``, ``exit``; ``reason``, which is null
    unless they are left out; and ``to``, which is zero or else the number of their outcome."""
    unit: float

    @classmethod
    def of(
        cls,
        count: int,
        clock: Clock,
        origin: Stamps,
        start: Sequence[Stamps],
        end: Sequence[Stamps],
    ) -> Self:
        """As yet with no outcomes."""

        def column(stamps: Stamps) -> pl.Series:
            days = clock.read(stamps.values)
            bad = (
                days == -float("inf") if any(stamps is each for each in end) else days.is_infinite()
            )
            stamps.refuse(bad, "is infinite", "Correct those rows")
            days = days.replace(float("inf"), None)
            return days if len(days) == count else days.new_from_index(0, count)

        people = pl.DataFrame({"origin": column(origin)}).with_row_index("person")
        people = people.with_columns(
            shift=c("origin").abs() / clock.unit,
            entry=pl.max_horizontal("origin", *map(column, start)),
            exit=pl.min_horizontal(*map(column, end)),
        )
        return cls(_from_origin(people, ["entry", "exit"], clock.unit), clock.unit)

    def placed(self, records: pl.DataFrame) -> pl.DataFrame:
        """With each one's ``time`` and any ``until`` on the study's scale, and its person's
        columns."""
        people = self.people.drop("person")[records["person"]]
        records = records.rename({"day": "time"}).hstack(people)
        return _from_origin(records, ["time", *{"until"} & {*records.columns}], self.unit)

    def ended_by(self, outcomes: Mapping[str, pl.DataFrame]) -> Self:
        """With follow-up ending at the first of some records."""
        people, firsts = self.people, [c(f"first {k}") for k in range(len(outcomes))]
        for k, records in enumerate(outcomes.values()):
            first = self.placed(records).group_by("person").agg(c("time").min().alias(f"first {k}"))
            people = people.join(first, "person", "left", maintain_order="left")
        failed = [
            c("origin").is_null(),
            *(~later(time, c("entry")) for time in (c("exit"), *firsts)),
        ]
        exit_time = pl.min_horizontal("exit", *firsts)
        ends = [pl.when(~later(time, exit_time)).then(k) for k, time in enumerate(firsts, 1)]
        people = people.select(
            "person",
            "origin",
            "shift",
            "entry",
            exit=exit_time,
            reason=pl.coalesce(pl.when(test).then(k) for k, test in enumerate(failed)),
            to=pl.coalesce(*ends, pl.lit(0)),
        )
        endless = people.select(c("reason").is_null() & c("exit").is_null()).to_series()
        Table({}, len(people)).refuse(
            endless.to_numpy(),
            "The end of follow-up",
            "is missing",
            "Add the date on which the register closes to end=",
        )
        return type(self)(people, self.unit)


def _from_origin(frame: pl.DataFrame, names: Sequence[str], unit: float) -> pl.DataFrame:
    # NumPy divides where polars would multiply by the reciprocal, and so miss a round age.
    times = {name: (frame[name] - frame["origin"]).to_numpy() / unit for name in names}
    return frame.with_columns(
        pl.Series(name, each, nan_to_null=True) for name, each in times.items()
    )
