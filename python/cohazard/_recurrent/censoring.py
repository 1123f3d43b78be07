"""The Cox model of the end of follow-up."""

from dataclasses import replace

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._formulas import Design, Terms, parse
from cohazard._intake import Frame, Options, Roles, Table, one_outcome
from cohazard._models import Wording, summarize
from cohazard._models.parts import Arrays, Built
from cohazard._publication.census import Census
from cohazard._recurrent.history import DERIVED, Recurrences
from cohazard._regression import Regression
from cohazard._specification import Surv
from cohazard._types import Aliased, Column, Columns, Data, Formula, Mask, Missing, Ties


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
    rows: Recurrences, terms: Terms, dropout: Mask | None, roles: Roles
) -> tuple[Regression, Arrays]:
    """The model, and its columns. ``dropout`` marks the ends of follow-up that count."""
    table = _with_instants(rows)
    chosen = rows.history.censoring_rows()
    ends = rows.history.censoring(dropout)
    heads, clusters = rows.units.heads(rows.table, [terms.columns]), rows.units.clusters
    spells = None if heads is None else np.append(heads, np.arange(len(heads), table.rows))
    learned = Design.learn(terms, table, roles.aliased, heads=lambda: spells)
    options = replace(Options.read(table, roles), cluster=clusters and clusters.take(chosen))
    census = Census.of_rows(ends.events(), options.weights, rows.subjects.codes[chosen])
    built = Built.on_table("censoring", table, learned, roles, options.strata, census)
    model = _core.HazardModel.plain(ends, built.columns, options)
    summary = summarize(
        model, [built], rows.counts, Wording(title="Cox model of the end of follow-up")
    )
    return Regression(_summary=summary), built.columns


def censoring_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = "prior_events",
    *,
    subject: Columns,
    dropout: Column | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    ties: Ties = "breslow",
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> Regression:
    """Does censoring depend on the history? Fit a Cox model to the end of follow-up.

    This is the diagnostic of Prentice and Kalbfleisch's section 4. A clear effect of a history
    term means that a marginal rates model needs ``censoring=``, or should condition on that term.

    An event precedes a censoring at the same time, so at that instant the columns that
    ``event_history`` derives already count the event. The arguments are those of ``cox``, except
    these.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        formula: The terms. ``prior_events`` and ``last_event`` are always available, and
            ``event_history`` derives more.
        subject: Identifies a subject.
        dropout: True in a subject's last row if its end counts as a censoring to be modelled. By
            default every end counts, except those at the latest time in the data.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
    """
    roles, frame = Roles.of(locals()), Frame.open(data)
    terms = parse(formula, [*frame.names, *DERIVED])
    rows = Recurrences.read_history(frame, one_outcome(outcome), roles, terms.columns, dropout)
    return fit_censoring(rows, terms, rows.flags(dropout), roles)[0]
