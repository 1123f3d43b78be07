"""The colon cancer trial: what therapy does to relapse, to death, and to both.

Death ends the follow-up of recurrence, so a relapse is the first of the two.
"""

import cohazard as ch
import polars as pl

colon = ch.datasets.colon().with_columns(lev5fu=pl.col("rx") == "Lev+5FU")
first = (pl.col("recurrence_event") == 1) | (pl.col("death_event") == 1)
outcomes = [ch.Surv("recurrence", first, name="relapse"), ch.Surv("death", "death_event")]
fit = ch.joint_cox(colon, outcomes, "lev5fu + node4 + age")
print(fit)

print("\nIs the effect of therapy the same in all three parts?")
print(fit.wald_test("lev5fu", equal=True))

print("\nFree of relapse at time_1 and alive at time_2, without therapy (0) and with it (1):")
profiles = {"lev5fu": [0, 1], "node4": 0, "age": 60}
print(fit.survival(profiles, at=[(365, 730), (365, 1095), (1095, 1825)]))
