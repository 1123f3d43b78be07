"""Pseudo-observations, and the specification of the Lehmann models."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_levels, check_observation, check_outcomes
from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import Notes, choice, some
from cohazard._curves.long_form import aligned, warn_of_empty
from cohazard._formulas.aliases import Aliases, fit_estimable, without
from cohazard._formulas.design import Covariates, Design
from cohazard._formulas.parsing import formula_by_part, parse
from cohazard._hazards.parts import Part
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.labels import Labels
from cohazard._intake.points import read_points
from cohazard._intake.sample import (
    Followed,
    read_outcomes,
    read_sample,
    refuse_entry,
    several_outcomes,
)
from cohazard._lehmann.fit import LehmannFit, point_names
from cohazard._plots.pseudo import LINKS
from cohazard._publication.census import Census
from cohazard._specification import Surv
from cohazard._summary import Summary, check_clusters, error_note, why_unsettled
from cohazard._types import Columns, Data, Floats, Formulas, Times
from cohazard.errors import ConvergenceWarning, InputError

RATIOS = {"loglog": "power", "logit": "odds ratio", "log": "survival ratio", "identity": None}


class Form(NamedTuple):
    link: str
    dependence_link: str | None
    shared_margins: bool
    working: str


def _warn_of_empty_points(followed: Iterable[Followed], points: Floats) -> None:
    first, second = (np.fmax(each.time, 0) * (1 + _core.TIE_TOLERANCE) for each in followed)
    at_risk = np.array([((first >= a) & (second >= b)).any() for a, b in points])
    warn_of_empty(points, ~at_risk)


def pseudo_observations(
    data: Data, outcomes: Sequence[Surv], at: Times, *, missing: Literal["drop", "raise"] = "drop"
) -> pl.DataFrame:
    """The exact jackknife pseudo-observations of Dabrowska's estimator, from one pass.

    The result has one row for each input row, and one column for each point, named like
    ``"(12, 24)"``. A point such as ``(12, 0)`` gives a margin.

    Args:
        data: One row for each subject.
        outcomes: Two outcomes.
        at: A list of points.
        missing: Whether missing times are refused. Otherwise a row is null at each point that
            needs an outcome which it lacks, and takes no part there.
    """
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 2)
    refuse_entry(outcomes, "pseudo_observations")
    table, counts = read_sample(frame, outcomes, missing=missing)
    points = read_points(at, 2, counts.in_days)
    names = point_names(points)
    if len(set(names)) < len(names):
        raise InputError("at holds a point twice.")
    followed = read_outcomes(table, outcomes)
    ranked = [each.ranked() for each in followed.values()]
    values = _core.pseudo_observations(ranked, points)
    check_outcomes(dict(zip(followed, ranked, strict=True)))
    _warn_of_empty_points(followed.values(), points)
    return pl.DataFrame(aligned(dict(zip(names, values.T, strict=True)), counts.present()))


def lehmann(
    data: Data,
    outcomes: Sequence[Surv],
    formula: Formulas = None,
    *,
    at: Times = None,
    cluster: Columns | None = None,
    model: Literal["simple", "generalized"] = "simple",
    bootstrap: Bootstrap | None = None,
    link: Literal["loglog", "logit", "log", "identity"] = "loglog",
    dependence_link: Literal["common", "by-point", "positive", "negative"] | None = None,
    shared_margins: bool = False,
    working: Literal["independence", "exchangeable", "unstructured"] = "independence",
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> LehmannFit:
    """Fit a Lehmann model for joint survival (Travis-Lumer et al.).

    Censoring must be independent of the covariates as well as of the failure times.

    Args:
        data: One row for each subject.
        outcomes: Two outcomes.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. For the generalized model it may be a mapping from each outcome's name, or
            ``"margins"`` for both, and from ``"dependence"`` to either.
        at: The points, each with its own intercept. By default they are a two by two grid at 40%
            and 80% of each outcome's failures, drawn in until enough subjects are at risk.
        cluster: Subjects that may depend on each other.
        model: ``"simple"`` has one set of slopes. ``"generalized"`` has one for each margin and
            one for the dependence ratio ``S / (S1 S2)``.
        bootstrap: Replaces the sandwich covariance, as the paper advises for the generalized
            model. Each replicate computes the pseudo-observations afresh.
        link: For the simple model. ``"loglog"`` is ``log(-log S)``.
        dependence_link: For the generalized model: ``"common"`` (the default) or ``"by-point"``
            chooses it from the mean ratio, and ``"positive"`` or ``"negative"`` forces it.
        shared_margins: Gives both margins the same slopes, term by term, as the part
            ``"margins"``.
        working: For the simple model, the working covariance of a subject's pseudo-observations in
            (9). It is estimated from the residuals, and the errors hold whether it is right or not.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused. A row
            that lacks either outcome is dropped.
    """
    frame, outcomes, bootstrap = (
        Frame.open(data),
        several_outcomes(outcomes, 2, 2),
        checked(bootstrap),
    )
    refuse_entry(outcomes, "lehmann")
    simple = choice("model", model, ("simple", "generalized")) == "simple"
    choice("working", working, ("independence", "exchangeable", "unstructured"))
    form = Form(choice("link", link, list(LINKS)), dependence_link, bool(shared_margins), working)
    if dependence_link is not None:
        choice("dependence_link", dependence_link, ("common", "by-point", "positive", "negative"))
    names = [outcome.name for outcome in outcomes]
    if not simple and {"margins", "dependence"} & set(names):
        raise InputError("'margins' and 'dependence' are parts; rename with Surv(..., name=...).")
    parts = (
        {"joint": "joint"}
        if simple
        else dict.fromkeys(names, "margins") | {"dependence": "dependence"}
    )
    terms = [parse(each, frame.names) for each in formula_by_part(formula, parts)]
    used = [*(each.columns for each in terms), *(outcome._columns for outcome in outcomes)]
    table, counts = read_sample(frame, outcomes, used=used, identifiers=[cluster], missing=missing)
    followed, clusters = read_outcomes(table, outcomes), table.clusters(cluster)
    ranked = {name: each.ranked() for name, each in followed.items()}
    learned = {each: Design.learn(each, table, aliased) for each in dict.fromkeys(terms)}
    owners = ["margins" if shared_margins and kind == "margins" else p for p, kind in parts.items()]
    designs = [(part, *learned[each]) for part, each in zip(owners, terms, strict=True)]
    headings = {part: design.headings for part, design, _ in reversed(designs)}
    points = None if at is None else read_points(at, 2, counts.in_days)

    def attempt(dropped: Mapping[str, Collection[str]]) -> _core.LehmannFit:
        covariates = [without(columns, dropped[part]) for part, _, columns in designs]
        return _core.LehmannFit.fit([*ranked.items()], covariates, points, form, clusters)

    fit, dropped = fit_estimable(attempt, headings, aliased)
    _warn_of_empty_points(followed.values(), fit.points())
    notes = Notes([*check_outcomes(ranked), *_diagnose(fit)])
    columns = list({name: own for _, _, all_ in designs for name, own in all_}.items())
    notes += _check_censoring(followed.values(), columns, clusters)
    if bootstrap is not None:
        fit = fit.with_bootstrap(replicate(fit, bootstrap))
    chosen = [f"The points were chosen from the data: {', '.join(point_names(fit.points()))}."]
    labels, term_names, estimate, covariance = fit.coefficients()
    slopes = {part: len(without(columns, dropped[part])) for part, _, columns in designs}
    ends = {part: k + 1 for k, part in enumerate(labels)}
    censuses = {part: _census(part, followed) for part in ends}
    for part, census in censuses.items():
        check_levels(notes, part, headings.get(part, ()), census, "event")
    summary = Summary(
        title=f"{model.title()} Lehmann model"
        + f", {working} covariance" * (working != "independence"),
        headings={part: f"{part}: {_response(fit, part, link)}" for part in labels},
        labels=list(zip(labels, term_names, strict=True)),
        estimate=estimate,
        covariances={"robust": covariance},
        unsettled=fit.search().unsettled,
        counts=counts,
        clusters=fit.clusters(),
        events=int(sum(each.event.sum() for each in followed.values())),
        iterations=fit.search().iterations,
        details={"points": len(fit.points())},
        notes=[error_note(bootstrap), *chosen * (at is None), *notes],
        model=fit,
        ratio=RATIOS[link],
        intercepts=[k for k, part in enumerate(labels) if k < ends[part] - slopes.get(part, 0)],
        censuses=censuses,
    )
    readers = tuple(
        Part(part, design, (design.terms.columns,), aliases=Aliases.find(columns, dropped[part]))
        for part, design, columns in designs
    )
    cohort = replace(Cohort.keep(table, readers, None, None), cluster=clusters)
    return LehmannFit(
        summary.described(headings, dropped), readers, cohort, fit, tuple(names), link
    )


def _check_censoring(
    followed: Iterable[Followed], columns: Covariates, clusters: Labels | None
) -> Notes:
    """The pseudo-observations are made from all subjects together."""
    remedy = "Use joint_cox, or joint_survival with by="
    each = (
        check_observation(
            own, columns, Grouping(None, clusters, None), own.event.sum() ** 0.5 / 2, remedy
        )
        for own in followed
    )
    return next(filter(None, each), Notes())


def _census(part: str, followed: Mapping[str, Followed]) -> Census:
    """A margin has its own failures, the dependence the double ones, and any other part either."""
    first, second = (own.event for own in followed.values())
    events = {"dependence": first & second} | {name: own.event for name, own in followed.items()}
    return Census.of_rows(events.get(part, first | second))


def _response(fit: _core.LehmannFit, part: str, link: str) -> str:
    if part != "dependence":
        return LINKS[link]
    signs = {each.double_log for each in fit.dependence_links()}
    shown = (
        "log(log R) or log(-log R) by point"
        if len(signs) > 1
        else "log(log R)"
        if True in signs
        else "log(-log R)"
    )
    return f"{shown}, where R = S / (S1 S2)"


def _diagnose(fit: _core.LehmannFit) -> Notes:
    notes, found = Notes(), fit.coefficients()
    parts, terms = found.parts, found.terms
    (_, unsettled, diverging), weak = fit.search(), fit.weakly_identified()
    for part in dict.fromkeys(parts[k] for k in unsettled):
        named = some([terms[k] for k in unsettled if parts[k] == part])
        why = (
            "did not converge. The dependence step has no solution: at some point or for some "
            "covariate values the ratio S / (S1 S2) is on the side of 1 that its link cannot "
            "reach. Give the dependence fewer terms, or change the points or dependence_link."
            if part == "dependence"
            else why_unsettled(diverging, "survival is 0 or 1 for some level")
        )
        notes.warn(f"In part {part!r}, {named} {why}", ConvergenceWarning)
    if weak and all(parts[k] != "dependence" for k in unsettled):
        named = some([terms[k] for k in weak])
        notes.warn(
            f"The dependence step is weakly identified: the data barely determine {named}, "
            "and neither the estimates nor the errors of that part can be trusted. Give the "
            "dependence fewer terms, or use later points.",
            ConvergenceWarning,
        )
    named_already = {*unsettled, *weak}
    resting = [(parts[k], terms[k]) for k in fit.resting_on_few() if k not in named_already]
    check_clusters(notes, fit.clusters(), resting)
    return notes
