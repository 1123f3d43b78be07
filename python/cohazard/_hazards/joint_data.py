"""The parts of a joint model, from either layout of its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import some
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import Terms, parse
from cohazard._hazards.joint_plan import Plan, Planned
from cohazard._hazards.linked import Link, needs, with_suffixes
from cohazard._hazards.parts import Hazard, Part, build_linked_part, build_part, optional
from cohazard._hazards.standardize import Cohort
from cohazard._intake.causes import Member
from cohazard._intake.frames import Frame
from cohazard._intake.sample import (
    Counts,
    are_durations,
    by_subject,
    read_sample,
    require_one_failure,
)
from cohazard._intake.table import across, as_list, check_constant, warn_of_nesting
from cohazard._types import Columns, Data
from cohazard.errors import InputError


@dataclass(frozen=True)
class Built:
    parts: list[tuple[Part, Hazard]]
    planned: list[Planned]
    members: list[Member]
    counts: Counts
    remarks: list[str]
    """On the assumptions."""
    cohort: Cohort | None = None


def from_one_table(data: Data, plan: Plan) -> Built:
    frame, possible = Frame.open(data), list(plan.possible())
    changing = [term.column for own in possible for term in own.varying]
    used = [
        *(parse(own.formula, frame.names).columns for own in possible),
        changing,
        plan.strata,
        plan.weights,
    ]
    table, counts = read_sample(
        frame, plan.outcomes, used=used, identifiers=plan.cluster, missing=plan.missing
    )
    members = [Member.read(table, outcome) for outcome in plan.outcomes]
    ranked = [
        own.followed.ranked(end)
        for own, end in zip(members, plan.ends(counts.in_days), strict=True)
    ]
    planned, split = plan.parts(members), [m.split(r) for m, r in zip(members, ranked, strict=True)]
    terms = [parse(own.formula, frame.names) for own in planned]
    learned = {
        each: Design.learn(each, table, plan.aliased, compact=True) for each in dict.fromkeys(terms)
    }
    strata, cluster = (plan.strata, table.labels_if(plan.strata)), table.clusters(plan.cluster)
    weights, built = table.weights(plan.weights), []
    for own, each in zip(planned, terms, strict=True):
        part = build_part(
            own.name,
            [split[k][cause] for k, cause in zip(own.outcomes, own.causes, strict=True)],
            table,
            learned[each],
            own.varying,
            strata=strata,
            cluster=cluster,
            weights=weights,
        )
        built.append(optional(part, own.remedy))
    names = [outcome.name for outcome in plan.outcomes]
    remarks = check_outcomes(dict(zip(names, ranked, strict=True)))
    cohort = Cohort.keep(table, [part for part, _ in built], cluster, weights)
    return Built(built, planned, members, counts, remarks, cohort)


def from_intervals(data: Mapping[str, Data], subject: Columns, plan: Plan) -> Built:
    """A pair's rows are the boxes in which both of a subject's intervals hold."""
    names = [outcome.name for outcome in plan.outcomes]
    if set(data) != set(names):
        raise InputError(
            f"data must hold one frame for each of {some(names)}; it has {some(list(data))}."
        )
    frames = [Frame.open(data[name], f"data[{name!r}]") for name in names]
    strata = needs(as_list(plan.strata), [frame.names for frame in frames])
    used = [[*own, *as_list(plan.weights)] for own in strata]

    def terms(part: Planned) -> Terms:
        return parse(part.formula, with_suffixes([frames[k].names for k in part.outcomes]))

    for part in plan.possible():
        wanted = [*terms(part).columns, *(term.column for term in part.varying)]
        found = needs(wanted, [frames[k].names for k in part.outcomes])
        for k, columns in zip(part.outcomes, found, strict=True):
            used[k] += columns
    identifiers = as_list(subject) + as_list(plan.cluster)
    read = [
        read_sample(frame, [outcome], used=[columns], identifiers=identifiers, missing=plan.missing)
        for frame, outcome, columns in zip(frames, plan.outcomes, used, strict=True)
    ]
    tables, counts = [table for table, _ in read], [count for _, count in read]
    members = [Member.read(t, outcome) for t, outcome in zip(tables, plan.outcomes, strict=True)]
    followed = [own.followed for own in members]
    subjects = clusters = across(tables, subject)
    for table, ids, times in zip(tables, subjects, followed, strict=True):
        require_one_failure(table, ids, times)
    if as_list(plan.cluster):
        clusters = across(tables, as_list(plan.cluster))
        warn_of_nesting(clusters[0])
        check_constant("cluster", tables, subjects, [each.codes for each in clusters])
    weights = [table.weights(plan.weights) for table in tables]
    if plan.weights is not None:
        check_constant("weight", tables, subjects, [each for each in weights if each is not None])
    in_days = are_durations([t[o.time] for t, o in zip(tables, plan.outcomes, strict=True)])
    ranked = [each.ranked(end) for each, end in zip(followed, plan.ends(in_days), strict=True)]
    planned, split = plan.parts(members), [m.split(r) for m, r in zip(members, ranked, strict=True)]
    built = []
    for part in planned:
        own = part.outcomes
        link = Link([tables[k] for k in own], _core.rows_across([subjects[k] for k in own]))
        if len(link.rows[0]) == 0:
            raise InputError(
                f"No subject has rows for all outcomes of {part.name!r}; check the ids."
            )
        linked = build_linked_part(
            part.name,
            [split[k][cause] for k, cause in zip(own, part.causes, strict=True)],
            link,
            link.learn(terms(part), plan.aliased),
            part.varying,
            strata=[strata[k] for k in own],
            cluster=clusters[own[0]],
            weights=weights[own[0]],
            subjects=subjects[own[0]].codes[link.rows[0]],
        )
        built.append(optional(linked, part.remedy))
    total = Counts(sum(c.rows for c in counts), sum(c.dropped for c in counts), in_days)
    whole = {n: by_subject(ids, own) for n, ids, own in zip(names, subjects, followed, strict=True)}
    return Built(built, planned, members, total, check_outcomes(whole))
