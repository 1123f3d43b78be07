"""The joint cumulative incidence of a pair, without covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, flag, some
from cohazard._empirical.incidence_result import JointIncidence
from cohazard._empirical.surfaces import tally
from cohazard._empirical.zygosity import apart_from, members_of, zygosity_columns
from cohazard._intake import Frame, Options, Roles, Table, Units, per_axis
from cohazard._intake.causes import Causes, cause_name, for_each_member
from cohazard._intake.labels import Labels, encode, stack
from cohazard._intake.sample import read_sample, several_of
from cohazard._intake.whole_pairs import whole_pairs
from cohazard._report import counted
from cohazard._specification import Competing
from cohazard._types import Column, Columns, Data, Enrolled, Missing, Times
from cohazard.errors import InputError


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


def _pools(by: Labels | None, pooled: bool | str) -> Labels | None:
    """Each group's pool."""
    if not isinstance(pooled, str) and not flag("pooled_margins", pooled):
        return None
    if by is None:
        raise InputError("pooled_margins= needs groups to pool; fit with by=.")
    names = [level.name for level in by.levels]
    found = [pooled] if isinstance(pooled, str) else zygosity_columns(by) if names[1:] else names
    if len(found) != 1:
        raise InputError(f"Name the column to pool over, such as pooled_margins={names[-1]!r}.")
    return apart_from(by, found[0])


def _notes(table: Table, members: Mapping[str, Causes], options: Options, uncut: bool) -> list[str]:
    """What the data show to be amiss, which is also warned of."""
    followed = [(name, member.followed) for name, member in members.items()]
    cuts = Units.read(table, followed[0][1], None, options.cluster).core.notices() if uncut else []
    ranked = [(name, own.ranked()) for name, own in followed]
    return announce([*cuts, *_core.joint_notices(ranked, "lone-rows", options.enrolled)])


def _lone_notes(used: int, rows: int, options: Options) -> list[str]:
    alone = (rows if options.weights is None else int(np.count_nonzero(options.weights))) - used
    reason = "their hazards differ from those in pairs"
    reason = "the pairs were enrolled together" if options.enrolled == "together" else reason
    left = f"{counted(alone, 'member')} without a partner are left out of the margins"
    return [f"{left}, since {reason}."] * (alone > 0)


def joint_incidence(
    data: Data,
    outcomes: Sequence[Competing],
    *,
    causes: Any = None,
    by: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    exchangeable: bool = False,
    enrolled: Enrolled | None = None,
    start: Times = None,
    pooled_margins: bool | str = False,
    subject: Columns | None = None,
    missing: Missing = "drop",
) -> JointIncidence:
    """Estimate the chance that both members of a pair fail of given causes, by given times.

    Censoring may be shared by a pair or separate.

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
        enrolled: How pairs with late entry came to be in the data, which must then be said.
            ``"together"``: only if both members were free of every event at entry.
            ``"separately"``: each member who was free then, with a lost partner left null.
        start: Makes everything conditional on both members being free of every event at this time.
        pooled_margins: Whether the groups share one risk, as identical and fraternal twins should.
            With several ``by`` columns, groups are pooled over the one that holds ``MZ`` and
            ``DZ``, or over the one that is named here.
        subject: Identifies a pair whose follow-up was cut into several rows, with no gap. A
            member is null in the rows after its end.
        missing: Whether rows with missing values are dropped with a warning, or refused. A pair
            that lacks one member stays in the other's margin, unless such members have
            other hazards than those in pairs.
    """
    roles, exchangeable = Roles.of(locals()), flag("exchangeable", exchangeable)
    frame, listed = Frame.open(data), several_of(outcomes, 2, 2, Competing)
    if subject is None:
        table, counts = read_sample(
            frame,
            listed,
            used=roles.used,
            identifiers=roles.ids,
            missing=missing,
            cut=roles.expects_lone,
        )
        members = [Causes.read(table, outcome) for outcome in listed]
    else:
        table, counts, members = whole_pairs(frame, listed, roles)
    members, names = _on_shared_labels(members), [outcome.name for outcome in listed]
    chosen = _positions(members[0].labels, causes)
    options = replace(Options.read(table, roles), cluster=table.clusters(cluster))
    shown, pools = (
        [members[0].labels.names()[k] for k in chosen],
        _pools(options.by, pooled_margins),
    )
    by_row = pools and options.by and encode([pl.Series(pools.codes[options.by.codes])])
    ranked = [member.ranked() for member in members]
    model = _core.JointSurvival.of_causes(ranked, shown, exchangeable, by_row, options)
    begins = None if start is None else per_axis(start, 1, "start", counts.in_days)[0]
    notes = _notes(table, dict(zip(names, members, strict=True)), options, subject is None)
    notes += _lone_notes(model.rows() // (1 + exchangeable), table.rows, options)
    if begins is not None:
        notes.append(f"All is conditional on both members being free of every event at {begins:g}.")
    for groups in members_of(pools) if pools else ():
        notes += announce(model.pooling_notices(groups, begins))
    has = [[member.failed(k) for k in chosen] for member in members]
    both = (has[0][0] & has[1][1]) | (has[0][1] & has[1][0] & exchangeable)
    horizons = [member.followed.horizon() for member in members]
    described = " and ".join(f"{cause_name(c)} in {n}" for c, n in zip(shown, names, strict=True))
    traits = ["exchangeable"] * exchangeable + [f"enrolled {enrolled}"] * bool(enrolled)
    return JointIncidence(
        _model=model,
        _title=", ".join(
            [f"Joint incidence of {described}", *traits, *["pooled margins"] * bool(pools)]
        ),
        _horizons=dict(zip(names, [max(horizons)] * 2 if exchangeable else horizons, strict=True)),
        _by=options.by and options.by.without_rows(),
        _counts=counts,
        _tally=tally(options.by, {names[0]: has[0][0], names[1]: has[1][1]}, both),
        _notes=notes,
        _start=begins,
    )
