"""The result of a Lehmann model."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, choice, confidence, some
from cohazard._curves.long_form import aligned, long_table, profile_keys, with_profiles
from cohazard._intake.points import read_points, time_columns
from cohazard._models.linear import LinearFit
from cohazard._models.profiles import matrices_at
from cohazard._plots.pseudo import pseudo_plot
from cohazard._plots.residuals import read_variable, residual_plot
from cohazard._plots.style import Axes
from cohazard._types import Floats, Profiles, Times
from cohazard.errors import InputError


def point_names(points: Floats) -> list[str]:
    return [f"({first:.12g}, {second:.12g})" for first, second in points]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LehmannFit(LinearFit):
    """The result of ``lehmann``.

    The model holds at its fitted points only. In the methods that predict, ``profiles`` is a
    mapping for one profile or a frame for many, and ``at`` picks some of those points, by default
    all. Intervals come from ``vcov()`` by the delta method.
    """

    _model: _core.LehmannFit
    _outcomes: list[str]
    _link: str

    @property
    def points(self) -> pl.DataFrame:
        """The fitted points; for the generalized model, with each one's mean ratio and link."""
        columns: dict[str, Any] = time_columns(self._model.points())
        if links := self._model.dependence_links():
            columns["mean_ratio"] = [mean for mean, _ in links]
            columns["dependence_link"] = ["positive" if sign else "negative" for _, sign in links]
        return pl.DataFrame(columns)

    def _choose(self, fitted: Floats, at: Times) -> list[int]:
        """The first of the fitted points that matches each point asked."""
        asked = np.unique(fitted, axis=0) if at is None and fitted.shape[1] == 1 else fitted
        asked = (
            asked if at is None else read_points(at, fitted.shape[1], self._summary.counts.in_days)
        )
        near = np.isclose(asked[:, None], fitted, rtol=_core.TIE_TOLERANCE, atol=0)
        same = np.asarray(near.all(axis=2))
        if not same.any(axis=1).all():
            raise InputError(
                f"The model was fitted at {some(fitted.tolist(), 12)} only; "
                "fit it again with the other points in at."
            )
        return [int(row) for row in same.argmax(axis=1)]

    def _predict(
        self,
        quantity: str,
        profiles: Profiles,
        at: Times,
        level: float,
        axis: int | None = None,
        average: tuple[str, str] | None = None,
    ) -> pl.DataFrame:
        fitted = self._model.points()[:, [0, 1] if axis is None else [axis]]
        chosen = self._choose(fitted, at)
        matrices, complete, describe = matrices_at(self._parts, profiles)
        names = ["at_risk", "estimate", "std_error", "conf_low", "conf_high"]
        values = {
            name: np.empty(0, np.int64 if name == "at_risk" else np.float64) for name in names
        }
        if count := int(complete.sum()):
            found = self._model.predict(quantity, matrices, confidence(level), average)
            values = {name: found[name].reshape(count, -1)[:, chosen].ravel() for name in names}
            empty, undefined = values["at_risk"] == 0, np.isnan(values["estimate"])
            announce(_core.empty_notices(fitted[chosen], empty.tolist(), undefined.tolist()))
        return with_profiles(
            long_table(profile_keys(complete), complete, fitted[chosen], values), describe
        )

    def survival(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        part: str | None = None,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The joint survival probability, or with an outcome's name as ``part`` its margin.

        The simple model's margins share its slopes. Their intercepts are estimated afterwards,
        unless points such as ``(12, 0)`` are among those fitted.
        """
        if part is None:
            return self._predict("survival", profiles, at, level)
        axis = self._outcomes.index(choice("part", part, self._outcomes))
        quantity = ("first-margin", "second-margin")[axis]
        return self._predict(quantity, profiles, at, level, axis)

    def dependence_ratio(
        self, profiles: Profiles = None, at: Times = None, *, level: float = 0.95
    ) -> pl.DataFrame:
        """The joint survival over the product of its margins, ``S / (S1 S2)``."""
        return self._predict("dependence-ratio", profiles, at, level)

    def cross_ratio(
        self,
        profiles: Profiles = None,
        at: Times = None,
        *,
        local: bool = False,
        weight: Literal["hazards", "survival"] = "hazards",
        mean: Literal["arithmetic", "geometric", "harmonic"] = "arithmetic",
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The covariate-adjusted cross ratio of section 3.4, where the points form a grid.

        Hazards are taken as constant within each cell of the grid.

        Args:
            profiles: Covariate values.
            at: Some of the fitted points, by default all.
            local: Gives the ratio in the cell that ends at each point, in place of the average from
                the origin.
            weight: The average's weight. ``"hazards"`` is the product of the single failure
                hazards, as in (6). ``"survival"`` multiplies that by the joint survival, as
                Prentice and Zhao do, and so is comparable with ``cross_ratio`` of ``joint_cox``.
            mean: Whether the ratio itself is averaged, or its logarithm, or its reciprocal. The
                result is a ratio in each case.
            level: The confidence level.
        """
        choice("weight", weight, ("hazards", "survival"))
        choice("mean", mean, ("arithmetic", "geometric", "harmonic"))
        if not local:
            return self._predict("cross-ratio", profiles, at, level, average=(weight, mean))
        if (weight, mean) != ("hazards", "arithmetic"):
            raise InputError("weight= and mean= are for the average; drop them, or local=True.")
        return self._predict("local-cross-ratio", profiles, at, level)

    def validity(self) -> pl.DataFrame:
        """The conditions of the paper's Proposition 4 or 5, over the observed covariates.

        ``share`` is the share of rows at which each holds. Either of the first two is sufficient
        for a proper survival function, and neither is necessary. The third row looks at the fitted
        values themselves.
        """
        simple, shares = len(self._parts) == 1, self._model.validity()
        below = "gamma'Z <= min(alpha'Z, beta'Z)"
        first, second = (
            ("a0 >= 0", "b'Z >= 0") if simple else (f"a0 >= 0, {below}", f"0 <= {below}")
        )
        checks = [f"Proposition {4 if simple else 5} ({k})" for k in (1, 2)] + ["Fitted points"]
        columns = {"check": checks, "condition": [first, second, "no negative probability"]}
        return pl.DataFrame(columns | {"share": shares, "holds": [share == 1 for share in shares]})

    def residuals(self, kind: Literal["pearson", "raw"] = "pearson") -> pl.DataFrame:
        """Pseudo-residuals, one row for each input row and one column for each point."""
        values = self._model.residuals(choice("kind", kind, ("pearson", "raw")) == "pearson")
        columns = dict(zip(point_names(self._model.points()), values.T, strict=True))
        return pl.DataFrame(aligned(columns, self._summary.counts.present()))

    def plot_residuals(
        self,
        kind: Literal["pearson", "raw"] = "pearson",
        *,
        against: Any,
        at: Times = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot pseudo-residuals with a smoother for each point. A trend shows a lack of fit.

        Args:
            kind: The kind of residual.
            against: One number for each input row, such as ``data["age"]``.
            at: Some of the fitted points, by default all.
            ax: The matplotlib axes to draw on.
        """
        table = self.residuals(kind)
        name, x = read_variable(against, len(table))
        chosen = [table.to_series(k) for k in self._choose(self._model.points(), at)]
        series = {each.name: each.to_numpy() for each in chosen}
        names = name, f"{kind.title()} pseudo-residual"
        return residual_plot(x, series, names, ax, 0, self._clusters_by_input_row())

    def plot_pseudo(self, *, against: Any, at: Times = None, ax: Axes | None = None) -> Axes:
        """Draw the simple model's pseudo-scatterplot (section 4.5), on the scale of its link.

        A pseudo-observation may lie outside (0, 1), where the link has no value. So the points are
        the means of groups of subjects with like values of ``against``, and the lines are the means
        of the same subjects' fitted values. They should agree, and be parallel between the fitted
        points.

        Args:
            against: One number for each input row, such as ``data["age"]``.
            at: Some of the fitted points, by default all.
            ax: The matplotlib axes to draw on.
        """
        if len(self._parts) > 1:
            raise InputError("The generalized model has no single link; use plot_residuals.")
        points, present = self._model.points(), self._summary.counts.present()
        (name, x), fitted = read_variable(against, len(present)), self._model.fitted_values()
        observed, names = fitted + self._model.residuals(False), point_names(points)
        series = {names[k]: (observed[:, k], fitted[:, k]) for k in self._choose(points, at)}
        return pseudo_plot(x[present], series, name, self._link, ax)
