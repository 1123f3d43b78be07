"""Which formula and which varying terms each part of a joint model has."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cohazard._formulas.parsing import formula_by_part
from cohazard._intake import named
from cohazard._intake.causes import split_name
from cohazard._models.parts import KINDS, varying_by_part
from cohazard._records import Planned
from cohazard._specification import Varying
from cohazard._types import Formula, Formulas


@dataclass(frozen=True)
class JointTerms:
    outcomes: Sequence[str]
    sets: Mapping[str, list[int]]
    """The outcomes of each part, before it is split by cause."""
    formula: Formulas
    varying: Sequence[Varying]

    def _whole(self, part: object) -> str:
        sides = (split_name(side, self.outcomes)[0] for side in str(part).split(":"))
        return str(named(":".join(sides), self.sets))

    def possible(self) -> Iterator[tuple[list[int], Any, list[Varying]]]:
        """What the parts of each set of outcomes may read, before the causes are known."""
        for name, members in self.sets.items():
            formulas: list[Any] = [self.formula]
            if isinstance(self.formula, Mapping):
                has_own = any(named(key, self.sets) == name for key in self.formula)
                keys = [name] if has_own else [name, KINDS[len(members)]]
                formulas = [each for key, each in self.formula.items() if self._whole(key) in keys]
            varying = [t for t in self.varying if t.part is None and t._takes(len(members))]
            varying += [t for t in self.varying if t.part and self._whole(t.part) == name]
            yield from ((members, formula, varying) for formula in formulas or [None])

    def of(self, parts: Sequence[Planned]) -> Iterator[tuple[Formula, list[Varying]]]:
        """A name without causes stands for each of its parts that is not named itself."""
        formula, axes = self.formula, {part.name: len(part.members) for part in parts}
        if isinstance(formula, Mapping):
            wide = {part.name: formula[part.whole] for part in parts if part.whole in formula}
            formula = wide | {key: each for key, each in formula.items() if key not in self.sets}
        varying = [
            replace(term, part=name)
            for term in self.varying
            for name in [part.name for part in parts if part.whole == term.part] or [term.part]  # type: ignore[list-item]
        ]
        formulas = formula_by_part(formula, {name: KINDS[count] for name, count in axes.items()})
        return zip(formulas, varying_by_part(varying, axes), strict=True)
