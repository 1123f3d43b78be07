"""Predictions for many profiles, their means, and curves from a later start."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import VISITS, close, cohort, outcomes, small_samples

pytestmark = small_samples
POINTS = [(2, 3), (5, 4), (0, 6), (9, 9), (40, 40)]


def strong(seed, n=300, tied=True):
    """Risks that span a factor of thousands, so that many product limits are cut at zero."""
    data = cohort(seed, n, tied=False)
    time = pl.col("t0", "t1") * (-1.2 * pl.col("x")).exp()
    return data.with_columns(time.ceil() if tied else time)


def one_by_one(read, data):
    """Small tables are computed directly."""
    parts = [read(own)["estimate"].to_numpy() for own in data.iter_slices(50)]
    return np.concatenate(parts)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("varying", [None, ch.Varying("z", np.log, name="log")])
def test_many_profiles_equal_the_direct_values(tied, varying):
    data = strong(1, tied=tied)
    fit = ch.joint_cox(data, outcomes(), "x + z", strata="s", varying=varying)
    for read in [
        lambda own: fit.survival(own, POINTS),
        lambda own: fit.survival(own, POINTS, part="t1:t0"),
        lambda own: fit.survival(own, [1, 5, 40], part="t1"),
        lambda own: fit.cumulative_hazard(own, POINTS, errors=False),
        lambda own: fit.conditional_probability(own, POINTS[:1]),
        lambda own: fit.concordance(own, POINTS[:1]),
    ]:
        close(read(data)["estimate"].to_numpy(), one_by_one(read, data))


def test_the_mean_is_that_of_the_rows_curves():
    data = strong(2).with_columns(o=pl.col("x") ** 2 / 10)
    fit = ch.cox(data, outcomes()[0], "x * z", strata=pl.col("s") + 1, weights="w", offset="o")
    table, at = fit.standardize({"z": [0, 1]}, [1, 4, 9]), [1, 4, 9]
    assert table.columns[:4] == ["z", "time", "at_risk", "estimate"]
    assert table["z"].to_list() == [0, 0, 0, 1, 1, 1]
    each = [
        one_by_one(lambda own: fit.survival(own, at), data.with_columns(z=z)).reshape(-1, 3)
        for z in (0, 1)
    ]
    means = np.average(each, axis=1, weights=data["w"])
    close(table["estimate"], means.ravel())
    close(fit.standardize({"z": [0, 1]}, at, over=data)["estimate"], np.mean(each, axis=1).ravel())
    for contrast, expected in [("difference", means[1] - means[0]), ("ratio", means[1] / means[0])]:
        table = fit.standardize({"z": [0, 1]}, at, contrast=contrast, band=True, seed=1)
        assert table["z"].to_list() == [1, 1, 1]
        close(table["estimate"], expected)
        assert (table["band_low"] < table["conf_low"]).any()
    close(pickle.loads(pickle.dumps(fit)).standardize({"z": 0}, at)["estimate"], means[0])


def test_the_mean_surface_is_that_of_the_rows_surfaces():
    data = cohort(3, 200)
    fit = ch.joint_cox(data, outcomes(), "x + z", strata="s")
    each = one_by_one(lambda own: fit.survival(own, POINTS[:3]), data.with_columns(z=1))
    close(fit.standardize({"z": 1}, POINTS[:3])["estimate"], each.reshape(-1, 3).mean(axis=0))


def test_the_bootstrap_agrees_with_the_analytic_error_of_a_mean():
    fit = ch.cox(strong(4, 600), outcomes()[0], "x + z", cluster="id")
    analytic = fit.standardize({"z": 1}, [3])["std_error"][0]
    resampled = fit.standardize({"z": 1}, [3], bootstrap=ch.Bootstrap(800, seed=1))["std_error"][0]
    assert resampled == pytest.approx(analytic, rel=0.1)
    fixed = fit.standardize({"z": 1}, [3], over=strong(4, 600))["std_error"][0]
    assert fixed < 0.9 * analytic


def test_each_subject_counts_once_in_a_mean_number_of_events():
    rows = ch.simulate.recurrent(80, seed=1).with_columns(x=(pl.col("id") % 7) / 7)
    fit = ch.recurrent_cox(rows, VISITS, "x + z", subject="id")
    each = fit.mean(rows.unique("id").with_columns(z=1), [1.0])["estimate"]
    close(fit.standardize({"z": 1}, [1.0])["estimate"], [each.mean()])
    fit = ch.recurrent_cox(rows, VISITS, "start + z", subject="id")
    close(
        fit.standardize({"z": 1}, [1.0])["estimate"],
        fit.mean({"z": 1, "start": 0}, [1.0])["estimate"],
    )
    late = cohort(5).with_columns(start=pl.col("t0") / 2, stop="t0", event="d0")
    early = late.with_columns(start=0.0, stop="start", event=False)
    with pytest.warns(ch.AssumptionWarning, match="start-stop"):
        ch.cox(pl.concat([early, late]), VISITS, "z", cluster="id").standardize({"z": 1}, [3])


def test_a_mean_refuses_what_would_mislead():
    data = cohort(6)
    fit = ch.cox(data, outcomes()[0], "x + z")
    for settings, options, words in [
        ({"zz": 1}, {}, "Unknown column"),
        ({"z": [None, 1]}, {}, "missing"),
        ({"z": 1}, {"contrast": "ratio"}, "two settings"),
        ({"z": 1}, {"over": {"s": 1}}, "no value for 'x'"),
    ]:
        with pytest.raises(ch.InputError, match=words):
            fit.standardize(settings, [3], **options)
    with pytest.warns(ch.MissingDataWarning, match="Left out 1"):
        table = fit.standardize({"z": 1}, [3], over={"x": [0.5, None]})
    close(table["estimate"], fit.survival({"x": 0.5, "z": 1}, [3])["estimate"])


def test_a_pandas_frame_may_change_after_the_fit():
    frame = cohort(7).to_pandas()
    fit = ch.cox(frame, outcomes()[0], "x + z")
    before = fit.standardize({"z": 1}, [3])
    frame.loc[:, "x"] = 5.0
    assert fit.standardize({"z": 1}, [3]).equals(before)


@pytest.mark.parametrize("kind", ["robust", "naive"])
def test_a_curve_from_a_start_is_that_of_the_data_from_then(kind):
    data, outcome = cohort(8, 200), outcomes(1, entry=True)[0]
    whole, options = ch.cox(data, outcome, cluster="id"), {"kind": kind}
    later = data.filter(pl.col("t0") > 3).with_columns(pl.col("e0").clip(3))
    found = whole.survival(start=3, **options)
    expected = ch.cox(later, outcome, cluster="id").survival(**options)
    close(found.to_numpy(), expected.to_numpy())
    assert whole.survival(at=[3], start=3)["estimate"].to_list() == [1]
