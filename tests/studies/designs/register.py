"""One register with a known truth, and independent switches for how it is observed.

The members of a family share a gamma frailty of variance one. Time runs in years from an origin,
such as age 40. Death is independent of everything else.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cohazard as ch
import numpy as np
import polars as pl

EFFECT = np.log(2)
RECURRENCES = 3
"""The rate of recurrences over that of the disease."""
VISITS = 5
FIRST_VISIT = 10
ACUTE = 2
"""The mean years from onset to an acute death."""
LARGE = 0.2
"""The share of families that are large, where their size is informative."""


@dataclass(frozen=True)
class Design:
    window: float | None = None
    """The years for which the register is open. Without one, all are followed from the origin."""
    entry: str = "person"
    """Each "person" enters on their own account, relatives at one age or at ages far "apart"; or
    twins enter as a "pair", and couples on one "date" at unequal ages, only if both are well."""
    prevalent: bool = True
    """Whether the register knows those who fell ill before entry, so that their partners stay."""
    rare: bool = False
    """A rare disease, and so few exposed that they expect about one case."""
    staggered: bool = False
    """The exposed are first seen ten years after the origin."""
    uneven: bool = False
    """The exposed are followed for a shorter time."""
    matched: bool = False
    """Families are matched pairs, and the exposure varies within them."""
    informative: bool = False
    """Large families have twice the hazard."""
    times: str = "exact"
    """Or "coarse", as at visits every five years; or "heaped" at a first visit."""
    cut: bool = False
    """Follow-up is cut into rows at random."""
    death: bool = False
    acute: bool = False
    """Half of the ill die of it soon after onset, so that a history is not Markov."""

    @property
    def rate(self):
        return 0.001 if self.rare else 0.02


def alive(design, time):
    return np.exp(-((time / 45) ** 3)) if design.death else np.ones_like(time, dtype=float)


@dataclass(frozen=True)
class Register:
    design: Design
    seed: int
    effect: float = 0.0
    """The exposure's log hazard ratio."""
    conditional: bool = False
    """Whether hazards are proportional given the frailty, and not in the margins."""
    families: int = 3000

    def world(self, effect, conditional=False):
        return replace(self, effect=effect, conditional=conditional)

    def _rng(self, stream):
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def population(self):
        """Everyone, seen or not, with their true times."""
        design, rng, count = self.design, self._rng(0), self.families
        large = rng.random(count) < LARGE * design.informative
        sizes = np.where(large, 5, rng.choice([1, 2, 3], count, p=[0.2, 0.6, 0.2]))
        sizes = np.full(count, 2) if design.matched or design.entry in ("pair", "date") else sizes
        family = np.repeat(np.arange(count), sizes)
        n, share = len(family), 0.008 if design.rare else 0.5
        x = rng.random(n) < share if design.matched else (rng.random(count) < share)[family]
        frailty = rng.exponential(size=count)[family]
        rate = design.rate * np.exp(self.effect * x) * (1 + large[family])
        hazard = rng.exponential(size=n) / frailty
        entry, end = self._observed(family, x)
        return pl.DataFrame(
            {
                "id": np.arange(n),
                "family": family,
                "x": x.astype(int),
                "onset": (hazard if self.conditional else np.log1p(hazard)) / rate,
                "dies": 45 * rng.weibull(3, n) if design.death else np.inf,
                "recurrence_rate": RECURRENCES * rate * frailty,
                "entry": entry,
                "end": end,
            }
        )

    def _observed(self, family, x):
        design, rng, n = self.design, self._rng(1), len(family)
        if design.window is None:
            entry, end = np.zeros(n), rng.uniform(FIRST_VISIT, 70, n)
        else:
            own = np.arange(n) if design.entry == "apart" else family
            opens = rng.uniform(-min(design.window, 20), 35, n)[own]
            opens = np.where(design.staggered & x, 10 + (opens + 20) / 3, opens)
            opens += rng.uniform(-2, 2, n) * (design.entry == "date")
            entry, end = opens.clip(0), opens + design.window
        end = np.where(design.uneven & x, entry + (end - entry) * rng.uniform(0, 0.8, n), end)
        return entry, VISITS * np.ceil(end / VISITS) if design.times == "coarse" else end

    def _recorded(self, time):
        if self.design.times == "coarse":
            return (time / VISITS).ceil() * VISITS
        return time.clip(FIRST_VISIT) if self.design.times == "heaped" else time

    @cached_property
    def everyone(self):
        """Each member's first event, which is null for one who is never seen free of all."""
        c, first = pl.col, pl.min_horizontal("onset", "dies", "end")
        seen = first > c("entry")
        seen = seen.all().over("family") if self.design.entry in ("pair", "date") else seen
        cause = pl.when(first == c("onset")).then(1).when(first == c("dies")).then(2).otherwise(0)
        return self.population.select(
            "id",
            "family",
            "x",
            "entry",
            "end",
            time=pl.when(seen).then(self._recorded(first)),
            cause=cause,
            ill=cause == 1,
        )

    def _cut(self, rows, ends):
        """Each row in up to four pieces. ``ends`` holds what stands in the earlier ones."""
        if not self.design.cut:
            return rows
        rng, c = self._rng(2), pl.col
        pieces = rng.integers(1, 5, len(rows)) ** (rows["time"] > rows["entry"]).to_numpy()
        row = np.repeat(np.arange(len(rows)), pieces)
        last = np.append(row[1:] != row[:-1], True)
        share = np.where(last, 1, rng.random(len(row)))
        share = pl.Series(share[np.lexsort((share, row))])
        stop = (
            pl.when(pl.Series(last))
            .then("time")
            .otherwise(c("entry") + share * (c("time") - c("entry")))
        )
        return (
            rows[row]
            .with_columns(time=stop, row=row, last=last)
            .with_columns(entry=c("time").shift().over("row").fill_null(c("entry")))
            .with_columns(pl.when("last").then(name).otherwise(ends[name]) for name in ends)
            .sample(fraction=1, shuffle=True, seed=self.seed % 2**32)
        )

    @cached_property
    def people(self):
        return self._cut(self.everyone.drop_nulls(), {"cause": 0, "ill": False})

    @cached_property
    def histories(self):
        """Start-stop rows of being well and being ill. The register follows the ill until death."""
        c, rng, design = pl.col, self._rng(4), self.design
        people = self.population
        soon = np.where(
            rng.random(len(people)) < design.acute / 2, rng.exponential(ACUTE, len(people)), np.inf
        )
        people = people.with_columns(dies=pl.min_horizontal("dies", c("onset") + pl.Series(soon)))
        last = pl.min_horizontal("dies", "end")
        is_well = pl.min_horizontal(last, "onset") > c("entry")
        seen = last > c("entry") if design.prevalent else is_well
        seen = is_well.all().over("family") if design.entry in ("pair", "date") else seen
        people = people.filter(seen).with_columns(
            onset=pl.when(c("onset") < last).then(self._recorded(c("onset"))),
            died=pl.when(c("dies") < c("end")).then(self._recorded(c("dies"))),
        )
        study = ch.follow_up(
            people.select("id", "family", "x", "onset", "died", "end", enters="entry"),
            subject="id",
            start="enters",
            end="end",
            outcomes={"dead": "died"},
            conditions={"ill": "onset"},
        )
        rows = study.rows.with_columns(c("to").cast(pl.String), time="exit")
        return self._cut(rows, {"to": pl.lit("censored")})

    @cached_property
    def pairs(self):
        """Every pair of a family, with the first member's exposure."""
        members = self.everyone if self.design.prevalent else self.everyone.drop_nulls()
        pairs = ch.to_pairs(members, cluster="family").with_columns(x=pl.col("x_1"))
        seen = pl.col("time_1").is_not_null(), pl.col("time_2").is_not_null()
        # An only child is in no pair, but the partner of someone who fell ill before entry is.
        kept = pl.any_horizontal(seen) if self.design.prevalent else pl.all_horizontal(seen)
        return pairs.filter(kept & pl.col("id_2").is_not_null()).with_row_index("pair")

    def pair_rows(self, member):
        """The start-stop rows of one member of each pair."""
        own = [pl.col(f"{name}_{member}").alias(name) for name in ("entry", "time", "cause", "ill")]
        rows = self.pairs.select("pair", "family", "x", *own).drop_nulls()
        return self._cut(rows, {"cause": 0, "ill": False})

    @cached_property
    def recurrences(self):
        """Start-stop rows of all who are alive at entry, whether or not they have been ill."""
        c, rng, ends = pl.col, self._rng(3), pl.min_horizontal("dies", "end")
        people = self.population.with_columns(exit=ends).filter(ends > c("entry"))
        length = (people["exit"] - people["entry"]).to_numpy()
        counts = rng.poisson(people["recurrence_rate"].to_numpy() * length)
        who = np.repeat(np.arange(len(people)), counts)
        time = self._recorded(c("entry") + pl.Series(rng.random(len(who)) * length[who]))
        events = people[who].with_columns(time=time, event=True)
        exits = people.with_columns(time=self._recorded(c("exit")), event=False)
        rows = (
            pl.concat([events, exits])
            .sort("id", "time", ~c("event"))
            .with_columns(entry=c("time").shift().over("id").fill_null(c("entry")))
            .filter(c("event") | (c("time") > c("entry")))
            .with_columns(died=(c("dies") < c("end")) & (c("time") == c("time").max().over("id")))
        )
        kept = rows.select("id", "family", "x", "entry", "time", "end", "event", "died")
        return self._cut(kept, {"event": False, "died": False})
