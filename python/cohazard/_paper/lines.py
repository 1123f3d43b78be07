"""The lines that one part of a model gives to a table or a forest plot."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from cohazard._checks import unknown
from cohazard._intake.values import as_text
from cohazard._paper.census import Census
from cohazard._summary import Summary
from cohazard.errors import InputError

Renaming: TypeAlias = Mapping[Any, str] | None
TOTAL = "All"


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


def _counted(line: Line, counts: Any, place: tuple[int, ...]) -> Line:
    if counts is None:
        return line
    units, events = (None if own is None else int(own[place]) for own in counts)
    return replace(line, units=units, events=events)


def _of_group(
    summary: Summary, numbers: Mapping[int, Line], census: Census | None, p_value: float | None
) -> Iterator[Line]:
    """``numbers`` holds the coefficients of one factor, one number or one product of those."""
    columns = {k: own.variables for k in numbers if (own := summary.columns[k])}
    first = next(iter(numbers))
    if not (variables := [variable for variable, _ in columns.get(first, ())]):
        yield replace(numbers[first], variables=(summary.labels[first][1],))
        return
    names = tuple(own.name for own in variables)
    if kind := next((own.curve for own in variables if own.curve), ""):
        yield Line(names, p_value=p_value, remark=f"{kind}, {len(numbers)} df")
        return
    lone, factors = len(variables) == 1, [own for own in variables if own.levels]
    counts = census.count(factors) if census and factors else None

    def line(numbers: Line, places: Sequence[int | str]) -> Line:
        levels = tuple(
            place if isinstance(place, str) else own.levels[place] * (lone or not own.binary)
            for own, place in zip(variables, places, strict=True)
        )
        own = replace(
            numbers,
            variables=names,
            levels=levels * any(levels),
            binary=variables[0].binary and lone,
        )
        return _counted(own, counts, tuple(place for place in places if isinstance(place, int)))

    found = {tuple(v.places[place] for v, place in own): numbers[k] for k, own in columns.items()}
    if lone and factors:
        every = [(level,) for level in range(len(factors[0].levels))]
        found = {own: found.get(own, Line((), remark="reference")) for own in every}
    lines = [line(own, places) for places, own in found.items()]
    if lines[0].levels:
        yield Line(names, p_value=p_value, binary=lines[0].binary)
        lines = [replace(own, p_value=None) for own in lines] if len(numbers) == 1 else lines
    yield from lines


def listings(
    summary: Summary,
    tidy: Sequence[Mapping[str, Any]],
    test: Callable[[list[int]], float | None],
    exponentiate: bool,
    counts: bool,
) -> list[Listing]:
    """``test`` gives the p-value of some coefficients together."""
    remarks = dict.fromkeys(summary.boundary, "at the boundary")
    remarks |= dict.fromkeys(summary.aliased, "not estimable")
    remarks |= dict.fromkeys(summary.unsettled, "not converged")

    def group(k: int) -> str:
        column = summary.columns[k]
        return column.group if column and column.variables else summary.labels[k][1]

    found = []
    for part in summary.headings:
        own = [
            k
            for k, (name, _) in enumerate(summary.labels)
            if name == part and k not in summary.intercepts
        ]
        census, lines = summary.censuses.get(part) if counts else None, list[Line]()
        for _, members in itertools.groupby(own, group):
            numbers = {
                k: Line((), remark=remarks[k]) if k in remarks else Line(()).with_numbers(tidy[k])
                for k in members
            }
            lone = next(iter(numbers.values())).p_value
            lines += _of_group(
                summary, numbers, census, lone if len(numbers) == 1 else test([*numbers])
            )
        total = _counted(Line((TOTAL,)), census and census.count([]), ())
        measure = summary.ratios.get(part, summary.ratio) if exponentiate else None
        found.append(
            Listing(part, measure, lines, total, census.units[0] if census else "subjects")
        )
    return found


@dataclass
class Labeller:
    """The caller's words for variables, levels and parts."""

    names: dict[str | tuple[str, str], str]
    seen: dict[str | tuple[str, str], None] = field(default_factory=dict)

    @staticmethod
    def read(labels: Renaming) -> Labeller:
        if not isinstance(labels := {} if labels is None else labels, Mapping) or not all(
            isinstance(own, str) for own in labels.values()
        ):
            raise InputError(
                "labels must map names to text, as in {'sex': 'Sex', ('sex', 'F'): 'Women'}."
            )
        return Labeller({_key(name): text for name, text in labels.items()})

    def word(self, *keys: Any) -> str | None:
        self.seen |= dict.fromkeys(own := [_key(key) for key in keys])
        return next((self.names[key] for key in own if key in self.names), None)

    def part(self, name: str) -> str:
        return self.word(name) or name

    def _variable(self, name: str) -> str:
        """A column is also renamed within some code, such as ``log(age)``."""
        if (whole := self.word(name)) is not None:
            return whole
        return re.sub(r"[^\W\d][\w.]*(?![\w.(])", lambda own: self.word(own[0]) or own[0], name)

    def variable(self, line: Line) -> str:
        return self.word(":".join(line.variables)) or " × ".join(
            map(self._variable, line.variables)
        )

    def level(self, line: Line) -> str:
        each = zip(line.variables, line.levels, strict=False)
        return " × ".join(self.word((name, own), own) or own for name, own in each if own)

    def notice(self, listing: Listing) -> None:
        """Let a label name anything in a part, whether that is shown or not."""
        self.part(listing.part)
        for line in (listing.total, *listing.lines, *listing.footer):
            self.word(*line.variables)
            self.variable(line)
            self.level(line)

    def check(self) -> None:
        """Refuse a label that named nothing."""
        for key in (own for own in self.names if own not in self.seen):
            raise unknown("name in labels", str(key), map(str, self.seen))


def _key(name: Any) -> str | tuple[str, str]:
    def text(own: Any) -> str:
        return ("no", "yes")[own] if isinstance(own, bool) else as_text(own)

    return (
        (text(name[0]), text(name[1])) if isinstance(name, tuple) and len(name) == 2 else text(name)
    )
