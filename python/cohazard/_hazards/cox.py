"""The marginal Cox model of Spiekerman and Lin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from cohazard import _core
from cohazard._hazards.fit import HazardFit, summarize
from cohazard._hazards.parts import Hazard, Part
from cohazard._intake.formulas import Design, parse
from cohazard._intake.frames import Frame
from cohazard._intake.sample import one_outcome, read_outcome, read_sample
from cohazard._intake.table import as_list
from cohazard._specification import Surv
from cohazard._types import Column, Columns, Data, Formula


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(HazardFit):
    """The result of ``cox``."""


def cox(
    data: Data,
    outcome: Surv,
    formula: Formula = None,
    *,
    cluster: Columns | None = None,
    strata: Columns | None = None,
    weights: Column | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> CoxFit:
    """Fit a Cox model to clustered failure times, with robust errors."""
    frame, outcome = Frame(data), one_outcome(outcome)
    terms = parse(formula, frame.names)
    used = [terms.columns, strata, weights]
    table, counts = read_sample(frame, [outcome], used=used, identifiers=cluster, missing=missing)
    design, covariates = Design.learn(terms, table)
    groups = table.labels_if(strata)
    hazard = Hazard(
        outcome.name,
        [read_outcome(table, outcome).ranked()],
        covariates,
        strata=groups,
        cluster=table.labels_if(cluster),
        weights=table.weights(weights),
    )
    model = _core.HazardModel.fit([hazard])
    part = Part(outcome.name, design, (), groups and groups.without_rows(), tuple(as_list(strata)))
    return CoxFit(summarize("Marginal Cox model", model, [hazard], counts), model, (part,))
