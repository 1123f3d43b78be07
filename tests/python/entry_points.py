"""Every estimator, called in one way on one data set."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cohazard as ch
import numpy as np
import polars as pl
from support import cohort

# The covariate is exact in single precision and in six decimals.
CLEAN = (
    cohort(1, n=240)
    .with_row_index("who")
    .with_columns((pl.col("x") * 64).round() / 64, pl.col("w") + 0.5)
)
POINTS = [(2, 2), (3, 5), (4, 4)]
GROUPED = {"strata": "s", "cluster": "id", "weights": "w"}


def coefficients(fit):
    return np.nan_to_num(
        np.array(fit.tidy()["estimate", "std_error"].rows(), float), nan=-1
    ).ravel()


def estimates(table):
    return table["estimate"].to_numpy()


def coarse(fit, *arguments, **options):
    """These times are whole numbers and the effects are nil, so the estimate may stick on ties."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The times are (too )?coarse|The events are heaped")
        return fit(*arguments, **options)


def van_der_laan(data, pair, when, **options):
    """Follow-up would have ended at each subject's own times."""
    ends = [own.time for own in pair]
    options |= {"censoring_times": ends, "cuts": when([1, 2, 3, 4, 5]), "cluster": "id"}
    fit = ch.joint_survival(data, pair, method="van-der-laan", weights="w", **options)
    return fit.survival(when(POINTS))


def competing(pair):
    """The first outcome's failures are of two causes, by the second outcome's event."""
    event = pl.col(pair[0].event) if isinstance(pair[0].event, str) else pair[0].event
    return ch.Competing(
        pair[0].time, event.cast(pl.Int8) * (1 + pl.col("d1").cast(pl.Int8)), entry=pair[0].entry
    )


def moves(data, pair):
    causes = competing(pair)
    state = (
        "state" if isinstance(data, pl.DataFrame) and "state" in data else pl.repeat(0, pl.len())
    )
    return ch.States(causes.time, causes.cause, state=state, entry=causes.entry)


def rate_ratio(data, pair, **options):
    fit = coarse(ch.rates, data, competing(pair), by="s", cluster="id", weights="w", **options)
    groups = fit.tidy()["s"]
    return fit.ratio(groups[-1], groups[0])


@dataclass(frozen=True)
class Entry:
    name: str
    features: str
    """Which rules apply: formula, strata, cluster, weights, entry, origin, profiles.

    ``censoring`` marks a call that needs no events, and ``causes`` one that reads causes instead.
    ``together`` marks one that takes an entry only if both outcomes share it. ``likelihood``
    marks one without a sandwich, and ``root`` one that solves equations over all rows.
    """
    run: Callable
    """Takes the data, both outcomes, a map from the clean times to those in use, and options."""
    read: Callable = coefficients
    predict: Callable | None = None

    def call(self, data, *, time="t0", event="d0", start=None, unit=1, shift=0, **options):
        pair = [ch.Surv(time, event, entry=start), ch.Surv("t1", "d1")]
        return self.run(data, pair, lambda t: np.add(t, shift) * unit, **options)

    def numbers(self, data, **options):
        return self.read(self.call(data, **options))

    @cached_property
    def expected(self):
        return self.numbers(CLEAN)


ENTRY_POINTS = [
    Entry(
        "cox",
        "formula strata cluster weights entry origin profiles",
        lambda data, pair, _, **options: ch.cox(data, pair[0], "x + z", **GROUPED, **options),
        predict=lambda fit, profiles: fit.survival(profiles, [2]),
    ),
    Entry(
        "joint_cox",
        "formula strata cluster weights entry origin profiles",
        lambda data, pair, _, **options: ch.joint_cox(data, pair, "x + z", **GROUPED, **options),
        predict=lambda fit, profiles: fit.survival(profiles, [(2, 2)]),
    ),
    Entry(
        "pairwise_cox",
        "formula strata cluster entry origin profiles",
        lambda data, pair, _, **options: ch.pairwise_cox(
            data, pair[0], "x + z", cluster="id", strata="s", **options
        ),
        predict=lambda fit, profiles: fit.survival(profiles, [(2, 2)]),
    ),
    Entry(
        "pseudo_observations",
        "origin",
        lambda data, pair, when, **options: ch.pseudo_observations(
            data, pair, when(POINTS), **options
        ),
        lambda table: np.ravel(table.rows()),
    ),
    Entry(
        "cause_cross_ratio",
        "origin",
        lambda data, pair, when, **options: ch.cause_cross_ratio(
            data, pair, cuts=when([3]), by="s", **options
        ),
    ),
    Entry(
        "recurrent_cox",
        "formula strata cluster weights entry profiles",
        lambda data, pair, _, **options: ch.recurrent_cox(
            data, pair[0], "x + z", subject="who", strata="s", weights="w", **options
        ),
        predict=lambda fit, profiles: fit.mean(profiles, [2]),
    ),
    Entry(
        "recurrent_aft",
        "formula cluster entry profiles",
        lambda data, pair, _, **options: coarse(
            ch.recurrent_aft, data, pair[0], "x + z", subject="who", **options
        ),
        predict=lambda fit, profiles: fit.mean(profiles, [2.5]),
    ),
    Entry(
        "aft",
        "formula strata cluster entry profiles root",
        lambda data, pair, _, **options: coarse(
            ch.aft, data, pair[0], "x + z", cluster="id", strata="s", **options
        ),
        predict=lambda fit, profiles: fit.survival(profiles, [2.5]),
    ),
    Entry(
        "cox, exchangeable",
        "formula strata cluster origin profiles root",
        lambda data, pair, _, **options: ch.cox(
            data, pair[0], "x + z", cluster="id", strata="s", working="exchangeable", **options
        ),
        predict=lambda fit, profiles: fit.survival(profiles, [2]),
    ),
    *(
        Entry(
            f"copula_cox, {family}",
            "formula strata cluster entry origin profiles",
            lambda data, pair, _, family=family, **options: ch.copula_cox(
                data,
                pair[0],
                "x + z",
                cluster="id",
                strata="s",
                family=family,
                enrolled="separately",
                **options,
            ),
            predict=lambda fit, profiles: fit.survival(profiles, [(2, 2)]),
        )
        for family in ("clayton", "gumbel")
    ),
    Entry(
        "frailty_cox",
        "formula strata cluster entry origin profiles likelihood",
        lambda data, pair, _, **options: coarse(
            ch.frailty_cox, data, pair[0], "x + z", cluster="id", strata="s", **options
        ),
        predict=lambda fit, profiles: fit.survival(profiles, [2]),
    ),
    Entry("joint_survival, van-der-laan", "cluster weights", van_der_laan, estimates),
    Entry(
        "censoring_cox",
        "formula cluster entry censoring",
        lambda data, pair, _, **options: ch.censoring_cox(
            data, pair[0], "x + z", subject="who", **options
        ),
    ),
    Entry(
        "mean_function",
        "cluster entry origin",
        lambda data, pair, when, **options: ch.mean_function(
            data, pair[0], subject="who", by="s", **options
        ).mean(when([2, 4])),
        estimates,
    ),
    Entry(
        "mean_function, with death",
        "cluster weights entry origin",
        lambda data, pair, when, **options: ch.mean_function(
            data, pair[0], subject="who", by="s", death="d1", cluster="id", weights="w", **options
        ).mean(when([2, 4])),
        estimates,
    ),
    Entry(
        "recurrent_cox, with death",
        "formula strata cluster weights entry profiles",
        lambda data, pair, _, **options: ch.recurrent_cox(
            data,
            pair[0],
            "x + z",
            subject="who",
            death="d1",
            censoring_strata="s",
            **GROUPED,
            **options,
        ),
        predict=lambda fit, profiles: fit.mean(profiles, [2]),
    ),
    Entry(
        "event_history",
        "cluster entry censoring",
        lambda data, pair, when, **options: ch.event_history(
            data, pair[0], subject="who", step=when(2), **options
        ),
        lambda table: np.array([len(table), table["prior_events"].sum()]),
    ),
    Entry(
        "kaplan_meier",
        "cluster weights entry origin",
        lambda data, pair, when, **options: ch.kaplan_meier(
            data, pair[0], by="s", cluster="id", weights="w", **options
        ).survival(when([2, 4])),
        estimates,
    ),
    Entry(
        "rates",
        "cluster weights entry causes",
        lambda data, pair, when, **options: rate_ratio(data, pair, **options),
        estimates,
    ),
    Entry(
        "cumulative_incidence",
        "cluster weights entry origin causes",
        lambda data, pair, when, **options: ch.cumulative_incidence(
            data, competing(pair), by="s", cluster="id", weights="w", **options
        ).incidence(when([2, 4])),
        estimates,
    ),
    Entry(
        "competing_cox",
        "formula strata cluster weights entry origin profiles causes",
        lambda data, pair, _, **options: ch.competing_cox(
            data, competing(pair), "x + z", **GROUPED, **options
        ),
        predict=lambda fit, profiles: fit.incidence(profiles, [2], cause=2),
    ),
    Entry(
        "multi_state",
        "cluster weights entry origin causes",
        lambda data, pair, when, **options: ch.multi_state(
            data, moves(data, pair), by="s", cluster="id", weights="w", **options
        ).probability(when([2, 4])),
        estimates,
    ),
    Entry(
        "multi_state_cox",
        "formula strata cluster weights entry origin profiles causes",
        lambda data, pair, _, **options: ch.multi_state_cox(
            data, moves(data, pair), "x + z", **GROUPED, **options
        ),
        predict=lambda fit, profiles: fit.probability(profiles, [2], state=2),
    ),
    Entry(
        "fine_gray",
        "formula strata cluster weights entry origin profiles causes",
        lambda data, pair, _, **options: ch.fine_gray(
            data, competing(pair), "x + z", cause=2, censoring_strata="s", **GROUPED, **options
        ),
        predict=lambda fit, profiles: fit.incidence(profiles, [2]),
    ),
    Entry(
        "joint_incidence",
        "cluster weights entry origin causes",
        lambda data, pair, when, **options: ch.joint_incidence(
            data,
            [competing(pair), ch.Competing("t1", pl.col("d1").cast(pl.Int8) * 2)],
            causes=2,
            enrolled="together",
            by="s",
            cluster="id",
            weights="w",
            **options,
        ).casewise(when(POINTS)),
        estimates,
    ),
    Entry(
        "joint_cox, competing",
        "formula strata cluster weights entry origin profiles causes",
        lambda data, pair, _, **options: ch.joint_cox(
            data,
            [competing(pair), pair[1]],
            {"single": "x + z", "double": "1"},
            **GROUPED,
            **options,
        ),
        predict=lambda fit, profiles: fit.incidence(profiles, [(2, 2)], causes=(2, None)),
    ),
    Entry(
        "joint_survival, path",
        "cluster weights origin together",
        lambda data, pair, when, **options: ch.joint_survival(
            data, pair, method="path", by="s", cluster="id", weights="w", **options
        ).survival(when(POINTS)),
        estimates,
    ),
    *(
        Entry(
            f"lehmann, {model}",
            "formula origin profiles",
            lambda data, pair, when, model=model, formula=formula, **options: ch.lehmann(
                data, pair, formula, at=when(POINTS), model=model, **options
            ),
            predict=lambda fit, profiles: fit.survival(profiles, [(2, 2)]),
        )
        for model, formula in [
            ("simple", "x + z"),
            ("generalized", {"margins": "x + z", "dependence": "1"}),
        ]
    ),
    *(
        Entry(
            f"joint_survival, {method}",
            "cluster weights origin",
            lambda data, pair, when, method=method, **options: ch.joint_survival(
                data, pair, method=method, by="s", cluster="id", weights="w", **options
            ).cross_ratio(when(POINTS)),
            estimates,
        )
        for method in ("dabrowska", "volterra", "prentice-cai")
    ),
]


def having(*features, without=""):
    own = [(entry, set(entry.features.split())) for entry in ENTRY_POINTS]
    return [entry for entry, has in own if set(features) <= has and without not in has]
