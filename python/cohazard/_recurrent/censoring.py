"""The Cox model of the end of follow-up."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._hazards.fit import summarize
from cohazard._hazards.parts import Hazard
from cohazard._intake.formulas import Covariates, Design, Terms, parse
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome
from cohazard._intake.table import Table
from cohazard._recurrent.history import DERIVED, Recurrences, read_recurrences
from cohazard._regression import Regression
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Formula, Mask

Weighting: TypeAlias = tuple[Covariates, Mask | None]
"""The censoring model's covariates, and which ends of follow-up count."""


def _with_instants(rows: Recurrences) -> Table:
    """The rows, and then the instant after each event, with the history brought up to date."""
    table, after = rows.table.take(rows.history.censoring_rows()), slice(rows.table.rows, None)
    updates = {
        "prior_events": lambda before: before + 1,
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
    rows: Recurrences, terms: Terms, dropout: Column | None, weights: Column | None
) -> tuple[Regression, Weighting]:
    counted = None if dropout is None else np.equal(rows.table.events(dropout), 1)
    table, subjects = _with_instants(rows), rows.subjects.take(rows.history.censoring_rows())
    ends, (_, covariates) = rows.history.censoring(counted), Design.learn(terms, table)
    hazard = Hazard(
        "censoring", [ends], covariates, cluster=subjects, weights=table.weights(weights)
    )
    model = _core.HazardModel.fit([hazard])
    summary = summarize("Cox model of the end of follow-up", model, [hazard], rows.counts)
    return Regression(summary), (covariates, counted)


def censoring_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = "prior_events",
    *,
    subject: Columns,
    dropout: Column | None = None,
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
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame = Frame(data)
    terms = parse(formula, [*frame.names, *DERIVED])
    rows = read_recurrences(frame, one_outcome(outcome), subject, [terms.columns, dropout], missing)
    return fit_censoring(rows, terms, dropout, None)[0]
