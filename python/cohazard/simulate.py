"""Data drawn from the papers' designs. Without a seed, each call draws afresh."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from cohazard import _checks, _core
from cohazard.errors import InputError

__all__ = [
    "clayton_oakes",
    "clusters",
    "competing_risks",
    "dated",
    "lehmann",
    "recurrent",
    "register",
    "twins",
]


def _numbers(name: str, values: float | Sequence[float]) -> list[float]:
    listed: Any = values if isinstance(values, Sequence) or np.ndim(values) else [values]
    if len(listed) == 0:
        raise InputError(f"{name} is empty.")
    return [_checks.number(name, value) for value in listed]


def _draw(name: str, arguments: Mapping[str, Any], **checked: Any) -> dict[str, Any]:
    """``arguments`` are a design's ``locals()``. Those that are not ``checked`` must be numbers."""
    given = {key: value for key, value in arguments.items() if key not in checked}
    size, seed = _checks.whole("n", given.pop("n"), 1), _checks.seed_or_random(given.pop("seed"))
    numbers = {key: _checks.number(key, value) for key, value in given.items()}
    return _core.simulate(name, size, seed, numbers | checked)


def clayton_oakes(
    n: int,
    *,
    theta: float = 2.0,
    gamma: float = 0.0,
    beta: Sequence[float] | None = None,
    censoring_rate: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw from model (9) of Prentice and Zhao, or with ``beta`` from their model (20).

    The columns are ``time_1, event_1, time_2, event_2, ...`` and a binary ``z``. At ``z = 0``
    the margins are unit exponential.

    Args:
        n: The number of subjects.
        theta: The dependence: the cross ratio is ``1 + theta * exp(-z * gamma)``.
        gamma: The effect of ``z`` on the dependence, and by default on both margins.
        beta: The log hazard ratio of ``z`` for each outcome, of which there may be any number.
        censoring_rate: The rate of each outcome's own exponential censoring.
        seed: Fixes the draw.
    """
    beta = [_checks.number("gamma", gamma)] * 2 if beta is None else _numbers("beta", beta)
    return pl.DataFrame(_draw("clayton_oakes", locals(), beta=beta))


def clusters(
    n: int,
    *,
    family: Literal["clayton", "hougaard"] = "clayton",
    dependence: float | None = None,
    size: int = 2,
    design: Literal["matched", "cluster"] = "matched",
    beta: float = math.log(2),
    censored: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw the clusters of Spiekerman and Lin's section 3.1, as ``cluster, time, event, z``.

    Args:
        n: The number of clusters.
        family: The law within a cluster. Margins are unit exponential at ``z = 0``.
        dependence: Clayton's cross ratio, from 1 for independence upwards, or Hougaard's index,
            from 1 for independence towards 0. By default Kendall's tau is one half.
        size: The number of members of each cluster.
        design: ``"matched"`` gives ``z = 1`` to half of each cluster (design 1), and
            ``"cluster"`` to all of its members or to none (design 2).
        beta: The log hazard ratio of ``z``.
        censored: The expected share censored, by one uniform time for each cluster.
        seed: Fixes the draw.
    """
    clayton = _checks.choice("family", family, ("clayton", "hougaard")) == "clayton"
    dependence = (3.0 if clayton else 0.5) if dependence is None else dependence
    size = _checks.whole("size", size, 1)
    _checks.choice("design", design, ("matched", "cluster"))
    return pl.DataFrame(
        _draw("clusters", locals(), family=family, clayton=clayton, size=size, design=design)
    )


def lehmann(
    n: int,
    *,
    theta: float = 2.0,
    effects: float | Sequence[float] = 0.5,
    censoring_rate: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw from a Lehmann model, as ``time_1, event_1, time_2, event_2`` and a binary ``z``.

    At ``z = 0`` the margins are unit exponential. Effects that give no proper law are refused.

    Args:
        n: The number of subjects.
        theta: If positive, a Clayton baseline with cross ratio ``1 + theta``. If between -1 and
            0, the negatively dependent Gumbel-Barnett baseline ``exp(-t1 - t2 + theta t1 t2)``.
        effects: The slope of ``z`` in the simple model, or for the generalized model its slopes
            in the two margins and in the dependence.
        censoring_rate: The rate of each outcome's own exponential censoring.
        seed: Fixes the draw.
    """
    if len(effects := _numbers("effects", effects)) not in (1, 3):
        raise InputError("effects must be one number, or three.")
    return pl.DataFrame(_draw("lehmann", locals(), effects=effects * (3 // len(effects))))


def competing_risks(
    n: int,
    *,
    frailty: Literal["gamma", "stable"] = "gamma",
    dependence: float | None = None,
    share: float = 0.5,
    censoring_rate: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw from Bandeen-Roche and Ning's model (11), as ``time_1, cause_1, time_2, cause_2``.

    With a gamma frailty, the cross ratio for cause 1 in both members is
    ``dependence * (1 + share) / (2 * share)``.

    Args:
        n: The number of pairs.
        frailty: The law of the size frailty, which is both members' failure rate.
        dependence: For the gamma, the cross ratio over all causes, 2 by default. For the positive
            stable, its index, from 1 for independence towards 0, and 0.6 by default.
        share: The mean chance of cause 1, which varies between pairs as a beta shape frailty.
            The other cause is 2.
        censoring_rate: The rate of each member's own exponential censoring, which is cause 0.
        seed: Fixes the draw.
    """
    clayton = _checks.choice("frailty", frailty, ("gamma", "stable")) == "gamma"
    dependence = (2.0 if clayton else 0.6) if dependence is None else dependence
    return pl.DataFrame(_draw("competing_risks", locals(), frailty=frailty, clayton=clayton))


def recurrent(
    n: int,
    *,
    rate: float = 1.0,
    beta: float = 0.5,
    frailty: float = 1.0,
    follow_up: float = 2.0,
    censoring_rate: float = 0.0,
    history_effect: float = 0.0,
    death_rate: float = 0.0,
    death_effect: float = 0.0,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw recurrent events, as the start-stop rows ``id, start, stop, event, z``.

    Without censoring the mean number by time ``t`` is ``rate * t * exp(beta * z)``, so the rates
    model and the accelerated time model both hold.

    With ``death_rate``, the column ``died`` is added, and the frailty multiplies the hazard of
    death too. Survival is then ``S = (1 + frailty * h * t) ** (-1 / frailty)``, where
    ``h = death_rate * exp(death_effect * z)``, and the mean number is
    ``rate * exp(beta * z) * (1 - S) / h``. Ghosh and Lin's model holds if ``death_effect`` is zero.

    Args:
        n: The number of subjects.
        rate: The mean rate of events at ``z = 0``.
        beta: The log rate ratio of the binary ``z``.
        frailty: The variance of a gamma frailty with mean one.
        follow_up: The planned end of follow-up.
        censoring_rate: The rate of dropping out before any event.
        history_effect: What each event adds to the logarithm of that rate.
        death_rate: The mean hazard of death at the origin, at ``z = 0``.
        death_effect: The log hazard ratio of ``z`` for death, given the frailty.
        seed: Fixes the draw.
    """
    columns = _draw("recurrent", locals())
    names = ["id", "start", "stop", "event", *["died"] * (death_rate > 0), "z"]
    return pl.DataFrame({name: columns[name] for name in names})


def register(
    n: int,
    *,
    size: int = 2,
    covariates: int = 10,
    frailty: float = 1.0,
    death_rate: float = 1.0,
    censoring_rate: float = 2.0,
    late: float = 0.5,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw a register of siblings, as ``family, region, entry, time, cause, x0, x1, ...``.

    Times are whole days, and rates are per 3,650 days. ``cause`` is 0 for a censoring, 1 for
    disease and 2 for death. Disease has the hazard ``Z exp(x'β)``, where ``Z`` is the family's
    gamma frailty. ``x0`` is binary with ``β = log 2``, and the others are normal with
    ``β = 0.1, -0.1, 0.1, ...``. The 100 regions have no effect.

    Args:
        n: The number of rows: the people who entered.
        size: The members of a family, of whom some may never enter.
        covariates: The number of covariates.
        frailty: The variance of the frailty, whose mean is one.
        death_rate: The hazard of death.
        censoring_rate: The hazard of censoring, from entry on.
        late: The share who would enter late, on a day that is uniform up to 1,825. Those who fall
            ill or die first are never seen, so entry is independent of the failures.
        seed: Fixes the draw.
    """
    size = _checks.whole("size", size, 1)
    covariates = _checks.whole("covariates", covariates, 1, 1000)
    return pl.DataFrame(_draw("register", locals(), size=size, covariates=covariates))


def twins(
    n: int,
    *,
    risk: float = 0.15,
    correlations: Sequence[float] = (0.3, 0.15),
    shared_censoring: bool = True,
    seed: int | None = None,
) -> pl.DataFrame:
    """Draw a twin register, as ``pair, twin, zygosity, age, cause``, with one row for each twin.

    ``cause`` is 0 for a censoring, 1 for the disease and 2 for death without it. The disease's
    cumulative incidence is ``risk G(t)``, where ``G(t) = 1 - exp(-(t / 75)**6)``. The casewise
    concordance at ``(t1, t2)`` is ``(risk + correlation (1 - risk)) G(t2)``.

    Args:
        n: The number of pairs, of which about half are ``"MZ"`` and half ``"DZ"``.
        risk: The lifetime risk of the disease.
        correlations: The correlation between two twins' ever having it, for MZ and for DZ pairs.
        shared_censoring: Whether a pair has one age of censoring, or each twin its own. It is
            uniform from 50 to 120.
        seed: Fixes the draw.
    """
    if len(correlations := _numbers("correlations", correlations)) != 2:
        raise InputError("correlations must hold two numbers, for MZ and for DZ pairs.")
    shared_censoring = _checks.flag("shared_censoring", shared_censoring)
    columns = _draw("twins", locals(), correlations=correlations, shared_censoring=shared_censoring)
    pair, twin = np.divmod(np.arange(len(columns["age"])), 2)
    zygosity = pl.Series(["DZ", "MZ"])[columns["identical"].astype(np.int64)]
    outcome = {"age": columns["age"], "cause": columns["cause"].astype(np.int64)}
    return pl.DataFrame({"pair": pair, "twin": twin + 1, "zygosity": zygosity} | outcome)


class DatedTables(NamedTuple):
    people: pl.DataFrame
    diagnoses: pl.DataFrame


def dated(
    n: int,
    *,
    codes: int = 300,
    rate: float = 0.185,
    size: int = 2,
    frailty: float = 0.0,
    effects: Mapping[tuple[str, str], float] | None = None,
    seed: int | None = None,
) -> DatedTables:
    """Draw a register's dated tables, as the pair ``people, diagnoses``.

    The people have ``id, family, sex, born, emigrated, died``, and were born from 1920 to 1978. The
    register runs from 1985 to 2020, and a date outside it is null. Death has the hazard
    ``exp(0.09 age - 10)`` a year and emigration 0.002, whatever the diagnoses.

    The diagnoses have ``id, date, code``. The codes are ``"D001"``, ``"D002"`` and so on. That of
    rank ``k`` is recorded at a constant rate in proportion to ``1 / (10 + k)``, so it may recur.

    Args:
        n: The number of people.
        codes: The number of codes.
        rate: The mean number of records a year, of all codes together.
        size: The members of a family, who are born within ten years of each other.
        frailty: The variance of a family's gamma frailty, which multiplies the rate of every code.
        effects: For a pair of codes, by how much the second's rate is multiplied after the day of
            a first record of the first. Without frailty, that is the true hazard ratio.
        seed: Fixes the draw.
    """
    counts = {
        "size": _checks.whole("size", size, 1),
        "codes": _checks.whole("codes", codes, 1, 10**4),
    }
    names = [f"D{k:0{max(3, len(str(codes)))}}" for k in range(1, codes + 1)]
    pairs = {} if effects is None else effects
    if not isinstance(pairs, Mapping) or not all(
        isinstance(p, tuple) and len(p) == 2 and {*p} <= {*names} for p in pairs
    ):
        raise InputError(
            f"effects must map pairs of codes to ratios, like {{('{names[0]}', '{names[-1]}'): 2}}."
        )
    planted = [
        (names.index(a), names.index(b), _checks.number("An effect", r))
        for (a, b), r in pairs.items()
    ]
    arguments = {"n": n, "seed": seed, "rate": rate, "frailty": frailty}
    drawn = _draw("dated", arguments, effects=planted, **counts)
    dates = {
        name: pl.Series(drawn[name], nan_to_null=True).cast(pl.Int32).cast(pl.Date)
        for name in ("born", "emigrated", "died", "date")
    }
    ids, sex = np.arange(n), pl.Series(["F", "M"])[drawn["male"].astype(np.uint32)]
    people = {"id": ids, "family": ids // size, "sex": sex} | dates
    records = {"id": drawn["id"].astype(np.int64), "date": people.pop("date")}
    return DatedTables(
        pl.DataFrame(people), pl.DataFrame(records | {"code": pl.Series(names)[drawn["code"]]})
    )
