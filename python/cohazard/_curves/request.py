"""The options of a curve or a surface, and their checked form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from cohazard._bootstrap import Bootstrap, checked
from cohazard._checks import choice, confidence, flag, known_options, seed_or_random, warn, whole
from cohazard._types import Floats, Times
from cohazard.errors import ApproximationWarning, InputError

_OF_DRAWS = {"shape", "draws", "seed"}


class Inference(TypedDict, total=False):
    """The keyword arguments that every curve and surface takes.

    Without a bootstrap, errors come from each cluster's influence on the estimate, and a band from
    normal multipliers of those.

    Attributes:
        errors: Whether the table has standard errors and intervals. The default is ``True``, except
            for a surface read by ``survival``, by a measure of dependence or from
            ``joint_survival``, and for ``recurrent_aft``. A band or a bootstrap implies it.
        level: The confidence level, 0.95 by default.
        start: For one outcome or the path estimator, makes the result conditional on being free of
            every event at this time.
        band: Adds limits that hold at all times at once, up to the largest times asked.
        band_from: Where the band starts. By default it is the origin; for a ratio or a measure of
            dependence, which is undefined near the axes, it is the smallest times asked.
        shape: The weight of the band of one curve: ``"hall-wellner"`` (the default) or
            ``"equal-precision"``. The band of a surface or a contrast has constant width.
        draws: The number of multiplier draws for the band, 1,000 by default.
        seed: Fixes the draws.
        bootstrap: Gives errors, intervals and bands by resampling clusters instead. ``False``
            declines the bootstrap that a fit with censoring weights would use.
        interval: The bootstrap interval: ``"normal"`` (the default, on the log scale for ratios),
            ``"percentile"`` or ``"bias-corrected"``.
        exact: Passes over every cell of a surface's grid, however long that takes. By default a
            lattice stands in, with a warning, for more than 1e9 cells where no faster exact form
            exists.
    """

    errors: bool
    level: float
    start: Times
    band: bool
    band_from: Times
    shape: Literal["hall-wellner", "equal-precision"]
    draws: int
    seed: int | None
    bootstrap: Bootstrap | Literal[False] | None
    interval: Literal["normal", "percentile", "bias-corrected"]
    exact: bool


class Multipliers(Inference, total=False):
    """What the curves of a hazard model with one outcome take, beyond ``Inference``.

    Attributes:
        kind: ``"robust"`` (the default), or ``"naive"`` for errors and bands that ignore clusters.
    """

    kind: Literal["robust", "naive"]


class Selection(Multipliers, total=False):
    """With the arguments by which some results choose among their curves."""

    cause: Any
    part: str | None
    causes: Any
    frailty: float | None
    state: Any
    given: Any
    landmark: bool
    transition: str | None


def checked_options(options: Mapping[str, Any], default: bool) -> dict[str, Any]:
    """The fields of a ``Request`` that hold no times. ``default`` is that of ``errors``."""
    known_options(options, Multipliers)
    band, resampled = flag("band", options.get("band", False)), checked(options.get("bootstrap"))
    interval, shape = options.get("interval", "normal"), options.get("shape")
    choice("interval", interval, ("normal", "percentile", "bias-corrected"))
    needed = band or bool(resampled) or "kind" in options
    errors = flag("errors", options.get("errors", default or needed))
    if needed and not errors:
        raise InputError("errors=False does not go with band=, bootstrap= or kind=.")
    if options.get("band_from") is not None and not band:
        raise InputError("band_from needs band=True.")
    if interval != "normal" and not resampled:
        raise InputError(f"interval={interval!r} needs bootstrap=Bootstrap(...).")
    if (analytic := options.keys() & {*_OF_DRAWS, "kind"}) and resampled:
        raise InputError(f"{min(analytic)}= is for errors without a bootstrap; drop one of them.")
    if (idle := options.keys() & _OF_DRAWS) and not band:
        raise InputError(f"{min(idle)}= needs band=True.")
    return {
        "errors": errors,
        "level": confidence(options.get("level", 0.95)),
        "band": band,
        "kind": choice("kind", options.get("kind", "robust"), ("robust", "naive")),
        "shape": None
        if shape is None
        else choice("shape", shape, ("hall-wellner", "equal-precision")),
        "draws": whole("draws", options.get("draws", 1000), 20, 10**7),
        "seed": seed_or_random(options.get("seed")),
        "bootstrap": resampled,
        "interval": interval,
        "exact": flag("exact", options.get("exact", False)),
    }


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked form of a call, as the core reads it."""

    quantity: str
    at: Floats
    contrast: str | None
    start: float | None
    errors: bool
    level: float
    band: bool
    band_from: list[float] | None
    kind: str
    shape: str | None
    draws: int
    seed: int
    bootstrap: Bootstrap | None
    interval: str
    exact: bool


def warn_of_lattice() -> None:
    """The core calls this when a lattice has stood in."""
    warn(
        "The grid of failure times has more than 1e9 cells, so a lattice stood in for it. An "
        "estimate is within 2e-5 of the full pass, and a standard error within about 1% of its own "
        "size. Give exact=True for the full pass, whose time grows with the square of the rows.",
        ApproximationWarning,
    )
