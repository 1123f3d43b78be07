"""The accelerated models, for clustered times and for recurrent events."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, seed_or_random
from cohazard._curves import Curve, Inference, Series, reads
from cohazard._curves.long_form import profile_keys
from cohazard._formulas import parse
from cohazard._intake import Frame, Roles, Rows, one_outcome
from cohazard._models import Wording, fields
from cohazard._models.curves import ProfileCurves, SurvivalCurves
from cohazard._models.parts import Exposure, build, learn
from cohazard._recurrent.history import DERIVED, Recurrences, uses_history
from cohazard._specification import Surv
from cohazard._types import Aliased, Column, Columns, Data, Formula, Missing, Profiles, Times
from cohazard.errors import InputError

WEIGHTS = {"logrank": "log-rank", "gehan": "Gehan"}


@reads(quantity="survival")
class AftFit(SurvivalCurves):
    """The result of ``aft``.

    Survival is the Kaplan-Meier estimate of the rescaled times, on each profile's own clock. By
    default it is read at the times at which some profile's curve steps.
    """


@reads(quantity="mean")
class RecurrentAftFit(ProfileCurves):
    """The result of ``recurrent_aft``."""

    _quantities: ClassVar[Sequence[str]] = ("mean",)
    _renamed: ClassVar = {"mean": "cumulative-hazard"}

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve:
        if uses_history(self._parts[0].sides[0]):
            raise InputError("A model that conditions on earlier events has no mean function.")
        if who is not None or self._parts[0].strata:
            return self._curve(self._series(who, self._view()), bare=["mean"])
        zeros = Exposure(0, [0], [np.zeros(1)] * len(self._summary.kept), None, None)
        one = np.ones(1, dtype=bool)
        source = self._model.at(_core.Profiles.table(1, [zeros]))
        baseline = Series(source=source, keys=profile_keys(one), complete=one, labels=lambda: [""])
        return self._curve(baseline, bare=["mean"])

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
        return self._table(profiles, "mean", at, options)


def aft(
    data: Data,
    outcome: Surv,
    formula: Formula,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    weight: Literal["logrank", "gehan"] = "logrank",
    seed: int | None = 0,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> AftFit:
    """Fit the marginal accelerated model to clustered times, by ranks (Lin and Wei 1992).

    Survival is ``S0(t exp(Z'β))`` for an unknown ``S0``. So a positive coefficient makes failure
    come sooner, as in ``cox`` and ``recurrent_aft``. A regression of log time, such as R's
    ``survreg``, has the opposite sign. The arguments are those of ``cox``, except these.

    Args:
        data: One row for each member of a cluster.
        outcome: The time and the event, and any delayed entry.
        subject: Identifies the person behind start-stop rows, which must end at a failure. Its
            covariates must not change; ``recurrent_aft`` takes those that do.
        strata: Failure types or other groups with an ``S0`` each.
        weights: Each subject's sampling weight.
        weight: The weight of the rank estimating function.
        seed: Fixes the perturbations from which the errors' slope is estimated. It has no effect
            on the estimates.
    """
    roles, frame, outcome = Roles.of(locals()), Frame.open(data), one_outcome(outcome)
    title = f"Marginal accelerated model, {WEIGHTS[choice('weight', weight, [*WEIGHTS])]} weight"
    terms, seed = parse(formula, frame.names), seed_or_random(seed)
    rows = Rows.read(frame, outcome, roles, terms.columns)
    rows.units.require_first_events(rows.table)
    rows.units.require_constant(
        rows.table, rows.used, "For covariates that change, use recurrent_aft"
    )
    built = build(rows, outcome.name, learn(rows, terms))
    model = _core.AftFit.fit(rows.followed.ranked(), built.columns, rows.options, weight, seed)
    return AftFit(**fields(model, [built], rows, Wording(title=title, ratio="acceleration")))


def recurrent_aft(
    data: Data,
    outcome: Surv,
    formula: Formula,
    *,
    subject: Columns,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    weight: Literal["logrank", "gehan"] = "logrank",
    seed: int | None = 0,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> RecurrentAftFit:
    """Fit the accelerated time model (9) of Prentice and Kalbfleisch to recurrent events.

    The mean number of events by time ``t`` is ``μ0(t exp(Z'β))``, so a positive coefficient
    makes events come sooner. Where covariates change, the clock runs at the speed ``exp(Z(u)'β)``
    at each time ``u``. The arguments are those of ``aft``, except these.

    Args:
        data: Start-stop rows.
        outcome: Their stop, event and entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. A subject whose covariates change must be observed from time zero, with no gap.
        subject: Identifies a subject.
        cluster: Groups of whole subjects that may depend on each other, such as centres.
        strata: Groups of whole subjects with a ``μ0`` each.
        weights: Each subject's sampling weight, repeated in its rows.
    """
    roles, frame, outcome = Roles.of(locals()), Frame.open(data), one_outcome(outcome)
    title = f"Accelerated time model, {WEIGHTS[choice('weight', weight, [*WEIGHTS])]} weight"
    terms, seed = parse(formula, [*frame.names, *DERIVED]), seed_or_random(seed)
    rows = Recurrences.read_history(frame, outcome, roles, terms.columns)
    built = build(rows, outcome.name, learn(rows, terms))
    model = rows.history.accelerated(built.columns, rows.options, weight, seed)
    return RecurrentAftFit(
        **fields(model, [built], rows, Wording(title=title, ratio="acceleration"))
    )
