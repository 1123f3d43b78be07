"""Death as the end of recurrent events, and its own Cox model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cohazard import _core
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import Hazard, Part
from cohazard._intake.labels import Labels
from cohazard._intake.sample import Followed
from cohazard._publication.census import Census
from cohazard._recurrent.history import Recurrences
from cohazard._regression import Regression
from cohazard._summary import CAUTION, CORRECT, Summary, error_note
from cohazard._types import Codes, Column, Floats, Integers, Mask
from cohazard.errors import InputError


@dataclass(frozen=True)
class Deaths:
    flags: Mask
    censoring_strata: Labels | None
    censoring_times: Floats | None


def read_deaths(rows: Recurrences, column: Column) -> Mask:
    table, codes, time = rows.table, rows.subjects.codes, rows.followed.time
    table.refuse(
        rows.incomplete,
        "An analysis that allows for death needs all of a subject's rows, and the subject",
        "lost others to missing values",
        "Fill in the values, or drop those subjects",
    )
    flags, last = np.equal(table.events(column), 1), np.zeros(rows.subjects.count)
    np.maximum.at(last, codes, time)
    table.refuse(
        flags & (time * (1 + _core.TIE_TOLERANCE) < last[codes]),
        f"Column {table[column].name!r} (death)",
        "marks a row that is not its subject's last",
        "Mark the last row alone, as in death=(pl.col('died') == 1) & "
        "(pl.col('stop') == pl.col('stop').max().over('id'))",
    )
    return flags


def spells_until_death(rows: Recurrences, flags: Mask) -> tuple[Integers, Followed]:
    """The last row of each unbroken spell, and the spells with death as their event."""
    (last, spells), codes = rows.units.unbroken(), rows.subjects.codes
    died_at = np.full(rows.subjects.count, np.inf)
    died_at[codes[flags]] = rows.followed.time[flags]
    dies = spells.time * (1 + _core.TIE_TOLERANCE) >= died_at[codes[last]]
    return last, Followed(spells.entry, spells.time, dies)


def _once(flags: Mask, subjects: Codes) -> Mask:
    """One flagged row of each subject, since several rows may end at the time of a death."""
    rows = np.full(subjects.max() + 1, -1)
    rows[subjects[flags]] = np.flatnonzero(flags)
    return np.bincount(rows[rows >= 0], minlength=len(flags)) > 0


class _NoCorrection:
    def resting_on_few(self) -> list[int]:
        return []

    def corrected(self, contrasts: Floats) -> _core.Corrected:
        raise InputError("Recurrences and death together have the robust covariance only.")


@dataclass(frozen=True)
class Mortality:
    """What the Cox model of death needs, with one row for each unbroken spell of a subject."""

    part: Part
    hazard: Hazard
    spells: Followed
    aliased: str

    @staticmethod
    def keep(rows: Recurrences, flags: Mask, part: Part, hazard: Hazard, aliased: str) -> Mortality:
        (last, spells), codes = spells_until_death(rows, flags), rows.subjects.codes
        name = "died" if part.name == "death" else "death"
        own = Hazard(
            name,
            [],
            [(term, values[last]) for term, values in hazard.covariates],
            strata=hazard.strata and hazard.strata.take(last),
            cluster=hazard.cluster and hazard.cluster.take(last),
            weights=None if hazard.weights is None else hazard.weights[last],
            census=Census.of_rows(_once(flags, codes), hazard.weights, codes),
        )
        return Mortality(replace(part, name=name, varying=()), own, spells.bare(), aliased)

    def beside(self, model: _core.HazardModel, means: Summary) -> Regression:
        """The coefficients of the recurrences and then those of death, under one sandwich."""
        fitted = fit_parts(
            [(self.part, replace(self.hazard, outcomes=[self.spells.bare().ranked()]))],
            self.aliased,
        )
        deaths, shift = summarize("", fitted, means.counts), len(means.labels)
        kept = [*means.kept, *(shift + k for k in deaths.kept)]
        covariance = np.full((shift + len(deaths.labels),) * 2, np.nan)
        covariance[np.ix_(kept, kept)] = model.joint_covariance(fitted.model)
        remarks = [
            note for note in (*means.notes, *deaths.notes) if not note.startswith("Standard errors")
        ]
        both = replace(
            means,
            title="Proportional means model, and Cox model of death",
            headings={**means.headings, **deaths.headings},
            labels=[*means.labels, *deaths.labels],
            estimate=np.append(means.estimate, deaths.estimate),
            covariances={"robust": covariance},
            unsettled=[*means.unsettled, *(shift + k for k in deaths.unsettled)],
            iterations=max(means.iterations, deaths.iterations),
            details={"deaths": deaths.events},
            notes=[
                error_note(None),
                *dict.fromkeys(own.replace(CORRECT, CAUTION) for own in remarks),
            ],
            model=_NoCorrection(),
            ratio="ratio",
            ratios={**dict.fromkeys(means.headings, "mean ratio"), self.part.name: "hazard ratio"},
            censuses={**means.censuses, **deaths.censuses},
            columns=[*means.columns, *deaths.columns],
            aliased=[*means.aliased, *(shift + k for k in deaths.aliased)],
        )
        return Regression(both)
