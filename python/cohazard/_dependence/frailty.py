"""The shared gamma frailty model."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from cohazard import _core
from cohazard._checks import flag
from cohazard._dependence.checks import check_frailty_ties, check_origin, check_strata
from cohazard._dependence.frailty_fit import PART, FrailtyCoxFit
from cohazard._dependence.members import Members
from cohazard._hazards.fit import fit_parts, raw_summary
from cohazard._hazards.parts import Hazard
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, members_of
from cohazard._intake.sample import in_sequence, one_outcome
from cohazard._report import counted
from cohazard._specification import Surv
from cohazard._summary import Notes, Summary
from cohazard._types import Column, Columns, Data, Formula, Mask
from cohazard.errors import AssumptionWarning, ConvergenceWarning, InputError, SmallSampleWarning

FEW_CLUSTERS = 10


def _subjects(members: Members, subject: Columns | None) -> Labels | None:
    """The people within the clusters, named as their column is. Their rows must not overlap."""
    if (ids := members.table.labels_if(subject)) is None:
        return None
    within = members_of(members.clusters, ids)
    subjects = Labels(within.codes, (within.levels[1].alias(ids.levels[0].name),))
    in_sequence(members.table, subjects, members.followed)
    return subjects


def _selected(
    members: Members, subjects: Labels | None, truncated: bool | None, notes: Notes
) -> Mask | None:
    """The rows that are in the data because they survived to their entry."""
    if truncated is False or members.followed.entry is None:
        return None
    entering, continuing, doubtful = _core.late_rows(
        members.built[1].outcomes[0], members.clusters, subjects
    )
    if not entering.any():
        return None
    if truncated is None:
        raise InputError(
            f"{counted(int(entering.sum()), 'row')} enter late, so give truncated=. It is True if "
            "people are in the data only because they were still free of the event at entry, as in "
            "a cohort on the age scale: the frailest are then missing. It is False if entry has "
            "nothing to do with the frailty, as with a gap in the follow-up of recurrences."
        )
    check_origin(members, members.followed.entry, notes)
    if doubtful:
        notes.warn(
            "Many late rows start where another row of their cluster stops, and each counts as a "
            "person who enters. If some are start-stop rows, name the person with subject=.",
            AssumptionWarning,
        )
    elif continuing and not subjects:
        notes.append(
            f"{counted(continuing, 'row')} start where another of their cluster stops, and count "
            "as the same person. Give subject= to be sure."
        )
    notes.append(
        f"The likelihood allows for the selection of "
        f"{counted(int(entering.sum()), 'late entrant')}."
    )
    return entering


def _with_frailty(cox: Summary, model: _core.FrailtyFit, remarks: Notes) -> Summary:
    parts, terms, estimate, covariance = model.coefficients()
    notes, (iterations, unsettled, diverging) = Notes([*cox.notes, *remarks]), model.search()
    notes.insert(0, "Standard errors are from the observed information.")
    if len(terms) - 1 in unsettled:
        why = "the members of each cluster fail together" if diverging else "the data are too few"
        notes.warn(
            f"The frailty's variance did not converge, as when {why}. Check for rows that are "
            "repeated, or use cox with cluster=.",
            ConvergenceWarning,
        )
    if cox.clusters < FEW_CLUSTERS:
        notes.warn(
            f"With only {counted(cox.clusters, 'cluster')}, the variance tends to be too small, "
            "and so do the errors of terms that are the same within a cluster. Consider strata=.",
            SmallSampleWarning,
        )
    details = {"log_likelihood": model.log_likelihood()}
    return replace(
        cox,
        headings={**cox.headings, PART: f"{PART}: gamma, with mean one"},
        labels=list(zip(parts, terms, strict=True)),
        estimate=estimate,
        covariances={"naive": covariance, "robust": model.robust_covariance()},
        unsettled=unsettled,
        iterations=iterations,
        details=details | {"log_likelihood_without_frailty": cox.details["log_likelihood"]},
        notes=notes,
        intercepts=[len(terms) - 1],
        boundary=[len(terms) - 1] * bool(estimate[-1] == 0),
        tests_intercepts=False,
    )


def frailty_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns,
    strata: Columns | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    truncated: bool | None = None,
    subject: Columns | None = None,
    offset: Column | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> FrailtyCoxFit:
    """Fit a Cox model whose hazards within a cluster share a gamma frailty, by full likelihood.

    The hazard ratios compare members of one cluster, and so lie further from one than those of
    ``cox``.

    Args:
        data: One row for each member, or start-stop rows.
        outcome: The time and the event, and any entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not.
        cluster: The rows that share a frailty: a family, or one person's recurrences.
        strata: Failure types or other groups with a baseline hazard each.
        ties: The treatment of tied failures. On coarse times, Breslow's shrinks the variance far
            more than Efron's, and there is a warning.
        truncated: Whether a late entry is a selection of survivors. It must be given if some row
            enters late, other than by carrying on from an earlier one. With ``True`` the frailty
            has its gamma law at the origin, and with ``False`` among the clusters as they are seen.
            ``True`` needs some clusters that are followed from before failures become common.
        subject: Identifies a person within a cluster, so that only a first row counts as an entry.
        offset: A term of the linear predictor whose coefficient is one.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, remarks = Frame.open(data), one_outcome(outcome), Notes()
    truncated = None if truncated is None else flag("truncated", truncated)
    members = Members.read(
        frame,
        outcome,
        formula,
        cluster,
        strata,
        ties,
        aliased,
        missing,
        offset=offset,
        subject=subject,
    )
    subjects = _subjects(members, subject)
    selected = _selected(members, subjects, truncated, remarks)
    check_frailty_ties(members, ties, remarks)
    check_strata(members, remarks)
    models: list[_core.FrailtyFit] = []

    def fit(hazards: list[Hazard]) -> _core.HazardModel:
        models.append(_core.FrailtyFit.fit(hazards[0], selected))
        return models[-1].without_frailty()

    fitted = fit_parts([members.built], aliased, fit)
    title = f"Shared gamma frailty model, {ties.title()} ties"
    summary = _with_frailty(
        raw_summary(title, fitted, members.counts, robust=False), models[-1], remarks
    )
    if subjects:
        census = replace(summary.censuses[outcome.name], subjects=subjects.codes)
        summary = replace(summary, censuses={outcome.name: census})
    return FrailtyCoxFit(
        summary.described({outcome.name: fitted.parts[0].design.headings}, fitted.dropped),
        fitted.parts,
        Cohort.keep(members.table, fitted.parts, None, None),
        models[-1],
        members.clusters.without_rows(),
    )
