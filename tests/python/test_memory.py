"""Work that does not fit in the memory that the process may use is an error, never an abort."""

import subprocess
import sys

import pytest

UNDER_A_CAP = """
import re, resource, sys, warnings
import cohazard as ch, numpy as np, polars as pl

warnings.simplefilter("ignore", ch.CohazardWarning)
pairs = ch.simulate.clayton_oakes(2_000_000, seed=1).with_row_index("id")
pairs = pairs.with_columns((pl.col("time_1", "time_2") * 100).ceil(), x=pl.col("id").sin())
both = [ch.Surv("time_1", "event_1"), ch.Surv("time_2", "event_2")]
small = ch.cox(pairs[:1000], both[0], "x")
calls = [
    lambda: small.survival({"x": np.linspace(0, 1, 3000)}, np.linspace(0, 99, 3000)),
    lambda: ch.cox(pairs, both[0], "x + z"),
    lambda: ch.joint_cox(pairs, both, "x + z"),
    lambda: ch.pairwise_cox(pairs, both[0], "x", cluster=pl.col("id") // 4),
    lambda: ch.joint_survival(pairs, both, method="volterra").survival([(9, 9)]),
    lambda: ch.lehmann(pairs, both, "x", at=ch.grid([5, 9], [5, 9])),
    lambda: ch.cause_cross_ratio(pairs, both, quantiles=3),
    lambda: ch.recurrent_cox(pairs, both[0], "x", subject="id"),
    lambda: ch.event_history(pairs, both[0], subject="id", step=5),
    lambda: ch.simulate.clayton_oakes(10**7),
]
pairs.select(pl.col("id") // 4)
kinds = {"data": ("VmData", resource.RLIMIT_DATA), "all": ("VmSize", resource.RLIMIT_AS)}
name, limit = kinds[sys.argv[1]]
used = int(re.findall(name + r":\\s+(\\d+)", open("/proc/self/status").read())[0]) * 1024
resource.setrlimit(limit, (used + int(sys.argv[2]) * 2**20,) * 2)
refused = 0
for call in calls:
    try:
        call()
    except MemoryError:
        refused += 1
    except ch.InputError as error:
        assert "MB more" in str(error), error
        refused += 1
assert refused > 0
assert len(ch.cox(pairs[:1000], both[0], "x").coef) == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize(("limit", "megabytes"), [("all", 150), ("all", 500), ("data", 300)])
def test_no_call_aborts_under_a_cap(limit, megabytes):
    command = [sys.executable, "-c", UNDER_A_CAP, limit, str(megabytes)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


STANDARDIZED = """
import re, resource, warnings
import cohazard as ch, numpy as np, polars as pl, pytest

warnings.simplefilter("ignore", ch.CohazardWarning)
early = {"t": [1, 2, 3, 4, 9, 9, 10, 11], "e": [True] * 8, "s": [0] * 4 + [1] * 4}
strata = ch.cox(pl.DataFrame(early), ch.Surv("t", "e"), strata="s")
data = ch.simulate.clusters(50_000, seed=1)
fit = ch.cox(data, ch.Surv("time", "event"), "z")
used = int(re.findall(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[0]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)

# By time 2 one stratum has the hazard 1/4 + 1/3, and the other has had no failure.
assert abs(strata.standardize(at=[2])["estimate"][0] - (np.exp(-7 / 12) + 1) / 2) < 1e-12
for settings, over in [(5000, None), (10**6, {"z": [0, 1]})]:
    with pytest.raises(ch.InputError, match="settings of .* MB more"):
        fit.standardize({"z": np.linspace(0, 1, settings)}, [1], over=over)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_neither_many_settings_nor_a_stratum_yet_to_fail_aborts_a_mean_curve():
    run = subprocess.run([sys.executable, "-c", STANDARDIZED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
