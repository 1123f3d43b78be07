"""The lines that one part of a model gives to a table or a forest plot."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from cohazard._checks import unknown
from cohazard._formulas.variables import Variable
from cohazard._intake.naming import name_meaning
from cohazard._intake.values import as_text, plain
from cohazard._publication.census import Census
from cohazard._summary import Summary
from cohazard.errors import InputError

Renaming: TypeAlias = Mapping[Any, str] | None
_Name: TypeAlias = str | tuple[str, str]
"""A part, a variable or a level; or a variable with one of its levels."""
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


def _counted(line: Line, counts: Any, place: tuple[int, ...]) -> Line:
    if counts is None:
        return line
    units, events = (None if own is None else int(own[place]) for own in counts)
    return replace(line, units=units, events=events)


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
    counts = census.count(factors) if counted and census and factors and listed else None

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
        total = _counted(total, census and census.count([]), ())
        measure = summary.ratios.get(part, summary.ratio) if exponentiate else None
        unit = census.units[0] if census else "subjects"
        found.append(Listing(part, measure, lines, total, unit, columns=columns))
    return found


@dataclass
class Labeller:
    """The caller's words for variables, levels and parts.

    It must ``notice`` every listing and then ``check``, which finds what each key names.
    """

    given: Mapping[Any, str]
    names: dict[_Name, str] = field(default_factory=dict)
    seen: dict[_Name, None] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)
    """The names of parts and variables. As a key by itself, such a name means no level."""
    columns: set[str] = field(default_factory=set)

    @staticmethod
    def read(labels: Renaming) -> Labeller:
        if not isinstance(labels := {} if labels is None else labels, Mapping) or not all(
            isinstance(own, str) for own in labels.values()
        ):
            raise InputError(
                "labels must map names to text, as in {'sex': 'Sex', ('sex', 'F'): 'Women'}."
            )
        return Labeller(labels)

    def word(self, *keys: _Name) -> str | None:
        self.seen |= dict.fromkeys(keys)
        return next((self.names[key] for key in keys if key in self.names), None)

    def part(self, name: str) -> str:
        return self.word(name) or name

    def _variable(self, name: str) -> str:
        """A column is also renamed within code, such as ``log(age)``, but not within a column."""
        if (whole := self.word(name)) is not None or name in self.columns:
            return whole or name

        def renamed(found: re.Match[str]) -> str:
            if (quote := found[1]) is None:
                return self.word(found[0]) or found[0]
            level = found[2] if found[2] in self.columns else self.word(found[2]) or found[2]
            return quote + level + quote

        inside = sorted((own for own in self.columns if own and own in name), key=len, reverse=True)
        words = "|".join([*map(re.escape, inside), r"[^\W\d][\w.]*"])
        return re.sub(rf"""(['"])(.*?)\1|(?<![\w.])(?:{words})(?![\w.(])""", renamed, name)

    def variable(self, line: Line) -> str:
        return self.word(":".join(line.variables)) or " × ".join(
            map(self._variable, line.variables)
        )

    def level(self, line: Line) -> str:
        each = zip(line.variables, line.levels, strict=False)
        return " × ".join(
            self.word((name, own), *{own} - self.taken) or own for name, own in each if own
        )

    def notice(self, listing: Listing) -> None:
        """Let a label name anything in a part, whether that is shown or not."""
        self.part(listing.part)
        self.columns.update(listing.columns)
        for line in (listing.total, *listing.lines, *listing.footer):
            self.taken |= {listing.part, *line.variables}
            self.word(*line.variables)
            self.variable(line)
            self.level(line)

    def check(self) -> None:
        """Give each label to the names that have its key's value, and refuse one with none.

        Booleans are shown as no and yes. They match 0 and 1 only for a key that names nothing else.
        """
        shown, as_numbers = defaultdict(list), defaultdict(list)
        for name in self.seen if self.given else ():
            shown[_keyed(name_meaning, name)].append(name)
            as_numbers[_keyed(lambda own: {"no": "0", "yes": "1"}.get(own, own), name)].append(name)
        for key, text in self.given.items():
            written, meant = _keyed(_written, key), _keyed(name_meaning, key)
            found = shown.get(_keyed(name_meaning, written)) or shown.get(meant)
            if not (found := found or as_numbers.get(meant)):
                raise unknown("name in labels", str(written), map(str, self.seen))
            if isinstance(_last(key), str) and written in found:
                found = [written]
            for name in [own for own in found if own in self.taken] or found:
                if name == written or name not in self.names:
                    self.names[name] = text


def _written(value: object) -> str:
    return ("no", "yes")[own] if isinstance(own := plain(value), bool) else as_text(own)


def _last(key: Any) -> Any:
    return key[1] if isinstance(key, tuple) and len(key) == 2 else key


def _keyed(text: Callable[[Any], str], key: Any) -> _Name:
    """A key with its value as text. A variable's name beside a level stays as it is."""
    return text(key) if _last(key) is key else (as_text(key[0]), text(key[1]))
