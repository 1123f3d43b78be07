"""Prentice and Zhao's model for several outcomes of one subject."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cohazard import _core
from cohazard._checks import unknown, whole
from cohazard._hazards.competing import competing_cox
from cohazard._hazards.cox import cox
from cohazard._hazards.fit import Refit, refit
from cohazard._hazards.joint_fit import JointCoxFit
from cohazard._hazards.joint_rows import Intervals, OneTable
from cohazard._hazards.joint_terms import JointTerms
from cohazard._intake import Roles, per_axis
from cohazard._intake.sample import several_of
from cohazard._models.summarize import Wording, summarize, with_remedies, with_sets
from cohazard._specification import Competing, Surv, Varying
from cohazard._types import Aliased, Column, Columns, Data, Enrolled, Formulas, Missing, Times
from cohazard.errors import InputError

_REMEDY = "formula={{'single': ..., 'double': ..., {!r}: '1'}}"


def margin(outcome: Surv | Competing, arguments: Mapping[str, Any]) -> Refit:
    """The model of one outcome alone."""
    return refit(
        cox if isinstance(outcome, Surv) else competing_cox, {**arguments, "outcome": outcome}
    )


def _sets(outcomes: Sequence[Surv | Competing], order: int, pairs: Any) -> dict[str, list[int]]:
    names = [outcome.name for outcome in outcomes]
    if order == 3 and len(names) < 3:
        raise InputError("order=3 needs at least three outcomes.")
    if order == 3 and any(isinstance(outcome, Competing) for outcome in outcomes):
        raise InputError("order=3 does not support Competing outcomes; fit their pairs.")
    sets = _core.joint_parts(len(names), whole("order", order, 2, 3), _read_pairs(pairs, names))
    return {":".join(names[k] for k in members): members for members in sets}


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
    enrolled: Enrolled | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> JointCoxFit:
    """Fit single and double failure hazard models (Prentice and Zhao 2021).

    Each outcome is a part under its own name, and each pair is a part named ``"first:second"``.
    A ``Competing`` outcome has a part for each cause, like ``"first=1"``, and its pairs have one
    for each pair of causes, like ``"first=1:second=2"``. The arguments are those of ``cox``,
    except these.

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
        weights: Each subject's sampling weight.
        tau: The end of follow-up, for all outcomes or for each. Later failures are censored.
        order: With 3, triple failure hazards are fitted too.
        pairs: The pairs to fit, by default all.
        subject: Identifies the person behind start-stop rows. They may also be one frame, in which
            an outcome is null in the rows after its end.
        enrolled: With late entry, as in ``joint_incidence``. The curves are right for
            ``"separately"``. For ``"together"`` the double failure hazard alone is, and the rest
            warns. By default the data are looked at for signs of a joint entry.
        missing: Whether rows with missing values are dropped with a warning, or refused. A
            subject who lacks one outcome stays in the other parts.
    """
    roles, arguments = Roles.of(locals()), dict(locals())
    kinds: tuple[type[Surv | Competing], ...] = (Surv, Competing)
    outcomes = several_of(outcomes, 2, 32, *kinds)
    names = [outcome.name for outcome in outcomes]
    terms = JointTerms(names, _sets(outcomes, order, pairs), formula, roles.varying)
    if isinstance(data, Mapping) and subject is None:
        raise InputError("A mapping of start-stop rows needs subject=, to link its frames.")
    rows = (OneTable if subject is None else Intervals)(data, outcomes, terms, roles)
    ends: Sequence[float | None] = [None] * len(names)
    ends = ends if tau is None else per_axis(tau, len(names), "tau", rows.counts.in_days)
    members = [each.for_plan(end) for each, end in zip(rows.members, ends, strict=True)]
    plan = _core.Plan.joint(
        [*zip(names, members, rows.options, strict=True)], [*terms.sets.values()]
    )
    planned, built = plan.parts(), []
    for part, (its_formula, its_varying) in zip(planned, terms.of(planned), strict=True):
        each = rows.build(part, its_formula, replace(roles, varying=its_varying))
        built.append(replace(each, remedy=_REMEDY.format(part.name) * (part.name != part.whole)))
    with with_remedies(built):
        model = plan.fit([each.columns for each in built])
    if plan.units()[0].reading().matched:
        built = [with_sets(each, model, k) for k, each in enumerate(built)]
    summary = summarize(model, built, rows.counts, Wording(title="Joint hazard model"))
    judged = [
        p for p in planned if tau is None and not (isinstance(data, Mapping) or p.members[1:])
    ]
    read = list(zip(names, rows.members, ends, strict=True))
    return JointCoxFit(
        _summary=summary,
        _cohort=rows.cohort(summary.parts, plan),
        _model=model,
        _refit={part.name: margin(outcomes[part.members[0]], arguments) for part in judged},
        _horizons={n: min(m.followed.horizon(), end or math.inf) for n, m, end in read},
        _causes={name: m.labels for name, m, _ in read if m.labels.names() != [""]},
    )
