import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import COLON, EYE, PROFILE, close, cohort, few_events, outcomes

AT = [(365, 365), (1095, 1825)]
BOOTSTRAP = ch.Bootstrap(400, seed=1)


@pytest.fixture(scope="module")
def fit(colon):
    return ch.joint_cox(colon, COLON, "lev5fu + node4 + age")


def test_errors_of_an_empirical_share_are_binomial_over_clusters():
    data = cohort(1, 500).with_columns(d0=True, d1=True).with_row_index()
    copies = ch.joint_survival(pl.concat([data] * 3), outcomes(), cluster="index")
    table = copies.survival([(3, 3)], bootstrap=ch.Bootstrap(4000, seed=1))
    share = table["estimate"][0]
    error = np.sqrt(share * (1 - share) / 500)
    assert table["std_error"][0] == pytest.approx(error, rel=0.04)
    percentile = copies.survival(
        [(3, 3)], bootstrap=ch.Bootstrap(4000, seed=1), interval="percentile"
    )
    close(
        percentile["conf_low", "conf_high"].row(0), share + np.array([-1.96, 1.96]) * error, 0.003
    )


def test_the_band_of_one_uncensored_outcome_is_kolmogorov_s():
    data = cohort(1, 2000, tied=False).with_columns(d0=True)
    options = {"part": "t0", "bootstrap": ch.Bootstrap(2000, seed=1), "band": True}
    table = ch.joint_survival(data, outcomes()).survival([3, data["t0"].max()], **options)
    assert table["band_high"][0] - table["estimate"][0] == pytest.approx(
        1.358 / 2000**0.5, rel=0.05
    )
    assert table["band_grid"].to_list() == ["exact"] * 2


def test_bootstrap_and_sandwich_errors_agree(fit, eyes):
    efron = ch.cox(eyes, EYE, "trt", cluster="id", ties="efron")
    for curve, at in [
        (lambda **o: fit.cumulative_hazard(PROFILE, **o), AT),
        (lambda **o: efron.survival({"trt": 1}, **o), [24]),
    ]:
        resampled = curve(at=at, bootstrap=BOOTSTRAP)["std_error"].to_numpy()
        assert resampled == pytest.approx(curve(at=at)["std_error"].to_numpy(), rel=0.12)


def test_a_ratio_has_its_interval_and_band_on_the_log_scale(fit):
    table = fit.cross_ratio(PROFILE, AT, bootstrap=ch.Bootstrap(40, seed=1), band=True)
    close(table["conf_low"] * table["conf_high"], table["estimate"] ** 2)
    close(table["band_low"] * table["band_high"], table["estimate"] ** 2)
    close(
        np.log(table["conf_high"] / table["estimate"]),
        1.959963984540054 * table["std_error"] / table["estimate"],
    )


def test_a_difference_shares_its_replicates(fit):
    options = {"bootstrap": ch.Bootstrap(50, seed=1), "band": True}
    assert (
        fit.difference(PROFILE, PROFILE, AT, **options)["std_error", "band_high"].to_numpy().max()
        == 0
    )
    other = PROFILE | {"lev5fu": 0}
    table = fit.difference(PROFILE, other, AT, **options)
    close(
        table["estimate"],
        fit.survival(PROFILE, AT)["estimate"] - fit.survival(other, AT)["estimate"],
    )
    assert (table["band_low"] < table["conf_low"]).all()


def test_a_large_region_says_that_it_used_a_lattice():
    fit = ch.joint_survival(cohort(1, 5000, tied=False), outcomes(), method="volterra")
    table = fit.survival([(5, 5)], bootstrap=ch.Bootstrap(5, seed=1), band=True)
    assert table["band_grid"][0] == "lattice 256 x 256"


@few_events
def test_failed_replicates_are_counted(colon):
    with pytest.warns(ch.SmallSampleWarning, match="handful"):
        fit = ch.joint_cox(colon.with_columns(rare=pl.col("id").is_in([1, 2, 3])), COLON, "rare")
    with pytest.warns(
        ch.BootstrapWarning, match=r"\d+ of 50 bootstrap replicates failed"
    ) as caught:
        table = fit.survival({"rare": 0}, AT, bootstrap=ch.Bootstrap(50, seed=1))
    assert table["replicates"][0] == 50 - int(str(caught[0].message).split()[0])


def test_a_bootstrap_is_asked_for_by_its_class(fit):
    with pytest.raises(ch.InputError, match="Bootstrap"):
        fit.survival(PROFILE, AT, bootstrap=200)
