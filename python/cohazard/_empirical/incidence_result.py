"""The joint incidence of a pair, and what twin studies make of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Unpack

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, choice, whole
from cohazard._curves import Inference, reads
from cohazard._curves.groups import Only
from cohazard._curves.long_form import keyed, stacked
from cohazard._curves.surface import OF_CAUSES
from cohazard._empirical.surfaces import GroupSurfaces
from cohazard._empirical.zygosity import Twins, apart_from, members_of, zygosity_columns
from cohazard._intake.points import read_points, read_times
from cohazard._plots.curves import gaps_allowed, step_curves
from cohazard._plots.panels import panels
from cohazard._plots.style import Axes
from cohazard._publication.frame import PaperTable
from cohazard._publication.twins import cells, twin_table
from cohazard._types import Floats, Times
from cohazard.errors import InputError

Model = Literal["ACE", "AE", "ADE"]
_SOURCES = {
    "A": "additive genes",
    "C": "common environment",
    "D": "dominance",
    "E": "unique environment",
}
_IN_ONE_PANEL = 4


@reads(quantity="incidence")
class JointIncidence(GroupSurfaces):
    """The result of ``joint_incidence``.

    Its methods return one row for each group and point, with errors. In the first three,
    ``at`` is a list of pairs of times, and in the others a list of ages. The other arguments are
    those of ``Inference``. A ``quantity`` is the name of one of the first four methods. With
    ``exchangeable``, ``at_risk`` counts a pair in both orders.
    """

    _quantities: ClassVar[Sequence[str]] = (
        *OF_CAUSES,
        "tetrachoric",
        "survival",
        "cumulative_hazard",
    )

    def incidence(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The chance that each member has failed of its cause by its time."""
        return self._table(None, "incidence", at, options)

    def casewise(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The casewise concordance: the second member's risk, if the first has failed of its cause.

        It is ``incidence`` over the first member's own cumulative incidence.
        """
        return self._table(None, "casewise", at, options)

    def risk_ratio(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The relative recurrence risk: ``incidence`` over its value under independence."""
        return self._table(None, "risk_ratio", at, options)

    def tetrachoric(self, at: Times, **options: Unpack[Inference]) -> pl.DataFrame:
        """The correlation of the members' liabilities to having had the cause by each age.

        It is that of the two normal variables whose thresholds give ``risk`` and ``incidence``. It
        is null with no concordant or no discordant pairs, or once censoring leaves under ten pairs
        at risk.
        """
        return self._table(None, "tetrachoric", at, options)

    def risk(self, at: Times, *, member: int = 1, **options: Unpack[Inference]) -> pl.DataFrame:
        """The cumulative incidence of the first or the second ``member`` alone, by each age."""
        side = ("first", "second")[whole("member", member, 1, 2) - 1]
        return _by_age(self._surface({}).table(f"{side}-incidence", self._diagonal(at), options))

    def _diagonal(self, at: Times) -> Floats:
        """Each age on both axes."""
        given = read_times([] if at is None else at, "at", self._counts.in_days)
        if given.shape[1:] == (2,) and (given[:, 0] == given[:, 1]).all():
            return given
        return np.tile(read_points(given, 1, False), 2)

    def _table(
        self,
        who: Any,
        quantity: str | None,
        at: Times,
        options: Mapping[str, Any],
        contrast: str | None = None,
    ) -> pl.DataFrame:
        if quantity != "tetrachoric":
            return super()._table(who, quantity, at, options, contrast)
        return _by_age(super()._table(who, quantity, self._diagonal(at), options, contrast))

    def curve_vcov(
        self, at: Times, *, quantity: str | None = None, start: Times = None, **selectors: Any
    ) -> Floats:
        """The robust covariance between the rows of the table that ``quantity`` names."""
        at = self._diagonal(at) if quantity == "tetrachoric" else at
        return self._vcov(None, quantity, at, start, selectors)

    @property
    def _pairs(self) -> _core.JointSurvival:
        assert isinstance(self._model, _core.JointSurvival)
        return self._model

    def _twins(self, identical: Any, fraternal: Any, zygosity: str | None) -> Twins:
        return Twins.find(self._by, (identical, fraternal), zygosity, self._tally["rows"])

    def _shares(
        self, twins: Twins, at: Times, model: str, options: Mapping[str, Any]
    ) -> pl.DataFrame:
        if other := options.keys() - {"level", "start", "band", "draws", "seed"}:
            raise InputError(f"Heritability has analytic limits, and takes no {min(other)}=.")
        request = self._surface({}).request("tetrachoric", self._diagonal(at), options)
        ages, parts = request.at[:, 0], [*choice("model", model, ("ACE", "AE", "ADE"))]
        rows = {"time": np.repeat(ages, len(parts)), "component": parts * len(ages)}
        tables = []
        for title, groups in zip(twins.titles(), twins.groups.values(), strict=True):
            found = self._pairs.heritability(groups, model, request)
            where = f"For {title}: " * bool(title)
            announce(each._replace(message=where + each.message) for each in found.notices)
            tables.append(
                keyed({}, rows | found.columns | {"bounded": np.repeat(found.bounded, len(parts))})
            )
        return keyed(twins.keys(len(tables[0])), stacked(tables).to_dict())

    def heritability(
        self,
        at: Times,
        *,
        identical: Any = None,
        fraternal: Any = None,
        model: Model = "ACE",
        zygosity: str | None = None,
        **options: Unpack[Inference],
    ) -> pl.DataFrame:
        """The shares of the variance of liability, with a row for each age and ``component``.

        The liability is that of having had the disease by that age, in a world with death. Shares
        lie between 0 and 1, and so do their limits. ``bounded`` marks the ages at which one would
        have been negative, and the others were fitted again by weighted least squares. Further
        ``by`` columns give a result for each of their values.

        Args:
            at: The ages.
            identical: The label of identical twins in a ``by`` column. ``MZ`` needs no naming.
            fraternal: That of fraternal twins, by default ``DZ``. Pairs with any other label are
                left out, with a warning that counts them.
            model: The sources: additive genes (A), common environment (C) or dominance (D), and
                unique environment (E).
            zygosity: The column, if several hold those two labels.
            **options: ``level``, ``start``, and ``band`` with its ``draws`` and ``seed``. A band
                holds at all the ages asked at once.
        """
        return self._shares(self._twins(identical, fraternal, zygosity), at, model, options)

    def margin_test(
        self,
        at: Times = None,
        *,
        identical: Any = None,
        fraternal: Any = None,
        zygosity: str | None = None,
    ) -> pl.DataFrame:
        """The Wald test that identical and fraternal twins have the same risk at some ages.

        By default those are the ages by which 30, 60 and 90% of the cases have happened. Each kind
        has its own risk here, even if margins are pooled. See ``heritability`` for the rest.
        """
        twins = self._twins(identical, fraternal, zygosity)
        ages = None if at is None else self._diagonal(at)[:, 0].tolist()
        tests = [self._pairs.margin_test(own, ages, self._start) for own in twins.groups.values()]
        announce(notice for test in tests for notice in test.notices)
        names = ("statistic", "df", "p_value", "ages")
        return keyed(twins.keys(1), {n: [getattr(test, n) for test in tests] for n in names})

    def table(
        self,
        at: Times,
        *,
        identical: Any = None,
        fraternal: Any = None,
        model: Model = "ACE",
        zygosity: str | None = None,
        level: float = 0.95,
        digits: int = 2,
    ) -> PaperTable:
        """A twin paper's table of pairs, risk, concordance and correlation, by group and age.

        The counts are of pairs with both members in the data. If the groups are kinds of twins, as
        ``heritability`` finds them, the components stand in the rows of the identical ones. The
        risk has one more than ``digits`` decimals.
        """
        points, groups, digits = self._diagonal(at), self._groups(), whole("digits", digits, 0, 12)
        ages, options = points[:, 0].tolist(), Inference(level=level)
        estimates = {
            "risk": cells(self.risk(points, **options), digits + 1),
            "casewise concordance": cells(self.casewise(points, **options), digits),
            "tetrachoric correlation": cells(self.tetrachoric(points, **options), digits),
        }
        if (identical, fraternal, zygosity) != (None,) * 3 or zygosity_columns(self._by):
            twins = self._twins(identical, fraternal, zygosity)
            shares = np.reshape(
                cells(self._shares(twins, points, model, options), digits),
                (-1, len(ages), len(model)),
            )
            spread = np.full((len(groups), *shares.shape[1:]), "", dtype=object)
            spread[[own[0] for own in twins.groups.values()]] = shares
            estimates |= {name: spread[..., k].ravel().tolist() for k, name in enumerate(model)}
        counts = [
            row for group in groups for row in self._pairs.concordant(group, ages, self._start)
        ]
        keys = self._by.keys(np.repeat(groups, len(ages)).tolist()) if self._by else {}
        return twin_table(keys, ages, counts, estimates, level)

    def plot_concordance(
        self,
        *,
        quantity: str = "incidence",
        until: Times = None,
        ax: Axes | Sequence[Axes] | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot each group's ``quantity`` at ``(t, t)`` against ``t``, beside its yardsticks.

        The joint incidence lies between the marginal incidence, if the members always agree, and
        the square of that, if they are independent. The casewise concordance equals the marginal
        incidence under independence. Over four groups from several ``by`` columns are drawn in
        panels, unless ``ax`` is one set of axes. The first panel is returned.
        """
        by, is_single = self._by, ax is not None and np.ndim(np.array(ax, dtype=object)) == 0
        if (
            by is None
            or len(by.levels) == 1
            or is_single
            or (ax is None and by.count <= _IN_ONE_PANEL)
        ):
            return panels(
                [""], lambda _, on: self._surface({}).diagonal(quantity, until, on, options), ax
            )
        column = [*zygosity_columns(by), by.levels[-1].name][0]
        strata, inner = apart_from(by, column), by.keys(self._groups())[column]

        def draw(stratum: int, on: Axes) -> None:
            groups = members_of(strata)[stratum]
            surface = self._reader(Only(groups), quantity, {})
            series = replace(surface.series, labels=lambda: [str(inner[k]) for k in groups])
            replace(surface, series=series).diagonal(quantity, until, on, options)

        return panels([*map(strata.describe, range(strata.count))], draw, ax)

    def plot_heritability(
        self,
        at: Times = None,
        *,
        identical: Any = None,
        fraternal: Any = None,
        model: Model = "ACE",
        zygosity: str | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        **options: Unpack[Inference],
    ) -> Axes:
        """Plot the components of ``heritability`` against age, in a panel for each further group.

        By default the ages run from when each kind has ten concordant pairs to the end of the data.
        ``ax`` holds axes for each panel, and the first is returned.
        """
        twins, surface = self._twins(identical, fraternal, zygosity), self._surface({})
        strata = [*twins.groups.items()]
        names = surface.diagonal_label(), "Share of the variance of liability"

        def draw(index: int, on: Axes) -> None:
            own = replace(twins, groups=dict(strata[index : index + 1]))
            ages = self._informative_ages(strata[index][1]) if at is None else at
            with gaps_allowed():
                table = self._shares(own, ages, model, options)
            by_part = table[np.argsort(np.arange(len(table)) % len(model), kind="stable")]
            by_part = by_part.with_columns(at_risk=1)
            labels = [f"{part}: {_SOURCES[part]}" for part in model]
            step_curves(by_part, labels, names, options.get("level", 0.95), on, steps=False)
            on.set_ylim(-0.02, 1.02)

        return panels(twins.titles(), draw, ax)

    def _informative_ages(self, groups: Sequence[int]) -> Floats:
        ages = np.linspace(self._start or 0, min(self._horizons.values()), 101)[1:].tolist()
        counts = [self._pairs.concordant(group, ages, self._start) for group in groups]
        enough = np.flatnonzero(np.array(counts)[..., 1].min(axis=0) >= 10)
        return np.linspace(ages[enough[0] if len(enough) else 50], ages[-1], 20)


def _by_age(table: pl.DataFrame) -> pl.DataFrame:
    columns = table.to_dict()
    keys = {name: columns.pop(name) for name in table.columns[: table.columns.index("time_1")]}
    return keyed(
        keys,
        {"time": columns.pop("time_1")}
        | {name: own for name, own in columns.items() if name != "time_2"},
    )
