"""What the surfaces without covariates share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohazard import _core
from cohazard._curves.groups import GroupCurves, Only
from cohazard._curves.surface import QUANTITIES, Surface, outcomes_of
from cohazard._intake.labels import Labels, group_of
from cohazard._plots.style import Axes
from cohazard._types import Integers, Mask, Times


def tally(
    by: Labels | None, failed: Mapping[str, Mask], both: Mask | None = None
) -> dict[str, Integers]:
    """Each group's rows, its failures of each outcome, and those of all (or ``both``)."""
    masks = {f"events_{name}": mask for name, mask in failed.items()}
    joint = np.all([*failed.values()], axis=0) if both is None else both
    masks[("double", "triple")[len(failed) - 2] + "_failures"] = joint
    codes = by.codes if by else np.zeros(len(joint), dtype=np.uint32)
    rows = np.bincount(codes)
    return {"rows": rows} | {
        name: np.bincount(codes[mask], minlength=len(rows)) for name, mask in masks.items()
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupSurfaces(GroupCurves):
    _model: _core.JointSurvival | _core.PathSurvival
    _horizons: Mapping[str, float]

    def _reader(self, who: Any, quantity: str, chosen: Mapping[str, Any]) -> Surface:
        outcomes = list(self._horizons)
        names = outcomes_of(chosen.get("part"), outcomes)
        source = self._model.surfaces([outcomes.index(name) for name in names], self._groups(who))
        return Surface(
            series=self._series(source, who),
            counts=self._counts,
            bare=QUANTITIES,
            start=self._start,
            outcomes=names,
            horizons=[self._horizons[name] for name in names],
        )

    def _surface(self, chosen: Mapping[str, Any]) -> Surface:
        return self._reader(None, "", chosen)

    def plot_surface(
        self,
        *,
        group: Any = None,
        quantity: str | None = None,
        until: Times = None,
        ax: Axes | None = None,
        **selectors: Any,
    ) -> Axes:
        """Draw one group's surface as a heat map with contours, grey where nobody is at risk.

        ``until`` is where the axes end, and ``ax`` is the matplotlib axes to draw on.
        """
        who = None if group is None else Only([group_of(self._by, group)])
        quantity = self._quantity(quantity, selectors)
        return self._reader(who, quantity, selectors).heat_map(quantity, until, ax)
