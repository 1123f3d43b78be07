"""The marginal Cox model of Spiekerman and Lin."""

from collections.abc import Sequence
from typing import Literal

from cohazard import _core
from cohazard._checks import choice
from cohazard._formulas import parse
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.fit import refit
from cohazard._intake import Frame, Roles, Rows, as_list, one_outcome
from cohazard._models import Wording, build, fields, learn
from cohazard._specification import Surv, Varying
from cohazard._types import Aliased, Column, Columns, Data, Formula, Missing, Ties
from cohazard.errors import InputError


def cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    offset: Column | None = None,
    varying: Varying | Sequence[Varying] | None = None,
    ties: Ties = "breslow",
    working: Literal["independence", "exchangeable"] = "independence",
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> CoxFit:
    """Fit a Cox model to clustered failure times, with robust errors (Spiekerman and Lin 1998).

    Args:
        data: One row for each member of a cluster, or start-stop rows.
        outcome: The time and the event, and for start-stop rows the entry.
        formula: A right-hand side, which is evaluated as Python, or a list of columns, which is
            not. Leave it out for no covariates. For coefficients by failure type, write
            ``"x:C(type)"``.
        subject: Identifies the person whose follow-up was cut into start-stop rows. By default
            each row is a subject.
        cluster: Subjects that may depend on each other. By default each stands alone. Several
            columns are joined into one id.
        strata: Failure types, matched sets or other groups with a baseline hazard each. Each
            matched set is also a cluster.
        weights: Sampling weights.
        offset: A term of the linear predictor whose coefficient is one.
        varying: Terms that are a column times a function of time.
        ties: The treatment of tied failures, in the fit, the residuals and the curves.
        working: ``"exchangeable"`` solves Cai and Prentice's weighted equations. They can be more
            precise where the dependence is strong and a covariate varies within clusters, but
            assume that a member's hazard depends neither on the others' covariates nor on their
            number. They take no entry, no ``varying`` and no Efron ties, and one weight for each
            cluster.
        aliased: Whether a plain column that is constant or collinear is refused, or gets a null
            row. One that a factor, an interaction or a spline generated always gets a null row.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    roles, again = Roles.of(locals()), refit(cox, locals())
    frame, outcome = Frame.open(data), one_outcome(outcome)
    exchangeable = choice("working", working, ("independence", "exchangeable")) == "exchangeable"
    if exchangeable and not as_list(cluster):
        raise InputError("working='exchangeable' needs cluster=.")
    if exchangeable and outcome.entry is not None:
        raise InputError(
            "working='exchangeable' does not support delayed entry or start-stop rows, since its "
            "weights would then depend on who has survived."
        )
    terms = parse(formula, frame.names)
    rows = Rows.read(frame, outcome, roles, terms.columns)
    built = build(rows, outcome.name, learn(rows, terms, compact=True))
    model = _core.HazardModel.cox(rows.followed.ranked(), built.columns, rows.options, exchangeable)
    wording = Wording(title=f"Marginal Cox model, {ties.title()} ties")
    recurs = bool(rows.units.failing_early().any())
    return CoxFit(
        **fields(model, [built], rows, wording),
        _refit=again,
        _time=rows.followed.time,
        _recurs=recurs,
    )
