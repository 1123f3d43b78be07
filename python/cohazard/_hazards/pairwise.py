"""Prentice and Zhao's model for clusters of any size, with one row per member."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cohazard import _core
from cohazard._checks import some
from cohazard._formulas import Design, Terms, parse
from cohazard._hazards.joint import margin
from cohazard._hazards.pairwise_fit import PairwiseCoxFit
from cohazard._intake import Followed, Frame, Roles, Rows, named, one_outcome, per_axis
from cohazard._intake.columns import as_list, check_constant
from cohazard._intake.labels import Labels, naming_largest
from cohazard._models import fields
from cohazard._models.linked import Link, needs, with_suffixes
from cohazard._models.parts import Built, varying_by_part
from cohazard._models.summarize import Wording, with_remedies
from cohazard._publication.census import Census
from cohazard._records import Planned
from cohazard._specification import Competing, Surv, Varying
from cohazard._types import (
    Aliased,
    Column,
    Columns,
    Data,
    Enrolled,
    Formula,
    Formulas,
    Missing,
    Times,
)
from cohazard.errors import CollinearityError, InputError

MOST_TYPES = 100


def _pair_terms(formula: Formulas, frame: Frame) -> dict[str, Terms]:
    given = (
        {} if formula is None else formula if isinstance(formula, Mapping) else {"double": formula}
    )
    return {name: parse(each, with_suffixes([frame.names] * 2)) for name, each in given.items()}


def _plan(rows: Rows, kinds: Labels | None, by_type: bool, end: float | None) -> _core.Plan:
    table, clusters, members = rows.table, rows.units.clusters, rows.units.subjects
    assert clusters is not None
    names = kinds.names() if kinds else [rows.counts.outcome]
    if (
        len(names) > MOST_TYPES
        or (kinds and kinds.levels[1:])
        or any(":" in name for name in names)
    ):
        raise InputError(
            f"types must be one column, with at most {MOST_TYPES} values and no colons."
        )
    rows.require_cluster_weights()
    if members and kinds:
        check_constant("type", [table], [members], [kinds.codes])
    member = rows.counts.outcome, rows.causes.for_plan(end), rows.options
    with naming_largest(clusters):
        return _core.Plan.pairwise(member, kinds, names, by_type)


def _build(
    rows: Rows,
    planned: Sequence[Planned],
    terms: Terms,
    pair_terms: Mapping[str, Terms],
    strata: Sequence[Column],
) -> list[Built]:
    """A part that has no terms of its own takes the means of its members'."""
    doubles = [part for part in planned if len(part.rows) == 2]
    known = ["double", *(name for part in doubles for name in (part.name, part.whole))]
    pair_terms = {named(name, known): each for name, each in pair_terms.items()}
    if strange := [name for name in pair_terms if name not in known]:
        names = some([part.name for part in doubles], 12)
        raise InputError(f"pair_formula names {some(strange)}; the parts of pairs are {names}.")
    roles, members, built = rows.roles, rows.units.subjects, []
    design, covariates = Design.learn(terms, rows.table, roles.aliased)
    varying = varying_by_part(roles.varying, {part.name: len(part.rows) for part in planned})
    for part, changing in zip(planned, varying, strict=True):
        link, paired = Link([rows.table] * len(part.rows), part.rows), len(part.rows) == 2
        keys = (part.name, part.whole, "double") * paired
        given = [pair_terms[key] for key in keys if key in pair_terms]
        given = [Terms()] if part.absent else given
        learned = (
            link.learn(given[0], roles.aliased) if given else (design, link.average(covariates))
        )
        census = Census(
            part.events, part.present, members.codes if members else None, part.rows, not given
        )
        its_roles = replace(roles, varying=[] if part.absent else changing)
        each = Built.on_link(
            part.name, link, learned, its_roles, [strata] * len(part.rows), part.examples, census
        )
        remedy = f"pair_formula={{{part.name!r}: '1'}}" * (paired and part.name != part.whole)
        built.append(replace(each, remedy=remedy))
    return built


def _fit(plan: _core.Plan, built: Sequence[Built], by_means: bool) -> _core.HazardModel:
    try:
        with with_remedies(built):
            return plan.fit([each.columns for each in built])
    except CollinearityError as error:
        if by_means and ":" in error.part:
            error.args = (
                f"{str(error).removesuffix('.')}. A pair's term is the mean over its members, "
                "which a matched design keeps constant; give the pairs their own terms, as in "
                "pair_formula='1'.",
            )
        raise


def _horizons(rows: Rows, kinds: Labels | None, end: float | None) -> dict[str, float]:
    time, seen = rows.followed.time, rows.followed.event
    seen = seen if end is None else seen & (time <= end * (1 + _core.TIE_TOLERANCE))
    names = enumerate(kinds.names() if kinds else [rows.counts.outcome])
    return {
        name: Followed(None, time, seen & (kinds.codes == k) if kinds else seen).horizon()
        for k, name in names
    }


def pairwise_cox(
    data: Data,
    outcome: Surv | Competing,
    formula: Formula = None,
    *,
    cluster: Columns,
    types: Column | None = None,
    pair_formula: Formulas = None,
    strata: Columns | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    by_type: bool = False,
    weights: Column | None = None,
    subject: Columns | None = None,
    tau: Times = None,
    enrolled: Enrolled | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> PairwiseCoxFit:
    """Fit single and double failure hazards within clusters (Prentice and Zhao, section 5.2).

    Members of one type share a baseline hazard, and so do pairs of the same two types. A pair of
    one type enters in both orders, so the order of the rows does not matter.

    A ``Competing`` outcome has a part for each cause, like ``"time=1"``, and one for each pair of
    causes, like ``"time=1:time=2"``. That part serves the causes in either order, with ``x_1`` the
    member of the first cause, unless ``by_type`` gives it two different types. A type that never
    has a cause has a hazard of zero for it.

    Args:
        data: One row for each member, or with ``subject`` its start-stop rows.
        outcome: The member's time, and its event or cause.
        formula: The members' terms: a right-hand side, which is evaluated as Python, or a list
            of columns, which is not.
        cluster: The family, litter or mouth. Clusters may be of any size.
        types: The member's type, by default one for all.
        pair_formula: The pairs' terms, in which ``x_1`` is the column ``x`` of the member of the
            earlier type and ``x_2`` that of the other. A term of plain ``x`` is the mean of the
            two members' values. By default the terms are those of ``formula``. A mapping gives some
            parts formulas of their own; its key ``"double"`` stands for the rest.
        strata: Divides the members of each type further. A pair's stratum is that of both.
        varying: Terms that are a column times a function of one time, or of a pair's two.
        by_type: Whether each type and each pair of types is a part with its own coefficients.
            Otherwise there are two parts, named like ``"time"`` and ``"time:time"``.
        weights: The sampling weight of each cluster, repeated for its members.
        subject: Identifies a member within its cluster, where covariates or strata change during
            follow-up. A pair's ``x_1`` is then the value at the first time, and ``x_2`` that at
            the second.
        tau: The end of follow-up. Later failures are censored.
        enrolled: With late entry, as in ``joint_cox``.
        aliased: As in ``cox``, and so is ``missing``.
    """
    roles, frame, grouping = Roles.of(locals()), Frame.open(data), as_list(types) + as_list(strata)
    outcome = outcome if isinstance(outcome, Competing) else one_outcome(outcome)
    if isinstance(outcome, Competing) and ":" in outcome.name:
        raise InputError("The outcome needs a name without colons; give Competing(..., name=...).")
    roles.require("cluster")
    if by_type and types is None:
        raise InputError("by_type=True needs types=.")
    terms, pair_terms = parse(formula, frame.names), _pair_terms(pair_formula, frame)
    paired = [
        *(c for each in pair_terms.values() for c in each.columns),
        *(t.column for t in roles.varying),
    ]
    used = [terms.columns, *needs(paired, [frame.names] * 2), types]
    rows = Rows.read(frame, outcome, replace(roles, varying=[]), *used, within=True)
    rows.units.require_first_events(rows.table)
    # Pieces that differ in nothing are joined, since each would multiply the pairs.
    rows = replace(rows.in_spells(within=True), roles=roles)
    kinds = rows.table.labels_if(types)
    end = None if tau is None else per_axis(tau, 1, "tau", rows.counts.in_days)[0]
    plan = _plan(rows, kinds, bool(by_type), end)
    built = _build(rows, plan.parts(), terms, pair_terms, grouping)
    model, horizons = _fit(plan, built, pair_formula is None), _horizons(rows, kinds, end)
    found = fields(model, built, rows, Wording(title="Pairwise hazard model"))
    again = margin(outcome, vars(roles) | {"strata": grouping})
    return PairwiseCoxFit(
        **found,
        _refit={} if by_type or tau is not None else again,
        _horizons=horizons,
        _causes=dict.fromkeys(horizons, rows.causes.labels)
        if isinstance(outcome, Competing)
        else {},
        _types=None if types is None or kinds is None else (frame.bind(types), kinds),
    )
