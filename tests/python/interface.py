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


def columns():
    """The columns and types of each table, and the names of each regression's terms."""
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ch.CohazardWarning)
        for name, result in results().items():
            tables = [("", result)] if isinstance(result, pl.DataFrame) else _tables(name, result)
            for method, table in tables:
                found[f"{name}.{method}"] = [[c, str(kind)] for c, kind in table.schema.items()]
            if isinstance(result, ch.Regression):
                found[f"{name} terms"] = [list(row) for row in result.tidy()["part", "term"].rows()]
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
