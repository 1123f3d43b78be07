"""How outcomes and terms are described."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl

from cohazard._types import Column, Floats
from cohazard.errors import InputError

_Outcome = TypeVar("_Outcome")


def column_name(column: object) -> str:
    """The name to show for a column or an expression."""
    if isinstance(column, str):
        return column
    if isinstance(column, pl.Expr):
        # One that starts with a selector has no name, and colons would part it as in "a:b".
        name = column.meta.output_name(raise_if_undetermined=False)
        return name or re.sub(r"dyn \w+: |:", "", str(column))
    raise InputError(
        f"A column is given by its name or by a polars expression; got {type(column).__name__}."
    )


def _name(given: object, time: Column) -> str:
    if given is not None and not (isinstance(given, str) and given):
        raise InputError(f"name must be some text; got {given!r}.")
    return given or column_name(time)


@dataclass(frozen=True, eq=False, init=False)
class Surv:
    """A right-censored time, at risk on ``(entry, time]``.

    Args:
        time: The time of failure or censoring, as a column name or a polars expression.
        event: 1 or true for a failure, 0 or false for a censoring.
        entry: The time of delayed entry, or the start of a start-stop row.
        name: The outcome's name in results. It defaults to that of the time column.
    """

    time: Column
    event: Column
    entry: Column | None
    name: str

    def __init__(
        self, time: Column, event: Column, *, entry: Column | None = None, name: str | None = None
    ) -> None:
        vars(self).update(time=time, event=event, entry=entry, name=_name(name, time))
        for column in self._columns:
            column_name(column)

    @property
    def _columns(self) -> list[Column]:
        return [self.time, self.event] + ([] if self.entry is None else [self.entry])


@dataclass(frozen=True, eq=False, init=False)
class Competing:
    """The time of the first of several competing events, with its cause.

    Args:
        time: The time, as a column name or a polars expression.
        cause: A code or a label for what ended it.
        censored: The code or label of a censoring, or ``None`` if no row is censored. If the
            default of 0 never occurs among several codes, a warning says so.
        name: The outcome's name in results. It defaults to that of the time column.
        entry: The time of delayed entry, or the start of a start-stop row.
    """

    time: Column
    cause: Column
    censored: object
    name: str
    entry: Column | None

    def __init__(
        self,
        time: Column,
        cause: Column,
        *,
        censored: object = 0,
        name: str | None = None,
        entry: Column | None = None,
    ) -> None:
        vars(self).update(
            time=time, cause=cause, censored=censored, name=_name(name, time), entry=entry
        )
        for column in self._columns:
            column_name(column)

    @property
    def _columns(self) -> list[Column]:
        return [self.time, self.cause] + ([] if self.entry is None else [self.entry])

    def of(self, cause: object) -> Surv:
        """The time to one cause, which the others censor.

        It is for hazards and rates, not risks.
        """
        return _one_end(self, self.cause, cause)


@dataclass(frozen=True, eq=False, init=False)
class States:
    """Start-stop rows that lead from one state to another.

    Args:
        time: The time at which the row stops, as a column name or a polars expression.
        to: The state that is entered then, or the code of a censoring.
        state: The state that is held during the row. Without it, each subject begins in the state
            ``"none"``, or with numbers in that of the censoring code, and goes where ``to`` leads.
        entry: The time at which the row starts.
        censored: The code or label in ``to`` for a row that ends in no move.
        name: The outcome's name in results. It defaults to that of the time column.
        absorbing: The states at which follow-up ends, such as death. By default they are those at
            which most histories stop.
    """

    time: Column
    to: Column
    state: Column | None
    entry: Column | None
    censored: object
    name: str
    absorbing: Sequence[object] | None

    def __init__(
        self,
        time: Column,
        to: Column,
        *,
        state: Column | None = None,
        entry: Column | None = None,
        censored: object = 0,
        name: str | None = None,
        absorbing: object = None,
    ) -> None:
        given: dict[str, object] = {"time": time, "to": to, "state": state, "entry": entry}
        listed = absorbing is None or isinstance(absorbing, list | tuple)
        given["absorbing"] = absorbing if listed else [absorbing]
        vars(self).update(given, censored=censored, name=_name(name, time))
        for column in (time, to, *(each for each in (state, entry) if each is not None)):
            column_name(column)

    def of(self, state: object) -> Surv:
        """The time to an absorbing state, from any other.

        It is for hazards and rates, not risks.
        """
        return _one_end(self, self.to, state, self.state)

    def _moves(self) -> Competing:
        moves = Competing(
            self.time, self.to, censored=self.censored, name=self.name, entry=self.entry
        )
        return of_study(moves, has_years(self))


def of_study(outcome: _Outcome, years: bool, ends: Sequence[str] | None = None) -> _Outcome:
    """Tells an outcome of ``follow_up`` whether it is in years, and what may end follow-up."""
    vars(outcome).update(_years=years, _ends=ends)
    return outcome


def has_years(outcome: object) -> bool:
    return bool(vars(outcome).get("_years"))


def _one_end(
    outcome: Competing | States, column: Column, end: object, state: Column | None = None
) -> Surv:
    if end is None or end == outcome.censored:
        raise InputError(f"Name what the failures are; {end!r} is a censoring.")
    if (known := vars(outcome).get("_ends")) is not None and end not in known:
        raise InputError(f"{end!r} is not among the study's outcomes, which are {list(known)}.")

    def is_end(given: Column) -> pl.Expr:
        values = pl.col(given) if isinstance(given, str) else given
        return (values.cast(pl.String) if isinstance(end, str) else values).eq(pl.lit(end))

    # Whoever is in the state already is not at risk of it.
    failed = is_end(column) if state is None else pl.when(~is_end(state)).then(is_end(column))
    one = Surv(outcome.time, failed, entry=outcome.entry, name=str(end))
    return of_study(one, has_years(outcome))


@dataclass(frozen=True, eq=False)
class Varying:
    """The term ``column × function(t)``, or ``column × function(t1, t2)`` for double failures.

    Args:
        column: A numeric column, as a name or a polars expression.
        function: Takes one NumPy array of failure times for each outcome of the part, and returns
            an array of finite values.
        name: The term's name in results.
        part: The part that holds the term. By default it is in every part that has as many
            outcomes as the function has arguments.
    """

    column: Column
    function: Callable[..., Any]
    _: KW_ONLY
    name: str
    part: str | None = None

    def __post_init__(self) -> None:
        _name(self.name or 0, self.column)
        column_name(self.column)
        if not callable(self.function):
            raise InputError(f"The function of {self.name!r} must be callable, such as np.log.")

    def _takes(self, axes: int) -> bool:
        if isinstance(self.function, np.ufunc):
            return self.function.nin == axes
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            return axes == 1
        positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        needed = sum(p.default is p.empty for p in positional)
        any_number = any(p.kind == p.VAR_POSITIONAL for p in parameters)
        return axes == max(needed, 1) or (any_number and axes >= needed)

    def _accepts(self, axes: int) -> bool:
        # A ufunc would take a spare argument as its output.
        if isinstance(self.function, np.ufunc):
            return self.function.nin == axes
        try:
            inspect.signature(self.function).bind(*range(axes))
        except TypeError:
            return False
        except ValueError:
            pass
        return True

    def _values(self, *times: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*times), dtype=np.float64)
        except Exception as error:
            raise InputError(
                f"The function of {self.name!r} failed on arrays of times ({error}). "
                "It must be vectorised: use np.log in place of math.log, and np.where for if."
            ) from error
        if values.shape != times[0].shape:
            raise InputError(f"The function of {self.name!r} must return one value for each time.")
        return values


@dataclass(frozen=True, eq=False)
class Path:
    """A profile whose covariates or stratum change with time.

    Args:
        rows: A frame of consecutive intervals from time zero, with the values that hold on each.
            For several outcomes it may be a mapping from outcome name to such a frame. The last
            interval may stop at infinity.
        start: The column in which each interval starts.
        stop: The column in which it stops.
    """

    rows: Any
    _: KW_ONLY
    start: str = "start"
    stop: str = "stop"
