"""What the results of all hazard models share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cohazard import _core
from cohazard._assumptions import check_levels
from cohazard._bootstrap import Bootstrap
from cohazard._checks import Notes, confidence, some
from cohazard._curves.long_form import keyed, profile_keys, stacked
from cohazard._curves.reader import Series
from cohazard._formulas.aliases import Aliases, fit_estimable
from cohazard._hazards.parts import Hazard, Part
from cohazard._hazards.subjects import Subjects
from cohazard._intake.labels import Labels
from cohazard._intake.sample import Counts
from cohazard._linear import LinearFit
from cohazard._publication.census import Census
from cohazard._report import counted
from cohazard._summary import Summary, check_clusters, error_note, why_unsettled
from cohazard.errors import CohazardError, ConvergenceWarning, SmallSampleWarning

FAILURES = {1: "event", 2: "double failure", 3: "triple failure"}
FEW_PER_COEFFICIENT = {1: 3, 2: 10, 3: 10}


@dataclass(frozen=True)
class Fitted:
    """A model of the core's, with what went into each of its parts."""

    model: _core.HazardModel
    parts: tuple[Part, ...]
    hazards: Sequence[Hazard]
    dropped: Mapping[str, Collection[str]]
    """The columns of each part that could not be estimated."""


def fit_parts(
    built: Sequence[tuple[Part, Hazard]],
    aliased: str,
    fit: Callable[[list[Hazard]], _core.HazardModel] | None = None,
    strata: Labels | None = None,
) -> Fitted:
    """Fit the parts without the columns that cannot be estimated.

    ``strata`` stands in for the parts' own, where ``fit`` divides those further.
    """

    def attempt(dropped: Mapping[str, Collection[str]]) -> _core.HazardModel:
        hazards = [own.for_core(dropped[own.name], fit is None) for _, own in built]
        return (fit or _core.HazardModel.fit)(hazards)

    try:
        model, dropped = fit_estimable(
            attempt, {part.name: part.headings() for part, _ in built}, aliased
        )
    except CohazardError as error:
        for part, _ in built:
            if part.remedy and part.name == getattr(error, "part", None):
                error.args = (f"{str(error).removesuffix('.')}.{part.remedy}",)
        raise
    parts = []
    for k, (part, hazard) in enumerate(built):
        if dropped[part.name]:
            own = strata or hazard.strata
            groups, rows = (own.codes, own.count) if own else None, model.informative_rows(k)
            part = replace(
                part, aliases=Aliases.find(hazard.covariates, dropped[part.name], groups, rows)
            )
        parts.append(part)
    return Fitted(model, tuple(parts), [hazard for _, hazard in built], dropped)


def summarize(title: str, fitted: Fitted, counts: Counts, **options: Any) -> Summary:
    """``raw_summary``, with a row for each column of the designs."""
    headings = {part.name: part.design.headings for part in fitted.parts}
    return raw_summary(title, fitted, counts, **options).described(headings, fitted.dropped)


def _with_sets(census: Census, fitted: Fitted, position: int) -> Census:
    """With the number of matched sets that inform each variable."""
    hazard, informative = fitted.hazards[position], dict[str, Any]()
    if not hazard.matched:
        return census
    for heading, (_, column) in zip(
        fitted.parts[position].design.headings, hazard.covariates, strict=True
    ):
        found = fitted.model.informative_strata(position, column[:])
        for group in ("", heading.group):
            informative[group] = informative.get(group, False) | found
    return replace(census, sets={group: int(own.sum()) for group, own in informative.items()})


def raw_summary(
    title: str,
    fitted: Fitted,
    counts: Counts,
    *,
    events: Sequence[int] | None = None,
    bootstrap: Bootstrap | None = None,
    remarks: Sequence[str] = (),
    robust: bool = True,
) -> Summary:
    """``events`` stands in for the parts' own counts, where those hold some failures twice.

    Without ``robust``, nothing is said of the sandwich.
    """
    model = fitted.model
    parts, terms, estimate, covariance = model.coefficients()
    notes, headings = Notes(remarks), {}
    unsettled: list[int] = []
    totals: dict[int, int] = {}
    fits, labels = model.parts(), list(zip(parts, terms, strict=True))
    for k, (fit, hazard, part) in enumerate(zip(fits, fitted.hazards, fitted.parts, strict=True)):
        name, axes, size = fit.name, max(len(hazard.outcomes), 1), parts.count(fit.name)
        failures = fit.events if events is None else events[k]
        totals[axes] = totals.get(axes, 0) + failures
        strata = part.strata.count if part.strata else 1
        headings[name] = f"{name}: {counted(failures, FAILURES[axes])}"
        headings[name] += f" in {strata:,} strata" if strata > 1 else ""
        if moving := [parts.index(name) + term for term in fit.search.unsettled]:
            unsettled += moving
            why = why_unsettled(fit.search.diverging, "one level has no failures (separation)")
            notes.warn(
                f"In part {name!r}, {some([terms[j] for j in moving])} {why}{part.remedy}",
                ConvergenceWarning,
            )
        if failures < FEW_PER_COEFFICIENT[axes] * size:
            notes.warn(
                f"Part {name!r} has {counted(failures, FAILURES[axes])} for "
                f"{counted(size, 'coefficient')}, so its {'sandwich ' * robust}errors are "
                f"unreliable. Give that part fewer terms.{part.remedy}",
                SmallSampleWarning,
            )
        elif hazard.census and not moving:
            check_levels(notes, name, part.design.headings, hazard.census, FAILURES[axes])
    resting = [labels[k] for k in model.resting_on_few() if k not in unsettled]
    if robust:
        check_clusters(notes, model.clusters(), resting)
    details: dict[str, Any] = {
        FAILURES[axes].replace(" ", "_") + "s": total for axes, total in totals.items() if axes > 1
    }
    if len(fits) == 1:
        details |= {
            name: getattr(fits[0], name) for name in ("log_likelihood", "null_log_likelihood")
        }
    return Summary(
        title=title,
        headings=headings,
        labels=labels,
        estimate=estimate,
        covariances={"robust": covariance, "naive": model.naive_covariance()},
        unsettled=unsettled,
        counts=counts,
        clusters=model.clusters(),
        events=totals[1],
        iterations=max(fit.search.iterations for fit in fits),
        details=details,
        notes=[error_note(bootstrap), *notes] if terms and robust else notes,
        model=model,
        censuses={
            fit.name: _with_sets(own.census, fitted, k)
            for k, (fit, own) in enumerate(zip(fits, fitted.hazards, strict=True))
            if own.census
        },
    )


@dataclass(frozen=True, eq=False, repr=False)
class HazardFit(LinearFit):
    _model: _core.HazardModel

    def c_index(self, level: float = 0.95) -> pl.DataFrame:
        """Harrell's C for each part with one outcome, with a cluster-robust error.

        It is the share of comparable pairs in which the row that fails first has the higher linear
        predictor; a tie counts as a half. Pairs are formed within strata, and weighted as in the
        part's risk sets. It is computed on the fitted rows, so it flatters a large model.
        """
        single = [k for k, part in enumerate(self._parts) if len(part.sides) == 1]
        found = [keyed({}, self._model.concordance(k, confidence(level))) for k in single]
        return keyed(
            {"part": pl.Series([self._parts[k].name for k in single])}, stacked(found).to_dict()
        )

    def _series(self, subjects: Subjects) -> Series:
        return Series(
            self._model.at_profiles(subjects.profiles) if subjects.profiles else None,
            keys={} if subjects.compared else profile_keys(subjects.complete),
            complete=subjects.complete,
            labels=subjects.labels,
            ends=subjects.ends,
            stratum="profile's stratum" if any(part.strata for part in self._parts) else None,
        )
