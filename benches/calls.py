"""Every public estimator, with data for it and arguments for the methods of its result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cohazard as ch
import numpy as np
import polars as pl
from workloads import histories, names, outcomes, pairs, recurrences, stacked, with_causes

X = names(3)
ONE, TWO, FATE = ch.Surv("time", "event"), outcomes(), ch.Competing("time", "cause")
FATES = [ch.Competing(f"time_{k}", f"cause_{k}") for k in (1, 2)]
VISITS = ch.Surv("stop", "event", entry="start")
MOVES = ch.States("stop", "to", state="state", entry="start", censored="censored")
BASE = dict.fromkeys(X, 0.0)
PROFILES = {"profiles": BASE, "profile": BASE, "first": BASE | {"x0": 1}, "second": BASE}
PROFILES |= {"settings": {"x0": [0, 1]}, "plot_slices": {"second": None}}
PROFILES |= {"plot_contrast": {"first": {"x1": [-1, 0, 1]}, "second": {"x1": 0}}}
GROUPS = {"first": 1, "second": 0, "group": 0, "plot_slices": {"second": None}}


@dataclass(frozen=True)
class Family:
    data: Callable[[int], pl.DataFrame]
    fit: Callable[[pl.DataFrame], object]
    arguments: dict[str, Any] = field(default_factory=dict)
    """By parameter; or by method, a mapping of its own."""
    axes: int = 1
    methods: str = ""
    """Those to call, where another family has the same code for the rest. By default all."""

    def prepare(self, rows: int, tied: bool) -> tuple[pl.DataFrame, dict[str, Any]]:
        data, unit = self.data(rows), 3650 if tied else 1
        if tied:
            data = data.with_columns((pl.col("^(time.*|start|stop)$") * unit).ceil())
            data = data.filter(pl.col("start") < pl.col("stop")) if "stop" in data else data
        times = np.array([0.1, 0.2, 0.3]) * unit
        at = times if self.axes == 1 else np.column_stack([times] * self.axes)
        shared = {"at": at, "until": times[-1], "draws": 20, "seed": 1, "against": data["x1"]}
        if self.axes > 1:
            shared["between"] = (0, times[-1])
        return data, shared | self.arguments


def members(rows: int) -> pl.DataFrame:
    return with_causes(stacked(rows, covariates=3))


def subjects(rows: int) -> pl.DataFrame:
    return with_causes(pairs(rows, covariates=3))


def ending(rows: int) -> pl.DataFrame:
    """With the times at which follow-up would have ended, which are exponential."""
    more = np.random.default_rng(3).exponential(0.2, rows)
    return subjects(rows).with_columns(
        (pl.col(f"time_{k}") + pl.col(f"event_{k}") * more).alias(f"time_end_{k}") for k in (1, 2)
    )


def visits(rows: int) -> pl.DataFrame:
    return recurrences(rows // 2, 3, 0.14).head(rows)


def two_rows(rows: int) -> pl.DataFrame:
    """Histories on the scale of the other data."""
    data = histories(rows).head(rows)
    return data.with_columns(start=pl.col("entry") / 15_000, stop=pl.col("exit") / 15_000)


def points(data: pl.DataFrame) -> Any:
    return ch.grid(*[np.array([0.1, 0.2]) * (3650 if data["time_1"].max() > 100 else 1)] * 2)


def listed_events(data: pl.DataFrame) -> pl.DataFrame:
    ends = data.group_by("id").agg(end=pl.col("stop").max())
    events = data.filter(pl.col("event") == 1).select("id", "stop")
    return ch.start_stop(events, ends, subject="id", time="stop", end="end")


PAIRED, DYING = {"cluster": "id"}, {"subject": "id", "death": "died"}
CURVES = "difference standardize plot_curves residuals proportionality_test c_index"
FAMILIES = {
    "kaplan_meier": Family(members, lambda d: ch.kaplan_meier(d, ONE, by="x0", **PAIRED), GROUPS),
    "cumulative_incidence": Family(
        members,
        lambda d: ch.cumulative_incidence(d, FATE, by="x0", **PAIRED),
        GROUPS | {"cause": 1},
    ),
    "cox": Family(members, lambda d: ch.cox(d, ONE, X, **PAIRED), PROFILES),
    "cox, exchangeable": Family(
        members,
        lambda d: ch.cox(d, ONE, X, working="exchangeable", **PAIRED),
        PROFILES,
        1,
        "survival",
    ),
    "cox, two fits and their likelihood ratio": Family(
        members,
        lambda d: ch.cox(d, ONE, X).likelihood_ratio_test(ch.cox(d, ONE, X[:1])),
    ),
    "competing_cox": Family(
        members,
        lambda d: ch.competing_cox(d, FATE, X, **PAIRED),
        PROFILES | {"cause": 1},
        methods=f"incidence survival equality_test plot_stacked {CURVES}",
    ),
    "fine_gray": Family(
        members,
        lambda d: ch.fine_gray(d, FATE, X, cause=1, **PAIRED),
        PROFILES,
        methods=f"incidence equality_test {CURVES}",
    ),
    "multi_state": Family(
        two_rows,
        lambda d: ch.multi_state(d, MOVES, by="x0", subject="id"),
        GROUPS | {"state": "c0"},
    ),
    "multi_state_cox": Family(
        two_rows,
        lambda d: ch.multi_state_cox(d, MOVES, X, subject="id"),
        PROFILES | {"state": "c0", "part": "none->c0"},
        methods="probability difference plot_curves residuals proportionality_test",
    ),
    "aft": Family(members, lambda d: ch.aft(d, ONE, X, **PAIRED), PROFILES),
    "frailty_cox": Family(members, lambda d: ch.frailty_cox(d, ONE, X, **PAIRED), PROFILES),
    "copula_cox": Family(members, lambda d: ch.copula_cox(d, ONE, X, **PAIRED), PROFILES, 2),
    "joint_cox": Family(subjects, lambda d: ch.joint_cox(d, TWO, X), PROFILES, 2),
    "joint_cox, competing": Family(
        subjects,
        lambda d: ch.joint_cox(d, FATES, X),
        PROFILES | {"causes": 1},
        2,
        "incidence casewise risk_ratio",
    ),
    "pairwise_cox": Family(
        members, lambda d: ch.pairwise_cox(d, ONE, X, **PAIRED), PROFILES, 2, "survival difference"
    ),
    "joint_survival": Family(subjects, lambda d: ch.joint_survival(d, TWO, by="x0"), GROUPS, 2),
    **{
        f"joint_survival, {method}": Family(
            subjects,
            lambda d, method=method: ch.joint_survival(d, TWO, method=method, by="x0"),
            GROUPS,
            2,
            "survival difference cross_ratio",
        )
        for method in ("volterra", "prentice-cai", "path")
    },
    "joint_survival, van-der-laan": Family(
        ending,
        lambda d: ch.joint_survival(
            d, TWO, method="van-der-laan", by="x0", censoring_times=["time_end_1", "time_end_2"]
        ),
        GROUPS,
        2,
        "survival difference cross_ratio",
    ),
    "joint_survival, three outcomes": Family(
        lambda rows: pairs(rows, covariates=3, members=3),
        lambda d: ch.joint_survival(d, outcomes(3), method="volterra"),
        axes=3,
        methods="survival",
    ),
    "joint_incidence": Family(
        subjects, lambda d: ch.joint_incidence(d, FATES, causes=1, by="x0"), GROUPS, 2
    ),
    "cause_cross_ratio": Family(
        subjects,
        lambda d: ch.cause_cross_ratio(d, FATES, causes=(1, 1), quantiles=2, by="x0"),
        {"versus": 2, "relative_error": 0.1, "group": 0},
    ),
    "pseudo_observations": Family(subjects, lambda d: ch.pseudo_observations(d, TWO, points(d))),
    "lehmann": Family(
        subjects,
        lambda d: ch.lehmann(d, TWO, X, at=points(d), model="generalized"),
        PROFILES | {"at": None},
    ),
    "lehmann, simple": Family(
        subjects,
        lambda d: ch.lehmann(d, TWO, X, at=points(d)[:1]),
        {"at": None},
        methods="plot_pseudo",
    ),
    "to_pairs": Family(members, lambda d: ch.to_pairs(d, **PAIRED)),
    "mean_function": Family(
        visits, lambda d: ch.mean_function(d, VISITS, by="x0", **DYING), GROUPS
    ),
    "recurrent_cox": Family(
        visits, lambda d: ch.recurrent_cox(d, VISITS, X, subject="id"), PROFILES, 1, "mean"
    ),
    "recurrent_cox, with death": Family(
        visits,
        lambda d: ch.recurrent_cox(d, VISITS, X, **DYING),
        PROFILES,
        methods=f"mean with_death joint_test {CURVES}",
    ),
    "recurrent_aft": Family(
        visits, lambda d: ch.recurrent_aft(d, VISITS, X, subject="id"), PROFILES, 1, "mean"
    ),
    "censoring_cox": Family(
        visits, lambda d: ch.censoring_cox(d, VISITS, "prior_events", subject="id"), methods="tidy"
    ),
    "event_history": Family(visits, lambda d: ch.event_history(d, VISITS, subject="id")),
    "start_stop": Family(visits, listed_events),
}
