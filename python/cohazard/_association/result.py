"""The result of the cause-specific cross ratio."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import choice, confidence, number, warn
from cohazard._curves.long_form import Estimates, keyed, warn_of_replicates
from cohazard._hypotheses import test_table
from cohazard._intake import Counts
from cohazard._intake.labels import Labels, group_of
from cohazard._plots.bins import bin_map, interval_label
from cohazard._plots.style import Axes
from cohazard._report import Report, Reported, Section, describe_rows, figure
from cohazard._types import Floats
from cohazard.errors import InputError, UndefinedEstimateWarning


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CauseCrossRatio(Reported):
    """The result of ``cause_cross_ratio``.

    Its tables have one row for each group and bin, the first axis slowest, and give the bin
    ``(low_1, high_1] × (low_2, high_2]``. The tests are Wald tests of the log ratios with the
    U-statistic covariance, and leave out the bins that have no error.
    """

    _model: _core.CauseCrossRatioFit
    _replicates: Floats | None
    _members: Sequence[tuple[str, Any]]
    """Each member's name and cause."""
    _causes: Labels
    _by: Labels | None
    _counts: Counts
    _tally: Mapping[str, int]

    def _bins(self) -> dict[str, Floats]:
        spans = [itertools.pairwise([0.0, *cuts, np.inf]) for cuts in self._model.cuts()]
        edges = np.array([[*first, *second] for first, second in itertools.product(*spans)])
        return dict(zip(["low_1", "high_1", "low_2", "high_2"], edges.T, strict=True))

    def _table(
        self, columns: Mapping[str, Any], groups: bool = True, bins: bool = True
    ) -> pl.DataFrame:
        by, edges = self._by if groups else None, self._bins() if bins else {}
        count = by.count if by else 1
        groups_by_row = np.repeat(range(count), len(edges["low_1"]) if bins else 1).tolist()
        keys = by.keys(groups_by_row) if by else {}
        return keyed(
            keys, {name: np.tile(each, count) for name, each in edges.items()} | dict(columns)
        )

    def _estimates(self, level: float, scale: str | None, tau: bool) -> pl.DataFrame:
        if scale is not None and self._replicates is not None:
            raise InputError("Bootstrap intervals are percentiles, which have no scale=.")
        scale = choice("scale", "log" if scale is None else scale, ("log", "plain"))
        estimates: Estimates = self._model.estimates(
            scale, self._replicates, confidence(level), tau
        )
        concordant, discordant = np.array(self._model.counts(), dtype=np.int64).T
        return self._table({"concordant": concordant, "discordant": discordant} | estimates)

    def tidy(
        self, level: float = 0.95, *, scale: Literal["log", "plain"] | None = None
    ) -> pl.DataFrame:
        """Each bin's pairings, cross ratio (5), standard error (10) and interval.

        Args:
            level: The confidence level.
            scale: Where the normal interval is made: on the log scale by default, or on the
                paper's plain scale.
        """
        table = self._estimates(level, scale, tau=False)
        if self._replicates is not None:
            known = {
                "estimate": table["std_error"].to_numpy(),
                "replicates": table["replicates"].to_numpy(),
            }
            warn_of_replicates(known, self._replicates)
        return table

    def kendall_tau(self, level: float = 0.95) -> pl.DataFrame:
        """Each bin's local Kendall's tau, ``(θ − 1) / (θ + 1)``, with the ratio's limits."""
        return self._estimates(level, None, tau=True)

    def vcov(self) -> Floats:
        """The U-statistic covariance of the ratios, in the order of ``tidy()``."""
        return self._model.covariance()

    def glance(self) -> pl.DataFrame:
        """One row: the pairs used and dropped, and the members with the cause or censored."""
        return pl.DataFrame(
            [{"rows": self._counts.rows, "rows_dropped": self._counts.dropped, **self._tally}]
        )

    def contrast(self, versus: Any, level: float = 0.95) -> pl.DataFrame:
        """Compare two causes in the first member (section 6), with U-statistic errors.

        The estimate is the second member's hazard when the first fails of the fitted cause, over
        that hazard when the first fails of the cause ``versus`` at the same time.
        """
        estimates = self._model.contrast(self._causes.group(versus, "cause"), confidence(level))
        if np.isnan(estimates["std_error"]).any():
            warn(
                "Some bins lack pairings for one of the causes, and are null.",
                UndefinedEstimateWarning,
            )
        return self._table(estimates)

    def _test(self, hypothesis: str, groups: bool, bins: bool) -> pl.DataFrame:
        return self._table(test_table(self._model.tests(hypothesis)).to_dict(), groups, bins)

    def independence_test(self, *, by_bin: bool = False) -> pl.DataFrame:
        """Test in each group that the ratio is 1: in all bins at once, or in each."""
        return self._test("independent-by-bin" if by_bin else "independent", True, by_bin)

    def constancy_test(self) -> pl.DataFrame:
        """Test in each group that the ratio is the same in all bins."""
        if not any(self._model.cuts()):
            raise InputError("There is one bin only; fit with cuts= or quantiles=.")
        return self._test("constant", True, False)

    def equality_test(self, *, by_bin: bool = False) -> pl.DataFrame:
        """Test that the groups have the same ratio: in all bins at once, or in each."""
        if self._by is None or self._by.count < 2:
            raise InputError("There are no groups to compare; fit with by=.")
        return self._test("equal-by-bin" if by_bin else "equal", False, by_bin)

    def sample_size(
        self,
        *,
        std_error: float | None = None,
        relative_error: float | None = None,
        ratio: float | None = None,
    ) -> pl.DataFrame:
        """The number of ``pairs`` that each bin needs, by (12), with these data as the pilot.

        Args:
            std_error: The standard error that is wanted.
            relative_error: Instead, that error as a share of the ratio.
            ratio: A candidate for the true ratio, in place of the pilot's estimate. The pilot still
                gives the share of comparable pairings and their spread between pairs, so the size
                is rough where the two ratios are far apart.
        """
        if (std_error is None) == (relative_error is None):
            raise InputError("Give one of std_error= and relative_error=.")
        wanted = number("The precision", relative_error if std_error is None else std_error)
        ratio = None if ratio is None else number("ratio", ratio)
        sizes = pl.Series(
            self._model.sample_sizes(wanted, std_error is None, ratio), nan_to_null=True
        )
        return self._table({"pairs": sizes.cast(pl.Int64, strict=False)})

    def plot(self, *, group: Any = None, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw one group's bins as a heat map, each with its estimate and interval."""
        size, several = len(self._bins()["low_1"]), self._by is not None and self._by.count > 1
        index = group_of(self._by, group) if several or group is not None else 0
        rows = self._estimates(level, None, tau=False).slice(index * size, size).rows(named=True)
        names = [
            f"{self._counts.time_label(name, False)}, cause {cause}"
            for name, cause in self._members
        ]
        title = self._by.describe(index) if self._by else ""
        return bin_map(rows, len(self._model.cuts()[1]) + 1, (names[0], names[1]), title, level, ax)

    def _report(self) -> Report:
        cells = [
            [
                " x ".join(interval_label(row[f"low_{k}"], row[f"high_{k}"]) for k in (1, 2)),
                *(f"{row[name]:,}" for name in ("concordant", "discordant")),
                *(figure(row[name], 3) for name in ("estimate", "std_error")),
                f"{figure(row['conf_low'], 3)} to {figure(row['conf_high'], 3)}",
            ]
            for row in self._estimates(0.95, None, tau=False).rows(named=True)
        ]
        names = [self._by.describe(k) for k in range(self._by.count)] if self._by else [""]
        size, rows = len(cells) // len(names), self._replicates
        method = (
            "Errors are from the U-statistic, with intervals on the log scale."
            if rows is None
            else f"Intervals are bias-corrected percentiles of {len(rows)} bootstrap replicates."
        )
        return Report(
            "Cross ratio of "
            + " and ".join(f"{name} (cause {cause})" for name, cause in self._members),
            describe_rows(self._counts),
            ["bin", "concordant", "discordant", "ratio", "std. error", "95% interval"],
            [Section(name, cells[k * size : (k + 1) * size]) for k, name in enumerate(names)],
            [method],
        )
