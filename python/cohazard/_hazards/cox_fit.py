"""The result of a hazard model with one outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias, Unpack

import numpy as np
import polars as pl

from cohazard._checks import choice, unknown
from cohazard._curves.curve import Curve
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference, Multipliers
from cohazard._curves.tables import aligned
from cohazard._hazards.fit import HazardFit
from cohazard._hazards.standardize import Standardizer
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._hypotheses import contrast_matrix, test_table
from cohazard._plots.curves import NAMES
from cohazard._plots.residuals import read_variable, residual_plot
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError

Residual: TypeAlias = Literal["martingale", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"]
RESIDUALS = ("martingale", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")


@dataclass(frozen=True, eq=False, repr=False)
class OneOutcomeFit(HazardFit):
    """What the fits of single and of recurrent events share."""

    _time: Floats
    _quantities: ClassVar[Mapping[str, str]]
    """The core's name for each kind of curve. The first is the default."""

    def _subjects(self, profiles: Profiles) -> Subjects:
        return read_subjects(profiles, self._parts, [(0, [0])], [Axis(self._parts[0].name)])

    def _quantity(self, name: str | None) -> str:
        names = list(self._quantities)
        return names[0] if name is None else choice("quantity", name, names)

    def _reader(self, series: Series) -> Curve:
        return Curve(series, [self._time_label()], self._summary.counts.in_days)

    def _curve(self, profiles: Profiles) -> Curve:
        return self._reader(self._series(self._subjects(profiles)))

    def _both(self, first: Profiles, second: Profiles) -> Curve:
        return self._reader(self._series(self._subjects(first).versus(self._subjects(second))))

    def _core_name(self, name: str | None) -> str:
        return self._quantities[self._quantity(name)]

    def cumulative_hazard(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The Aalen-Breslow cumulative hazard, with limits made on the log scale.

        A multiplier band is null before the first failure and after the last.

        Args:
            profiles: Covariate values, with the stratum and the offset if there are any.
            at: The times, by default every failure time.
            **options: See ``Inference`` and ``Multipliers``.
        """
        return self._curve(profiles).table(self._core_name("cumulative_hazard"), at, options)

    def difference(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Multipliers],
    ) -> pl.DataFrame:
        """One profile's curve minus another's, in the same stratum or in different ones.

        ``at_risk`` is the smaller of the two counts, and the band has constant width.

        Args:
            first: One profile.
            second: The profile that is subtracted.
            at: The times.
            quantity: The name of the method that gives the curves. By default it is
                ``"survival"``, or for recurrent events ``"mean"``.
            **options: See ``Inference`` and ``Multipliers``.
        """
        return self._both(first, second).table(self._core_name(quantity), at, options, "difference")

    def ratio(
        self,
        first: Profiles,
        second: Profiles,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """One profile's curve over another's. The arguments are those of ``difference``."""
        return self._both(first, second).table(self._core_name(quantity), at, options, "ratio")

    def standardize(
        self,
        settings: Profiles = None,
        at: Times = None,
        *,
        over: Profiles = None,
        contrast: Literal["difference", "ratio"] | None = None,
        quantity: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The mean curve over the fitted rows, had each of them the values of a setting.

        The errors allow for the fit and for the sample of covariates. ``at_risk`` is the smallest
        count among the strata that enter the mean.

        Args:
            settings: The columns to set, such as ``{"trt": [0, 1]}``. They lead the result.
            at: The times, by default every failure time.
            over: Other rows to average over. They count equally and are taken as fixed, so the
                errors allow for the fit alone.
            contrast: Compares each later setting with the first.
            quantity: As in ``difference``.
            **options: See ``Inference``.
        """
        means = Standardizer(self._model, self._parts, self._cohort, self._subjects, self._reader)
        return means.table(self._core_name(quantity), settings, at, over, contrast, options)

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        quantity: str | None = None,
        between: tuple[float, float] | None = None,
        draws: int = 1000,
        seed: int | None = None,
        start: Times = None,
    ) -> pl.DataFrame:
        """The supremum test that two curves are equal (Spiekerman and Lin, section 4).

        The row holds the largest distance as ``statistic``, its ``p_value``, and the range.

        Args:
            first: One profile.
            second: Another, often the same covariates in another stratum.
            quantity: The scale of the distance, as in ``difference``.
            between: The range of times. By default it runs from the origin to the earlier of the
                two curves' last failures.
            draws: The number of multiplier draws.
            seed: Fixes the draws.
            start: Makes both curves conditional on being free of the outcome then.
        """
        options = {"draws": draws, "seed": seed, "start": start}
        return self._both(first, second).equality_test(self._core_name(quantity), between, options)

    def curve_vcov(
        self, profiles: Profiles, at: Times, *, quantity: str | None = None, start: Times = None
    ) -> Floats:
        """The robust covariance between times, profiles and strata.

        Rows and columns follow the rows of the curve's table, and are NaN for a null profile.
        ``quantity`` is as in ``difference``, and ``start`` as in ``Inference``.
        """
        return self._curve(profiles).vcov(self._core_name(quantity), at, start)

    def score_test(self, terms: Any = None) -> pl.DataFrame:
        """The robust score test that some terms, by default all, have coefficients of zero."""
        contrasts = contrast_matrix(terms, self._summary, None, False)[:, self._summary.kept]
        if not (np.isin(contrasts, (0, 1)).all() and (contrasts.sum(axis=1) == 1).all()):
            raise InputError(
                "A score test takes the names of estimated terms; use wald_test for contrasts."
            )
        return test_table([self._model.score_test(contrasts.argmax(axis=1).tolist())])

    def proportionality_test(
        self, trend: Literal["rank", "log", "identity"] = "rank"
    ) -> pl.DataFrame:
        """Cluster-robust tests of proportional hazards, for each term and then for all.

        Each is the score test for adding ``term × trend(t)``. It is null where the model already
        holds that product.

        Args:
            trend: The rank of the time among the failures, its logarithm, or the time itself.
        """
        tests = self._model.proportionality_tests(
            choice("trend", trend, ("rank", "log", "identity"))
        )
        return test_table([test for _, test in tests], term=[name for name, _ in tests])

    def residuals(self, kind: Residual = "martingale") -> pl.DataFrame:
        """Residuals, one row for each input row, and null for a row that took no part.

        There is one column for each term, or the one column ``martingale``. Schoenfeld residuals
        are null for censored rows. As in R, only ``dfbeta`` includes the row's weight. Scaled
        Schoenfeld residuals are scaled by the total weight of the failures, and not, as in R, by
        their number, so that they do not depend on the unit of the weights.
        """
        values = self._model.residuals(choice("kind", kind, RESIDUALS))
        names = [kind] if kind == "martingale" else [term for _, term in self._summary.labels]
        if not names:
            raise InputError(f"A model with no covariates has no {kind} residuals.")
        kept = [0] if kind == "martingale" else self._summary.kept
        columns = dict.fromkeys(names, np.full(len(values), np.nan))
        columns |= {names[k]: column for k, column in zip(kept, values.T, strict=True)}
        return pl.DataFrame(aligned(columns, self._summary.counts.present()))

    def plot_residuals(
        self,
        kind: Residual = "scaled-schoenfeld",
        term: str | None = None,
        *,
        against: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot residuals with a smoother. A trend in the default plot is a changing coefficient.

        Args:
            kind: The kind of residual.
            term: Whose residuals, by default the first term's.
            against: One number for each input row, such as ``data["age"]``; by default the time.
            ax: The matplotlib axes to draw on.
        """
        table = self.residuals(kind)
        if term is not None and term not in table.columns:
            raise unknown("term", term, table.columns)
        term, time = term or table.columns[0], np.full(len(table), np.nan)
        time[self._summary.counts.present()] = self._time
        name, x = (
            (self._time_label(), time) if against is None else read_variable(against, len(table))
        )
        label = f"{kind.replace('-', ' ').capitalize().replace('sch', 'Sch')} residual"
        label += "" if kind == "martingale" else f" of {term}"
        level = self.coef[table.columns.index(term)] if kind == "scaled-schoenfeld" else 0.0
        return residual_plot(x, {"Smoothed": table[term].to_numpy()}, (name, label), ax, level)

    def plot_curves(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        quantity: str | None = None,
        ax: Axes | None = None,
        **options: Unpack[Multipliers],
    ) -> Axes:
        """Plot each profile's curve with its limits, and with ``band=True`` its band.

        ``quantity`` is as in ``difference``, and ``ax`` is the matplotlib axes to draw on.
        """
        name = self._quantity(quantity)
        return self._curve(profiles).plot(self._quantities[name], NAMES[name], at, options, ax)

    def _time_label(self) -> str:
        return self._summary.counts.time_label(self._parts[0].name)


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(OneOutcomeFit):
    """The result of ``cox``."""

    _quantities: ClassVar = {
        "survival": "breslow-survival",
        "cumulative_hazard": "cumulative-hazard",
    }

    def survival(
        self, profiles: Profiles = None, at: Times = None, **options: Unpack[Multipliers]
    ) -> pl.DataFrame:
        """The survival function ``exp(-Λ)``. The arguments are those of ``cumulative_hazard``."""
        return self._curve(profiles).table(self._core_name("survival"), at, options)
