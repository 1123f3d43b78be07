"""The proportional rates models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from cohazard._bootstrap import Bootstrap, checked, replicate
from cohazard._checks import choice, whole
from cohazard._formulas import parse
from cohazard._hazards.fit import refit
from cohazard._intake import Frame, Labels, Roles, as_list, one_outcome
from cohazard._models import Wording, fields
from cohazard._models.parts import Arrays, Built, build, learn
from cohazard._recurrent.censoring import fit_censoring
from cohazard._recurrent.history import DERIVED, Recurrences, uses_history
from cohazard._recurrent.rates_fit import RecurrentCoxFit
from cohazard._specification import Surv, Varying
from cohazard._types import Aliased, Column, Columns, Data, Floats, Formula, Mask, Missing, Ties
from cohazard.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Rates:
    """What the core needs beyond the options of a Cox model."""

    timescale: str
    cap: int | None
    censoring: Arrays | None = None
    dropout: Mask | None = None
    analytic: bool = False
    """Whether the sandwich is to allow for the estimation of the censoring weights."""
    deaths: Mask | None = None
    censoring_strata: Labels | None = None
    censoring_times: Floats | None = None


def _check_arguments(arguments: Mapping[str, Any]) -> None:
    given = {name for name, value in arguments.items() if value is not None and value is not False}
    gap = choice("timescale", arguments["timescale"], ("total", "gap")) == "gap"
    if "dropout" in given and "censoring" not in given:
        raise InputError("dropout= needs censoring=.")
    if given & {"censoring_strata", "censoring_times"} and "death" not in given:
        raise InputError("censoring_strata= or censoring_times= needs death=.")
    if given >= {"censoring_strata", "censoring_times"}:
        raise InputError("censoring_times= takes the place of censoring_strata=; give one of them.")
    if "death" in given and (gap or given & {"event_strata", "censoring"}):
        raise InputError(
            "death= does not go with timescale='gap', event_strata= or censoring=, since the dead "
            "have no history to condition on. Without death=, the model is of the rate among the "
            "living."
        )


def _by_count(
    rows: Recurrences, built: Built, event_strata: bool | int
) -> tuple[Built, int | None]:
    """With the core's strata, which are each count within each of the caller's; and the cap."""
    if event_strata is False:
        return built, None
    if "prior_events" in rows.table:
        rows.check_derived("prior_events")
    cap, part = int(rows.history.columns()["prior_events"].max()), built.part
    cap = cap if event_strata is True else min(cap, whole("event_strata", event_strata, 1))
    outer, counts = np.divmod(
        np.arange((part.strata.count if part.strata else 1) * (cap + 1)), cap + 1
    )
    levels = [level[outer] for level in part.strata.levels] if part.strata else []
    strata = Labels(np.empty(0, np.uint32), (*levels, pl.Series("prior_events", counts)))
    columns, side = (*part.strata_columns[0], "prior_events"), (*part.sides[0], "prior_events")
    return replace(
        built, part=replace(part, strata=strata, strata_columns=(columns,), sides=(side,))
    ), cap


def _with_deaths(
    rates: Rates, rows: Recurrences, death: Column, strata: Columns | None, times: Column | None
) -> Rates:
    flags, ids = rows.deaths(death), rows.subjects.codes
    dead = np.isin(ids, ids[flags]) if times is not None else flags
    ends = None if times is None else rows.units.known_ends(rows.table, times, dead, dead)
    return replace(
        rates, deaths=flags, censoring_strata=rows.table.labels_if(strata), censoring_times=ends
    )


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
    offset: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    ties: Ties = "breslow",
    bootstrap: Bootstrap | Literal[False] | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> RecurrentCoxFit:
    """Fit a proportional rates model to recurrent events (Prentice and Kalbfleisch 2003).

    The arguments are those of ``cox``, except these.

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
        varying: Terms that are a column times a function of time on the chosen scale.
        bootstrap: Replaces the sandwich. With ``censoring`` it defaults to
            ``Bootstrap(200, seed=0)``, whose replicates estimate the weights afresh. ``False``
            then gives analytic errors, which allow for the weights' estimation too.
        missing: Whether rows with missing values are dropped with a warning, or refused. A
            dropped row's event still counts in the history of later rows.
    """
    roles, again = Roles.of(locals()), refit(recurrent_cox, locals())
    _check_arguments(locals())
    frame, outcome, plan = Frame.open(data), one_outcome(outcome), checked(bootstrap)
    terms, of_censoring = (parse(each, [*frame.names, *DERIVED]) for each in (formula, censoring))
    used = terms.columns, of_censoring.columns, dropout, censoring_strata
    rows = Recurrences.read_history(
        frame, outcome, roles, *used, death=death, carried=as_list(censoring_times)
    )
    built, cap = _by_count(rows, build(rows, outcome.name, learn(rows, terms)), event_strata)
    rates, censoring_model = Rates(timescale=timescale, cap=cap, dropout=rows.flags(dropout)), None
    if censoring is not None:
        rows.require_complete("Censoring weights need")
        censoring_model, columns = fit_censoring(
            rows, of_censoring, rates.dropout, Roles(weights=weights, aliased=aliased)
        )
        rates = replace(rates, censoring=columns, analytic=bootstrap is False)
        plan = Bootstrap(200, seed=0) if bootstrap is None else plan
    wording = Wording(title=f"Proportional rates model, on {timescale} time", ratio="rate ratio")
    if death is not None:
        rates = _with_deaths(rates, rows, death, censoring_strata, censoring_times)
        wording = Wording(title="Proportional means model, allowing for death", ratio="mean ratio")
    model, mortality = rows.history.rates(built.columns, rows.options, rates)
    if plan is not None and model.regression().findings().labels:
        model = model.with_bootstrap(replicate(model, plan))
    found = fields(model, [built], rows, replace(wording, bootstrap=plan))
    if not (marginal := timescale == "total" and not uses_history(built.part.sides[0])):
        found["_cohort"] = replace(
            found["_cohort"], refusal="This model conditions on earlier events."
        )
    return RecurrentCoxFit(
        **found,
        _refit=again,
        _time=rows.followed.time - (timescale == "gap") * rows.history.columns()["last_event"],
        censoring_model=censoring_model,
        _marginal=marginal,
        _bootstrap=plan and replace(plan, executor=None),
        _mortality=(mortality, replace(built.census, events=rates.deaths)) if mortality else None,
    )
