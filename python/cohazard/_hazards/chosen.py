"""Which outcomes and causes of a joint model a call reads."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from cohazard._checks import some
from cohazard._curves.surface import OF_CAUSES, quantity_of
from cohazard._hazards.subjects import Uses
from cohazard._intake.causes import for_each_member, split_name
from cohazard._intake.labels import Labels
from cohazard._intake.naming import meaning
from cohazard.errors import InputError


def _position(outcome: str, labels: Labels | None, cause: object, by_cause: bool) -> int:
    if labels is None:
        if cause is not None and meaning(cause) != "1":
            raise InputError(f"{outcome!r} has no competing causes; give None for its cause.")
        return 0
    if cause is None and by_cause and labels.count > 1:
        raise InputError(
            f"Choose the cause of each outcome with causes=; those of {outcome!r} are "
            f"{some(labels.levels[0].to_list(), 12)}."
        )
    if isinstance(cause, str) and cause in labels.names():
        return labels.names().index(cause)
    return 0 if cause is None else labels.group(cause, "cause")


@dataclass(frozen=True)
class Chosen:
    quantity: str
    outcomes: list[str]
    causes: list[int]
    """The position of each outcome's cause."""

    @staticmethod
    def read(
        quantity: str | None,
        part: str | None,
        causes: object,
        names: Collection[str],
        labels: Mapping[str, Labels],
        outcomes_of: Callable[[str | None], list[str]],
    ) -> Chosen:
        """``part`` may hold the causes too, as the name of a part does."""
        split = [] if part is None else [split_name(own, names) for own in str(part).split(":")]
        outcomes = outcomes_of(":".join(name for name, _ in split) if split else None)
        given = for_each_member(causes, len(outcomes))
        if any(cause is not None for _, cause in split):
            if causes is not None:
                raise InputError("Give the causes in part= or in causes=, but not in both.")
            given = [cause for _, cause in split]
        named = any(cause is not None for cause in given)
        quantity = ("incidence" if named else "survival") if quantity is None else quantity
        quantity_of(quantity)
        by_cause = quantity in (*OF_CAUSES, "cumulative_hazard")
        if named and not by_cause:
            raise InputError(
                f"{quantity} is of failure from any cause; leave the causes out, "
                "or give quantity='incidence'."
            )
        each = zip(outcomes, given, strict=True)
        return Chosen(
            quantity, outcomes, [_position(n, labels.get(n), c, by_cause) for n, c in each]
        )

    def ordered(self, uses: Sequence[tuple[int, list[int], Sequence[int]]]) -> Uses:
        """Parts with their axes and causes, sorted so that the core finds the chosen ones last."""

        def is_chosen(use: tuple[int, list[int], Sequence[int]]) -> bool:
            return [self.causes[axis] for axis in use[1]] == list(use[2])

        return [(part, axes) for part, axes, _ in sorted(uses, key=is_chosen)]
