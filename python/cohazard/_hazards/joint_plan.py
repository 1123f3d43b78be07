"""The parts that a joint model is to have, with the terms of each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from cohazard._formulas.parsing import formula_by_part
from cohazard._hazards.parts import KINDS, varying_by_part
from cohazard._intake.causes import Member, split_name
from cohazard._intake.naming import named
from cohazard._intake.points import per_axis
from cohazard._specification import Competing, Surv, Varying
from cohazard._types import Column, Columns, Formula, Formulas, Times


@dataclass(frozen=True)
class Planned:
    name: str
    outcomes: Sequence[int]
    causes: Sequence[int]
    """The position of each outcome's cause, which is zero where there is only one."""
    formula: Formula
    varying: Sequence[Varying]
    remedy: str = ""
    """As in ``Part``."""


@dataclass(frozen=True)
class Plan:
    outcomes: Sequence[Surv | Competing]
    subsets: Mapping[str, list[int]]
    """The outcomes of each part, before it is split by cause."""
    formula: Formulas
    varying: Sequence[Varying]
    tau: Times
    cluster: Columns | None
    strata: Columns | None
    weights: Column | None
    aliased: str
    missing: str

    def ends(self, in_days: bool) -> Sequence[float | None]:
        count = len(self.outcomes)
        return [None] * count if self.tau is None else per_axis(self.tau, count, "tau", in_days)

    def _whole(self, part: object) -> str:
        names = [outcome.name for outcome in self.outcomes]
        return ":".join(split_name(own, names)[0] for own in str(part).split(":"))

    def possible(self) -> Iterator[Planned]:
        """What the parts may read, before the causes are known."""
        if all(isinstance(outcome, Surv) for outcome in self.outcomes):
            yield from self._parts([[outcome.name] for outcome in self.outcomes])
            return
        for name, own in self.subsets.items():
            formulas = [self.formula]
            if isinstance(self.formula, Mapping):
                keys = (name, KINDS[len(own)])
                formulas = [each for key, each in self.formula.items() if self._whole(key) in keys]
            varying = [
                term
                for term in self.varying
                if (term._takes(len(own)) if term.part is None else self._whole(term.part) == name)
            ]
            for formula in formulas:
                yield Planned(name, own, (), formula, varying)  # type: ignore[arg-type]

    def parts(self, members: Sequence[Member]) -> list[Planned]:
        return self._parts([m.names(o.name) for m, o in zip(members, self.outcomes, strict=True)])

    def _parts(self, names: Sequence[Sequence[str]]) -> list[Planned]:
        """A name without causes stands for each of its parts that is not named itself."""
        split = {
            ":".join(names[k][c] for k, c in zip(own, causes, strict=True)): (whole, own, causes)
            for whole, own in self.subsets.items()
            for causes in itertools.product(*(range(len(names[k])) for k in own))
        }
        formula = self.formula
        if isinstance(formula, Mapping):
            wide = {
                name: formula[whole] for name, (whole, _, _) in split.items() if whole in formula
            }
            formula = wide | {key: own for key, own in formula.items() if key not in self.subsets}
        varying = [
            replace(term, part=name)
            for term in self.varying
            for name in [n for n, own in split.items() if own[0] == term.part]
            or [None if term.part is None else named(term.part, split)]  # type: ignore[list-item]
        ]
        axes = {name: len(own) for name, (_, own, _) in split.items()}
        formulas = formula_by_part(formula, {name: KINDS[count] for name, count in axes.items()})
        each = zip(split.items(), formulas, varying_by_part(varying, axes), strict=True)
        how = "formula={{'single': ..., 'double': ..., {!r}: '1'}}"
        return [
            Planned(
                name,
                own,
                causes,
                terms,
                changing,
                how.format(name) * (name != whole),
            )
            for (name, (whole, own, causes)), terms, changing in each
        ]
