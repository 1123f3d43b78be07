"""From what the core found of a fit to its summary, with a row for each column of the designs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cohazard import _core
from cohazard._bootstrap import Bootstrap
from cohazard._checks import announce, some
from cohazard._formulas.design import Heading
from cohazard._intake import Counts, Rows
from cohazard._models.cohort import Cohort
from cohazard._models.parts import Built, Part
from cohazard._publication.census import FEW_EVENTS
from cohazard._records import Findings, Notice
from cohazard._report import counted
from cohazard._summary import Model, Summary
from cohazard.errors import CohazardError

FAILURES = {1: "event", 2: "double failure", 3: "triple failure"}


@dataclass(frozen=True, kw_only=True)
class Wording:
    """What a summary says that the core does not."""

    title: str
    ratio: str | None = "hazard ratio"
    ratios: Mapping[str, str] = field(default_factory=dict)
    headings: Mapping[str, str] = field(default_factory=dict)
    """For the parts that are no hazards, what they are."""
    events: int | None = None
    """By default those of the hazards of one outcome."""
    bootstrap: Bootstrap | None = None
    remarks: Sequence[str] = ()
    explains_aliases: bool = False
    """Whether the core says why a part lacks a term that another part has."""
    quiet: bool = False
    """Whether its doubts are only printed, since another summary has warned of them."""


@contextmanager
def with_remedies(built: Sequence[Built]) -> Iterator[None]:
    """If a part of some causes cannot be fitted, says how to leave it without covariates."""
    try:
        yield
    except CohazardError as error:
        for each in built:
            if each.remedy and each.part.name == getattr(error, "part", None):
                error.args = (f"{str(error).removesuffix('.')}.{each.advice}",)
        raise


def _rows(
    found: Findings, names: Sequence[str], parts: Mapping[str, Part]
) -> Iterator[tuple[tuple[str, str], Heading | None, int]]:
    """Each row's label, its column, and its position in the core's model or else -1.

    An effect that the formula only implies has no row if it was left out.
    """
    for name in names:
        positions = [k for k, label in enumerate(found.labels) if label[0] == name]
        yield from ((found.labels[k], None, k) for k in positions if k in found.intercepts)
        slopes, part = iter(k for k in positions if k not in found.intercepts), parts.get(name)
        kept = part.aliases.kept if part and part.aliases else None
        for place, column in enumerate(part.design.headings if part else ()):
            if kept is None or kept[place]:
                yield found.labels[k := next(slopes)], column, k
            elif not column.implied:
                yield (name, column.name), column, -1
        yield from ((found.labels[k], None, k) for k in slopes)


def _notices(found: Findings, built: Mapping[str, Built]) -> Iterator[Notice]:
    """The core's, and one for a factor or an indicator that compares a level with few events."""
    for notice in found.notices:
        advice = built[notice.part].advice if notice.part and notice.part in built else ""
        yield notice._replace(message=notice.message + advice)
    for name, each in built.items():
        if any(notice.part == name for notice in found.notices):
            continue
        lone = dict.fromkeys(
            h.variables[0][0] for h in each.part.design.headings if len(h.variables) == 1
        )
        if scarce := [
            f"{v.name} = {level}" for v in lone for level in each.census.scarce_levels(v)
        ]:
            noun = FAILURES[len(each.part.sides)]
            message = (
                f"In part {name!r}, {some(scarce)} has under {FEW_EVENTS} {noun}s, so the "
                "intervals and tests that compare it are rough. Merge it with another level if "
                "you can."
            )
            yield Notice("SmallSample", message, name)


def _error_note(kind: str, bootstrap: Bootstrap | None) -> str:
    if bootstrap is not None:
        return f"Standard errors are from {bootstrap.replicates:,} bootstrap replicates."
    if kind == "naive":
        return "Standard errors are from the observed information."
    return "Standard errors are robust (sandwich)."


def _totals(found: Findings, counts: Counts, events: int | None) -> dict[str, Any]:
    failures: dict[str, int] = {}
    for _, axes, count in found.parts:
        name = FAILURES[axes].replace(" ", "_") + "s"
        failures[name] = failures.get(name, 0) + count
    singles = failures.pop("events", 0)
    return {
        "rows": counts.rows,
        "rows_dropped": counts.dropped,
        "clusters": found.clusters,
        "events": singles if events is None else events,
        "iterations": found.iterations,
        "converged": not found.unsettled,
        **failures,
        **{name: int(v) if name in ("deaths", "points") else v for name, v in found.details},
    }


def _headings(found: Findings, parts: Mapping[str, Part], wording: Wording) -> dict[str, str]:
    headings = {}
    for name, axes, failures in found.parts:
        strata = strata.count if name in parts and (strata := parts[name].strata) else 1
        headings[name] = counted(failures, FAILURES[axes]) + f" in {strata:,} strata" * (strata > 1)
    return {name: f"{name}: {text}" for name, text in (headings | dict(wording.headings)).items()}


def with_sets(built: Built, model: _core.HazardModel, position: int) -> Built:
    """With the number of matched sets that inform each variable."""
    informative: dict[str, Any] = {}
    for heading, (_, column) in zip(built.part.design.headings, built.columns.columns, strict=True):
        found = model.informative_strata(position, column[:])
        for group in ("", heading.group):
            informative[group] = informative.get(group, False) | found
    sets = {group: int(strata.sum()) for group, strata in informative.items()}
    return replace(built, census=replace(built.census, sets=sets))


def summarize(model: Model, built: Sequence[Built], counts: Counts, wording: Wording) -> Summary:
    """It warns of the fit's doubts."""
    found, by_name = model.regression().findings(), {each.part.name: each for each in built}
    aliases = dict(found.aliases)
    fitted = tuple(replace(each.part, aliases=aliases.get(each.part.name)) for each in built)
    parts = {part.name: part for part in reversed(fitted)}
    headings = _headings(found, parts, wording)
    rows = list(_rows(found, [*headings], parts))
    place = {k: row for row, (_, _, k) in enumerate(rows)}
    aliased = [row for row, (_, _, k) in enumerate(rows) if k < 0]
    notes = [_error_note(found.kinds[0], wording.bootstrap)] * bool(found.labels)
    notes += [*wording.remarks, *announce(_notices(found, by_name), wording.quiet)]
    estimated = {term for _, term in found.labels} if wording.explains_aliases else set()
    if lost := [t for row in aliased if (t := rows[row][0][1]) not in estimated]:
        notes.append(
            f"{some(list(dict.fromkeys(lost)), 12)} cannot be estimated: the other terms or the "
            "strata already hold it, as with an empty cell."
        )
    return Summary(
        title=wording.title,
        model=model,
        parts=fitted,
        headings=headings,
        labels=[label for label, _, _ in rows],
        columns=[column for _, column, _ in rows],
        estimate=np.append(found.estimate, np.nan)[[k for _, _, k in rows]],
        kinds=found.kinds,
        kept=[place[k] for k in range(len(found.labels))],
        aliased=aliased,
        intercepts=[place[k] for k in found.intercepts],
        unsettled=[place[k] for k in found.unsettled],
        boundary=[place[k] for k in found.boundary],
        counts=counts,
        totals=_totals(found, counts, wording.events),
        notes=notes,
        ratio=wording.ratio,
        ratios=wording.ratios,
        censuses={name: each.census for name, each in by_name.items()},
    )


def fields(model: Model, built: Sequence[Built], rows: Rows, wording: Wording) -> dict[str, Any]:
    """Those of the result of a regression on the rows of one outcome."""
    if rows.units.reading.matched and isinstance(model, _core.HazardModel):
        built = [with_sets(each, model, k) for k, each in enumerate(built)]
    summary = summarize(model, built, rows.counts, wording)
    return {"_summary": summary, "_cohort": Cohort.of(rows, summary.parts), "_model": model}
