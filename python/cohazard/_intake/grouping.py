"""The groups, clusters and weights of an estimate without covariates."""

from __future__ import annotations

from dataclasses import dataclass

from cohazard._intake.columns import Table
from cohazard._intake.labels import Labels
from cohazard._types import Column, Columns, Floats


@dataclass(frozen=True)
class Grouping:
    by: Labels | None
    cluster: Labels | None
    weights: Floats | None

    @staticmethod
    def read(
        table: Table, by: Columns | None, cluster: Columns | None, weights: Column | None
    ) -> Grouping:
        return Grouping(table.labels_if(by), table.clusters(cluster), table.weights(weights))
