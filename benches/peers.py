"""Times three jobs against the number of rows, beside the peers that are installed.

Each peer runs once at each size that it can finish, on data that it has already read. The table is
printed, and the plot is saved to the path given as the argument, if there is one.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import polars as pl
from rows import LATTICE, Call, X, fit_cox, fit_joint, pypi_survival, surface
from workloads import pairs, stacked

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


JOBS: dict[str, tuple[Callable[[int], pl.DataFrame], dict[str, tuple[Timer, list[int]]]]] = {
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
}


def plot(results: dict[str, dict[str, dict[int, float]]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.6), layout="constrained")
    names = list(dict.fromkeys(name for lines in results.values() for name in lines))
    colours = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00"]
    for ax, (job, lines) in zip(figure.subplots(1, 3, sharey=True), results.items(), strict=True):
        for name, times in lines.items():
            k = names.index(name)
            ax.loglog(
                list(times), list(times.values()), "osv^Dx"[k] + "-", color=colours[k], label=name
            )
        ax.set(title=job, xlabel="Rows", ylabel="Seconds")
        ax.label_outer()
        ax.legend(fontsize="small", loc="lower right")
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
