"""The shared gamma frailty model."""

from cohazard import _core
from cohazard._checks import flag
from cohazard._dependence.frailty_fit import PART, FrailtyCoxFit
from cohazard._formulas import parse
from cohazard._intake import Frame, Roles, Rows
from cohazard._intake.sample import one_outcome, require_events
from cohazard._models import Wording, build, fields, learn
from cohazard._specification import Surv
from cohazard._types import Aliased, Column, Columns, Data, Formula, Missing, Ties


def frailty_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns,
    strata: Columns | None = None,
    ties: Ties = "breslow",
    truncated: bool | None = None,
    subject: Columns | None = None,
    offset: Column | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> FrailtyCoxFit:
    """Fit a Cox model whose hazards within a cluster share a gamma frailty, by full likelihood.

    The hazard ratios compare members of one cluster, and so lie further from one than those of
    ``cox``. A full likelihood takes no sampling weights. The other arguments are those of ``cox``.

    Args:
        data: One row for each member, or start-stop rows.
        outcome: The time and the event, and any entry.
        cluster: The rows that share a frailty: a family, or one person's recurrences.
        strata: Failure types or other groups with a baseline hazard each.
        ties: The treatment of tied failures. On coarse times, Breslow's shrinks the variance far
            more than Efron's, and there is a warning.
        truncated: Whether a late entry is a selection of survivors. It must be given if some row
            enters late, other than by carrying on from an earlier one. With ``True`` the frailty
            has its gamma law at the origin, and with ``False`` among the clusters as they are seen.
            ``True`` holds for clusters that are seen only if *all* their members survive to entry,
            and not where a member who failed earlier is missing while the others stay. It needs
            some clusters that are followed from before failures become common.
        subject: Identifies a person within a cluster, whose start-stop rows then have one entry.
    """
    roles, frame, outcome = Roles.of(locals()), Frame.open(data), one_outcome(outcome)
    truncated = None if truncated is None else flag("truncated", truncated)
    roles.require("cluster")
    terms = parse(formula, frame.names)
    rows = Rows.read(frame, outcome, roles, terms.columns, within=True)
    require_events(outcome.name, rows.followed.event)
    built = build(rows, outcome.name, learn(rows, terms))
    model = _core.FrailtyFit.fit(rows.followed.ranked(), built.columns, rows.options, truncated)
    title = f"Shared gamma frailty model, {ties.title()} ties"
    wording = Wording(title=title, headings={PART: "gamma, with mean one"})
    return FrailtyCoxFit(**fields(model, [built], rows, wording))
