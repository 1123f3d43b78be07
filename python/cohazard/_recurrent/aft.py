"""The accelerated time model for recurrent events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, seed_or_random, some
from cohazard._curves import Inference, Surfaces, profile_keys
from cohazard._intake.formulas import Design, parse
from cohazard._intake.frames import Frame
from cohazard._intake.profiles import profile_frame, read_profiles
from cohazard._intake.sample import one_outcome
from cohazard._recurrent.history import read_recurrences
from cohazard._regression import Notes, Regression, Summary, error_note
from cohazard._report import counted
from cohazard._specification import Surv
from cohazard._types import Columns, Data, Formula, Profiles, Times
from cohazard.errors import ConvergenceWarning


@dataclass(frozen=True, eq=False, repr=False)
class RecurrentAftFit(Regression):
    """The result of ``recurrent_aft``."""

    _model: _core.AftFit
    _design: Design

    def mean(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The mean number of events by each time, ``μ0(t exp(Z'β))``.

        Args:
            profiles: Covariate values. Without them, it is the baseline ``μ0``, at terms of zero.
            at: The times.
            **options: See ``Inference``. Errors need a bootstrap.
        """
        values, complete = np.zeros((1, len(self.coef))), np.ones(1, dtype=bool)
        if profiles is not None:
            table, complete = read_profiles(*profile_frame(profiles), self._design.terms.columns)
            values = self._design.matrix(table) if table.rows else values
        surfaces = Surfaces(
            keys=profile_keys(complete),
            complete=complete,
            axes=1,
            in_days=self._summary.counts.in_days,
            evaluate=lambda request: self._model.evaluate(values, request),
            at_risk=lambda points: self._model.at_risk(values, points),
        )
        return surfaces.table("cumulative-hazard", at, options)


def recurrent_aft(
    data: Data,
    outcome: Surv,
    formula: Formula,
    *,
    subject: Columns,
    weight: Literal["logrank", "gehan"] = "logrank",
    seed: int | None = 0,
    missing: Literal["drop", "raise"] = "drop",
) -> RecurrentAftFit:
    """Fit the accelerated time model (9) of Prentice and Kalbfleisch to recurrent events.

    The mean number of events by time ``t`` is ``μ0(t exp(Z'β))``, so a positive coefficient
    makes events come sooner.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. The covariates must be constant within a subject.
        subject: Identifies a subject.
        weight: The weight of the rank estimating function.
        seed: Fixes the perturbations from which the errors' slope is estimated. It has no effect
            on the estimates.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, seed = Frame(data), one_outcome(outcome), seed_or_random(seed)
    shown = "Gehan" if choice("weight", weight, ("logrank", "gehan")) == "gehan" else "log-rank"
    terms = parse(formula, frame.names)
    rows = read_recurrences(frame, outcome, subject, [terms.columns], missing)
    design, covariates = Design.learn(terms, rows.table)
    model = rows.history.accelerated(outcome.name, covariates, weight, seed)
    (parts, names, estimate, covariance), (iterations, unsettled) = (
        model.coefficients(),
        model.convergence(),
    )
    notes, events = Notes([error_note(None)]), int(rows.followed.event.sum())
    if unsettled:
        notes.warn(
            f"{some([names[k] for k in unsettled])} did not converge: the estimating function does "
            "not cross zero, as when one level has no events. Merge levels or remove the term.",
            ConvergenceWarning,
        )
    notes.check_clusters(model.subjects())
    summary = Summary(
        title=f"Accelerated time model, {shown} weight",
        headings={outcome.name: f"{outcome.name}: {counted(events, 'event')}"},
        labels=list(zip(parts, names, strict=True)),
        estimate=estimate,
        covariances={"robust": covariance},
        unsettled=unsettled,
        counts=rows.counts,
        clusters=model.subjects(),
        events=events,
        iterations=iterations,
        details={},
        notes=notes,
        ratio="acceleration",
    )
    return RecurrentAftFit(summary, model, design)
