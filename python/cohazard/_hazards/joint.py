"""Prentice and Zhao's model for one row per subject."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from cohazard import _core
from cohazard._hazards.fit import summarize
from cohazard._hazards.joint_fit import JointCoxFit
from cohazard._hazards.parts import Hazard, Part
from cohazard._intake.formulas import Design, parse_by_part
from cohazard._intake.frames import Frame
from cohazard._intake.points import per_axis
from cohazard._intake.sample import read_outcome, read_sample, several_outcomes
from cohazard._intake.table import as_list
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Formulas, Times


def joint_cox(
    data: Data,
    outcomes: Sequence[Surv],
    formula: Formulas = None,
    *,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    tau: Times = None,
    missing: Literal["drop", "raise"] = "drop",
) -> JointCoxFit:
    """Fit single and double failure hazard models to data with one row per subject."""
    frame, outcomes = Frame(data), several_outcomes(outcomes, 2, 2)
    members = _core.joint_parts(len(outcomes), 2, None)
    names = [":".join(outcomes[k].name for k in part) for part in members]
    terms = parse_by_part(formula, names, frame.names)
    used = [*(each.columns for each in terms), strata, weights]
    table, counts = read_sample(frame, outcomes, used=used, identifiers=cluster, missing=missing)
    ends = [None] * len(outcomes) if tau is None else per_axis(tau, len(outcomes), "tau")
    ranked = [read_outcome(table, o).ranked(end) for o, end in zip(outcomes, ends, strict=True)]
    designs = {each: Design.learn(each, table) for each in dict.fromkeys(terms)}
    groups, clusters = table.labels_if(strata), table.labels_if(cluster)
    hazards = [
        Hazard(
            name,
            [ranked[k] for k in own],
            designs[each][1],
            [],
            groups,
            clusters,
            table.weights(weights),
        )
        for name, own, each in zip(names, members, terms, strict=True)
    ]
    horizons = {o.name: read_outcome(table, o).horizon() for o in outcomes}
    model = _core.HazardModel.fit(hazards)
    parts = tuple(
        Part(name, designs[each][0], (), groups and groups.without_rows(), tuple(as_list(strata)))
        for name, each in zip(names, terms, strict=True)
    )
    return JointCoxFit(
        summarize("Joint hazard model", model, hazards, counts), model, parts, horizons
    )
