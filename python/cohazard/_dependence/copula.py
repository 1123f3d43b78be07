"""Marginal Cox models joined by a copula, in two stages."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

from cohazard import _core
from cohazard._checks import choice
from cohazard._dependence.copula_fit import PART, CopulaCoxFit
from cohazard._formulas import Terms, parse
from cohazard._hazards.cox import cox
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.fit import refit
from cohazard._intake import Frame, Roles, Rows
from cohazard._intake.columns import Table, check_constant
from cohazard._intake.labels import Labels, encode
from cohazard._intake.sample import one_outcome, require_events
from cohazard._models import Built, Wording, build, fields, learn
from cohazard._specification import Surv
from cohazard._types import Aliased, Column, Columns, Data, Enrolled, Formula, Missing, Ties

SCALES = {"clayton": "log of the frailty's variance", "gumbel": "log(θ − 1), the logit of tau"}
MOST_GROUPS = 6


def _dependence(rows: Rows, terms: Terms, margins: Built) -> Built:
    clusters, learned = rows.units.clusters, learn(rows, terms)
    assert clusters is not None
    for name, values in learned[1]:
        check_constant(f"dependence term {name!r}", [rows.table], [clusters], [values], "cluster")
    census = replace(
        margins.census, events=None, time=None, subjects=clusters.codes, unit="clusters"
    )
    return Built.on_table(
        PART, rows.table, learned, Roles(aliased=rows.roles.aliased), None, census
    )


def _groups(table: Table, columns: Collection[str]) -> Labels | None:
    """The clusters that share their dependence, if they fall into a few such groups."""
    series = [table.decoded(name) for name in columns]
    if not series or any(own.head(1000).alias("").n_unique() > MOST_GROUPS for own in series):
        return None
    groups = encode(series)
    return groups if groups.count <= MOST_GROUPS else None


def copula_cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns,
    family: Literal["clayton", "gumbel"] = "clayton",
    dependence: Formula = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    offset: Column | None = None,
    ties: Ties = "breslow",
    subject: Columns | None = None,
    enrolled: Enrolled | None = None,
    aliased: Aliased = "raise",
    missing: Missing = "drop",
) -> CopulaCoxFit:
    """Fit marginal Cox models joined by a copula (Shih and Louis 1995; Glidden 2000).

    The margins are those of ``cox``, whatever the copula. The dependence is then fitted to them,
    with errors that allow for both stages. With late entry it comes from the likelihood of each
    pair given its two entries, which holds through any window. The arguments are those of ``cox``,
    except these.

    Args:
        data: One row for each member.
        outcome: The member's time and event.
        formula: The margins' terms.
        cluster: The family or pair. Clusters may be of any size.
        family: Clayton's copula has one cross ratio at all times, ``1 + θ``, and its coefficients
            are those of ``log θ``. Gumbel's has a cross ratio that falls towards one, and its
            coefficients are those of ``log(θ - 1)``. In both, a slope is a log odds ratio of
            Kendall's tau.
        dependence: The terms of the dependence, on columns that are the same for all members of a
            cluster, such as zygosity. By default it has an intercept alone.
        strata: Failure types or other groups with a baseline hazard each.
        weights: The sampling weight of each cluster, repeated for its members.
        ties: The treatment of tied failures in the margins' coefficients. The dependence allows
            for them given those, so on coarse times with strong effects use ``"efron"``.
        subject: Identifies a member's start-stop rows, in which the covariates must not change.
        enrolled: With late entry it must be ``"separately"``: each member is in the data whatever
            had become of the others. Cox margins are biased for clusters that were enrolled
            ``"together"``, so that is refused; ``frailty_cox(truncated=True)`` takes it.
    """
    roles, again = Roles.of(locals()), refit(cox, locals())
    frame, outcome = Frame.open(data), one_outcome(outcome)
    choice("family", family, list(SCALES))
    roles.require("cluster")
    terms, of_dependence = parse(formula, frame.names), parse(dependence, frame.names)
    rows = Rows.read(frame, outcome, roles, terms.columns, of_dependence.columns, within=True)
    require_events(outcome.name, rows.followed.event)
    rows.require_cluster_weights()
    margins = build(rows, outcome.name, learn(rows, terms))
    joining = _dependence(rows, of_dependence, margins)
    model = _core.CopulaFit.fit(
        rows.followed.ranked(), margins.columns, rows.options, joining.columns, family
    )
    wording = Wording(
        title=f"{family.title()} copula with Cox margins, in two stages",
        ratio="ratio",
        ratios={outcome.name: "hazard ratio", PART: "odds ratio of tau"},
        headings={PART: SCALES[family]},
    )
    first_stage = Wording(title=f"Marginal Cox model, {ties.title()} ties", quiet=True)
    return CopulaCoxFit(
        **fields(model, [margins, joining], rows, wording),
        _marginal=CoxFit(
            **fields(model.margins(), [margins], rows, first_stage),
            _refit=again,
            _time=rows.followed.time,
        ),
        _groups=_groups(rows.table, of_dependence.columns),
        _horizon=rows.followed.horizon(),
    )
