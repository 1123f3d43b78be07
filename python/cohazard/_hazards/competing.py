"""Regression under competing risks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from cohazard import _core
from cohazard._checks import Notes, choice
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import formula_by_part, parse
from cohazard._hazards.checks import check_ties, check_weights_of_retained
from cohazard._hazards.competing_fit import CompetingCoxFit, FineGrayFit
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import build_part, varying_by_part, varying_terms
from cohazard._hazards.standardize import Cohort
from cohazard._intake.causes import competing_outcome, one_cause, read_causes
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.sample import read_sample
from cohazard._intake.units import Units
from cohazard._publication.census import Census
from cohazard._specification import Competing, Varying
from cohazard._types import Column, Columns, Data, Formula
from cohazard.errors import InputError


def _by_cause(formula: Formula | Mapping[Any, Formula], causes: Labels) -> list[Formula]:
    names = causes.names()
    if isinstance(formula, Mapping):
        formula = {names[causes.group(cause, "cause")]: own for cause, own in formula.items()}
    return formula_by_part(formula, {name: name for name in names})


def competing_cox(
    data: Data,
    outcome: Competing,
    formula: Formula | Mapping[Any, Formula] = None,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    varying: Varying | Sequence[Varying] | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> CompetingCoxFit:
    """Fit a Cox model to the hazard of each cause, under one sandwich, and predict absolute risks.

    Each cause is a part under its own name. The arguments are those of ``cox``, except these.

    Args:
        data: One row for each subject, or start-stop rows.
        outcome: The time and the cause, and any delayed entry.
        formula: One for all causes, or a mapping from each cause to its own.
        subject: Identifies the person behind start-stop rows, which must end at a failure.
        cluster: Subjects that may depend on each other.
        strata: Groups with baseline hazards of their own.
        weights: Sampling weights.
        ties: The treatment of tied failures.
        varying: Terms that are a column times a function of time, in every part or a named one.
        aliased: Whether a plain column that is collinear is refused, or gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, changing = Frame.open(data), competing_outcome(outcome), varying_terms(varying)
    choice("ties", ties, ("breslow", "efron"))
    given = formula.values() if isinstance(formula, Mapping) else [formula]
    used = [
        *(parse(each, frame.names).columns for each in given),
        strata,
        weights,
        [t.column for t in changing],
    ]
    ids = [subject, cluster]
    table, counts = read_sample(frame, [outcome], used=used, identifiers=ids, missing=missing)
    causes, groups = read_causes(table, outcome), table.labels_if(strata)
    units, weighted = (
        Units.read(table, causes.followed, *ids).in_strata(groups).checked_entry(table, used),
        table.weights(weights),
    )
    units.require_first_events(table)
    names, ranked = causes.labels.names(), causes.ranked()
    terms = [parse(each, frame.names) for each in _by_cause(formula, causes.labels)]
    learned = {
        each: Design.learn(
            each, table, aliased, compact=True, heads=lambda: units.heads(table, used)
        )
        for each in dict.fromkeys(terms)
    }
    changing = [
        t if t.part is None else replace(t, part=names[one_cause(causes.labels, t.part)])
        for t in changing
    ]
    built = [
        build_part(
            names[k],
            [ranked.of(k)],
            table,
            learned[terms[k]],
            own,
            strata=(strata, groups),
            units=units,
            weights=weighted,
            ties=ties,
        )
        for k, own in enumerate(varying_by_part(changing, dict.fromkeys(names, 1)))
    ]
    fitted = fit_parts(built, aliased)
    summary = summarize(
        f"Cause-specific Cox models, {ties.title()} ties",
        fitted,
        counts,
        remarks=[*units.notes, *check_ties(fitted, "ties='efron'")],
    )
    cohort = Cohort.keep(table, fitted.parts, units, weighted)
    return CompetingCoxFit(
        summary,
        fitted.parts,
        cohort,
        fitted.model,
        causes.followed.time,
        outcome.name,
        causes.labels,
    )


def fine_gray(
    data: Data,
    outcome: Competing,
    formula: Formula = None,
    *,
    cause: Any,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    censoring_strata: Columns | None = None,
    censoring_times: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> FineGrayFit:
    """Fit Fine and Gray's (1999) model of the cumulative incidence of one cause.

    A row that fails of another cause stays in the risk set, weighted by its chance of being still
    under observation. The errors allow for the estimation of that chance.

    Args:
        data: One row for each subject, or start-stop rows in which its covariates do not change.
        outcome: The time and the cause, and any delayed entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns.
        cause: The cause to model.
        subject: Identifies the person behind start-stop rows, which must end at a failure.
        cluster: Subjects that may depend on each other.
        strata: Groups with a baseline each.
        weights: Sampling weights.
        censoring_strata: Groups that differ in their censoring or entry. Within them, both must be
            independent of the covariates. By default all rows are one group, whatever ``strata``.
        censoring_times: When each subject's follow-up would have ended, as at a register's closing
            date. Those who fail of another cause then stay at risk until that time, which may
            depend on the covariates. It takes the place of the weights, and takes no delayed entry.
        varying: Terms that are a column times a function of time.
        aliased: Whether a plain column that is collinear is refused, or gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, changing = Frame.open(data), competing_outcome(outcome), varying_terms(varying)
    terms = parse(formula, frame.names)
    used = [terms.columns, strata, weights, censoring_strata, [term.column for term in changing]]
    if censoring_times is not None and censoring_strata is not None:
        raise InputError("censoring_times= takes the place of censoring_strata=; give one of them.")
    ids = [subject, cluster]
    table, counts = read_sample(
        frame, [outcome], used=used, identifiers=ids, carried=censoring_times, missing=missing
    )
    causes, groups = read_causes(table, outcome), table.labels_if(strata)
    if cause is None:
        raise InputError(f"Name the cause to model, such as cause={causes.labels.levels[0][0]!r}.")
    position, followed = one_cause(causes.labels, cause), causes.followed
    units, weighted = (
        Units.read(table, followed, *ids).in_strata(groups).checked_entry(table, used),
        table.weights(weights),
    )
    units.require_first_events(table)
    units.require_constant(table, used, "It has no value after another cause; use competing_cox")
    name, retained = causes.labels.names()[position], followed.event & (causes.codes != position)
    part, hazard = build_part(
        name,
        [],
        table,
        Design.learn(terms, table, aliased, heads=lambda: units.heads(table, used)),
        varying_by_part(changing, {name: 1})[0],
        strata=(strata, groups),
        units=units,
        weights=weighted,
        census=Census.of_rows(followed.event & ~retained, weighted),
    )
    within, ends, remarks = table.labels_if(censoring_strata), None, Notes(units.notes)
    if censoring_times is None:
        last, spells = units.unbroken()
        removal = "A failure of another cause"
        remarks += check_weights_of_retained(hazard, last, spells, retained[last], within, removal)
    else:
        ends = units.known_ends(table, censoring_times, followed.event, retained)
        hazard = replace(hazard, subject=units.subjects)
    fitted = fit_parts(
        [(part, hazard)],
        aliased,
        lambda own: _core.HazardModel.fine_gray(causes.ranked(), position, own[0], within, ends),
    )
    remarks += check_ties(fitted, "finer times")
    summary = summarize("Fine-Gray model", fitted, counts, remarks=remarks)
    cohort = Cohort.keep(table, fitted.parts, units, weighted)
    summary = replace(summary, ratio="subhazard ratio")
    return FineGrayFit(summary, fitted.parts, cohort, fitted.model, followed.time, outcome.name)
