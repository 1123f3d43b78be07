"""The rows of an analysis of one outcome, read in one way for every estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cohazard._intake.causes import Causes
from cohazard._intake.columns import Table, check_constant
from cohazard._intake.frames import Frame
from cohazard._intake.options import Options, Roles
from cohazard._intake.sample import Counts, Followed, read_sample
from cohazard._intake.units import Units
from cohazard._specification import Competing, Surv
from cohazard._types import Columns


@dataclass(frozen=True, kw_only=True)
class Rows:
    roles: Roles
    used: Sequence[Columns | None]
    """Every column that the analysis reads, apart from the outcome and the ids."""
    table: Table
    counts: Counts
    causes: Causes
    units: Units
    options: Options

    @property
    def followed(self) -> Followed:
        return self.causes.followed

    @staticmethod
    def read(
        frame: Frame,
        outcome: Surv | Competing,
        roles: Roles,
        *used: Columns | None,
        carried: Columns | None = None,
        within: bool = False,
        sets: bool = True,
    ) -> Rows:
        """``used`` holds further columns that a row must have, and ``carried`` some it may lack.

        ``within`` is for a model of the dependence within clusters, whose members the subjects are.
        Otherwise small strata are taken as matched sets, unless ``sets`` is false.
        """
        used = (*used, *roles.used)
        table, counts = read_sample(
            frame,
            [outcome],
            used=used,
            identifiers=roles.ids,
            carried=carried,
            missing=roles.missing,
        )
        return Rows.of(table, counts, Causes.read(table, outcome), roles, used, within, sets)

    @staticmethod
    def of(
        table: Table,
        counts: Counts,
        causes: Causes,
        roles: Roles,
        used: Sequence[Columns | None],
        within: bool = False,
        sets: bool = True,
    ) -> Rows:
        options = Options.read(table, roles)
        ids = (table.labels_if(roles.subject), table.clusters(roles.cluster))
        units = Units.read(
            table, causes.followed, *ids, options.strata if sets and not within else None, within
        )
        options = replace(options, cluster=units.clusters, units=units.core)
        return Rows(
            roles=roles,
            used=used,
            table=table,
            counts=counts,
            causes=causes,
            units=units,
            options=options,
        )

    def require_cluster_weights(self) -> None:
        if self.units.clusters and self.options.weights is not None:
            check_constant(
                "weight", [self.table], [self.units.clusters], [self.options.weights], "cluster"
            )

    def in_spells(self, within: bool = False) -> Rows:
        """With the pieces of a subject's follow-up joined, where they differ in nothing."""
        last, spells = self.units.joined(self.table, self.used)
        if len(last) == self.table.rows:
            return self
        causes = replace(self.causes, followed=spells, codes=self.causes.codes[last])
        return Rows.of(self.table.take(last), self.counts, causes, self.roles, self.used, within)
