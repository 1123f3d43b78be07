"""The benchmark cohorts."""

from datetime import date

import cohazard as ch
import numpy as np
import polars as pl


def names(covariates: int = 10) -> list[str]:
    return [f"x{k}" for k in range(covariates)]


def outcomes(count: int = 2) -> list[ch.Surv]:
    return [ch.Surv(f"time_{k}", f"event_{k}") for k in range(1, count + 1)]


def pairs(
    n: int = 10**6, *, covariates: int = 10, members: int = 2, censoring: float = 5.0
) -> pl.DataFrame:
    """Clayton pairs with cross ratio 3, unit exponential baselines and no ties."""
    rng = np.random.default_rng(1)
    x = [rng.integers(0, 2, n).astype(float), *rng.normal(size=(covariates - 1, n))]
    beta = [np.log(2), *(0.1 * (-1.0) ** np.arange(covariates - 1))]
    risk, frailty = np.exp(np.dot(beta, x)), rng.gamma(0.5, size=n)
    columns = dict(zip(names(covariates), x, strict=True))
    for k in range(1, members + 1):
        failure = np.log1p(rng.exponential(size=n) / frailty) / 2 / risk
        end = rng.exponential(size=n) / censoring if censoring else np.inf
        columns |= {f"time_{k}": np.minimum(failure, end), f"event_{k}": failure <= end}
    return pl.DataFrame(columns)


def in_days(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns((pl.col("^time.*$") * 3650).ceil())


def stacked(rows: int = 10**6, *, members: int = 2, **design: float) -> pl.DataFrame:
    """One row for each member, with the columns ``member`` and ``id``."""
    wide = pairs(rows // members, members=members, **design).with_row_index("id")
    return pl.concat(
        wide.select("id", "^x.*$", time=f"time_{k}", event=f"event_{k}", member=pl.lit(k))
        for k in range(1, members + 1)
    ).rechunk()


def start_stop(rows: int = 10**6) -> pl.DataFrame:
    """Half as many members as ``stacked``, each cut in two at a uniform time."""
    whole = stacked(rows // 2)
    cut = whole["time"] * np.random.default_rng(2).uniform(0.01, 0.99, len(whole))
    early = whole.with_columns(time=cut, event=False, start=0.0)
    return pl.concat([early, whole.with_columns(start=cut)]).rechunk()


def trial() -> pl.DataFrame:
    """48,835 pairs in days, with one binary covariate and about 4% failing on each axis."""
    n, rng = 48_835, np.random.default_rng(1)
    x, frailty = (rng.random(n) < 0.4).astype(float), rng.gamma(0.5, size=n)
    end, columns = rng.uniform(2500, 3700, n), {"x0": x}
    for k in (1, 2):
        failure = np.log1p(rng.exponential(size=n) / frailty) / 2 * 73_000 * np.exp(0.1 * x)
        columns |= {f"time_{k}": np.ceil(np.minimum(failure, end)), f"event_{k}": failure <= end}
    return pl.DataFrame(columns)


def recurrences(subjects: int, covariates: int, death_rate: float = 0) -> pl.DataFrame:
    """About 3.4 start-stop rows for each subject, with covariates that are fixed for each."""
    rows = ch.simulate.recurrent(
        subjects, censoring_rate=0.1, death_rate=death_rate, seed=1
    ).rename({"z": "x0"})
    noise = np.random.default_rng(1).normal(size=(covariates - 1, subjects))[:, rows["id"]]
    return rows.with_columns(**dict(zip(names(covariates)[1:], noise, strict=True)))


def register(rows: int = 10**6) -> pl.DataFrame:
    """Sibling pairs in days. Half of the rows have an entry that is uniform below their time."""
    data, rng = ch.simulate.register(rows, late=0, seed=1), np.random.default_rng(2)
    late = rng.random(rows) < 0.5
    return data.with_columns(entry=np.floor(data["time"].to_numpy() * rng.random(rows)) * late)


def late_twins(enrolled: str, count: int = 10**6) -> pl.DataFrame:
    """Pairs with untied ages, whom a register first sees at up to 60 years of age."""
    pairs = ch.to_pairs(ch.simulate.twins(count * 6 // 5, seed=1), cluster="pair")
    opens = np.random.default_rng(2).uniform(-20, 60, len(pairs)).clip(0)
    ages = pl.col("age_1", "age_2")
    pairs = pairs.with_columns(entry=opens).with_columns(pl.when(ages > pl.col("entry")).then(ages))
    seen = pl.all_horizontal if enrolled == "together" else pl.any_horizontal
    return pairs.filter(seen(ages.is_not_null())).head(count)


def histories(people: int = 10**6, conditions: int = 1) -> pl.DataFrame:
    """Sibling pairs in days, who may fall ill and die. Half enter late, in any state."""
    rng, base = np.random.default_rng(2), stacked(people).select("^x.*$", family="id")
    risk = np.exp(0.4 * base["x0"].to_numpy()) * rng.gamma(2, 0.5, people // 2)[base["family"]]
    onsets = {f"c{k}": rng.exponential(9500, people) / risk for k in range(conditions)}
    entry = rng.uniform(0, 2000, people) * (rng.random(people) < 0.5)
    times = {"enters": entry, "ends": entry + rng.uniform(1000, 8000, people), **onsets}
    times["died"] = np.minimum(
        rng.exponential(30_000, people), onsets["c0"] + rng.exponential(12_000, people)
    )
    table = base.with_row_index("id").with_columns(**{n: np.ceil(t) for n, t in times.items()})
    events = {"outcomes": {"dead": "died"}, "conditions": {name: name for name in onsets}}
    return ch.follow_up(table, subject="id", start="enters", end="ends", **events).rows


def with_causes(frame: pl.DataFrame) -> pl.DataFrame:
    """Gives each failure one of two causes at random."""
    # The covariates are drawn from the seed 1, and the causes must not follow them.
    events = frame.select("^event.*$")
    causes = np.random.default_rng(2).integers(1, 3, events.shape[::-1])
    return frame.with_columns(
        (event * pl.Series(own)).alias(event.name.replace("event", "cause"))
        for event, own in zip(events, causes, strict=True)
    )


def dated(people: int = 10**6) -> ch.simulate.DatedTables:
    """People born from 1920 to 1978, with five diagnoses each, of 300 codes."""
    return ch.simulate.dated(people, seed=1)


def followed(tables: ch.simulate.DatedTables, **options: object) -> ch.Study:
    """From 1995 to 2020, on the scale of age."""
    window = {"start": date(1995, 1, 1), "end": ["emigrated", date(2020, 12, 31)]}
    return ch.follow_up(tables.people, subject="id", origin="born", **window, **options)


def exposed(tables: ch.simulate.DatedTables) -> ch.Study:
    """With one outcome, death, two exposures and decades of age."""
    ill, a, b = (ch.Events(tables.diagnoses.filter(code=f"D00{k}"), "date") for k in (1, 2, 3))
    ends, exposures = {"ill": ill, "death": "died"}, {"a": a, "b": b}
    return followed(tables, outcomes=ends, exposures=exposures, bands=range(20, 101, 10))
