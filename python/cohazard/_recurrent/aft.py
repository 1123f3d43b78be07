"""The accelerated time model for recurrent events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._accelerated import WEIGHTS, check_rounding, rank_summary
from cohazard._checks import choice, seed_or_random
from cohazard._curves.long_form import profile_keys
from cohazard._curves.reader import Reader, Series
from cohazard._curves.request import Inference
from cohazard._formulas.aliases import Aliases, at_profiles, fit_estimable, without
from cohazard._formulas.design import Design
from cohazard._formulas.parsing import parse
from cohazard._hazards.parts import Part
from cohazard._hazards.standardize import Cohort
from cohazard._intake.frames import Frame
from cohazard._intake.grouping import Grouping
from cohazard._intake.sample import one_outcome
from cohazard._linear import LinearFit
from cohazard._publication.census import Census
from cohazard._recurrent.history import DERIVED, read_recurrences, uses_history
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Formula, Profiles, Times
from cohazard.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class RecurrentAftFit(LinearFit):
    """The result of ``recurrent_aft``."""

    _model: _core.AftFit

    def mean(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Inference]
    ) -> pl.DataFrame:
        """The mean number of events by each time, ``μ0(t exp(Z'β))``.

        Args:
            profiles: Covariate values that hold throughout. Without them, it is the baseline
                ``μ0``, at terms of zero.
            at: The times.
            **options: See ``Inference``. There are no errors unless those are asked for.
        """
        if uses_history(self._parts[0].sides[0]):
            raise InputError("A model that conditions on earlier events has no mean function.")
        values, complete = np.zeros((1, len(self._summary.kept))), np.ones(1, dtype=bool)
        if profiles is not None:
            matrices, complete = at_profiles(
                [(part.design, part.aliases) for part in self._parts], profiles
            )
            values = matrices[0] if matrices else values
        source = self._model.at_profiles(values, None) if complete.any() else None
        series = Series(source, profile_keys(complete), complete, list)
        curve = Reader(series, ["Time"], self._summary.counts.in_days, bare=["cumulative-hazard"])
        return curve.table("cumulative-hazard", at, options)


def recurrent_aft(
    data: Data,
    outcome: Surv,
    formula: Formula,
    *,
    subject: Columns,
    cluster: Columns | None = None,
    weights: Column | None = None,
    weight: Literal["logrank", "gehan"] = "logrank",
    seed: int | None = 0,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> RecurrentAftFit:
    """Fit the accelerated time model (9) of Prentice and Kalbfleisch to recurrent events.

    The mean number of events by time ``t`` is ``μ0(t exp(Z'β))``, so a positive coefficient
    makes events come sooner. Where covariates change, the clock runs at the speed ``exp(Z(u)'β)``
    at each time ``u``.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. A subject whose covariates change must be observed from time zero, with no gap.
        subject: Identifies a subject.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
        weights: Each subject's sampling weight, repeated in its rows.
        weight: The weight of the rank estimating function.
        seed: Fixes the perturbations from which the errors' slope is estimated. It has no effect
            on the estimates.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    frame, outcome, seed = Frame.open(data), one_outcome(outcome), seed_or_random(seed)
    shown = WEIGHTS[choice("weight", weight, [*WEIGHTS])]
    terms = parse(formula, [*frame.names, *DERIVED])
    rows = read_recurrences(
        frame, outcome, subject, [terms.columns, weights], missing, cluster=cluster
    )
    grouping = Grouping(None, rows.units.clusters, rows.table.weights(weights))
    design, covariates = Design.learn(
        terms,
        rows.table,
        aliased,
        heads=lambda: rows.units.heads(rows.table, [terms.columns, weights]),
    )
    name, headings = outcome.name, {outcome.name: design.headings}
    model, dropped = fit_estimable(
        lambda left_out: rows.history.accelerated(
            name, without(covariates, left_out[name]), weight, seed, grouping
        ),
        headings,
        aliased,
    )
    title = f"Accelerated time model, {shown} weight"
    census = Census.of_rows(rows.followed.event, grouping.weights, rows.subjects.codes)
    remarks = check_rounding(rows.followed, None, "recurrent_cox")
    summary = rank_summary(
        title, name, model, rows.counts, census, design, remarks, "recurrent_cox"
    )
    aliases = Aliases.find(covariates, dropped[name])
    own = (Part(name, design, (terms.columns,), aliases=aliases),)
    cohort = Cohort.keep(rows.table, own, None, None)
    return RecurrentAftFit(summary.described(headings, dropped), own, cohort, model)
