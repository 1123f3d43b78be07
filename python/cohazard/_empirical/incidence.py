"""The joint cumulative incidence of a pair, without covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, flag, some
from cohazard._curves import Inference, reads
from cohazard._curves.surface import OF_CAUSES
from cohazard._empirical.surfaces import GroupSurfaces, tally
from cohazard._intake import Frame, Options, Roles
from cohazard._intake.causes import Causes, cause_name, for_each_member
from cohazard._intake.labels import Labels, encode, stack
from cohazard._intake.sample import read_sample, several_of
from cohazard._plots.style import Axes
from cohazard._report import counted
from cohazard._specification import Competing
from cohazard._types import Column, Columns, Data, Missing, Times
from cohazard.errors import InputError


@reads(quantity="incidence")
class JointIncidence(GroupSurfaces):
    """The result of ``joint_incidence``.

    Its methods return one row for each group and point, with errors. In each, ``at`` is a list of
    pairs of times, and the other arguments are those of ``Inference``. A ``quantity`` is the name
    of one of the first three methods. With ``exchangeable``, ``at_risk`` counts a pair in both
    orders.
    """

    _quantities: ClassVar[Sequence[str]] = (*OF_CAUSES, "survival", "cumulative_hazard")

    def incidence(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The chance that each member has failed of its cause by its time."""
        return self._table(None, "incidence", at, options)

    def casewise(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The casewise concordance: the second member's risk, if the first has failed of its cause.

        It is ``incidence`` over the first member's own cumulative incidence.
        """
        return self._table(None, "casewise", at, options)

    def risk_ratio(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The relative recurrence risk: ``incidence`` over its value under independence."""
        return self._table(None, "risk_ratio", at, options)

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
        return self._surface({}).diagonal(quantity, until, ax, options)


def _on_shared_labels(members: Sequence[Causes]) -> list[Causes]:
    """The members with one list of causes, which holds those that either has."""
    both = encode([stack([own.labels.levels[0] for own in members])])
    places = np.split(both.codes, [members[0].labels.count])
    return [
        Causes(own.followed, np.append(codes, codes[0])[own.codes], both.without_rows())
        for own, codes in zip(members, places, strict=True)
    ]


def _positions(labels: Labels, causes: Any) -> list[int]:
    if causes is not None:
        return [labels.group(cause, "cause") for cause in for_each_member(causes, 2)]
    if labels.count > 1:
        raise InputError(
            f"Choose each member's cause from {some(labels.levels[0].to_list(), 12)} with causes=, "
            f"such as causes={(labels.levels[0][0],) * 2!r}."
        )
    return [0, 0]


def joint_incidence(
    data: Data,
    outcomes: Sequence[Competing],
    *,
    causes: Any = None,
    by: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    exchangeable: bool = False,
    missing: Missing = "drop",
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
    roles = Roles.of(locals())
    frame = Frame.open(data)
    listed = several_of(outcomes, 2, 2, Competing)
    if any(outcome.entry is not None for outcome in listed):
        raise InputError(
            "joint_incidence does not support delayed entry. A pair that is seen only if both "
            "members are free of every event has biased margins, and the joint incidence is built "
            "on those. Start the clock at entry, or use joint_survival(method='path')."
        )
    table, counts = read_sample(
        frame, listed, used=roles.used, identifiers=roles.ids, missing=missing
    )
    members = _on_shared_labels([Causes.read(table, outcome) for outcome in listed])
    chosen, names = _positions(members[0].labels, causes), [outcome.name for outcome in listed]
    options = replace(Options.read(table, roles), cluster=table.clusters(cluster))
    shown = [members[0].labels.names()[k] for k in chosen]
    model = _core.JointSurvival.of_causes(
        [member.ranked() for member in members], shown, flag("exchangeable", exchangeable), options
    )
    has = [[member.failed(k) for k in chosen] for member in members]
    both = (has[0][0] & has[1][1]) | (has[0][1] & has[1][0] & exchangeable)
    horizons = [member.followed.horizon() for member in members]
    ranked = [(name, member.followed.ranked()) for name, member in zip(names, members, strict=True)]
    notes = announce(_core.joint_notices(ranked, "lone-rows"))
    weighed = table.rows if options.weights is None else int(np.count_nonzero(options.weights))
    if alone := weighed - model.rows() // (1 + exchangeable):
        notes.append(
            f"{counted(alone, 'member')} without a partner are left out of the margins, since "
            "their hazards differ from those in pairs."
        )
    described = " and ".join(f"{cause_name(c)} in {n}" for c, n in zip(shown, names, strict=True))
    return JointIncidence(
        _model=model,
        _title=f"Joint incidence of {described}" + ", exchangeable" * exchangeable,
        _horizons=dict(zip(names, [max(horizons)] * 2 if exchangeable else horizons, strict=True)),
        _by=options.by and options.by.without_rows(),
        _counts=counts,
        _tally=tally(options.by, {names[0]: has[0][0], names[1]: has[1][1]}, both),
        _notes=notes,
    )
