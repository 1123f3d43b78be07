"""The result of ``multi_state_cox``."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import polars as pl

from cohazard import _core
from cohazard._curves import Curve, Inference, keyed, reads
from cohazard._hazards.diagnostics import Diagnosed
from cohazard._intake import Labels
from cohazard._intake.columns import is_missing
from cohazard._intake.profiles import profile_frame
from cohazard._models import View
from cohazard._models.curves import Means
from cohazard._plots.states import state_diagram
from cohazard._plots.style import Axes
from cohazard._states.graph import QUANTITIES, Graph, choices
from cohazard._types import Profiles, Times
from cohazard.errors import InputError


@reads("state", "given", "transition", quantity="probability", examined=["part"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiStateCoxFit(Diagnosed):
    """The result of ``multi_state_cox``.

    Leaving out ``state`` gives every state within each profile, with the column ``state``. Unless
    a state is ``given``, every profile and setting begins from the same states: those of all who
    are under observation in its stratum at the start. Residuals and the test of proportionality
    take ``part``.
    """

    _quantities: ClassVar[Sequence[str]] = QUANTITIES
    _fit: _core.MultiStateFit
    _graph: Graph
    _members: Sequence[Sequence[str]]
    """The transitions of each part."""

    def _choices(self, quantity: str) -> Labels:
        return self._graph.choices(quantity)

    def _examined(self) -> Labels:
        return choices("part", [part.name for part in self._parts])

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        parts: Sequence[int] = range(len(self._parts))
        at: Any
        if quantity != "cumulative_hazard":
            at = functools.partial(self._fit.at, self._graph.query(chosen, self._summary.counts))
        elif isinstance(who, Means):
            raise InputError("A transition's hazard is not standardised; read it at a profile.")
        else:
            name = self._graph.chosen_transition(chosen)
            at = functools.partial(self._fit.transition, name)
            parts = [k for k in parts if name in self._members[k]]
        if isinstance(who, Means) and who.over is None:
            self._check_known(who)
        view = View(self._parts, [(k, k, [0]) for k in parts], self._view().axes)
        return self._curve(self._series(who, view, at))

    def _check_known(self, who: Means) -> None:
        """A column that only some states read may have no value at a subject's first row."""
        columns, given = self._cohort.table.columns, profile_frame(who.settings)[0].names
        gaps = [
            name
            for name, own in columns.items()
            if name not in given and is_missing(own) is not None
        ]
        if gaps:
            raise InputError(
                f"{gaps[0]!r} is missing in some states, so it cannot be averaged over; set it too."
            )

    def probability(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        state: Any = None,
        given: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The chance of being in a state, from the product limit of the hazards.

        Args:
            profiles: Covariate values, with the stratum if there are strata. They may be a cohort.
            at: The times, by default those of all moves.
            state: One state, or a list whose chances are summed.
            given: The state at ``start``. The future is then taken to depend on the present state
                and the covariates alone, with a warning if the data show otherwise.
            **options: ``start``, and the others of ``Inference``.
        """
        return self._table(profiles, "probability", at, {**options, "state": state, "given": given})

    def time_in_state(
        self,
        profiles: Profiles = None,
        until: Times = None,
        *,
        state: Any = None,
        given: Any = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean time in a state, from the start or else the first entry. See ``probability``."""
        return self._table(
            profiles, "time_in_state", until, {**options, "state": state, "given": given}
        )

    def cumulative_hazard(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        transition: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The cumulative hazard of a transition such as ``"well->ill"``, or of each."""
        return self._table(profiles, "cumulative_hazard", at, {**options, "transition": transition})

    def transitions(self) -> pl.DataFrame:
        """How often each move was made, as ``from, to, count``."""
        return keyed({}, self._graph.counted([self._fit.counts().moves]))

    def plot_stacked(
        self,
        profile: Profiles = None,
        *,
        given: Any = None,
        start: Times = None,
        at_risk: bool | Times = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Stack one profile's chances of all states."""
        return self._stacked(profile, {"given": given, "start": start}, at_risk, ax)

    def plot_states(self, *, ax: Axes | None = None) -> Axes:
        """Draw the states as boxes and the transitions as arrows, with their counts."""
        return state_diagram(self._graph, self._fit.counts().moves, ax)
