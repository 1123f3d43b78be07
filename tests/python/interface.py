"""Describes the public Python interface. As a script, it records that of the installed version."""

import inspect
import json
import pickle
import warnings
from pathlib import Path

import cohazard as ch
import polars as pl

RELEASES = Path(__file__).parents[2] / "compatibility"


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Each public function and method, with its parameters. A class also lists its bases."""
    found = {}
    for prefix, module in [("", ch), ("datasets.", ch.datasets), ("simulate.", ch.simulate)]:
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or name in ("Surv", "Competing", "Varying", "Path"):
                found[prefix + name] = _parameters(value)
            if name in ("Bootstrap", "config"):
                found[name] = _parameters(value)
            if inspect.isclass(value):
                public = [base for base in value.__mro__[1:] if base.__name__ in ch.__all__]
                found |= {f"{name} is a {base.__name__}": [] for base in public}
                for member, own in inspect.getmembers(value):
                    if not member.startswith("_") and not issubclass(value, BaseException):
                        found[f"{name}.{member}"] = _parameters(own) if callable(own) else []
    return found


def results():
    eyes, pairs = ch.datasets.retinopathy(), ch.datasets.retinopathy_pairs()
    eye, visits = ch.Surv("futime", "status"), ch.Surv("stop", "event", entry="start")
    both = [ch.Surv("treated", "treated_event"), ch.Surv("control", "control_event")]
    bladder = ch.datasets.bladder()
    return {
        "cox": ch.cox(eyes, eye, "trt * type + bs(age, df=3) + C(risk > 9)", cluster="id"),
        "joint_cox": ch.joint_cox(pairs, both, "age"),
        "pairwise_cox": ch.pairwise_cox(eyes, eye, "age", cluster="id"),
        "joint_survival": ch.joint_survival(pairs, both, by="adult"),
        "lehmann": ch.lehmann(pairs, both, "age", at=ch.grid([12, 24], [12, 24])),
        "cause_cross_ratio": ch.cause_cross_ratio(pairs, both, cuts=[15], by="adult"),
        "recurrent_cox": ch.recurrent_cox(bladder, visits, "size", subject="id"),
        "recurrent_aft": ch.recurrent_aft(bladder, visits, "size", subject="id"),
        "censoring_cox": ch.censoring_cox(bladder, visits, subject="id"),
        "mean_function": ch.mean_function(bladder, visits, subject="id", by="thiotepa"),
        "pseudo_observations": ch.pseudo_observations(pairs, both, [(12, 24)]),
        "event_history": ch.event_history(bladder, visits, subject="id", window=1),
        "start_stop": ch.start_stop(
            bladder.filter(event=1), bladder.group_by("id").agg(end=pl.max("stop")),
            subject="id", time="stop", end="end",
        ),
    }  # fmt: skip


ONE = {"trt": 1, "type": "adult", "age": 20, "risk": 9, "size": 1}
OTHER = ONE | {"trt": 0, "age": 30, "size": 2}
ARGUMENTS = {"profiles": ONE, "versus": 0, "relative_error": 0.2}
RESAMPLED = {"bootstrap": ch.Bootstrap(20, seed=1), "band": True}


def _tables(name, result):
    """The table of each public method that gives one, plain and resampled."""
    grouped = name in ("joint_survival", "mean_function")
    at = [24] if name in ("cox", "recurrent_cox", "recurrent_aft", "mean_function") else [(24, 24)]
    values = ARGUMENTS | {
        "at": at,
        "first": 1 if grouped else ONE,
        "second": 0 if grouped else OTHER,
    }
    for method in RELEASED_METHODS:
        call = getattr(result, method, None)
        if call is None:
            continue
        taken = inspect.signature(call).parameters
        if method == "contrast" and "versus" not in taken:
            continue
        given = {key: value for key, value in values.items() if key in taken}
        yield method, call(**given)
        if "options" in taken:
            yield f"{method}, resampled", call(**given, **RESAMPLED)


RELEASED_METHODS = """tidy glance wald_test score_test proportionality_test residuals survival mean
cumulative_hazard cross_ratio reciprocal_cross_ratio concordance conditional_probability difference
check_surface equality_test dependence_ratio validity kendall_tau contrast independence_test
constancy_test sample_size""".split()  # noqa: SIM905


def _since_0_2_0():
    """The tables of the calls that 0.2.0 added."""
    eyes, eye = ch.datasets.retinopathy(), ch.Surv("futime", "status")
    twins, fate = ch.simulate.twins(600, risk=0.4, seed=1), ch.Competing("age", "cause")
    pairs = ch.to_pairs(twins, cluster="pair")
    both = [ch.Competing(f"age_{k}", f"cause_{k}") for k in (1, 2)]
    visits, groups = ch.Surv("stop", "event", entry="start"), ("MZ", "DZ")
    last = pl.col("stop") == pl.col("stop").max().over("id")
    bladder = ch.datasets.bladder().with_columns(died=last & (pl.col("id") % 4 == 0))
    dying = {"subject": "id", "death": "died"}
    one, other, kind = {"trt": 1}, {"trt": 0}, {"zygosity": "MZ"}
    regression = {"tidy": (), "glance": (), "table": (), "term_tests": (), "wald_test": ()}
    calls = {
        "kaplan_meier": (
            ch.kaplan_meier(eyes, eye, by="trt", cluster="id"),
            {"tidy": (), "glance": (), "test": (), "quantile": (), "restricted_mean": ([24],)}
            | {"difference": (1, 0, [24]), "ratio": (1, 0, [24]), "equality_test": (1, 0)},
        ),
        "cumulative_incidence": (
            ch.cumulative_incidence(twins, fate, by="zygosity", cluster="pair"),
            {"tidy": (), "glance": (), "test": (), "time_lost": ([80],), "survival": ([80],)}
            | {"difference": (*groups, [80]), "ratio": (*groups, [80])},
        ),
        "marginal": (
            ch.cox(eyes, eye, "trt", cluster="id"),
            regression | {"c_index": (), "linear_predictor": (), "contrast": (one, other)}
            | {"standardize": ({"trt": [0, 1]}, [24]), "ratio": (one, other, [24])},
        ),
        "competing_cox": (
            ch.competing_cox(twins, fate, "zygosity", cluster="pair"),
            regression | {"incidence": (kind, [80]), "standardize": (kind, [80])},
        ),
        "fine_gray": (
            ch.fine_gray(twins, fate, "zygosity", cause=1, cluster="pair"),
            regression | {"incidence": (kind, [80]), "standardize": (kind, [80])},
        ),
        "aft": (ch.aft(eyes, eye, "trt", cluster="id"), regression | {"survival": (one, [24])}),
        "copula_cox": (
            ch.copula_cox(eyes, eye, "trt", cluster="id"),
            regression | {"kendall_tau": (), "cross_ratio_check": (), "survival": (one, [(9, 9)])},
        ),
        "frailty_cox": (
            ch.frailty_cox(eyes, eye, "trt", cluster="id"),
            regression | {"variance_test": (), "frailties": (), "survival": (one, [24])},
        ),
        "joint_incidence": (
            ch.joint_incidence(pairs, both, causes=1, by="zygosity"),
            {"glance": ()} | dict.fromkeys(["incidence", "casewise", "risk_ratio"], ([(80, 80)],)),
        ),
        "mean_function with death": (
            ch.mean_function(bladder, visits, by="thiotepa", **dying),
            {"glance": (), "joint_test": (), "area": ([24],), "rate_while_alive": ([24],)},
        ),
        "recurrent_cox with death": (
            ch.recurrent_cox(bladder, visits, "size", **dying), regression | {"joint_test": ()},
        ),
    }  # fmt: skip
    yield "to_pairs.", pairs
    for name, (result, methods) in calls.items():
        for method, arguments in methods.items():
            yield f"{name}.{method}", getattr(result, method)(*arguments)


def _schema(table):
    return [[column, str(kind)] for column, kind in table.schema.items()]


def columns():
    """The columns and types of each table, and the names of each regression's terms."""
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ch.CohazardWarning)
        for name, result in results().items():
            tables = [("", result)] if isinstance(result, pl.DataFrame) else _tables(name, result)
            for method, table in tables:
                found[f"{name}.{method}"] = _schema(table)
            if isinstance(result, ch.Regression):
                found[f"{name} terms"] = [list(row) for row in result.tidy()["part", "term"].rows()]
        found |= {name: _schema(table) for name, table in _since_0_2_0()}
    return found


if __name__ == "__main__":
    version = ch.__version__.replace(".", "_")
    lines = {"signatures": signatures(), "columns": columns()}
    blocks = [
        f'"{kind}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in own.items())
        for kind, own in lines.items()
    ]
    (RELEASES / f"python_{version}.json").write_text("{" + "\n},\n".join(blocks) + "\n}}\n")
    rows = ch.datasets.bladder().filter(pl.col("id") > 40).head(40)
    visits = ch.Surv("stop", "event", entry="start")
    warnings.simplefilter("ignore", ch.CohazardWarning)
    small = [ch.cox(rows, visits, "size"), ch.censoring_cox(rows, visits, subject="id")]
    (RELEASES / f"results_{version}.pickle").write_bytes(pickle.dumps([*map(pickle.dumps, small)]))
