import io

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from support import COLON, EYE, EYES, VISITS, close


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.savefig(io.BytesIO())
    assert ax.get_xlabel()
    pyplot.close("all")


def test_forest_shows_each_ratio_and_takes_names_literally(colon, ax):
    fit = ch.joint_cox(colon.rename({"age": r"$\age$"}), COLON, [r"$\age$", "sex"])
    assert fit.plot(ax=ax) is ax
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    close(points, np.exp(fit.coef))


def test_curves_show_the_estimate_and_the_band(eyes, ax):
    fit, options = ch.cox(eyes, EYE, "trt", cluster="id"), {"band": True, "seed": 1}
    fit.plot_curves({"trt": [0, 1]}, [12, 24], ax=ax, **options)
    table = fit.survival({"trt": 0}, [12, 24], **options)
    close(
        [line.get_ydata() for line in ax.lines[:3]],
        table["estimate", "band_high", "band_low"].to_numpy().T,
    )
    assert ax.get_legend_handles_labels()[1][:2] == ["trt = 0", "trt = 1"]


def test_residual_plot_shows_the_residuals_and_their_means(eyes, ax):
    fit = ch.cox(eyes, EYE, "age")
    fit.plot_residuals("martingale", against=eyes["trt"], ax=ax)
    residuals = fit.residuals()["martingale"]
    close(ax.lines[0].get_ydata(), residuals)
    close(ax.lines[1].get_ydata(), [residuals.filter(eyes["trt"] == arm).mean() for arm in (0, 1)])


def test_heat_map_masks_where_nobody_is_at_risk(eye_pairs, ax):
    fit = ch.joint_survival(eye_pairs, EYES)
    shown = fit.plot_surface(until=79, ax=ax).collections[0].get_array()
    close(shown[48, 24], fit.survival([(24, 48)])["estimate"][0])
    assert shown.mask[78, 78]


def test_slices_and_dependence_show_their_estimates(colon, ax):
    fit, profile = ch.joint_cox(colon, COLON, "sex"), {"sex": 1}
    band = {"bootstrap": ch.Bootstrap(20, seed=1), "band": True}
    times, values = fit.plot_slices(profile, [730], ax=ax, **band).lines[0].get_data()
    close(values, fit.survival(profile, ch.grid(times, [730]))["estimate"])
    ax.clear()
    times, values = fit.plot_dependence(profile, ax=ax).lines[0].get_data()
    close(values, fit.cross_ratio(profile, np.column_stack([times, times]))["estimate"])


def test_pseudo_residuals_are_drawn_for_each_point(eye_pairs, ax):
    fit = ch.lehmann(eye_pairs, EYES, "risk", at=[(12, 12), (24, 48)])
    fit.plot_residuals(against=eye_pairs["age"], ax=ax)
    close(ax.lines[2].get_ydata(), fit.residuals()["(24, 48)"])
    assert ax.get_legend_handles_labels()[1] == ["(12, 12)", "(24, 48)"]


def test_bins_show_their_estimates(eye_pairs, ax):
    fit = ch.cause_cross_ratio(eye_pairs, EYES, cuts=([12], [12, 24]))
    fit.plot(ax=ax)
    row = fit.tidy().row(1, named=True)
    assert ax.texts[1].get_text() == "{estimate:.2f}\n({conf_low:.2f}, {conf_high:.2f})".format(
        **row
    )
    close(ax.collections[0].get_array()[1, 0], row["estimate"])


def test_mean_functions_are_drawn_for_each_group(ax):
    fit = ch.mean_function(ch.datasets.bladder(), VISITS, subject="id", by="thiotepa")
    fit.plot([10, 30], ax=ax)
    close(
        [line.get_ydata() for line in ax.lines],
        fit.mean([10, 30])["estimate"].reshape((2, 2)).to_list(),
    )


def test_the_mean_before_death_is_drawn(ax):
    fit = ch.mean_function(ch.datasets.bladder(), VISITS, subject="id", death="died")
    times, values = fit.plot(ax=ax, band=True, seed=1).lines[0].get_data()
    close(values, fit.mean(times)["estimate"])


def test_concordance_is_drawn_beside_the_margin_and_its_square(ax):
    twins, fate = ch.simulate.twins(2000, seed=1), ch.Competing("age", "cause")
    members = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
    fit = ch.joint_incidence(
        ch.to_pairs(twins, cluster="pair"), members, causes=1, exchangeable=True
    )
    lines = fit.plot_concordance(until=90, ax=ax).lines
    ages, joint = lines[0].get_data()
    close(joint, fit.incidence(np.column_stack([ages, ages]))["estimate"])
    margin = ch.cumulative_incidence(twins, fate).incidence(ages, cause=1)["estimate"]
    close([lines[1].get_ydata(), lines[3].get_ydata()], [margin, margin**2])
    model = ch.pairwise_cox(twins, fate, cluster="pair")
    for quantity, expected in (("casewise", fit.casewise), ("risk_ratio", fit.risk_ratio)):
        ax.clear()
        drawn = model.plot_concordance(causes=1, quantity=quantity, until=90, ax=ax)
        ages, values = drawn.lines[0].get_data()
        close(values, expected(np.column_stack([ages, ages]))["estimate"])


def test_the_plots_of_a_path_estimate_begin_at_its_start(eye_pairs, ax):
    fit = ch.joint_survival(eye_pairs, EYES, method="path", start=6)
    times, values = fit.plot_slices([12], until=48, ax=ax).lines[0].get_data()
    close(values, fit.survival(ch.grid(times, [12]))["estimate"])
    assert fit.plot_surface(until=48, ax=ax).get_xlim() == (6, 48)


def test_a_pseudo_scatterplot_shows_group_means_on_the_scale_of_the_link(eye_pairs, ax):
    fit = ch.lehmann(eye_pairs, EYES, "adult", at=[(24, 24)])
    points, line = fit.plot_pseudo(against=eye_pairs["adult"], ax=ax).lines[:2]
    pseudo = ch.pseudo_observations(eye_pairs, EYES, [(24, 24)]).to_series()
    means = [pseudo.filter(eye_pairs["adult"] == own).mean() for own in (0, 1)]
    close([points.get_ydata(), line.get_ydata()], [np.log(-np.log(means))] * 2, 1e-7)


def test_a_copula_is_drawn_beside_the_nonparametric_cross_ratio(eyes, ax):
    fit = ch.copula_cox(eyes, EYE, "trt", cluster="id")
    lines, table = fit.plot_dependence(ax=ax).lines, fit.cross_ratio_check()
    close([line.get_ydata() for line in lines[:2]], table["estimate", "fitted"].to_numpy().T)


def test_forest_has_readable_labels_numbers_and_a_tick_at_one(colon, ax):
    fit = ch.cox(colon.with_columns(extent=pl.col("id") % 4 + 1), COLON[1], "node4 + C(extent)")
    fit.plot(labels={"node4": "Many nodes"}, ax=ax)
    labels = [own.get_text().strip() for own in ax.get_yticklabels()]
    assert labels == ["Many nodes", "extent", "1", "2", "3", "4"]
    assert ax.texts[0].get_text() == fit.table()["hazard ratio (95% CI)"][3]
    ax.clear()
    assert 1 in ch.cox(colon, COLON[1], "node4").plot(ax=ax).get_xticks()


def test_a_band_is_drawn_from_where_it_stops_diving_with_its_own_numbers(eyes, ax):
    fit, band = ch.cox(eyes, EYE, "trt", cluster="id"), {"band": True, "seed": 1}
    times, low = fit.plot_curves({"trt": 1}, ax=ax, **band).lines[2].get_data()
    drawn, table = np.isfinite(low), fit.survival({"trt": 1}, times, **band)
    close(low[drawn], table["band_low"].to_numpy()[drawn])
    assert table["band_low"].min() < 0.1 < 0.5 < low[drawn].min()
    assert times[drawn][0] < 12


def test_each_curve_runs_from_its_first_entry_to_its_last_exit(ax):
    rows = ch.datasets.mgus().with_columns(exit=pl.col("age") + pl.col("months") / 12)
    rows = rows.filter(pl.col("age") >= 60 + 5 * (pl.col("sex") == "M"))
    outcome = ch.Surv("exit", pl.col("cause") == "progression", entry="age", name="age")
    lines = ch.cox(rows, outcome, strata="sex").plot_curves({"sex": ["F", "M"]}, ax=ax).lines
    spans = rows.group_by("sex").agg(pl.min("age"), pl.max("exit")).sort("sex").drop("sex")
    close([line.get_xdata()[[0, -1]] for line in lines], spans.rows())
    assert ax.get_xlabel() == "Age"


def test_the_smoother_has_the_limits_of_a_clustered_mean(eyes, ax):
    fit = ch.cox(eyes, EYE, "trt", cluster="id")
    band = fit.plot_residuals("martingale", against=eyes["type"] == "adult", ax=ax).collections[0]
    adults = eyes.with_columns(fit.residuals()).filter(type="adult")
    sums = adults.group_by("id").agg(pl.mean("martingale"))["martingale"]
    corners = band.get_paths()[0].vertices
    close(
        np.ptp(corners[corners[:, 0] == 1, 1]),
        2 * 1.959964 * sums.std(ddof=0) / len(sums) ** 0.5,
        1e-6,
    )
    assert fit.plot_residuals(ax=ax).get_xlabel() == "Time"


def test_a_band_ends_before_it_flares_in_the_tail(ax):
    people = ch.datasets.flchain().filter(pl.col("futime") > 0).head(1500)
    death = ch.Surv(pl.col("age") + pl.col("futime") / 365.25, "death", entry="age")
    fit, band = ch.kaplan_meier(people, death, start=80), {"band": True, "seed": 1}
    high = fit.plot(ax=ax, **band).lines[1].get_ydata()
    assert high[np.isfinite(high)][-1] == np.nanmin(high) < fit.survival(**band)["band_high"][-2]


def test_profiles_of_one_stratum_share_a_row_of_numbers_at_risk(eyes, ax):
    ch.cox(eyes, EYE, "trt").plot_curves({"trt": [0, 1]}, at_risk=True, ax=ax)
    words = [own.get_text() for own in ax.texts]
    assert (words[1:3], words.count("394")) == (["All", "394"], 1)


def test_no_two_of_many_series_share_a_colour(colon, ax):
    fit = ch.cox(colon, COLON[1], "age")
    fit.plot_curves({"age": range(40, 70)}, [500, 1000], ax=ax)
    fit.plot_curves({"age": [20, 90]}, [500, 1000], ax=ax)
    assert len({line.get_color() for line in ax.lines}) == len(ax.lines) == 32
    assert ax.get_legend_handles_labels()[1].count("95% CI") == 1
    ax.clear()
    fate = ch.Competing("death", (pl.col("id") % 12 + 1) * pl.col("death_event"))
    areas = ch.cumulative_incidence(colon, fate).plot_stacked(ax=ax).collections
    assert len({tuple(own.get_facecolor()[0]) for own in areas}) == 12
