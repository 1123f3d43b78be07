"""Prentice and Zhao's model for clusters of any size, with one row per member."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from cohazard import _core
from cohazard._assumptions import check_members
from cohazard._checks import Notes, some
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import Terms, parse
from cohazard._hazards.checks import check_ties
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.linked import Link, needs, with_suffixes
from cohazard._hazards.pair_margins import with_margins_of_pairs
from cohazard._hazards.pairwise_fit import PairwiseCoxFit
from cohazard._hazards.parts import build_linked_part, optional, varying_by_part, varying_terms
from cohazard._hazards.standardize import Cohort
from cohazard._intake.causes import Member
from cohazard._intake.columns import as_list, check_constant
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, naming_largest
from cohazard._intake.naming import named
from cohazard._intake.points import per_axis
from cohazard._intake.sample import Followed, one_outcome, read_sample
from cohazard._intake.units import Units, member_of_spells
from cohazard._specification import Competing, Surv, Varying
from cohazard._types import Codes, Column, Columns, Data, Formula, Formulas, Times
from cohazard.errors import CollinearityError, InputError

MOST_TYPES = 100


def _divide(
    codes: Codes, pairs: Sequence[Codes], names: Sequence[str], outcome: str, by_type: bool
) -> tuple[dict[str, list[Codes]], dict[tuple[int, ...], int]]:
    """The rows on each side of each part, and the part of each type and pair of types."""
    members = np.arange(len(codes), dtype=np.uint32)
    kinds = codes[pairs[0]].astype(np.int64) * len(names) + codes[pairs[1]]
    present = [divmod(int(kind), len(names)) for kind in np.flatnonzero(np.bincount(kinds))]
    singles = [(k,) for k in range(len(names))]
    if not by_type:
        rows = {outcome: [members], f"{outcome}:{outcome}": list(pairs)}
        return rows, {own: len(own) - 1 for own in itertools.chain(singles, present)}
    rows = {name: [members[codes == k]] for k, name in enumerate(names)}
    for a, b in present:
        rows[f"{names[a]}:{names[b]}"] = [side[kinds == a * len(names) + b] for side in pairs]
    return rows, {own: k for k, own in enumerate(itertools.chain(singles, present))}


class _Piece(NamedTuple):
    """A part: one of the divisions, for one cause or pair of causes."""

    division: int
    causes: tuple[int, ...]
    sides: list[Codes]
    failures: int
    absent: bool
    """Whether one side never has its cause, as a sex may not. The part then has no terms."""


def _split(
    rows: Mapping[str, list[Codes]], codes: Codes, member: Member, by_type: bool
) -> dict[str, _Piece]:
    """Unless a part's sides are two different types, it serves its causes in either order."""
    pieces = {}
    for division, (name, sides) in enumerate(rows.items()):
        names = [member.names(own) for own in name.split(":")[: len(sides)]]
        mixed = codes[sides[0]] != codes[sides[-1]]
        mirrored, once = not (by_type and mixed.any()), mixed | (sides[0] <= sides[-1])
        for causes in itertools.product(*(range(len(own)) for own in names)):
            if mirrored and causes[0] > causes[-1]:
                continue
            own, both_orders = sides, mirrored and causes[0] < causes[-1]
            if both_orders:
                own = [np.append(a, b[mixed]) for a, b in zip(sides, sides[::-1], strict=True)]
            first, second = member.failed(causes[0])[own[0]], member.failed(causes[-1])[own[-1]]
            count = int((first & second & (both_orders or once)).sum())
            absent = bool(member.causes and not (first.any() and second.any()))
            label = ":".join(each[k] for each, k in zip(names, causes, strict=True))
            pieces[label if member.causes else name] = _Piece(division, causes, own, count, absent)
    return pieces


def _pairs(clusters: Labels, types: Labels | None, members: Labels | None) -> list[Codes]:
    """The rows on each side of each pair. Two rows of one member are no pair."""
    with naming_largest(clusters):
        pairs = _core.pairs_within(clusters, types)
        _core.require_memory("the pairs", 48 * len(pairs[0]))
    if members is None:
        return pairs
    if not (apart := members.codes[pairs[0]] != members.codes[pairs[1]]).any():
        raise InputError("No cluster has two members; check cluster= and subject=.")
    return [side[apart] for side in pairs]


def _check_assumptions(units: Units, ranked: _core.Outcome, pairs: Sequence[Codes]) -> Notes:
    assert units.clusters is not None
    # An odd step, so that both orders of a pair are among those looked at.
    sampled = [side[:: len(side) // 10**6 * 2 + 1].copy() for side in pairs]
    codes = units.clusters.codes
    if members := units.subjects:
        codes, sampled = members.levels[0].to_numpy(), [members.codes[side] for side in sampled]
        ranked = units.whole().ranked()
    alone = (np.bincount(codes) == 1).sum()
    paired = bool(50 * alone < units.clusters.count)
    return Notes([*units.notes, *check_members(*map(ranked.select, sampled), all_paired=paired)])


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
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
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
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, changing = Frame.open(data), varying_terms(varying)
    outcome = outcome if isinstance(outcome, Competing) else one_outcome(outcome)
    if isinstance(outcome, Competing) and ":" in outcome.name:
        raise InputError("The outcome needs a name without colons; give Competing(..., name=...).")
    if not as_list(cluster):
        raise InputError("cluster= must name the column that identifies a cluster.")
    if by_type and types is None:
        raise InputError("by_type=True needs types=.")
    both = [frame.names] * 2
    terms = parse(formula, frame.names)
    given = (
        {}
        if pair_formula is None
        else pair_formula
        if isinstance(pair_formula, Mapping)
        else {"double": pair_formula}
    )
    pair_terms = {name: parse(own, with_suffixes(both)) for name, own in given.items()}
    paired_columns = [column for own in pair_terms.values() for column in own.columns]
    of_pairs = needs([*paired_columns, *(term.column for term in changing)], both)
    grouping = as_list(types) + as_list(strata)
    used = [terms.columns, *of_pairs, grouping, weights]
    table, counts = read_sample(
        frame,
        [outcome],
        used=used,
        identifiers=[subject, cluster],
        missing=missing,
    )
    member = Member.read(table, outcome)
    units = Units.read(table, member.followed, subject, cluster, within=True)
    units.require_first_events(table)
    # Pieces that differ in nothing are joined, since each would multiply the pairs.
    last, units = units.joined(table, used)
    table, member = (
        table.take(last) if len(last) < table.rows else table,
        member_of_spells(member, last, units.followed),
    )
    clusters, members, kinds = units.clusters, units.subjects, table.labels_if(types)
    assert clusters is not None
    names = kinds.names() if kinds else [outcome.name]
    if (
        len(names) > MOST_TYPES
        or (kinds and kinds.levels[1:])
        or any(":" in name for name in names)
    ):
        raise InputError(
            f"types must be one column, with at most {MOST_TYPES} values and no colons."
        )
    codes = kinds.codes if kinds else np.zeros(table.rows, dtype=np.uint32)
    if (weighted := table.weights(weights)) is not None:
        check_constant("weight", [table], [clusters], [weighted], "cluster")
    if members:
        check_constant("type", [table], [members], [codes])
    pairs = _pairs(clusters, kinds, members)
    rows, part_of = _divide(codes, pairs, names, outcome.name, by_type)

    followed, end = (
        member.followed,
        None if tau is None else per_axis(tau, 1, "tau", counts.in_days)[0],
    )
    if end is not None:
        seen = followed.event & (followed.time <= end * (1 + _core.TIE_TOLERANCE))
        member = replace(member, followed=replace(followed, event=seen))
    pieces = _split(rows, codes, member, by_type)
    doubles = [name for name, piece in pieces.items() if len(piece.sides) == 2]
    divisions = list(rows)
    known = ["double", *doubles, *(name for name in divisions if len(rows[name]) == 2)]
    pair_terms = {named(name, known): own for name, own in pair_terms.items()}
    if strange := [name for name in pair_terms if name not in known]:
        raise InputError(
            f"pair_formula names {some(strange)}; the parts of pairs are {some(doubles, 12)}."
        )

    ranked, (design, covariates) = followed.ranked(end), Design.learn(terms, table, aliased)
    built, split = [], member.split(ranked)
    by_part = varying_by_part(changing, {name: len(own.sides) for name, own in pieces.items()})
    for (name, piece), own in zip(pieces.items(), by_part, strict=True):
        link, paired = Link([table] * len(piece.sides), piece.sides), name in doubles
        keys = [key for key in (name, divisions[piece.division], "double") if key in pair_terms]
        its_terms = Terms() if piece.absent else pair_terms[keys[0]] if paired and keys else None
        linked = build_linked_part(
            name,
            [split[cause] for cause in piece.causes],
            link,
            link.learn(its_terms, aliased) if its_terms else (design, link.average(covariates)),
            [] if piece.absent else own,
            strata=[grouping] * len(piece.sides),
            cluster=clusters,
            weights=weighted,
            subjects=members.codes if members else None,
            sides=piece.sides,
            by_member=not its_terms,
        )
        remedy = f"pair_formula={{{name!r}: '1'}}" if paired and member.causes else ""
        built.append(optional(linked, remedy, piece.absent))
    try:
        fitted = fit_parts(built, aliased)
    except CollinearityError as error:
        if pair_formula is None and error.part in doubles:
            error.args = (
                f"{str(error).removesuffix('.')}. A pair's term is the mean over its members, "
                "which a matched design keeps constant; give the pairs their own terms, as in "
                "pair_formula='1'.",
            )
        raise
    remarks = Notes([*_check_assumptions(units, ranked, pairs), *check_ties(fitted, "finer times")])
    horizons = {
        name: Followed(None, followed.time, member.followed.event & (codes == k)).horizon()
        for k, name in enumerate(names)
    }
    events = [own.failures for own in pieces.values()]
    held: list[dict[tuple[int, ...], int]] = [{} for _ in rows]
    for k, piece in enumerate(pieces.values()):
        held[piece.division][piece.causes] = k
    parts_of = {own: held[division] for own, division in part_of.items()}
    sides = [own.sides[0] for own in pieces.values()]
    singles: dict[tuple[int, ...], dict[int, Codes]] = {
        pair: {part: sides[part] for own in pair for part in parts_of[own,].values()}
        for pair in parts_of
        if len(pair) == 2
    }
    model, stand_ins = with_margins_of_pairs(fitted, units, codes, singles, remarks)
    return PairwiseCoxFit(
        summarize("Pairwise hazard model", fitted, counts, events=events, remarks=remarks),
        fitted.parts,
        None,
        model,
        horizons,
        dict.fromkeys(names, member.causes.labels) if member.causes else {},
        None if types is None or kinds is None else (frame.bind(types), kinds),
        parts_of,
        Cohort.keep(table, fitted.parts, units, weighted),
        stand_ins,
    )
