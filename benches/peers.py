"""Times some jobs against the number of rows, beside the peers that are installed.

Each peer runs once at each size, on data that it has already read, and the slower ones are not
tried at the largest sizes. The table is printed, and the plot is saved to the path given as the
argument, if there is one.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cohazard as ch
import polars as pl
from rows import (
    FAMILIES,
    LATTICE,
    OF_DEPENDENCE,
    OF_STATES,
    WITH_DEATH,
    Call,
    X,
    fit_cox,
    fit_joint,
    pypi_survival,
    surface,
)
from workloads import dated, exposed, histories, pairs, recurrences, register, stacked

Timer = Callable[[pl.DataFrame], float | None]
SIZES = [10**3, 10**4, 10**5, 10**6]


def ours(prepare: Callable[[pl.DataFrame], Call]) -> Timer:
    return lambda data: sorted(timeit.repeat(prepare(data), number=1, repeat=3))[1]


def in_python(package: str, prepare: Callable[[pl.DataFrame], Call]) -> Timer:
    def timer(data: pl.DataFrame) -> float | None:
        if importlib.util.find_spec(package) is None:
            return None
        call, start = prepare(data), time.perf_counter()
        call()
        return time.perf_counter() - start

    return timer


def in_r(package: str, job: str) -> Timer:
    def timer(data: pl.DataFrame) -> float | None:
        if shutil.which("Rscript") is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            data.cast({pl.Boolean: pl.Int8}).write_csv(path := Path(folder, "data.csv"))
            command = ["Rscript", Path(__file__).with_suffix(".R"), package, job, path]
            printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        return None if printed == "NA" else float(printed)

    return timer


def lifelines(data: pl.DataFrame) -> Call:
    from lifelines import CoxPHFitter

    frame = data.select(*X, "time", "event", "member", "id").to_pandas()
    return lambda: CoxPHFitter().fit(frame, "time", "event", strata="member", cluster_col="id")


def comprisk(data: pl.DataFrame, regression: bool) -> Call:
    from comprisk import CumulativeIncidence, FineGrayRegression

    def call(rows: pl.DataFrame) -> object:
        time, cause = (rows[name].to_numpy() for name in ("time", "cause"))
        if regression:
            return FineGrayRegression(robust_se=True).fit(
                rows[X].to_numpy(), time=time, event=cause
            )
        return CumulativeIncidence().fit(time, cause, group=rows["x0"].to_numpy())

    # It compiles its kernels on the first call.
    call(data.head(300))
    return partial(call, data)


def timed(call: Callable[[pl.DataFrame], object]) -> tuple[Timer, list[int]]:
    return ours(lambda data: partial(call, data)), SIZES


def first_diagnoses(people: int) -> pl.DataFrame:
    """The cohort of ``exposed`` with one row for each person, which spares R the exclusions."""
    rows = exposed(dated(people)).rows
    onsets = {name: pl.col("entry").filter(name).min() for name in "ab"}
    ends = {"exit": pl.col("exit").last(), "ill": (pl.col("to") == "ill").any()}
    return rows.group_by("id").agg(pl.col("entry").first(), **ends, **onsets)


def from_dates(data: pl.DataFrame) -> Call:
    return partial(exposed, dated(len(data)))


def first_histories(rows: int) -> pl.DataFrame:
    return histories(rows).head(rows).select(*X, "id", "family", "entry", "exit", "state", "to")


def pypi_states(data: pl.DataFrame, regression: bool) -> Call:
    import pandas as pd
    from survival import r_api

    columns = {name: data[name].to_numpy() for name in data.columns}
    columns["to"] = pd.Categorical(columns["to"], data["to"].dtype.categories)
    formula = f"Surv(entry, exit, to) ~ {' + '.join(X) if regression else 1}"
    fit = partial(r_api.coxph, ties="breslow") if regression else r_api.survfit
    return lambda: fit(formula, data=columns, id="id", istate="state")


def one_pair(people: int) -> pl.DataFrame:
    """The rows of one pair of the disease map."""
    rows = exposed(dated(people)).rows
    stratum = pl.col("born").dt.year() // 10 * 2 + (pl.col("sex") == "M")
    return rows.select(
        "id", "entry", "exit", pl.col("a").cast(int), ill=pl.col("to") == "ill", stratum=stratum
    )


def lifelines_pair(data: pl.DataFrame) -> Call:
    from lifelines import CoxPHFitter

    frame = data.drop("id").to_pandas()
    return lambda: CoxPHFitter().fit(frame, "exit", "ill", entry_col="entry", strata="stratum")


FATE, ILL = ch.Competing("time", "cause"), ch.Surv("exit", "ill", entry="entry")
JOBS: dict[str, tuple[Callable[[int], pl.DataFrame], dict[str, tuple[Timer, list[int]]]]] = {
    "From dates to rows": (
        lambda people: first_diagnoses(2 * people).head(people),
        {
            "cohazard": (ours(from_dates), SIZES),
            "R survival": (in_r("survival", "tmerge"), SIZES),
        },
    ),
    "Clustered Cox model": (
        stacked,
        {
            "cohazard": (ours(fit_cox), SIZES),
            "survival (PyPI)": (in_python("survival", pypi_survival), SIZES[1:]),
            "R mets": (in_r("mets", "cox"), SIZES[1:]),
            "R survival": (in_r("survival", "cox"), SIZES[:3]),
            "lifelines": (in_python("lifelines", lifelines), [10**3, 10**4, 20_000]),
        },
    ),
    "Single and double hazards": (
        pairs,
        {
            "cohazard": (ours(fit_joint), SIZES),
            "R mhazard": (in_r("mhazard", "joint_cox"), [500, 1000, 2000]),
        },
    ),
    "Dabrowska estimator": (
        pairs,
        {
            "cohazard": (ours(lambda data: surface(data, "dabrowska", "survival", LATTICE)), SIZES),
            "R mhazard": (in_r("mhazard", "joint_survival"), [1000, 2000, 4000]),
        },
    ),
    "Cumulative incidence": (
        register,
        {
            "cohazard": timed(
                lambda data: ch.cumulative_incidence(data, FATE, by="x0", **FAMILIES).incidence()
            ),
            "comprisk": (in_python("comprisk", partial(comprisk, regression=False)), SIZES[1:]),
            "R cmprsk": (in_r("cmprsk", "incidence"), SIZES[1:]),
            "R mets": (in_r("mets", "incidence"), SIZES[1:3]),
        },
    ),
    "Fine-Gray model": (
        register,
        {
            "cohazard": timed(lambda data: ch.fine_gray(data, FATE, X, cause=1, **FAMILIES)),
            "comprisk": (in_python("comprisk", partial(comprisk, regression=True)), SIZES),
            "R cmprsk": (in_r("cmprsk", "fine_gray"), [1000, 3000]),
            "R mets": (in_r("mets", "fine_gray"), SIZES[1:3]),
        },
    ),
    **{
        job: (
            first_histories,
            {
                "cohazard": timed(OF_STATES[ours_as][1]),
                "survival (PyPI)": (
                    in_python("survival", partial(pypi_states, regression=cox)),
                    [10**3, 10**4, 50_000],
                ),
                "R survival": (
                    in_r("survival", "transitions" if cox else "states"),
                    [10**3, 10**4, 50_000],
                ),
            },
        )
        for job, ours_as, cox in [
            ("Chances of states", "multi_state at every time", False),
            ("A model for each transition", "multi_state_cox", True),
        ]
    },
    "One pair of diagnoses": (
        lambda rows: one_pair(rows).head(rows),
        {
            "cohazard": timed(lambda data: ch.cox(data, ILL, "a", strata="stratum", subject="id")),
            "lifelines": (in_python("lifelines", lifelines_pair), SIZES[:3]),
        },
    ),
    "Recurrences with death": (
        lambda rows: recurrences(rows // 2, 10, 0.14).head(rows),
        {
            "cohazard": timed(WITH_DEATH["recurrent_cox"][1]),
            "R mets": (in_r("mets", "recurrent"), SIZES[:3]),
        },
    ),
    "Clayton copula": (
        register,
        {
            "cohazard": timed(OF_DEPENDENCE["copula_cox"][1]),
            "R mets": (in_r("mets", "copula"), SIZES[:3]),
        },
    ),
    "Gamma frailty": (
        register,
        {
            "cohazard": timed(OF_DEPENDENCE["frailty_cox"][1]),
            "R survival": (in_r("survival", "frailty"), [1000, 3000, 10**4]),
        },
    ),
}


def plot(results: dict[str, dict[str, dict[int, float]]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 8.4), layout="constrained")
    names = list(dict.fromkeys(name for lines in results.values() for name in lines))
    colours = [
        "#0072B2",
        "#E69F00",
        "#009E73",
        "#CC79A7",
        "#000000",
        "#D55E00",
        "#56B4E9",
        "#767676",
    ]
    grid, handles = figure.subplots(3, 4, sharex=True, sharey=True).ravel(), {}
    for ax, (job, lines) in zip(grid, results.items(), strict=False):
        for name, times in lines.items():
            k = names.index(name)
            [handles[name]] = ax.loglog(
                [*times], [*times.values()], "osv^DxP*"[k] + "-", color=colours[k]
            )
        ax.set(title=job, xlabel="Rows", ylabel="Seconds")
        ax.label_outer()
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=8, frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    print("| job | program | seconds (rows) |\n|---|---|---|")
    results: dict[str, dict[str, dict[int, float]]] = {}
    for job, (cohort, programs) in JOBS.items():
        for name, (timer, sizes) in programs.items():
            times = {n: seconds for n in sizes if (seconds := timer(cohort(n))) is not None}
            shown = "; ".join(f"{seconds:.3g} ({n:,})" for n, seconds in times.items())
            print(f"| {job} | {name} | {shown or 'not installed'} |", flush=True)
            if times:
                results.setdefault(job, {})[name] = times
    for path in sys.argv[1:]:
        plot(results, path)


if __name__ == "__main__":
    main()
