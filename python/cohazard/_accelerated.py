"""The marginal accelerated model for clustered times, and what any rank fit reports."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._assumptions import check_levels
from cohazard._checks import Notes, choice, seed_or_random, some
from cohazard._curves.curve import Curve
from cohazard._curves.long_form import profile_keys
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference
from cohazard._formulas.aliases import Aliases, fit_estimable, only_estimable, without
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.parts import build_part
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.profiles import describe, profile_frame, read_profiles
from cohazard._intake.sample import Counts, Followed, one_outcome, read_outcome, read_sample
from cohazard._intake.units import Units
from cohazard._linear import LinearFit
from cohazard._plots.curves import NAMES
from cohazard._plots.style import Axes
from cohazard._publication.census import Census
from cohazard._report import counted
from cohazard._specification import Surv
from cohazard._summary import Summary, check_clusters, error_note, why_unsettled
from cohazard._types import Columns, Data, Formula, Profiles, Times
from cohazard.errors import AssumptionWarning, ConvergenceWarning

WEIGHTS = {"logrank": "log-rank", "gehan": "Gehan"}
COARSE = 0.12
"""The mean step in log time between tied failures at which a slope is low by about 5%."""


def rank_summary(
    title: str,
    name: str,
    model: _core.AftFit,
    counts: Counts,
    census: Census,
    design: Design,
    remarks: Sequence[str],
    instead: str,
) -> Summary:
    """``instead`` names the estimator to use where the times are too coarse."""
    parts, names, estimate, covariance = model.coefficients()
    events = int(np.count_nonzero(np.asarray(census.events)))
    (iterations, unsettled, diverging), notes = model.search(), Notes([error_note(None), *remarks])
    if unsettled:
        example = "one level has no events, so that the estimating function never crosses zero"
        notes.warn(
            f"{some([names[k] for k in unsettled])} {why_unsettled(diverging, example)}",
            ConvergenceWarning,
        )
    else:
        check_levels(notes, name, design.headings, census, "event")
    if stuck := [names[k] for k in model.stuck_on_ties() if k not in unsettled]:
        notes.warn(
            f"The times are too coarse for {some(stuck)}: the estimate sticks where the rescaled "
            f"times line up, and its error is too small. Use finer times, or {instead}.",
            AssumptionWarning,
        )
    resting = [(name, names[k]) for k in model.resting_on_few() if k not in unsettled]
    check_clusters(notes, model.clusters(), resting)
    return Summary(
        title=title,
        headings={name: f"{name}: {counted(events, 'event')}"},
        labels=list(zip(parts, names, strict=True)),
        estimate=estimate,
        covariances={"robust": covariance},
        unsettled=unsettled,
        counts=counts,
        clusters=model.clusters(),
        events=events,
        iterations=iterations,
        details={},
        notes=notes,
        model=model,
        ratio="acceleration",
        censuses={name: census},
    )


@dataclass(frozen=True, eq=False, repr=False)
class AftFit(LinearFit):
    """The result of ``aft``."""

    _model: _core.AftFit

    def _curve(self, profiles: Profiles) -> Curve:
        part, counts, source = self._parts[0], self._summary.counts, None
        table, given = read_profiles(*profile_frame(profiles), part.sides[0])
        complete = given
        if table.rows:
            exposure, estimable = part.exposure(0, [0], [table])
            exposure, complete = exposure.take(estimable), only_estimable(given, estimable)
            if estimable.any():
                source = self._model.at_profiles(np.column_stack(exposure.values), exposure.strata)
        series = Series(source, profile_keys(complete), complete, lambda: describe(table, given))
        return Curve(series, [counts.time_label(part.name)], counts.in_days)

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The Kaplan-Meier estimate of the rescaled times, on each profile's own clock.

        Args:
            profiles: Covariate values, with the stratum if there are strata.
            at: The times, by default those at which some profile's curve steps.
            **options: See ``Inference``.
        """
        return self._curve(profiles).table("survival", at, options)

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        ax: Axes | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot each profile's survival with its limits, on the matplotlib axes ``ax`` if given."""
        return self._curve(profiles).plot("survival", NAMES["survival"], at, options, ax)


def check_rounding(followed: Followed, strata: Labels | None, instead: str) -> Notes:
    """The model is one of log time, on which rounding moves the early failures most."""
    notes = Notes()
    if _core.rounding(followed.ranked(), strata) > COARSE:
        notes.warn(
            "The times are coarse, or heaped at some values. Rounding biases an accelerated model, "
            f"by more than its errors show. Use finer times, or {instead}.",
            AssumptionWarning,
        )
    return notes


def aft(
    data: Data,
    outcome: Surv,
    formula: Formula,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weight: Literal["logrank", "gehan"] = "logrank",
    seed: int | None = 0,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> AftFit:
    """Fit the marginal accelerated model to clustered times, by ranks (Lin and Wei 1992).

    Survival is ``S0(t exp(Z'β))`` for an unknown ``S0``. So a positive coefficient makes failure
    come sooner, as in ``cox`` and ``recurrent_aft``. A regression of log time, such as R's
    ``survreg``, has the opposite sign.

    Args:
        data: One row for each member of a cluster.
        outcome: The time and the event, and any delayed entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. For coefficients by failure type, write ``"x:C(type)"``.
        subject: Identifies the person behind start-stop rows, which must end at a failure. Its
            covariates must not change; ``recurrent_aft`` takes those that do.
        cluster: Subjects that may depend on each other. By default each stands alone.
        strata: Failure types or other groups with an ``S0`` each.
        weight: The weight of the rank estimating function.
        seed: Fixes the perturbations from which the errors' slope is estimated. It has no effect
            on the estimates.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, seed = Frame.open(data), one_outcome(outcome), seed_or_random(seed)
    title = f"Marginal accelerated model, {WEIGHTS[choice('weight', weight, [*WEIGHTS])]} weight"
    terms, name = parse(formula, frame.names), outcome.name
    used = [terms.columns, strata]
    ids = [subject, cluster]
    table, counts = read_sample(frame, [outcome], used=used, identifiers=ids, missing=missing)
    followed, groups = read_outcome(table, outcome), table.labels_if(strata)
    units = Units.read(table, followed, *ids).in_strata(groups).checked_entry(table, used)
    units.require_first_events(table)
    units.require_constant(table, used, "For covariates that change, use recurrent_aft")
    last, spells = units.unbroken()
    rows, whole = (
        (table, units) if len(last) == table.rows else (table.take(last), units.take(last, spells))
    )
    groups = groups and groups.take(last)
    learned = Design.learn(terms, rows, aliased)
    part, hazard = build_part(
        name, [spells.ranked()], rows, learned, [], strata=(strata, groups), units=whole
    )

    def attempt(dropped: Mapping[str, Collection[str]]) -> _core.AftFit:
        own = replace(hazard, covariates=without(hazard.covariates, dropped[name]))
        return _core.AftFit.fit(own, weight, seed)

    model, dropped = fit_estimable(attempt, {name: part.headings()}, aliased)
    remarks = [*units.notes, *check_rounding(spells, groups, "cox")]
    census = Census.of_rows(spells.event).by(whole)
    summary = rank_summary(title, name, model, counts, census, part.design, remarks, "cox")
    aliases = Aliases.find(
        hazard.covariates, dropped[name], (groups.codes, groups.count) if groups else None
    )
    parts = (replace(part, aliases=aliases),)
    described = summary.described({name: part.design.headings}, dropped)
    return AftFit(described, parts, Cohort.keep(table, parts, None, None), model)
