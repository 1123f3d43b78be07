"""The result of a hazard model with one outcome."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias, Unpack

import numpy as np
import polars as pl

from cohazard._assumptions import warn_of_stretches
from cohazard._checks import choice, seed_or_random, unknown, whole
from cohazard._curves import Estimates, Inference, Request, aligned
from cohazard._hazards.fit import HazardFit
from cohazard._hazards.subjects import Axis, Subjects, read_subjects
from cohazard._hypotheses import contrast_matrix, test_table
from cohazard._intake.points import per_axis, read_points
from cohazard._plots.curves import NAMES, gaps_allowed, step_curves, thinned
from cohazard._plots.residuals import read_variable, residual_plot
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError

Residual: TypeAlias = Literal["martingale", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"]
RESIDUALS = ("martingale", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld")


class Multipliers(Inference, total=False):
    """What the curves of one outcome take, beyond the arguments of ``Inference``.

    Without a bootstrap, their errors are those of Spiekerman and Lin's section 2.5, and their
    bands those of section 2.6.

    Attributes:
        kind: ``"robust"`` (the default), or ``"naive"`` for errors and bands that ignore clusters.
        shape: The band's weight: ``"hall-wellner"`` (the default) or ``"equal-precision"``.
        draws: The number of multiplier draws for the band, 1,000 by default.
        seed: Fixes the draws.
    """

    kind: Literal["robust", "naive"]
    shape: Literal["hall-wellner", "equal-precision"]
    draws: int
    seed: int | None


def _draws(draws: object, seed: object) -> tuple[int, int]:
    return whole("draws", draws, 20, 10**7), seed_or_random(seed)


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

    def _failure_times(self, subjects: Subjects) -> Floats:
        if not subjects.exposures:
            raise InputError("No profile can be predicted for; give times in at.")
        times = self._model.failure_times(subjects.exposures)
        if len(times) == 0:
            raise InputError("There is no failure in these profiles' strata; give times in at.")
        return times[: np.searchsorted(times, subjects.ends[0], side="right")]

    def _curve(
        self,
        name: str | None,
        subjects: Subjects,
        at: Times,
        given: Mapping[str, Any],
        difference: bool = False,
    ) -> pl.DataFrame:
        method = {key: given[key] for key in given.keys() & {"kind", "shape", "draws", "seed"}}
        options = {key: given[key] for key in given.keys() - method.keys()}
        if method and options.get("bootstrap") is not None:
            raise InputError(f"{min(method)}= is for errors without a bootstrap; drop one of them.")
        if (idle := method.keys() - {"kind"}) and not options.get("band"):
            raise InputError(f"{min(idle)}= needs band=True.")
        if difference and "shape" in method:
            raise InputError("The band for a difference has constant width; drop shape=.")
        kind = choice("kind", method.get("kind", "robust"), ("robust", "naive"))
        shape = choice(
            "shape", method.get("shape", "hall-wellner"), ("hall-wellner", "equal-precision")
        )
        draws = _draws(method.get("draws", 1000), method.get("seed"))

        def analytic(request: Request) -> Callable[[], Estimates]:
            return lambda: self._model.curves(
                subjects.exposures, request, (request.level, kind, shape), draws
            )

        at = self._failure_times(subjects) if at is None else at
        quantity = self._quantities[self._quantity(name)]
        surfaces = self._surfaces(subjects, analytic, robust=kind == "robust")
        return surfaces.table(quantity, at, options, difference)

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
        return self._curve("cumulative_hazard", self._subjects(profiles), at, options)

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
        both = self._subjects(first).versus(self._subjects(second))
        return self._curve(quantity, both, at, options, difference=True)

    def equality_test(
        self,
        first: Profiles,
        second: Profiles,
        *,
        quantity: str | None = None,
        between: tuple[float, float] | None = None,
        draws: int = 1000,
        seed: int | None = None,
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
        """
        both = self._subjects(first).versus(self._subjects(second))
        in_days = self._summary.counts.in_days
        start, end = (0.0, None) if between is None else per_axis(between, 2, "between", in_days)
        name = self._quantities[self._quantity(quantity)]
        row = self._model.equality_test(both.exposures, name, (start, end), _draws(draws, seed))
        both.check_covers(np.array([[row[2]]]))
        warn_of_stretches(self._model.thin_stretches(both.exposures), np.array([[row[2]]]))
        return pl.DataFrame([{"statistic": row[0], "p_value": row[1], "from": start, "to": row[2]}])

    def curve_vcov(self, profiles: Profiles, at: Times, *, quantity: str | None = None) -> Floats:
        """The robust covariance between times, profiles and strata.

        Rows and columns follow the rows of the curve's table, and are NaN for a null profile.
        ``quantity`` is as in ``difference``.
        """
        subjects, points = (
            self._subjects(profiles),
            read_points(at, 1, self._summary.counts.in_days),
        )
        name = self._quantities[self._quantity(quantity)]
        known = np.repeat(subjects.complete, len(points))
        subjects.check_covers(points)
        if not known.any():
            raise InputError("Every profile has a missing value.")
        warn_of_stretches(self._model.thin_stretches(subjects.exposures), points)
        found = self._model.curve_covariance(subjects.exposures, name, points)
        covariance = np.full((len(known), len(known)), np.nan)
        covariance[np.ix_(known, known)] = found
        return covariance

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
        subjects, name = self._subjects(profiles), self._quantity(quantity)
        at = thinned(self._failure_times(subjects)) if at is None else at
        with gaps_allowed():
            table = self._curve(name, subjects, at, options)
        names = self._time_label(), NAMES[name]
        return step_curves(table, subjects.labels(), names, options.get("level", 0.95), ax)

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
        return self._curve("survival", self._subjects(profiles), at, options)
