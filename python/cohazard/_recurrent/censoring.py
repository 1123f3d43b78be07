"""The Cox model of the end of follow-up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from cohazard._formulas.aliases import without
from cohazard._formulas.design import Covariates, Design
from cohazard._formulas.parsing import Terms, parse
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.parts import build_part
from cohazard._intake.columns import Table
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome
from cohazard._recurrent.history import DERIVED, Recurrences, read_recurrences
from cohazard._regression import Regression
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Formula, Mask


@dataclass(frozen=True)
class Weighting:
    covariates: Covariates
    """Those of the censoring model."""
    dropout: Mask | None
    """Which ends of follow-up count."""
    analytic: bool = False
    """Whether the sandwich is to allow for the estimation of the weights."""


def _with_instants(rows: Recurrences) -> Table:
    """The rows, and then the instant after each event, with the history brought up to date."""
    table, after = rows.table.take(rows.history.censoring_rows()), slice(rows.table.rows, None)
    updates = {
        "prior_events": lambda before: before + rows.history.events_at_stop()[rows.followed.event],
        "last_event": lambda _: rows.followed.time[rows.followed.event],
        "time_since_event": np.zeros_like,
        "recent_event": np.ones_like,
    }
    columns = dict(table.columns)
    for name in updates.keys() & columns.keys():
        rows.check_derived(name)
        values = table.numbers(name, "history").copy()
        values[after] = updates[name](values[after])  # type: ignore[operator]
        columns[name] = pl.Series(name, values)
    return replace(table, columns=columns)


def fit_censoring(
    rows: Recurrences, terms: Terms, dropout: Column | None, weights: Column | None, aliased: str
) -> tuple[Regression, Weighting]:
    counted = None if dropout is None else np.equal(rows.table.events(dropout), 1)
    table, chosen, clusters = (
        _with_instants(rows),
        rows.history.censoring_rows(),
        rows.units.clusters,
    )
    ends, units = rows.history.censoring(counted), rows.units
    heads = units.heads(rows.table, [terms.columns])
    spells = None if heads is None else np.append(heads, np.arange(len(heads), table.rows))
    learned = Design.learn(terms, table, aliased, heads=lambda: spells)
    built = build_part(
        "censoring",
        [ends],
        table,
        learned,
        [],
        strata=(None, None),
        units=replace(
            units, subjects=rows.subjects.take(chosen), clusters=clusters and clusters.take(chosen)
        ),
        weights=table.weights(weights),
    )
    fitted = fit_parts([built], aliased)
    summary = summarize("Cox model of the end of follow-up", fitted, rows.counts)
    return Regression(summary), Weighting(without(learned[1], fitted.dropped["censoring"]), counted)


def censoring_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = "prior_events",
    *,
    subject: Columns,
    dropout: Column | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> Regression:
    """Does censoring depend on the history? Fit a Cox model to the end of follow-up.

    This is the diagnostic of Prentice and Kalbfleisch's section 4. A clear effect of a history
    term means that a marginal rates model needs ``censoring=``, or should condition on that term.

    An event precedes a censoring at the same time, so at that instant the columns that
    ``event_history`` derives already count the event.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        formula: The terms. ``prior_events`` and ``last_event`` are always available, and
            ``event_history`` derives more.
        subject: Identifies a subject.
        dropout: True in a subject's last row if its end counts as a censoring to be modelled. By
            default every end counts, except those at the latest time in the data.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
        weights: Sampling weights.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame = Frame.open(data)
    terms = parse(formula, [*frame.names, *DERIVED])
    rows = read_recurrences(
        frame,
        one_outcome(outcome),
        subject,
        [terms.columns, dropout, weights],
        missing,
        cluster=cluster,
    )
    return fit_censoring(rows, terms, dropout, weights, aliased)[0]
