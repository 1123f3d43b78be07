"""The shared gamma frailty model."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from cohazard import _core
from cohazard._assumptions import SIZE_TREND, check_size_trend
from cohazard._checks import Notes, flag
from cohazard._dependence.checks import check_frailty_ties, check_origin, check_strata
from cohazard._dependence.frailty_fit import PART, FrailtyCoxFit
from cohazard._dependence.members import Members
from cohazard._hazards.fit import fit_parts, raw_summary
from cohazard._hazards.parts import Hazard
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome
from cohazard._report import counted
from cohazard._specification import Surv
from cohazard._summary import Summary
from cohazard._types import Column, Columns, Data, Formula, Mask
from cohazard.errors import AssumptionWarning, ConvergenceWarning, InputError, SmallSampleWarning

FEW_CLUSTERS = 10


_ONLY_WHOLE = (
    "truncated=True holds only for clusters that are seen if all their members survive to entry. "
    "If members who failed before entry are missing while their relatives stay, the curves and the "
    "variance are biased. cox with cluster= holds for such data."
)
_NOT_WHOLE = "The clusters' sizes at each age of entry do not look like those of whole clusters. "
_OF_SIZE = "That counts as frailty; add the size to the formula."


def _selected(members: Members, truncated: bool | None, notes: Notes) -> Mask | None:
    """The rows that are in the data because they survived to their entry."""
    if truncated is False or members.followed.entry is None:
        return None
    entering = _core.late_rows(members.followed.ranked(), members.clusters, members.units.subjects)
    if not entering.any():
        return None
    if truncated is None:
        raise InputError(
            f"{counted(int(entering.sum()), 'row')} enter late, so give truncated=. It is True if "
            "a cluster is in the data only because all its members were free of the event at "
            "entry. It is False if entry has nothing to do with the frailty, as with a gap in the "
            "follow-up of recurrences. If each person is enrolled on their own account, neither "
            "holds: use cox with cluster=."
        )
    check_origin(members, members.followed.entry, notes)
    notes.append(
        f"The likelihood allows for {counted(int(entering.sum()), 'late entrant')}, in clusters "
        "that are seen only if all their members survive to entry."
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
            ``True`` holds for clusters that are seen only if *all* their members survive to entry,
            and not where a member who failed earlier is missing while the others stay. It needs
            some clusters that are followed from before failures become common.
        subject: Identifies a person within a cluster, whose start-stop rows then have one entry.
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
    remarks += members.units.notes
    selected = _selected(members, truncated, remarks)
    check_frailty_ties(members, ties, remarks)
    check_strata(members, remarks)
    models: list[_core.FrailtyFit] = []

    def fit(hazards: list[Hazard]) -> _core.HazardModel:
        models.append(_core.FrailtyFit.fit(hazards[0], selected))
        return models[-1].without_frailty()

    fitted = fit_parts([members.built], aliased, fit)
    if selected is not None and not members.units.looks_cut:
        # Selection alone makes large clusters healthier, so the frailty must be allowed for.
        trend = models[-1].size_trend(members.sizes())
        check_size_trend(remarks, trend, _ONLY_WHOLE if trend < 0 else _OF_SIZE)
        if abs(trend) <= SIZE_TREND and models[-1].lacks_members(
            members.sizes(), members.entries()
        ):
            remarks.warn(_NOT_WHOLE + _ONLY_WHOLE, AssumptionWarning)
    elif not members.units.looks_cut:
        sizes = members.sizes()[members.clusters.codes]
        check_size_trend(remarks, fitted.model.size_trend(0, sizes), _OF_SIZE)
    title = f"Shared gamma frailty model, {ties.title()} ties"
    summary = _with_frailty(
        raw_summary(title, fitted, members.counts, robust=False), models[-1], remarks
    )
    return FrailtyCoxFit(
        summary.described({outcome.name: fitted.parts[0].design.headings}, fitted.dropped),
        fitted.parts,
        Cohort.keep(members.table, fitted.parts, None, None),
        models[-1],
        members.clusters.without_rows(),
    )
