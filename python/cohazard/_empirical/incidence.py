"""The joint cumulative incidence of a pair, without covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import choice, flag, some
from cohazard._curves.request import Inference
from cohazard._curves.surface import OF_CAUSES, quantity_of
from cohazard._empirical.groups import GroupSurfaces, tally
from cohazard._intake.causes import Causes, cause_name, for_each_member, read_causes
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.labels import encode, stack
from cohazard._intake.sample import read_sample, several_of
from cohazard._plots.style import Axes
from cohazard._report import counted
from cohazard._specification import Competing
from cohazard._types import Column, Columns, Data, Floats, Times
from cohazard.errors import InputError


def _known(quantity: str) -> str:
    return choice("quantity", quantity, (*OF_CAUSES, "survival", "cumulative_hazard"))


@dataclass(frozen=True, eq=False, repr=False)
class JointIncidence(GroupSurfaces):
    """The result of ``joint_incidence``.

    Its methods return one row for each group and point, with errors. In each, ``at`` is a list of
    pairs of times, and the other arguments are those of ``Inference``. A ``quantity`` is the name
    of one of the first three methods. With ``exchangeable``, ``at_risk`` counts a pair in both
    orders.
    """

    def incidence(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The chance that each member has failed of its cause by its time."""
        return self._surface().read("incidence", at, options)

    def casewise(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The casewise concordance: the second member's risk, if the first has failed of its cause.

        It is ``incidence`` over the first member's own cumulative incidence.
        """
        return self._surface().read("casewise", at, options)

    def risk_ratio(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The relative recurrence risk: ``incidence`` over its value under independence."""
        return self._surface().read("risk_ratio", at, options)

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``.

        A group is a value of the ``by`` column, or a tuple if there are several.
        """
        return self._both(first, second).read(_known(quantity), at, options, contrast="difference")

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str = "incidence",
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``."""
        both = replace(self._both(first, second), bare=())
        return both.read(_known(quantity), at, options, contrast="ratio")

    def equality_test(
        self,
        first: Any,
        second: Any,
        *,
        quantity: str = "incidence",
        between: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """The supremum test that the surfaces of two groups are equal, as in ``JointSurvival``."""
        both = self._both(first, second)
        return both.equality_test(_known(quantity), between, {"draws": draws, "seed": seed})

    def curve_vcov(self, at: Times, *, quantity: str = "incidence") -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        return self._surface().vcov(quantity_of(_known(quantity)), at)

    def plot_concordance(
        self,
        *,
        quantity: str = "incidence",
        until: Times = None,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot each group's ``quantity`` at ``(t, t)`` against ``t``, beside its yardsticks.

        The joint incidence lies between the marginal incidence, if the members always agree, and
        the square of that, if they are independent. The casewise concordance equals the marginal
        incidence under independence.
        """
        return self._surface().diagonal(quantity, until, ax, options)

    def plot_surface(
        self,
        *,
        group: Any = None,
        quantity: str = "incidence",
        until: Times = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one group's surface as a heat map with contours, grey where nobody is at risk."""
        surface = self._surface(None, None if group is None else [group])
        return surface.heat_map(_known(quantity), until, ax)


def _on_shared_labels(members: Sequence[Causes]) -> list[Causes]:
    """The members with one list of causes, which holds those that either has."""
    both = encode([stack([own.labels.levels[0] for own in members])])
    places = np.split(both.codes, [members[0].labels.count])
    return [
        Causes(own.followed, np.append(codes, codes[0])[own.codes], both.without_rows())
        for own, codes in zip(members, places, strict=True)
    ]


def joint_incidence(
    data: Data,
    outcomes: Sequence[Competing],
    *,
    causes: Any = None,
    by: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    exchangeable: bool = False,
    missing: Literal["drop", "raise"] = "drop",
) -> JointIncidence:
    """Estimate the chance that both members of a pair fail of given causes, by given times.

    Censoring may be shared by a pair or separate. Delayed entry is refused.

    Args:
        data: One row for each pair, as ``to_pairs`` makes them.
        outcomes: The time and the cause of each member.
        causes: The first member's cause and the second's, or one for both. It may be left out if
            there is only one.
        by: Groups with a surface each.
        cluster: Pairs that share a member, or may depend on each other in another way.
        weights: Each pair's sampling weight.
        exchangeable: Whether the order within a pair means nothing, as for twins. Each pair then
            enters in both orders.
        missing: Whether rows with missing values are dropped with a warning, or refused. A pair
            that lacks one member stays in the other's margin, unless such members have
            other hazards than those in pairs.
    """
    frame, listed = Frame.open(data), several_of(outcomes, 2, 2, Competing)
    if any(outcome.entry is not None for outcome in listed):
        raise InputError(
            "joint_incidence does not support delayed entry. A pair that is seen only if both "
            "members are free of every event has biased margins, and the joint incidence is built "
            "on those. Start the clock at entry, or use joint_survival(method='path')."
        )
    table, counts = read_sample(
        frame, listed, used=[by, weights], identifiers=[cluster], missing=missing
    )
    members = _on_shared_labels([read_causes(table, outcome) for outcome in listed])
    labels, names = members[0].labels, [outcome.name for outcome in listed]
    if causes is None and labels.count > 1:
        raise InputError(
            f"Choose each member's cause from {some(labels.levels[0].to_list(), 12)} with causes=, "
            f"such as causes={(labels.levels[0][0],) * 2!r}."
        )
    chosen = (
        [0, 0] if causes is None else [labels.group(c, "cause") for c in for_each_member(causes, 2)]
    )
    grouping, ranked = (
        Grouping.read(table, by, cluster, weights),
        [m.followed.ranked() for m in members],
    )
    model = _core.JointSurvival.of_causes(
        [own.ranked(times) for own, times in zip(members, ranked, strict=True)],
        [labels.names()[k] for k in chosen],
        flag("exchangeable", exchangeable),
        grouping,
    )
    has = [[own.followed.event & (own.codes == k) for k in chosen] for own in members]
    both = has[0][0] & has[1][1]
    if exchangeable:
        both |= has[0][1] & has[1][0]
    horizons = [own.followed.horizon() for own in members]
    described = [
        f"{cause_name(labels.names()[k])} in {n}" for k, n in zip(chosen, names, strict=True)
    ]
    notes = check_outcomes(dict(zip(names, ranked, strict=True)), alone=False)
    weighed = table.rows if grouping.weights is None else int(np.count_nonzero(grouping.weights))
    if alone := weighed - model.rows() // (1 + exchangeable):
        notes.append(
            f"{counted(alone, 'member')} without a partner are left out of the margins, since "
            "their hazards differ from those in pairs."
        )
    return JointIncidence(
        model,
        f"Joint incidence of {' and '.join(described)}" + ", exchangeable" * exchangeable,
        dict(zip(names, [max(horizons)] * 2 if exchangeable else horizons, strict=True)),
        grouping.by and grouping.by.without_rows(),
        counts,
        tally(grouping.by, {names[0]: has[0][0], names[1]: has[1][1]}, both),
        notes,
    )
