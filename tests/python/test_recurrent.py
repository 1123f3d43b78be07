import awkward
import cohazard as ch
import numpy as np
import polars as pl
import pytest
from hazard_twin import Part, by_cluster, sandwich
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import VISITS, close, few_events, reference, seeds, small_samples

BLADDER, BASELINE = ch.datasets.bladder(), "thiotepa + number + size"


def test_table_one_row_one():
    expected = reference("cox")["fits"]["bladder"]
    table = ch.recurrent_cox(BLADDER, VISITS, BASELINE, subject="id").tidy()
    close(table["estimate"], expected["estimate"], 1e-7)
    close(table["std_error"], expected["robust_se"], 1e-7)


def test_table_one_row_two():
    fit = ch.recurrent_aft(BLADDER, VISITS, BASELINE, subject="id")
    assert fit.coef == pytest.approx([-0.542, 0.204, -0.038], abs=0.01)
    assert fit.tidy()["std_error"].to_list() == pytest.approx([0.312, 0.066, 0.084], rel=0.25)
    assert np.array_equal(
        fit.coef, ch.recurrent_aft(BLADDER, VISITS, BASELINE, subject="id", seed=9).coef
    )


@few_events
def test_table_one_row_three():
    """The figures are those of R's coxph on monthly rows."""
    monthly = ch.event_history(BLADDER, VISITS, subject="id", window=1, step=1)
    options = {"subject": "id", "event_strata": True}
    table = ch.recurrent_cox(
        monthly, VISITS, f"{BASELINE} + time_since_event + recent_event", **options
    ).tidy()
    assert table["estimate"].round(3).to_list() == [-0.337, 0.126, -0.013, -0.078, -1.412]
    assert table["std_error"].round(3).to_list() == [0.186, 0.045, 0.060, 0.026, 0.577]
    uncut = ch.event_history(BLADDER, VISITS, subject="id", window=1)
    same = ch.recurrent_cox(uncut, VISITS, f"{BASELINE} + I(-last_event) + recent_event", **options)
    close(same.coef, table["estimate"])


def rescaled(data, columns, beta):
    people = data.group_by("id", maintain_order=True).agg(
        pl.col(columns).first(), end=pl.col("stop").max()
    )
    events = data.filter(pl.col("event") == 1)
    z, own = people[columns].to_numpy(), events[columns].to_numpy()
    return (
        z,
        own,
        np.log(people["end"].to_numpy()) + z @ beta,
        np.log(events["stop"].to_numpy()) + own @ beta,
    )


def test_the_gehan_estimate_minimises_its_loss():
    columns = BASELINE.split(" + ")
    fit = ch.recurrent_aft(BLADDER, VISITS, columns, subject="id", weight="gehan")
    assert fit.coef == pytest.approx([-0.658, 0.218, -0.023], abs=0.002)

    def loss(beta):
        _, _, ends, times = rescaled(BLADDER, columns, beta)
        return np.maximum(ends[:, None] - times, 0).sum()

    options = {"xatol": 1e-8, "fatol": 1e-8}
    close(
        loss(fit.coef),
        optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", options=options).fun,
        1e-7,
    )


@pytest.mark.parametrize("weight", ["logrank", "gehan"])
def test_the_accelerated_model_recovers_the_truth_with_the_rates_model_s_precision(weight):
    data = ch.simulate.recurrent(4000, censoring_rate=0.3, seed=1)
    # The baseline is linear in time, so both models hold and their errors must be alike.
    fit, rates = (
        ch.recurrent_aft(data, VISITS, "z", subject="id", weight=weight),
        ch.recurrent_cox(data, VISITS, "z", subject="id"),
    )
    error = fit.tidy()["std_error"][0]
    assert abs(fit.coef[0] - 0.5) < 4 * error
    assert error == pytest.approx(rates.tidy()["std_error"][0], rel=0.15)
    _, _, ends, times = rescaled(data, ["z"], fit.coef)
    jumps = 1 / (ends[:, None] >= times).sum(axis=0)
    close(fit.mean(at=[1])["estimate"], [jumps[times <= 0].sum()])
    table = fit.mean({"z": 1}, [0.5], bootstrap=ch.Bootstrap(60, seed=1))
    close(table["estimate"], [jumps[times <= np.log(0.5) + fit.coef[0]].sum()])
    assert table["at_risk"][0] == (ends >= np.log(0.5) + fit.coef[0]).sum()
    assert table["std_error"][0] == pytest.approx(
        rates.mean({"z": 1}, [0.5])["std_error"][0], rel=0.3
    )


@pytest.mark.parametrize("weight", ["logrank", "gehan"])
def test_the_accelerated_model_s_errors_are_those_of_the_mixed_poisson_law(weight):
    """On the baseline's clock the rate, the frailty's variance and the dropout rate are all 1."""
    n, step = 30_000, 0.002
    data = ch.simulate.recurrent(n, beta=0, censoring_rate=1, seed=1)
    data = data.with_columns(pl.col("start", "stop") * (-0.5 * pl.col("z")).exp())
    times = np.arange(step / 2, 2, step)
    at_risk = np.exp(-times)
    # The covariance of one subject's residuals in each two short intervals.
    covariance = np.diag(at_risk) * step + np.minimum.outer(at_risk, at_risk) * step**2
    q = at_risk if weight == "gehan" else np.ones(len(times))
    variance = 4 * (q @ covariance @ q) / (q @ at_risk * step) ** 2
    fit = ch.recurrent_aft(data, VISITS, "z", subject="id", weight=weight)
    assert fit.tidy()["std_error"][0] == pytest.approx(np.sqrt(variance / n), rel=0.05)


def test_the_accelerated_model_allows_gaps_unless_covariates_change():
    data = ch.simulate.recurrent(4000, seed=2)
    cut = ch.event_history(data, VISITS, subject="id", step=0.5)
    close(*(ch.recurrent_aft(each, VISITS, "z", subject="id").vcov() for each in (data, cut)))
    gaps = cut.filter((pl.col("start") // 0.5 + pl.col("id") * pl.col("z")) % 3 != 1)
    row = ch.recurrent_aft(gaps, VISITS, "z", subject="id").tidy().row(0, named=True)
    assert abs(row["estimate"] - 0.5) < 4 * row["std_error"] < 0.25
    with pytest.raises(ch.InputError, match="unbroken from time zero"):
        ch.recurrent_aft(gaps, VISITS, "z + prior_events", subject="id")


def test_event_history_of_a_small_case():
    rows = [("b", 0, 3, 0), ("a", 6, 9, 1), ("a", 0, 2, 1), ("a", 2, 5, 0)]
    data = pl.DataFrame(rows, ["id", "start", "stop", "event"], orient="row")
    assert ch.event_history(data, VISITS, subject="id", window=2).rows() == [
        ("a", 0, 2, 1, 0, 0, 0, False),
        ("a", 2, 4, 0, 1, 2, 0, True),
        ("a", 4, 5, 0, 1, 2, 2, False),
        ("a", 6, 9, 1, 1, 2, 4, False),
        ("b", 0, 3, 0, 0, 0, 0, False),
    ]


def test_event_history_never_looks_ahead():
    data, options = (
        ch.simulate.recurrent(200, seed=1),
        {"subject": "id", "window": 0.3, "step": 0.1},
    )
    early = data.filter(pl.col("start") < 1).with_columns(
        pl.col("stop").clip(0, 1), pl.col("event") & (pl.col("stop") <= 1)
    )
    assert ch.event_history(early, VISITS, **options).equals(
        ch.event_history(data, VISITS, **options).filter(pl.col("stop") <= 1)
    )


def test_start_stop_rebuilds_the_bladder_rows():
    events = BLADDER.filter(event=1).select("id", month="stop").reverse()
    people = BLADDER.group_by("id").agg(pl.col("size").first(), end=pl.col("stop").max())
    options, columns = (
        {"subject": "id", "time": "month", "end": "end"},
        ["id", "start", "stop", "event", "size"],
    )
    close(ch.start_stop(events, people, **options)[columns].to_numpy(), BLADDER[columns].to_numpy())
    assert len(ch.start_stop(events.clear(), people, **options)) == len(people)
    for changed, message in [
        ((events.with_columns(pl.col("month") + 1), people), "not after its subject's end"),
        ((events, people.filter(pl.col("id") != events["id"][0])), "not in follow_up"),
        ((events, pl.concat([people, people[:1]])), "is repeated"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.start_stop(*changed, **options)


def small(seed):
    """Monthly rows with ties, gaps and a continuous covariate."""
    rows = ch.simulate.recurrent(
        60, rate=0.2, follow_up=12, censoring_rate=0.05, history_effect=0.3, seed=seed
    )
    rows = rows.with_columns(pl.col("start", "stop").ceil()).filter(
        pl.col("start") < pl.col("stop")
    )
    rows = rows.with_columns(x=np.random.default_rng(seed).normal(size=len(rows)))
    rows = rows.filter(pl.int_range(pl.len()) % 11 != 5)
    event = pl.col("event").cast(pl.Int64)
    past = {
        "count": event.cum_sum() - event,
        "last": (event * pl.col("stop")).cum_max().shift(fill_value=0),
    }
    return rows.with_columns(**{name: each.over("id") for name, each in past.items()})


@small_samples
@settings(max_examples=15)
@given(seeds, st.sampled_from(["total", "gap"]))
def test_strata_by_count_and_gap_time_agree_with_the_twin(seed, timescale):
    rows = small(seed)
    shift = rows["last"] * (timescale == "gap")
    twin = Part(
        (rows["stop"] - shift).to_numpy(),
        rows["event"].to_numpy(),
        rows["x", "z"].to_numpy(),
        entry=rows["start"] - shift,
        strata=rows["count"].clip(0, 2),
    )
    fit = ch.recurrent_cox(
        rows.sample(fraction=1, shuffle=True, seed=1),
        VISITS,
        "x + z",
        subject="id",
        event_strata=2,
        timescale=timescale,
    )
    close(fit.coef, twin.beta, 1e-8)
    close(fit.vcov(), sandwich([twin], rows["id"]), 1e-8)
    close(
        fit.cumulative_hazard({"x": 0, "z": 1, "prior_events": 1}, [6])["estimate"],
        [twin.cumulative([0, 1], 6, 1)[0]],
        1e-8,
    )
    with pytest.raises(ch.InputError, match="no mean function"):
        fit.mean({"x": 0, "z": 1, "prior_events": 1}, [6])


def test_a_dropped_row_still_counts_in_the_history():
    rows = small(1)
    gaps = rows.with_columns(x=pl.when(pl.col("count") != 1).then("x"))
    with pytest.warns(ch.MissingDataWarning):
        found = ch.recurrent_cox(gaps, VISITS, "x + prior_events", subject="id")
    close(found.coef, ch.cox(gaps.drop_nulls(), VISITS, "x + count").coef)


def product_limit_weights(chances, marginal, earlier):
    """From each row's chance of leaving at each time, which the library keeps below 0.99."""
    staying, overall = (np.log(np.maximum(1 - each, 0.01)) for each in (chances, marginal))
    return np.exp((overall - staying) @ earlier)


def test_weights_remove_the_bias_of_tied_dropouts():
    rows, bootstrap = awkward.visits(1, 20_000), ch.Bootstrap(30, seed=1)
    fit = ch.recurrent_cox(rows, VISITS, "z", subject="id", censoring="now", bootstrap=bootstrap)
    mean = fit.mean({"z": 0}, [6]).row(0, named=True)
    assert abs(mean["estimate"] - 1.8) < 3 * mean["std_error"] < 0.18


@small_samples
@settings(max_examples=15)
@given(seeds)
def test_censoring_weights_agree_with_the_twin(seed):
    rows = small(seed)
    start, stop, ids = (rows[name].to_numpy() for name in ("start", "stop", "id"))
    leaves = rows.select(pl.col("id").is_last_distinct() & (pl.col("stop") < 12)).to_numpy()
    # An event comes before a censoring at the same time, which therefore sees a higher count.
    fails, instant = rows["event"].to_numpy(), stop - 0.5
    parts = [
        (
            np.where(fails, instant, stop),
            leaves[:, 0] & ~fails,
            start,
            rows["count", "x"].to_numpy(),
            ids,
        ),
        (
            stop[fails],
            leaves[fails, 0],
            instant[fails],
            rows["count", "x"].to_numpy()[fails] + [1, 0],
            ids[fails],
        ),
    ]
    end, left, entry, terms, owner = (np.concatenate(each) for each in zip(*parts, strict=True))
    models = [Part(end, left, x, entry=entry) for x in (terms, terms[:, :0])]
    met = by_cluster(
        models[0].at_risk * np.exp(models[0].x @ models[0].beta) * models[0].jumps, owner
    )[ids]

    def weight_at(times):
        return product_limit_weights(met, models[1].jumps, models[0].times < times.T)

    twin = Part(
        stop, rows["event"].to_numpy(), rows["z"].to_numpy(), entry=start, weight_at=weight_at
    )
    fit = ch.recurrent_cox(
        rows,
        VISITS,
        "z",
        subject="id",
        censoring="prior_events + x",
        bootstrap=ch.Bootstrap(10, seed=1),
    )
    close(fit.coef, twin.beta, 1e-8)
    close(fit.censoring_model.coef, models[0].beta, 1e-8)
    close(fit.mean({"z": 1}, [8])["estimate"], [twin.cumulative([1], 8)[0]], 1e-8)
    used = twin.weights[twin.at_risk]
    assert (
        fit.glance()["min_weight"][0] <= 1 < np.quantile(used, 0.9) <= fit.glance()["max_weight"][0]
    )


@small_samples
def test_weights_remove_the_bias_of_history_dependent_censoring():
    design = {
        "beta": 0.7,
        "frailty": 0.5,
        "follow_up": 1,
        "censoring_rate": 0.4,
        "history_effect": 0.5,
    }
    data = ch.simulate.recurrent(60_000, seed=1, **design)
    plain = ch.recurrent_cox(data, VISITS, "z", subject="id")
    weighted = ch.recurrent_cox(
        data,
        VISITS,
        "z",
        subject="id",
        censoring="prior_events",
        bootstrap=ch.Bootstrap(12, seed=1),
    )
    assert abs(plain.coef[0] - 0.7) > 4 * plain.tidy()["std_error"][0]
    assert abs(weighted.coef[0] - 0.7) < min(
        3 * weighted.tidy()["std_error"][0], abs(plain.coef[0] - 0.7) / 2
    )
    diagnostic = ch.censoring_cox(data, VISITS, subject="id").tidy()
    assert abs(diagnostic["estimate"][0] - 0.5) < 4 * diagnostic["std_error"][0]
    with pytest.raises(ch.InputError, match="censoring weights were estimated"):
        weighted.residuals()


def test_mean_function_is_nelson_s_with_lawless_and_nadeau_s_error():
    fit = ch.mean_function(BLADDER, VISITS, subject="id", by="thiotepa")
    stop, event = BLADDER["stop"].to_numpy(), BLADDER["event"].to_numpy()
    twin = Part(
        stop, event, np.empty((len(stop), 0)), entry=BLADDER["start"], strata=BLADDER["thiotepa"]
    )
    means, rows = zip(*(twin.cumulative([], 30, arm) for arm in (0, 1)), strict=True)
    table = fit.mean([30])
    assert table.columns[:3] == ["thiotepa", "time", "at_risk"]
    close(table["estimate"], means)
    close(
        table["std_error"] ** 2, (by_cluster(np.column_stack(rows), BLADDER["id"]) ** 2).sum(axis=0)
    )
    close(fit.difference(1, 0, [30])["estimate"], np.diff(means))
    close(
        fit.test(kind="robust").row(0),
        ch.cox(BLADDER, VISITS, "thiotepa", cluster="id").score_test().row(0),
    )
    assert fit.glance().rows() == [(0, 47, 87), (1, 38, 45)]


@pytest.mark.parametrize(
    "estimator", [ch.mean_function, ch.event_history, ch.recurrent_cox, ch.censoring_cox]
)
def test_overlapping_intervals_are_refused(estimator):
    with pytest.raises(ch.InputError, match="overlaps an earlier one in"):
        estimator(BLADDER.with_columns(start=0), VISITS, subject="id")


def test_bladder_patients_leave_at_a_recurrence_as_section_four_reports():
    # A window of under a month marks a recurrence in the month that has just ended.
    monthly = ch.event_history(BLADDER, VISITS, subject="id", window=0.5, step=1)
    formula = f"{BASELINE} + prior_events + recent_event"
    *_, count, recent = (
        ch.censoring_cox(monthly, VISITS, formula, subject="id")
        .tidy(exponentiate=True)
        .rows(named=True)
    )
    assert recent["conf_low"] < 3 < recent["conf_high"]
    assert recent["p_value"] < 0.01 < 0.05 < count["p_value"]


@pytest.mark.filterwarnings("ignore::cohazard.errors.SmallSampleWarning")
def test_censoring_weights_bear_very_unequal_risks():
    rng, n = np.random.default_rng(1), 3000
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    end = np.ceil(20 * rng.exponential(np.exp(-2 * x) / 0.3).clip(max=5)) / 20
    # One row for each subject, and events between the times of censoring.
    time = np.ceil(20 * rng.exponential(4 * np.exp(-z / 2))) / 20 - 0.025
    stop, event = np.minimum(time, end), time < end
    leaves = ~event & (stop < 5)
    rows = pl.DataFrame({"stop": stop, "event": event, "x": x, "z": z, "leaves": leaves})
    fit = ch.recurrent_cox(
        rows.with_row_index("id"),
        ch.Surv("stop", "event"),
        "z",
        subject="id",
        censoring="x",
        dropout="leaves",
        bootstrap=ch.Bootstrap(10, seed=1),
    )
    models = [Part(stop, leaves, terms) for terms in (x, np.empty((n, 0)))]
    risks = np.exp(models[0].x @ models[0].beta) * models[0].jumps
    assert risks.sum(axis=1).max() > 700
    met, earlier = models[0].at_risk * risks, lambda at: models[0].times < at.T
    twin = Part(
        stop,
        event,
        z,
        weight_at=lambda at: product_limit_weights(met, models[1].jumps, earlier(at)),
    )
    close(fit.coef, twin.beta, 1e-8)
