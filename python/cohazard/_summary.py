"""The numbers, names and remarks of a fitted regression."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from cohazard import _core
from cohazard._bootstrap import Bootstrap
from cohazard._checks import Notes, some
from cohazard._formulas.design import Heading
from cohazard._intake.sample import Counts
from cohazard._publication.census import Census
from cohazard._report import counted
from cohazard._types import Floats
from cohazard.errors import SmallSampleWarning

FEW_CLUSTERS = 30
CORRECT = "Use kind='corrected' in tidy and wald_test"
CAUTION = "Read the intervals and tests with caution"


class FewClusters(Protocol):
    """A model of the core's that knows how much of each coefficient rests on each cluster."""

    def resting_on_few(self) -> list[int]: ...
    def corrected(self, contrasts: Floats) -> _core.Corrected: ...


@dataclass(frozen=True, eq=False)
class Summary:
    """The numbers and words of a fit."""

    title: str
    headings: Mapping[str, str]
    """For each part in order, what it rests on."""
    labels: Sequence[tuple[str, str]]
    estimate: Floats
    covariances: Mapping[str, Floats]
    unsettled: Sequence[int]
    counts: Counts
    clusters: int
    events: int
    iterations: int
    details: Mapping[str, Any]
    """Further columns of ``glance()``."""
    notes: Sequence[str]
    model: FewClusters
    ratio: str | None = "hazard ratio"
    """What the exponential of a slope is, if it means anything."""
    columns: Sequence[Heading | None] = ()
    """For each coefficient, the column of a design that it belongs to, if any."""
    aliased: Sequence[int] = ()
    """The coefficients that cannot be estimated. The core's model has the others alone."""
    intercepts: Sequence[int] = ()
    boundary: Sequence[int] = ()
    """The coefficients at the edge of their range, which are results but have no errors."""
    tests_intercepts: bool = True
    """Whether the test of every coefficient covers the intercepts."""
    ratios: Mapping[str, str] = field(default_factory=dict)
    """What the exponential of a slope is in each part, where the parts differ in that."""
    censuses: Mapping[str, Census] = field(default_factory=dict)

    @property
    def without_errors(self) -> list[int]:
        return [*self.unsettled, *self.boundary]

    @property
    def kept(self) -> list[int]:
        return sorted({*range(len(self.labels))} - {*self.aliased})

    def terms(self) -> dict[tuple[str, str], list[int]]:
        """The coefficients of each part's terms, as the formula names them."""
        terms: dict[tuple[str, str], list[int]] = {}
        for k, ((part, name), column) in enumerate(zip(self.labels, self.columns, strict=True)):
            if k not in self.intercepts:
                terms.setdefault((part, column.term if column else name), []).append(k)
        return terms

    def described(
        self, designs: Mapping[str, Sequence[Heading]], dropped: Mapping[str, Collection[str]]
    ) -> Summary:
        """With each coefficient's column, and a null for each column that was left out.

        An effect that the formula only implies has no row if it was left out.
        """
        rows: list[tuple[tuple[str, str], Heading | None, int]] = []
        for part in self.headings:
            own = [k for k, label in enumerate(self.labels) if label[0] == part]
            rows += [(self.labels[k], None, k) for k in own if k in self.intercepts]
            slopes = iter(k for k in own if k not in self.intercepts)
            for column in designs.get(part, ()):
                if column.name not in dropped.get(part, ()):
                    rows.append((self.labels[k := next(slopes)], column, k))
                elif not column.implied:
                    rows.append(((part, column.name), column, -1))
            rows += [(self.labels[k], None, k) for k in slopes]
        source = [k for _, _, k in rows]
        aliased = [row for row, k in enumerate(source) if k < 0]
        note = (
            f"{some(list(dict.fromkeys(rows[row][0][1] for row in aliased)), 12)} cannot be "
            "estimated: the other terms or the strata already hold it, as with an empty cell."
        )
        return replace(
            self,
            labels=[label for label, _, _ in rows],
            columns=[column for _, column, _ in rows],
            aliased=aliased,
            estimate=np.append(self.estimate, np.nan)[source],
            covariances={
                kind: np.pad(matrix, (0, 1), constant_values=np.nan)[np.ix_(source, source)]
                for kind, matrix in self.covariances.items()
            },
            unsettled=[source.index(k) for k in self.unsettled],
            boundary=[source.index(k) for k in self.boundary],
            intercepts=[source.index(k) for k in self.intercepts],
            notes=[*self.notes, *[note] * bool(aliased)],
        )


def check_clusters(
    notes: Notes, clusters: int, resting: Sequence[tuple[str, str]] = (), remedy: str = CORRECT
) -> None:
    """``resting`` holds the part and name of each coefficient that rests on a few clusters."""
    if clusters < FEW_CLUSTERS:
        notes.warn(
            f"With only {counted(clusters, 'cluster')}, the sandwich errors are unreliable "
            f"and tend to be too small. {remedy}.",
            SmallSampleWarning,
        )
    if resting and clusters >= FEW_CLUSTERS / 3:
        parts, terms = (list(dict.fromkeys(each)) for each in zip(*resting, strict=True))
        notes.warn(
            f"The robust error of {some(terms, 12)} (in {some(parts)}) rests on a handful of "
            "clusters, as that of a rare level or an extreme value does. It is unreliable, and "
            f"may be far too small. {remedy}, or merge the rare levels.",
            SmallSampleWarning,
        )


def why_unsettled(diverging: bool, example: str) -> str:
    if diverging:
        remedy = "Merge levels or remove the term"
        return f"did not converge and may be infinite, as when {example}. {remedy}."
    return (
        "did not converge: the terms are nearly collinear, or some values are extreme. Centre the "
        "terms, use poly() for powers, and check for outliers."
    )


def error_note(bootstrap: Bootstrap | None) -> str:
    if bootstrap is None:
        return "Standard errors are robust (sandwich)."
    return f"Standard errors are from {bootstrap.replicates:,} bootstrap replicates."


def describe_rows(counts: Counts, *more: str) -> str:
    dropped = f" ({counts.dropped:,} dropped for missing values)" if counts.dropped else ""
    unit = ["times in days"] if counts.in_days else []
    return ", ".join([counted(counts.rows, "row") + dropped, *more, *unit])
