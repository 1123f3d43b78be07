"""Small random histories, and the multi-state estimates written from their definitions."""

import cohazard as ch
import numpy as np
import polars as pl

MOVES = ch.States("exit", "to", state="state", entry="entry", censored="censored")
SHARED = {"subject": "id", "cluster": "family", "weights": "w"}
REVERSIBLE = {"well": ["ill", "ill", "dead", "gone"], "ill": ["well", "dead"]}


def histories(seed, n=120, graph=REVERSIBLE, tied=True, late=True):
    """Families of two with weights. Some enter late or ill, have gaps, or have their rows cut."""
    rng, rows = np.random.default_rng(seed), []
    for who in range(n):
        fixed = who, who // 2, rng.choice([0.5, 1.0, 2.0]), rng.normal(), *rng.integers(0, 2, 2)
        now = float(rng.integers(0, 4) * (rng.random() < 0.4) * late)
        state = list(graph)[rng.integers(len(graph)) * (rng.random() < 0.6) * late]
        while state in graph and now < 12:
            then = now + (rng.integers(1, 4) if tied else rng.uniform(0.1, 3))
            to = rng.choice(graph[state]) if rng.random() < 0.4 else "censored"
            rows.append((*fixed, now, then, str(state), str(to)))
            state = state if to == "censored" else to
            now = then + (rng.random() < 0.1) * late + 20 * (rng.random() < 0.05)
    names = ["id", "family", "w", "x", "z", "s", "entry", "exit", "state", "to"]
    return pl.DataFrame(rows, names, orient="row").sample(fraction=1, shuffle=True, seed=1)


def present(rows, start):
    return rows.filter(pl.col("entry") <= start, pl.col("exit") > start)


def chances(rows, states, at, start=0, given=None, risk=None):
    """By time and state. ``risk(from, to)`` gives each row's relative risk, and the profile's."""
    entry, time, weight = (rows[name].to_numpy() for name in ("entry", "exit", "w"))
    held, to = rows["state"].to_numpy(), rows["to"].to_numpy()
    seen = (entry <= start) & (time > start)
    first = np.array(
        [weight[seen & (held == s)].sum() if given is None else s == given for s in states]
    )
    steps = {}
    for t in np.unique(time[(to != "censored") & (time > start)]):
        step = np.zeros((len(states), len(states)))
        for a, b in {*zip(held[time == t], to[time == t], strict=True)}:
            if b != "censored":
                each, own = risk(a, b) if risk else (1, 1)
                at_risk = (weight * each)[(held == a) & (entry < t) & (time >= t)].sum()
                made = weight[(held == a) & (to == b) & (time == t)].sum()
                step[states.index(a), states.index(b)] = own * made / at_risk
        step /= np.maximum(step.sum(axis=1, keepdims=True), 1)
        steps[t] = step + np.diag(1 - step.sum(axis=1))
    found = []
    for until in at:
        found.append(first / first.sum())
        for step in (steps[t] for t in steps if t <= until):
            found[-1] = found[-1] @ step
    return np.array(found)


def by_state(table, states, column="estimate"):
    return np.array([table.filter(state=state)[column].to_numpy() for state in states]).T


def illness_death(seed, n=4000, acute=0.0, prevalent=True):
    """Half enter late. The well fall ill at the rate 0.1 and die at 0.05. The ill die at 0.1, and a
    share ``acute`` of them at 2."""
    rng = np.random.default_rng(seed)
    onset, early = rng.exponential(10, n), rng.exponential(20, n)
    later = onset + rng.exponential(np.where(rng.random(n) < acute, 0.5, 10))
    entry = rng.uniform(0, 8, n) * (rng.random(n) < 0.5)
    people = pl.DataFrame(
        {
            "id": np.arange(n),
            "x": rng.integers(0, 2, n),
            "enters": entry,
            "ends": entry + rng.uniform(1, 15, n),
            "onset": np.where(onset < early, onset, np.nan),
            "died": np.where(onset < early, later, early),
        },
        nan_to_null=True,
    )
    people = people.filter(prevalent | (pl.col("onset").fill_null(99) > pl.col("enters")))
    options = {"outcomes": {"dead": "died"}, "conditions": {"ill": "onset"}}
    return ch.follow_up(people, subject="id", start="enters", end="ends", **options)
