"""The parts of a joint model, from start-stop rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_outcomes
from cohazard._checks import some
from cohazard._formulas.parsing import Terms, parse
from cohazard._hazards.joint_data import Built
from cohazard._hazards.joint_plan import Plan, Planned
from cohazard._hazards.linked import Link, needs, with_suffixes
from cohazard._hazards.parts import Part, build_linked_part, optional
from cohazard._hazards.standardize import Cohort
from cohazard._intake.causes import Member
from cohazard._intake.columns import (
    Table,
    across,
    as_list,
    check_constant,
    is_missing,
    warn_of_nesting,
)
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, stack
from cohazard._intake.sample import Counts, Followed, are_durations, read_sample
from cohazard._intake.units import Units, member_of_spells
from cohazard._types import Column, Columns, Data, Floats
from cohazard.errors import InputError


def _read_tables(
    data: Data | Mapping[str, Data],
    frames: Sequence[Frame],
    used: Sequence[Sequence[Column]],
    identifiers: Sequence[Columns | None],
    plan: Plan,
) -> tuple[list[Table], Counts]:
    """The rows of each outcome, from a frame of its own or from one for all."""
    if isinstance(data, Mapping):
        read = [
            read_sample(frame, [outcome], used=[own], identifiers=identifiers, missing=plan.missing)
            for frame, outcome, own in zip(frames, plan.outcomes, used, strict=True)
        ]
        tables, counts = [table for table, _ in read], [count for _, count in read]
        in_days = are_durations([t[o.time] for t, o in zip(tables, plan.outcomes, strict=True)])
        return tables, Counts(sum(c.rows for c in counts), sum(c.dropped for c in counts), in_days)
    whole, total = read_sample(
        frames[0], plan.outcomes, used=used, identifiers=identifiers, missing=plan.missing, cut=True
    )
    tables = []
    for outcome in plan.outcomes:
        gaps = [gap for own in outcome._columns if (gap := is_missing(whole[own])) is not None]
        tables.append(whole.take(np.flatnonzero(~np.any(gaps, axis=0))) if gaps else whole)
    return tables, total


def _clusters(
    tables: Sequence[Table], subjects: Sequence[Labels], plan: Plan
) -> tuple[Sequence[Labels], Sequence[str], bool]:
    """Each table's clusters, numbered alike, with any remarks and whether the strata are sets."""
    clusters = subjects
    if as_list(plan.cluster):
        clusters = across(tables, as_list(plan.cluster))
        warn_of_nesting(clusters[0])
        check_constant("cluster", tables, subjects, [each.codes for each in clusters])
    if not (strata := as_list(plan.strata)) or not all(c in t for t in tables for c in strata):
        return clusters, (), False

    def together(each: Sequence[Labels]) -> Labels:
        return replace(each[0], codes=np.concatenate([own.codes for own in each]))

    nothing = Followed(None, np.empty(0), np.empty(0, dtype=bool))
    units = Units(nothing, together(subjects), together(clusters), None)
    units = units.in_strata(together(across(tables, strata)))
    assert units.clusters is not None
    rows = np.split(np.arange(len(units.clusters.codes)), np.cumsum([t.rows for t in tables[:-1]]))
    return [units.clusters.take(own) for own in rows], units.notes, units.matched


def _first_rows(
    tables: Sequence[Table],
    units: Sequence[Units],
    parts: Sequence[Part],
    weights: Sequence[Floats | None],
) -> Cohort:
    """One row for each subject, with the covariates of its first rows."""
    kept = [
        Cohort.keep(table, parts, own, weighted)
        for table, own, weighted in zip(tables, units, weights, strict=True)
    ]
    firsts = [
        own.first_rows(np.arange(table.rows, dtype=np.uint32))
        for table, own in zip(tables, units, strict=True)
    ]
    who = [
        own.subjects.codes[rows] for own, rows in zip(units, firsts, strict=True) if own.subjects
    ]
    present, row, place = np.unique(np.concatenate(who), return_index=True, return_inverse=True)
    places = np.split(place, np.cumsum([len(own) for own in who[:-1]]))
    columns, orders = (
        dict[str, pl.Series](),
        {n: o for own in kept for n, o in own.table.orders.items()},
    )
    for name in dict.fromkeys(name for own in kept for name in own.table.columns):
        sides = [k for k, own in enumerate(kept) if name in own.table]
        values = stack([kept[k].table[name][firsts[k]] for k in sides])
        owners = np.concatenate([places[k] for k in sides])
        source = np.full(len(present), -1)
        source[owners] = np.arange(len(owners))
        if (source < 0).any() or not values[source[owners]].equals(values):
            refusal = f"{name!r} has no one value for each subject at the start."
            return Cohort(Table({}, 0), None, None, refusal=refusal)
        columns[name] = values[source]
    codes = np.concatenate(
        [own.cluster.codes[rows] for own, rows in zip(kept, firsts, strict=True) if own.cluster]
    )
    weighted = [own[rows] for own, rows in zip(weights, firsts, strict=True) if own is not None]
    assert kept[0].cluster is not None
    return Cohort(
        Table(columns, len(present), orders=orders),
        replace(kept[0].cluster, codes=codes[row]),
        np.concatenate(weighted)[row] if weighted else None,
    )


def from_intervals(data: Data | Mapping[str, Data], subject: Columns, plan: Plan) -> Built:
    """A pair's rows are the boxes in which both of a subject's intervals hold."""
    names = [outcome.name for outcome in plan.outcomes]
    if not isinstance(data, Mapping):
        frames = [Frame.open(data)] * len(names)
    elif set(data) == set(names):
        frames = [Frame.open(data[name], f"data[{name!r}]") for name in names]
    else:
        raise InputError(
            f"data must hold one frame for each of {some(names)}; it has {some(list(data))}."
        )
    strata = needs(as_list(plan.strata), [frame.names for frame in frames])
    used = [[*own, *as_list(plan.weights)] for own in strata]

    def terms(part: Planned) -> Terms:
        return parse(part.formula, with_suffixes([frames[k].names for k in part.outcomes]))

    for part in plan.possible():
        wanted = [*terms(part).columns, *(term.column for term in part.varying)]
        found = needs(wanted, [frames[k].names for k in part.outcomes])
        for k, columns in zip(part.outcomes, found, strict=True):
            used[k] += columns
    tables, counts = _read_tables(data, frames, used, [subject, plan.cluster], plan)
    subjects, members, units = across(tables, subject), [], []
    clusters, remarks, matched = _clusters(tables, subjects, plan)
    for k, outcome in enumerate(plan.outcomes):
        member = Member.read(tables[k], outcome)
        own = replace(Units.of(tables[k], member.followed, subjects[k], None), clusters=clusters[k])
        own.require_first_events(tables[k])
        # Pieces that differ in nothing are joined, since each would multiply a pair's boxes.
        last, own = own.joined(tables[k], [used[k]])
        tables[k] = tables[k].take(last) if len(last) < tables[k].rows else tables[k]
        members.append(member_of_spells(member, last, own.followed))
        units.append(own)
    subjects = [own.subjects for own in units if own.subjects]
    clusters = [own.clusters for own in units if own.clusters]
    weights = [table.weights(plan.weights) for table in tables]
    if plan.weights is not None:
        check_constant("weight", tables, subjects, [each for each in weights if each is not None])
    ranked = [
        m.followed.ranked(end) for m, end in zip(members, plan.ends(counts.in_days), strict=True)
    ]
    planned, split = plan.parts(members), [m.split(r) for m, r in zip(members, ranked, strict=True)]
    built = []
    for part in planned:
        axes = part.outcomes
        link = Link([tables[k] for k in axes], _core.rows_across([subjects[k] for k in axes]))
        if len(link.rows[0]) == 0:
            raise InputError(
                f"No subject has rows for all outcomes of {part.name!r}; check the ids."
            )
        linked = build_linked_part(
            part.name,
            [split[k][cause] for k, cause in zip(axes, part.causes, strict=True)],
            link,
            link.learn(terms(part), plan.aliased),
            part.varying,
            strata=[strata[k] for k in axes],
            cluster=clusters[axes[0]],
            weights=weights[axes[0]],
            subjects=subjects[axes[0]].codes[link.rows[0]],
        )
        built.append(optional((linked[0], replace(linked[1], matched=matched)), part.remedy))
    whole = {name: own.whole().ranked() for name, own in zip(names, units, strict=True)}
    cohort = _first_rows(tables, units, [part for part, _ in built], weights)
    return Built(built, planned, members, counts, [*remarks, *check_outcomes(whole)], cohort)
