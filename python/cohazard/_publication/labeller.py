"""The ``labels=`` of a table or a forest plot."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from cohazard._checks import unknown
from cohazard._intake.naming import name_meaning
from cohazard._intake.values import as_text, plain
from cohazard.errors import InputError

if TYPE_CHECKING:
    from cohazard._publication.lines import Line, Listing

Renaming: TypeAlias = Mapping[Any, str] | None
_Name: TypeAlias = str | tuple[str, str]
"""A part, a variable or a level; or a variable with one of its levels."""


@dataclass
class Labeller:
    """The caller's words for variables, levels and parts.

    Before use, call ``notice`` on every listing and then ``check``, which matches keys to names.
    """

    given: Mapping[Any, str]
    names: dict[_Name, str] = field(default_factory=dict)
    seen: dict[_Name, None] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)
    """The names of parts and variables. A key that is one of these does not rename a level."""
    columns: set[str] = field(default_factory=set)

    @staticmethod
    def read(labels: Renaming) -> Labeller:
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
            raise InputError(
                "labels must map names to text, as in {'sex': 'Sex', ('sex', 'F'): 'Women'}."
            )
        return Labeller(labels)

    def word(self, *keys: _Name) -> str | None:
        """The label of the first of these names that has one. All are recorded as seen."""
        self.seen |= dict.fromkeys(keys)
        return next((self.names[key] for key in keys if key in self.names), None)

    def part(self, name: str) -> str:
        return self.word(name) or name

    def _variable(self, name: str) -> str:
        """A column is also renamed inside code like ``log(age)``, but not in a longer name."""
        if (whole := self.word(name)) is not None or name in self.columns:
            return whole or name

        def renamed(found: re.Match[str]) -> str:
            if (quote := found[1]) is None:
                return self.word(found[0]) or found[0]
            level = found[2] if found[2] in self.columns else self.word(found[2]) or found[2]
            return quote + level + quote

        inside = sorted(
            (column for column in self.columns if column and column in name), key=len, reverse=True
        )
        words = "|".join([*map(re.escape, inside), r"[^\W\d][\w.]*"])
        return re.sub(rf"""(['"])(.*?)\1|(?<![\w.])(?:{words})(?![\w.(])""", renamed, name)

    def variable(self, line: Line) -> str:
        whole = self.word(":".join(line.variables))
        return whole or " × ".join(map(self._variable, line.variables))

    def level(self, line: Line) -> str:
        levels = zip(line.variables, line.levels, strict=False)
        return " × ".join(
            self.word((name, level), *{level} - self.taken) or level
            for name, level in levels
            if level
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
        """Match each key to the names with the same value, and refuse a key that matches none.

        Booleans are shown as no and yes. They match 0 and 1 only for a key that names nothing else.
        """
        shown, as_numbers = defaultdict(list), defaultdict(list)
        for name in self.seen if self.given else ():
            shown[_keyed(name_meaning, name)].append(name)
            as_numbers[_keyed(_as_number, name)].append(name)
        for key, text in self.given.items():
            written, meant = _keyed(_written, key), _keyed(name_meaning, key)
            found = shown.get(_keyed(name_meaning, written)) or shown.get(meant)
            if not (found := found or as_numbers.get(meant)):
                raise unknown("name in labels", str(written), map(str, self.seen))
            if isinstance(_last(key), str) and written in found:
                found = [written]
            for name in [match for match in found if match in self.taken] or found:
                if name == written or name not in self.names:
                    self.names[name] = text


def _written(value: object) -> str:
    value = plain(value)
    return ("no", "yes")[value] if isinstance(value, bool) else as_text(value)


def _as_number(level: str) -> str:
    return {"no": "0", "yes": "1"}.get(level, level)


def _last(key: Any) -> Any:
    return key[1] if isinstance(key, tuple) and len(key) == 2 else key


def _keyed(text: Callable[[Any], str], key: Any) -> _Name:
    """A key with its value as text. A variable's name beside a level stays as it is."""
    return text(key) if _last(key) is key else (as_text(key[0]), text(key[1]))
