"""Checks of options, and the wording that errors and warnings share."""

import difflib
import inspect
import math
import numbers
import secrets
import warnings
from collections.abc import Iterable, Sequence
from contextvars import ContextVar

import numpy as np

from cohazard import errors
from cohazard._records import Notice
from cohazard.errors import CohazardWarning, InputError

HELD: ContextVar[list[tuple[str, type[CohazardWarning]]] | None] = ContextVar("held", default=None)
"""While it is a list, warnings go there. Unlike a filter, this holds for one thread alone."""


def warn(message: str, category: type[CohazardWarning]) -> None:
    """Warn at the first line of the call stack that is outside the library."""
    if (held := HELD.get()) is not None:
        return held.append((message, category))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "cohazard":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def announce(notices: Iterable[Notice], quiet: bool = False) -> list[str]:
    """Warn of each notice that is more than a remark, and return all as a result prints them."""
    notes = []
    for concern, message, _ in notices:
        if concern != "Remark" and not quiet:
            warn(message, getattr(errors, f"{concern}Warning"))
        notes.append(message if concern == "Remark" else f"Warning: {message}")
    return notes


def some(items: Sequence[object], most: int = 5) -> str:
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    known = list(known)
    folded = {each.strip().casefold(): each for each in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    hint = f"Did you mean {folded[near[0]]!r}?" if near else f"There are: {some(known, 12)}."
    return InputError(f"Unknown {what} {name!r}. {hint}")


def known_options(options: Iterable[str], allowed: type) -> None:
    """``allowed`` is the ``TypedDict`` of some keyword arguments."""
    for name in options:
        if name not in allowed.__annotations__:
            raise unknown("argument", name, allowed.__annotations__)


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {some(allowed, 12)}; got {value!r}.")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def whole(name: str, value: object, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number; got {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must lie between {least:,} and {most:,}; got {value!r}.")
    return int(value)


def confidence(level: object) -> float:
    value = number("level", level)
    if not 0 < value < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95; got {level!r}.")
    return value


def seed_or_random(seed: object) -> int:
    return secrets.randbits(64) if seed is None else whole("seed", seed, 0, 2**64 - 1)


def within_limit(what: str, size: float, limit: float, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what} would be {size:,.0f}, past the limit of {limit:,.0f}; {remedy}.")
