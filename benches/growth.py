"""Times every public call and method at 1e5 and at 1e6 rows, on untied times and in days.

It prints the calls whose time grows more than 15 times or whose memory grows more than 11 times,
and those that are refused or slow at 1e6 rows. A call that seems to grow is measured again.
Arguments choose the families whose names contain them. Each family and size runs in a process of
its own.
"""

import contextlib
import inspect
import json
import math
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cohazard as ch
from calls import FAMILIES, Family
from measuring import once

SIZES = (10**5, 10**6)
PATIENCE = 60
"""The seconds after which a call is stopped."""
SLOW, NOISE = 20, (0.5, 100)
"""The seconds from which a call is listed as slow; the seconds and megabytes that are too few to
judge growth by."""
LEAN = {"MIMALLOC_PURGE_DELAY": "0"}
"""Makes the allocator return freed memory at once. A short call would otherwise reuse it unseen,
and a long one would count it twice."""
Cost = list[float] | str


def methods(fit: object, family: Family, arguments: dict[str, Any]) -> Iterator[Any]:
    """Each method, given those of the family's arguments that it takes."""
    for name in family.methods.split() or [own for own in dir(fit) if not own.startswith("_")]:
        if callable(method := getattr(fit, name)):
            given = {"fit": fit, "other": fit} | arguments | arguments.get(name, {})
            taken = [*inspect.signature(method).parameters, *arguments.get(name, {})]
            yield name, partial(method, **{own: given[own] for own in taken if own in given})


def cost(call: Callable[[], object]) -> tuple[Any, Cost]:
    def stop(*_: object) -> None:
        raise TimeoutError(f"stopped after {PATIENCE} s")

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(PATIENCE)
    try:
        result, seconds, megabytes = once(call)
        return result, [seconds, megabytes]
    except (ch.CohazardError, TimeoutError) as error:
        return None, str(error)
    finally:
        signal.alarm(0)


def sweep(
    name: str, rows: int, tied: bool, again: Sequence[str] = (), times: int = 3
) -> dict[str, Cost]:
    """Every call of a family once, or the quickest of some ``times`` for those in ``again``."""
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    warnings.simplefilter("ignore")
    family, costs = FAMILIES[name], {}
    data, arguments = family.prepare(rows, tied)
    with contextlib.suppress(ch.CohazardError):
        # Imports are paid on a small sample.
        plt.subplots()
        family.fit(family.prepare(2000, tied)[0])
    fit, costs[name] = cost(partial(family.fit, data))
    calls = {name: partial(family.fit, data)} if again else {}
    if type(fit).__module__.startswith("cohazard"):
        calls |= {f"{name}: {own}": call for own, call in methods(fit, family, arguments)}
    for label in again or calls:
        tries = [cost(calls[label])[1] for _ in range(times if again else 1)]
        costs[label] = min(tries, key=lambda own: math.inf if isinstance(own, str) else own[0])
        plt.close("all")
    return costs


def in_process(*task: object, **environment: str) -> dict[str, Cost]:
    command = [sys.executable, __file__, "--sweep", json.dumps(task)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=os.environ | environment)
    return json.loads(done.stdout)


def findings(name: str, tied: bool) -> Iterator[tuple[str, str]]:
    """Each call that was measured, with its line of the table if it has one."""
    small, large = (in_process(name, rows, tied) for rows in SIZES)
    lean = in_process(name, SIZES[0], tied, **LEAN)
    calls = [own for own in large if not isinstance(small.get(own, ""), str)]
    timed = [own for own in calls if not isinstance(large[own], str)]

    def grows(call: str) -> bool:
        return large[call][0] > max(15 * small[call][0], NOISE[0])

    def swelling(call: str) -> float:
        return large[call][1] / max(lean[call][1], NOISE[1] / 11)

    if again := [*filter(grows, timed)]:
        for known, rows in zip((small, large), SIZES, strict=True):
            best = in_process(name, rows, tied, again)
            known |= {own: [min(best[own][0], known[own][0]), known[own][1]] for own in again}
    if again := [own for own in timed if swelling(own) > 11]:
        best = in_process(name, SIZES[1], tied, again, 1, **LEAN)
        large |= {own: [large[own][0], best[own][1]] for own in again}
    for call in calls:
        if call not in timed:
            yield call, f" | | | {large[call]}"
            continue
        seconds, megabytes = large[call]
        line = f"{seconds:.1f} | {seconds / small[call][0]:.0f} | "
        line += f"{megabytes:.0f} | {swelling(call):.1f}"
        yield call, line * (grows(call) or swelling(call) > 11 or seconds > SLOW)


def main(patterns: list[str]) -> None:
    print("| call | times | seconds | growth | peak MB | growth |\n|---|---|--:|--:|--:|--:|")
    count = 0
    for name in (own for own in FAMILIES if any(each in own for each in patterns or [""])):
        for tied in (False, True):
            for call, line in findings(name, tied):
                count += 1
                if line:
                    print(f"| {call} | {'days' if tied else 'untied'} | {line} |", flush=True)
    print(f"\n{count} calls were measured.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sweep"]:
        print(json.dumps(sweep(*json.loads(sys.argv[2]))))
    else:
        main(sys.argv[1:])
