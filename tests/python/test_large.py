"""The ways in which large inputs are handled agree with the plain ways."""

import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from cohazard._formulas import indicators
from cohazard._intake.labels import encode
from support import FATE, close, outcomes, small_samples, with_causes

ONE = ch.Surv("t0", "d0")
FITS = {
    "plain": lambda data: ch.cox(data, ONE, "x + centre + z"),
    "alone": lambda data: ch.cox(data, ONE, "centre", cluster="id"),
    "two factors": lambda data: ch.cox(
        data, ONE, "C(ward) + x + centre", strata="s", cluster="id", weights="w", offset="z"
    ),
    "late entry, Efron": lambda data: ch.cox(
        data, ch.Surv("t0", "d0", entry="e0"), "centre + x", ties="efron", cluster="id"
    ),
    "a level that the strata hold": lambda data: ch.cox(
        data, ONE, "x + centre", strata=pl.col("centre") == "c3"
    ),
    "an interaction": lambda data: ch.cox(data, ONE, "centre * z + x"),
    "varying": lambda data: ch.cox(data, ONE, "centre", varying=ch.Varying("z", np.log, name="v")),
    "competing": lambda data: ch.competing_cox(data, FATE, "x + centre", cluster="id"),
    "joint": lambda data: ch.joint_cox(data, outcomes(), "centre + x", cluster="id", weights="w"),
}


def with_levels(tied):
    rng = np.random.default_rng(2)
    centre = pl.format("c{}", pl.Series(rng.integers(0, 15, 1500)))
    return with_causes(1, 1500, tied).with_columns(centre=centre, ward=rng.integers(0, 14, 1500))


def everything(fit):
    profile = {"x": 0.3, "z": 1, "s": 1, "centre": "c5", "ward": 2}
    at = [(2, 3)] if isinstance(fit, ch.JointCoxFit) else [3]
    tables = [fit.tidy(), fit.tidy(kind="corrected"), fit.glance().drop("iterations")]
    tables += [fit.survival(pl.DataFrame(profile), at, errors=True), fit.term_tests()]
    if isinstance(fit, ch.CoxFit):
        tables += [fit.residuals("dfbeta"), fit.proportionality_test(), fit.score_test("centre")]
    numbers = [own.select(pl.selectors.numeric()).to_numpy().ravel() for own in tables]
    return np.concatenate([fit.vcov().ravel(), fit.vcov("naive").ravel(), *numbers])


@small_samples
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_a_factor_kept_as_codes_gives_the_fit_of_its_columns(name, tied, monkeypatch):
    data = with_levels(tied)
    plain = FITS[name](data)
    monkeypatch.setattr(indicators, "FEWEST_CELLS", 0)
    coded = pickle.loads(pickle.dumps(FITS[name](data)))
    close(everything(coded), everything(plain), 1e-7)
    assert str(coded) == str(plain)


def test_a_coded_level_without_events_or_with_one_row_is_named(monkeypatch):
    monkeypatch.setattr(indicators, "FEWEST_CELLS", 0)
    data = with_levels(False)
    with pytest.warns(ch.CohazardWarning) as caught:
        ch.cox(data.with_columns(pl.col("d0") & (pl.col("centre") != "c7")), ONE, "x + centre")
    assert any(w.category is ch.ConvergenceWarning and "[T.c7]" in str(w.message) for w in caught)
    lone = pl.int_range(pl.len()) == data["d0"].arg_max()
    data = data.with_columns(centre=pl.when(lone).then(pl.lit("lone")).otherwise("centre"))
    with (
        pytest.warns(ch.SmallSampleWarning, match="'centre = lone' has under 5 events"),
        pytest.warns(ch.SmallSampleWarning, match=r"\[T.lone\]"),
    ):
        ch.cox(data, ONE, "x + centre")


def test_many_text_ids_are_numbered_in_sorted_order():
    rng = np.random.default_rng(1)
    stems = ["", "a", "é", "Z", "家族", "a long prefix that they all share-"]
    ids = [f"{stems[k % 6]}{k // 6}" for k in rng.integers(0, 15_000, 30_000)]
    labels = encode([pl.Series("id", ids)])
    assert labels.tidy
    assert labels.levels[0].to_list() == sorted(set(ids))
    assert labels.levels[0][labels.codes].to_list() == ids


def test_a_stray_space_among_many_ids_is_still_pointed_out():
    data = with_causes(1, 24_000).with_columns(id=pl.format("no. {}", "id"))
    data[0, "id"] += " "
    with pytest.warns(ch.MissingDataWarning, match="level of its own"):
        ch.cox(data, ONE, "x", cluster="id")


@pytest.fixture(scope="module")
def vast():
    """Some 33,000 failure times on each axis before the time 0.25, and so over 1e9 cells."""
    data = ch.simulate.clayton_oakes(150_000, seed=1)
    return data, [ch.Surv(f"time_{k}", f"event_{k}") for k in (1, 2)]


@pytest.mark.parametrize(
    ("method", "quantity"), [("prentice-cai", "survival"), ("dabrowska", "cross_ratio")]
)
def test_a_lattice_stands_in_with_a_warning_and_within_its_tolerance(vast, method, quantity):
    read, at = getattr(ch.joint_survival(*vast, method=method), quantity), [(0.25, 0.25)]
    with pytest.warns(ch.ApproximationWarning, match="exact=True"):
        rough = read(at)["estimate"]
    assert 0 < (rough - read(at, exact=True)["estimate"]).abs().max() < 2e-5
    assert read([(0.02, 0.02)]).equals(read([(0.02, 0.02)], exact=True))
