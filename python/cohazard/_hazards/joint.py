"""Prentice and Zhao's model for several outcomes of one subject."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from cohazard import _core
from cohazard._checks import unknown, whole
from cohazard._hazards.checks import check_ties
from cohazard._hazards.fit import fit_parts, summarize
from cohazard._hazards.joint_data import from_one_table
from cohazard._hazards.joint_fit import JointCoxFit
from cohazard._hazards.joint_intervals import from_intervals
from cohazard._hazards.joint_plan import Plan
from cohazard._hazards.parts import varying_terms
from cohazard._intake.sample import several_of
from cohazard._specification import Competing, Surv, Varying
from cohazard._types import Column, Columns, Data, Formulas, Times
from cohazard.errors import InputError


def _read_pairs(pairs: Any, names: list[str]) -> list[tuple[int, int]] | None:
    if pairs is None:
        return None
    listed = [pairs] if isinstance(pairs, str) or not isinstance(pairs, Sequence) else pairs
    chosen = [pair.split(":") if isinstance(pair, str) else pair for pair in listed]
    if not all(isinstance(pair, Sequence) and len(pair) == 2 for pair in chosen):
        raise InputError(f"pairs must be a list such as ['{names[0]}:{names[1]}'].")
    for name in (name for pair in chosen for name in pair):
        if name not in names:
            raise unknown("outcome", name, names)
    return [(names.index(first), names.index(second)) for first, second in chosen]


def joint_cox(
    data: Data | Mapping[str, Data],
    outcomes: Sequence[Surv | Competing],
    formula: Formulas = None,
    *,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    tau: Times = None,
    order: int = 2,
    pairs: Sequence[str | tuple[str, str]] | None = None,
    subject: Columns | None = None,
    aliased: Literal["raise", "drop"] = "raise",
    missing: Literal["drop", "raise"] = "drop",
) -> JointCoxFit:
    """Fit single and double failure hazard models (Prentice and Zhao 2021).

    Each outcome is a part under its own name, and each pair is a part named ``"first:second"``.
    A ``Competing`` outcome has a part for each cause, like ``"first=1"``, and its pairs have one
    for each pair of causes, like ``"first=1:second=2"``.

    Args:
        data: One row for each subject. Where covariates or strata change during follow-up, a
            mapping from each outcome's name to its start-stop rows, with ``subject``. In a pair's
            formula ``x_1`` is then ``x`` at the first time, ``x_2`` is ``x`` at the second, and a
            term of plain ``x`` is the mean of its values at the two.
        outcomes: Two or more outcomes.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not; or a mapping from part to either. The keys ``"single"``, ``"double"`` and
            ``"triple"`` stand for all parts of a kind that have no entry of their own, and
            a name without causes for the parts of all its causes.
        cluster: Subjects that may depend on each other.
        strata: Groups with baseline hazards of their own.
        weights: Each subject's sampling weight.
        varying: Terms that are a column times a function of time.
        tau: The end of follow-up, for all outcomes or for each. Later failures are censored.
        order: With 3, triple failure hazards are fitted too.
        pairs: The pairs to fit, by default all.
        subject: Identifies the person behind start-stop rows. They may also be one frame, in which
            an outcome is null in the rows after its end.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused. A
            subject who lacks one outcome stays in the other parts.
    """
    kinds: tuple[type[Surv | Competing], ...] = (Surv, Competing)
    outcomes = several_of(outcomes, 2, 32, *kinds)
    names = [outcome.name for outcome in outcomes]
    if order == 3 and len(names) < 3:
        raise InputError("order=3 needs at least three outcomes.")
    if order == 3 and any(isinstance(outcome, Competing) for outcome in outcomes):
        raise InputError("order=3 does not support Competing outcomes; fit their pairs.")
    members = _core.joint_parts(len(names), whole("order", order, 2, 3), _read_pairs(pairs, names))
    plan = Plan(
        outcomes=outcomes,
        subsets={":".join(names[k] for k in own): own for own in members},
        formula=formula,
        varying=varying_terms(varying),
        tau=tau,
        cluster=cluster,
        strata=strata,
        weights=weights,
        aliased=aliased,
        missing=missing,
    )
    if isinstance(data, Mapping) and subject is None:
        raise InputError("A mapping of start-stop rows needs subject=, to link its frames.")
    built = from_one_table(data, plan) if subject is None else from_intervals(data, subject, plan)
    fitted, counts = fit_parts(built.parts, aliased), built.counts
    horizons = {
        n: min(own.followed.horizon(), math.inf if end is None else end)
        for n, own, end in zip(names, built.members, plan.ends(counts.in_days), strict=True)
    }
    return JointCoxFit(
        summarize(
            "Joint hazard model",
            fitted,
            counts,
            remarks=[*built.remarks, *check_ties(fitted, "finer times")],
        ),
        fitted.parts,
        built.cohort,
        fitted.model,
        horizons,
        {n: own.causes.labels for n, own in zip(names, built.members, strict=True) if own.causes},
        [
            dict(zip((names[k] for k in own.outcomes), own.causes, strict=True))
            for own in built.planned
        ],
    )
