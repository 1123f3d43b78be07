"""The result of ``rates``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cohazard import _core
from cohazard._checks import announce, confidence, flag, whole
from cohazard._curves.long_form import keyed, under_causes
from cohazard._intake import Counts, Labels, encode, one_cause
from cohazard._intake.causes import each_cause
from cohazard._intake.labels import group_heading, group_of
from cohazard._plots.forest import forest
from cohazard._plots.style import Axes
from cohazard._publication.frame import PaperTable
from cohazard._publication.layout import side_by_side
from cohazard._publication.lines import TOTAL, Labeller, Line, Listing, Renaming
from cohazard._report import Report, Reported, Section, describe_rows, figure
from cohazard._types import Mask
from cohazard.errors import InputError

MOST_SHOWN = 40


def _word(value: object) -> str:
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rates(Reported):
    """The result of ``rates``.

    A group is named by a value of the ``by`` column, or by a tuple if there are several. With
    ``States``, the state is the last of those columns, and ``cause`` is the state that is entered.
    """

    _model: _core.RateFit
    _by: Labels | None
    _causes: Labels | None
    _moves: Mask | None
    """With states, by group and cause: whether anyone makes that move."""
    _counts: Counts
    _per: float
    _role: str
    """That of the population's table, if there is one."""
    _notes: Sequence[str]

    @property
    def _measure(self) -> str:
        rate = f"{'standardised ' * bool(self._role)}rate per {self._per:,.12g}"
        return "SIR" if self._role == "reference" else rate

    def _numbers(self, model: _core.RateFit, level: float) -> dict[str, Any]:
        """By group, and within it by cause."""
        sums = model.sums()
        if np.array_equal(sums["events"], sums["events"].round().clip(max=2.0**53)):
            sums["events"] = sums["events"].astype(np.int64)
        shown = ["subjects", "events", "person_time", *["rate"] * bool(self._role), "expected"]
        return {name: sums[name] for name in shown if name in sums} | model.estimates(
            confidence(level)
        )

    def tidy(self, level: float = 0.95) -> pl.DataFrame:
        """One row for each group and cause: ``events``, ``person_time``, and the estimate.

        That is the rate per ``per``, or with ``reference`` the ratio of ``events`` to ``expected``.
        With either kind of standardisation, ``rate`` is the crude rate. Given ``subject``,
        ``subjects`` counts those who pass through the group.
        """
        numbers = self._numbers(self._model, level)
        width = self._causes.count if self._causes else 1
        groups, causes = np.divmod(np.arange(len(numbers["events"])), width)
        keys = self._by.keys(groups.tolist()) if self._by else {}
        table = keyed(keys, (self._causes.keys(causes.tolist()) if self._causes else {}) | numbers)
        return table if self._moves is None else table[np.flatnonzero(self._moves)]

    def _compare(self, kind: str, pair: tuple[Any, Any], cause: Any, level: float) -> pl.DataFrame:
        groups = [group_of(self._by, label) for label in pair]
        if self._causes is None and cause is not None:
            raise InputError("The outcome has no competing causes; drop cause=.")
        tables = {}
        for k in each_cause(self._causes, cause) if self._causes else [0]:
            if self._moves is None or cause is not None or self._moves[groups, k].all():
                numbers, notices = self._model.compare(
                    kind == "ratio", groups, k, confidence(level)
                )
                announce(notices)
                tables[k] = keyed({}, numbers)
        if not tables:
            raise InputError("The two states lead to no state in common.")
        return (
            under_causes(tables, self._causes)
            if self._causes and cause is None
            else tables.popitem()[1]
        )

    def ratio(
        self, first: Any, second: Any, *, cause: Any = None, level: float = 0.95
    ) -> pl.DataFrame:
        """The group ``first`` over the group ``second``, for one cause or for each.

        For Poisson counts the limits and ``p_value`` are exact, as in R's ``poisson.test``. For
        robust or directly standardised rates they are normal on the log scale.
        """
        return self._compare("ratio", (first, second), cause, level)

    def difference(
        self, first: Any, second: Any, *, cause: Any = None, level: float = 0.95
    ) -> pl.DataFrame:
        """The group ``first`` minus the group ``second``, with normal limits."""
        return self._compare("difference", (first, second), cause, level)

    def _lines(self, levels: Sequence[pl.Series], cause: int, level: float) -> Iterator[Line]:
        """Those of the groups that some of the ``by`` columns make. With none it is the total."""
        count, width = self._by.count if self._by else 1, self._causes.count if self._causes else 1
        merged = encode(levels or [pl.Series([0] * count)])
        # The groups come in their order, which that of a merged level's first group keeps.
        first = np.unique(merged.codes, return_index=True)[1]
        same = merged.count == count and (merged.codes == np.arange(count)).all()
        rows = keyed({}, self._numbers(self._model if same else self._model.merged(merged), level))
        names = tuple(each.name for each in levels) or (TOTAL,)
        yield from [Line(names)] * bool(levels)
        for group in np.argsort(first).tolist() if len(levels) > 1 else range(merged.count):
            row = rows.row(group * width + cause, named=True)
            words = [_word(series[int(first[group])]) for series in levels]
            if self._moves is None or self._moves[merged.codes == group, cause].any():
                line = Line(names, tuple(words), units=row.get("subjects"), time=row["person_time"])
                yield replace(line.with_numbers(row), events=round(row["events"]))

    def _listings(
        self, cause: Any, level: float, margins: bool, labeller: Labeller
    ) -> list[Listing]:
        levels, listings = self._by.levels if self._by else (), []
        each = (
            [[series] for series in levels] if flag("margins", margins) else [levels] * bool(levels)
        )
        names = self._causes.names() if self._causes else [self._counts.outcome]
        for k in (
            range(len(names))
            if cause is None or not self._causes
            else [one_cause(self._causes, cause)]
        ):
            [total], heading = self._lines((), k, level), self._counts.person_time()
            lines = [line for chosen in each for line in self._lines(chosen, k, level)]
            columns = [series.name for series in levels]
            listing = Listing(
                names[k], self._measure, lines, total, "subjects", (), columns, heading
            )
            labeller.notice(listing)
            listings.append(listing)
        labeller.check()
        return listings

    def table(
        self,
        *,
        labels: Renaming = None,
        cause: Any = None,
        margins: bool = False,
        level: float = 0.95,
        digits: int = 2,
    ) -> PaperTable:
        """A paper's Table 1: person-time, events and rates by group, with the causes side by side.

        Args:
            labels: Your words for columns, levels and causes, as in ``TableOptions``.
            cause: Confines the table to one cause.
            margins: Lists each ``by`` column by itself, in place of their combinations.
            level: The confidence level.
            digits: The decimals of an estimate.
        """
        labeller = Labeller.read(labels)
        headed = {
            labeller.part(each.part): each
            for each in self._listings(cause, level, margins, labeller)
        }
        return side_by_side(headed, labeller, level, whole("digits", digits, 0, 15), False)

    def plot(
        self,
        *,
        labels: Renaming = None,
        cause: Any = None,
        margins: bool = False,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the lines of ``table`` with their limits, on the matplotlib axes ``ax`` if given."""
        labeller = Labeller.read(labels)
        listings = [
            replace(each, lines=[each.total, *each.lines])
            for each in self._listings(cause, level, margins, labeller)
        ]
        return forest(listings, labeller, level, ax, plain=self._role != "reference")

    def _report(self) -> Report:
        table, names = self.tidy(), [level.name for level in (self._by.levels if self._by else ())]
        keys = [*names, *["cause"] * bool(self._causes)]
        rows = [
            [
                ", ".join(str(row[key]) for key in keys) or "all",
                *(f"{row[name]:,.0f}" for name in ("events", "person_time")),
                figure(row["estimate"], 3),
                f"{figure(row['conf_low'], 3)} to {figure(row['conf_high'], 3)}",
            ]
            for row in table.head(MOST_SHOWN).rows(named=True)
        ]
        more = [f"{len(table) - len(rows):,} more rows are in tidy()."] * (len(table) > len(rows))
        heading = ", ".join(keys) or group_heading(None)
        header = [heading, "events", self._counts.person_time(), self._measure, "95% interval"]
        title = "Standardised incidence ratios" if self._role == "reference" else "Rates"
        return Report(
            title, describe_rows(self._counts), header, [Section("", rows)], [*more, *self._notes]
        )
