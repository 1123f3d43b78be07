"""The natural cubic spline that users of R know as ``ns``."""

from typing import Any

import numpy as np

from cohazard._checks import whole
from cohazard._types import Floats
from cohazard.errors import InputError


def _knots(x: Floats, df: Any, knots: Any, bounds: Any) -> Floats:
    low, high = (np.nanmin(x), np.nanmax(x)) if bounds is None else bounds
    if df is not None and knots is not None:
        raise InputError("Give ns its df= or its knots=, not both.")
    if knots is None:
        shares = np.linspace(0, 1, whole("df", 1 if df is None else df, 1) + 1)[1:-1]
        knots = np.quantile(x[(x >= low) & (x <= high)], shares)
    inner = np.sort(np.asarray(knots, dtype=np.float64).ravel())
    if not (low < high and ((inner > low) & (inner < high)).all()):
        raise InputError(
            f"The knots of ns, {inner.tolist()}, must lie strictly between its boundary knots, "
            f"{low:g} and {high:g}. With many tied values, lower df= or give knots=."
        )
    return np.concatenate([[low] * 4, inner, [high] * 4])


def natural_spline(
    x: Any, df: Any = None, knots: Any = None, boundary_knots: Any = None, _state: Any = None
) -> dict[int, Floats]:
    """A cubic spline that is linear beyond its boundary knots, by default the range of ``x``.

    With ``df`` columns, the inner knots are at equally spaced quantiles. The columns are the cubic
    B-splines after the first, projected on those with no curvature at the boundaries.
    """
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=np.float64)
    if "knots" not in _state:
        _state["knots"] = _knots(x, df, knots, boundary_knots)
    knots = _state["knots"]
    ends, splines = knots[[0, -1]], np.eye(len(knots) - 4)[:, 1:]
    curvature = BSpline(knots, splines, 3)(ends, nu=2)
    natural = BSpline(knots, splines @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(x, *ends)
    values = natural(inside)
    beyond = np.flatnonzero(x != inside)
    values[beyond] += (x - inside)[beyond, None] * natural(inside[beyond], nu=1)
    return {k + 1: np.ascontiguousarray(column) for k, column in enumerate(values.T)}
