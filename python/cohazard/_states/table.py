"""The result of ``multi_state``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import flag
from cohazard._curves import Curve, Inference, Selection, keyed, reads
from cohazard._curves.groups import AtOwnTimes, Only
from cohazard._intake.labels import Labels, group_of
from cohazard._plots.states import state_diagram
from cohazard._plots.style import Axes
from cohazard._report import Report, counted
from cohazard._states.graph import QUANTITIES, Graph
from cohazard._types import Times
from cohazard.errors import InputError

_TOGETHER = "all states at once"
"""A selector for the tables that one pass over the rows fills for every state."""


@reads("state", "given", "landmark", "transition", quantity="probability")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiState(AtOwnTimes):
    """The result of ``multi_state``.

    Its curves have one row for each group and time, and take the arguments of ``Inference``.
    ``at_risk`` counts those under observation in any state.
    """

    _quantities: ClassVar[Sequence[str]] = QUANTITIES
    _model: _core.StateTable
    _graph: Graph
    _moves: Sequence[Sequence[int]]
    """By group and transition."""

    def _choices(self, quantity: str) -> Labels:
        return self._graph.choices(quantity)

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        groups, graph, model = self._groups(who), self._graph, self._model
        is_hazard, together = quantity == "cumulative_hazard", chosen.get("state") is _TOGETHER
        if is_hazard and chosen.get("landmark"):
            raise InputError("A cumulative hazard is of a transition=, and takes no landmark=.")
        if is_hazard:
            source = model.transition(graph.chosen_transition(chosen), groups)
        else:
            query = graph.query({**chosen, "state": None} if together else chosen, self._counts)
            is_landmark = flag("landmark", chosen.get("landmark") or False)
            source = (model.landmark(query) if is_landmark else model).curves(groups, query)
        series = self._series(source, who)
        if together:
            group, state = np.divmod(
                np.arange(len(groups) * graph.states.count), graph.states.count
            )
            keys = keyed(
                {n: key[group] for n, key in series.keys.items()}, graph.states.keys(state.tolist())
            )
            series = replace(series, keys=keys.to_dict(), complete=series.complete[group])
        return Curve(series=series, counts=self._counts, start=self._start)

    def _read(self, quantity: str, at: Times, chosen: Mapping[str, Any]) -> pl.DataFrame:
        state = _TOGETHER if chosen["state"] is None else chosen["state"]
        return self._table(None, quantity, at, {**chosen, "state": state})

    def probability(
        self,
        at: Times = None,
        *,
        state: Any = None,
        given: Any = None,
        landmark: bool = False,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The chance of being in a state.

        Args:
            at: The times, by default those of each group's moves.
            state: One state, or a list whose chances are summed. Leaving it out gives each, with
                the column ``state``.
            given: The state at ``start``. Without it, the curves begin from the states of those
                under observation just after ``start``. With it they assume that the future depends
                on the present state alone, and warn if the data show otherwise.
            landmark: Uses only the subjects who were under observation at ``start``, and in the
                given state. That needs no Markov assumption.
            **options: ``start``, and the others of ``Inference``.
        """
        chosen = {"state": state, "given": given, "landmark": landmark}
        return self._read("probability", at, {**options, **chosen})

    def time_in_state(
        self,
        until: Times,
        *,
        state: Any = None,
        given: Any = None,
        landmark: bool = False,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean time in a state, from the start or the first entry. See ``probability``."""
        chosen = {"state": state, "given": given, "landmark": landmark}
        return self._read("time_in_state", until, {**options, **chosen})

    def cumulative_hazard(
        self, at: Times = None, *, transition: str | None = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The Nelson-Aalen cumulative hazard of a transition such as ``"well->ill"``, or of each.

        ``at_risk`` counts those in the state that it leaves.
        """
        return self._table(None, "cumulative_hazard", at, {**options, "transition": transition})

    def tidy(self, level: float = 0.95) -> pl.DataFrame:
        """The chance of each state at the times of each group's moves."""
        return self.probability(level=level)

    def transitions(self) -> pl.DataFrame:
        """How often each group made each move after the start, as ``from, to, count``."""
        groups = np.repeat(self._groups(), len(self._graph.arrows)).tolist()
        return keyed(self._by.keys(groups) if self._by else {}, self._graph.counted(self._moves))

    def plot(
        self,
        at: Times = None,
        *,
        quantity: str | None = None,
        at_risk: bool | Times = True,
        ax: Axes | None = None,
        **options: Unpack[Selection],
    ) -> Axes:
        """Plot each group's curve with its limits, for one state or each. See ``probability``."""
        return self._plot(None, quantity, at, options, ax, at_risk=at_risk)

    def plot_stacked(
        self,
        group: Any = None,
        *,
        given: Any = None,
        start: Times = None,
        landmark: bool = False,
        at_risk: bool | Times = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one group's chances of all states."""
        groups = [group_of(self._by, group)] if self._by or group is not None else [0]
        return self._stacked(
            Only(groups), {"given": given, "start": start, "landmark": landmark}, at_risk, ax
        )

    def plot_states(self, group: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the states as boxes and the moves as arrows, with one group's counts or all."""
        groups = self._groups() if group is None else [group_of(self._by, group)]
        return state_diagram(
            self._graph, np.sum([self._moves[k] for k in groups], axis=0).tolist(), ax
        )

    def _report(self) -> Report:
        graph, totals = self._graph, np.sum(self._moves, axis=0)
        moves = ", ".join(
            f"{name} {count:,}" for name, count in zip(graph.names(), totals, strict=True)
        )
        start = "the first entry" if self._start is None else f"{self._start:g}"
        notes = [f"Moves: {moves}.", f"The curves begin from the states that are held at {start}."]
        return self._described({}, notes, counted(self._model.clusters(), "cluster"))
