"""The parts of a joint model, from one row for each subject."""

from __future__ import annotations

from dataclasses import dataclass

from cohazard._assumptions import check_outcomes
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.joint_plan import Plan, Planned
from cohazard._hazards.parts import Hazard, Part, build_part, optional
from cohazard._hazards.standardize import Cohort
from cohazard._intake.causes import Member
from cohazard._intake.frames import Frame
from cohazard._intake.sample import Counts, read_sample
from cohazard._intake.units import Units
from cohazard._types import Data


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
        frame, plan.outcomes, used=used, identifiers=[plan.cluster], missing=plan.missing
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
    strata = plan.strata, table.labels_if(plan.strata)
    late = next((own for own in members if own.followed.entry is not None), members[0])
    units = Units.read(table, late.followed, None, plan.cluster).in_strata(strata[1])
    weights, built = table.weights(plan.weights), []
    for own, each in zip(planned, terms, strict=True):
        part = build_part(
            own.name,
            [split[k][cause] for k, cause in zip(own.outcomes, own.causes, strict=True)],
            table,
            learned[each],
            own.varying,
            strata=strata,
            units=units,
            weights=weights,
        )
        built.append(optional(part, own.remedy))
    names = [outcome.name for outcome in plan.outcomes]
    remarks = [*units.notes, *check_outcomes(dict(zip(names, ranked, strict=True)))]
    cohort = Cohort.keep(table, [part for part, _ in built], units, weights)
    return Built(built, planned, members, counts, remarks, cohort)
