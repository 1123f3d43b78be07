"""The slow twin of ``follow_up``: each person is walked through their days, one at a time."""

import numpy as np
import polars as pl

DAYS = 40
KINDS = ["stroke", "a", "b", "drug", "visit", "attack"]


def register(seed, n=25):
    """Crowded into a few days, so that every kind of coincidence occurs."""
    rng = np.random.default_rng(seed)

    def sometimes(share):
        return [int(day) if rng.random() < share else None for day in rng.integers(0, DAYS, n)]

    people = {"id": rng.permutation(n), "family": sometimes(0.9), "born": rng.integers(0, 12, n)}
    people |= {"came": sometimes(0.3), "left": sometimes(0.3), "died": sometimes(0.3)}
    people = pl.DataFrame(people, schema=dict.fromkeys(people, pl.Int64))
    count = 9 * n
    records = pl.DataFrame(
        {
            "id": rng.integers(0, n + 2, count),
            "day": rng.integers(0, DAYS, count),
            "kind": rng.choice(KINDS, count, p=[0.05, 0.1, 0.1, 0.3, 0.2, 0.25]),
        }
    )
    value = (pl.col("id") + pl.col("day") // 3) % 4
    return people.with_columns(pl.col("family") % 7), records.with_columns(value=value)


def walk(people, records, *, opens, closes, lag, lasts, bands, periods):
    """By person and day at risk: what holds during that day, and what happens at its end."""
    days = {}
    for who, day, kind, value in records.rows():
        days.setdefault((who, kind), {})[day] = value
    everyone, found = people.rows(named=True), {}
    for person in everyone:
        who, born = person["id"], person["born"]
        had = {kind: days.get((who, kind), {}) for kind in KINDS}
        entry = max(born, opens, person["came"] or 0)
        last = min(closes, DAYS if person["left"] is None else person["left"])
        ends = {
            "stroke": [*had["stroke"]],
            "death": [person["died"]] * (person["died"] is not None),
        }
        if any(day <= entry for each in ends.values() for day in each):
            continue
        relatives = [
            other["id"]
            for other in everyone
            if other["id"] != who and person["family"] is not None
            if other["family"] == person["family"]
        ]

        def state(through, had=had):
            return "+".join(k for k in "ab" if any(day <= through for day in had[k])) or "none"

        for day in range(entry + 1, last + 1):
            ended = [name for name, each in ends.items() if day in each]
            moved = state(day) if state(day) != state(day - 1) else "censored"
            visits = [each for each in had["visit"] if each < day]
            found[who, day] = {
                "state": state(day - 1),
                "drug": any(each + lag < day <= each + lag + lasts for each in had["drug"]),
                "ever": any(each + lag < day for each in had["drug"]),
                "relative": any(
                    each < day for k in relatives for each in days.get((k, "stroke"), {})
                ),
                "nearby": any(
                    each < day <= each + lasts for k in relatives for each in days.get((k, "a"), {})
                ),
                "bmi": had["visit"][max(visits)] if visits else None,
                "band": sum(cut < day - born for cut in bands),
                "period": sum(cut < day for cut in periods),
                "to": ended[0] if ended else moved,
                "event": day in had["attack"],
            }
            if ended:
                break
    return found


def by_day(rows, unit):
    """The rows of a study in the form of ``walk``."""
    found = {}
    for row in rows.with_columns(pl.col("band", "period").to_physical()).rows(named=True):
        entry, last = (row["birth"] + round(row[end] * unit) for end in ("entry", "exit"))
        assert entry < last
        held = {
            k: row[k]
            for k in ["state", "drug", "ever", "relative", "nearby", "bmi", "band", "period"]
        }
        for day in range(entry + 1, last + 1):
            assert (row["id"], day) not in found
            ends = {"to": row["to"], "event": row["event"]}
            found[row["id"], day] = held | (
                ends if day == last else {"to": "censored", "event": False}
            )
    return found
