"""The states and the transitions of a fit, and the arguments that choose among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cohazard._checks import unknown
from cohazard._intake import Counts, Labels, one_cause, per_axis
from cohazard._intake.causes import Position
from cohazard._intake.naming import meaning
from cohazard.errors import InputError

QUANTITIES = ("probability", "time_in_state", "cumulative_hazard")


class Query(NamedTuple):
    """What is asked of the core, by the names of states. ``None`` asks for each state."""

    states: list[str] | None
    given: str | None
    start: float | None


def choices(name: str, values: pl.Series | Sequence[str]) -> Labels:
    """Some things among which the argument ``name`` chooses."""
    return Labels(np.empty(0, dtype=np.uint32), (pl.Series(values).alias(name),))


@dataclass(frozen=True)
class Graph:
    states: Labels
    absorbing: Sequence[bool]
    arrows: Sequence[Sequence[int]]
    """The positions of the two states of each transition."""

    def names(self) -> list[str]:
        states = self.states.names()
        return [f"{states[a]}->{states[b]}" for a, b in self.arrows]

    def choices(self, quantity: str) -> Labels:
        by_transition = quantity == "cumulative_hazard"
        return choices("transition", self.names()) if by_transition else self.states

    def named(self, given: object) -> str:
        """A transition's name, from its two states or from a text. Anything else is kept."""
        ends = given.split("->") if isinstance(given, str) and given not in self.names() else given
        if isinstance(ends, list | tuple):
            wanted = [meaning(end.strip() if isinstance(end, str) else end) for end in ends]
            states = [meaning(state) for state in self.states.levels[0]]
            for name, arrow in zip(self.names(), self.arrows, strict=True):
                if [states[end] for end in arrow] == wanted:
                    return name
        return str(given)

    def transition(self, given: object) -> str:
        if (name := self.named(given)) not in self.names():
            raise unknown("transition", name, self.names())
        return name

    def chosen_transition(self, chosen: Mapping[str, Any]) -> str:
        for name in ("state", "given"):
            if chosen.get(name) is not None:
                raise InputError(f"A cumulative hazard is of a transition=, and takes no {name}=.")
        given = chosen["transition"]
        return self.names()[given] if isinstance(given, Position) else self.transition(given)

    def query(self, chosen: Mapping[str, Any], counts: Counts) -> Query:
        state, given, start = (chosen.get(name) for name in ("state", "given", "start"))
        if chosen.get("transition") is not None:
            raise InputError("transition= is for cumulative hazards; choose states with state=.")

        def name(value: object) -> str:
            return self.states.names()[one_cause(self.states, value)]

        listed = state if isinstance(state, list | tuple | set | frozenset) else [state]
        return Query(
            None if state is None else [name(each) for each in listed],
            None if given is None else name(given),
            None if start is None else per_axis(start, 1, "start", counts.in_days)[0],
        )

    def counted(self, moves: Sequence[Sequence[int]]) -> dict[str, pl.Series]:
        """The columns of ``transitions()``, from each group's count of each."""
        ends = np.tile(self.arrows, (len(moves), 1))
        states = self.states.levels[0]
        return {
            "from": states[ends[:, 0]],
            "to": states[ends[:, 1]],
            "count": pl.Series(np.ravel(moves)),
        }
