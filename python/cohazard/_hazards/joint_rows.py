"""The rows of a joint model: one for each subject, or start-stop rows for each outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cohazard import _core
from cohazard._checks import some
from cohazard._formulas import Covariates, Design, Terms, parse
from cohazard._hazards.joint_terms import JointTerms
from cohazard._intake import Causes, Frame, Options, Roles, Rows, Table, as_list
from cohazard._intake.columns import across, check_constant, is_missing, warn_of_nesting
from cohazard._intake.labels import Labels, stack
from cohazard._intake.sample import Counts, are_durations, read_sample
from cohazard._intake.units import Units, numbered
from cohazard._models import Built, Cohort, Part
from cohazard._models.linked import Link, needs, with_suffixes
from cohazard._publication.census import Census
from cohazard._records import Planned
from cohazard._specification import Competing, Surv
from cohazard._types import Codes, Column, Data, Formula
from cohazard.errors import InputError


class OneTable:
    def __init__(
        self, data: Data, outcomes: Sequence[Surv | Competing], terms: JointTerms, roles: Roles
    ) -> None:
        self._frame, self._learned = Frame.open(data), dict[Terms, tuple[Design, Covariates]]()
        used = [
            *(parse(each, self._frame.names).columns for _, each, _ in terms.possible()),
            *roles.used,
        ]
        table, self.counts = read_sample(
            self._frame,
            outcomes,
            used=used,
            identifiers=roles.ids,
            missing=roles.missing,
            cut=roles.expects_lone,
        )
        self.members = [Causes.read(table, outcome) for outcome in outcomes]
        late = next((m for m in self.members if m.followed.entry is not None), self.members[0])
        self._rows = Rows.of(table, self.counts, late, roles, used)
        self.options = [self._rows.options] * len(outcomes)

    def build(self, part: Planned, formula: Formula, roles: Roles) -> Built:
        rows, terms = self._rows, parse(formula, self._frame.names)
        if terms not in self._learned:
            self._learned[terms] = Design.learn(terms, rows.table, roles.aliased, compact=True)
        census, strata = Census(part.events, part.present).by(rows.units), rows.options.strata
        return Built.on_table(
            part.name, rows.table, self._learned[terms], roles, strata, census, len(part.members)
        )

    def cohort(self, parts: Sequence[Part], plan: _core.Plan) -> Cohort:
        return Cohort.of(self._rows, parts)


class Intervals:
    """A pair's rows are the boxes in which both of a subject's intervals hold."""

    def __init__(
        self, data: Data, outcomes: Sequence[Surv | Competing], terms: JointTerms, roles: Roles
    ) -> None:
        frames = _frames(data, [outcome.name for outcome in outcomes])
        self._names = [frame.names for frame in frames]
        self._strata = needs(as_list(roles.strata), self._names)
        used = [[*strata, *as_list(roles.weights)] for strata in self._strata]
        for members, formula, varying in terms.possible():
            wanted = [*self._parse(formula, members).columns, *(term.column for term in varying)]
            for k, columns in zip(
                members, needs(wanted, [self._names[k] for k in members]), strict=True
            ):
                used[k] += columns
        tables, self.counts = _read_tables(data, frames, outcomes, used, roles)
        self._tables, self.members, self.options = [], [], []
        for table, outcome, columns, options in zip(
            tables, outcomes, used, self._options(tables, roles), strict=True
        ):
            causes = Causes.read(table, outcome)
            units = Units.read(table, causes.followed, options.subject, None)
            units.require_first_events(table)
            # Pieces that differ in nothing are joined, since each would multiply a pair's boxes.
            last, spells = units.joined(table, [columns])
            self._tables.append(table.take(last) if len(last) < table.rows else table)
            self.members.append(replace(causes, followed=spells, codes=causes.codes[last]))
            self.options.append(options.take(last))

    def _parse(self, formula: Formula, members: Sequence[int]) -> Terms:
        return parse(formula, with_suffixes([self._names[k] for k in members]))

    def _options(self, tables: Sequence[Table], roles: Roles) -> list[Options]:
        """With the groups numbered alike in all tables."""
        subjects = clusters = across(tables, as_list(roles.subject))
        if as_list(roles.cluster):
            warn_of_nesting((clusters := across(tables, as_list(roles.cluster)))[0])
            check_constant("cluster", tables, subjects, [each.codes for each in clusters])
        weights = [table.weights(roles.weights) for table in tables]
        if roles.weights is not None:
            check_constant(
                "weight", tables, subjects, [each for each in weights if each is not None]
            )
        strata: Sequence[Labels | None]
        if (columns := as_list(roles.strata)) and all(
            c in table for table in tables for c in columns
        ):
            strata = across(tables, columns)
        else:
            strata = [
                table.labels_if(each) for table, each in zip(tables, self._strata, strict=True)
            ]
        each = zip(subjects, clusters, strata, weights, strict=True)
        return [
            Options(subject=s, cluster=c, strata=g, weights=w, enrolled=roles.enrolled)
            for s, c, g, w in each
        ]

    def _subjects(self, member: int) -> Codes:
        subjects = self.options[member].subject
        assert subjects is not None
        return subjects.codes

    def build(self, part: Planned, formula: Formula, roles: Roles) -> Built:
        link = Link([self._tables[k] for k in part.members], part.rows)
        learned = link.learn(self._parse(formula, part.members), roles.aliased)
        census = Census(part.events, part.present, self._subjects(part.members[0])[part.rows[0]])
        strata = [self._strata[k] for k in part.members]
        return Built.on_link(part.name, link, learned, roles, strata, part.examples, census)

    def cohort(self, parts: Sequence[Part], plan: _core.Plan) -> Cohort:
        """One row for each subject, with the covariates of its first rows."""
        firsts, who = [], []
        for k, (table, options, units) in enumerate(
            zip(self._tables, self.options, plan.units(), strict=True)
        ):
            merged = units.reading().merged
            kept = Cohort.keep(
                table,
                parts,
                options.cluster if merged is None else numbered(merged),
                options.weights,
            )
            rows = replace(
                kept, pieces=(self._subjects(k), self.members[k].followed.time)
            ).first_rows()
            firsts.append(kept.take(rows))
            who.append(self._subjects(k)[rows])
        return _by_subject(firsts, who)


def _frames(data: Data | Mapping[str, Data], names: Sequence[str]) -> list[Frame]:
    if not isinstance(data, Mapping):
        return [Frame.open(data)] * len(names)
    if set(data) != set(names):
        raise InputError(
            f"data must hold one frame for each of {some(names)}; it has {some(list(data))}."
        )
    return [Frame.open(data[name], f"data[{name!r}]") for name in names]


def _read_tables(
    data: Data | Mapping[str, Data],
    frames: Sequence[Frame],
    outcomes: Sequence[Surv | Competing],
    used: Sequence[Sequence[Column]],
    roles: Roles,
) -> tuple[list[Table], Counts]:
    """The rows of each outcome, from a frame of its own or from one for all."""
    if isinstance(data, Mapping):
        read = [
            read_sample(
                frame, [outcome], used=[columns], identifiers=roles.ids, missing=roles.missing
            )
            for frame, outcome, columns in zip(frames, outcomes, used, strict=True)
        ]
        tables, counts = [table for table, _ in read], [count for _, count in read]
        in_days = are_durations([t[o.time] for t, o in zip(tables, outcomes, strict=True)])
        return tables, Counts(sum(c.rows for c in counts), sum(c.dropped for c in counts), in_days)
    whole, total = read_sample(
        frames[0], outcomes, used=used, identifiers=roles.ids, missing=roles.missing, cut=True
    )
    tables = []
    for outcome in outcomes:
        gaps = [
            gap for column in outcome._columns if (gap := is_missing(whole[column])) is not None
        ]
        tables.append(whole.take(np.flatnonzero(~np.any(gaps, axis=0))) if gaps else whole)
    return tables, total


def _by_subject(sides: Sequence[Cohort], who: Sequence[Codes]) -> Cohort:
    """One cohort from those of the outcomes. ``who`` holds the subjects of each."""
    present, row, place = np.unique(np.concatenate(who), return_index=True, return_inverse=True)
    places, columns = np.split(place, np.cumsum([len(ids) for ids in who[:-1]])), {}
    for name in dict.fromkeys(name for side in sides for name in side.table.columns):
        holders = [k for k, side in enumerate(sides) if name in side.table]
        values = stack([sides[k].table[name] for k in holders])
        owners = np.concatenate([places[k] for k in holders])
        source = np.full(len(present), -1)
        source[owners] = np.arange(len(owners))
        if (source < 0).any() or not values[source[owners]].equals(values):
            return Cohort(
                Table({}, 0), refusal=f"{name!r} has no one value for each subject at the start."
            )
        columns[name] = values[source]
    orders = {name: order for side in sides for name, order in side.table.orders.items()}
    clusters = np.concatenate([side.cluster.codes for side in sides if side.cluster])
    weights = [side.weights for side in sides if side.weights is not None]
    table = Table(columns, len(present), orders=orders)
    return Cohort(table, numbered(clusters[row]), np.concatenate(weights)[row] if weights else None)
