"""The rows of the benchmark. Each one builds its data, and returns the call that is timed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cohazard as ch
import numpy as np
import polars as pl
from workloads import (
    dated,
    exposed,
    followed,
    histories,
    in_days,
    late_twins,
    names,
    outcomes,
    pairs,
    recurrences,
    register,
    stacked,
    start_stop,
    trial,
    with_causes,
)

Call = Callable[[], object]
X, TWO, ONE = names(), outcomes(), ch.Surv("time", "event")
SPELL = ch.Surv("time", "event", entry="start")
PROFILE = dict.fromkeys(X, 0.0)
LATTICE = ch.grid(np.linspace(0.05, 0.5, 10), np.linspace(0.05, 0.5, 10))


@dataclass(frozen=True)
class Row:
    prepare: Callable[[], Call]
    target: float | None
    """The most time allowed, in units of Y."""
    megabytes: float | None
    repeats: int


ROWS: dict[str, Row] = {}


def row(
    name: str, target: float | None = None, megabytes: float | None = None, repeats: int = 3
) -> Callable[[Callable[[], Call]], None]:
    return lambda prepare: ROWS.update({name: Row(prepare, target, megabytes, repeats)})


def fit_cox(data: pl.DataFrame, outcome: ch.Surv = ONE, formula: object = X, **options) -> Call:
    options = {"cluster": "id", "strata": "member"} | options
    return lambda: ch.cox(data, outcome, formula, **options)


def fit_joint(data: pl.DataFrame, **options) -> Call:
    return lambda: ch.joint_cox(data, TWO, X, **options)


def pypi_survival(frame: pl.DataFrame) -> Call:
    from survival import r_api

    frame = frame.cast({"event": pl.Int64})
    data = {name: frame[name].to_numpy() for name in frame.columns}
    formula = f"Surv(time, event) ~ {' + '.join(X)} + strata(member) + cluster(id)"
    return lambda: r_api.coxph(formula, data=data, ties="breslow")


row("Y", repeats=3)(lambda: pypi_survival(stacked()))
row("cox, stacked", 1 / 15, 300)(lambda: fit_cox(stacked()))
row("cox, stacked, 1e5 rows")(lambda: fit_cox(stacked(10**5)))
row("joint_cox, pairs", 0.2, 600)(lambda: fit_joint(pairs()))
row("joint_cox, pairs, 1e5 rows")(lambda: fit_joint(pairs(10**5)))


@row("joint_cox survival at 100 points, pairs", 0.1)
def _() -> Call:
    fit = fit_joint(pairs())()
    return lambda: fit.survival(PROFILE, LATTICE)


def with_factor(levels: int) -> pl.DataFrame:
    centre = np.random.default_rng(3).integers(0, levels, 10**6)
    return stacked().with_columns(centre=pl.Series(centre).cast(pl.String).str.pad_start(4, "c"))


for levels, limits in {100: (0.4, 800), 300: (1.5, 1500)}.items():
    row(f"cox, a factor of {levels} levels", *limits, 3)(
        lambda levels=levels: fit_cox(with_factor(levels), formula=[*X, "centre"])
    )


@row("cox, shuffled text ids")
def _() -> Call:
    ids = pl.Series(np.random.default_rng(3).permutation(500_000)).cast(pl.String)
    data = stacked().sample(fraction=1, shuffle=True, seed=1)
    return fit_cox(data.with_columns(id="family-" + ids[data["id"]]))


row("cox, one interaction")(lambda: fit_cox(stacked(), formula=" + ".join([*X, "x0:x1"])))
row("cox, a spline")(lambda: fit_cox(stacked(), formula=" + ".join([*X[:-1], "bs(x9, df=4)"])))
NINE = ch.grid([0.1, 0.2, 0.3], [0.1, 0.2, 0.3])


@row("joint_cox survival with errors at 3 x 3 points, pairs", 0.4, 1000, 3)
def _() -> Call:
    fit = fit_joint(pairs())()
    return lambda: fit.survival(PROFILE, NINE, errors=True)


@row("joint_cox survival with a band from 1,000 draws, pairs", 3, 1000, 1)
def _() -> Call:
    fit = fit_joint(pairs())()
    return lambda: fit.survival(PROFILE, NINE, band=True, seed=1)


@row("joint_cox survival of 1e6 profiles, pairs", 0.5, 1000, 3)
def _() -> Call:
    fit = fit_joint(data := pairs())()
    return lambda: fit.survival(data, [(0.3, 0.3)])


@row("dabrowska with errors at 3 x 3 points, days", 0.3, 1000, 3)
def _() -> Call:
    data, at = in_days(pairs()), np.array(NINE) * 3650
    return lambda: ch.joint_survival(data, TWO).survival(at, errors=True)


@row("cox standardized for two settings at ten times, stacked", 0.3, 1000, 3)
def _() -> Call:
    fit = fit_cox(stacked())()
    return lambda: fit.standardize({"x0": [0, 1]}, np.linspace(0.05, 0.5, 10))


row("cox, Efron ties in days", 1 / 4, 1000)(lambda: fit_cox(in_days(stacked()), ties="efron"))
row("cox, start-stop rows", 1 / 4, 1000)(lambda: fit_cox(start_stop(), SPELL))


@row("cox errors at every failure time", 1 / 4, 1000)
def _() -> Call:
    fit = fit_cox(stacked())()
    return lambda: [fit.survival(PROFILE | {"member": member}) for member in (1, 2)]


@row("cox band from 1,000 draws", 2, 1000, repeats=1)
def _() -> Call:
    fit = fit_cox(stacked())()
    return lambda: fit.survival(PROFILE | {"member": 1}, band=True, seed=1)


def surface(data: pl.DataFrame, method: str, quantity: str, at: object) -> Call:
    return lambda: getattr(ch.joint_survival(data, TWO, method=method), quantity)(at)


for method in ("dabrowska", "volterra", "prentice-cai"):

    @row(f"{method} with cross ratio and concordance, days", 0.2, 500)
    def _(method: str = method) -> Call:
        data, at = in_days(pairs()), np.array(LATTICE) * 3650

        def call() -> object:
            fit = ch.joint_survival(data, TWO, method=method)
            return fit.survival(at), fit.cross_ratio(at), fit.concordance(at)

        return call


row("volterra, pairs", 0.2, 500)(lambda: surface(pairs(), "volterra", "survival", LATTICE))
row("dabrowska, pairs", 1, 500, 3)(lambda: surface(pairs(), "dabrowska", "survival", LATTICE))
row("prentice-cai, pairs", 2, repeats=3)(
    lambda: surface(pairs(), "prentice-cai", "survival", LATTICE)
)
row("dabrowska cross ratio, pairs", 1.5, repeats=3)(
    lambda: surface(pairs(), "dabrowska", "cross_ratio", [(0.3, 0.3)])
)


@row("joint_cox cross ratio, pairs", 0.2)
def _() -> Call:
    fit = fit_joint(pairs())()
    return lambda: fit.cross_ratio(PROFILE, [(0.3, 0.3)])


@row("joint_cox with bands from 200 replicates, trial", 2, repeats=1)
def _() -> Call:
    data, years = trial(), [1095, 2190, 3285]
    options = {"at": ch.grid(years, years), "bootstrap": ch.Bootstrap(200, seed=1), "band": True}
    return lambda: ch.joint_cox(data, TWO, "x0").survival({"x0": [0, 1]}, **options)


def lag(column: str) -> ch.Varying:
    return ch.Varying(column, lambda first, second: second - first, name="lag")


row("joint_cox, binary varying term, pairs", 1.5, repeats=1)(
    lambda: fit_joint(pairs(), varying=lag("x0"))
)
row("joint_cox, continuous varying term, 1e5 pairs", 3, repeats=1)(
    lambda: fit_joint(pairs(10**5), varying=lag("x1"))
)


@row("joint_cox, four outcomes", 3, 3000, repeats=1)
def _() -> Call:
    data = pairs(members=4)
    return lambda: ch.joint_cox(data, outcomes(4), X)


@row("pairwise_cox, families of four", 2, repeats=1)
def _() -> Call:
    data = stacked(members=4)
    return lambda: ch.pairwise_cox(data, ONE, X, cluster="id")


@row("pairwise_cox, 1e5 rows in clusters of 100", repeats=1)
def _() -> Call:
    data = stacked(10**5, members=100)
    return lambda: ch.pairwise_cox(data, ONE, X, cluster="id")


@row("lehmann, default points, pairs", 2.5, repeats=1)
def _() -> Call:
    data = pairs()
    return lambda: ch.lehmann(data, TWO, X)


SIX = ch.grid([365, 730], [365, 730, 1095])


@row("pseudo_observations at six points, days", 1, 1500)
def _() -> Call:
    data = in_days(pairs())
    return lambda: ch.pseudo_observations(data, TWO, SIX)


@row("pseudo_observations at one point, 1e5 pairs", 1, 1500)
def _() -> Call:
    data = pairs(10**5)
    return lambda: ch.pseudo_observations(data, TWO, [(0.3, 0.3)])


for model, target in [("simple", 2), ("generalized", 4)]:

    @row(f"lehmann, {model}, six points, days", target, 1500, repeats=1)
    def _(model: str = model) -> Call:
        data = in_days(pairs())
        return lambda: ch.lehmann(data, TWO, X, at=SIX, model=model)


@row("cause_cross_ratio, 3 x 3 bins, pairs", 0.5, 500)
def _() -> Call:
    data = ch.simulate.competing_risks(10**6, censoring_rate=0.2, seed=1)
    members = [ch.Competing(f"time_{k}", f"cause_{k}") for k in (1, 2)]
    return lambda: ch.cause_cross_ratio(data, members, causes=(1, 1), quantiles=3).tidy()


VISITS = ch.Surv("stop", "event", entry="start")


@row("recurrent_cox, 1e6 start-stop rows", 1 / 3)
def _() -> Call:
    data = recurrences(300_000, 10).head(10**6)
    return lambda: ch.recurrent_cox(data, VISITS, X, subject="id")


@row("recurrent_aft, 1e5 subjects", 5, repeats=1)
def _() -> Call:
    data = recurrences(10**5, 3)
    return lambda: ch.recurrent_aft(data, VISITS, names(3), subject="id")


DYING = {"subject": "id", "death": "died"}
WITH_DEATH: dict[str, tuple[float, Callable[[pl.DataFrame], object]]] = {
    "mean_function": (0.2, lambda data: ch.mean_function(data, VISITS, **DYING).mean()),
    "recurrent_cox": (0.35, lambda data: ch.recurrent_cox(data, VISITS, X, **DYING)),
}
for name, (target, call) in WITH_DEATH.items():
    for n, label, limits in ((10**6, "", (target, 1000)), (10**5, ", 1e5 rows", (None, None))):
        row(f"{name} with a fifth dying, start-stop rows{label}", *limits)(
            lambda call=call, n=n: partial(call, recurrences(n // 2, 10, 0.14).head(n))
        )


FATE, FAMILIES = ch.Competing("time", "cause", entry="entry"), {"cluster": "family"}
ENDED = ch.Surv("time", pl.col("cause") > 0, entry="entry")
ON_REGISTER: dict[str, tuple[float, Callable[[pl.DataFrame], object]]] = {
    "kaplan_meier": (
        0.08,
        lambda data: ch.kaplan_meier(data, ENDED, by="x0", **FAMILIES).survival(),
    ),
    "cumulative_incidence": (
        0.12,
        lambda data: ch.cumulative_incidence(data, FATE, by="x0", **FAMILIES).incidence(),
    ),
    "fine_gray": (0.25, lambda data: ch.fine_gray(data, FATE, X, cause=1, **FAMILIES)),
    "competing_cox": (0.3, lambda data: ch.competing_cox(data, FATE, X, **FAMILIES)),
}
for name, (target, call) in ON_REGISTER.items():
    row(f"{name}, register", target, 1000)(lambda call=call: partial(call, register()))
    row(f"{name}, register, 1e5 rows")(lambda call=call: partial(call, register(10**5)))


def standardized_risk(data: pl.DataFrame) -> Call:
    fit = ch.competing_cox(data, FATE, X, **FAMILIES)
    return lambda: fit.standardize({"x0": [0, 1]}, np.linspace(365, 3650, 10), cause=1)


RISKS = "competing_cox standardized for two settings at ten times, register"
row(RISKS, 1, 1000, 3)(lambda: standardized_risk(register()))
row(f"{RISKS}, 1e5 rows", repeats=3)(lambda: standardized_risk(register(10**5)))


DISEASE = ch.Surv("time", pl.col("cause") == 1)
OF_DEPENDENCE: dict[str, tuple[float, Callable[[pl.DataFrame], object]]] = {
    "copula_cox": (0.4, lambda data: ch.copula_cox(data, DISEASE, X, **FAMILIES).tidy()),
    "frailty_cox": (1.5, lambda data: ch.frailty_cox(data, DISEASE, X, **FAMILIES).tidy()),
}
for name, (target, call) in OF_DEPENDENCE.items():
    row(f"{name}, register", target, 1500, 3)(lambda call=call: partial(call, register()))
    row(f"{name}, 100 clusters of 10,000", target, 1500, 3)(
        lambda call=call: partial(call, ch.simulate.register(10**6, size=10**4, late=0, seed=1))
    )


@row("copula_cox with entry, register", 0.4, 1500, 3)
def _() -> Call:
    data, late = register(), ch.Surv(DISEASE.time, DISEASE.event, entry="entry")
    return lambda: ch.copula_cox(data, late, X, enrolled="separately", **FAMILIES).tidy()


def heritability(enrolled: str) -> Call:
    data, ages = late_twins(enrolled), np.linspace(60, 87, 10)
    both = [ch.Competing(f"age_{k}", f"cause_{k}", entry="entry") for k in (1, 2)]
    options = {"causes": 1, "by": "zygosity", "exchangeable": True, "enrolled": enrolled}
    return lambda: ch.joint_incidence(data, both, **options).heritability(ages)


for how in ("together", "separately"):
    row(f"heritability at ten ages, twins enrolled {how}", 0.6, 1000, 3)(partial(heritability, how))


MEMBERS = [ch.Competing(f"time_{k}", f"cause_{k}") for k in (1, 2)]


ON_CAUSES: dict[str, tuple[float, Callable[[pl.DataFrame], object]]] = {
    "joint_incidence with errors at ten points": (
        0.5,
        lambda data: ch.joint_incidence(data, MEMBERS, causes=1).incidence(LATTICE[::11]),
    ),
    "joint_cox with eight parts": (1, lambda data: ch.joint_cox(data, MEMBERS, X)),
}
for name, (target, call) in ON_CAUSES.items():
    for n, label, limits in ((10**6, "", (target, 2000)), (10**5, ", 1e5 rows", (None, None))):
        row(f"{name}, pairs with two causes{label}", *limits, 3)(
            lambda call=call, n=n: partial(call, with_causes(pairs(n)))
        )


def whole_map(people: int, codes: int = 300, pairs: object = None) -> Call:
    tables = ch.simulate.dated(people, codes=codes, seed=1)
    options = {"code": "code", "strata": ["sex", pl.col("born").dt.year() // 10], "pairs": pairs}

    def call() -> object:
        study = followed(tables, outcomes={"death": "died"})
        return ch.disease_map(study, ch.Events(tables.diagnoses, "date"), **options)

    return call


def tidied(call: Call) -> Call:
    return lambda: call().tidy()


row("disease_map, dated", 3, 2000, 3)(lambda: tidied(whole_map(10**6)))
row("disease_map, dated, 1e5 people")(lambda: whole_map(10**5))
row("disease_map, dated, 1e5 people and 1,500 codes")(lambda: whole_map(10**5, 1500))
row("disease_map, dated, 1,500 codes", repeats=1)(lambda: whole_map(10**6, 1500))
row("disease_map, dated, one pair")(lambda: whole_map(10**6, pairs=[("D001", "D002")]))


@row("one pair of the map by cox, dated")
def _() -> Call:
    return partial(whole_map(10**6, pairs=[("D001", "D002")])().fit, "D001", "D002")


def rates_by_age(people: int) -> Call:
    study = exposed(dated(people))
    return lambda: ch.rates(study.rows, study.outcome, by=["a", "band"], subject="id").tidy()


row("follow_up, dated", 0.3, 1500)(lambda: partial(exposed, dated()))
row("follow_up, dated, 1e7 people", repeats=1)(lambda: partial(exposed, dated(10**7)))
row("rates, dated", 0.1)(lambda: rates_by_age(10**6))
row("rates, dated, 1e7 people", repeats=1)(lambda: rates_by_age(10**7))


MOVES = ch.States("exit", "to", state="state", entry="entry", censored="censored")
PEOPLE = {"subject": "id", "cluster": "family"}
TEN_DAYS = np.linspace(500, 7000, 10)
OF_STATES: dict[str, tuple[float, Callable[[pl.DataFrame], object]]] = {
    "multi_state at ten times": (
        0.2,
        lambda d: ch.multi_state(d, MOVES, **PEOPLE).probability(TEN_DAYS),
    ),
    "multi_state at every time": (0.4, lambda d: ch.multi_state(d, MOVES, **PEOPLE).probability()),
    "multi_state_cox": (0.3, lambda d: ch.multi_state_cox(d, MOVES, X, **PEOPLE)),
}
for name, (target, call) in OF_STATES.items():
    row(f"{name}, histories", target, 1000)(lambda call=call: partial(call, histories()))
    for size, suffix in ((10**6, ""), (10**5, ", 1e5 people")):
        row(f"{name}, nine states{suffix}", repeats=1)(
            lambda call=call, size=size: partial(call, histories(size, 3))
        )


def few_times(data: pl.DataFrame) -> pl.DataFrame:
    return data.with_columns((pl.col("^time.*$") * 20).ceil().clip(1, 10))


def many_strata(data: pl.DataFrame) -> pl.DataFrame:
    return data.with_columns(member=pl.int_range(pl.len()) % 10**5)


def huge_cluster(data: pl.DataFrame) -> pl.DataFrame:
    return data.with_columns(id=pl.int_range(pl.len()).clip(0, pl.len() // 2))


SHAPES: dict[str, Callable[[Callable[..., pl.DataFrame]], pl.DataFrame]] = {
    "1e7 rows": lambda cohort: cohort(10**7),
    "100 covariates": lambda cohort: cohort(covariates=100),
    "1e5 strata": lambda cohort: many_strata(cohort()),
    "half of the rows in one cluster": lambda cohort: huge_cluster(cohort()),
    "ten distinct times": lambda cohort: few_times(cohort()),
    "no censoring": lambda cohort: cohort(censoring=0),
}
for shape, build in SHAPES.items():

    @row(f"cox, {shape}", repeats=1)
    def _(build: Callable = build) -> Call:
        data = build(stacked)
        return fit_cox(data, formula=data.select("^x.*$").columns)

    @row(f"joint_cox, {shape}", repeats=1)
    def _(build: Callable = build) -> Call:
        data = build(pairs)
        groups = {"strata": "member", "cluster": "id"}
        options = {option: column for option, column in groups.items() if column in data.columns}
        return lambda: ch.joint_cox(data, TWO, data.select("^x.*$").columns, **options)


GROWTH = [
    ("cox, stacked, 1e5 rows", "cox, stacked"),
    ("joint_cox, pairs, 1e5 rows", "joint_cox, pairs"),
    *((f"{name}, register, 1e5 rows", f"{name}, register") for name in ON_REGISTER),
    (f"{RISKS}, 1e5 rows", RISKS),
    *((f"{name}, dated", f"{name}, dated, 1e7 people") for name in ("follow_up", "rates")),
    *((f"{name}, nine states, 1e5 people", f"{name}, nine states") for name in OF_STATES),
    ("cox, stacked", "cox, 1e7 rows"),
    ("joint_cox, pairs", "joint_cox, 1e7 rows"),
]
"""Pairs of rows, the second with ten times the data."""
RELATIVE = {"cox, shuffled text ids": 1.3, "cox, one interaction": 1.3, "cox, a spline": 1.6}
"""The most time allowed, as a multiple of the plain fit's."""
