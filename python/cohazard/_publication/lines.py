"""The lines that one part of a model gives to a table or a forest plot."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from cohazard._formulas.variables import Variable
from cohazard._publication.census import Census
from cohazard._publication.labeller import Labeller as Labeller
from cohazard._publication.labeller import Renaming as Renaming
from cohazard._summary import Summary

_Places: TypeAlias = tuple[int | str, ...]
TOTAL, LOST = "All", "not estimable"


@dataclass(frozen=True)
class Line:
    """A variable's own line, or that of one of its levels."""

    variables: tuple[str, ...]
    """Several for an interaction."""
    levels: tuple[str, ...] = ()
    """Empty on a variable's own line. Otherwise one for each variable, blank for a number."""
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p_value: float | None = None
    remark: str = ""
    """What stands in place of an estimate."""
    units: int | None = None
    events: int | None = None
    time: float | None = None
    sets: int | None = None
    """The matched sets that inform it."""
    binary: bool = False
    """Whether the levels are only the values 0 and 1."""

    def with_numbers(self, row: Mapping[str, Any]) -> Line:
        """``row`` has the columns of ``tidy()``."""
        low, high, p_value = row["conf_low"], row["conf_high"], row.get("p_value")
        return replace(self, estimate=row["estimate"], low=low, high=high, p_value=p_value)


@dataclass(frozen=True)
class Listing:
    """One part's lines."""

    part: str
    measure: str | None
    """The kind of ratio that its estimates are, if they are ratios."""
    lines: Sequence[Line]
    total: Line
    unit: str
    footer: Sequence[Line] = ()
    """Estimates on other scales, such as a frailty's variance."""
    columns: Collection[str] = ()
    """The columns of the data that the model's terms read."""
    person_time: str = ""
    """The heading of that column, if it is shown."""


def _tallies(census: Census | None, variables: Sequence[Variable]) -> Any:
    """The units, the events and the person-time, by level."""
    counts = census and census.count(variables)
    return census and counts and (*counts, census.person_time(variables))


def _counted(line: Line, tallies: Any, place: tuple[int, ...]) -> Line:
    if tallies is None:
        return line
    units, events, time = (None if each is None else each[place].item() for each in tallies)
    return replace(line, units=units, events=events, time=time)


def _with_reference(
    variable: Variable, found: Mapping[_Places, Line], census: Census | None
) -> dict[_Places, Line]:
    """Every level. Where the reference has nobody, the level that was left out took its place."""
    lines: dict[_Places, Line] = {
        (k,): found.get((k,), Line((), remark="reference")) for k in range(len(variable.levels))
    }
    base, lost = (
        [k for k, own in lines.items() if own.remark == text] for text in ("reference", LOST)
    )
    if base and lost and census and (counts := census.count([variable])):
        units = dict(zip(lines, counts[0], strict=True))
        if len(filled := [k for k in lost if units[k]]) == 1 and not units[base[0]]:
            lines |= {base[0]: lines[filled[0]], filled[0]: lines[base[0]]}
    return lines


def _of_group(
    summary: Summary,
    numbers: Mapping[int, Line],
    p_value: float | None,
    census: Census | None,
    counted: bool,
) -> Iterator[Line]:
    """``numbers`` holds the coefficients of one factor, one number or one product of those."""
    columns = {k: own.variables for k in numbers if (own := summary.columns[k])}
    first = next(iter(numbers))
    if not (variables := [variable for variable, _ in columns.get(first, ())]):
        yield replace(numbers[first], variables=(summary.labels[first][1],))
        return
    names = tuple(own.name for own in variables)
    if kind := next((own.curve for own in variables if own.curve), ""):
        df = sum(own.remark != LOST for own in numbers.values())
        yield Line(names, p_value=p_value, remark=f"{kind}, {df} df")
        return
    lone, factors = len(variables) == 1, [own for own in variables if own.levels]
    # A product of numbers and of columns of zeros and ones takes a single line.
    listed = lone or not all(own.binary for own in factors)
    counts = _tallies(census, factors) if counted and factors and listed else None

    def line(numbers: Line, places: _Places) -> Line:
        levels = tuple(
            place if isinstance(place, str) else (own.levels[place] or '""') * listed
            for own, place in zip(variables, places, strict=True)
        )
        own = replace(numbers, variables=names, levels=levels * any(levels))
        return _counted(own, counts, tuple(place for place in places if isinstance(place, int)))

    found = {tuple(v.places[place] for v, place in own): numbers[k] for k, own in columns.items()}
    found = _with_reference(factors[0], found, census) if lone and factors else found
    lines = [line(own, places) for places, own in found.items()]
    if lines[0].levels:
        yield Line(names, p_value=p_value, binary=lone and variables[0].binary)
        lines = [replace(own, p_value=None) for own in lines] if len(numbers) == 1 else lines
    yield from lines


def _joined(levels: tuple[str, ...]) -> tuple[str, ...]:
    return (" × ".join(filter(None, levels)),) * bool(levels)


def listings(
    summary: Summary,
    tidy: Sequence[Mapping[str, Any]],
    test: Callable[[list[int]], float | None],
    exponentiate: bool,
    counts: bool,
) -> list[Listing]:
    """``test`` gives the p-value of some coefficients together."""
    remarks = dict.fromkeys(summary.boundary, "at the boundary")
    remarks |= dict.fromkeys(summary.aliased, LOST)
    remarks |= dict.fromkeys(summary.unsettled, "not converged")

    def group(k: int) -> str:
        column = summary.columns[k]
        return column.group if column and column.variables else summary.labels[k][1]

    variables = (variable for own in summary.columns if own for variable, _ in own.variables)
    found, columns = [], {name for variable in variables for name in variable.columns}
    for part in summary.headings:
        own = [
            k
            for k, (name, _) in enumerate(summary.labels)
            if name == part and k not in summary.intercepts
        ]
        census, lines = summary.censuses.get(part), list[Line]()
        for written, members in itertools.groupby(own, group):
            numbers = {
                k: Line((), remark=remarks[k]) if k in remarks else Line(()).with_numbers(tidy[k])
                for k in members
            }
            lone = next(iter(numbers.values())).p_value
            joint = lone if len(numbers) == 1 else test([*numbers])
            more = [*_of_group(summary, numbers, joint, census, counts)]
            if any(sorted(line.variables) == sorted(more[0].variables) for line in lines):
                # Two terms of one column, such as a line and a spline, are told apart as written.
                name = f"{written}, linear" if ":".join(more[0].variables) == written else written
                more = [
                    replace(line, variables=(name,), levels=_joined(line.levels)) for line in more
                ]
            sets = census.sets.get(written) if census else None
            lines += [replace(more[0], sets=sets), *more[1:]]
        census = census if counts else None
        total = Line((TOTAL,), sets=census.sets.get("") if census else None)
        total = _counted(total, _tallies(census, []), ())
        measure = summary.ratios.get(part, summary.ratio) if exponentiate else None
        unit = census.units[0] if census else "subjects"
        found.append(Listing(part, measure, lines, total, unit, columns=columns))
    return found
