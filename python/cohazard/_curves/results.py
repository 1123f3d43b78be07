"""What every result with curves offers. Each says only how to find the reader of its own."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar, Unpack

import polars as pl

from cohazard._checks import choice
from cohazard._curves.curve import Curve, plot_stacked
from cohazard._curves.long_form import by_cause
from cohazard._curves.request import Selection
from cohazard._curves.surface import Surface
from cohazard._intake import Labels
from cohazard._intake.causes import Position, cause_name, one_cause, selector
from cohazard._plots.curves import NAMES
from cohazard._plots.risk_rows import Tallies
from cohazard._plots.style import Axes
from cohazard._types import Floats, Times
from cohazard.errors import InputError

OF_ALL_CAUSES = ("survival", "restricted_mean")
_Result = TypeVar("_Result", bound="type[Curves]")


@dataclass(frozen=True)
class Pair:
    """Two profiles or groups that are compared."""

    first: Any
    second: Any


class Curves:
    """Curves or surfaces. ``who`` is a ``Pair``, some profiles, or ``None`` for all groups."""

    _quantities: ClassVar[Sequence[str]] = (*OF_ALL_CAUSES, "cumulative_hazard", "time_lost")
    """The methods that read them. The first is the default."""
    _selectors: ClassVar[Sequence[str]] = ()
    """The keyword arguments that choose among them."""

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Curve | Surface:
        """``chosen`` holds the selectors."""
        raise NotImplementedError

    def _competing(self) -> Labels | None:
        """The causes, if ``cause`` selects one."""
        return None

    def _choices(self, quantity: str) -> Labels | None:
        """The causes, states or transitions that each have this quantity."""
        return None if quantity in OF_ALL_CAUSES else self._competing()

    def _open_choices(self, quantity: str, options: Mapping[str, Any]) -> Labels | None:
        """The same, unless the options name one."""
        choices = self._choices(quantity)
        return choices if choices and options.get(selector(choices)) is None else None

    def _quantity(self, name: str | None, options: Mapping[str, Any]) -> str:
        name = self._quantities[0] if name is None else choice("quantity", name, self._quantities)
        if self._competing() and name in OF_ALL_CAUSES and options.get("cause") is not None:
            raise InputError(f"{name} is of all causes together; drop cause=.")
        return name

    def _readers(
        self, who: Any, quantity: str | None, options: Mapping[str, Any]
    ) -> tuple[list[Curve | Surface], str, dict[str, Any]]:
        """One reader, or one for each choice if none is named; the quantity; the other options."""
        quantity = self._quantity(quantity, options)
        chosen = [{name: options.get(name) for name in (*self._selectors, "start")}]
        if choices := self._open_choices(quantity, options):
            chosen = [chosen[0] | {selector(choices): Position(k)} for k in range(choices.count)]
        readers = [self._reader(who, quantity, each) for each in chosen]
        return readers, quantity, self._others(options)

    def _others(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name not in self._selectors}

    def _one_reader(
        self, who: Any, quantity: str | None, options: Mapping[str, Any]
    ) -> tuple[Curve | Surface, str]:
        quantity = self._quantity(quantity, options)
        if choices := self._open_choices(quantity, options):
            options = {**options, selector(choices): Position(one_cause(choices, None))}
        return self._reader(who, quantity, options), quantity

    def _table(
        self,
        who: Any,
        quantity: str | None,
        at: Times,
        options: Mapping[str, Any],
        contrast: str | None = None,
    ) -> pl.DataFrame:
        readers, quantity, others = self._readers(who, quantity, options)
        readers = [replace(each, bare=()) for each in readers] if contrast == "ratio" else readers
        tables = [reader.table(quantity, at, others, contrast) for reader in readers]
        choices = self._open_choices(quantity, options)
        return by_cause(tables, choices) if choices else tables[0]

    def _vcov(
        self, who: Any, quantity: str | None, at: Times, start: Times, options: Mapping[str, Any]
    ) -> Floats:
        reader, quantity = self._one_reader(who, quantity, {**options, "start": start})
        return reader.vcov(quantity, at, start)

    def _plot(
        self,
        who: Any,
        quantity: str | None,
        at: Times,
        options: Mapping[str, Any],
        ax: Axes | None,
        **extras: Any,
    ) -> Axes:
        """``extras`` are the keyword arguments of ``Curve.plot``."""
        readers, quantity, others = self._readers(who, quantity, options)
        first, label = readers[0], NAMES[quantity]
        if isinstance(first, Surface):
            if extras["at_risk"] is not False:
                raise InputError("A surface has no table of the numbers at risk; drop at_risk=.")
            return first.plot(quantity, at, others, ax)
        if choices := self._open_choices(quantity, options):
            extras["causes"] = _by_choice(choices, readers)
        elif choices := self._choices(quantity):
            given = options[selector(choices)]
            listed = given if isinstance(given, list | tuple) else [given]
            names = [choices.names()[one_cause(choices, each)] for each in listed]
            label += " in " if quantity == "time_in_state" else " of "
            label += " or ".join(cause_name(name, selector(choices)) for name in names)
        return first.plot(quantity, label, at, others, ax, **extras)

    def _stacked(
        self,
        who: Any,
        options: Mapping[str, Any],
        at_risk: Times,
        ax: Axes | None,
        tallies: Tallies | None = None,
    ) -> Axes:
        """The main quantity of every choice, one upon another."""
        readers, quantity, others = self._readers(who, None, options)
        curves: Any = _by_choice(self._choices(quantity), readers)
        return plot_stacked(curves, quantity, others, at_risk, ax, tallies)

    def difference(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Selection],
    ) -> pl.DataFrame:
        """One curve or surface minus another.

        ``at_risk`` is the smaller of the two counts, and the band has constant width.

        Args:
            first: One profile of a regression. Otherwise a group: a value of the ``by`` column, or
                a tuple if there are several.
            second: The profile or the group that is subtracted.
            at: The times.
            quantity: The name of the method that gives the curves, by default the main one.
            **options: Those of that method, such as ``cause``, ``part`` and those of ``Inference``.
        """
        return self._table(Pair(first, second), quantity, at, options, "difference")

    def ratio(
        self,
        first: Any,
        second: Any,
        at: Times,
        *,
        quantity: str | None = None,
        **options: Unpack[Selection],
    ) -> pl.DataFrame:
        """One curve or surface over another, with errors. See ``difference``."""
        return self._table(Pair(first, second), quantity, at, options, "ratio")

    def equality_test(
        self,
        first: Any,
        second: Any,
        *,
        quantity: str | None = None,
        between: Any = None,
        draws: int = 1000,
        seed: int | None = None,
        start: Times = None,
        **selectors: Any,
    ) -> pl.DataFrame:
        """The supremum test that two curves or surfaces are equal (Spiekerman and Lin, section 4).

        The row holds the largest distance as ``statistic``, its ``p_value``, and the range.

        Args:
            first: One profile or group, as in ``difference``.
            second: Another, often the same covariates in another stratum.
            quantity: The scale of the distance, as in ``difference``.
            between: The range of times, by default from the origin to the earlier of the two
                curves' last failures. For a surface it holds the near and the far corner, by
                default the origin and the 99th percentile of each outcome's failure times.
            draws: The number of multiplier draws.
            seed: Fixes the draws.
            start: Makes both curves conditional on being free of the outcome then.
        """
        reader, quantity = self._one_reader(
            Pair(first, second), quantity, {**selectors, "start": start}
        )
        return reader.equality_test(
            quantity, between, {"draws": draws, "seed": seed, "start": start}
        )


def _by_choice(choices: Any, readers: Sequence[Curve | Surface]) -> dict[str, Curve | Surface]:
    names = (cause_name(name, selector(choices)) for name in choices.names())
    return dict(zip(names, readers, strict=True))


def _with_defaults(method: Callable[..., Any], defaults: Mapping[str, Any]) -> Callable[..., Any]:
    """The method with other defaults, and with any that it lacks as keyword arguments."""
    *named, rest = inspect.signature(method).parameters.values()
    parameters = {each.name: each for each in named}
    for name, default in defaults.items():
        parameters[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
    signature = inspect.Signature([*parameters.values(), *[rest] * (rest.name == "options")])

    @functools.wraps(method)
    def adapted(*arguments: Any, **options: Any) -> Any:
        signature.bind(*arguments, **options)
        return method(*arguments, **{**defaults, **options})

    adapted.__signature__ = signature  # type: ignore[attr-defined]
    return adapted


def reads(
    *selectors: str, quantity: str | None = None, examined: Sequence[str] = ()
) -> Callable[[_Result], _Result]:
    """Puts a result's selectors, and its default quantity, in the signatures of its methods.

    Those are the methods that take ``**selectors``, or ``**options`` of ``Selection``. Any that are
    ``examined`` stand instead in the methods that read no curve.
    """

    def adapt(result: _Result) -> _Result:
        result._selectors = selectors
        for name, found in inspect.getmembers(result, inspect.isfunction):
            method, defaults = inspect.unwrap(found), dict.fromkeys(selectors)
            takes = method.__annotations__
            if examined and "selectors" in takes and "quantity" not in takes:
                defaults = dict.fromkeys(examined)
            if "selectors" in takes or takes.get("options") == Unpack[Selection]:
                # A joint model standardises the incidence if causes are given, so has no default.
                if takes.get("quantity") == str | None and (name, *selectors[1:]) != (
                    "standardize",
                    "causes",
                ):
                    defaults["quantity"] = quantity
                setattr(result, name, _with_defaults(method, defaults))
        return result

    return adapt
