"""The marginal Cox model of Spiekerman and Lin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from cohazard import _core
from cohazard._checks import choice
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import build_part, varying_by_part, varying_terms
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome, read_outcome, read_sample
from cohazard._intake.table import as_list
from cohazard._report import figure
from cohazard._specification import Surv, Varying
from cohazard._summary import Summary
from cohazard._types import Column, Columns, Data, Formula
from cohazard.errors import InputError


def _of_weighted_equations(summary: Summary, model: _core.HazardModel) -> Summary:
    """They have neither a likelihood nor an information."""
    correlation = model.working_correlation()
    note = f"The equations are weighted by a working correlation of {figure(correlation, 3)}."
    return replace(
        summary,
        covariances={"robust": summary.covariances["robust"]},
        details={"working_correlation": correlation},
        notes=[*summary.notes, note],
    )


def cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    offset: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    working: Literal["independence", "exchangeable"] = "independence",
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> CoxFit:
    """Fit a Cox model to clustered failure times, with robust errors (Spiekerman and Lin 1998).

    Args:
        data: One row for each member of a cluster, or start-stop rows.
        outcome: The time and the event, and for start-stop rows the entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. Leave it out for no covariates. For coefficients by failure type, write
            ``"x:C(type)"``.
        cluster: Rows that may depend on each other. By default each row stands alone, so
            start-stop rows need their subject here. Several columns are joined into one id.
        strata: Failure types or other groups with a baseline hazard each.
        weights: Sampling weights.
        offset: A term of the linear predictor whose coefficient is one.
        varying: Terms that are a column times a function of time.
        ties: The treatment of tied failures, in the fit, the residuals and the curves.
        working: ``"exchangeable"`` solves Cai and Prentice's weighted equations. They can be more
            precise where the dependence is strong and a covariate varies within clusters, but
            assume that a member's hazard depends neither on the others' covariates nor on their
            number. They take no entry, no ``varying`` and no Efron ties, and one weight for each
            cluster.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome = Frame.open(data), one_outcome(outcome)
    choice("ties", ties, ("breslow", "efron"))
    weighted_equations = (
        choice("working", working, ("independence", "exchangeable")) != "independence"
    )
    if weighted_equations and not as_list(cluster):
        raise InputError("working='exchangeable' needs cluster=.")
    if weighted_equations and outcome.entry is not None:
        raise InputError(
            "working='exchangeable' does not support delayed entry or start-stop rows, since its "
            "weights would then depend on who has survived."
        )
    terms = parse(formula, frame.names)
    [changing] = varying_by_part(varying_terms(varying), {outcome.name: 1})
    used = [terms.columns, strata, weights, offset, [term.column for term in changing]]
    table, counts = read_sample(frame, [outcome], used=used, identifiers=cluster, missing=missing)
    followed = read_outcome(table, outcome)
    clusters, weighted = table.clusters(cluster), table.weights(weights)
    built = build_part(
        outcome.name,
        [followed.ranked()],
        table,
        Design.learn(terms, table, aliased, compact=True),
        changing,
        strata=(strata, table.labels_if(strata)),
        cluster=clusters,
        weights=weighted,
        offset=offset,
        ties=ties,
        spells=followed,
    )
    title = f"Marginal Cox model, {ties.title()} ties"
    if weighted_equations:
        fitted = fit_parts([built], aliased, lambda own: _core.HazardModel.exchangeable(own[0]))
        summary = _of_weighted_equations(summarize(title, fitted, counts), fitted.model)
    else:
        fitted = fit_parts([built], aliased)
        summary = summarize(title, fitted, counts)
    if outcome.entry is not None and cluster is None:
        note = "Each row is its own cluster. If a subject has several rows, give cluster=."
        summary = replace(summary, notes=[*summary.notes, note])
    cohort = replace(Cohort.keep(table, fitted.parts, clusters, weighted), spells=followed)
    return CoxFit(summary, fitted.parts, cohort, fitted.model, followed.time, outcome.name)
