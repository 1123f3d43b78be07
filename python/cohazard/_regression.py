"""What every regression result offers."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
import polars as pl

from cohazard._checks import choice, confidence, flag, known_options, some, unknown, whole
from cohazard._curves.long_form import Estimates, aligned
from cohazard._hypotheses import contrast_matrix
from cohazard._intake import named
from cohazard._plots.forest import forest
from cohazard._plots.style import Axes
from cohazard._publication.frame import PaperTable
from cohazard._publication.layout import side_by_side
from cohazard._publication.lines import Labeller, Listing, Renaming, listings
from cohazard._report import Report, Reported, Section, counted, describe_rows, figure, p_value
from cohazard._summary import Summary
from cohazard._types import Floats
from cohazard.errors import EstimationError, InputError

Kind: TypeAlias = Literal["robust", "naive", "corrected"]


class TableOptions(TypedDict, total=False):
    """The keyword arguments of ``table``.

    Attributes:
        labels: Your words for columns, levels and parts, as in ``{"sex": "Sex", "F": "Women"}``. A
            key such as ``("trt", 1)`` names a level of one column alone. A key that is the name
            of a column or a part does not rename levels.
        part: One part or a list of them. By default every part that has terms is shown.
        level: The confidence level, 0.95 by default.
        exponentiate: Whether the estimates are ratios, as they are by default.
        kind: The covariance, as in ``tidy``.
        digits: The decimals of an estimate, 2 by default. More are shown where the limits would
            otherwise look equal.
        counts: Whether subjects and events are shown, as they are by default.
        person_time: Whether the person-years are shown too, for a model of one outcome. Text gives
            the column its heading.
        p_values: Whether p-values are shown, as they are by default.
    """

    labels: Renaming
    part: str | Sequence[str] | None
    level: float
    exponentiate: bool
    kind: Kind | None
    digits: int
    counts: bool
    person_time: bool | str
    p_values: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(Reported):
    """An immutable fit. It can be pickled to pass it to a worker, but not to store it."""

    _summary: Summary

    @property
    def coef(self) -> Floats:
        """The estimates, in the order of ``tidy()``."""
        return self._summary.estimate.copy()

    def _kind(self, kind: str | None) -> str:
        kinds = self._summary.kinds
        return kinds[0] if kind is None else choice("kind", kind, [*kinds, "corrected"])

    def _combinations(
        self, weights: Floats, shifts: Floats, kind: str | None, level: float, exponentiate: bool
    ) -> Estimates:
        """The columns of ``tidy()`` for some sums of the coefficients that were estimated."""
        model = self._summary.model.regression()
        found = model.combinations(weights, shifts, self._kind(kind), confidence(level))
        with np.errstate(over="ignore"):
            for name in ("estimate", "conf_low", "conf_high") * exponentiate:
                found[name] = np.exp(found[name])
        order = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df")
        return {name: found[name] for name in order if name in found}

    def vcov(self, kind: str = "robust") -> Floats:
        """The covariance of ``coef``, between parts too. It is NaN for a null coefficient.

        Args:
            kind: ``"robust"``; ``"corrected"``, the sandwich corrected for each cluster's
                leverage; or for a hazard model ``"naive"``, the inverse information.
        """
        kept, covariance = self._summary.kept, np.full((len(self.coef),) * 2, np.nan)
        covariance[np.ix_(kept, kept)] = self._summary.model.regression().covariance(
            self._kind(kind)
        )
        return covariance

    def tidy(
        self, level: float = 0.95, exponentiate: bool = False, *, kind: Kind | None = None
    ) -> pl.DataFrame:
        """One row for each coefficient, with its error, Wald test and interval.

        A coefficient that did not converge has nulls for all of these, and one that cannot be
        estimated for its estimate too.

        Args:
            level: The confidence level.
            exponentiate: Whether ``estimate`` and the limits are ratios. ``std_error`` stays on
                the scale of the coefficient.
            kind: The covariance, as in ``vcov``, with the same default. ``"corrected"`` suits few
                clusters and rare levels. Its tests and intervals use the t distribution, with the
                column ``df``.
        """
        labels, kept = self._summary.labels, self._summary.kept
        found = self._combinations(
            np.eye(len(kept)), np.zeros(len(kept)), kind, level, bool(exponentiate)
        )
        names = {
            "part": pl.Series([part for part, _ in labels], dtype=pl.String),
            "term": pl.Series([term for _, term in labels], dtype=pl.String),
        }
        return pl.DataFrame(names | aligned(found, np.isin(np.arange(len(labels)), kept)))

    def glance(self) -> pl.DataFrame:
        """One row of counts, with the iterations of the slowest part and the convergence."""
        return pl.DataFrame([self._summary.totals])

    def wald_test(
        self,
        terms: Any = None,
        *,
        part: str | None = None,
        equal: bool = False,
        value: Any = 0.0,
        kind: Kind | None = None,
    ) -> pl.DataFrame:
        """The Wald test of a linear hypothesis, as ``statistic, df, p_value``.

        Args:
            terms: What is tested, by default every coefficient. It is a term or a list of terms;
                or a mapping from term to weight, or a list of those; or a matrix with one column
                for each coefficient. A term is a name, which covers every part and every level,
                or a ``(part, name)`` pair.
            part: Confines the names to one part.
            equal: Tests that the named coefficients are equal to each other.
            value: What each coefficient or combination is under the hypothesis.
            kind: The covariance, as in ``vcov``. With ``"corrected"`` the statistic has an F
                distribution, and the column ``denominator_df`` is added.
        """
        summary, contrasts = self._summary, self._contrasts(terms, part, equal)
        try:
            values = np.broadcast_to(np.asarray(value, dtype=np.float64), len(contrasts)).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"value must be one number, or {len(contrasts)}.") from error
        row = summary.model.regression().test(contrasts, values, self._kind(kind))
        if self._kind(kind) != "corrected":
            del row["denominator_df"]
        return pl.DataFrame([row])

    def term_tests(self, *, kind: Kind | None = None) -> pl.DataFrame:
        """One Wald test for each term of the formula, such as all levels of a factor together.

        A main effect is tested with the interactions in the model, so at their reference levels. A
        test that the data cannot support is null. ``kind`` is as in ``wald_test``.
        """
        schema: dict[str, Any] = {"statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64}
        schema |= {"denominator_df": pl.Float64} if self._kind(kind) == "corrected" else {}
        rows = []
        for (part, term), positions in self._summary.terms().items():
            rows.append({"part": part, "term": term} | self._joint_test(positions, kind))
        return pl.DataFrame(rows, {"part": pl.String, "term": pl.String} | schema)

    def _joint_test(self, positions: Sequence[int], kind: Kind | None) -> dict[str, Any]:
        """The test of those of some coefficients that were estimated, if the data support one."""
        summary = self._summary
        kept = [k for k in positions if k not in summary.aliased]
        if kept and not {*kept} & {*summary.unsettled, *summary.boundary}:
            with contextlib.suppress(EstimationError):
                rows = np.eye(len(summary.labels))[kept]
                return self.wald_test(rows, kind=kind).row(0, named=True)
        return {}

    def _listings(
        self, level: float, exponentiate: bool, kind: Kind | None, counts: bool
    ) -> list[Listing]:
        def test(positions: list[int]) -> float | None:
            return self._joint_test(positions, kind).get("p_value")

        ratios = flag("exponentiate", exponentiate) and bool(self._summary.ratio)
        tidy = self.tidy(level, ratios, kind=kind).rows(named=True)
        return listings(self._summary, tidy, test, ratios, counts)

    def table(self, **options: Unpack[TableOptions]) -> PaperTable:
        """A table for a paper, with the parts side by side. See ``TableOptions``.

        A factor has a line with the joint test of its levels, and then a line for each level, the
        reference too. A column of zeros and ones is shown as a factor, and a spline by its joint
        test alone. Where there is an interaction, a main effect is that at the other's reference.

        The counts are unweighted and cover all of the follow-up. A subject counts at each level
        that it passes through. Where start-stop rows cannot be traced to their subjects, the
        heading says that ``rows`` or ``clusters`` are counted. In a simple Lehmann model, an event
        is a subject who fails on either outcome.

        In a pair's part, a level compares pairs whose members both have it with pairs whose members
        both have the reference. There are no counts by level if some pair's members differ in it.
        """
        return tabulate({"": self}, options)

    def _contrasts(self, terms: Any, part: str | None = None, equal: bool = False) -> Floats:
        """A hypothesis, as weights on the coefficients that were estimated."""
        summary = self._summary
        contrasts = contrast_matrix(terms, summary, part, equal)
        if lost := [summary.labels[k][1] for k in summary.aliased if contrasts[:, k].any()]:
            raise InputError(f"The hypothesis involves {some(lost)}, which cannot be estimated.")
        return contrasts[:, summary.kept]

    def plot(
        self,
        *,
        level: float = 0.95,
        exponentiate: bool = True,
        labels: Renaming = None,
        part: str | Sequence[str] | None = None,
        kind: Kind | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the lines of ``table`` as a forest plot, on the matplotlib axes ``ax`` if given."""
        found, labeller = self._listings(level, exponentiate, kind, False), Labeller.read(labels)
        return forest(_chosen([found], part, labeller)[0], labeller, level, ax)

    def _report(self) -> Report:
        summary, ratio = self._summary, self._summary.ratio
        rows: dict[str, list[list[str]]] = {part: [] for part in summary.headings}
        for k, row in enumerate(self.tidy(exponentiate=bool(ratio)).rows(named=True)):
            interval = f"{figure(row['conf_low'], 3)} to {figure(row['conf_high'], 3)}"
            shown = [figure(row["estimate"], 3), interval, p_value(row["p_value"])]
            shown = ["", "", ""] if k in summary.intercepts else shown
            shown = ["", "not estimable", ""] if k in summary.aliased else shown
            shown = ["", "at the boundary", ""] if k in summary.boundary else shown
            shown[1] = "not converged" if k in summary.unsettled else shown[1]
            own = [
                row["term"],
                figure(None if k in summary.aliased else summary.estimate[k]),
                figure(row["std_error"]),
            ]
            rows[row["part"]].append(own + shown[not ratio :])
        return Report(
            summary.title,
            describe_rows(summary.counts, counted(summary.totals["clusters"], "cluster")),
            ["term", "estimate", "std. error", *([ratio] if ratio else []), "95% interval", "p"],
            [Section(heading, rows[part]) for part, heading in summary.headings.items()],
            summary.notes,
        )


def _chosen(
    models: Sequence[Sequence[Listing]], part: str | Sequence[str] | None, labeller: Labeller
) -> list[list[Listing]]:
    """The parts of each model that are to be shown. The labels may name those of the others."""
    parts = [own.part for model in models for own in model]
    for own in (own for model in models for own in model):
        labeller.notice(own)
    labeller.check()
    if part is None:
        return [[own for own in model if own.lines or own.footer] or [model[0]] for model in models]
    wanted = [named(own, parts) for own in (part if isinstance(part, list | tuple) else [part])]
    for name in (own for own in wanted or [""] if own not in parts):
        raise unknown("part", name, dict.fromkeys(parts))
    return [[own for name in wanted for own in model if own.part == name] for model in models]


def _timed(fit: Regression, found: list[Listing], wanted: bool | str) -> list[Listing]:
    if not (wanted if isinstance(wanted, str) else flag("person_time", wanted)):
        return found
    if all(listing.total.time is None for listing in found):
        raise InputError("person_time= is for the counts of a model of one outcome; use rates.")
    heading = wanted if isinstance(wanted, str) else fit._summary.counts.person_time()
    return [replace(listing, person_time=heading) for listing in found]


def tabulate(fits: Mapping[str, Regression], options: TableOptions) -> PaperTable:
    known_options(options, TableOptions)
    level, labeller = confidence(options.get("level", 0.95)), Labeller.read(options.get("labels"))
    counts, p_values = (flag(name, options.get(name, True)) for name in ("counts", "p_values"))
    how = level, options.get("exponentiate", True), options.get("kind"), counts
    listed = [
        _timed(fit, fit._listings(*how), options.get("person_time", False)) for fit in fits.values()
    ]
    models = _chosen(listed, options.get("part"), labeller)
    headed = {
        ", ".join(filter(None, (name, labeller.part(own.part) * (len(model) > 1 or not name)))): own
        for name, model in zip(fits, models, strict=True)
        for own in model
    }
    if len(headed) < sum(map(len, models)):
        raise InputError("Two parts have one label; give them different ones.")
    digits = whole("digits", options.get("digits", 2), 0, 15)
    return side_by_side(headed, labeller, level, digits, p_values)
