"""The table beneath a plot of curves, as it is drawn."""

import datetime
import io
import itertools
import pickle

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import RendererAgg
from support import COLON

DEATH = COLON[1]


def numbers(ax):
    """Each row of the table, as a mapping from time to count."""
    ax.figure.canvas.draw()
    cells = [own for own in ax.texts if own.get_text().isdigit()]
    rows = itertools.groupby(cells, lambda own: own.xyann[1])
    return [{own.xy[0]: int(own.get_text()) for own in row} for _, row in rows]


def at_risk(times, ticks):
    return {tick: (times >= tick).sum() for tick in ticks}


def assert_legible(ax):
    ax.figure.canvas.draw()
    boxes = [own.get_window_extent() for own in ax.texts if own.get_text()]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for own in boxes for corner in own.corners())


def test_the_table_follows_the_ticks_and_the_limits(colon):
    ax = ch.kaplan_meier(colon, DEATH).plot()
    ax.set_xticks([0, 365, 730, 3000])
    assert numbers(ax) == [at_risk(colon["death"], [0, 365, 730, 3000])]
    ax.set_xlim(300, 1000)
    assert numbers(ax) == [at_risk(colon["death"], [365, 730])]
    assert_legible(ax)


def test_the_first_drawing_after_a_zoom_has_each_new_number_once(colon, monkeypatch):
    ax, drawn = pyplot.subplots()[1], []
    ch.kaplan_meier(colon, DEATH).plot(ax=ax).set_xlim(1000, 1100)
    monkeypatch.setattr(RendererAgg, "draw_text", lambda *own, **_: drawn.append(own[4]))
    ax.figure.canvas.draw()
    counts = [int(own) for own in drawn if own.isdigit() and int(own) < 1000]
    assert counts == [*at_risk(colon["death"], range(1000, 1101, 20)).values()]


def test_chosen_times_may_be_durations(colon):
    spans = colon.with_columns(death=pl.duration(days="death"))
    times = [datetime.timedelta(days) for days in (1826, 0, 4000)]
    ax = ch.kaplan_meier(spans, DEATH).plot(at_risk=times)
    assert numbers(ax) == [at_risk(colon["death"], [0, 1826, 4000])]
    assert_legible(ax)
    fit = ch.cumulative_incidence(colon, ch.Competing("death", "death_event"))
    assert numbers(fit.plot_stacked(at_risk=[0, 900])) == [at_risk(colon["death"], [0, 900])]


@pytest.mark.parametrize("wrong", [[], 5, "yes", None, [[1, 2]], [-1]])
def test_other_times_are_refused(colon, wrong):
    with pytest.raises(ch.InputError, match="at_risk must"):
        ch.kaplan_meier(colon, DEATH).plot(at_risk=wrong)


def test_tallies_count_up_to_and_including_each_time():
    data = pl.DataFrame({"t": [1, 2, 2, 3, 4, 5], "e": [1, 1, 1, 0, 1, 0]})
    tallies = {"Events": [np.array([1.0, 2, 2, 4])], "Censored": [np.array([3.0, 5])]}
    curve = ch.kaplan_meier(data, ch.Surv("t", "e"))._curve(None)
    ax = curve.plot(
        "survival", "S", None, {"errors": False}, None, at_risk=[0, 2, 5], tallies=tallies
    )
    assert [[*row.values()] for row in numbers(ax)] == [[6, 5, 1], [0, 3, 4], [0, 0, 2]]
    assert_legible(ax)


def test_those_who_enter_first_are_counted_at_their_entry(colon):
    data = colon.with_columns(entry=50 + 10 * pl.col("sex"), exit=pl.col("death") / 100 + 60)
    fit = ch.kaplan_meier(data, ch.Surv("exit", "death_event", entry="entry"), by="sex")
    women, men = (len(colon.filter(sex=own)) for own in (0, 1))
    with pytest.warns(ch.AssumptionWarning, match="The groups first enter at times from 50 to 60"):
        ax = fit.plot(at_risk=[50, 60])
    assert numbers(ax) == [{50: women, 60: women}, {50: 0, 60: men}]


def test_a_label_of_several_lines_has_room(colon):
    data = colon.with_columns(pl.col("rx").replace({"Lev": "Lev\nby\nitself", "Obs": "No\ndrug"}))
    ax = ch.kaplan_meier(data, DEATH, by="rx").plot()
    assert len(numbers(ax)) == 3
    assert_legible(ax)


@pytest.mark.parametrize("second", [lambda ax: ax, lambda ax: ax.twinx()])
def test_a_second_plot_adds_its_rows(colon, second):
    ax = ch.kaplan_meier(colon, DEATH).plot(at_risk=[0, 1000])
    ch.kaplan_meier(colon, COLON[0]).plot(ax=second(ax))
    assert numbers(ax) == [at_risk(colon[own], [0, 1000]) for own in ("death", "recurrence")]
    assert_legible(ax)


def test_a_figure_pickles_with_its_table(colon):
    ax = ch.kaplan_meier(colon, DEATH).plot(at_risk=[0, 1000])
    copy = pickle.loads(pickle.dumps(ax))
    copy.figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
    assert numbers(copy) == [at_risk(colon["death"], [0, 1000])]
