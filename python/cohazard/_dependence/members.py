"""The rows of a model with one outcome and whole clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohazard._checks import choice
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.parts import Hazard, Part, build_part
from cohazard._intake.columns import Table, as_list, check_constant
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.sample import Counts, Followed, read_outcome, read_sample, require_events
from cohazard._intake.units import Units
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Floats, Formula
from cohazard.errors import InputError


@dataclass(frozen=True)
class Members:
    table: Table
    counts: Counts
    followed: Followed
    clusters: Labels
    units: Units
    built: tuple[Part, Hazard]

    @staticmethod
    def read(
        frame: Frame,
        outcome: Surv,
        formula: Formula,
        cluster: Columns,
        strata: Columns | None,
        ties: str,
        aliased: str,
        missing: str,
        *,
        weights: Column | None = None,
        offset: Column | None = None,
        subject: Columns | None = None,
        used: Columns | None = None,
    ) -> Members:
        """``used`` holds further columns that a row must have."""
        choice("ties", ties, ("breslow", "efron"))
        if not as_list(cluster):
            raise InputError("cluster= must name the column that identifies a cluster.")
        terms, ids = parse(formula, frame.names), [subject, cluster]
        needed = [terms.columns, strata, weights, offset, used]
        table, counts = read_sample(frame, [outcome], used=needed, identifiers=ids, missing=missing)
        followed, weighted = read_outcome(table, outcome), table.weights(weights)
        units = Units.read(table, followed, *ids, within=True)
        clusters = units.clusters
        assert clusters is not None
        require_events(outcome.name, followed.event)
        if weighted is not None:
            check_constant("weight", [table], [clusters], [weighted], "cluster")
        built = build_part(
            outcome.name,
            [followed.ranked()],
            table,
            Design.learn(terms, table, aliased, heads=lambda: units.heads(table, needed)),
            [],
            strata=(strata, table.labels_if(strata)),
            units=units,
            weights=weighted,
            offset=offset,
            ties=ties,
        )
        return Members(table, counts, followed, clusters, units, built)

    def entries(self) -> Floats:
        """The mean first entry of each cluster's subjects."""
        order, entry = self.units.order, self.followed.entry
        assert entry is not None
        first = entry if order is None else entry * (order.previous < 0)
        return np.bincount(self.clusters.codes, first) / self.sizes()

    def sizes(self) -> Floats:
        """The number of subjects in each cluster."""
        order, codes = self.units.order, self.clusters.codes
        return np.bincount(codes if order is None else codes[order.previous < 0]).astype(np.float64)
