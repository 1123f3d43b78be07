"""What every regression result offers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._bootstrap import Bootstrap
from cohazard._checks import choice, confidence, warn
from cohazard._hypotheses import contrast_matrix, test_table
from cohazard._intake.sample import Counts
from cohazard._plots.forest import forest
from cohazard._plots.style import Axes
from cohazard._report import Report, Reported, Section, counted, figure, p_value
from cohazard._types import Floats
from cohazard.errors import CohazardWarning, InputError, SmallSampleWarning

FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class Summary:
    """The numbers and words of a fit."""

    title: str
    headings: Mapping[str, str]
    """For each part in order, what it rests on."""
    labels: Sequence[tuple[str, str]]
    estimate: Floats
    covariances: Mapping[str, Floats]
    unsettled: Sequence[int]
    counts: Counts
    clusters: int
    events: int
    iterations: int
    details: Mapping[str, Any]
    """Further columns of ``glance()``."""
    notes: Sequence[str]
    ratio: str | None = "hazard ratio"
    """What the exponential of a slope is, if it means anything."""


class Notes(list[str]):
    """Remarks for the printed result."""

    def warn(self, message: str, category: type[CohazardWarning]) -> None:
        warn(message, category)
        self.append(f"Warning: {message}")

    def check_clusters(self, clusters: int) -> None:
        if clusters < FEW_CLUSTERS:
            self.warn(
                f"With only {counted(clusters, 'cluster')}, the sandwich errors are unreliable "
                "and tend to be too small.",
                SmallSampleWarning,
            )


def error_note(bootstrap: Bootstrap | None) -> str:
    if bootstrap is None:
        return "Standard errors are robust (sandwich)."
    return f"Standard errors are from {bootstrap.replicates:,} bootstrap replicates."


def describe_rows(counts: Counts, *more: str) -> str:
    dropped = f" ({counts.dropped:,} dropped for missing values)" if counts.dropped else ""
    unit = ["times in days"] if counts.in_days else []
    return ", ".join([counted(counts.rows, "row") + dropped, *more, *unit])


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Reported):
    """An immutable fit. It can be pickled to pass it to a worker, but not to store it."""

    _summary: Summary

    @property
    def coef(self) -> Floats:
        """The estimates, in the order of ``tidy()``."""
        return self._summary.estimate.copy()

    def vcov(self, kind: str = "robust") -> Floats:
        """The covariance of ``coef``, between parts too.

        Args:
            kind: ``"robust"``, or for a hazard model ``"naive"``, the inverse information.
        """
        covariances = self._summary.covariances
        return covariances[choice("kind", kind, list(covariances))].copy()

    def tidy(self, level: float = 0.95, exponentiate: bool = False) -> pl.DataFrame:
        """One row for each coefficient, with its robust error, Wald test and interval.

        A coefficient that did not converge has nulls for all of these.

        Args:
            level: The confidence level.
            exponentiate: Whether ``estimate`` and the limits are ratios. ``std_error`` stays on
                the scale of the coefficient.
        """
        summary, z = self._summary, NormalDist().inv_cdf(0.5 + confidence(level) / 2)
        estimate, error = summary.estimate, np.sqrt(np.diag(summary.covariances["robust"]))
        error[list(summary.unsettled)] = np.nan
        with np.errstate(all="ignore"):
            statistic = estimate / error
            shown = [estimate, estimate - z * error, estimate + z * error]
            middle, low, high = np.exp(shown) if exponentiate else np.array(shown)
        columns = {
            "part": pl.Series([part for part, _ in summary.labels], dtype=pl.String),
            "term": pl.Series([term for _, term in summary.labels], dtype=pl.String),
            "estimate": middle,
            "std_error": error,
            "statistic": statistic,
            "p_value": np.array([math.erfc(abs(each) / math.sqrt(2)) for each in statistic]),
            "conf_low": low,
            "conf_high": high,
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def glance(self) -> pl.DataFrame:
        """One row of counts, with the iterations of the slowest part and the convergence."""
        summary = self._summary
        row = {
            "rows": summary.counts.rows,
            "rows_dropped": summary.counts.dropped,
            "clusters": summary.clusters,
            "events": summary.events,
            "iterations": summary.iterations,
            "converged": not summary.unsettled,
        }
        return pl.DataFrame([row | dict(summary.details)])

    def wald_test(
        self, terms: Any = None, *, part: str | None = None, equal: bool = False, value: Any = 0.0
    ) -> pl.DataFrame:
        """The robust Wald test of a linear hypothesis, as ``statistic, df, p_value``.

        Args:
            terms: What is tested, by default every coefficient. It is a term or a list of terms;
                or a mapping from term to weight, or a list of those; or a matrix with one column
                for each coefficient. A term is a name, which covers every part and every level,
                or a ``(part, name)`` pair.
            part: Confines the names to one part.
            equal: Tests that the named coefficients are equal to each other.
            value: What each coefficient or combination is under the hypothesis.
        """
        summary = self._summary
        contrasts = contrast_matrix(terms, summary.labels, part, equal)
        if contrasts[:, list(summary.unsettled)].any():
            raise InputError("The hypothesis involves a coefficient that did not converge.")
        try:
            values = np.broadcast_to(np.asarray(value, dtype=np.float64), len(contrasts)).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"value must be one number, or {len(contrasts)}.") from error
        covariance = summary.covariances["robust"]
        return test_table([_core.wald_test(summary.estimate, covariance, contrasts, values)])

    def plot(
        self, *, level: float = 0.95, exponentiate: bool = True, ax: Axes | None = None
    ) -> Axes:
        """Draw a forest plot of the slopes, on the matplotlib axes ``ax`` if given."""
        ratio = self._summary.ratio if exponentiate else None
        label = f"{(ratio or 'coefficient').capitalize()} ({100 * confidence(level):g}% interval)"
        rows = self.tidy(level, bool(ratio)).rows(named=True)
        return forest([row for row in rows if not _is_intercept(row)], label, bool(ratio), ax)

    def _report(self) -> Report:
        summary, ratio = self._summary, self._summary.ratio
        rows: dict[str, list[list[str]]] = {part: [] for part in summary.headings}
        for k, row in enumerate(self.tidy(exponentiate=bool(ratio)).rows(named=True)):
            interval = f"{figure(row['conf_low'], 3)} to {figure(row['conf_high'], 3)}"
            shown = [figure(row["estimate"], 3), interval, p_value(row["p_value"])]
            shown = ["", "", ""] if _is_intercept(row) else shown
            shown[1] = "not converged" if k in summary.unsettled else shown[1]
            own = [row["term"], figure(summary.estimate[k]), figure(row["std_error"])]
            rows[row["part"]].append(own + shown[not ratio :])
        return Report(
            summary.title,
            describe_rows(summary.counts, counted(summary.clusters, "cluster")),
            ["term", "estimate", "std. error", *([ratio] if ratio else []), "95% interval", "p"],
            [Section(heading, rows[part]) for part, heading in summary.headings.items()],
            summary.notes,
        )


def _is_intercept(row: Mapping[str, Any]) -> bool:
    return bool(row["term"].startswith("Intercept ("))
