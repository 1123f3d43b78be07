"""The proportional rates models, and the model of the censoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import choice, warn, whole
from cohazard._curves.curve import Curve
from cohazard._curves.reader import Series
from cohazard._curves.request import Multipliers
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.checks import check_weights_of_retained
from cohazard._hazards.cox_fit import OneOutcomeFit
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import build_part, varying_by_part, varying_terms
from cohazard._hazards.standardize import Cohort
from cohazard._hazards.subjects import Subjects
from cohazard._intake.columns import as_list
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels
from cohazard._intake.sample import one_outcome
from cohazard._publication.census import Census
from cohazard._recurrent.censoring import fit_censoring
from cohazard._recurrent.death import Deaths, Mortality, read_deaths, spells_until_death
from cohazard._recurrent.history import DERIVED, read_recurrences, uses_history
from cohazard._regression import Regression
from cohazard._specification import Path, Surv, Varying
from cohazard._types import Column, Columns, Data, Formula, Integers, Profiles, Times
from cohazard.errors import InputError, SmallSampleWarning

EXTREME_WEIGHT = 50


@dataclass(frozen=True, eq=False, repr=False)
class RecurrentCoxFit(OneOutcomeFit):
    """The result of ``recurrent_cox``.

    With ``event_strata``, a profile also gives ``prior_events``. With censoring weights, curves
    have errors of the same kind as the coefficients, and the residuals and tests that take weights
    as known are refused.
    """

    censoring_model: Regression | None
    """The Cox model behind the censoring weights, if there are any."""
    _marginal: bool
    _bootstrap: Bootstrap | None
    _mortality: Mortality | None = None
    _quantities: ClassVar = {"mean": "cumulative-hazard", "cumulative_hazard": "cumulative-hazard"}

    def _quantity(self, name: str | None) -> str:
        if name == "mean" and not self._marginal:
            raise InputError(
                "A model that conditions on earlier events has no mean function; "
                "cumulative_hazard gives its cumulative rate."
            )
        return super()._quantity(name or ("mean" if self._marginal else "cumulative_hazard"))

    def _reader(self, series: Series) -> Curve:
        refusal = (
            "A mean that allows for death cannot be made conditional on being alive by this model. "
            "Use mean_function with start=, or fit to those who are followed from that time."
        )
        return replace(
            super()._reader(series),
            bootstrap=self._bootstrap if self.censoring_model else None,
            no_start=refusal if self._mortality else "",
        )

    def _subjects(self, profiles: Profiles) -> Subjects:
        listed = profiles if isinstance(profiles, list | tuple) else [profiles]
        if self._mortality and any(isinstance(own, Path) for own in listed):
            raise InputError("Covariates have no value after death, so this model takes no Path.")
        return super()._subjects(profiles)

    def mean(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The mean number of events by each time. The arguments are as in ``cumulative_hazard``.

        It is a mean only if the covariates do not depend on the subject's own events.
        """
        return self._curve(profiles).table(self._core_name("mean"), at, options)

    def with_death(self) -> Regression:
        """These coefficients and those of a Cox model of death, with their joint covariance.

        That model is the part ``"death"``. It has the same formula and strata, and no terms that
        vary with time. The covariance is the sandwich, even if the fit had a bootstrap.
        """
        if self._mortality is None:
            raise InputError("This needs a model that allows for death; fit with death=.")
        return self._mortality.beside(self._model, self._summary)

    def joint_test(self, terms: Any = None) -> pl.DataFrame:
        """The Wald test that some terms affect neither the mean number of events nor death.

        ``terms`` is as in ``wald_test``, and the covariance is that of ``with_death``.
        """
        return self.with_death().wald_test(terms)


def _by_count(strata: Labels | None, prior: Integers, cap: int) -> Labels:
    """The core's strata: each count within each of the caller's strata."""
    outer, counts = np.divmod(np.arange((strata.count if strata else 1) * (cap + 1)), cap + 1)
    levels = [level[outer] for level in strata.levels] if strata else []
    codes = (strata.codes * (cap + 1) if strata else 0) + np.minimum(prior, cap)
    return Labels(codes.astype(np.uint32), (*levels, pl.Series("prior_events", counts)))


def recurrent_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    subject: Columns,
    death: Column | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    censoring_strata: Columns | None = None,
    censoring_times: Column | None = None,
    timescale: Literal["total", "gap"] = "total",
    censoring: Formula = None,
    event_strata: bool | int = False,
    dropout: Column | None = None,
    weights: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    ties: Literal["breslow", "efron"] = "breslow",
    bootstrap: Bootstrap | Literal[False] | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> RecurrentCoxFit:
    """Fit a proportional rates model to recurrent events (Prentice and Kalbfleisch 2003).

    Args:
        data: Start-stop rows. A subject's rows may leave gaps, in which it is not observed.
        outcome: Their stop, event and entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. ``prior_events`` and ``last_event`` are always available.
        subject: Identifies a subject. The errors are robust to any dependence within one.
        death: 1 or true in the last row of a subject who dies at its end. The model is then Ghosh
            and Lin's (2002), of the mean number of events before death. A recurrence at the time of
            death counts. Whatever the model reads must be constant within a subject.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
        strata: Groups with a baseline rate each.
        censoring_strata: With ``death``, groups that differ in their censoring or entry. Within
            them, both must be independent of the covariates. By default all are one group.
        censoring_times: With ``death``, when each subject's follow-up would have ended. The dead
            then stay at risk until that time, which may depend on the covariates. It takes the
            place of the estimated weights, and takes no delayed entry.
        timescale: ``"gap"`` restarts the baseline's clock at each event, as in model (8).
        censoring: The terms of a Cox model of the censoring, which may use the history. Rows are
            then weighted by their stabilised inverse probability of being uncensored.
        event_strata: Stratifies by the number of earlier events, as in model (7). A number is a
            cap: the counts from it upwards share a stratum.
        dropout: Which ends of follow-up the censoring model explains; see ``censoring_cox``.
        weights: Sampling weights.
        varying: Terms that are a column times a function of time on the chosen scale.
        ties: The treatment of tied events.
        bootstrap: Replaces the sandwich. With ``censoring`` it defaults to
            ``Bootstrap(200, seed=0)``, whose replicates estimate the weights afresh. ``False``
            then gives analytic errors, which allow for the weights' estimation too.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused. A
            dropped row's event still counts in the history of later rows.
    """
    frame, outcome, plan = Frame.open(data), one_outcome(outcome), checked(bootstrap)
    choice("timescale", timescale, ("total", "gap"))
    choice("ties", ties, ("breslow", "efron"))
    if dropout is not None and censoring is None:
        raise InputError("dropout= needs censoring=.")
    if death is None and (censoring_strata is not None or censoring_times is not None):
        raise InputError("censoring_strata= or censoring_times= needs death=.")
    if censoring_times is not None and censoring_strata is not None:
        raise InputError("censoring_times= takes the place of censoring_strata=; give one of them.")
    if death is not None and (
        timescale == "gap" or event_strata is not False or censoring is not None
    ):
        raise InputError(
            "death= does not go with timescale='gap', event_strata= or censoring=, since the dead "
            "have no history to condition on. Without death=, the model is of the rate among the "
            "living."
        )
    terms, of_censoring = (parse(each, [*frame.names, *DERIVED]) for each in (formula, censoring))
    [changing] = varying_by_part(varying_terms(varying), {outcome.name: 1})
    used = [
        terms.columns,
        of_censoring.columns,
        strata,
        weights,
        dropout,
        censoring_strata,
        [t.column for t in changing],
    ]
    rows = read_recurrences(
        frame,
        outcome,
        subject,
        used,
        missing,
        cluster=cluster,
        death=death,
        carried=as_list(censoring_times),
    )
    table, past, groups = rows.table, rows.history.columns(), rows.table.labels_if(strata)
    units = rows.units.in_strata(groups)
    part, hazard = build_part(
        outcome.name,
        [],
        table,
        Design.learn(terms, table, aliased, heads=lambda: units.heads(table, used)),
        changing,
        strata=(strata, groups),
        units=units,
        weights=(weighted := table.weights(weights)),
        ties=ties,
        census=Census.of_rows(rows.followed.event, weighted),
    )
    cap, own = None, part.strata_columns[0]
    if event_strata is not False:
        if "prior_events" in table:
            rows.check_derived("prior_events")
        cap = int(past["prior_events"].max())
        cap = cap if event_strata is True else min(cap, whole("event_strata", event_strata, 1))
        groups, own = _by_count(groups, past["prior_events"], cap), (*own, "prior_events")
        part = replace(
            part,
            strata=groups.without_rows(),
            strata_columns=(own,),
            sides=((*part.sides[0], *own),),
        )
    weighting, censoring_model = None, None
    if censoring is not None:
        table.refuse(
            rows.incomplete,
            "Censoring weights need all of a subject's rows, and the subject",
            "lost others to missing values",
            "Fill in the values, or drop those subjects",
        )
        censoring_model, weighting = fit_censoring(rows, of_censoring, dropout, weights, aliased)
        weighting = replace(weighting, analytic=bootstrap is False)
        plan = Bootstrap(200, seed=0) if bootstrap is None else plan
    deaths, remarks = None, list(units.notes)
    if death is not None:
        deaths = Deaths(read_deaths(rows, death), table.labels_if(censoring_strata), None)
        last, spells = spells_until_death(rows, deaths.flags)
        if censoring_times is None:
            within = deaths.censoring_strata
            remarks += check_weights_of_retained(
                hazard, last, spells, spells.event, within, "A death"
            )
        else:
            dead = np.isin(rows.subjects.codes, rows.subjects.codes[deaths.flags])
            ends = units.known_ends(table, censoring_times, dead, dead)
            deaths = replace(deaths, censoring_times=ends)
    fitted = fit_parts(
        [(part, hazard)],
        aliased,
        lambda own: rows.history.rates(own[0], cap, timescale, weighting, deaths),
        groups,
    )
    model = fitted.model
    if plan is not None and model.coefficients().terms:
        model = model.with_bootstrap(replicate(model, plan))
    title = f"Proportional rates model, on {timescale} time"
    title = "Proportional means model, allowing for death" if deaths else title
    summary = summarize(
        title, replace(fitted, model=model), rows.counts, bootstrap=plan, remarks=remarks
    )
    summary = replace(summary, ratio="mean ratio" if deaths else "rate ratio")
    mortality = Mortality.keep(rows, deaths.flags, part, hazard, aliased) if deaths else None
    if mortality:
        details = {**summary.details, "deaths": int(mortality.spells.event.sum())}
        summary = replace(summary, details=details)
    if (extremes := model.censoring_weight_range()) is not None:
        note = f"Censoring weights range from {extremes[0]:.3g} to {extremes[1]:.3g}."
        if extremes[1] > EXTREME_WEIGHT:
            note += " A few subjects may dominate the fit; simplify the censoring model."
            warn(note, SmallSampleWarning)
        details = {**summary.details, "min_weight": extremes[0], "max_weight": extremes[1]}
        summary = replace(summary, notes=[*summary.notes, note], details=details)
    gap = timescale == "gap"
    marginal = not (gap or uses_history(part.sides[0]))
    cohort = Cohort.keep(table, [part], units, hazard.weights)
    return RecurrentCoxFit(
        summary,
        fitted.parts,
        cohort if marginal else replace(cohort, refusal="This model conditions on earlier events."),
        model,
        rows.followed.time - gap * past["last_event"],
        outcome.name,
        censoring_model,
        marginal,
        plan and replace(plan, executor=None),
        mortality,
    )
