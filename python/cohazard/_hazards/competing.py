"""Regression under competing risks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cohazard import _core
from cohazard._formulas.parsing import formula_by_part, parse
from cohazard._hazards.competing_fit import CompetingCoxFit, FineGrayFit
from cohazard._hazards.fit import refit
from cohazard._intake import Frame, Labels, Roles, Rows
from cohazard._intake.causes import competing_outcome, one_cause
from cohazard._models import Wording, fields
from cohazard._models.parts import build, learn, varying_by_part
from cohazard._specification import Competing, Varying
from cohazard._types import Aliased, Column, Columns, Data, Formula, Missing, Ties
from cohazard.errors import InputError


def _by_cause(formula: Formula | Mapping[Any, Formula], causes: Labels) -> list[Formula]:
    names = causes.names()
    if isinstance(formula, Mapping):
        formula = {names[causes.group(cause, "cause")]: own for cause, own in formula.items()}
    return formula_by_part(formula, {name: name for name in names})


def _of_cause(term: Varying, causes: Labels) -> Varying:
    return (
        term
        if term.part is None
        else replace(term, part=causes.names()[one_cause(causes, term.part)])
    )


def competing_cox(
    data: Data,
    outcome: Competing,
    formula: Formula | Mapping[Any, Formula] = None,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    offset: Column | None = None,
    ties: Ties = "breslow",
    varying: Varying | Sequence[Varying] | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> CompetingCoxFit:
    """Fit a Cox model to the hazard of each cause, under one sandwich, and predict absolute risks.

    Each cause is a part under its own name. The arguments are those of ``cox``, except these.

    Args:
        data: One row for each subject, or start-stop rows.
        outcome: The time and the cause, and any delayed entry.
        formula: One for all causes, or a mapping from each cause to its own.
        subject: Identifies the person behind start-stop rows, which must end at a failure.
        offset: A term whose coefficient is one for every cause.
        varying: Terms that are a column times a function of time, in every part or a named one.
    """
    roles, again = Roles.of(locals()), refit(competing_cox, locals())
    frame, outcome = Frame.open(data), competing_outcome(outcome)
    given = formula.values() if isinstance(formula, Mapping) else [formula]
    rows = Rows.read(frame, outcome, roles, *(parse(each, frame.names).columns for each in given))
    rows.units.require_first_events(rows.table)
    causes, names = rows.causes, rows.causes.labels.names()
    terms = [parse(each, frame.names) for each in _by_cause(formula, causes.labels)]
    learned = {each: learn(rows, each, compact=True) for each in dict.fromkeys(terms)}
    changing = [_of_cause(term, causes.labels) for term in roles.varying]
    built = [
        build(rows, names[k], learned[terms[k]], causes.failed(k), of_cause)
        for k, of_cause in enumerate(varying_by_part(changing, dict.fromkeys(names, 1)))
    ]
    model = _core.HazardModel.competing(
        causes.ranked(), [each.columns for each in built], rows.options
    )
    wording = Wording(title=f"Cause-specific Cox models, {ties.title()} ties")
    return CompetingCoxFit(
        **fields(model, built, rows, wording),
        _refit=again,
        _time=rows.followed.time,
        _causes=causes.labels,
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
    offset: Column | None = None,
    censoring_strata: Columns | None = None,
    censoring_times: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> FineGrayFit:
    """Fit Fine and Gray's (1999) model of the cumulative incidence of one cause.

    A row that fails of another cause stays in the risk set, weighted by its chance of being still
    under observation. The errors allow for the estimation of that chance. Ties are Breslow's.
    The arguments are those of ``cox``, except these.

    Args:
        data: One row for each subject, or start-stop rows in which its covariates do not change.
        outcome: The time and the cause, and any delayed entry.
        cause: The cause to model.
        subject: Identifies the person behind start-stop rows, which must end at a failure.
        censoring_strata: Groups that differ in their censoring or entry. Within them, both must be
            independent of the covariates. By default all rows are one group, whatever ``strata``.
        censoring_times: When each subject's follow-up would have ended, as at a register's closing
            date. Those who fail of another cause then stay at risk until that time, which may
            depend on the covariates. It takes the place of the weights, and takes no delayed entry.
    """
    roles, again = Roles.of(locals()), refit(fine_gray, locals())
    frame, outcome = Frame.open(data), competing_outcome(outcome)
    terms = parse(formula, frame.names)
    if censoring_times is not None and censoring_strata is not None:
        raise InputError("censoring_times= takes the place of censoring_strata=; give one of them.")
    rows = Rows.read(
        frame, outcome, roles, terms.columns, censoring_strata, carried=censoring_times
    )
    table, causes, ended = rows.table, rows.causes, rows.followed.event
    if cause is None:
        raise InputError(f"Name the cause to model, such as cause={causes.labels.levels[0][0]!r}.")
    failed = causes.failed(position := one_cause(causes.labels, cause))
    rows.units.require_first_events(table)
    rows.units.require_constant(
        table, rows.used, "It has no value after another cause; use competing_cox"
    )
    built, ends = build(rows, causes.labels.names()[position], learn(rows, terms), failed), None
    if censoring_times is not None:
        ends = rows.units.known_ends(table, censoring_times, ended, ended & ~failed)
    within = table.labels_if(censoring_strata)
    model = _core.HazardModel.fine_gray(causes.ranked(), built.columns, rows.options, within, ends)
    wording = Wording(title="Fine-Gray model", ratio="subhazard ratio")
    return FineGrayFit(
        **fields(model, [built], rows, wording), _refit=again, _time=rows.followed.time
    )
