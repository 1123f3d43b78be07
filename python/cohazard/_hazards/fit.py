"""What the results of all hazard models share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl

from cohazard import _core
from cohazard._checks import confidence
from cohazard._curves import keyed, stacked
from cohazard._intake.profiles import profile_frame
from cohazard._intake.values import Read
from cohazard._models import Part
from cohazard._models.curves import ProfileCurves
from cohazard._types import Data
from cohazard.errors import InputError

Refit: TypeAlias = Callable[..., "HazardFit"]
"""Takes new data and an offset, and fits a model to them that has no terms."""
_OF_THE_FIT = {"data", "formula", "varying", "offset", "working", "bootstrap"}


def refit(estimator: Refit, arguments: Mapping[str, Any]) -> Refit:
    """With those of some arguments that the estimator takes, and that say what the rows are."""
    names = inspect.signature(estimator).parameters.keys() & arguments.keys() - _OF_THE_FIT
    return functools.partial(estimator, **{name: arguments[name] for name in names})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HazardFit(ProfileCurves):
    _model: _core.HazardModel
    _refit: Refit | Mapping[str, Refit]
    """One for all parts, or one for each that can be judged on new data."""

    def c_index(self, level: float = 0.95, *, data: Data = None) -> pl.DataFrame:
        """Harrell's C for each part with one outcome, with a cluster-robust error.

        It is the share of comparable pairs in which the row that fails first has the higher linear
        predictor; a tie counts as a half. Pairs are formed within strata, and weighted as in the
        part's risk sets.

        Args:
            level: The confidence level.
            data: New rows, with the columns of the fit's own. The error then takes the coefficients
                as fixed. By default C is computed on the fitted rows, which flatters a large model.
        """
        level, single = confidence(level), [part for part in self._parts if len(part.sides) == 1]
        found = [
            (self if data is None else self._on(data, part))._c_of(part, level) for part in single
        ]
        return keyed({"part": pl.Series([part.name for part in single])}, stacked(found).to_dict())

    def _c_of(self, part: Part, level: float) -> pl.DataFrame:
        names = [each.name for each in self._parts]
        # A joint model calls the part of a cause "outcome=cause".
        name = part.name if part.name in names else part.name.partition("=")[2]
        if name not in names:
            raise InputError(f"The data hold no failure for the part {part.name!r}.")
        return keyed({}, self._model.concordance(names.index(name), level))

    def _on(self, data: Data, part: Part) -> HazardFit:
        """A model of new rows, whose offset is a part's linear predictor."""
        again = self._refit.get(part.name) if isinstance(self._refit, Mapping) else self._refit
        if again is None:
            raise InputError(
                "c_index takes no new data after tau=, by_type=, pool= or a mapping of frames."
            )
        (frame, count), name = profile_frame(data), "the linear predictor"
        values = pl.Series(name, self._predictor(part, frame, count))
        return again(frame.with_columns({name: Read(values)}), offset=name)
