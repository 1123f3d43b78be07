"""Pseudo-observations, and the specification of the Lehmann models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import announce, choice
from cohazard._curves import aligned
from cohazard._formulas import Design
from cohazard._formulas.parsing import formula_by_part, parse
from cohazard._intake import Followed, Frame, Roles
from cohazard._intake.points import read_points
from cohazard._intake.sample import read_outcomes, read_sample, refuse_entry, several_outcomes
from cohazard._lehmann.fit import LehmannFit, point_names
from cohazard._models import Built, Cohort, Wording, summarize
from cohazard._plots.pseudo import LINKS
from cohazard._publication.census import Census
from cohazard._specification import Surv
from cohazard._types import Aliased, Columns, Data, Formulas, Missing, Times
from cohazard.errors import InputError

RATIOS = {"loglog": "power", "logit": "odds ratio", "log": "survival ratio", "identity": None}


class Form(NamedTuple):
    link: str
    dependence_link: str | None
    shared_margins: bool
    working: str

    @staticmethod
    def of(arguments: Mapping[str, Any]) -> Form:
        if (dependence := arguments["dependence_link"]) is not None:
            choice("dependence_link", dependence, ("common", "by-point", "positive", "negative"))
        return Form(
            link=choice("link", arguments["link"], list(LINKS)),
            dependence_link=dependence,
            shared_margins=bool(arguments["shared_margins"]),
            working=choice(
                "working", arguments["working"], ("independence", "exchangeable", "unstructured")
            ),
        )


def _kinds(model: str, names: Sequence[str]) -> dict[str, str]:
    """Each design, with the key that a mapping of formulas may give it by."""
    if choice("model", model, ("simple", "generalized")) == "simple":
        return {"joint": "joint"}
    if {"margins", "dependence"} & set(names):
        raise InputError("'margins' and 'dependence' are parts; rename with Surv(..., name=...).")
    return dict.fromkeys(names, "margins") | {"dependence": "dependence"}


def pseudo_observations(
    data: Data, outcomes: Sequence[Surv], at: Times, *, missing: Missing = "drop"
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
    ranked = [(name, each.ranked()) for name, each in read_outcomes(table, outcomes).items()]
    values, notices = _core.pseudo_observations(ranked, points)
    announce(notices)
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
    aliased: Aliased = "raise",
    missing: Missing = "drop",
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
        aliased: As in ``cox``.
        missing: Whether rows with missing values are dropped with a warning, or refused. A row
            that lacks either outcome is dropped.
    """
    roles, form, bootstrap = Roles.of(locals()), Form.of(locals()), checked(bootstrap)
    frame, outcomes = Frame.open(data), several_outcomes(outcomes, 2, 2)
    refuse_entry(outcomes, "lehmann")
    kinds = _kinds(model, [outcome.name for outcome in outcomes])
    terms = [parse(each, frame.names) for each in formula_by_part(formula, kinds)]
    used = [*(each.columns for each in terms), *(outcome._columns for outcome in outcomes)]
    table, counts = read_sample(frame, outcomes, used=used, identifiers=[cluster], missing=missing)
    followed, clusters = read_outcomes(table, outcomes), table.clusters(cluster)
    learned = {each: Design.learn(each, table, aliased) for each in dict.fromkeys(terms)}
    names = [kind if shared_margins else name for name, kind in kinds.items()]
    built = [
        Built.on_table(name, table, learned[each], roles, None, _census(name, followed))
        for name, each in zip(names, terms, strict=True)
    ]
    ranked = [(name, each.ranked()) for name, each in followed.items()]
    points = None if at is None else read_points(at, 2, counts.in_days)
    fit = _core.LehmannFit.fit(ranked, [each.columns for each in built], points, form, clusters)
    if bootstrap is not None:
        fit = fit.with_bootstrap(replicate(fit, bootstrap))
    chosen = f"The points were chosen from the data: {', '.join(point_names(fit.points()))}."
    labels, covariance = fit.regression().findings().labels, f", {working} covariance"
    wording = Wording(
        title=f"{model.title()} Lehmann model" + covariance * (working != "independence"),
        ratio=RATIOS[link],
        headings={part: _response(fit, part, link) for part, _ in labels},
        events=int(sum(each.event.sum() for each in followed.values())),
        bootstrap=bootstrap,
        remarks=[chosen] * (at is None),
    )
    summary, names = summarize(fit, built, counts, wording), [*followed]
    cohort = Cohort.keep(table, summary.parts, clusters)
    return LehmannFit(_summary=summary, _cohort=cohort, _model=fit, _outcomes=names, _link=link)


def _census(part: str, followed: Mapping[str, Followed]) -> Census:
    """A margin has its own failures, the dependence the double ones, and any other part either."""
    first, second = (own.event for own in followed.values())
    events = {"dependence": first & second} | {name: own.event for name, own in followed.items()}
    return Census.of_rows(events.get(part, first | second))


def _response(fit: _core.LehmannFit, part: str, link: str) -> str:
    if part != "dependence":
        return LINKS[link]
    links = sorted(
        {"log(log R)" if positive else "log(-log R)" for _, positive in fit.dependence_links()},
        reverse=True,
    )
    return f"{' or '.join(links)}{' by point' * (len(links) > 1)}, where R = S / (S1 S2)"
