"""Each estimator as a user would call it on a register, and its main quantities with their truth.

A quantity is read as a table whose last row has an estimate and its limits, or the p-value of a
true hypothesis. Curves are read for the exposed, in a world in which exposure has no effect.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

import cohazard as ch
import numpy as np
import polars as pl

from designs import truth
from designs.register import EFFECT
from designs.truth import AT

BOTH, EXPOSED = [(AT, AT)], {"x": 1}


@dataclass(frozen=True)
class Probe:
    name: str
    fit: Callable
    """From a register."""
    quantities: Mapping[str, tuple[Callable, Callable | float | None]]
    """How each is read from the fit, and its truth as a number or a function of the design."""
    suits: Callable = lambda design: True
    """Whether a design's data can be handed to it at all."""


def _entry(register, suffix=""):
    return f"entry{suffix}" if register.design.window or register.design.cut else None


def _ill(register):
    return ch.Surv("time", "ill", entry=_entry(register))


def _fate(register):
    return ch.Competing("time", "cause", entry=_entry(register))


def _enrolled(register):
    """What a user knows of the design."""
    design = register.design
    together = design.entry in ("pair", "date")
    return {"enrolled": "together" if together else "separately"} if design.window else {}


def _ids(register, within=False):
    """With ``within``, matched pairs are compared with each other, as strata with no cluster."""
    groups = {"strata" if within and register.design.matched else "cluster": "family"}
    return groups | ({"subject": "id"} if register.design.cut else {})


def _effect(design):
    """Proportional hazards do not survive mixing two sizes of family."""
    return 0.0 if design.informative else EFFECT


def _exposed(register):
    """The world in which the exposure has an effect, within pairs if they are matched."""
    return register.world(_effect(register.design), register.design.matched)


def _term(part=None):
    chosen = pl.col("term") == "x"
    return lambda fit: fit.tidy().filter(
        chosen if part is None else chosen & (pl.col("part") == part)
    )


def _regression(estimator, outcome, **options):
    def fit(register):
        return estimator(register.people, outcome(register), "x", **_ids(register, True), **options)

    return lambda register: fit(_exposed(register))


def _curves(estimator, outcome, *formula, **options):
    return lambda r: estimator(r.people, outcome(r), *formula, **_ids(r), **options)


def _of_pairs(estimator, kind, *formula, **options):
    def fit(register):
        event = "cause" if kind is ch.Competing else "ill"
        late = register.design.window is not None
        both = [
            kind(f"time_{k}", f"{event}_{k}", entry=f"entry_{k}" if late else None) for k in "12"
        ]
        if estimator is not ch.joint_cox or not register.design.cut:
            return estimator(register.pairs, both, *formula, **options)
        rows = {f"time_{k}": register.pair_rows(k) for k in "12"}
        both = [kind("time", event, entry="entry", name=name) for name in rows]
        return estimator(rows, both, *formula, subject="pair", **options)

    return fit


def _recurrent(estimator, *formula, effect=False, within=False, **options):
    def fit(register):
        register = _exposed(register) if effect else register
        given = _ids(register, within) | {"subject": "id"} | options
        visits = ch.Surv("time", "event", entry="entry")
        return estimator(register.recurrences, visits, *formula, **given)

    return fit


def _states(estimator, *formula, effect=False, **options):
    def fit(register):
        register = _exposed(register) if effect else register
        moves = ch.States("time", "to", state="state", entry="entry", censored="censored")
        given = _ids(register, effect) | {"subject": "id"} | options
        return estimator(register.histories, moves, *formula, **given)

    return fit


def _map(exposure, **options):
    """The code "x" is the exposure, from the origin. "noise" comes at random, with no effect."""

    def fit(register):
        people = (register.world(_effect(register.design)) if options else register).everyone
        people, rng = people.drop_nulls(), np.random.default_rng(register.seed)
        study = ch.follow_up(
            people.select("id", "family", enters="entry", ends="time"),
            subject="id",
            start="enters",
            end="ends",
        )
        noise = people.select(
            "id", at=pl.Series(rng.uniform(-20, 70, len(people))), code=pl.lit("noise")
        )
        records = [
            people.filter("ill").select("id", at="time", code=pl.lit("ill")),
            people.filter(x=1).select("id", at=0.0, code=pl.lit("x")),
            noise,
        ]
        events = ch.Events(pl.concat(records), "at")
        return ch.disease_map(
            study, events, code="code", pairs=[(exposure, "ill")], min_cases=0, **options
        )

    return fit


def _smaller(register):
    """For the accelerated models, whose search is slow."""
    return replace(register, families=register.families if register.design.rare else 600)


def _frailty(register):
    """With 3,000 families, the check of ``truncated`` misses one run in eight of "apart"."""
    register = register.world(EFFECT, True)
    register = replace(register, families=10_000) if register.design.window else register
    selected = {"truncated": True} if register.design.window else {}
    return ch.frailty_cox(register.people, _ill(register), "x", **_ids(register), **selected)


def _copula(register):
    register = register.world(EFFECT)
    return ch.copula_cox(
        register.people, _ill(register), "x", **_ids(register), **_enrolled(register)
    )


def _twin_incidence(**options):
    def fit(register):
        # Without the partners of those who fell ill before entry, the pairs are whole ones.
        known = _enrolled(register) if register.design.prevalent else {"enrolled": "together"}
        given = (
            {"causes": 1, "by": "x", "cluster": "family", "exchangeable": True} | known | options
        )
        return _of_pairs(ch.joint_incidence, ch.Competing, **given)(register)

    return fit


def _heritability(fit):
    """Both groups are equally alike, so A is zero, at its bound. E is inside its own."""
    return fit.heritability([AT], identical=1, fraternal=0)


def _check(fit):
    """The copula's own cross ratio is the truth of its check."""
    row = fit.cross_ratio_check()[8]
    return row.select(pl.col("estimate", "conf_low", "conf_high") / pl.col("fitted"))


def _whole(design):
    """Pairs on start-stop rows are for ``joint_cox`` alone."""
    return not design.cut


def _joint_survival(method, **options):
    survival = (lambda fit: fit.survival(BOTH, errors=True), truth.joint_survival)
    ratio = (lambda fit: fit.cross_ratio(BOTH, errors=True), truth.cross_ratio)
    conditional = (
        lambda fit: fit.conditional_probability(BOTH, errors=True),
        lambda design: 1 - truth.joint_survival(design) / truth.survival(design, pairs=True),
    )
    more = {"conditional risk": conditional} if method == "path" else {"cross ratio": ratio}
    fit = _of_pairs(ch.joint_survival, ch.Surv, method=method, by="x", cluster="family", **options)
    return Probe(f"joint_survival, {method}", fit, {"survival": survival} | more, _whole)


def _joint_surfaces(name, fit):
    return Probe(name, fit, {
        "survival": (lambda fit: fit.survival(EXPOSED, BOTH, errors=True), truth.joint_survival),
        "cross ratio": (lambda fit: fit.cross_ratio(EXPOSED, BOTH, errors=True), truth.cross_ratio),
    })  # fmt: skip


def _joint_risks(name, fit):
    return Probe(name, fit, {
        "risk of both": (
            lambda fit: fit.incidence(None, BOTH, causes=1), lambda design: truth.risk(design, 2),
        ),
        "risk ratio": (lambda fit: fit.risk_ratio(None, BOTH, causes=1), truth.risk_ratio),
    })  # fmt: skip


def _standardized(fit, **options):
    return fit.standardize({"x": [1]}, [AT], **options)


_ILL, _STILL = {"state": "ill"}, {"state": "ill", "given": "ill", "start": truth.LANDMARK}
_MEAN = (lambda fit: fit.mean(EXPOSED, [AT]), truth.mean)
PROBES = [
    Probe("kaplan_meier", _curves(ch.kaplan_meier, _ill, by="x"), {
        "survival": (lambda fit: fit.survival([AT]), truth.survival),
        "restricted mean": (lambda fit: fit.restricted_mean([AT]), truth.restricted_mean),
        "difference": (lambda fit: fit.difference(1, 0, [AT]), 0),
        "log-rank test": (lambda fit: fit.test(), None),
    }),
    Probe("cumulative_incidence", _curves(ch.cumulative_incidence, _fate, by="x"), {
        "risk": (lambda fit: fit.incidence([AT], cause=1), truth.risk),
        "ratio": (lambda fit: fit.ratio(1, 0, [AT], cause=1), 1),
        "Gray's test": (lambda fit: fit.test(1), None),
    }),
    Probe(
        "rates",
        lambda r: _curves(ch.rates, _ill, by="x", per=1)(r.world(EFFECT)),
        {
            "rate": (lambda fit: fit.tidy(), lambda design: 2 * design.rate),
            "ratio": (lambda fit: fit.ratio(1, 0), 2),
        },
        # The hazard is constant only in one size of family.
        lambda design: not design.informative,
    ),
    Probe("cox", _regression(ch.cox, _ill), {"hazard ratio": (_term(), _effect)}),
    Probe("cox, Efron", _regression(ch.cox, _ill, ties="efron"), {
        "hazard ratio": (_term(), _effect),
    }),
    Probe("cox", _curves(ch.cox, _ill, "x"), {
        "survival": (lambda fit: fit.survival(EXPOSED, [AT]), truth.survival),
        "standardised": (_standardized, truth.survival),
    }),
    Probe(
        "cox, exchangeable",
        lambda r: _curves(ch.cox, _ill, "x", working="exchangeable")(r.world(_effect(r.design))),
        {"hazard ratio": (_term(), _effect)},
    ),
    Probe(
        "aft",
        lambda r: _curves(ch.aft, _ill, "x")(_smaller(r).world(EFFECT)),
        {
            "acceleration": (_term(), EFFECT),
            "survival": (lambda fit: fit.survival({"x": 0}, [AT]), truth.survival),
        },
    ),
    Probe("competing_cox", _regression(ch.competing_cox, _fate), {
        "hazard ratio": (_term("1"), _effect),
    }),
    Probe("competing_cox", _curves(ch.competing_cox, _fate, "x"), {
        "risk": (lambda fit: fit.incidence(EXPOSED, [AT], cause=1), truth.risk),
        "standardised": (lambda fit: _standardized(fit, cause=1), truth.risk),
    }),
    Probe("fine_gray", _curves(ch.fine_gray, _fate, "x", cause=1), {
        "subhazard ratio": (_term(), 0),
        "risk": (lambda fit: fit.incidence(EXPOSED, [AT]), truth.risk),
    }),
    Probe(
        "fine_gray, censoring times",
        _curves(ch.fine_gray, _fate, "x", cause=1, censoring_times="end"),
        {
            "subhazard ratio": (_term(), 0),
            "risk": (lambda fit: fit.incidence(EXPOSED, [AT]), truth.risk),
        },
    ),
    Probe("multi_state", _states(ch.multi_state, by="x"), {
        "probability": (lambda fit: fit.probability([AT], **_ILL), truth.ill),
        "time in state": (lambda fit: fit.time_in_state([AT], **_ILL), truth.time_ill),
        "difference": (lambda fit: fit.difference(1, 0, [AT], **_ILL), 0),
    }),
    Probe("multi_state", _states(ch.multi_state), {
        "from a state": (lambda fit: fit.probability([AT], **_STILL), truth.still_ill),
        "landmark": (lambda fit: fit.probability([AT], landmark=True, **_STILL), truth.still_ill),
    }, lambda design: design.death),
    Probe("multi_state_cox", _states(ch.multi_state_cox, "x", effect=True), {
        "hazard ratio": (_term("none->ill"), _effect),
    }),
    Probe("multi_state_cox", _states(ch.multi_state_cox, "x"), {
        "probability": (lambda fit: fit.probability(EXPOSED, [AT], **_ILL), truth.ill),
        "standardised": (lambda fit: _standardized(fit, **_ILL), truth.ill),
    }),
    Probe("multi_state_cox", _states(ch.multi_state_cox, "x"), {
        "from a state": (lambda fit: fit.probability(EXPOSED, [AT], **_STILL), truth.still_ill),
    }, lambda design: design.death),
    Probe("disease_map", _map("noise"), {
        "hazard ratio": (lambda fit: fit.tidy(), 0),
        "test": (lambda fit: fit.tidy(), None),
    }),
    Probe("disease_map, clustered", _map("x", cluster="family"), {
        "hazard ratio": (lambda fit: fit.tidy(), _effect),
    }),
    Probe("copula_cox", _copula, {
        "hazard ratio": (_term(), EFFECT),
        "Kendall's tau": (lambda fit: fit.kendall_tau(), 1 / 3),
        "survival": (lambda fit: fit.survival({"x": 0}, BOTH, errors=True), truth.joint_survival),
        "check": (_check, 1),
    }),
    Probe("frailty_cox", _frailty, {
        "hazard ratio": (_term(), EFFECT),
        "variance": (lambda fit: fit.tidy(), 1),
        "survival": (lambda fit: fit.survival({"x": 0}, [AT]), lambda d: truth.survival(d, True)),
    }),
    *map(_joint_survival, ["dabrowska", "volterra", "prentice-cai", "path"]),
    _joint_survival("van-der-laan", censoring_times=["end_1", "end_2"], cuts=[5, 10, 15, 20, 25]),
    Probe("joint_incidence", _twin_incidence(), {
        "risk of both": (lambda fit: fit.incidence(BOTH), lambda design: truth.risk(design, 2)),
        "risk ratio": (lambda fit: fit.risk_ratio(BOTH), truth.risk_ratio),
        "difference": (lambda fit: fit.difference(1, 0, BOTH), 0),
        "risk": (lambda fit: fit.risk([AT]), lambda design: truth.risk(design, pairs=True)),
        "tetrachoric": (lambda fit: fit.tetrachoric([AT]), truth.tetrachoric),
        "margin test": (lambda fit: fit.margin_test(identical=1, fraternal=0), None),
    }, _whole),
    Probe("joint_incidence, pooled", _twin_incidence(pooled_margins=True), {
        "risk ratio": (lambda fit: fit.risk_ratio(BOTH), truth.risk_ratio),
        "unique environment": (_heritability, lambda design: 1 - truth.tetrachoric(design)),
    }, _whole),
    Probe("joint_cox", _of_pairs(ch.joint_cox, ch.Surv, "x", cluster="family"), {
        "double hazard ratio": (_term("time_1:time_2"), 0),
    }),
    _joint_surfaces("joint_cox", _of_pairs(ch.joint_cox, ch.Surv, "x", cluster="family")),
    _joint_risks("joint_cox", _of_pairs(ch.joint_cox, ch.Competing, cluster="family")),
    _joint_surfaces("pairwise_cox", _curves(ch.pairwise_cox, _ill, "x")),
    _joint_risks("pairwise_cox", _curves(ch.pairwise_cox, _fate)),
    Probe("lehmann", _of_pairs(ch.lehmann, ch.Surv, "x", at=BOTH, cluster="family"), {
        "power": (_term(), 0),
        "survival": (lambda fit: fit.survival(EXPOSED), truth.joint_survival),
    }, _whole),
    Probe(
        "cause_cross_ratio",
        _of_pairs(ch.cause_cross_ratio, ch.Competing, causes=1, by="x"),
        {"cross ratio": (lambda fit: fit.tidy(), 2)},
        # Its truth is constant only in one size of family.
        lambda design: _whole(design) and not design.informative,
    ),
    Probe("mean_function", _recurrent(ch.mean_function, by="x", death="died"), {
        "mean": (lambda fit: fit.mean([AT]), truth.mean),
        "difference": (lambda fit: fit.difference(1, 0, [AT]), 0),
        "test": (lambda fit: fit.test(), None),
    }),
    Probe("recurrent_cox", _recurrent(ch.recurrent_cox, "x", effect=True, within=True), {
        "rate ratio": (_term(), _effect),
    }),
    Probe("recurrent_cox, death", _recurrent(ch.recurrent_cox, "x", death="died"), {
        "mean ratio": (_term(), 0),
        "mean": _MEAN,
    }),
    Probe(
        "recurrent_cox, censoring times",
        _recurrent(ch.recurrent_cox, "x", death="died", censoring_times="end"),
        {"mean ratio": (_term(), 0), "mean": _MEAN},
    ),
    Probe("recurrent_aft", lambda r: _recurrent(ch.recurrent_aft, "x", effect=True)(_smaller(r)), {
        "acceleration": (_term(), _effect),
    }),
]  # fmt: skip


def distance(table, true):
    """From the truth, in standard errors as the limits show them. NaN for a null."""
    row = table.row(-1, named=True)
    if true is None:
        return -NormalDist().inv_cdf(max(row["p_value"], 1e-20) / 2)
    if None in (row["estimate"], row["conf_low"], row["conf_high"]):
        return np.nan
    gap = row["estimate"] - true
    reach = row["estimate"] - row["conf_low"] if gap > 0 else row["conf_high"] - row["estimate"]
    return float(np.clip(1.96 * gap / max(reach, 1e-300), -10, 10))
