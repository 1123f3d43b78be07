"""The marginal Cox model of Spiekerman and Lin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from cohazard import _core
from cohazard._assumptions import check_size_trend
from cohazard._checks import Notes, choice
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.checks import check_ties
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import build_part, varying_by_part, varying_terms
from cohazard._hazards.standardize import Cohort
from cohazard._intake.columns import as_list
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome, read_outcome, read_sample
from cohazard._intake.units import Units
from cohazard._report import figure
from cohazard._specification import Surv, Varying
from cohazard._summary import Summary
from cohazard._types import Column, Columns, Data, Formula
from cohazard.errors import InputError

_OF_SIZE = (
    "The weighted equations count those less, so they are biased. Add the size to the formula, or "
    "use working='independence'."
)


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
    subject: Columns | None = None,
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
        subject: Identifies the person whose follow-up was cut into start-stop rows. By default
            each row is a subject.
        cluster: Subjects that may depend on each other. By default each stands alone. Several
            columns are joined into one id.
        strata: Failure types, matched sets or other groups with a baseline hazard each. Each
            matched set is also a cluster.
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
    ids = [subject, cluster]
    table, counts = read_sample(frame, [outcome], used=used, identifiers=ids, missing=missing)
    followed, groups = read_outcome(table, outcome), table.labels_if(strata)
    units, weighted = (
        Units.read(table, followed, *ids).in_strata(groups).checked_entry(table, used),
        table.weights(weights),
    )
    built = build_part(
        outcome.name,
        [followed.ranked()],
        table,
        Design.learn(terms, table, aliased, compact=True, heads=lambda: units.heads(table, used)),
        changing,
        strata=(strata, groups),
        units=units,
        weights=weighted,
        offset=offset,
        ties=ties,
    )
    solver = (lambda own: _core.HazardModel.exchangeable(own[0])) if weighted_equations else None
    fitted, recurs = fit_parts([built], aliased, solver), bool(units.failing_early().any())
    remarks = Notes([*units.notes, *([] if recurs else check_ties(fitted, "ties='efron'"))])
    if weighted_equations and units.clusters:
        sizes = np.bincount(units.clusters.codes)[units.clusters.codes].astype(np.float64)
        check_size_trend(remarks, fitted.model.size_trend(0, sizes), _OF_SIZE)
    summary = summarize(f"Marginal Cox model, {ties.title()} ties", fitted, counts, remarks=remarks)
    summary = _of_weighted_equations(summary, fitted.model) if weighted_equations else summary
    cohort = Cohort.keep(table, fitted.parts, units, weighted)
    return CoxFit(summary, fitted.parts, cohort, fitted.model, followed.time, outcome.name, recurs)
