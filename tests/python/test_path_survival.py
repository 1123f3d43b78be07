"""Joint survival of pairs that enter together."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from derivatives import check_errors, stacked
from support import SHARED, close, cohort, outcomes, small_samples

pytestmark = small_samples
PAIR = [ch.Surv(f"t{k}", f"d{k}", entry="entry") for k in (0, 1)]
PLANE = ch.grid([2, 3, 5], [2, 4, 5])


def together(seed, **options):
    return cohort(seed, **options).with_columns(entry=pl.min_horizontal("e0", "e1"))


def product_limit(entry, time, event, weight, after, until):
    value = 1.0
    for t in np.unique(time[event & (time > after) & (time <= until) & (weight > 0)]):
        value *= 1 - weight[event & (time == t)].sum() / weight[(entry < t) & (time >= t)].sum()
    return value


def slow_path(data, point, start):
    entry, weight = data["entry", "w"].to_numpy().T
    time, event = data["t0", "t1"].to_numpy().T, data["d0", "d1"].to_numpy().T
    first = time.min(axis=0)
    failed = (event & (time == first)).any(axis=0)
    turn, other = min(point), int(np.argmax(point))
    free = (entry <= turn) & ((first > turn) | ((first == turn) & ~failed))
    onwards = product_limit(entry, time[other], event[other], weight * free, turn, max(point))
    return product_limit(entry, first, failed, weight, start, turn) * onwards


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("start", [None, 2])
def test_against_the_definition(tied, start):
    data = together(1, n=200, tied=tied)
    expected = [slow_path(data, point, start or 0) for point in PLANE]
    fit = ch.joint_survival(data, PAIR, method="path", weights="w", start=start)
    close(fit.survival(PLANE)["estimate"], expected)
    fit = ch.joint_survival(data, PAIR, method="path", weights="w")
    close(fit.survival(PLANE, start=start)["estimate"], expected)


def test_complete_data_give_the_share_of_pairs():
    data = cohort(2).with_columns(d0=True, d1=True)
    shares = [((data["t0"] > a) & (data["t1"] > b)).mean() for a, b in PLANE]
    close(ch.joint_survival(data, outcomes(), method="path").survival(PLANE)["estimate"], shares)


@pytest.mark.parametrize("start", [None, 1])
def test_errors(start):
    def table(data):
        fit = ch.joint_survival(data, PAIR, method="path", by="z", start=start, **SHARED)
        return stacked(
            fit.survival(PLANE, errors=True),
            fit.survival([2, 4], part="t1", errors=True),
            fit.conditional_probability(PLANE, errors=True),
            fit.ratio(0, 1, PLANE),
        )

    check_errors(together(3, n=160).with_columns(pl.col("id") % 20), table)


def test_refusals():
    data = together(4)
    fit = ch.joint_survival(data, PAIR, method="path", start=2)
    for call, message in [
        (lambda: ch.joint_survival(data, outcomes(2, entry=True), method="path"), "same for both"),
        (lambda: ch.joint_survival(data, PAIR), "method='path'"),
        (lambda: ch.joint_survival(data, outcomes(), start=1), "method='path'"),
        (lambda: ch.joint_survival(data, outcomes()).survival(PLANE, start=1), "start"),
        (lambda: fit.survival([(1, 3)]), "start"),
        (lambda: fit.cross_ratio(PLANE), "path estimator"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            call()


def test_the_warning_of_a_common_entry_points_here():
    with pytest.warns(ch.AssumptionWarning, match="method='path'"):
        ch.joint_cox(together(5, n=400, tied=False), PAIR)
