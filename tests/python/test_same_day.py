"""A subject may have several recurrences at one time."""

import cohazard as ch
import numpy as np
import polars as pl
import pytest
from support import VISITS, close


def cohort(n=150):
    rng = np.random.default_rng(1)
    people = pl.DataFrame(
        {"id": np.arange(n), "z": rng.normal(size=n), "end": rng.integers(3, 13, n)}
    )
    who = np.repeat(np.arange(n), rng.poisson(0.5 * people["end"] * np.exp(people["z"] / 3)))
    return pl.DataFrame({"id": who, "day": rng.integers(1, people["end"][who] + 1)}), people


EVENTS, PEOPLE = cohort()
ROWS = ch.start_stop(EVENTS, PEOPLE, subject="id", time="day", end="end")
COUNTS = np.zeros((len(PEOPLE), 12))
np.add.at(COUNTS, (EVENTS["id"], EVENTS["day"] - 1), 1)
SEEN = PEOPLE["end"].to_numpy()[:, None] > np.arange(12)
BEFORE = np.cumsum(COUNTS, axis=1) - COUNTS


def solved(fit, x, weights=1.0):
    """Each subject's score at the fit, and the information, from the table of subjects by days."""
    risk = SEEN * weights * np.exp(x @ fit.coef)
    centred = x - np.einsum("id,idp->dp", risk / risk.sum(axis=0), x)
    expected = risk * (weights * COUNTS).sum(axis=0) / risk.sum(axis=0)
    scores = np.einsum("id,idp->ip", weights * COUNTS - expected, centred)
    return scores, np.einsum("id,idp,idq->pq", expected, centred, centred)


def test_the_mean_counts_every_event():
    assert COUNTS.max() > 2
    found = ch.mean_function(ROWS, VISITS, subject="id").mean(np.arange(1, 13))
    jumps = COUNTS.sum(axis=0) / SEEN.sum(axis=0)
    close(found["estimate"], np.cumsum(jumps))
    influence = np.cumsum((COUNTS - SEEN * jumps) / SEEN.sum(axis=0), axis=1)
    close(found["std_error"], np.sqrt((influence**2).sum(axis=0)))
    close(found["at_risk"], SEEN.sum(axis=0))


def test_events_of_one_day_share_their_history():
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=1)
    fit = ch.recurrent_cox(shuffled, VISITS, "z + prior_events", subject="id")
    z = np.broadcast_to(PEOPLE["z"].to_numpy()[:, None], BEFORE.shape)
    scores, information = solved(fit, np.stack([z, BEFORE], axis=2))
    close(scores.sum(axis=0), [0, 0], 1e-7)
    influence = scores @ np.linalg.inv(information)
    close(fit.vcov(), influence.T @ influence)


def test_censoring_follows_all_events_of_its_day():
    fit = ch.recurrent_cox(
        ROWS, VISITS, "z", subject="id", censoring="prior_events", bootstrap=ch.Bootstrap(2, seed=1)
    )
    leaves = SEEN[:, :-1] & ~SEEN[:, 1:]
    risk = SEEN[:, :-1] * np.exp(fit.censoring_model.coef * (BEFORE + COUNTS)[:, :-1])
    chance = risk * leaves.sum(axis=0) / risk.sum(axis=0)
    close(((leaves - chance) * (BEFORE + COUNTS)[:, :-1]).sum(), 0, 1e-7)
    stabiliser = 1 - leaves.sum(axis=0) / SEEN[:, :-1].sum(axis=0)
    weights = np.cumprod(np.insert(stabiliser / (1 - chance), 0, 1, axis=1), axis=1)
    z = np.broadcast_to(PEOPLE["z"].to_numpy()[:, None, None], (*BEFORE.shape, 1))
    close(solved(fit, z, weights)[0].sum(), 0, 1e-7)


@pytest.mark.filterwarnings("ignore::cohazard.errors.AssumptionWarning")
@pytest.mark.parametrize(
    "options", [{"timescale": "gap"}, {"event_strata": 3}, {"ties": "efron"}, {"weights": "end"}]
)
def test_cutting_the_rows_changes_nothing(options):
    cut = ch.event_history(ROWS, VISITS, subject="id", window=2, step=1)
    assert cut["event"].sum() == len(EVENTS)
    close(*(ch.recurrent_cox(d, VISITS, "z", subject="id", **options).vcov() for d in (ROWS, cut)))
    assert ch.recurrent_cox(cut, VISITS, "recent_event + time_since_event", subject="id").coef.size
    close(*(ch.recurrent_aft(d, VISITS, "z", subject="id").coef for d in (ROWS, cut)))


def test_a_row_of_no_length_is_refused_unless_it_repeats_an_event():
    repeat = pl.col("start") == pl.col("stop")
    with pytest.raises(ch.InputError, match="not earlier than"):
        ch.cox(ROWS, VISITS, "z", cluster="id")
    with pytest.raises(ch.InputError, match="not earlier than"):
        ch.mean_function(ROWS.with_columns(event=~repeat), VISITS, subject="id")
    with pytest.raises(ch.InputError, match="a further event after a row"):
        ch.mean_function(ROWS.with_columns(event=repeat), VISITS, subject="id")
    with pytest.raises(ch.InputError, match="'z' must be the same for all of a subject's events"):
        ch.recurrent_cox(ROWS.with_columns(pl.col("z") + repeat), VISITS, "z", subject="id")
