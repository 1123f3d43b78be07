"""Follow-up cut wherever something changes.

A *track* is anything that changes with time. Its ``code`` is zero until its first change, and each
change gives the code that holds after its ``time``.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import within_limit
from cohazard._register.clock import Stamps, later
from cohazard._register.records import Records

c = pl.col
_SAME_AS_NEXT = (c("person") == c("person").shift(-1)).fill_null(False)
_SAME_AS_LAST = (c("person") == c("person").shift()).fill_null(False)


def track(source: Records, records: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series | None]:
    """The changes that some placed records make, and the value of each code if they have values."""
    records = records.filter(c("reason").is_null() & ~later(c("time"), c("exit")))
    records = records.sort("person", "time")
    repeats, values = _SAME_AS_LAST & ~later(c("time"), c("time").shift()), None
    code = pl.lit(1, pl.UInt32)
    if "value" in records.columns:
        known = records["value"].unique().sort()
        values, code = pl.concat([known.clear(1), known]), c("value").rank("dense").cast(pl.UInt32)
        clash = records.select(repeats & (c("value") != c("value").shift())).to_series()
        Stamps(f"The value of {source.name!r}", clash, records["row"].to_numpy()).refuse(
            clash | clash.shift(-1),
            "differs between records of one person and day",
            "Keep one for each day, such as their mean",
        )
    records = records.filter(~repeats)
    if source.role == "recurrence":
        code = pl.int_range(1, pl.len() + 1, dtype=pl.UInt32)
    changes = records.with_columns(code=code)
    if "until" in records.columns:
        lapses = records.filter(~_SAME_AS_NEXT | later(c("time").shift(-1), c("until")))
        lapses = lapses.with_columns(time="until", code=pl.lit(0, pl.UInt32))
        changes = pl.concat([changes, lapses]).sort("person", "time", maintain_order=True)
    changes = changes.filter(~_SAME_AS_LAST | (c("code") != c("code").shift()))
    inside = pl.when(later(c("exit"), c("time"))).then("time").otherwise("exit")
    time = pl.when(later(c("time"), c("entry"))).then(inside).otherwise("entry")
    return changes.filter(~later(c("time"), c("exit"))).select("person", "code", time=time), values


def crossings(people: pl.DataFrame, cuts: Sequence[float], unit: float | None) -> pl.DataFrame:
    """The times at which people pass some rising cuts.

    With a ``unit`` those are in the calendar.
    """
    first, last = (band(people, cuts, unit, end) for end in ("entry", "exit"))
    within_limit("The number of rows", (last - first).sum(), _core.MAX_ROWS, "use fewer bands")
    _core.require_memory("the rows", 200 * (last - first).sum())
    passed = people.with_columns(
        cut=pl.int_ranges(pl.Series(first), pl.Series(last), dtype=pl.UInt32)
    )
    passed = passed.filter(pl.Series(last > first)).explode("cut")
    times = np.asarray(cuts)[passed["cut"].to_numpy()]
    times = times if unit is None else (times - passed["origin"].to_numpy()) / unit
    passed = passed.with_columns(time=times)
    return passed.filter(later(c("exit"), c("time"))).select("person", "time")


def band(rows: pl.DataFrame, cuts: Sequence[float], unit: float | None, column: str) -> np.ndarray:
    """How many of the cuts have been passed just after some times."""
    time = c(column) + 4 * _core.TIE_TOLERANCE * (c(column) + c("shift"))
    time = time if unit is None else c("origin") + time * unit
    return np.searchsorted(cuts, rows.select(time).to_series().to_numpy(), side="right")


def cut(
    people: pl.DataFrame, tracks: Sequence[pl.DataFrame], more: Sequence[pl.DataFrame]
) -> pl.DataFrame:
    """The rows ``person, entry, exit, last``, with each track's code in the row and ``next`` to it.

    ``people`` holds all, whether they are followed or not, and ``more`` holds further times to cut
    at.
    """
    followed, names = people.filter(c("reason").is_null()), [str(k) for k in range(len(tracks))]
    points = [
        followed.select(
            "person", *(pl.lit(0, pl.UInt32).alias(name) for name in names), time="entry"
        ),
        *(changes.rename({"code": name}) for name, changes in zip(names, tracks, strict=True)),
        *more,
        followed.select("person", time="exit"),
    ]
    rows = pl.concat(points, how="diagonal").sort("person", "time", maintain_order=True)
    rows = rows.with_columns(
        *(c(name).forward_fill() for name in names), shift=people["shift"].gather(rows["person"])
    )
    rows = rows.filter(~_SAME_AS_NEXT | later(c("time").shift(-1), c("time")))
    rows = rows.with_columns(
        *(c(name).shift(-1).alias(f"next {name}") for name in names),
        exit=c("time").shift(-1),
        last=~_SAME_AS_NEXT.shift(-1),
    )
    return rows.filter(_SAME_AS_NEXT).rename({"time": "entry"})
