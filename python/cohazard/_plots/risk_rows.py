"""What a table beneath a plot counts: those at risk, and any running totals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from cohazard import _core
from cohazard._intake.points import read_times
from cohazard._plots.style import split_title
from cohazard._types import Floats, Integers, Times
from cohazard.errors import InputError

Count = Callable[[Floats], Integers]
Tallies = Mapping[str, Sequence[Floats]]
"""Under a heading such as ``"Events"``, each series' sorted times, with repeats."""


@dataclass(frozen=True)
class Row:
    heading: str
    label: str
    colour: str
    count: Count
    times: Floats | None = None
    """Where it is counted, unless at the ticks."""

    @property
    def lines(self) -> int:
        return self.label.count("\n") + 1


def chosen_times(at_risk: Times, in_days: bool) -> Floats | None:
    """The times in ``at_risk``, or None if it is true or false."""
    if isinstance(at_risk, bool | np.bool_):
        return None
    listed = hasattr(at_risk, "__iter__") and not isinstance(at_risk, str)
    if not listed or (times := read_times(at_risk, "at_risk", in_days)).ndim != 1 or not len(times):
        raise InputError(f"at_risk must be True, False or a list of times; got {at_risk!r}.")
    return np.unique(times)


def _at_risk(source: _core.Source) -> list[Count]:
    """A function for each series that counts those at risk.

    A row is not yet at risk at its time of entry, so at the earliest entry the count is taken just
    after that time.
    """
    entries = np.array(source.follow_up())[:, :1]

    # One pass of the core serves every series, and every redrawing with the same ticks.
    @lru_cache(maxsize=8)
    def counted(times: tuple[float, ...]) -> Integers:
        both = np.append(times, np.multiply(times, 1 + 4 * _core.TIE_TOLERANCE))
        at, after = np.hsplit(source.at_risk(both[:, None]).reshape(len(entries), -1), 2)
        return np.where(np.isclose(times, entries, rtol=_core.TIE_TOLERANCE, atol=0), after, at)

    return [partial(lambda k, times: counted((*times,))[k], k) for k in range(len(entries))]


def _so_far(tally: Floats, times: Floats) -> Integers:
    return np.searchsorted(tally, times * (1 + _core.TIE_TOLERANCE), side="right")


def risk_rows(
    source: _core.Source,
    labels: Sequence[str],
    colours: Sequence[str],
    tallies: Tallies,
    pooled: bool,
) -> list[Row]:
    """With ``pooled``, series that have equal numbers throughout share one risk set and one row."""
    spans = source.follow_up()
    counts = {"Number at risk": _at_risk(source)}
    for heading, series in tallies.items():
        counts[heading] = [partial(_so_far, tally) for tally in series]
    rows = [
        Row(heading, *fields)
        for heading, series in counts.items()
        for fields in zip(split_title(labels)[1], colours, series, strict=True)
    ]
    if pooled and len(labels) > 1 and len(set(spans)) == 1:
        times = np.linspace(*spans[0], 100)
        numbers = np.reshape([row.count(times) for row in rows], (len(counts), len(labels), -1))
        if (numbers == numbers[:, :1]).all():
            return [replace(row, label="All", colour="black") for row in rows[:: len(labels)]]
    return rows


def table_height(rows: Sequence[Row]) -> float:
    """The height in inches of a table with these rows."""
    lines = len({row.heading for row in rows}) + sum(row.lines for row in rows)
    return 0.12 + 0.18 * lines if rows else 0.0
