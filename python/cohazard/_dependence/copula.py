"""Marginal Cox models joined by a copula, in two stages."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from cohazard import _core
from cohazard._assumptions import check_size_trend
from cohazard._checks import Notes, choice, some
from cohazard._dependence.checks import check_margin_ties, check_strata
from cohazard._dependence.copula_fit import PART, CopulaCoxFit
from cohazard._dependence.members import Members
from cohazard._formulas.aliases import Aliases, fit_estimable, without
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.checks import check_ties
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.fit import Fitted, fit_parts, raw_summary
from cohazard._hazards.parts import Hazard, Part
from cohazard._hazards.standardize import Cohort
from cohazard._intake.columns import Table, check_constant
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, encode
from cohazard._intake.sample import one_outcome
from cohazard._publication.census import Census
from cohazard._report import counted
from cohazard._specification import Surv
from cohazard._summary import FEW_CLUSTERS, Summary, check_clusters
from cohazard._types import Column, Columns, Data, Formula
from cohazard.errors import ConvergenceWarning, InputError

SCALES = {"clayton": "log of the frailty's variance", "gumbel": "log(θ − 1), the logit of tau"}
MOST_GROUPS = 6


def _with_dependence(margins: Summary, model: _core.CopulaFit, family: str) -> Summary:
    parts, terms, estimate, covariance = model.coefficients()
    labels, first, search = (
        list(zip(parts, terms, strict=True)),
        len(margins.labels),
        model.search(),
    )
    notes, unsettled = Notes(margins.notes), [first + k for k in search.unsettled]
    if not first:
        notes.insert(0, "Standard errors are robust (sandwich).")
    notes.append("The errors of the dependence allow for the estimation of the margins.")
    if unsettled:
        notes.warn(
            f"In part {PART!r}, {some([terms[k] for k in unsettled])} did not converge and may be "
            "infinite, as when the members of each cluster fail together. Give the dependence "
            "fewer terms, and check for rows that are repeated.",
            ConvergenceWarning,
        )
    if model.on_boundary():
        notes.append(
            "Some clusters, or all, are estimated to be independent. That is the edge of the "
            "copula's range, so a coefficient is infinite; kendall_tau() has the limits."
        )
    resting = [labels[k] for k in model.resting_on_few() if k >= first]
    if margins.clusters >= FEW_CLUSTERS:
        check_clusters(notes, margins.clusters, resting)
    return replace(
        margins,
        title=f"{family.title()} copula with Cox margins, in two stages",
        headings={**margins.headings, PART: f"{PART}: {SCALES[family]}"},
        labels=labels,
        estimate=estimate,
        covariances={"robust": covariance},
        unsettled=[*margins.unsettled, *unsettled],
        iterations=max(margins.iterations, search.iterations),
        details={"log_likelihood_gain": model.log_likelihood_gain()},
        notes=notes,
        model=model,
        ratio="ratio",
        ratios={**dict.fromkeys(margins.headings, "hazard ratio"), PART: "odds ratio of tau"},
        intercepts=[first],
        boundary=model.on_boundary(),
        tests_intercepts=False,
    )


def _groups(table: Table, columns: Collection[str]) -> Labels | None:
    """The clusters that share their dependence, if they fall into a few such groups."""
    series = [table.decoded(name) for name in columns]
    if not series or any(own.head(1000).alias("").n_unique() > MOST_GROUPS for own in series):
        return None
    groups = encode(series)
    return groups if groups.count <= MOST_GROUPS else None


def copula_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns,
    family: Literal["clayton", "gumbel"] = "clayton",
    dependence: Formula = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> CopulaCoxFit:
    """Fit marginal Cox models joined by a copula (Shih and Louis 1995; Glidden 2000).

    The margins are those of ``cox``, whatever the copula. The dependence is then fitted to them,
    with errors that allow for both stages. Delayed entry is refused; ``frailty_cox`` takes it.

    Args:
        data: One row for each member.
        outcome: The member's time and event.
        formula: The margins' terms: a right-hand side, which is evaluated as Python, or a list of
            columns, which is not.
        cluster: The family or pair. Clusters may be of any size.
        family: Clayton's copula has one cross ratio at all times, ``1 + θ``, and its coefficients
            are those of ``log θ``. Gumbel's has a cross ratio that falls towards one, and its
            coefficients are those of ``log(θ - 1)``. In both, a slope is a log odds ratio of
            Kendall's tau.
        dependence: The terms of the dependence, on columns that are the same for all members of a
            cluster, such as zygosity. By default it has an intercept alone.
        strata: Failure types or other groups with a baseline hazard each.
        weights: The sampling weight of each cluster, repeated for its members.
        ties: The treatment of tied failures in the margins' coefficients. The dependence allows
            for them given those, so on coarse times with strong effects use ``"efron"``.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome = Frame.open(data), one_outcome(outcome)
    choice("family", family, list(SCALES))
    if outcome.entry is not None:
        raise InputError(
            "copula_cox does not support delayed entry or start-stop rows: a cluster is then seen "
            "because its members survived, which changes their margins. frailty_cox supports both."
        )
    terms = parse(dependence, frame.names)
    members = Members.read(
        frame,
        outcome,
        formula,
        cluster,
        strata,
        ties,
        aliased,
        missing,
        weights=weights,
        used=terms.columns,
    )
    table, clusters = members.table, members.clusters
    design, columns = Design.learn(terms, table, aliased)
    for name, values in columns:
        check_constant(f"dependence term {name!r}", [table], [clusters], [values], "cluster")
    models: list[_core.CopulaFit] = []

    def attempt(dropped: Mapping[str, Collection[str]]) -> Fitted:
        def fit(hazards: list[Hazard]) -> _core.HazardModel:
            models.append(_core.CopulaFit.fit(hazards[0], without(columns, dropped[PART]), family))
            return models[-1].margins()

        return fit_parts([members.built], aliased, fit)

    fitted, dropped = fit_estimable(attempt, {PART: design.headings}, aliased)
    margins = raw_summary(f"Marginal Cox model, {ties.title()} ties", fitted, members.counts)
    summary = _with_dependence(margins, models[-1], family)
    remarks, slopes = Notes(summary.notes), zip(margins.labels, margins.estimate, strict=True)
    check_margin_ties(members, {name: own for (_, name), own in slopes}, remarks)
    if len(remarks) == len(summary.notes):
        remarks += check_ties(fitted, "ties='efron'")
    check_strata(members, remarks)
    trend = fitted.model.size_trend(0, members.sizes()[clusters.codes])
    check_size_trend(remarks, trend, "That counts as dependence; add the size to the formula.")
    whole = Census(None, margins.censuses[outcome.name].present, clusters.codes, unit="clusters")
    summary = replace(summary, notes=remarks, censuses={**margins.censuses, PART: whole})
    sizes = np.bincount(clusters.codes)
    if alone := int((sizes == 1).sum()):
        note = (
            f"{counted(alone, 'cluster')} of one row inform{'s' * (alone == 1)} the margins alone."
        )
        summary = replace(summary, notes=[*summary.notes, note])
    paired = sizes[clusters.codes] > 1 if dropped[PART] else None
    aliases = Aliases.find(columns, dropped[PART], informative=paired)
    parts = (*fitted.parts, Part(PART, design, (terms.columns,), aliases=aliases))
    cohort = Cohort.keep(table, parts, members.units, members.built[1].weights)
    headings = {part.name: part.design.headings for part in parts}
    marginal = CoxFit(
        margins.described(headings, fitted.dropped),
        fitted.parts,
        cohort,
        fitted.model,
        members.followed.time,
        outcome.name,
    )
    described = summary.described(headings, {**fitted.dropped, **dropped})
    groups, horizon = _groups(table, terms.columns), members.followed.horizon()
    return CopulaCoxFit(described, parts, cohort, models[-1], marginal, groups, horizon)
